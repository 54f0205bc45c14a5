"""The simulated enrolments that release 4f5c346 is pinned on. Like trials.py, it uses only what is public.

Later arrivals come one at a time: the arms that a future wave gets are not promised.
"""

import shutil
from pathlib import Path

import pandas as pd

import rerandom
from tests.release import trials

RELEASE = Path(__file__).parent / "4f5c346"
SECRET, OPERATOR = "a secret for a simulated trial", "pharmacy"
COVARIATES = ["age", "baseline", "sex", "income", "smoker"]
SINGLY = [1] * 36  # past the number from which a record keeps its totals

# Name: the sizes of the waves that were enrolled, and the options of `Enrolment.start`.
ENROLMENTS = {
    "sequential": (SINGLY, {}),
    "sequential-young": ([1] * 20, {"max_chance": 0.8, "weights": {"baseline": 4}}),
    "sequential-strata": (SINGLY, {"strata": "site", "arms": {"control": 1, "drug": 2}}),
    "sequential-categories": (SINGLY, {"covariates": ["sex", "grade"], "categorical": "grade"}),
    "minimization": (SINGLY, {"method": "minimization", "strata": "site"}),
    "minimization-three-arms": ([1] * 20, {"method": "minimization", "arms": ["placebo", "low", "high"]}),
    "permuted-blocks": (SINGLY, {"method": "permuted-blocks", "strata": "site", "block_size": 6}),
    "blinded": (SINGLY, {"strata": "site", "key": "key.csv"}),
    "waves": ([20, 1, 2, 12, 1], {"strata": "site"}),  # with corrections and a withdrawal
    "clusters": ([24, 12], {"cluster": "ward", "covariates": ["age", "baseline"]}),
    "continued": ([1] * 8, {}),  # the folder that 726e1ac drew
}


def people(kind):
    """In the order of arrival, with ids unlike those of the drawn folder."""
    frame = pd.read_csv(trials.table(f"{kind}-60"))
    return frame.assign(id=[f"E{100 + row}" for row in frame.index])


def assign(enrolment, wave):
    """The arms as they are shown."""
    wave = wave[[field.name for field in enrolment.fields]]
    return enrolment.assign(wave, confirm=True, operator=OPERATOR)["arm"].tolist()


def write(name, folder):
    """Start and fill the enrolment. A key is written to the working folder."""
    sizes, options = ENROLMENTS[name]
    if name == "continued":
        shutil.copytree(trials.saved_path("drawn"), folder, ignore=shutil.ignore_patterns("*.html"))
    else:
        options = {"id": "id", "covariates": COVARIATES, **options}
    enrolment = rerandom.Enrolment.start(folder, size=60, seed=SECRET, operator=OPERATOR, **options)
    arrivals, first = people("baseline"), 0
    for size in sizes:
        assign(enrolment, arrivals[first : first + size])
        first += size
        if name == "waves" and first == 21:
            enrolment.correct("E102", {"age": 47.5}, reason="misread", operator=OPERATOR)
            enrolment.correct("E103", {"site": "west"}, reason="wrong clinic", operator=OPERATOR)
            enrolment.withdraw("E105", reason="moved away", operator=OPERATOR)


def unpacked(name, folder):
    """A fresh copy of all that the release wrote: trial/, allocation.rerandom and any key.csv."""
    shutil.unpack_archive(RELEASE / "enrolments" / f"{name}.zip", folder)
    return folder


def describe(allocation):
    """Notices are left out, since prose may be reworded."""
    design = trials.describe_design(allocation.design)
    del design["notices"]
    return {"design": design, "allocation": trials.describe_allocation(allocation)}


def describe_record(folder):
    enrolment = rerandom.Enrolment(folder)
    log = enrolment.log().drop(columns=["time", "values", "confirmed", "hash"])  # the head covers them
    return {"head": enrolment.head, "blinded": enrolment.blinded, "log": trials.columns(log)}


def analyze(allocation):
    outcomes = pd.concat([pd.read_csv(trials.table("outcomes-48")), people("outcomes")])
    outcomes = outcomes[outcomes["id"].isin(allocation.to_frame()["id"])]
    return trials.columns(allocation.analyze(outcomes, outcome="score").to_frame())


def later_arms(name, folder):
    """Enrol the next 24 people, one at a time."""
    enrolment, arrivals, first = rerandom.Enrolment(folder), people("baseline"), sum(ENROLMENTS[name][0])
    return [assign(enrolment, arrivals[row : row + 1])[0] for row in range(first, first + 24)]
