"""The intracluster correlation's interval."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.icc import SIZES, misses
from rerandom import estimate
from rerandom.inference.icc import intracluster_correlation


def test_for_tame_outcomes_it_is_close_to_that_of_r_s_analysis_of_variance():
    """By F / c(1, qf(c(0.975, 0.025), 6, 32)), with the F of anova(lm(y ~ factor(arm) + factor(g))) in R."""
    g = np.repeat(np.arange(1, 9), 5)
    table = pd.DataFrame({"g": g, "arm": g % 2, "y": np.sin(np.arange(1, 41) ** 2) + np.cos(g**2)})
    found = estimate(table, outcome="y", treatment="arm", cluster="g").to_frame().loc[0]
    assert found.icc == pytest.approx(0.507726, abs=1e-6)
    assert 0.17 < found.icc_ci_low <= 0.189799 and 0.857572 <= found.icc_ci_high < 0.91


@pytest.mark.parametrize(
    ("outcome", "sizes"),
    [("normal", "20 of 4 to 60"), ("risk 10%, probit", "20 of 20"), ("risk 2%, probit", "60 of 4 to 60")],
)
def test_it_holds_its_level(outcome, sizes):
    """The F distribution's own interval misses about 9%, 32% and 67% here. The standard error is 0.9."""
    assert 1 < sum(misses(outcome, SIZES[sizes], 0.3, 600)) < 7.5


@pytest.mark.filterwarnings("error")
@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=3, max_size=7))
def test_it_holds_the_estimate_whatever_the_units_and_the_order(members):
    values, clusters = 1.0 * np.concatenate(members), np.repeat(range(len(members)), [*map(len, members)])
    found = intracluster_correlation(values, clusters, clusters % 2, 0.95)
    turned = intracluster_correlation(7e50 - 1e50 * values, -clusters, clusters % 2, 0.95)
    assert turned == pytest.approx(found, nan_ok=True, abs=1e-6)
    assert np.isnan(found).all() or found.low - 1e-9 <= found.estimate <= found.high + 1e-9 < 1.001
