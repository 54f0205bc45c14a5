"""The mixed model for repeated measures (MMRM), fitted by REML to many data sets at once.

Every column has a slope at each visit, and everyone shares one covariance matrix of the visits. The data
enter only as sums of products for each pattern of attendance, so a fit costs the same for any number of
people. If nobody returns after a missed visit, REML is a regression of each visit on the columns and the
earlier visits. Otherwise the EM algorithm fills in the visits that were missed before a person's last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

LEAST_VARIANCE = 1e-10  # of a visit given the earlier ones, for outcomes of variance 1


class Products(NamedTuple):
    """Data sets × patterns × ...: sums over people, of columns x and outcomes y that are 0 if missing."""

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    def take(self, sets: np.ndarray) -> "Products":
        return Products(*(each[sets] for each in self))


class MixedFit(NamedTuple):
    """Each array starts with the data sets."""

    slopes: np.ndarray  # columns × visits
    covariance: np.ndarray  # visits × visits
    precisions: np.ndarray  # patterns × visits × visits: the inverse for the visits attended, and else 0
    variance: np.ndarray  # of the slopes: columns² × visits²


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The first column is a constant 1."""

    attended: np.ndarray  # patterns × visits
    memory: int  # how many earlier visits predict each: all of them makes the covariance unstructured
    penalties: np.ndarray  # tiny, for each column: of fits that are equally good, the least is taken

    @property
    def staying(self) -> np.ndarray:
        """Patterns × visits: whether this visit or a later one was attended."""
        return np.logical_or.accumulate(self.attended[:, ::-1], axis=1)[:, ::-1]

    @property
    def monotone(self) -> bool:
        return bool((self.staying == self.attended).all())

    def history(self, visit: int) -> slice:
        return slice(max(0, visit - self.memory), visit)

    def fit(
        self, sums: Products, start: MixedFit, tolerance: float, most_steps: int
    ) -> tuple[MixedFit, bool]:
        """The fit, and whether it converged. `start` is for one data set, and fills in missed visits."""
        inverses, _, left = self.by_visit(sums, start)
        ranks = len(self.penalties) - np.einsum("btii,i->bt", inverses, self.penalties)
        root = self._root(left, self._counts(sums) - ranks.round())
        if self.monotone:  # the visits' regressions are then independent
            shares = root.mT[..., None] * root.mT[..., None, :]
            return self._weighted(sums, root, _flat(inverses).mT @ _flat(shares)), True
        fit, moving = self._weighted(sums, root), np.arange(len(root))
        for _ in range(most_steps):
            own, old = sums.take(moving), MixedFit(*(each[moving] for each in fit))
            doubt = (_flat(own.xx) @ old.variance).reshape(own.yy.shape)  # what makes it REML, and not ML
            root = self._root(self._filled(own, old, doubt)[1], self._counts(own))
            for whole, part in zip(fit, self._weighted(own, root), strict=True):
                whole[moving] = part
            scale = np.linalg.inv(root)
            change = np.abs(scale @ old.covariance @ scale.mT - np.eye(root.shape[1])).max(axis=(1, 2))
            if not len(moving := moving[change > tolerance]):
                break
        return fit, not len(moving)

    def guess(self, slopes: np.ndarray, covariance: np.ndarray) -> MixedFit:
        """A start for `fit`. The columns that `slopes` lacks get none."""
        slopes = np.pad(slopes, ((0, 0), (0, len(self.penalties) - slopes.shape[1]), (0, 0)))
        return MixedFit(slopes, covariance, self._precisions(covariance), np.empty(0))

    def by_visit(self, sums: Products, fit: MixedFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress the residuals on the columns, among those who are still there at each visit.

        Returns the inverse of the columns' products, the slopes, and the products of what is left.
        """
        crossed, squares = self._filled(sums, fit)
        inverses = np.linalg.inv(self._among_staying(sums.xx) + np.diag(self.penalties))
        slopes = inverses @ crossed
        return inverses, slopes, squares - crossed.mT @ slopes

    def _filled(
        self, sums: Products, fit: MixedFit, doubt: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, ...]:
        """For each visit, the residuals' expected products with the columns and with themselves."""
        slopes, covariance = fit.slopes[:, None], fit.covariance[:, None]
        crossed, fill = sums.xy - sums.xx @ slopes, fit.precisions @ covariance
        squares = sums.yy - slopes.mT @ sums.xy - crossed.mT @ slopes + doubt
        unknown = sums.xx[..., :1, :1] * (covariance - covariance @ fill)
        return self._among_staying(crossed @ fill), self._among_staying(fill.mT @ squares @ fill + unknown)

    def _among_staying(self, matrices: np.ndarray) -> np.ndarray:
        return (1.0 * self.staying.T @ _flat(matrices)).reshape(len(matrices), -1, *matrices.shape[2:])

    def _counts(self, sums: Products) -> np.ndarray:
        return sums.xx[..., 0, 0] @ self.staying

    def _root(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The covariance's Cholesky factor, from a regression of each visit on the earlier ones."""
        root = np.zeros(squares.shape[:3])
        for visit in range(squares.shape[1]):
            own, past = squares[:, visit], self.history(visit)
            slopes = solve(own[:, past, past], own[:, past, visit, None]).mT
            left = own[:, visit, visit] - (slopes @ own[:, past, visit, None])[:, 0, 0]
            root[:, visit] = (slopes @ root[:, past])[:, 0]
            root[:, visit, visit] = np.sqrt(np.maximum(left / counts[:, visit].clip(1), LEAST_VARIANCE))
        return root

    def _precisions(self, covariance: np.ndarray) -> np.ndarray:
        both = self.attended[:, :, None] & self.attended[:, None]
        return np.linalg.inv(np.where(both, covariance[:, None], np.eye(both.shape[1]))) * both

    def _weighted(self, sums: Products, root: np.ndarray, variance: np.ndarray | None = None) -> MixedFit:
        """Generalized least squares."""
        covariance, (n_sets, _, n_columns, n_visits) = root @ root.mT, sums.xy.shape
        precisions = self._precisions(covariance)
        if variance is None:
            ridge = np.diag(self.penalties).reshape(-1, 1) * np.linalg.inv(covariance).reshape(n_sets, 1, -1)
            information = _flat(sums.xx).mT @ _flat(precisions) + ridge
            inverse = np.linalg.inv(regroup(information, (n_columns, n_columns, n_visits, n_visits)))
            variance = regroup(inverse, (n_columns, n_visits, n_columns, n_visits))
        square = regroup(variance, (n_columns, n_columns, n_visits, n_visits))
        slopes = square @ (sums.xy @ precisions).sum(axis=1).reshape(n_sets, -1, 1)
        return MixedFit(slopes.reshape(n_sets, n_columns, n_visits), covariance, precisions, variance)


def solve(squares: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Slopes on earlier visits, which stay finite if one of those follows from the others."""
    return np.linalg.solve(squares + LEAST_VARIANCE * np.eye(squares.shape[-1]), products)


def regroup(matrices: np.ndarray, shape: tuple[int, int, int, int]) -> np.ndarray:
    """Matrices with rows (a, b) and columns (c, d), as matrices with rows (a, c) and columns (b, d)."""
    return matrices.reshape(-1, *shape).swapaxes(2, 3).reshape(len(matrices), shape[0] * shape[2], -1)


def _flat(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(*matrices.shape[:-2], -1)
