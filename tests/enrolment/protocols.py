"""A protocol, and simulated patients who meet it."""

import numpy as np
import pandas as pd

from rerandom import Enrolment, Experiment
from rerandom.record.folder import write_draw

PROTOCOL = """
title = "BP"
id = "patient"
arms = ["placebo", "drug"]
strata = ["site"]
covariates = ["age", "sex", "sbp"]
sample_size = 24
list_size = 100

[fields]
site = { levels = ["City General", "Royal Infirmary"] }
sex = { levels = [1, 2] }
age = { min = 18, max = 90 }
sbp = { min = 140, max = 220, unit = "mmHg", required = false }
consent = { levels = ["yes", "no"], must_be = "yes" }

[analyses.primary]
outcome = "week12"

[analyses.safety]
outcome = "dizzy"
estimator = "difference-in-means"
"""
ANN = {"patient": "A1", "site": "City General", "sex": 2, "age": 61, "sbp": 150, "consent": "yes"}


def written(folder, *changes, name="protocol.toml"):
    text = PROTOCOL
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text, "utf-8")
    return folder / name


def patients(n=20):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "patient": [f"P{number}" for number in range(n)],
            "site": rng.choice(["City General", "Royal Infirmary"], n),
            "sex": rng.integers(1, 3, n),
            "age": rng.integers(18, 91, n),
            "sbp": rng.integers(140, 221, n),
            "consent": "yes",
        }
    )


def outcomes(n=20):
    rng = np.random.default_rng(1)
    return patients(n)[["patient"]].assign(week12=rng.normal(size=n), dizzy=rng.normal(size=n))


def enrolled(folder, n=20):
    enrolment = Enrolment.start(
        folder / "trial", protocol=written(folder), seed="a secret that is long enough"
    )
    if n:
        enrolment.assign(patients(n))
    return enrolment


def drawn(folder, n=20):
    design = Experiment(patients(n), protocol=written(folder)).design(seed=1, method="complete")
    write_draw(folder / "trial", design.draw(1)._draw, {})
    return Enrolment(folder / "trial")
