"""Who gets which treatment when, in a trial of sequences over periods."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np

from rerandom.drawing import axes
from rerandom.drawing.schedule import draw_schedule
from rerandom.model.plan import Draw
from rerandom.model.trial import LEFT_OUT, Schedule, Trial
from rerandom.report.page import Block, Figure, PageTable

_MOST_NAMED = 130


def in_words(schedule: Schedule, sequence: int) -> str:
    """Such as "control in periods 1 to 2, treatment in period 3"."""
    parts = []
    for code, run in groupby(enumerate(schedule.table[sequence], 1), lambda cell: cell[1]):
        first, *later = (period for period, _ in run)
        when = f"periods {first} to {later[-1]}" if later else f"period {first}"
        parts.append(f"{'left out' if code == LEFT_OUT else schedule.treatments[code]} in {when}")
    return ", ".join(parts)


def overview(trial: Trial) -> str:
    """What the units are assigned to."""
    assert trial.schedule is not None
    shape = "a stepped wedge" if trial.schedule.is_stepped else "a schedule"
    return (
        f"the {len(trial.arms)} sequences of {shape} over {trial.schedule.n_periods} periods "
        f"(treatments: {', '.join(trial.schedule.treatments)})"
    )


def names_units(trial: Trial) -> bool:
    """A roll-out is seen by all. The sequences in a crossover or a parallel trial may be secret."""
    if (schedule := trial.schedule) is None or trial.n_units > _MOST_NAMED:
        return False
    return schedule.is_stepped and sum({0, 1} <= set(row) for row in schedule.table) > 1


def schedule_blocks(trial: Trial, draw: Draw | None) -> Iterator[Block]:
    if (schedule := trial.schedule) is None:
        return
    heading = ["Sequence", "Treatments"]
    lines = [[name, in_words(schedule, place)] for place, name in enumerate(trial.arms)]
    rows, table = list(trial.arms), np.array(schedule.table)
    if draw is not None:
        arms, named = draw.plan.allocations.one(draw.position), names_units(trial)
        heading.append("Assigned")
        for place, line in enumerate(lines):
            own = trial.unit_labels[arms == place]
            line.append(", ".join(own) if named else f"{len(own):,}")
        if named:
            order = np.argsort(arms, kind="stable")
            rows, table = trial.unit_labels[order].tolist(), table[arms[order]]
    yield PageTable([heading, *lines], "The sequences", labels=len(heading))
    caption = "Each row's treatment in each period."
    if (table == LEFT_OUT).any():
        caption += " A blank period is left out of the analysis."
    picture = partial(draw_schedule, rows=rows, table=table, treatments=schedule.treatments)
    yield Figure(picture, axes.height_for(len(rows), 0.15), "The schedule", caption)
