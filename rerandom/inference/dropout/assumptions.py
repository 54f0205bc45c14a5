"""What is assumed of those who left (Carpenter, Roger and Kenward 2013). No other code asks which it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Assumption:
    description: str
    # From patterns × visits that mark the visits after the last one attended, patterns × visits × visits:
    # how much of the gap to the reference arm's mean at one visit is added to a person's mean at another.
    moves: Callable[[np.ndarray], np.ndarray] | None = None


def _jump(gone: np.ndarray) -> np.ndarray:
    return gone[:, None] * np.eye(gone.shape[1])


def _copy(gone: np.ndarray) -> np.ndarray:
    return _jump(np.ones_like(gone))


def _copy_increments(gone: np.ndarray) -> np.ndarray:
    last = np.diff(1 * gone, append=1)
    return _jump(gone) - last[:, :, None] * gone[:, None]


ASSUMPTIONS = {
    "mar": Assumption(
        "missing at random: those who left would have fared as did those in their arm who stayed, and who had"
        " the same covariates and earlier outcomes"
    ),
    "jump-to-reference": Assumption(
        "jump to reference: on leaving, people lost all of their arm's effect against {reference}", _jump
    ),
    "copy-reference": Assumption(
        "copy reference: those who left went on as did those in {reference} who had the same covariates and "
        "earlier outcomes",
        _copy,
    ),
    "copy-increments": Assumption(
        "copy increments in reference: those who left kept the effect that their arm had by then, and from "
        "there changed as {reference} did",
        _copy_increments,
    ),
}
