"""P-values from a statistic's value under every allocation."""

import numpy as np

_NEAR_TIE = 1e-9
_DIGITS = 12  # so that a sum of probabilities that is 0.05 compares as 0.05

Tails = tuple[str, ...]  # the alternatives that share a test's level equally
UPPER, BOTH = ("greater",), ("greater", "less")


def tails_of(alternative: str, symmetric: bool) -> Tails:
    """Unless the statistic is symmetric, its size alone would spend more of the level on one side."""
    return BOTH if alternative == "two-sided" and not symmetric else (alternative,)


def extremeness(statistics: np.ndarray, alternative: str) -> np.ndarray:
    """The statistics, turned so that larger is further from the null."""
    if alternative == "two-sided":
        return np.abs(statistics)
    return statistics if alternative == "greater" else -statistics


def tie_floor(values: np.ndarray) -> np.ndarray:
    """The least that still counts as reaching each value. Statistics must be on a scale of about 1."""
    return values * (1 - _NEAR_TIE * np.sign(values)) - _NEAR_TIE


def p_values(
    statistics: np.ndarray, observed: np.ndarray, probabilities: np.ndarray, tails: Tails = UPPER
) -> np.ndarray:
    """The chance of reaching `observed`. `statistics` has allocations on its first axis."""
    reached = (extremeness(statistics, tail) >= tie_floor(extremeness(observed, tail)) for tail in tails)
    return _tidy(len(tails) * np.min([probabilities @ each for each in reached], axis=0))


def every_p_value(statistics: np.ndarray, probabilities: np.ndarray, tails: Tails = UPPER) -> np.ndarray:
    """The p-value that each allocation would get, had it been drawn."""
    found = []
    for extremes in (extremeness(statistics, tail) for tail in tails):
        order = np.argsort(extremes)
        beyond = np.cumsum(probabilities[order][::-1], dtype=np.longdouble)[::-1].astype(float)
        found.append(beyond[np.searchsorted(extremes[order], tie_floor(extremes))])
    return _tidy(len(tails) * np.min(found, axis=0))


def westfall_young(every: np.ndarray, position: int, probabilities: np.ndarray) -> np.ndarray:
    """Step-down adjustment by the least p-value. `every` is tests × allocations, of `every_p_value`."""
    order = np.argsort(every[:, position], kind="stable")
    least = np.minimum.accumulate(every[order][::-1], axis=0)[::-1]
    adjusted = np.empty(len(every))
    adjusted[order] = np.maximum.accumulate((least <= every[order, position, None] + 2e-12) @ probabilities)
    return np.maximum(_tidy(adjusted), every[:, position])


def holm(raw: np.ndarray) -> np.ndarray:
    order = np.argsort(raw)
    adjusted = np.empty(len(raw))
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(raw: np.ndarray) -> np.ndarray:
    """Q-values: the least false-discovery rate at which each test would count as a discovery."""
    order = np.argsort(raw)[::-1]
    adjusted = np.empty(len(raw))
    adjusted[order] = np.minimum.accumulate(raw[order] * (len(raw) / np.arange(len(raw), 0, -1)))
    return adjusted


def sharpened(raw: np.ndarray) -> np.ndarray:
    """The least level q at which Benjamini, Krieger and Yekutieli's (2006) two stages reject each test.

    If the first stage rejects r of the m tests at q / (1 + q), the second works at m / (m − r) times that.
    """
    plain = benjamini_hochberg(raw)
    to_reject, left = np.append(0, np.sort(plain)), np.linspace(1, 0, len(raw) + 1)
    levels = np.array([np.maximum(to_reject, each * left).min() for each in plain]).clip(max=0.5)
    return levels / (1 - levels)


def _tidy(chances: np.ndarray) -> np.ndarray:
    return np.minimum(np.round(chances, _DIGITS), 1.0)
