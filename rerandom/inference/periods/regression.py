"""Least squares on treatments, periods and covariates, weighted by an exchangeable working covariance.

A *cell* is a unit of the `Study`: a cluster in one period. Weighting takes a share of each cluster's mean
out of its rows. That mixes the cluster's treatments, which the kernels in `regression/` cannot do.

The *ratio* is the variance between clusters over that of a row of weight 1. With 0 this is ordinary least
squares, and with ∞ each cluster has a fixed effect.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from rerandom.inference.regression.covariates import sums
from rerandom.inference.regression.effect_paths import EffectPaths
from rerandom.model.allocation_list import AllocationList
from rerandom.runtime.progress import progress

_ALIASED = 1e-9  # the share of a sum of squares that rounding could leave
_BLOCK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows sorted by cluster, each already multiplied by its `root`."""

    root: np.ndarray  # of its weight; 0 for a row that holds only differences within cells
    group: np.ndarray  # its cluster, numbered from 0
    cell: np.ndarray
    nuisance: np.ndarray  # the periods and covariates
    responses: np.ndarray  # u and v, of the path u + θ v

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.group, self.root**2)

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum(np.bincount(self.group)).tolist()
        return [slice(*each) for each in zip([0, *ends], ends, strict=False)]

    def whitened(self, columns: np.ndarray, ratio: float) -> np.ndarray:
        root, sizes = self.root[:, None], self.sizes[:, None]
        taken = (1 - (1 + ratio * sizes) ** -0.5) / sizes * sums(self.group, root * columns)
        return columns - root * taken[self.group]

    def basis(self, columns: np.ndarray, ratio: float) -> np.ndarray:
        """Orthonormal, of the whitened columns."""
        lengths = np.linalg.norm(columns, axis=0).clip(1e-300)
        vectors, values, _ = np.linalg.svd(self.whitened(columns / lengths, ratio), full_matrices=False)
        return vectors[:, values**2 > _ALIASED**1.5]

    def condensed(self) -> "Rows":
        """A row for each cell, and a few for what varies within each cluster's cells. No fit changes."""
        cells, first, cell = np.unique(self.cell, return_index=True, return_inverse=True)
        if len(cells) == len(cell):
            return self
        data, roots = np.hstack([self.nuisance, self.responses]), np.sqrt(np.bincount(cell, self.root**2))
        shares = (self.root / roots[cell])[:, None]
        means = sums(cell, shares * data)
        within, parts, groups = data - shares * means[cell], [means], [self.group[first]]
        varies = (within**2).sum(axis=0) > _ALIASED**2 * (data**2).sum(axis=0)
        for number, span in enumerate(self.spans if varies[:-2].any() else ()):
            factor = np.linalg.qr(within[span, varies], mode="r")
            parts.append(factor @ np.eye(len(varies))[varies])
            groups.append(np.full(len(factor), number))
        order = np.argsort(np.concatenate(groups), kind="stable")
        data, more = np.vstack(parts)[order], (0, len(order) - len(cells))
        root, group = np.pad(roots, more)[order], np.concatenate(groups)[order]
        return Rows(root, group, np.pad(cells, more)[order], data[:, :-2], data[:, -2:])

    def adjusting_for(self, terms: np.ndarray) -> "Rows":
        return replace(self, nuisance=np.hstack([self.nuisance, self.root[:, None] * terms]))


