"""Interim analyses: the looks, their reports, and the analysis that follows them."""
