"""Repeated measures with drop-out: the mixed model, imputation by reference, and their test."""
