"""The error for hard limits that a design cannot keep, with how near the search came."""

import math

import numpy as np

from rerandom.engines.balance.hard_limits import Limits
from rerandom.errors import InputError, arg

_MOST_NAMED = 6


def unmet_limits(
    limits: Limits, nearest: np.ndarray, n_within: int, size: int, attainable: int, exhaustive: bool
) -> InputError:
    """`nearest` holds the allocations that came nearest. `attainable` is the size that the limits allow."""
    differences = limits.differences(nearest)
    broken = np.flatnonzero(limits.overshoot(nearest).any(axis=0))[:_MOST_NAMED]
    found = "exist" if exhaustive else "were found"
    message = (
        f"The limits cannot be met: {size:,} allocations are needed, and {n_within:,} within them {found}"
    )
    if n_within >= size:
        message += ", but those cannot give every unit its probability"
    details = [
        f" For {limits.names[entry]!r} the limit is {limits.bounds[entry]:g}; the nearest allocation has a "
        f"difference of {differences[:, entry].min():.4g}, and the nearest {size:,} need a limit of "
        f"{_rounded_up(differences[:, entry].max()):g}."
        for entry in broken
    ]
    remedies = ["Loosen the limits"]
    if attainable > 1:
        remedies.append(f"try {arg('list_size', attainable)}")
    if not exhaustive:
        remedies.append(f"raise {arg('effort')}")
    return InputError(f"{message}.{''.join(details)} {', or '.join(remedies)}.")


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.ceil(value / step - 1e-9) * step
