"""The user's arrays, checked once and turned into the problem that the searches take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rerandom.engines.balance.cost import balancing_basis
from rerandom.engines.columns.problem import Problem, with_whole_sum
from rerandom.errors import InputError, arg, is_real

CostFunction = Callable[[np.ndarray], ArrayLike]

_ROUNDING = 1e-11  # a probability this near 0 or 1 is taken for it
_CELLS_PER_CALL = 2**21


def real_array(values: Any, name: str, dimensions: Sequence[int], shape: str) -> np.ndarray:
    """A fresh array of floats, in which NaN stands for whatever is missing."""
    try:
        if hasattr(values, "to_numpy") and hasattr(values, "isna"):
            values = values.to_numpy(dtype=object, na_value=np.nan)
        given = np.asanyarray(values)
        if given.dtype.kind in "cmM":
            raise TypeError(f"it holds {given.dtype}")
        array = np.array(np.ma.filled(given.astype(float), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{arg(name)} must hold real numbers only, as {shape}: {error}. Code categories as columns of 0 "
            "and 1."
        ) from None
    if array.ndim not in dimensions:
        raise InputError(f"{arg(name)} must be {shape}, but its shape is {array.shape}.")
    return array


def finite_array(values: Any, name: str, dimensions: Sequence[int], shape: str) -> np.ndarray:
    array = real_array(values, name, dimensions, shape)
    refuse_any(~np.isfinite(array), array, name, "finite, with no NaN", "Fill in the value or drop the unit.")
    return array


def refuse_any(wrong: np.ndarray, array: np.ndarray, name: str, rule: str, remedy: str) -> None:
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0].tolist())
        others = f" ({wrong.sum():,} entries are at fault)" if wrong.sum() > 1 else ""
        place = ", ".join(map(str, first))
        raise InputError(
            f"{arg(name)} must be {rule}, but {name}[{place}] is {array[first]:.12g}{others}. {remedy}"
        )


def same_units(**arrays: Any) -> None:
    """Arrays are matched by position, so pandas objects must not disagree on the order."""
    indexed = [(name, each.index) for name, each in arrays.items() if hasattr(each, "iloc")]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise InputError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may not be the same "
                "units. Align them, or pass arrays to match them by position."
            )


def probabilities(pi: ArrayLike) -> np.ndarray:
    values = finite_array(pi, "pi", [1], "one probability for each unit")
    if not len(values):
        raise InputError("pi is empty. Give one probability for each unit.")
    remedy = "inclusion_probabilities(sizes, n) makes valid ones from sizes."
    refuse_any((values < -_ROUNDING) | (values > 1 + _ROUNDING), values, "pi", "between 0 and 1", remedy)
    return np.where(values < _ROUNDING, 0.0, np.where(values > 1 - _ROUNDING, 1.0, values))


def zeros_and_ones(samples: ArrayLike, name: str, n_units: int, dimensions: Sequence[int]) -> np.ndarray:
    shape = "a 0 or 1 for each unit"
    values = real_array(samples, name, dimensions, shape)
    if values.shape[-1] != n_units:
        raise InputError(
            f"{arg(name)} must have {shape}, {n_units:,} in all, but its shape is {values.shape}."
        )
    refuse_any((values != 0) & (values != 1), values, name, shape, "Do not give the units' positions.")
    return values.astype(np.uint8)


def number(value: object, name: str, *, positive: bool = True) -> float:
    if not is_real(value) or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(
            f"{arg(name)} must be a {'positive' if positive else 'finite'} number, not {value!r}."
        )
    return float(value)


def choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if str(value) not in choices:
        raise InputError(f"{arg(name)} must be one of {', '.join(choices)}, not {value!r}.")
    return str(value)


@dataclass(frozen=True, eq=False)
class SamplingFrame:
    pi: np.ndarray  # with a whole sum
    variables: np.ndarray  # units × p; p may be 0
    cost: CostFunction | None = None

    @classmethod
    def of(cls, X: ArrayLike | None, pi: ArrayLike, cost: CostFunction | None = None) -> "SamplingFrame":
        same_units(X=X, pi=pi)
        values = probabilities(pi)
        whole = with_whole_sum(values)
        if whole is None:
            raise InputError(
                f"{arg('pi')} must sum to a whole number, the sample size, but sums to {values.sum():.12g}. "
                f"inclusion_probabilities(pi, {max(1, round(values.sum()))}) rescales it."
            )
        variables = (
            np.empty((len(values), 0)) if X is None else finite_array(X, "X", [1, 2], "units × variables")
        )
        if len(variables) != len(values):
            raise InputError(
                f"X has {len(variables):,} rows, but pi has {len(values):,} entries. Give X a row for each "
                "unit and a column for each variable."
            )
        if cost is not None and not callable(cost):
            raise InputError(f"{arg('cost')} must be a function of an array of samples, not {cost!r}.")
        return cls(whole, variables[:, None] if variables.ndim == 1 else variables, cost)

    @cached_property
    def free(self) -> np.ndarray:
        """Which units are left to chance. The others take no part in any search."""
        return (self.pi > 0) & (self.pi < 1)

    @cached_property
    def features(self) -> np.ndarray:
        """The paper's Q. Units of π = 0 can never be drawn, and have rows of zeros."""
        possible = self.pi > 0
        basis = balancing_basis(self.variables[possible], self.pi[possible])
        features = np.zeros((len(self.pi), basis.shape[1]))
        features[possible] = basis
        return features

    def problem(self, size: int | None = None) -> Problem:
        strata = np.zeros(self.free.sum(), dtype=np.int64)
        own_cost = None if self.cost is None else self._own_costs
        return Problem(self.features[self.free], self.pi[self.free], strata, size, own_cost=own_cost)

    def whole(self, samples: np.ndarray) -> np.ndarray:
        """Samples of the free units, as samples of the population. Signed, so that 2 s − 1 is safe."""
        full = np.tile((self.pi == 1).astype(np.int8), (len(samples), 1))
        full[:, self.free] = samples
        return full

    def _own_costs(self, samples: np.ndarray) -> np.ndarray:
        assert self.cost is not None
        costs, step = np.empty(len(samples)), max(1, _CELLS_PER_CALL // len(self.pi))
        for first in range(0, len(samples), step):
            block = self.whole(samples[first : first + step]).astype(float)
            returned = np.asarray(self.cost(block))
            if returned.shape != (len(block),) or returned.dtype.kind not in "biuf":
                raise InputError(
                    f"{arg('cost')} must return one number for each row of its argument. Given shape "
                    f"{block.shape}, it returned {returned.dtype} of shape {returned.shape}. For a function "
                    "of one sample, pass cost=lambda samples: [f(s) for s in samples]."
                )
            if not np.isfinite(returned).all():
                raise InputError(f"{arg('cost')} returned NaN or infinity. Return a large number instead.")
            costs[first : first + step] = returned
        return costs
