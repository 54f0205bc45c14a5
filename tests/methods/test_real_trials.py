"""Designs for the public trials in the reference data."""

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment
from tests.oracle import assert_sound, mahalanobis

COUNTY_COVARIATES = ["inciis", "uptodateonimmunizations", "hispanic", "incomecat"]


def test_counties_reach_the_enumerated_optimum(data):
    path = data / "trials/dickinson_counties.csv"
    design = Experiment(path, id="county", covariates=["location", *COUNTY_COVARIATES]).design(
        seed=1, size=1000
    )
    assert design.imbalance == pytest.approx(1.726091, abs=5e-7)


def test_counties_by_location(data):
    path = data / "trials/dickinson_counties.csv"
    design = Experiment(path, id="county", covariates=COUNTY_COVARIATES, strata="location").design(seed=1)
    assert len(design) == 490
    assert_sound(design, strata=pd.read_csv(path).location.to_numpy(str))


def test_polyps_reach_the_enumerated_optimum(data):
    experiment = Experiment(
        data / "trials/polyps.csv", id="participant_id", covariates=["sex", "age", "baseline"]
    )
    design = experiment.design(seed=1, bounded=False)
    assert design.ids[0] == "001"
    assert design.imbalance == pytest.approx(0.226032, abs=5e-7)


def test_nsw_is_odd_and_mixes_dollars_with_dummies(data):
    path, covariates = (
        data / "trials/nsw_dw.dta",
        ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"],
    )
    design = Experiment(path, covariates=covariates).design(seed=1, size=1000)
    assert_sound(design)
    assert mahalanobis(design.assignments, pd.read_stata(path)[covariates]).mean() < 0.1


def test_opt_has_gaps_and_padded_labels(data):
    covariates = ["Age", "BMI", "Hisp", "Education", "Use.Tob", "BL.GE", "BL.PD.avg"]
    design = Experiment(data / "trials/opt.csv", id="PID", covariates=covariates).design(seed=1, size=1000)
    assert_sound(design)
    balance = design.draw(1).balance()
    assert {"BMI (missing)", "Hisp = No", "Hisp (missing)"} <= set(balance.index)
    assert balance.std_difference.abs().max() < 0.05


def test_actg175_in_four_arms(data):
    path, covariates = data / "trials/actg175.txt", ["age", "wtkg", "karnof", "cd40", "cd80", "str2"]
    table = pd.read_csv(path, sep=" ")
    experiment = Experiment(
        path, id="pidnum", covariates=[*covariates, "zprior"], strata="strat", arms=list("ABCD")
    )
    ours, complete = (
        experiment.design(seed=1, size=1000, method=method) for method in ("genetic", "complete")
    )
    assert_sound(ours, (1, 1, 1, 1), table.strat)
    distances = [mahalanobis(design.assignments, table[covariates]).mean() for design in (ours, complete)]
    assert distances[0] <= 0.01 * distances[1]


def test_indo_two_to_one_by_site(data):
    path, covariates = data / "trials/indo_rct.dta", ["age", "gender", "risk", "sod", "pep", "recpanc"]
    experiment = Experiment(
        path, id="id", covariates=covariates, strata="site", arms={"placebo": 1, "drug": 2}
    )
    design = experiment.design(seed=1, size=999)
    assert_sound(design, (1, 2), pd.read_stata(path).site.to_numpy(str))
    assert design.imbalance < 0.03


def test_colombia_clusters_in_pairs(data):
    path = data / "trials/colombia_vendors.csv"
    table = pd.read_csv(path)
    experiment = Experiment(
        path, covariates=["b_dayscorab", "miss_b_dayscorab"], strata="b_pair", cluster="b_block"
    )
    design = experiment.design(seed=1, size=1000)
    _, firsts, block = np.unique(table.b_block, return_index=True, return_inverse=True)
    assert_sound(design, strata=table.b_pair.to_numpy()[firsts], units=firsts)
    assert (design.assignments == design.assignments[:, firsts[block]]).all()
    assert design.imbalance < 0.01
