"""Factors at two levels: one for whole villages, and one for the households within each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom import Experiment, InputError
from rerandom.analysis.computing.effects import effect_of
from rerandom.analysis.reading.drawn import read_for_draw
from rerandom.inference.options import Options
from rerandom.model.allocation_list import pack
from rerandom.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning")
TWO = {"id": "id", "cluster": "village", "factors": ["market", "grant"], "within": "grant"}
SIZES = [1, 3, 4, 5, 7, 8, 9, 6, 5, 4, 3, 11]


def households(sizes=SIZES):
    village, rng = np.repeat(range(len(sizes)), sizes), np.random.default_rng(1)
    return pd.DataFrame({"id": range(len(village)), "village": village, "x": rng.normal(size=len(village))})


def given(allocation, *factors):
    return (allocation.to_frame()[list(factors)] == "yes").to_numpy().T * 1


@pytest.fixture(scope="module")
def design():
    return Experiment(households(), **TWO).design(seed=1, list_size=200)


def test_both_levels_are_balanced_and_every_chance_is_exact(design):
    table, arms = households(), design.assignments
    market, grant = (pd.DataFrame(each.T).groupby(table.village) for each in (arms % 2, arms // 2))
    assert (market.nunique() == 1).all(axis=None)
    assert (market.first().sum() == 6).all()
    assert (abs(2 * grant.sum() - grant.count()) <= 1).all(axis=None)
    assert all(np.allclose(design.probabilities @ (arms == arm), 0.25) for arm in range(4))
    chance = Experiment(table, **TWO).design(seed=1, list_size=200, method="complete").assignments
    for level in (lambda a: a % 2, lambda a: a // 2):
        balanced, random = (
            np.std((level(each) - 0.5) @ (table.x - table.x.mean())) for each in (arms, chance)
        )
        assert balanced < random / 2


@pytest.mark.parametrize("contrast", range(3))
def test_size_by_enumeration_whatever_the_other_level_does(contrast):
    """Over every partner that the pairing could have given to the other level's part of the allocation."""
    table, rng = households(), np.random.default_rng(2)
    design = Experiment(table, **TWO).design(seed=1, list_size=80)
    plan, arms, village = design._plan, design.assignments.astype(int), table.village.to_numpy()
    noise, wild = rng.normal(size=len(table)), rng.normal(50, 20, len(table))
    noise[[5, 20, 21]] = np.nan
    held = 1 if contrast == 1 else 2  # the bit of the level that does not move
    p_values = []
    for position in np.flatnonzero(np.arange(len(arms)) % 4 & (3 - held) == 0):
        partners = arms.copy()  # the same lists, with this position and the first changing partners
        partners[[0, position]] = (arms[[position, 0]] & held) | (arms[[0, position]] & (3 - held))
        listed = type(plan.allocations).equally_likely(pack(partners, 4), len(table), 4)
        allocation = rerandom.Design(replace(plan, allocations=listed))[position]
        market, grant = given(allocation, "market", "grant")
        others = (wild * grant, wild * market, wild * grant + wild[village] * market)[contrast]
        p_values.append(_p_value(allocation, table.assign(y=noise + others), contrast))
    assert all(np.mean(np.array(p_values) <= level) <= level + 1e-9 for level in p_values)
    assert min(p_values) <= 0.25


def _p_value(allocation, table, contrast):
    request, _ = read_for_draw(allocation._draw, read_table(table), Options(outcome="y"), None, None)
    outcome = request.outcomes[0]
    return effect_of(request, outcome, outcome.expected, request.contrasts[contrast])[1].p_value


