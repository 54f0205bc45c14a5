"""The power of a design that is built for the purpose, or of one that was saved."""

from pathlib import Path
from typing import Any

from rerandom.design import Design
from rerandom.model.plan import Plan
from rerandom.planning.power.result import Power
from rerandom.record.design_file import load
from rerandom.runtime.seeds import seed_text
from rerandom.workflow.randomizing import Build


def power_of_new(table: Path, build: Build, seed: str | None, **options: Any) -> Power:
    """One seed serves the design and the simulation. A pilot outcome may be a column of `table`."""
    seed = seed_text(seed)
    return Design(build(seed)._plan, table).power(seed=seed, **options)


def power_of_saved(path: Path, seed: str | None, **options: Any) -> Power:
    found = load(path)
    return Design(found if isinstance(found, Plan) else found.plan).power(seed=seed, **options)
