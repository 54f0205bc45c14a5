"""The simulated trials that a release is pinned on, and how each result is written down.

Everything here goes through the public interface, so the same code runs on a release and on today's package.
"""

import contextlib
import hashlib
import io
import itertools
import json
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import rerandom
import rerandom.cli

RELEASE = Path(__file__).parent / "726e1ac"
DESIGN_SEED, DRAW_SEED = 11, "second seed"
NUMERIC = ["age", "bmi", "baseline"]

# Name: the table, the options of `Experiment`, and those of `design`.
TRIALS = {
    "plain": ("48", {}, {}),
    "odd": ("25", {}, {}),
    "enumerated": ("12", {"covariates": ["age", "baseline"]}, {}),
    "searched": ("60", {}, {"size": 200, "effort": 2}),
    "strata": ("48", {"strata": "site"}, {}),
    "pairs": ("48", {"strata": "pair"}, {}),
    "clusters": ("60", {"cluster": "ward"}, {}),
    "clusters-in-strata": ("60", {"cluster": "ward", "strata": "site"}, {}),
    "three-arms": ("48", {"arms": ["placebo", "low", "high"]}, {}),
    "two-to-one": ("48", {"arms": {"control": 1, "drug": 2}}, {}),
    "probability": ("25", {"probability": "chance"}, {"size": 50, "effort": 0.2}),
    "weights": ("48", {"weights": {"baseline": 4, "bmi": 0}}, {}),
    "limits": ("48", {"weights": {"age": 0.01}, "limits": {"age": 0.3}}, {}),
    "squares": ("48", {"squares": ["age"], "interactions": [("age", "bmi")]}, {}),
    "missing-and-categorical": (
        "48",
        {"covariates": ["age", "sex", "income", "smoker", "grade"], "categorical": "grade"},
        {},
    ),
    "rerandomization": ("48", {}, {"method": "rerandomization", "acceptance": 0.05}),
    "rerandomization-threshold": ("48", {}, {"method": "rerandomization", "threshold": 1.0}),
    "rerandomization-tiers": (
        "48",
        {},
        {"method": "rerandomization", "tiers": [["baseline"], ["age", "bmi"]], "acceptance": [0.1, 0.5]},
    ),
    "cube": ("48", {}, {"method": "cube"}),
    "gram-schmidt": ("48", {}, {"method": "gram-schmidt", "robustness": 0.3}),
    "matched-pairs": ("48", {}, {"method": "matched-pairs"}),
    "complete": ("48", {}, {"method": "complete"}),
}

# Name: the command that writes the folder from the table of 48.
FOLDERS = {"drawn": "assign", "undrawn": "design"}
FOLDER_FLAGS = ["--id=id", "--covariates=age,sex,baseline", "--strata=site", "--size=100", "--seed=7"]

# Name: the saved trial, and the options of `analyze`.
ANALYSES = {
    **{name: (name, {}) for name in TRIALS},
    **{
        f"{estimator}-{trial}": (trial, {"estimator": estimator})
        for estimator in ("ancova", "difference-in-means", "hajek", "horvitz-thompson")
        for trial in ("strata", "probability")
    },
    "rank": ("plain", {"statistic": "rank"}),
    "own-statistic": ("plain", {"statistic": lambda y, treated: np.median(y[treated]) - np.median(y)}),
    "binary": ("plain", {"outcome": "improved"}),
    "risk-ratio": ("plain", {"outcome": "improved", "scale": "ratio"}),
    "ratio-of-means": ("plain", {"scale": "ratio"}),
    "time-to-event": ("plain", {"outcome": "days", "event": "relapsed"}),
    "several-outcomes": (
        "plain",
        {"outcome": ["score", "improved", "days"], "event": {"days": "relapsed"}},
    ),
    "subgroups": ("missing-and-categorical", {"subgroups": "sex", "covariates": ["age"]}),
    "greater": ("plain", {"alternative": "greater", "null": -2, "confidence": 0.975}),
    "less": ("plain", {"alternative": "less", "null": 1, "confidence": 0.9}),
    "missing-outcomes": ("strata", {"outcome": "followup"}),
}

# Name: the saved trial whose arms are analysed, and the options of `estimate`.
ESTIMATES = {
    "unadjusted": ("plain", {}),
    "adjusted": ("plain", {"covariates": NUMERIC}),
    "strata": ("strata", {"strata": "site", "covariates": "baseline"}),
    "clusters": ("clusters", {"cluster": "ward"}),
    "probability": ("probability", {"probability": "chance"}),
    "three-arms": ("three-arms", {"outcome": ["score", "improved"]}),
    "time-to-event": ("plain", {"outcome": "days", "event": "relapsed"}),
}