@pytest.mark.slow
def test_size_by_enumeration_of_the_list_itself():
    table = households().assign(y=np.random.default_rng(3).exponential(size=sum(SIZES)))
    design = Experiment(households(), **TWO).design(seed=1, list_size=32)
    for contrast in range(3):
        p_values = np.array([_p_value(allocation, table, contrast) for allocation in design])
        assert all(np.mean(p_values <= level) <= level + 1e-9 for level in p_values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "within", "strata"),
    [
        (["market", "grant"], "grant", None),
        (["grant", "market"], "grant", "pair"),
        (["grant", "market", "visit"], ["grant", "visit"], "half"),
        ({"dose": ["0", "1", "2"], "grant": ["no", "yes"]}, "grant", None),
        ({"market": ["no", "yes"], "dose": ["0", "1", "2"]}, "dose", None),
    ],
)
def test_analyze_and_estimate_agree_and_find_the_effects(factors, within, strata):
    table, rng = households([8, 9, 12, 13] * 4), np.random.default_rng(4)
    table = table.assign(pair=table.village // 2, half=table.village // 8)
    options = TWO | {"factors": factors, "within": within, "strata": strata, "covariates": "x"}
    allocation = Experiment(table, **options).design(seed=1, list_size=320).draw(seed=1)
    table = table.join(allocation.to_frame()[list(factors)])
    effects = {name: place + 1 for place, name in enumerate(factors)}
    y = sum(effect * table[name].cat.codes for name, effect in effects.items())
    table["y"] = y + table.x + rng.normal(0, 0.1, 16)[table.village] + rng.normal(0, 0.1, len(table))
    ours = allocation.analyze(table, outcome="y").to_frame()
    other = rerandom.estimate(
        table, outcome="y", treatment=list(factors), cluster="village", strata=strata, covariates="x"
    ).to_frame()
    truth = [e * level for name, e in effects.items() for level in range(1, len(table[name].cat.categories))]
    assert ours.estimate.to_numpy() == pytest.approx(np.pad(truth, (0, len(ours) - len(truth))), abs=0.25)
    assert ours.std_error.between(0.005, 0.15).all()
    assert ours.ci_low.le(ours.estimate).all() and ours.ci_high.ge(ours.estimate).all()
    assert other.estimate.to_numpy() == pytest.approx(ours.estimate, abs=0.1)
    assert other.std_error.between(0.005, 0.15).all()


def test_a_yes_or_no_and_subgroups(design):
    allocation, table = design.draw(seed=1), households()
    (grant,) = given(allocation, "grant")
    table = table.assign(y=np.where(table.id % 7 == 0, 1 - grant, grant), odd=table.id % 2)
    analysis = allocation.analyze(table, outcome="y", subgroups="odd")
    market, effect, interaction = analysis.to_frame().iloc[:3].itertuples()
    assert effect.p_value <= 0.05 < min(market.p_value, interaction.p_value)
    assert effect.ci_low < 5 / 7 < effect.ci_high
    assert any("no test of interaction" in each for each in analysis.notices)
    assert "held as drawn" in " ".join(str(analysis).split())


def test_a_ratio_of_ratios_compares_different_villages(design):
    allocation, table = design.draw(seed=1), households()
    market, grant = given(allocation, "market", "grant")
    level = np.random.default_rng(5).lognormal(0, 0.5, len(SIZES))[table.village]
    table = table.assign(y=level * (1 + grant + 2 * market * grant) + table.x / 100)
    row = allocation.analyze(table, outcome="y", scale="ratio", covariates=[]).to_frame().iloc[2]
    assert row.ci_low < 2 < row.ci_high
    assert row.ci_high / row.ci_low < 1.8  # the villages' own levels cancel


def test_it_is_saved_exported_and_reported(design, tmp_path, blank_plots):
    allocation, table = design.draw(seed=1), households()
    allocation.save(tmp_path / "a.rerandom")
    loaded = rerandom.load(tmp_path / "a.rerandom")
    assert loaded.design.checksum == design.checksum
    pd.testing.assert_frame_equal(loaded.to_frame(covariates=True), allocation.to_frame(covariates=True))
    assert "market to 12 whole clusters (by village)" in str(loaded)
    loaded.export(tmp_path / "a.csv", include="cluster", only="3")
    assert pd.read_csv(tmp_path / "a.csv").village.tolist() == [3] * 5
    loaded.report(tmp_path / "a.html")
    assert "paired at random" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert loaded.design.diagnostics().to_frame().units_checked.tolist() == [12, len(table)]
    outcomes = loaded.to_frame().assign(y=table.x**2, village=table.village)
    assert not any(
        "differs" in each for each in loaded.analyze(outcomes, outcome="y", cluster="village").notices
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cluster": None}, "Give both"),
        ({"factors": None}, "Give both"),
        ({"within": "grants"}, "no factor"),
        ({"within": ["market", "grant"]}, "every factor"),
        ({"limits": {"x": 1}}, "cannot go with"),
        ({"steps": 2, "factors": None}, "cannot go with"),
    ],
)
def test_a_wrong_structure_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        Experiment(households(), **TWO | change)


def test_what_cannot_take_two_levels_says_so(design, tmp_path):
    experiment, allocation = Experiment(households(), **TWO), design.draw(seed=1)
    table = households().assign(y=lambda t: t.x**2, died=lambda t: t.id % 2)
    for refused in (
        lambda: experiment.design(method="cube"),
        experiment.compare,
        lambda: design.power(r2=0.5, icc=0.1),
        lambda: allocation.analyze(table, outcome="y", event="died"),
    ):
        with pytest.raises(InputError, match="two levels"):
            refused()
    with pytest.raises(InputError, match="differs within"):
        allocation.export(tmp_path / "a.csv", per_cluster=True)


@pytest.mark.parametrize("treatment", [["market", "grant"], "arm", "market"])
def test_estimate_points_out_villages_that_were_not_named(design, treatment):
    table = households().join(design.draw(seed=1).to_frame()[["arm", "market", "grant"]])
    table = table.assign(y=np.sin(table.id**2), age=table.id % 17)
    options = {"outcome": "y", "treatment": treatment, "id": "id"}
    assert any("'village' has 12" in each for each in rerandom.estimate(table, **options).notices)
    others = rerandom.estimate(table.drop(columns="village"), **options).notices
    assert not any("count as different people" in each for each in others)


@pytest.mark.parametrize(
    ("strata", "subgroup", "warned"),
    [
        ("village", "market", True),
        ("village", "village", False),
        ("village", "sex", False),
        (["village", "sex"], "sex", False),
    ],
)
def test_a_subgroup_of_whole_strata_gets_a_notice(strata, subgroup, warned):
    table = households([12] * 12)
    table = table.assign(market=table.village % 2, sex=table.id % 2)
    design = Experiment(table, id="id", strata=strata, covariates=[]).design(
        seed=1, method="complete", list_size=100
    )
    allocation, options = design.draw(seed=1), {"outcome": "x", "subgroups": subgroup}
    table["arm"] = allocation.to_frame().arm
    for analysis, remedy in (
        (allocation.analyze(table, **options), "within"),
        (rerandom.estimate(table, treatment="arm", strata=strata, **options), "cluster"),
    ):
        assert (
            any("these particular strata" in each and remedy in each for each in analysis.notices) == warned
        )
