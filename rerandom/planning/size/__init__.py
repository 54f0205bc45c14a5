"""The sample size, by formula. Nothing here needs a table, or imports numba."""
