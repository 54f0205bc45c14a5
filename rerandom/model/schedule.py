"""The `steps` and `schedule` arguments: the arms are sequences, each with a treatment in every period."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, arg, is_real, listing, whole_number
from rerandom.model import capacity
from rerandom.model.arms import USUAL_REFERENCES, Arms, read_arms, with_arms
from rerandom.model.trial import LEFT_OUT, Schedule, Trial

Steps = int | Sequence[int]
Sequences = Mapping[str, Sequence[object]]
_EXAMPLE = arg("schedule", {"AB": ["A", "B"], "BA": ["B", "A"]}, "AB=A/B,BA=B/A")


def with_schedule(trial: Trial, steps: Steps | None, sequences: Sequences | None, arms: Arms | None) -> Trial:
    """`arms` gives the sequences' shares, or else names a stepped wedge's two treatments."""
    if trial.probability is not None:
        raise InputError(f"{arg('probability')} cannot go with sequences over periods. Leave it out.")
    shares, schedule = read_schedule(steps, sequences, arms)
    if len(shares) > trial.n_units:
        raise InputError(
            f"There are {len(shares)} sequences for {trial.n_units:,} {trial.unit_noun}s. Use fewer."
        )
    return replace(with_arms(trial, shares, capacity.MOST_SEQUENCES), schedule=schedule)


def read_schedule(
    steps: Steps | None, sequences: Sequences | None, arms: Arms | None = None
) -> tuple[dict[str, float | str], Schedule]:
    """Each sequence's name and share, and their treatments."""
    shares, schedule = _with_usual_shares(steps, sequences)
    if isinstance(arms, Mapping) and set(arms) == set(shares):
        shares = {name: arms[name] for name in shares}
    elif arms is not None:
        if steps is None or (named := read_arms(arms))[1] != (1, 1):
            raise InputError(
                f"Here {arg('arms')} can only give a share to each of the sequences {listing(shares)}, or "
                f"with {arg('steps')} name the two treatments. Correct it, or leave it out."
            )
        schedule = replace(schedule, treatments=named[0])
    return shares, schedule


def _with_usual_shares(
    steps: Steps | None, sequences: Sequences | None
) -> tuple[dict[str, float | str], Schedule]:
    if steps is None:
        return _listed(sequences)
    if sequences is not None:
        raise InputError(f"{arg('steps')} is short for a {arg('schedule')}. Give only one of them.")
    counts = list(steps) if isinstance(steps, list | tuple | np.ndarray) else None
    count = whole_number(steps if counts is None else len(counts), "steps", 2)
    capacity.check_limit(count, capacity.MOST_SEQUENCES, "Steps", "Let several clusters share a step.")
    sizes = [whole_number(each, "steps", 1) for each in counts or [1] * count]
    table = tuple(tuple(int(period > step) for period in range(count + 1)) for step in range(count))
    return {f"step {n}": size for n, size in enumerate(sizes, 1)}, Schedule(("control", "treatment"), table)


def _listed(sequences: Sequences | None) -> tuple[dict[str, float | str], Schedule]:
    if not isinstance(sequences, Mapping) or not all(
        isinstance(each, Iterable) and not isinstance(each, Set | Mapping) for each in sequences.values()
    ):
        raise InputError(f"{arg('schedule')} must list each sequence's treatments, as in {_EXAMPLE}.")
    names = [str(name).strip() for name in sequences]
    rows = [
        tuple(map(_treatment, each.split("/") if isinstance(each, str) else each))
        for each in sequences.values()
    ]
    if len(rows) < 2 or len(set(map(len, rows))) > 1 or len(rows[0]) < 2:
        raise InputError(
            f"{arg('schedule')} needs two sequences or more, with the same number of periods, two or more, "
            f"as in {_EXAMPLE}. Write - for a period that is left out."
        )
    if len(set(rows)) < len(rows) or len(set(names)) < len(names):
        raise InputError(
            f"Two sequences of {arg('schedule')} are the same. List it once, and give it a larger share in "
            f"{arg('arms')}."
        )
    if not all(map(any, rows)) or all(len(set(period) - {""}) < 2 for period in zip(*rows, strict=True)):
        raise InputError(
            f"In {arg('schedule')}, every sequence needs a treatment, and some period must have two. "
            "Otherwise an effect cannot be told from a change over time."
        )
    found = dict.fromkeys(each for period in zip(*rows, strict=True) for each in period if each)
    if len({each.casefold() for each in found}) < len(found):
        raise InputError(f"The treatments in {arg('schedule')} are {listing(found)}. Spell each in one way.")
    capacity.check_limit(len(found), capacity.MOST_ARMS, "Treatments", "Use fewer.")
    capacity.check_limit(len(rows[0]), capacity.MOST_PERIODS, "Periods", "Use longer ones.")
    treatments = tuple(sorted(found, key=lambda each: each.casefold() not in USUAL_REFERENCES))
    table = tuple(tuple(treatments.index(each) if each else LEFT_OUT for each in row) for row in rows)
    return dict.fromkeys(names, 1), Schedule(treatments, table)


def _treatment(entry: object) -> str:
    """Empty for a period that is left out."""
    if is_real(entry):
        return "" if math.isnan(entry) else f"{entry:g}"
    return "" if entry is None or str(entry).strip() == "-" else str(entry).strip()
