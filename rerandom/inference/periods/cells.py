"""What the analysis of a schedule and the simulation of its power must agree on."""

import numpy as np

from rerandom.model.trial import LEFT_OUT

_FEWEST_IN_A_STRATUM = 4  # clusters, for it to have period effects of its own


def carried_forward(table: np.ndarray) -> np.ndarray:
    """Another allocation would leave out other periods. Those count as the treatment before them."""
    before = np.maximum.accumulate(np.arange(table.shape[1]) * (table != LEFT_OUT), axis=1)
    return np.take_along_axis(table, before, axis=1).clip(0)


def period_strata(strata: np.ndarray, n_sequences: int) -> np.ndarray:
    """Each unit's stratum, if all have room for period effects of their own, and otherwise 0."""
    return strata * (np.bincount(strata).min() >= max(_FEWEST_IN_A_STRATUM, n_sequences))
