"""The paper's building blocks, and the Horvitz–Thompson total."""

import numpy as np
from numpy.typing import ArrayLike

from rerandom.engines.balance.cost import sample_costs
from rerandom.engines.columns import landing
from rerandom.engines.draws import cube, systematic
from rerandom.errors import InputError, arg, whole_number
from rerandom.runtime.seeds import Seed, generator, kernel_seeds, seed_text
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.sampling import _inputs as inputs
from rerandom.sampling._design import SamplingDesign
from rerandom.sampling._inputs import CostFunction, SamplingFrame

_MOST_LISTED_UNITS = 20_000  # a design may hold N samples of N units


def inclusion_probabilities(sizes: ArrayLike, n: int) -> np.ndarray:
    """Probabilities that sum to `n`, proportional to `sizes` but for those capped at 1.

    A unit of size 0 gets probability 0, so no estimate will cover it.

    Returns:
        An array with each unit's probability.

    Example:
        >>> from rerandom import sampling
        >>> sampling.inclusion_probabilities([1, 1, 8], 2).tolist()
        [0.5, 0.5, 1.0]
    """
    values = inputs.finite_array(sizes, "sizes", [1], "one size for each unit")
    inputs.refuse_any(values < 0, values, "sizes", "0 or more", "Correct it, or choose another size.")
    n = whole_number(n, "n", 1)
    if n > np.count_nonzero(values):
        raise InputError(
            f"{arg('n')} is {n:,}, but only {np.count_nonzero(values):,} units have a positive size."
        )
    certain = np.zeros(len(values), dtype=bool)
    while True:
        rest = np.where(certain, 0.0, values)
        if rest.any():
            rest /= rest.max()  # so that the sum cannot overflow
            rest *= (n - certain.sum()) / rest.sum()
        if rest.max() < 1:
            return rest + certain
        certain |= rest >= 1


def sample_cost(X: ArrayLike, pi: ArrayLike, samples: ArrayLike) -> float | np.ndarray:
    """The cost (s − π)ᵀ Aᵀ (A Aᵀ)⁻ A (s − π) of one sample, or of each row of `samples`.

    A has the column x/π for each unit whose π is above 0. π is always among the variables, since the
    sample size is balanced too. The cost is 0 for perfect balance, whatever the variables' scales.

    Returns:
        A number, or an array with one for each row.

    Example:
        >>> from rerandom import sampling
        >>> X, pi = [[1], [2], [3], [4]], [0.5] * 4
        >>> print(round(sampling.sample_cost(X, pi, [1, 0, 0, 1]), 9))
        0.0
    """
    frame = SamplingFrame.of(X, pi)
    rows = inputs.zeros_and_ones(samples, "samples", len(frame.pi), [1, 2])
    _refuse_impossible(rows, frame.pi, "samples")
    costs = sample_costs(np.atleast_2d(rows), frame.features, frame.pi)
    return costs if rows.ndim == 2 else float(costs[0])


def systematic_sample(pi: ArrayLike, *, start: float | None = None, seed: Seed = None) -> np.ndarray:
    """Madow's systematic sample of the units in the order given, as N zeros and ones.

    Give `start`, between 0 and 1, or let it be drawn from `seed`. Only a uniform start respects `pi`.

    Returns:
        An array that is 1 for each unit in the sample.

    Example:
        >>> from rerandom import sampling
        >>> int(sampling.systematic_sample([0.5] * 4, seed=1).sum())
        2
    """
    frame = SamplingFrame.of(None, pi)
    if start is None:
        start = generator(seed_text(seed), "systematic sample").uniform()
    elif seed is not None:
        raise InputError(
            f"Give {arg('start')} or {arg('seed')}, not both: the seed serves only to draw the start."
        )
    elif not 0 <= inputs.number(start, "start", positive=False) <= 1:
        raise InputError(f"{arg('start')} must be between 0 and 1, not {start!r}.")
    return systematic.systematic_sample(frame.pi, float(start)).astype(np.int8)


def systematic_design(pi: ArrayLike, *, X: ArrayLike | None = None) -> SamplingDesign:
    """Every systematic sample of the units in the order given, with its probability.

    The support is minimal, and each order gives another design. `X` serves only to work out the costs,
    which are 0 without it.

    Returns:
        A `SamplingDesign`.

    Example:
        >>> from rerandom import sampling
        >>> sampling.systematic_design([0.5] * 4).probabilities.tolist()
        [0.5, 0.5]
    """
    frame = _listable(X, pi)
    return _listed(frame, "systematic sampling", *systematic.systematic_support(frame.pi))


def minimum_support_design(
    pi: ArrayLike, *, include: ArrayLike | None = None, X: ArrayLike | None = None
) -> SamplingDesign:
    """A design of at most N samples, by the splitting procedure of Deville and Tillé (1998).

    The sample `include` (N zeros and ones) comes first, with the largest probability that any design could
    give it. `X` serves only to work out the costs, which are 0 without it.

    Returns:
        A `SamplingDesign`.

    Example:
        >>> from rerandom import sampling
        >>> len(sampling.minimum_support_design([0.5] * 4, include=[1, 0, 0, 1]))
        2
    """
    frame, first = _listable(X, pi), None
    if include is not None:
        first = inputs.zeros_and_ones(include, "include", len(frame.pi), [1])
        if first.sum() != (n := round(frame.pi.sum())):
            raise InputError(f"include has {first.sum():,} units, but pi gives samples of {n:,}.")
        _refuse_impossible(first, frame.pi, "include")
    return _listed(frame, "minimum-support splitting", *systematic.splitting_support(frame.pi, first))


