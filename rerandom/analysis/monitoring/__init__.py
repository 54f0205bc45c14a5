"""Interim analyses: the looks, their reports, and the analysis that follows them.

The log keeps which allocations crossed, so no later look or analysis needs the earlier data.
"""
