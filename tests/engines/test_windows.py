"""A quick search looks its moves up in a table, and must descend as the usual scan does."""

import numpy as np
import pytest

from rerandom.engines.balance.measure import arm_totals
from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.draws.random_orbits import random_orbits
from rerandom.engines.orbits.swaps import Work, improve
from rerandom.engines.orbits.windows import table_of


@pytest.mark.parametrize("ratio", [(1, 1), (2, 1), (1, 1, 1)])
@pytest.mark.parametrize("stratum", [150, 50, 5])
def test_the_table_leads_to_the_same_allocations(ratio, stratum):
    features = np.random.default_rng(0).standard_t(3, size=(150, 40))
    features = np.ascontiguousarray(np.linalg.qr(features - features.mean(axis=0))[0])
    table = table_of(features, 0.5)
    assert table is not None
    quotas = Quotas(np.arange(150), np.arange(0, 151, stratum), np.array(ratio))
    seeds = np.arange(1, 41, dtype=np.uint64)
    starts = random_orbits(quotas, seeds)
    scanned, tabled = starts.copy(), starts.copy()
    improve(scanned, features, quotas, Work(2, 12, 6), seeds)
    totals = improve(tabled, features, quotas, Work(2, 12, 6), seeds, table)
    assert (tabled != starts).any(axis=(1, 2)).all()
    assert (tabled == scanned).all(axis=(1, 2)).mean() > 0.9  # rounding may settle a near tie
    assert totals == pytest.approx(arm_totals(tabled, features, len(ratio)), abs=1e-10)


@pytest.mark.parametrize("n_features", [32, 64, 65, 200])
def test_the_table_never_worsens_the_balance_even_among_twins(n_features):
    features = np.repeat(np.random.default_rng(1).normal(size=(51, n_features)), 2, axis=0)
    features = (features - features.mean(axis=0)) * np.geomspace(1, 1000, n_features)
    quotas, seeds = (
        Quotas(np.arange(102), np.array([0, 102]), np.array([1, 1])),
        np.arange(1, 41, dtype=np.uint64),
    )
    orbits = random_orbits(quotas, seeds)
    before = (arm_totals(orbits, features, 2) ** 2).sum(axis=(1, 2, 3))
    totals = improve(orbits, features, quotas, Work(0, 50, 2), seeds, table_of(features, 0.5))
    assert ((totals**2).sum(axis=(1, 2, 3)) < before).all()
    assert (orbits.sum(axis=2) == 51).all()
