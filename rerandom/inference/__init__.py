"""Estimators, randomization tests and intervals, on plain arrays."""