def highly_balanced_samples(
    X: ArrayLike,
    pi: ArrayLike,
    *,
    count: int = 1,
    route: str = "flight",
    cost: CostFunction | None = None,
    seed: Seed = None,
) -> np.ndarray:
    """Count × N: random vertices of the balanced polytope, each rounded to its cheapest sample.

    These samples do **not** respect `pi`; they are raw material for a design. The vertex comes from the cube
    method's flight phase (`route="flight"`) or a random linear objective (`"objective"`). Every rounding is
    tried if there are up to 50,000; beyond that a tabu search looks for the best. `cost` is as in
    `balanced_design`.

    Returns:
        An array of zeros and ones, with a row for each sample.

    Example:
        >>> from rerandom import sampling
        >>> X, pi = [[1], [2], [3], [4]], [0.5] * 4
        >>> sampling.highly_balanced_samples(X, pi, count=3, seed=1).shape
        (3, 4)
    """
    frame, count = SamplingFrame.of(X, pi, cost), whole_number(count, "count", 1)
    route = inputs.choice(route, "route", ["flight", "objective"])
    rng = generator(seed_text(seed), "highly balanced samples")
    if not frame.free.any():
        return frame.whole(np.zeros((count, 0)))
    with single_threaded_blas():
        return frame.whole(landing.highly_balanced(frame.problem(), count, route, rng))


def cube_samples(X: ArrayLike, pi: ArrayLike, *, count: int = 1, seed: Seed = None) -> np.ndarray:
    """Count × N: independent samples by the cube method of Deville and Tillé (2004), which respects `pi`.

    The landing gives up the last columns of `X` first, so put the most important in front.

    Returns:
        An array of zeros and ones, with a row for each sample.

    Example:
        >>> from rerandom import sampling
        >>> X, pi = [[1], [2], [3], [4]], [0.5] * 4
        >>> sampling.cube_samples(X, pi, count=3, seed=1).shape
        (3, 4)
    """
    frame, count = SamplingFrame.of(X, pi), whole_number(count, "count", 1)
    seeds, free = kernel_seeds(generator(seed_text(seed), "cube samples"), count), frame.free
    if not free.any():
        return frame.whole(np.zeros((count, 0)))
    samples = frame.whole(cube.cube_samples(frame.features[free], frame.pi[free], seeds))
    if (samples.sum(axis=1) != round(frame.pi.sum())).any():
        raise RuntimeError("Rounding changed the size of a cube sample. This is a bug in rerandom.")
    return samples


def horvitz_thompson(y: ArrayLike, pi: ArrayLike, sample: ArrayLike) -> float | np.ndarray:
    """The unbiased estimate Σ y/π, over the sample, of the total of `y` (or of each of its columns).

    `y` has a row for each of the N units; those outside the sample may be NaN. Units whose π is 0 are not
    covered. No standard error is given: see `SamplingDesign.joint_probabilities`.

    Returns:
        The estimated total, or an array with one for each column.

    Example:
        >>> from rerandom import sampling
        >>> print(sampling.horvitz_thompson([1, 2, 3, 4], [0.5] * 4, [1, 0, 0, 1]))
        10.0
    """
    inputs.same_units(y=y, pi=pi, sample=sample)
    chances = inputs.probabilities(pi)
    drawn = inputs.zeros_and_ones(sample, "sample", len(chances), [1]) == 1
    _refuse_impossible(drawn, chances, "sample")
    values = inputs.real_array(y, "y", [1, 2], "a value or a row for each unit")
    if len(values) != len(chances):
        raise InputError(
            f"y has {len(values):,} rows, but pi has {len(chances):,}. Give y a row for each unit of the "
            "population, with NaN for those outside the sample."
        )
    unknown = (~np.isfinite(values).T & drawn).T
    inputs.refuse_any(unknown, values, "y", "known for every sampled unit", "Impute or adjust for it first.")
    total = (1 / chances[drawn]) @ values[drawn]
    return total if values.ndim == 2 else float(total)


def _refuse_impossible(samples: np.ndarray, pi: np.ndarray, name: str) -> None:
    wrong = ((pi == 0) & (samples == 1)) | ((pi == 1) & (samples == 0))
    inputs.refuse_any(wrong, samples, name, "0 where pi is 0 and 1 where pi is 1", "Check the units' order.")


def _listable(X: ArrayLike | None, pi: ArrayLike) -> SamplingFrame:
    frame = SamplingFrame.of(X, pi)
    if len(frame.pi) > _MOST_LISTED_UNITS:
        raise InputError(
            f"A listed design has at most {_MOST_LISTED_UNITS:,} units, not {len(frame.pi):,}. "
            "systematic_sample and cube_samples draw from a population of any size."
        )
    return frame


def _listed(frame: SamplingFrame, name: str, samples: np.ndarray, chances: np.ndarray) -> SamplingDesign:
    costs = np.zeros(len(samples))
    if frame.variables.size:
        costs = sample_costs(samples, frame.features, frame.pi)
    return SamplingDesign(
        samples=samples.astype(np.int8),
        probabilities=chances,
        costs=costs,
        pi=frame.pi,
        history=np.array([[costs.min(), chances @ costs, costs.max()]]),
        algorithm=name,
    )
