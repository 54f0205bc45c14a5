"""What goes into a regression, and what comes out."""

from typing import NamedTuple

import numpy as np


class Regressors(NamedTuple):
    """A regression, all but the allocation and the responses. A group's rows are together."""

    columns: np.ndarray  # rows × covariates, centred, of variance 1; a column of zeros if there are none
    penalties: np.ndarray  # on each squared slope: of fits that are equally good, the least is taken
    ones: np.ndarray  # the intercept's column: 1, unless rows are weighted or a cluster is condensed
    unit: np.ndarray  # where to find the row's treatment, in an allocation of the `Study`
    stratum: np.ndarray  # in ascending order, unless a group spans strata
    group: np.ndarray  # rows whose errors may be related: a group of the study, or all of a small stratum
    weights: np.ndarray  # rows × arms
    sizes: np.ndarray  # individuals in each stratum
    small: np.ndarray  # for each stratum, whether it is one group
    largest_group: int
    shared: bool  # the arms share each stratum's intercept
    interacted: bool  # each arm has slopes of its own
    apart: bool  # each arm is fitted alone, since the arms share no intercept, slope or group


class Fits(NamedTuple):
    """What `fit_allocations` fills in, for responses that are m columns u and then m columns v."""

    means: np.ndarray  # allocations × arms × 2m; only differences mean anything; NaN for an empty arm
    products: np.ndarray  # allocations × arms × arms × 3 × m: covariances of u with u, u with v, v with v
    saturated: np.ndarray  # allocations × arms: how many leverages are 1, under the first arm of each fit
    aliased: np.ndarray  # for each allocation, how many regressors the others determine
    # The rest have no rows, or are for each row under the last allocation.
    basis: np.ndarray  # orthonormal, of the regressors
    influence: np.ndarray  # on each arm's mean, adjusted for leverage
    level: np.ndarray  # the basis vector of the row's own cell
    cell: np.ndarray
