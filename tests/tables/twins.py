"""A small simulated table, ways to save it, and what makes two readings the same trial."""

import numpy as np
import pandas as pd

from rerandom.tables import read_trial

CLEAN = """patient,site,age,weight,income,sex,enrolled
001017,Zürich,34,71.5,12500,female,2024-01-05
001018,Genève,51,80.25,48000,male,2024-02-17
001019,Zürich,47,,1250000,female,2024-03-02
001020,Bern,29,64.1,900,male,2024-03-28
001021,Genève,62,90.1,33000,female,2024-04-11
001022,Bern,38,58.7,27150,male,2024-05-09
"""
ROLES = {"id": "patient", "strata": "site"}


def frame():
    return pd.DataFrame(
        {
            "patient": [f"00{number}" for number in range(1017, 1023)],
            "site": ["Zürich", "Genève", "Zürich", "Bern", "Genève", "Bern"],
            "age": [34, 51, 47, 29, 62, 38],
            "weight": [71.5, 80.25, np.nan, 64.1, 90.1, 58.7],
            "income": [12500, 48000, 1250000, 900, 33000, 27150],
            "sex": ["female", "male"] * 3,
            "enrolled": pd.to_datetime([line[-10:] for line in CLEAN.splitlines()[1:]]),
        }
    )


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def essence(trial):
    """All that a design depends on, to the bit."""
    groups = [each and each.codes.tolist() for each in (trial.strata, trial.clusters)]
    columns = [(each.name.casefold(), each.kind, each.values.tobytes()) for each in trial.covariates]
    return trial.ids.tolist(), groups, columns


def assert_twin(source, **reading):
    trial = read_trial(source, **ROLES, **reading)
    assert essence(trial) == essence(read_trial(frame(), **ROLES))
    assert essence(read_trial(source, **trial.reading)) == essence(trial)
    return trial
