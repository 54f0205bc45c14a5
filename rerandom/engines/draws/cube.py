"""The cube method: the flight to a vertex of the balanced polytope, and landing by dropping variables."""

import numpy as np

from rerandom.engines.balance.cost import nested_basis
from rerandom.engines.draws.cube_kernels import cube_walks
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import run_tasks

_WORK_PER_TASK = 2**26  # multiplications: some tens of milliseconds
_FLIGHTS_PER_TASK = 16


def cube_samples(balancing: np.ndarray, pi: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Draws × N, 0/1: one cube sample for each uint64 seed.

    `balancing` is N × q, already divided by π; its columns may be dependent. The landing drops the last
    columns first, so put strata and the sample size in front. A draw takes about N q² steps.
    """
    equations, pi = _equations(balancing), np.array(pi, dtype=float)
    # A unit takes a pivot on q × q entries. The 8 stands for the loops over q that go with it.
    step = max(1, _WORK_PER_TASK // (len(pi) * (equations.shape[1] + 8) ** 2))
    starts, seeds = range(0, len(seeds), step), np.array(seeds, dtype=np.uint64)
    if len(starts) <= 1:
        return _landed(equations, pi, seeds)
    samples = np.empty((len(seeds), len(pi)), dtype=np.uint8)
    tasks = ((equations, pi, seeds[start : start + step]) for start in starts)
    with progress("Drawing by the cube method", len(seeds)) as advance:
        for start, block in zip(starts, run_tasks(_landed, tasks), strict=True):
            samples[start : start + step] = block
            advance(len(block))
    return samples


def flight_vertices(balancing: np.ndarray, pi: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Draws × N: exactly balanced points of mean π, each with at most q entries other than 0 and 1."""
    equations, pi, seeds = _equations(balancing), np.array(pi, float), np.array(seeds, np.uint64)
    shares = np.array_split(seeds, max(1, len(seeds) // _FLIGHTS_PER_TASK))
    tasks = ((equations, pi, some, False) for some in shares)
    return np.concatenate(list(run_tasks(cube_walks, tasks, local=True)))


def _equations(balancing: np.ndarray) -> np.ndarray:
    """The same nested equations with entries near 1, which the kernel's tolerances assume."""
    return nested_basis(balancing) * np.sqrt(len(balancing))


def _landed(equations: np.ndarray, pi: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return cube_walks(equations, pi, seeds, True).astype(np.uint8)
