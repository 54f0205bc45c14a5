"""The textbook's group-sequential boundaries, against rpact 3.3.4 and a simulation."""

import math

import numpy as np
import pytest
from scipy.special import ndtri

from rerandom.inference.spending import alpha_spent, boundaries, crossing_chances, drift_for

HALVES, THIRDS, UNEVEN = (0.5, 1), (1 / 3, 2 / 3, 1), (0.3, 0.7, 1)


@pytest.mark.parametrize(("alpha", "sides"), [(0.025, 1), (0.05, 2)])
@pytest.mark.parametrize(
    ("spending", "fractions", "expected", "factor"),
    [
        ("obrien-fleming", HALVES, (2.9626, 1.9686), 1.0034),
        ("obrien-fleming", THIRDS, (3.7103, 2.5114, 1.9930), 1.0119),
        ("obrien-fleming", UNEVEN, (3.9286, 2.4387, 2.0000), 1.0139),
        ("pocock", HALVES, (2.1570, 2.2010), 1.1110),
        ("pocock", THIRDS, (2.2794, 2.2949, 2.2959), 1.1542),
        ("pocock", UNEVEN, (2.3118, 2.2583, 2.3062), 1.1555),
    ],
)
def test_boundaries_and_their_cost_match_rpact(spending, fractions, expected, factor, alpha, sides):
    bounds = boundaries(spending, fractions, alpha, sides)
    assert bounds == pytest.approx(expected, abs=1e-4)
    drift = drift_for(fractions, bounds, 0.9, sides)
    assert (drift / (ndtri(0.975) + ndtri(0.9))) ** 2 == pytest.approx(factor, abs=2e-4)


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock"])
def test_very_early_and_very_close_looks_spend_what_they_should(spending):
    fractions = np.array([0.001, 0.1, 0.5, 0.501, 0.999, 1])
    bounds = boundaries(spending, fractions, 0.2, 2)
    spent = [alpha_spent(spending, each, 0.2, 2) for each in fractions]
    assert 2 * np.cumsum(crossing_chances(fractions, bounds, 0, 2)) == pytest.approx(spent)
    steps = np.random.default_rng(1).normal(size=(200_000, 6)) * np.sqrt(np.diff(fractions, prepend=0))
    crossed = np.abs(steps.cumsum(axis=1)) / np.sqrt(fractions) >= bounds
    assert (crossed.cumsum(axis=1) > 0).mean(axis=0) == pytest.approx(spent, abs=0.003)
    assert math.isinf(bounds[0]) == (spending == "obrien-fleming")