# Name: the number of units, and the options of `balanced_design`. None of them stops on time.
SAMPLINGS = {
    "guided": (40, {"algorithm": "guided", "iterations": 4}),
    "guided-capped": (40, {"algorithm": "guided", "iterations": 4, "size": 60}),
    "1": (24, {"algorithm": 1, "iterations": 3, "designs": 3}),
    "2": (24, {"algorithm": 2, "iterations": 2, "designs": 3, "finish": "combine"}),
    "exact": (12, {"algorithm": "exact"}),
}

PLANNING = {
    "compare": lambda: experiment("plain").compare(seed=3, size=100, r2=0.5, acceptance=0.05),
    "power": lambda: saved("plain").design.power(effect=[0.3, 0.8], r2=0.5, simulations=100, seed=3),
    "diagnostics": lambda: saved("searched").design.diagnostics(),
}

# Prose may be reworded, and times vary.
UNPINNED_COLUMNS = ["note", "exact_for", "seconds"]


def simulate():
    """The tables, by file name. They are kept as CSV, so no test depends on NumPy's generator."""
    rng = np.random.default_rng(726)
    tables = {}
    for n in (12, 25, 48, 60):
        row = np.arange(n)
        ward = np.sort(np.concatenate([np.arange(n // 3), rng.integers(n // 3, size=n - n // 3)]))
        baseline = rng.normal(50, 10, n)
        score = 5 + 0.8 * baseline + rng.normal(0, 5, n)
        ids = [f"P{i:03}" for i in rng.permutation(n)]  # out of order, so that row order is pinned too
        tables[f"baseline-{n}"] = pd.DataFrame(
            {
                "id": ids,
                "age": rng.normal(55, 12, n),
                "bmi": rng.lognormal(3.3, 0.15, n),
                "baseline": baseline,
                "sex": rng.choice(["female", "male"], n),
                "income": np.where(row % 7 == 3, np.nan, rng.gamma(4, 10, n)),
                "smoker": np.where(row % 9 == 4, "", rng.choice(["never", "former", "current"], n)),
                "grade": rng.integers(1, 4, n),
                "site": np.array(["north", "south", "west"])[ward % 3],
                "ward": [f"W{each}" for each in ward],
                "pair": [f"M{each}" for each in row // 2],
                "chance": rng.uniform(0.25, 0.75, n),
            }
        ).round(2)
        tables[f"outcomes-{n}"] = pd.DataFrame(
            {
                "id": ids,
                "score": score,
                "followup": np.where(row % 8 == 5, np.nan, score + rng.normal(0, 3, n)),
                "improved": (score + rng.normal(0, 8, n) > 45).astype(int),
                "days": np.ceil(rng.exponential(2 * baseline)).astype(int),
                "relapsed": (rng.random(n) < 0.7).astype(int),
            }
        ).round(2)
    tables["normal-100"] = pd.DataFrame(rng.normal(size=(100, 10))).add_prefix("x").round(4)
    return tables


def table(name):
    return RELEASE / "tables" / f"{name}.csv"


def saved_path(name):
    return RELEASE / "folders" / name if name in FOLDERS else RELEASE / "saved" / f"{name}.rerandom"


def saved(name):
    return rerandom.load(saved_path(name))


# With unequal arms the release's two-sided test could spend its whole level on one side. Estimates, standard
# errors and large-sample results stay pinned; tests/inference checks each tail by enumeration.
UNEQUAL_TAILS = ("ci_low", "ci_high", "p_value", "adjusted_p_value")


# These have an arm with fewer than ten events, or fewer than ten without, and the release's intervals were
# too narrow for so few. Estimates and the exact test stay pinned.
FEW_EVENTS = ("ci_low", "ci_high", "asymptotic_ci_low", "asymptotic_ci_high", "asymptotic_p_value")
CORRECTED = {
    "analyses": {"two-to-one": UNEQUAL_TAILS, "probability": UNEQUAL_TAILS}
    | dict.fromkeys(["binary", "risk-ratio", "several-outcomes"], FEW_EVENTS),
    "estimates": {"three-arms": (*FEW_EVENTS, "p_value", "adjusted_p_value")},
}


@cache
def pinned(name, release=RELEASE):
    values = json.loads((release / f"{name}.json").read_text(encoding="utf-8"))
    for ending, corrected in (CORRECTED.get(name, {}) if release == RELEASE else {}).items():
        for case, column in itertools.product(values, corrected):
            if case.endswith(ending):
                del values[case]["to_frame"][column]
    return values


def command(*arguments):
    """Run the command line in this process, and return its exit status and output."""
    output, status = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True), 0
    with mock.patch.object(sys, "argv", ["rerandom", *map(str, arguments)]):
        try:
            with contextlib.redirect_stdout(output):
                rerandom.cli.main()
        except SystemExit as stop:
            status = stop.code or 0
    return status, output.buffer.getvalue().decode("utf-8")


def experiment(name):
    rows, options, _ = TRIALS[name]
    return rerandom.Experiment(table(f"baseline-{rows}"), id="id", **{"covariates": NUMERIC, **options})


def build(name):
    return experiment(name).design(seed=DESIGN_SEED, **{"size": 100, **TRIALS[name][2]})


def build_large():
    return rerandom.Experiment(table("normal-100")).design(seed=DESIGN_SEED)


def write_folder(name, path):
    status, output = command(FOLDERS[name], table("baseline-48"), *FOLDER_FLAGS, "--out", path)
    assert status == 0, output


def build_sampling(name):
    n, options = SAMPLINGS[name]
    X = pd.read_csv(table("baseline-60"))[NUMERIC].to_numpy()[:n]
    pi = rerandom.sampling.inclusion_probabilities(X[:, 0], n // 4)
    return rerandom.sampling.balanced_design(X, pi, seed=DESIGN_SEED, **options)


def analyze(name):
    trial, options = ANALYSES[name]
    return saved(trial).analyze(table(f"outcomes-{TRIALS[trial][0]}"), **{"outcome": "score", **options})


def estimate(name):
    trial, options = ESTIMATES[name]
    allocation = saved(trial)
    data = allocation.to_frame()
    for kind in ("baseline", "outcomes"):
        data = data.merge(pd.read_csv(table(f"{kind}-{TRIALS[trial][0]}")), on="id")
    options = {"outcome": "score", "reference": allocation.design.arms[0], **options}
    return rerandom.estimate(data, treatment="arm", **options)


def analyze_folder(folder):
    flags = ["--outcome=score,improved", "--format=csv", "--no-report"]
    status, output = command("analyze", folder, table("outcomes-48"), *flags)
    assert status == 0, output
    return pd.read_csv(io.StringIO(output))


def columns(frame):
    """A frame's row labels and columns as lists, with None for whatever is missing."""
    frame = frame.drop(columns=UNPINNED_COLUMNS, errors="ignore")
    values = {str(name): [None if pd.isna(x) else x for x in frame[name].tolist()] for name in frame}
    return {"(index)": [str(label) for label in frame.index], **values}


def digest(array, dtype):
    content = np.ascontiguousarray(array, dtype=dtype).tobytes()
    return f"{array.shape} {hashlib.sha256(content).hexdigest()}"


def describe_design(design):
    return {
        "ids": design.ids,
        "arms": design.arms,
        "assignments": digest(design.assignments, "i1"),
        "probabilities": digest(design.probabilities, "<f8"),
        "fingerprint": design.fingerprint,
        "seed": design.seed,
        "method": design.method,
        "notices": list(design.notices),
        "imbalance": design.imbalance,
        "smallest_p_value": design.smallest_p_value,
    }


def describe_allocation(allocation):
    return {
        "index": allocation.index,
        "seed": allocation.seed,
        "arm": allocation.to_frame()["arm"].tolist(),
        "table_one": columns(allocation.balance()),
    }


def describe_saved(name):
    opened = saved(name)
    drawn = isinstance(opened, rerandom.Allocation)
    design = opened.design if drawn else opened
    return {
        "design": describe_design(design),
        "allocation": describe_allocation(opened) if drawn else None,
        "draws": [design.draw(seed).index for seed in (DRAW_SEED, 0, 2026, 10**30)],
    }


def checksum(name):
    opened = saved(name)
    return (opened.design if isinstance(opened, rerandom.Allocation) else opened).checksum


def describe_sampling(name):
    design = build_sampling(name)
    return {"fingerprint": design.fingerprint, "draw": np.flatnonzero(design.draw(DRAW_SEED)).tolist()}


def describe_result(result):
    """Whichever of the public frames and figures this result has."""
    frames = ("to_frame", "by_arm", "by_covariate")
    figures = (
        "detectable_effect",
        "detectable_effect_error",
        "entropy",
        "eigenvalue_ratio",
        "suggested_size",
    )
    return {
        **{name: columns(getattr(result, name)()) for name in frames if hasattr(result, name)},
        **{name: getattr(result, name) for name in figures if hasattr(result, name)},
    }


def differences(now, then, where=""):
    """Where `now` departs from what was pinned. It may have more keys, and floats may round differently."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(now[key], value, f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for position, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, f"{where}/{position}")
    elif isinstance(then, float) and isinstance(now, int | float):
        # An eigenvalue is found by iteration, which stops a little sooner or later in another SciPy.
        tolerance = 1e-3 if "eigenvalue_ratio" in where else 1e-7
        if not np.isclose(now, then, rtol=tolerance, atol=1e-10, equal_nan=True):
            yield f"{where} is {now!r}, and was {then!r}"
    elif now != then:
        yield f"{where} is {now!r}, and was {then!r}"


def assert_as_pinned(now, then):
    found = list(differences(now, then))
    assert not found, "\n".join(found)
