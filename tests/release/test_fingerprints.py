"""The same table and seed build the design that the release built.

Where the last bit of a sum steers the search or ends up in a probability, the fingerprint depends on the
processor and the linear algebra library. Those designs are checked by what must hold of them. Before pinning
another fingerprint, try it on another processor's arithmetic, as .ci/run does.
"""

import numpy as np
import pandas as pd
import pytest

import rerandom
from tests.release import trials

# How far the mean imbalance may be from the release's. The cube's is a mean of 50 random draws.
ROUNDED = {"cube": 0.4, "limits": 0.25, "probability": 0.25}
# The release's mean cost, and the most that may be reached as a multiple of it. The optimum is unique.
SAMPLING_COSTS = {
    "guided": (2.022e-7, 3),
    "guided-capped": (2.999e-7, 3),
    "1": (0.02418, 1.25),
    "2": (0.02204, 1.25),
    "exact": (0.06820535, 1 + 1e-6),
}


@pytest.mark.parametrize("name", [name for name in trials.TRIALS if name not in ROUNDED])
def test_a_small_trial(name):
    assert trials.build(name).fingerprint == trials.pinned("saved")[name]["design"]["fingerprint"]


@pytest.mark.parametrize("name", ROUNDED)
def test_a_small_trial_that_rounding_steers_is_as_good(name):
    now, then = trials.build(name), trials.saved(name).design
    table = pd.read_csv(trials.table(f"baseline-{trials.TRIALS[name][0]}"), index_col="id").loc[list(now.ids)]
    assert (now.ids, now.arms, now.method) == (then.ids, then.arms, then.method)
    assert now.fingerprint == trials.build(name).fingerprint
    assert now.imbalance == pytest.approx(then.imbalance, rel=ROUNDED[name])
    assert len(now) == pytest.approx(len(then), rel=0.2 if name == "probability" else 0)
    assert set(now.assignments.sum(axis=1)) == set(then.assignments.sum(axis=1))
    chances = table["chance"].to_numpy() if name == "probability" else 0.5
    assert now.probabilities @ now.assignments == pytest.approx(chances, abs=1e-9)
    if name == "limits":
        gaps = (2.0 * now.assignments - 1) @ table["age"].to_numpy() / 24
        assert np.abs(gaps).max() <= 0.3 + 1e-9


def test_a_large_trial_of_the_default_size():
    assert trials.build_large().fingerprint == trials.pinned("built")["large"]


@pytest.mark.parametrize("name", trials.FOLDERS)
def test_a_folder_from_the_command_line(name, tmp_path):
    trials.write_folder(name, tmp_path / name)
    opened = rerandom.load(tmp_path / name)
    design = opened.design if name == "drawn" else opened
    assert design.fingerprint == trials.pinned("saved")[name]["design"]["fingerprint"]


def test_the_sampling_design_of_algorithm_1():
    assert trials.describe_sampling("1") == trials.pinned("built")["sampling"]["1"]


@pytest.mark.parametrize("name", trials.SAMPLINGS)
def test_a_sampling_design_is_as_good(name):
    design, n = trials.build_sampling(name), trials.SAMPLINGS[name][0]
    X = pd.read_csv(trials.table("baseline-60"))[trials.NUMERIC].to_numpy()[:n]
    pi = n // 4 * X[:, 0] / X[:, 0].sum()
    assert design.fingerprint == trials.build_sampling(name).fingerprint
    assert design.probabilities @ design.samples == pytest.approx(pi, abs=1e-9)
    assert set(design.samples.sum(axis=1)) == {n // 4}
    basis = np.linalg.qr(X / pi[:, None])[0]
    cost = design.probabilities @ (((design.samples - pi) @ basis) ** 2).sum(axis=1)
    released, slack = SAMPLING_COSTS[name]
    assert design.cost == pytest.approx(cost, rel=1e-6)
    assert cost <= slack * released
