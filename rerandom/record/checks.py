"""draw.json, the record of a draw; and the checks of a design against that and against its own claims."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from rerandom.errors import listing
from rerandom.model.plan import Draw, Plan
from rerandom.record.archive import Damage, require
from rerandom.record.errors import MOST_NAMED, NewerFormat, VerificationError
from rerandom.record.saved_file import field
from rerandom.runtime.operator import time_now
from rerandom.runtime.version import __version__

_NEWEST_FORMAT = 2  # which says only that the folder has a log too
_MOST_BYTES = 2**24


@dataclass(frozen=True)
class DrawRecord:
    version: str
    drawn_at: str
    fingerprint: str
    design_checksum: str
    seed: str
    position: int


def new_record(fingerprint: str, design_checksum: str, seed: str, position: int) -> bytes:
    now = time_now()
    record = DrawRecord(__version__, now, fingerprint, design_checksum, seed, position)
    return json.dumps({"format": 1, **asdict(record)}, indent=2).encode("ascii") + b"\n"


def read_record(path: Path) -> DrawRecord:
    try:
        require(path.stat().st_size <= _MOST_BYTES, "it is far too large")
        entry = json.loads(path.read_bytes())
        require(isinstance(entry, dict), "it is not a JSON object")
        if (version := field(entry, "format", int)) <= _NEWEST_FORMAT:
            return DrawRecord(*(field(entry, each.name, each.type) for each in fields(DrawRecord)))
    except (Damage, ValueError, RecursionError) as error:
        fault = error if isinstance(error, Damage) else "it is not JSON"
        raise VerificationError(f"{path} is not a whole record of a draw: {fault}.") from error
    raise NewerFormat(f"{path} is in format version {version}, from a newer rerandom. Upgrade rerandom.")


def recorded_draw(plan: Plan, checksum: str, record: DrawRecord) -> Draw:
    """Repeat the draw that the record describes."""
    if record.fingerprint != plan.fingerprint:
        raise VerificationError(
            f"The design is not the one that was drawn: its fingerprint is {plan.fingerprint}, and "
            f"draw.json records {record.fingerprint}."
        )
    if record.design_checksum != checksum:
        raise VerificationError(
            "The design file is not the one that was drawn: its allocations are the same, but its baseline "
            "data or settings do not match the checksum in draw.json."
        )
    draw = plan.draw(record.seed)
    if draw.position != record.position:
        raise VerificationError(
            f"The recorded seed {record.seed!r} gives allocation {draw.position}, but draw.json records "
            f"allocation {record.position}."
        )
    return draw


def marginal_tolerance(plan: Plan) -> float:
    return 1e-12 if plan.trial.probability is None else 1e-9


def check_marginals(plan: Plan) -> None:
    """Every unit has its stated chance of each arm, or misses it by just what the design recorded."""
    trial = plan.trial
    errors = np.abs(plan.allocations.marginals() - trial.unit_probabilities).max(axis=1)
    recorded = plan.settings.marginal_error
    if recorded is not None:
        if abs(errors.max() - recorded) > 1e-9:
            raise VerificationError(
                f"The design records that the chances are off by {recorded:.9g} at most, but its "
                f"allocations give {errors.max():.9g}."
            )
    elif (wrong := errors > marginal_tolerance(plan)).any():
        raise VerificationError(
            f"The design does not give these their stated chances (off by up to {errors.max():.3g}): "
            f"{listing(trial.unit_labels[wrong], MOST_NAMED)}."
        )
