"""Moderators, families of outcomes, the joint test of balance, and the economists' tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multitest import fdrcorrection_twostage

from rerandom import Experiment, InputError, estimate
from rerandom.inference.randomization.p_values import sharpened

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def drawn(n=60, seed=0, design=None, **described):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": range(n), "wealth": rng.gamma(4, size=n), "age": rng.normal(size=n)})
    table = table.assign(site=table["id"] % 2, village=table["id"] // 5, noise=rng.normal(size=n))
    experiment = Experiment(table, id="id", covariates=["wealth", "age"], **described)
    allocation = experiment.design(seed=1, list_size=200, **design or {}).draw(1)
    z = (allocation.to_frame()["arm"] == allocation.design.arms[1]).astype(int)
    return allocation, table.assign(z=z, y=table["age"] + table["noise"] + z * table["wealth"] / 2)


def slope(allocation, table):
    return allocation.analyze(table, outcome="y", moderators="wealth").to_frame().iloc[-1]


def test_the_slope_and_its_test_are_those_of_a_refit_under_every_allocation():
    allocation, table = drawn(strata="site")
    table["y"] -= 0.3 * table["z"] * table["wealth"]
    found, formula = slope(allocation, table), "y ~ z * wealth + age + C(site)"
    fit = smf.ols(formula, table).fit(cov_type="HC2")
    assert "slope" in found["measure"]
    assert [found["estimate"], found["std_error"]] == pytest.approx([fit.params.iloc[-2], fit.bse.iloc[-2]])

    def statistic(z, y):
        columns = np.column_stack([z * table["wealth"], z, table[["wealth", "age", "site"]], np.ones(len(z))])
        pulls = np.linalg.pinv(columns)
        return abs(pulls[0] @ y) / np.linalg.norm(pulls[0] * (y - columns @ (pulls @ y)))

    listed = allocation._draw.plan.allocations
    every = listed.take(np.arange(len(listed)))[:, allocation._draw.plan.trial.table_order]

    def p_value(null):
        y = table["y"] - null * table["z"] * (table["wealth"] - table["wealth"].mean())
        statistics = np.array([statistic(z, y.to_numpy()) for z in every])
        return listed.probabilities @ (statistics >= statistics[allocation.index] - 1e-9)

    assert found["p_value"] == pytest.approx(p_value(0))
    assert p_value(found["ci_high"] - 1e-4) > 0.0501 > p_value(found["ci_high"] + 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("described", [{}, {"cluster": "village"}, {"arms": {"a": 2, "b": 1}}], ids=str)
def test_a_main_effect_does_not_pass_for_a_slope(described):
    allocation, table = drawn(120, **described)
    rng, design, rejected = np.random.default_rng(1), allocation.design, 0
    for trial in range(100):
        allocation = design.draw(trial)
        z = allocation.to_frame()["arm"] == design.arms[1]
        noise = rng.normal(size=120) * (1 + z) + rng.normal(size=24)[table["village"]]
        rejected += slope(allocation, table.assign(y=table["wealth"] + 5 * z + noise))["p_value"] <= 0.1
    assert 2 <= rejected <= 19  # within three standard errors of 10


def test_a_further_moderator_or_subgroup_leaves_the_others_as_planned(tmp_path):
    table, protocol = drawn()[1], tmp_path / "protocol.toml"
    protocol.write_text(
        'id = "id"\n[analyses.primary]\noutcome = "y"\nsubgroups = "site"\nmoderators = "age"'
    )
    allocation = (
        Experiment(table[["id"]], protocol=protocol).design(method="complete", seed=1, list_size=200).draw(1)
    )
    table["rich"] = table["wealth"] > 4
    found = allocation.analyze(table, subgroups=["site", "rich"], moderators=["age", "wealth"]).to_frame()
    planned = found["subgroup"][found["planned"] == "planned"]
    assert planned.tolist() == ["all", "site = 0", "site = 1", "slope in age"]


def test_a_moderator_with_gaps_leaves_those_people_out_of_its_row_alone():
    table = drawn()[1]
    table.loc[:4, "wealth"] = np.nan
    found = estimate(table, outcome="y", treatment="z", moderators="wealth").to_frame()
    assert found["n"].tolist() == [60, 55]
    assert "leaves out the 5" in found["note"][1]
    assert found["estimate"][1] == pytest.approx(smf.ols("y ~ z * wealth", table).fit().params["z:wealth"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"moderators": "kind"}, "must be a number"),
        ({"moderators": "y"}, "before randomization"),
        ({"moderators": "age", "scale": "probability"}, "does not support"),
        ({"moderators": "age", "statistic": "rank"}, "does not support"),
        ({"families": ["y"]}, "names and outcomes"),
        ({"families": {"a": ["age"]}}, "not analysed"),
        ({"families": {"a": ["y"], "b": ["y"]}}, "Keep it in one"),
    ],
)
def test_what_cannot_apply_is_refused(options, words):
    table = pd.DataFrame({"z": [0, 1] * 10, "y": np.sin(range(20)), "age": range(20), "kind": [*"abcd"] * 5})
    with pytest.raises(InputError, match=words):
        estimate(table, outcome="y", treatment="z", **options)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=12))
def test_a_sharpened_q_value_is_the_least_level_that_rejects(roots):
    raw = np.array(roots) ** 3
    for place, q in enumerate(sharpened(raw)):
        below, above = (
            fdrcorrection_twostage(raw, q * by, method="bky")[0][place] for by in (0.9999, 1.0001)
        )
        assert not below
        assert above or q == 1


def test_each_family_is_adjusted_alone_and_has_a_table(tmp_path):
    allocation, table = drawn()
    table = table.assign(a=table["y"] + table["noise"], b=table["noise"] ** 2, c=table["noise"])
    families = {"income": ["y", "a", "b"]}
    analysis = allocation.analyze(table, outcome=["y", "a", "b", "c"], families=families)
    found = analysis.to_frame()
    assert found["family"].tolist() == ["income"] * 3 + [""]
    expected = [*sharpened(found["p_value"].to_numpy()[:3]), np.nan]
    assert found["sharpened_q_value"].tolist() == pytest.approx(expected, nan_ok=True)

    for suffix in ("tex", "docx", "xlsx", "md"):
        analysis.export(tmp_path / f"results.{suffix}", style="economics")
    text = (tmp_path / "results.md").read_text("utf-8")
    assert "Joint test" in text
    lines = [line.strip("| ").replace("−", "-").split(" | ") for line in text.splitlines()]
    at = next(number for number, line in enumerate(lines) if line[0] == "treatment vs control")
    assert [*map(float, lines[at][1:])] == pytest.approx(found["estimate"][:3].tolist(), abs=1e-3)
    assert lines[at + 1] == [f"({error:.3f})" for error in found["std_error"][:3]]
    means = next(line[1:] for line in lines if line[0] == "Control mean")
    assert [*map(float, means)] == pytest.approx(
        table[table["z"] == 0][["y", "a", "b"]].mean().tolist(), abs=0.01
    )
    with pytest.raises(InputError, match="no style"):
        analysis.export(tmp_path / "other.md", style="economic")


def test_a_yes_or_no_has_a_control_mean_and_counts_but_no_sd(tmp_path):
    def control(style="economics", **options):
        estimate(table, treatment="z", **options).export(tmp_path / "t.md", style=style, overwrite=True)
        lines = [line[2:-2].split(" | ") for line in (tmp_path / "t.md").read_text("utf-8").splitlines()]
        return {line[0]: line[1:] for line in lines if line[0].startswith(("Control", "&emsp;0"))}

    row = np.arange(80)
    table = pd.DataFrame({"z": row // 40, "yes": 1 * (row % 4 == 0), "days": row % 40, "died": row % 2})
    table["took"] = table["z"] * (row % 8 < 7)
    assert control(outcome="yes") == {"Control mean": ["0.250"], "Control n/N (%)": ["10/40 (25.0)"]}
    assert control(outcome=["yes", "days"], received="took") == {
        "Control mean": ["0.250", "0.250", "19.5", "19.5"],
        "Control SD": ["", "", "11.7", "11.7"],
        "Control n/N (%)": ["10/40 (25.0)", "10/40 (25.0)", "", ""],
    }
    assert control(outcome="days", event="died") == {"Control n/N (%)": ["20/40 (50.0)"]}
    assert control("clinical", outcome="yes", scale="probability") == {"&emsp;0": ["10/40 (25.0)", "0"]}


def test_the_joint_test_is_that_of_regressing_the_arm_on_the_covariates():
    allocation, table = drawn(design={"method": "complete"}, arms={"a": 2, "b": 1})
    found = allocation.balance().attrs["joint_test"]
    fit = smf.ols("z ~ wealth + age", table).fit()
    assert [found["statistic"], found["df"]] == pytest.approx([59 * fit.rsquared, 2])
    assert found["design_p_value"] == pytest.approx(found["p_value"], abs=0.12)
    assert drawn()[0].balance().attrs["joint_test"]["p_value"] > 0.9
