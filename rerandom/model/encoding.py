"""Covariates as a numeric matrix, the same way for the design and for the analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rerandom.model.trial import Covariate

# A column is redundant when the earlier ones leave less than this share of its length unexplained.
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Encoded:
    matrix: np.ndarray  # rows × columns, complete, in the covariates' own units
    names: tuple[str, ...]
    owners: tuple[str, ...]  # the covariate that each column comes from


def columns_of(covariate: Covariate) -> Iterator[tuple[str, np.ndarray]]:
    """A covariate's named columns. Gaps get the mean, or no level, and an indicator of their own."""
    missing = np.isnan(covariate.values)
    if covariate.kind == "categorical":
        for code in range(1, len(covariate.levels)):
            yield f"{covariate.name} = {covariate.levels[code]}", (covariate.values == code).astype(float)
    elif not missing.all():
        yield covariate.name, np.where(missing, covariate.values[~missing].mean(), covariate.values)
    if missing.any():
        yield f"{covariate.name} (missing)", missing.astype(float)


def level_columns(covariate: Covariate) -> Iterator[tuple[str, np.ndarray]]:
    """A covariate as it is shown: a number with its gaps left as NaN, or an indicator for every level."""
    if covariate.kind != "categorical":
        yield covariate.name, covariate.values
    for code, level in enumerate(covariate.levels):
        yield f"{covariate.name} = {level}", (covariate.values == code).astype(float)


def encode(covariates: Sequence[Covariate], n_rows: int) -> Encoded:
    columns = [(name, values, each.name) for each in covariates for name, values in columns_of(each)]
    matrix = np.empty((n_rows, len(columns)), order="F")
    for position, (_, values, _) in enumerate(columns):
        matrix[:, position] = values
    return Encoded(matrix, tuple(name for name, _, _ in columns), tuple(owner for _, _, owner in columns))


def standardize(matrix: np.ndarray) -> np.ndarray:
    """Centre each column and give it length 1. One that is constant but for rounding becomes 0."""
    magnitude = np.abs(matrix).max(axis=0, initial=0.0)
    scaled = matrix / np.where(magnitude > 0, magnitude, 1.0)
    scaled -= scaled.mean(axis=0)
    scaled -= scaled.mean(axis=0)  # what rounding left of a mean far larger than the spread
    length = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    scaled /= np.where(length > 1e-14 * np.sqrt(len(matrix)), length, np.inf)
    return scaled


def independent_columns(standardized: np.ndarray) -> np.ndarray:
    """Positions of the columns that add a dimension to those before them."""
    triangle = np.asarray(np.linalg.qr(standardized, mode="r"))
    basis = np.zeros((len(triangle), len(triangle)))
    kept: list[int] = []
    for position, column in enumerate(triangle.T):
        known = basis[: len(kept)]
        rest = column - known.T @ (known @ column)
        rest -= known.T @ (known @ rest)
        length = np.linalg.norm(rest)
        if length > _RANK_TOLERANCE:
            basis[len(kept)] = rest / length
            kept.append(position)
    return np.array(kept, dtype=np.int64)
