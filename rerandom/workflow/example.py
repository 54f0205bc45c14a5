"""Simulated trials to practise on."""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rerandom.allocation import Allocation

PATIENTS = 200
TRUE_EFFECT = 3.0
SEED = 2026
VILLAGES = 48
TRUE_GAIN = 200


def simulated_patients(rng: np.random.Generator) -> pd.DataFrame:
    age = rng.normal(58, 11, PATIENTS).round().astype(int)
    patients = pd.DataFrame(
        {
            "patient": [f"P{number:03d}" for number in range(1, PATIENTS + 1)],
            "site": rng.choice(["North", "South", "East", "West"], PATIENTS, p=[0.35, 0.3, 0.2, 0.15]),
            "age": age,
            "sex": rng.choice(["female", "male"], PATIENTS),
            "bmi": rng.lognormal(3.3, 0.15, PATIENTS).round(1),
            "smoker": rng.choice(["never", "former", "current"], PATIENTS, p=[0.5, 0.3, 0.2]),
            "baseline_score": (65 - 0.25 * age + rng.normal(0, 9, PATIENTS)).round(1),
        }
    )
    patients.loc[rng.choice(PATIENTS, 6, replace=False), "bmi"] = None
    return patients


def simulated_outcomes(patients: pd.DataFrame, treated: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    expected = (
        20 + 0.85 * patients["baseline_score"] - 0.2 * patients["age"] - 3 * (patients["smoker"] == "current")
    )
    score = (expected + TRUE_EFFECT * treated + rng.normal(0, 4.5, PATIENTS)).round(1)
    days = np.ceil(rng.exponential(300 * np.exp(0.03 * (expected - 50) + 0.5 * treated)))
    return patients[["patient"]].assign(
        score=score,
        improved=np.where(score > patients["baseline_score"], "yes", "no"),
        days=np.minimum(days, 365).astype(int),
        relapsed=(days <= 365).astype(int),
    )


def simulated_villages(rng: np.random.Generator) -> pd.DataFrame:
    """A row for each village, with its number of households and last year's mean yield in kg a hectare."""
    return pd.DataFrame(
        {
            "village": [f"V{number:02d}" for number in range(1, VILLAGES + 1)],
            "district": np.repeat(["Lake", "Plain", "Ridge", "Valley"], VILLAGES // 4),
            "households": rng.integers(12, 41, VILLAGES),
            "market_km": rng.gamma(4, 3, VILLAGES).round(1),
            "last_yield": rng.normal(2000, 300, VILLAGES).round().astype(int),
        }
    )


def simulated_households(
    villages: pd.DataFrame, treated: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Surveyed after the harvest. The weather strikes whole villages."""
    usual = 700 + 0.7 * villages["last_yield"] - 10 * villages["market_km"] + rng.normal(0, 110, VILLAGES)
    village = np.repeat(np.arange(VILLAGES), villages["households"])
    count = len(village)
    hectares = rng.lognormal(0, 0.5, count).round(2)
    maize = (usual.to_numpy() + TRUE_GAIN * treated)[village] - 150 * np.log(hectares)
    maize += rng.normal(0, 300, count)
    return pd.DataFrame(
        {
            "household": [f"H{number:04d}" for number in range(1, count + 1)],
            "village": villages["village"].to_numpy()[village],
            "head": rng.choice(["woman", "man"], count, p=[0.3, 0.7]),
            "hectares": hectares,
            "maize": maize.round().astype(int),
            "sold": np.where(maize * hectares + rng.normal(0, 500, count) > 2200, "yes", "no"),
        }
    )


def patients_csv() -> bytes:
    return simulated_patients(np.random.default_rng(SEED)).to_csv(index=False).encode()


def outcomes_csv(allocation: Allocation) -> bytes:
    """For an allocation of `patients_csv`. Every arm but the first has the effect."""
    rng = np.random.default_rng(SEED)
    treated = (allocation.to_frame()["arm"] != allocation.design.arms[0]).to_numpy()
    return simulated_outcomes(simulated_patients(rng), treated, rng).to_csv(index=False).encode()


class Example(NamedTuple):
    units: str  # what is assigned, and so the name of the baseline table
    id: str
    strata: str
    baseline: Callable[[np.random.Generator], pd.DataFrame]
    measured: str  # the name of the table of outcomes
    outcome: str
    effect: float
    outcomes: Callable[[pd.DataFrame, np.ndarray, np.random.Generator], pd.DataFrame]


PATIENT_TRIAL = Example(
    "patients", "patient", "site", simulated_patients, "outcomes", "score", TRUE_EFFECT, simulated_outcomes
)
VILLAGE_TRIAL = Example(
    "villages",
    "village",
    "district",
    simulated_villages,
    "households",
    "maize",
    TRUE_GAIN,
    simulated_households,
)

_PROTOCOL = """\
# An example of a protocol file. Its keys are the options of rerandom assign and start.
#   rerandom assign {units}.csv --protocol protocol.toml --out planned
#   rerandom start ward --protocol protocol.toml
title = "A simulated trial"
id = "{id}"
arms = ["control", "treatment"]  # the first is the reference
strata = ["{strata}"]
covariates = {covariates}
sample_size = {size}  # nobody is assigned beyond it, unless the protocol is amended

[fields]  # any other value is refused, and each is required unless it says otherwise
{fields}# consent = {{ levels = ["yes", "no"], must_be = "yes" }}  # a question of eligibility

# [power]  # the options of rerandom sample-size, for the text that rerandom spirit writes
# effect = 4
# sd = 10

[analyses.primary]  # the options of rerandom analyze, which runs this one if no outcome is named
outcome = "{outcome}"
{more}"""
_PATIENT_FIELDS = """\
site = { levels = ["North", "South", "East", "West"] }
age = { min = 16, max = 100, unit = "years" }
sex = { levels = ["female", "male"] }
bmi = { min = 12, max = 70, unit = "kg/m2", required = false }
smoker = { levels = ["never", "former", "current"] }
baseline_score = { min = 0, max = 100 }
"""
_RELAPSE = """
[analyses.relapse]  # run it with --planned relapse
outcome = "days"
event = "relapsed"
"""
_VILLAGE_FIELDS = """\
district = { levels = ["Lake", "Plain", "Ridge", "Valley"] }
households = { min = 1 }
market_km = { min = 0, max = 100, unit = "km" }
last_yield = { min = 0, max = 10000, unit = "kg/ha" }
"""


def protocol_text(case: Example, baseline: pd.DataFrame) -> str:
    villages = case is VILLAGE_TRIAL
    return _PROTOCOL.format(
        **case._asdict(),
        covariates=json.dumps([name for name in baseline if name not in (case.id, case.strata)]),
        size=len(baseline),
        fields=_VILLAGE_FIELDS if villages else _PATIENT_FIELDS,
        more=f'cluster = "{case.id}"\n' if villages else _RELAPSE,
    )


# A tiny analysis, which compiles what the example's own will need.
REHEARSAL = """
import pandas, rerandom
table = pandas.DataFrame({"arm": [0, 1] * 10, "x": range(20), "y": [1, 4, 2, 8, 5] * 4})
rerandom.estimate(table, outcome="y", treatment="arm", covariates="x")
"""
