"""The checks of a design against its own claims and against the record of its draw."""

import numpy as np

from rerandom.errors import listing
from rerandom.model.plan import Draw, Plan
from rerandom.record.draw_record import DrawRecord
from rerandom.record.errors import MOST_NAMED, VerificationError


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
                f"The design records that units' chances are off by {recorded:.9g} at most, but its "
                f"allocations give {errors.max():.9g}."
            )
    elif (wrong := errors > marginal_tolerance(plan)).any():
        raise VerificationError(
            f"The design does not give these units their stated chances (off by up to {errors.max():.3g}): "
            f"{listing(trial.unit_labels[wrong], MOST_NAMED)}."
        )
