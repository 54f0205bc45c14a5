"""What every rival promises, whatever the structure of the trial."""

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom import Experiment, InputError, load
from tests.simulated import normal_table

pytestmark = pytest.mark.usefixtures("short_lists")

RIVALS = ["rerandomization", "cube", "gram-schmidt", "matched-pairs", "complete"]
COVARIATES = ["x0", "x1", "x2"]


def rival(experiment, method, **options):
    loose = {"acceptance": 0.1} if method == "rerandomization" else {}
    return experiment.design(method=method, **{"seed": 1, **loose, **options})


def marginals(design):
    return np.column_stack(
        [design.probabilities @ (design.assignments == a) for a in range(len(design.arms))]
    )


def assert_floor_or_ceiling(design, chances, strata, units=slice(None)):
    assignments, chances, strata = design.assignments[:, units], chances[units], strata[units]
    for members in [strata == strata, *(strata == each for each in np.unique(strata))]:
        for arm, share in enumerate(chances[members].sum(axis=0)):
            assert (np.abs((assignments[:, members] == arm).sum(axis=1) - share) < 1 - 1e-9).all()


@pytest.mark.parametrize("method", RIVALS)
@settings(max_examples=25)
@given(
    n=st.integers(24, 140),
    ratio=st.sampled_from([(1, 1), (1, 2), (1, 1, 1), (1, 3, 3), (2, 1, 1), (1,) * 5, (3, 2)]),
    n_strata=st.sampled_from([1, 2, 5, 20]),
    clustered=st.booleans(),
    weighted=st.booleans(),
)
def test_counts_marginals_and_distinctness(method, n, ratio, n_strata, clustered, weighted):
    unit = np.repeat(np.arange(n), 1 + (np.arange(n) % 3) * clustered)
    strata = np.random.default_rng(n).integers(n_strata, size=n)[unit]
    experiment = Experiment(
        normal_table(len(unit), 3, site=strata, village=unit),
        id="id",
        covariates=COVARIATES,
        strata="site",
        cluster="village" if clustered else None,
        arms={f"arm{place}": share for place, share in enumerate(ratio)},
        weights={"x0": 4} if weighted else None,
    )
    design = rival(experiment, method, size=60)
    chances = np.tile(np.array(ratio) / sum(ratio), (len(unit), 1))
    first_rows = np.unique(unit, return_index=True)[1]
    assert_floor_or_ceiling(design, chances, strata, first_rows)
    assert (design.assignments == design.assignments[:, first_rows[unit]]).all()
    assert len(np.unique(design.assignments, axis=0)) == len(design)
    assert design.probabilities.sum() == pytest.approx(1)
    error = np.abs(marginals(design) - chances).max()
    assert error == pytest.approx(design._plan.settings.marginal_error or 0, abs=1e-9)
    assert (error > 1e-9) == any("only approximately" in notice for notice in design.notices)
    if max(ratio) == 1 or method in ("complete", "matched-pairs"):
        assert error < 1e-9


@pytest.mark.parametrize("method", ["rerandomization", "cube", "gram-schmidt", "complete"])
def test_a_probability_for_each_unit(method):
    pi, strata = np.linspace(0.2, 0.7, 61), np.arange(61) % 4
    table = normal_table(61, 3, pi=pi, site=strata)
    experiment = Experiment(table, id="id", covariates=COVARIATES, strata="site", probability="pi")
    design = rival(experiment, method, size=4000)
    assert_floor_or_ceiling(design, np.column_stack([1 - pi, pi]), strata)
    error = np.abs(marginals(design)[:, 1] - pi).max()
    assert error == pytest.approx(design._plan.settings.marginal_error)
    if method != "rerandomization":  # the others are unbiased: four standard errors
        assert error < 4 * 0.5 / np.sqrt(4000)
    if method != "complete":
        assert design.imbalance < 0.5 * rival(experiment, "complete").imbalance


@pytest.mark.parametrize("method", ["cube", "gram-schmidt"])
def test_the_walks_are_unbiased_and_balanced_for_a_ratio_of_three_arms(method):
    table = normal_table(47, 3, site=np.arange(47) % 2)
    experiment = Experiment(table, id="id", strata="site", arms={"a": 1, "b": 2, "c": 3})
    design = rival(experiment, method, size=1500)
    assert design._plan.settings.marginal_error < 4 * 0.5 / np.sqrt(1500)
    assert design.imbalance < 0.6 * 3


@pytest.mark.parametrize("method", RIVALS)
def test_a_rival_is_reproducible_saved_and_analysed(method, tmp_path):
    table = normal_table(150, 3)
    experiment = Experiment(table, id="id")
    with joblib.parallel_config(n_jobs=1):
        design = rival(experiment, method, size=2000)
    assert rival(experiment, method, size=2000).fingerprint == design.fingerprint
    design.save(tmp_path / "d.rerandom")
    allocation = load(tmp_path / "d.rerandom").draw(seed=1)
    treated = (allocation.to_frame()["arm"] == "treatment").to_numpy()
    outcomes = table[["id"]].assign(y=table.x0 + 2 * treated + np.random.default_rng(1).normal(size=150))
    row = allocation.analyze(outcomes, outcome="y").to_frame().iloc[0]
    assert abs(row.estimate - 2) < 4 * row.std_error and row.p_value < 0.01


@pytest.mark.parametrize("method", RIVALS)
def test_nothing_to_balance(method):
    design = rival(Experiment(normal_table(50, 0, flat=1.0), id="id"), method, size=100)
    assert len(design) == 100 and design.imbalance == 0


@pytest.mark.parametrize("method", ["cube", "gram-schmidt", "matched-pairs", "complete"])
def test_limits_are_refused_not_ignored(method):
    with pytest.raises(InputError, match="hard limits"):
        rival(Experiment(normal_table(40, 3), id="id", limits={"x0": 0.1}), method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cube", "acceptance": 0.1}, "option of method 'rerandomization'"),
        ({"robustness": 0.5}, "option of method 'gram-schmidt'"),
        ({"method": "gram-schmidt", "robustness": 0}, "`robustness` must be"),
        ({"method": "rerandomization", "acceptance": 0}, "`acceptance` must be"),
        ({"method": "rerandomization", "acceptance": "0.1"}, "`acceptance` must be"),
        ({"method": "rerandomization", "threshold": float("nan")}, "`threshold` must be"),
        ({"method": "rerandomization", "acceptance": 0.1, "threshold": 1}, "only one"),
        ({"method": "rerandomization", "tiers": [["x9"]]}, "`tiers` names 'x9'"),
        ({"method": "rerandomization", "tiers": [["x0"], ["x0"]]}, "twice"),
        ({"method": "rerandomization", "tiers": "x0"}, "groups of covariates"),
        ({"method": "rerandomization", "tiers": [["x0"]], "threshold": 1}, "one number for each tier"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        Experiment(normal_table(40, 3), id="id").design(**options)


def test_structures_out_of_a_rivals_reach_are_named():
    with pytest.raises(InputError, match="its own probability"):
        rival(
            Experiment(normal_table(40, 3, pi=np.linspace(0.3, 0.7, 40)), id="id", probability="pi"),
            "matched-pairs",
        )
    large = Experiment(normal_table(30_000, 1, pair=np.arange(30_000) // 2), id="id", strata="pair")
    for method in ("gram-schmidt", "cube"):
        with pytest.raises(InputError, match="would take too long"):
            rival(large, method, size=10_000)
