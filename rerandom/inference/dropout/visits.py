"""The arms' means at each visit under any allocation, with variances that do not trust the model.

Filling in each missing outcome with its conditional mean, and regressing each visit on the columns, gives
back the mixed model's slopes. Imputing by reference moves the filled values by a linear function of those
slopes. So every estimate is a weighted sum of the slopes, and no outcome is ever filled in one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rerandom.inference.dropout.assumptions import Assumption
from rerandom.inference.dropout.mixed_model import MixedFit, MixedModel, Products, regroup, solve

_BLOCK_CELLS = 2**20
_PENALTY, _OWN_PENALTY = 1e-10, 1e-7  # an arm that lacks a category takes the others' slope for it


class Estimates(NamedTuple):
    """Each array starts with the data sets. An estimate is of one contrast at one visit, in that order."""

    values: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray  # people × estimates
    loadings: np.ndarray  # people × visits × estimates: the weight on each outcome, times the covariance
    leverage: np.ndarray  # each person's, averaged over their visits


@dataclass(frozen=True, eq=False)
class Visits:
    """People are sorted by their pattern of attendance. Nothing here depends on the allocation drawn."""

    outcomes: np.ndarray  # people × visits, standardized, and 0 where missing
    spreads: np.ndarray  # what each visit was divided by; estimates are multiplied by it again
    pattern: np.ndarray  # each person's
    attended: np.ndarray  # patterns × visits
    left: np.ndarray  # of each pattern: a visit after its last was due
    columns: np.ndarray  # a constant 1, and then centred columns
    own: np.ndarray  # the columns on which each arm has its own slope, the constant first
    arms: np.ndarray  # all but the reference
    memory: int
    assumption: Assumption

    @cached_property
    def model(self) -> MixedModel:
        own = np.tile([_PENALTY] + [_OWN_PENALTY] * (len(self.own) - 1), len(self.arms))
        penalties = np.append(np.full(self.columns.shape[1], _PENALTY), own)
        return MixedModel(self.attended, self.memory, penalties * len(self.pattern))

    @cached_property
    def start(self) -> MixedFit:
        """From the model without the arms."""
        blind, n_visits = replace(self, arms=self.arms[:0]), self.outcomes.shape[1]
        first = blind.model.guess(np.zeros((1, 1, n_visits)), np.eye(n_visits)[None])
        fit, _ = blind.model.fit(self.products(self.columns[None]), first, 1e-3, 50)
        return self.model.guess(fit.slopes, fit.covariance)

    def block_size(self, by_person: bool = True) -> int:
        """How many data sets to fit at once."""
        (n_patterns, n_visits), width = self.attended.shape, len(self.model.penalties)
        cells = n_patterns * (width + n_visits) ** 2 + (width * n_visits) ** 2
        return 1 + _BLOCK_CELLS // (
            cells + by_person * len(self.pattern) * (width + len(self.arms) * n_visits**2)
        )

    def regressors(self, allocations: np.ndarray) -> np.ndarray:
        """Allocations × people × columns."""
        own = [(allocations == arm)[..., None] * self.columns[:, self.own] for arm in self.arms]
        shared = np.broadcast_to(self.columns, (len(allocations), *self.columns.shape))
        return np.concatenate([shared, *own], axis=2)

    def on_slopes(self, contrasts: np.ndarray) -> np.ndarray:
        """From weights on the arms' means to weights on the columns."""
        weights = np.zeros((len(contrasts), len(self.model.penalties)))
        weights[:, 0] = contrasts.sum(axis=1)
        weights[:, self.columns.shape[1] :: len(self.own)] = contrasts[:, self.arms]
        return weights

    def products(self, x: np.ndarray) -> Products:
        y = np.broadcast_to(self.outcomes, (len(x), *self.outcomes.shape))
        pairs = ((x, x), (x, y), (y, y))
        return Products(*(np.stack([a[:, s].mT @ b[:, s] for s in self._spans()], axis=1) for a, b in pairs))

    def values(self, sums: Products, fit: MixedFit, weights: np.ndarray) -> np.ndarray:
        """The estimates alone. `weights` is contrasts × columns."""
        return (self._combinations(sums, fit, weights) @ fit.slopes.reshape(len(fit.slopes), -1, 1))[..., 0]

    def estimates(self, x: np.ndarray, sums: Products, fit: MixedFit, weights: np.ndarray) -> Estimates:
        """The variance is a sandwich, which is HC2 if nothing is missing, and allows for the covariance's."""
        (n_sets, n_people, width), n_visits = x.shape, self.outcomes.shape[1]
        combinations = self._combinations(sums, fit, weights)
        solved = regroup(fit.variance, (width, width, n_visits, n_visits)) @ combinations.mT
        loadings = (x @ solved.reshape(n_sets, width, -1)).reshape(n_sets, n_people, n_visits, -1)
        residuals, leverage = self.outcomes - x @ fit.slopes, np.empty((n_sets, n_people))
        shares = fit.precisions / self.attended.sum(axis=1).clip(1)[:, None, None]
        hats = (shares.reshape(n_sets, -1, n_visits**2) @ fit.variance.mT).reshape(sums.xx.shape)
        for pattern, span in enumerate(self._spans()):
            residuals[:, span] = residuals[:, span] @ fit.precisions[:, pattern]
            leverage[:, span] = np.einsum("bni,bni->bn", x[:, span] @ hats[:, pattern], x[:, span])
        influence = np.einsum("bnt,bntj->bnj", residuals, loadings)
        if self.assumption.moves is not None:  # who leaves is random too
            moves, gaps = self._moves(fit), -(x * self._of_arms) @ fit.slopes
            moved = np.concatenate([gaps[:, s] @ moves[:, k] for k, s in enumerate(self._spans())], axis=1)
            influence += self.regressed(x, moved, weights)[1]
        influence *= (leverage < 1 - 1e-5)[..., None] / np.sqrt((1 - leverage).clip(1e-5))[..., None]
        covariance = influence.mT @ influence + self._for_covariance(sums, fit, combinations)
        return Estimates(self.values(sums, fit, weights), covariance, influence, loadings, leverage)

    def regressed(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and each person's influence on them, for values that everyone has at every visit."""
        rows = x @ np.linalg.inv(x.mT @ x + np.diag(self.model.penalties))
        slopes = rows.mT @ y
        influence = (rows @ weights.T)[..., None] * (y - x @ slopes)[:, :, None]
        return (weights @ slopes).reshape(len(x), -1), influence.reshape(*x.shape[:2], -1)

    def _spans(self) -> Iterator[slice]:
        ends = np.searchsorted(self.pattern, np.arange(len(self.attended) + 1))
        return (slice(*each) for each in pairwise(ends))

    @property
    def _of_arms(self) -> np.ndarray:
        return np.arange(len(self.model.penalties)) >= self.columns.shape[1]

    def _moves(self, fit: MixedFit) -> np.ndarray:
        """From the gaps to the reference's means, to the changes in the filled values, for each pattern."""
        assert self.assumption.moves is not None
        gone = ~self.model.staying & self.left[:, None]
        means = self.assumption.moves(gone) * self.spreads[:, None] / self.spreads
        return (means - means @ fit.precisions @ fit.covariance[:, None]) * gone[:, None] * self.spreads

    def _combinations(self, sums: Products, fit: MixedFit, weights: np.ndarray) -> np.ndarray:
        """Data sets × estimates × slopes."""
        found = np.kron(weights, np.diag(self.spreads))[None]
        if self.assumption.moves is None:
            return found
        rows = np.linalg.solve(sums.xx.sum(axis=1) + np.diag(self.model.penalties), weights.T[None])
        by_pattern = rows.mT[:, None] @ sums.xx * self._of_arms
        moved = np.einsum("bkcp,bkst->bctps", by_pattern, self._moves(fit), optimize=True)
        return found - moved.reshape(-1, *found.shape[1:])

    def _for_covariance(self, sums: Products, fit: MixedFit, combinations: np.ndarray) -> np.ndarray:
        """The variance that comes of estimating the slopes on earlier visits.

        The usual standard error leaves this out. It does not fade in a large trial if those who stay have
        different histories in the two arms, which is just the case in which the arm affects who leaves.
        """
        _, drifts, squares = self.model.by_visit(sums, fit)
        (n_sets, n_estimates, _), n_visits = combinations.shape, self.outcomes.shape[1]
        carried = combinations.reshape(n_sets, -1, n_visits) @ np.linalg.cholesky(fit.covariance)
        found = np.zeros((len(drifts), n_estimates, n_estimates))
        for visit in range(1, n_visits):
            past = self.model.history(visit)
            gradient = carried[..., visit].reshape(len(drifts), n_estimates, -1) @ drifts[:, visit, :, past]
            found += gradient @ solve(squares[:, visit, past, past], gradient.mT)
        return found
