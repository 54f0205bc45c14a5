"""Each tutorial runs, and what its prose says holds. The margins allow for another processor's design."""

import re

import numpy as np
import pytest

import rerandom
from tutorials.refresh import PICTURE, TUTORIALS, run_page

FOLDER = TUTORIALS[0].parent


def clinical_trial(session):
    _, design, power, _, analyzed = session.commands
    assert "10,000 allocations" in design.out
    detectable = float(re.search(r"Minimum detectable effect +([\d.]+)", power.out)[1])
    assert detectable == pytest.approx(2.5, abs=0.3)
    assert float(re.search(r"^ +4 +([\d.]+)%", power.out, re.MULTILINE)[1]) > 95
    assert "treatment - control" in analyzed.out

    allocation = session.variables["allocation"]
    assert allocation.design.imbalance < 0.1
    ours, t_test = (session.variables[name].to_frame().iloc[0] for name in ("analysis", "t_test"))
    assert ours.estimate == pytest.approx(3, abs=3 * ours.std_error)
    assert ours.ci_low > 0
    assert ours.ci_high - ours.ci_low < 0.85 * (t_test.ci_high - t_test.ci_low)


def cluster_field_trial(session):
    assigned, design, detectable = (session.variables[name] for name in ("assigned", "design", "detectable"))
    assert design.fingerprint in session.commands[0].out  # so the demonstration's survey fits this draw
    assert assigned.groupby(["district", "arm"]).size().tolist() == [6] * 8
    assert np.ptp(assigned.groupby("arm")["households"].sum()) < 0.04 * assigned["households"].sum()
    assert not design.diagnostics().notices
    assert detectable[0.1] < detectable[0.4] < 200

    ours, naive = (session.variables[name].to_frame().iloc[0] for name in ("analysis", "naive"))
    assert ours.estimate == pytest.approx(200, abs=3.5 * ours.std_error)
    assert naive.std_error < 0.8 * ours.std_error


def against_rerandomization(session):
    men, original, real, predictable, small = (
        session.variables[name] for name in ("men", "original", "real", "predictable", "small")
    )
    assert len(men) == 445
    assert men.groupby("treat")["nodegree"].mean().round(2).tolist() == [0.83, 0.71]
    assert original["estimate"].tolist() == pytest.approx([1794.34, 1621.58], abs=0.01)  # R's estimatr

    lottery, rerandomized, searched = real["imbalance"]
    assert lottery == pytest.approx(8, rel=0.03)
    assert [lottery / rerandomized, rerandomized / searched] == pytest.approx([10, 10], rel=0.25)
    without_traits = rerandom.Experiment(men, covariates=["age", "educ", "re74", "re75"])
    assert without_traits.design(size=200, seed=1).imbalance < searched / 10
    assert real.loc["rerandomization", "eigenvalue_ratio"] < real.loc["genetic", "eigenvalue_ratio"] < 2

    assert session.variables["explained"] < 0.06
    assert real[["equivalent_n", "adjusted_equivalent_n"]].to_numpy() == pytest.approx(445, rel=0.1)
    assert predictable.loc["genetic", "equivalent_n"] > 4 * 445
    assert (
        predictable.loc["genetic", "equivalent_n"] > 1.15 * predictable.loc["rerandomization", "equivalent_n"]
    )
    assert predictable["adjusted_equivalent_n"].to_numpy() == pytest.approx(445, rel=0.15)
    lottery, rerandomized, searched = small["adjusted_equivalent_n"]
    assert searched > 1.15 * lottery
    assert searched == pytest.approx(rerandomized, rel=0.2)


def balanced_sampling(session):
    costs, totals, percent = (session.variables[name] for name in ("costs", "totals", "percent"))
    assert costs["systematic"] > costs["cube"] > costs["Algorithm 1"] > 5 * costs["guided"]
    assert "Every village has its π: True" in session.text
    assert totals["estimated"][0] == pytest.approx(totals["true"][0])
    assert totals["estimated"] == pytest.approx(totals["true"], rel=0.01)
    assert (
        percent.loc["related", "systematic"]
        > percent.loc["related", "cube"]
        > percent.loc["related", "guided"]
    )
    assert percent.loc["unrelated", "guided"] == pytest.approx(
        percent.loc["unrelated", "systematic"], rel=0.15
    )
    assert session.variables["never"] > 0


def register_and_audit(session):
    _, _, _, audit, edited, _, redrawn = session.commands
    registered = session.variables["design"].checksum
    assert registered in audit.out
    assert f"3-11-19-27-40-46 gives allocation {session.variables['position']:,}," in audit.out
    swapped = session.variables["arms"].loc[session.variables["swapped"], "village"]
    assert edited.status == 1 and set(re.findall(r"V\d\d", edited.err)) == set(swapped)
    assert redrawn.status == 0 and registered in redrawn.out and "seed 7 " in redrawn.out


def enrolling_patients(session):
    _, _, first, slips, verified = session.commands
    allocation, before = session.variables["allocation"], session.variables["before"]
    assert f"P001,{allocation.to_frame()['arm'][0]}" in first.out
    assert "737" in slips.err and "Did you mean 'North'?" in slips.err
    assert "baseline_score is 56.6 on record, not 65.6" in session.text
    assert allocation.design.imbalance < before / 5 < 0.2
    assert allocation.design.diagnostics().to_frame()["predictability"][0] == pytest.approx(3 / 5, abs=0.03)
    assert session.variables["analysis"].by_arm()["observed"].sum() == 79 and "80 ids" in verified.out


def stepped_wedge(session):
    analysis, single, by_duration = (
        session.variables[name] for name in ("analysis", "single", "by_duration")
    )
    row, means = analysis.to_frame().iloc[0], analysis.by_arm()["mean"]
    assert row.estimate == pytest.approx(-4, abs=3 * row.std_error)
    assert means[1] - means[0] == pytest.approx(-8, abs=1.5)
    assert single["estimate"][0] > -4 and "by_duration" in single["note"][0]
    assert by_duration["estimate"][0] == pytest.approx(-7.5, abs=3 * by_duration["std_error"][0])
    assert by_duration["std_error"][0] > row.std_error


CLAIMS = {
    "against-rerandomization": against_rerandomization,
    "balanced-sampling": balanced_sampling,
    "clinical-trial": clinical_trial,
    "cluster-field-trial": cluster_field_trial,
    "enrolling-patients": enrolling_patients,
    "register-and-audit": register_and_audit,
    "stepped-wedge": stepped_wedge,
}


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_runs_and_its_claims_hold(page, tmp_path):
    session = run_page(page, tmp_path)
    CLAIMS[page.stem](session)
    assert {picture.name for picture in tmp_path.glob("*.png")} == set(PICTURE.findall(session.text))
    assert session.text.count("```output") == page.read_text("utf-8").count("```output")
    assert str(tmp_path) not in session.text and str(FOLDER.parent) not in session.text


def test_every_tutorial_is_listed_and_every_picture_is_shown():
    listed = re.findall(r"\]\(([\w-]+)\.md\)", (FOLDER / "README.md").read_text("utf-8"))
    assert sorted(listed) == [page.stem for page in TUTORIALS] == sorted(CLAIMS)
    shown = {name for page in TUTORIALS for name in PICTURE.findall(page.read_text("utf-8"))}
    assert shown == {picture.name for picture in (FOLDER / "images").glob("*.png")}
