"""Small simulated plans, built without the search so that they cover every part of the format."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.plan import Plan
from rerandom.model.settings import Settings
from rerandom.model.trial import Priorities
from rerandom.tables import read_trial

AWKWARD_IDS = ["001017", "=1+1", "-5", "@home", "Zoë", "NA", "a,b", '"q"', "123456789012345678", "+a;=1"]


def baseline(n=12, ids=None):
    rng = np.random.default_rng(0)
    ids = ids or [f"p{number:02d}" for number in rng.permutation(n)]
    rows = np.arange(len(ids))
    return pd.DataFrame(
        {
            "patient": ids,
            "age": np.where(rows == 2, np.nan, rng.normal(50, 9, len(ids))),
            "sex": np.array(["F", "M", "F"])[rows % 3],
            "seen": pd.Timestamp("2025-01-20") + pd.to_timedelta(rows * 3, unit="D"),
            "site": np.where(rows < 4, "North", "South"),
            "ward": [f"w{row // 2}" for row in rows],
        }
    )


def plan_of(table=None, *, arms=("control", "drug"), stored=20, seed=0, **roles):
    roles = {"id": "patient", "covariates": ["age", "sex", "seen"], **roles}
    trial = read_trial(baseline() if table is None else table, **roles)
    trial = dataclasses.replace(trial, arms=tuple(arms), ratio=(1,) * len(arms))
    rng = np.random.default_rng(seed)
    codes = np.array([rng.permutation(trial.n_units) % len(arms) for _ in range(stored)])
    listed = AllocationList.equally_likely(pack(codes, len(arms)), trial.n_units, len(arms), len(arms))
    return Plan(
        trial=trial,
        allocations=listed,
        method="complete",
        settings=Settings(size=len(listed)),
        seed=str(seed),
        imbalances=np.repeat(rng.random(stored), len(arms)),
        rank=3,
        smallest_p_value=1 / stored,
        history=np.empty((0, 3)),
        notices=("A notice.",),
        version="0.1.0",
    )


def structured_plan():
    """Three arms, strata, clusters, priorities and a search history."""
    plan = plan_of(arms=("control", "low", "hög"), strata="site", cluster="ward")
    priorities = Priorities({"age": 2.0}, {"sex": 0.25}, ("age",), (("age", "sex"),))
    trial = dataclasses.replace(plan.trial, priorities=priorities, notices=("About the table.",))
    return dataclasses.replace(plan, trial=trial, history=np.array([[1.0, 2, 3], [0.5, 1, 2]]))


def with_list(plan, codes, chances, **changes):
    listed = AllocationList(pack(np.array(codes), 2), np.array(chances), plan.trial.n_units, 2)
    return dataclasses.replace(plan, allocations=listed, imbalances=np.ones(len(listed)), **changes)


def unequal_plan():
    """A probability for each unit, kept by allocations that are not equally likely."""
    table = baseline(ids=["a", "b", "c", "d"]).assign(chance=[0.8, 0.7, 0.3, 0.2])
    plan = plan_of(table, probability="chance", covariates=["age"])
    return with_list(plan, [[1, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]], [0.5, 0.3, 0.2])


def drawn_arms(draw):
    """Id → arm, in the table's row order."""
    trial = draw.plan.trial
    return {trial.ids[row]: trial.arms[draw.row_arms[row]] for row in trial.table_order}


def plain(value):
    """Every field of a Plan or Draw, as values that compare with ==."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.init and field.compare
        }
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tolist() if value.dtype == object else value.tobytes()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return tuple(map(plain, value)) if isinstance(value, tuple) else value


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