def working_ratio(rows: Rows, theta: float) -> float:
    """By restricted maximum likelihood, for the path at θ. `rows` must be condensed.

    It sees only the cells' means, so it is the same whether a cluster's people stay or change, and takes in
    whatever varies from one of a cluster's periods to the next.
    """
    cells = Rows(*(each[rows.root > 0] for each in vars(rows).values()))
    fixed, y, typical = cells.basis(cells.nuisance, 0.0), cells.responses @ [1, theta], cells.sizes.mean()
    left, df = y - fixed @ (fixed.T @ y), len(y) - fixed.shape[1]
    if df < 2 or left @ left <= _ALIASED**2 * (y @ y):
        return 1 / typical
    columns = np.column_stack([fixed, left / np.linalg.norm(left)])

    def deviance(kept: float) -> float:
        """`kept` is the logarithm of the share of a typical cluster's mean that is left in."""
        ratio = np.expm1(-2 * kept) / typical
        logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(cells.whitened(columns, ratio), mode="r"))))
        return float(logs[:-1].sum() + df * logs[-1] + np.log1p(ratio * cells.sizes).sum())

    best = scipy.optimize.minimize_scalar(deviance, bounds=(-7, 0), options={"xatol": 1e-7})
    return float(np.expm1(-2 * best.x) / typical)


def _inverse(gram: np.ndarray, scale: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram)
    return vectors / np.where(values > _ALIASED * scale, values, np.inf)[..., None, :] @ vectors.mT


