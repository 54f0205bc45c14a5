import io

import joblib
import numpy as np
import pandas as pd
import pytest
import typer
from scipy import stats
from typer.testing import CliRunner

from rerandom import Experiment, InputError, RerandomWarning
from rerandom.cli.compare import compare
from rerandom.cli.flags import declared
from rerandom.cli.power import power
from tests.simulated import normal_table


@pytest.fixture(scope="module")
def design():
    return Experiment(normal_table(80, 2), id="id").design(seed=1, size=400)


def t_test_power(effect, std_error, df):
    return stats.nct.sf(stats.t.isf(0.025, df), df, effect / std_error)


def test_power_and_the_detectable_effect_against_the_t_test(design):
    found = design.power(r2=0.6, sd=10, effect=[0, 2, 4], simulations=3000, seed=1)
    frame, std_error = found.to_frame(), 10 * np.sqrt(0.4 * 4 / 80)
    expected = [0.05, *t_test_power(np.array([2, 4]), std_error, 74)]
    assert (np.abs(frame.power - expected) < 3 * frame.monte_carlo_error + 0.01).all()
    assert found.detectable_effect == pytest.approx(2.84 * std_error, rel=0.04)


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_between_seeds(design):
    runs = [design.power(r2=0.3, simulations=100, seed=seed) for seed in range(30)]
    spread = np.std([each.detectable_effect for each in runs], ddof=1)
    assert np.mean([each.detectable_effect_error for each in runs]) == pytest.approx(spread, rel=0.4)


@pytest.mark.slow
def test_a_pilots_power_is_the_share_of_real_analyses_that_reject():
    table = normal_table(30, 1)
    pilot = (table.x0 + np.random.default_rng(1).exponential(size=30)).set_axis(table.id).rename("y")
    pilot.iloc[:2] = np.nan
    design = Experiment(table, id="id").design(seed=1, size=60)
    p_values = [
        design[i].analyze(pilot + 0.8 * design.assignments[i], outcome="y").to_frame().p_value.item()
        for i in range(60)
    ]
    row = design.power(pilot=pilot, effect=0.8, simulations=4000, seed=1).to_frame().iloc[0]
    assert 0.1 < row.power < 0.9
    assert row.power == pytest.approx(np.mean(np.array(p_values) <= 0.05), abs=3 * row.monte_carlo_error)


def test_clusters_cost_the_design_effect():
    table = normal_table(400, 0, village=np.arange(400) // 10)
    design = Experiment(table, id="id", cluster="village").design(seed=1, size=400)
    found = design.power(r2=0, icc=0.2, simulations=1500, seed=1)
    assert found.detectable_effect == pytest.approx(2.88 * np.sqrt(4 / 400 * (1 + 9 * 0.2)), rel=0.05)
    with pytest.raises(InputError, match="needs `icc`"):
        design.power(r2=0)


def test_a_one_sided_test_looks_on_its_own_side(design):
    found = design.power(r2=0, alternative="less", effect=[-0.5, 0.5], seed=1)
    assert found.detectable_effect == pytest.approx(-2.51 * np.sqrt(4 / 80), rel=0.06)
    assert found.to_frame().power.tolist() == pytest.approx([0.71, 0], abs=0.05)


def test_a_design_that_cannot_reject_detects_nothing():
    design = Experiment(normal_table(40, 2), id="id").design(seed=1, size=10)
    with pytest.warns(RerandomWarning, match="No effect reaches"):
        found = design.power(r2=0.5, simulations=50, seed=1)
    assert found.detectable_effect == np.inf and not found.to_frame().power.any() and "none" in repr(found)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result(design):
    distributed = pytest.importorskip("distributed")
    experiment = Experiment(normal_table(80, 2), id="id")

    def results():
        rival = experiment.design(method="rerandomization", seed=1, size=1000)
        return design.power(r2=0.5, simulations=100, seed=1).to_frame().to_dict(), rival.fingerprint

    local = results()
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        assert results() == local


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs an outcome"),
        ({"outcome": "y"}, "no column 'y'"),
        ({"sd": 2}, "Give `r2`"),
        ({"r2": 0, "alpha": 5}, "`alpha` must be"),
        ({"r2": 0, "target": 80}, "`target` must be"),
        ({"r2": 0, "effect": "big"}, "`effect` must be"),
        ({"r2": 0, "arm": "control"}, "There is no arm"),
        ({"r2": 0, "simulations": 0}, "`simulations` must be"),
    ],
)
def test_bad_options(design, options, message):
    with pytest.raises(InputError, match=message):
        design.power(**options)


def run(command, line):
    app = typer.Typer()
    app.command()(declared(command))
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_the_commands_agree_with_python(design, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normal_table(80, 2).to_csv("t.csv", index=False)
    design.save("d.rerandom")
    expected = design.power(r2=0.5, effect=[0.2, 0.4], simulations=64, seed=1).to_frame()
    for source in ("d.rerandom", "t.csv --id id --size 400"):
        text = run(power, f"{source} --r2 0.5 --effect 0.2,0.4 --simulations 64 --seed 1 --csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), expected)
    with pytest.raises(InputError, match="--list-size cannot apply"):
        run(power, "d.rerandom --r2 0 --size 9")

    flags = (
        "t.csv --id id --seed 1 --size 400 --methods genetic,rerandomization --tier x1 --acceptance 0.1,0.5"
    )
    frame = pd.read_csv(io.StringIO(run(compare, f"{flags} --csv")), index_col="method")
    assert frame.imbalance["genetic"] == pytest.approx(design.imbalance)
    assert "tiers' thresholds" in run(compare, f"{flags} --by-covariate")


def test_an_arm_may_be_named_by_its_number_and_an_effect_by_a_scalar_array():
    design = Experiment(normal_table(30, 1), id="id", arms=[0, 1, 2]).design(seed=1, size=150)
    typed = design.power(r2=0.5, arm="2", effect=1.0, simulations=20, seed=1)
    assert str(design.power(r2=0.5, arm=2, effect=np.array(1.0), simulations=20, seed=1)) == str(typed)
