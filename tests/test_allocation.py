"""The draw, and what designs and allocations show."""

import hashlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from rerandom import Experiment, RerandomWarning, load
from rerandom.model.plan import drawn_position
from tests.simulated import normal_table


@pytest.fixture(scope="module")
def table():
    table = normal_table(41, 2, kind=np.resize(["<b>", "b&b", "c"], 41), flag=np.arange(41) % 4 == 0)
    table.loc[[3, 8], "x1"] = np.nan
    return table.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def design(table):
    return Experiment(table, id="id").design(seed=1, size=200)


@pytest.mark.parametrize("seed", [0, -7, 2026, 10**60, "lottery of 3 May: 4 8 15", "π"])
def test_the_draw_is_the_documented_hash(design, seed):
    digest = hashlib.sha256(f"rerandom draw 1\n{design.fingerprint}\n{seed}\n".encode()).hexdigest()
    allocation = design.draw(seed)
    assert allocation.index == int(digest, 16) * len(design) // 2**256 == design.draw(str(seed)).index
    assert allocation.seed == str(seed)
    assert allocation.to_frame()["arm"].tolist() == [
        design.arms[arm] for arm in design.assignments[allocation.index]
    ]


def test_an_integer_of_any_size_is_a_seed(design):
    assert design.draw(10**5000).seed == "1" + "0" * 5000


def test_draws_follow_unequal_probabilities():
    chances = np.array([0.5, 0.0, 0.3, 0.15, 0.05])
    counts = np.bincount([drawn_position("f", str(seed), chances) for seed in range(4000)])
    assert counts[1] == 0
    assert stats.chisquare(counts[chances > 0], 4000 * chances[chances > 0]).pvalue > 0.001


def test_missing_seeds_come_from_the_system_and_are_recorded(table, design):
    first, second = design.draw(), design.draw()
    assert first.seed != second.seed
    assert design.draw(first.seed).index == first.index
    experiment = Experiment(table, id="id")
    unseeded = experiment.design(size=20)
    assert experiment.design(size=20, seed=unseeded.seed).fingerprint == unseeded.fingerprint


def test_a_design_is_an_immutable_sequence(design):
    assert design[-1].index == 199
    assert design[0].seed is None
    assert "not at random" in repr(design[0])
    with pytest.raises(IndexError):
        design[200]
    for array in (design.assignments, design.probabilities):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_table_one_matches_pandas(table, design):
    allocation = design.draw(3)
    merged = table.merge(allocation.to_frame())
    balance = allocation.balance()
    assert {"x0", "x1", "x1 (missing)", "kind = <b>", "kind = b&b", "kind = c"} <= set(balance.index)
    by_arm = merged.groupby("arm")["x1"]
    expected = [*by_arm.mean(), *by_arm.std(), by_arm.mean().diff().iloc[1] / np.sqrt(by_arm.var().mean())]
    assert balance.loc["x1"].tolist() == pytest.approx(expected)
    shares = (merged.kind == "c").groupby(merged.arm).mean()
    pooled = np.sqrt((shares * (1 - shares)).mean())
    assert balance.loc["kind = c", "std_difference"] == pytest.approx(shares.diff().iloc[1] / pooled)


def test_the_frame_with_covariates_is_ready_for_statsmodels(table):
    own = table.assign(arm=np.resize(["left", "right"], 41))
    allocation = (
        Experiment(own, id="id", strata="kind", arms=["placebo", "drug"]).design(seed=1, size=20).draw(1)
    )
    with pytest.warns(RerandomWarning, match="'arm' appears here as 'arm_baseline'"):
        frame = allocation.to_frame(covariates=True)
    for ours, theirs in (("id", "id"), ("kind", "kind"), ("arm_baseline", "arm")):
        assert frame[ours].tolist() == own[theirs].tolist()
    np.testing.assert_array_equal(frame.x1, own.x1)
    fit = smf.ols("y ~ arm + x0", frame.assign(y=frame.x0 + 2.0 * (frame.arm == "drug"))).fit()
    assert fit.params["arm[T.drug]"] == pytest.approx(2)


def test_summaries_give_the_facts_and_keep_labels_as_text(design):
    allocation = design.draw(3)
    for text in (repr(design), design._repr_html_(), repr(allocation), allocation._repr_html_()):
        for fact in ("200 allocations", "for complete randomization", "0.01", design.fingerprint, "missing"):
            assert fact in " ".join(text.split())
    assert "kind = &lt;b&gt;" in allocation._repr_html_()


def test_saving_keeps_everything(design, tmp_path):
    allocation = design.draw("seed")
    design.save(tmp_path / "design.rerandom")
    allocation.save(tmp_path / "allocation.rerandom")
    opened, drawn = load(tmp_path / "design.rerandom"), load(tmp_path / "allocation.rerandom")
    assert (repr(opened), repr(drawn), opened.ids) == (repr(design), repr(allocation), design.ids)
    assert (opened.assignments == design.assignments).all()
    pd.testing.assert_frame_equal(drawn.to_frame(covariates=True), allocation.to_frame(covariates=True))


def test_an_arm_may_share_its_name_with_a_column_of_table_one(table, tmp_path):
    allocation = Experiment(table, id="id", arms=["a", "std_difference"]).design(seed=1, size=400).draw(1)
    allocation.report(tmp_path / "report.html")
    assert "to std_difference" in repr(allocation)
