"""Balanced sampling with any inclusion probabilities, on arrays.

This is the problem of Hasler, Eustache and Tillé, "In Search of the Most Balanced Sampling Design".
`X` is units × balancing variables, `pi` holds each unit's inclusion probability, and a sample is a row of
N zeros and ones. Start with `balanced_design`. To randomize a trial, use `rerandom.Experiment`.
"""

from rerandom.sampling._blocks import (
    cube_samples,
    highly_balanced_samples,
    horvitz_thompson,
    inclusion_probabilities,
    minimum_support_design,
    sample_cost,
    systematic_design,
    systematic_sample,
)
from rerandom.sampling._design import SamplingDesign
from rerandom.sampling._search import balanced_design

__all__ = [
    "SamplingDesign",
    "balanced_design",
    "cube_samples",
    "highly_balanced_samples",
    "horvitz_thompson",
    "inclusion_probabilities",
    "minimum_support_design",
    "sample_cost",
    "systematic_design",
    "systematic_sample",
]
