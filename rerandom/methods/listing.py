"""From independent draws of a method to a listed design that keeps the method's own distribution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, Message, arg
from rerandom.methods.list_size import check_size, rounded_up_notice, usual_size
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.allocation_list import AllocationList, first_rotation, pack
from rerandom.model.settings import Settings
from rerandom.model.trial import Trial
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import kernel_seeds
from rerandom.runtime.tasks import run_tasks

# Work is counted in steps, each very roughly a nanosecond of one core.
MOST_STEPS = 1.5e12
TASK_STEPS = 4e7
TASK_CELLS = 2**24
EXACT = 1e-9

Sampler = Callable[[int, np.random.Generator], np.ndarray]  # gives that many allocations × units


def rotations_of(trial: Trial) -> int:
    """With equal arms a draw stands for all its rotations, which makes the marginals exact."""
    return len(trial.arms) if trial.probability is None and max(trial.ratio) == 1 else 1


def draws_wanted(request: DesignRequest) -> int:
    trial = request.trial
    count = -(-(request.size or usual_size(trial.n_units)) // rotations_of(trial))
    check_size(count * rotations_of(trial), trial.n_units)
    return count


def stored_form(codes: np.ndarray, n_arms: int, rotations: int) -> np.ndarray:
    """Packed, and turned so that rotations of one allocation look the same."""
    return pack(codes if rotations == 1 else first_rotation(codes, n_arms), n_arms)


def check_work(request: DesignRequest, method: str, steps: float, why: str) -> None:
    """Refuse at once what would take the better part of an hour. `steps` is for one draw."""
    if steps * draws_wanted(request) > MOST_STEPS:
        fitting = int(MOST_STEPS / steps) * rotations_of(request.trial)
        remedy = f"Lower {arg('list_size')} to {fitting:,} or less, or use" if fitting >= 100 else "Use"
        raise InputError(
            f"Method {method!r} would take too long for this trial: {why}. {remedy} "
            f"{arg('method', 'genetic')}."
        )


def draw_many(
    trial: Trial, sampler: Sampler, count: int, steps: float, rng: np.random.Generator
) -> np.ndarray:
    """`count` draws in their stored form. `sampler` must be picklable; `steps` is the cost of one draw."""
    step = max(1, int(min(TASK_STEPS / steps, TASK_CELLS / trial.n_units)))
    starts, n_arms = range(0, count, step), len(trial.arms)
    seeds = kernel_seeds(rng, len(starts))
    tasks = [
        (sampler, min(step, count - start), seed, n_arms, rotations_of(trial))
        for start, seed in zip(starts, seeds, strict=True)
    ]
    packed = np.empty((count, (n_arms - 1).bit_length(), -(-trial.n_units // 8)), dtype=np.uint8)
    with progress("Drawing allocations", count) as advance:
        blocks = run_tasks(_draw, tasks) if len(tasks) > 1 else [_draw(*tasks[0])]
        for start, block in zip(starts, blocks, strict=True):
            packed[start : start + step] = block
            advance(len(block))
    return packed


def _draw(sampler: Sampler, count: int, seed: np.uint64, n_arms: int, rotations: int) -> np.ndarray:
    return stored_form(sampler(count, np.random.default_rng(seed)), n_arms, rotations)


def merged(trial: Trial, packed: np.ndarray) -> AllocationList:
    """Distinct allocations, each with the share of the draws that gave it."""
    rows = packed.reshape(len(packed), -1)
    _, firsts, counts = np.unique(
        rows.view(f"V{rows.shape[1]}").ravel(), return_index=True, return_counts=True
    )
    order, rotations = np.argsort(firsts), rotations_of(trial)
    chances = np.repeat(counts[order] / (len(packed) * rotations), rotations)
    distinct = packed if len(firsts) == len(packed) else packed[firsts[order]]
    return AllocationList(distinct, chances, trial.n_units, len(trial.arms), rotations)


def arm_bits(listed: AllocationList, arm: int) -> np.ndarray:
    """Stored allocations × bytes: who is in the arm. Bits past the last unit mean nothing."""
    planes = listed.packed
    bits = planes[:, 0] if arm & 1 else ~planes[:, 0]
    for plane in range(1, planes.shape[1]):
        bits = bits & (planes[:, plane] if arm >> plane & 1 else ~planes[:, plane])
    return np.ascontiguousarray(bits)


def marginal_error(trial: Trial, listed: AllocationList) -> float:
    """The largest gap between a unit's stated chance of an arm and its chance under the list."""
    return float(np.abs(listed.marginals() - trial.unit_probabilities).max())


def built_from(
    request: DesignRequest,
    packed: np.ndarray,
    settings: Settings | None = None,
    notices: tuple[str, ...] = (),
) -> Built:
    listed = merged(request.trial, packed)
    draws = len(packed) * listed.rotations
    settings = replace(settings or Settings(), size=len(listed), draws=draws)
    if request.size is not None and draws > request.size:
        notices += (rounded_up_notice(draws, request.size, listed.rotations),)
    if len(listed) < draws and (request.size is not None or len(listed) < 0.9 * draws):
        notices += (
            f"The {draws:,} draws gave {len(listed):,} distinct allocations. Each is listed once, with its "
            "share of the draws as its probability.",
        )
    if (error := marginal_error(request.trial, listed)) > EXACT:
        settings = replace(settings, marginal_error=error)
        notices += (_inexact_notice(error),)
    return Built(listed, settings, notices=notices)


def _inexact_notice(error: float) -> Message:
    return Message(
        "This list keeps the stated probabilities only approximately: the chance of an arm is off "
        f"by up to {error:.2g}. The randomization test is still exact, but estimates can be slightly "
        "biased. Method 'genetic' keeps the probabilities exactly.",
        code="inexact-chances",
    )