def paths_over(listed: AllocationList, rows: Rows, ratio: float, contrasts: np.ndarray) -> EffectPaths:
    """Under every allocation, a path for each contrast. Those are rows of weights on all arms but the first.

    A cluster's score is scaled so that its square is unbiased under the working covariance. That is the aim
    of CR2, without its matrix root for every cluster in every allocation.
    """
    fixed, (n_rows, width) = rows.basis(rows.nuisance, ratio), (len(rows.root), contrasts.shape[1])
    left = rows.whitened(rows.responses, ratio)
    left = left - fixed @ (fixed.T @ left)
    hat = scipy.sparse.block_diag([fixed[span] @ fixed[span].T for span in rows.spans], format="csr")
    total = scipy.sparse.csr_array((np.ones(n_rows), (rows.group, np.arange(n_rows))))

    def by_cluster(values: np.ndarray) -> np.ndarray:
        return (total @ values.reshape(n_rows, -1)).reshape(-1, *values.shape[1:])

    def times(columns: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Rows × allocations × columns, each allocation's by its own matrix."""
        if width == 1:
            return columns * matrices[:, 0]
        return np.ascontiguousarray((columns.swapaxes(0, 1) @ matrices).swapaxes(0, 1))

    moments = np.empty((5, len(listed), len(contrasts)))
    with progress("Testing", len(listed)) as advance:
        for span, allocations in listed.blocks(_BLOCK_CELLS // width):
            treated = allocations.T[rows.cell, :, None] == np.arange(1, width + 1)
            x = rows.whitened(rows.root[:, None] * treated.reshape(n_rows, -1), ratio)
            x = (x - fixed @ (fixed.T @ x)).reshape(treated.shape)
            inverse = _inverse(x.transpose(1, 2, 0) @ x.swapaxes(0, 1), rows.sizes.sum())
            slopes = inverse @ np.tensordot(x, left, (0, 0))
            influence = times(x, inverse @ contrasts.T)
            # Clusters × allocations × contrasts × treatments.
            loadings = np.stack([by_cluster(influence * x[..., [k]]) for k in range(width)], axis=-1)
            own = by_cluster(influence**2)
            rest = own - by_cluster(
                influence * (hat @ influence.reshape(n_rows, -1)).reshape(influence.shape)
            )
            rest -= np.einsum("gblk,bkj,gblj->gbl", loadings, inverse, loadings, optimize=width > 1)
            scale = np.sqrt(own / np.where(rest > _ALIASED * own, rest, np.inf))
            u, v = (
                scale
                * (
                    by_cluster(influence * left[:, [[m]]])
                    - np.einsum("gblk,bk->gbl", loadings, slopes[..., m])
                )
                for m in range(2)
            )
            moments[:2, span] = (contrasts @ slopes).transpose(2, 0, 1)
            moments[2:, span] = [(one * other).sum(axis=0) for one, other in ((u, u), (u, v), (v, v))]
            advance(len(allocations))
    return EffectPaths(moments[:2], moments[2:], np.repeat(_noise(rows)[:, None], len(contrasts), axis=1))


def _noise(rows: Rows) -> np.ndarray:
    return 1e-11 * np.sqrt((rows.responses**2).sum(axis=0) / rows.sizes.sum())


class Fit(NamedTuple):
    """Under one allocation, for each contrast."""

    paths: EffectPaths  # with CR2 variances
    df: np.ndarray  # Bell and McCaffrey's; NaN if the periods or clusters account for the contrast
    scores: np.ndarray  # u and v × clusters × contrasts: each cluster's part in the estimate's error


def fit_one(rows: Rows, terms: np.ndarray, ratio: float, contrasts: np.ndarray, *, modelled: bool) -> Fit:
    """With the CR2 variance of Pustejovsky and Tipton (2018).

    That is unbiased under the working covariance if it is `modelled`. Otherwise it is so for independent
    rows of equal variance, whatever their weights, as in R's estimatr.
    """
    fixed, x = rows.basis(rows.nuisance, ratio), rows.whitened(rows.root[:, None] * terms, ratio)
    x = x - fixed @ (fixed.T @ x)
    inverse = _inverse(x.T @ x, rows.sizes.sum())
    real = (x**2).sum(axis=0) > _ALIASED * rows.sizes.sum()  # more than rounding is left of the column
    basis = np.hstack([fixed, rows.basis(x * real, 0)])
    y, influence = rows.whitened(rows.responses, ratio), x @ inverse @ contrasts.T
    estimates = y.T @ influence
    # Rows are taken to where their errors are alike, and there the hat matrix is L Rᵀ.
    root = np.ones((len(y), 1)) if modelled else rows.root[:, None]
    left, right, adjusted = basis / root, basis * root, influence * root
    square = right.T @ right
    for span in rows.spans:
        weights = root[span] ** 2
        own = np.linalg.qr(np.hstack([left[span], right[span], weights, weights**0]))[0]
        one, other = own.T @ left[span], own.T @ right[span]
        spread = np.eye(len(one)) - one @ other.T - other @ one.T + one @ square @ one.T
        centring = np.eye(len(one))
        if ratio == np.inf:  # the cluster's own intercept, which is not among the columns
            centring -= np.outer(own.sum(axis=0), weights.T @ own) / weights.sum()
        values, vectors = np.linalg.eigh(centring @ spread @ centring.T)
        roots = vectors / np.sqrt(np.where(values > _ALIASED, values, np.inf)) @ vectors.T
        adjusted[span] = own @ (centring.T @ roots @ (own.T @ adjusted[span]))
    residuals = (y - basis @ (basis.T @ y)) / root
    u, v = scores = np.array([sums(rows.group, adjusted * residuals[:, [m]]) for m in range(2)])
    variances = np.array([u * u, u * v, v * v]).sum(axis=1)
    df = np.array([_satterthwaite(rows.group, each[:, None], left, right) for each in adjusted.T])
    df[(np.abs(influence.T @ x - contrasts).max(axis=1) > 1e-6) | ~contrasts.any(axis=1)] = np.nan
    noise = np.repeat(_noise(rows)[:, None], len(contrasts), axis=1)
    return Fit(EffectPaths(estimates[:, None], variances[:, None], noise), df, scores)


def _satterthwaite(group: np.ndarray, influence: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """tr(Ω)² / tr(Ω²), where Ω, the covariance of the clusters' scores, is a diagonal plus F C Fᵀ."""
    diagonal, width = sums(group, influence**2)[:, 0], left.shape[1]
    factors = np.hstack([sums(group, influence * left), sums(group, influence * right)])
    core = np.block([[right.T @ right, -np.eye(width)], [-np.eye(width), np.zeros((width, width))]])
    rest, product = (factors @ core * factors).sum(axis=1), core @ factors.T @ factors
    trace = (diagonal + rest).sum()
    if trace <= _ALIASED * diagonal.sum():
        return 0.0
    return float(trace**2 / (diagonal @ (diagonal + 2 * rest) + (product * product.T).sum()))
