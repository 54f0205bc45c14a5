"""How an effect changes with a number measured at baseline: the coefficient of arm × that number.

The regression is fitted afresh under every allocation, with the arms' main effects in it. So no effect that
is the same for everyone, however large, moves the slope or its standard error.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from rerandom.inference.contrasts import ScoreTest
from rerandom.inference.effect import Effect
from rerandom.inference.large_sample import TOO_FEW, TReference, satterthwaite
from rerandom.inference.means import agreeing, inverted
from rerandom.inference.regression.covariates import sums
from rerandom.inference.regression.effect_paths import EffectPaths
from rerandom.inference.sample import Sample
from rerandom.runtime.progress import progress

_CELLS = 2**18  # allocations × rows, at once
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class _Model:
    """Every column is scaled by the roots of the rows' weights."""

    moderator: np.ndarray  # standardized
    roots: np.ndarray
    strata: scipy.sparse.csr_array  # rows × strata, orthonormal
    basis: np.ndarray  # orthonormal, of all else that no allocation changes
    groups: np.ndarray
    contrast: np.ndarray

    @classmethod
    def of(cls, sample: Sample, moderator: np.ndarray, contrast: np.ndarray) -> "_Model":
        adjustment, chances = sample.adjustment, sample.chances
        # Least squares counts a row by the variance of its arm, which these weights undo.
        inverse = np.divide(1, chances, out=np.ones(chances.shape), where=chances > 0)
        weights = adjustment.row_weights * (inverse @ contrast**2)
        roots, codes = np.sqrt(weights / weights.mean()), adjustment.strata
        entries = roots / np.sqrt(np.bincount(codes, roots**2))[codes]
        strata = scipy.sparse.csr_array((entries, (np.arange(len(codes)), codes)))
        fixed = roots[:, None] * np.column_stack([adjustment.columns, chances, chances * moderator[:, None]])
        vectors, lengths, _ = np.linalg.svd(fixed - strata @ (strata.T @ fixed), full_matrices=False)
        groups = np.unique(sample.groups, return_inverse=True)[1]
        return cls(moderator, roots, strata, vectors[:, lengths > 1e-6], groups, contrast)

    def residuals(self, columns: np.ndarray) -> np.ndarray:
        """Of columns that lie along the last axis."""
        flat = (columns * self.roots).reshape(-1, len(self.roots))
        flat -= (flat @ self.strata) @ self.strata.T + (flat @ self.basis) @ self.basis.T
        return flat.reshape(columns.shape)

    def terms(self, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each allocation, an orthonormal basis of the arms' terms, and each row's pull on the slope.

        The pulls are 0 where the slope cannot be told apart from the other terms.
        """
        given = arms[:, None] == np.arange(1, len(self.contrast))[:, None]
        columns = self.residuals(np.concatenate([given, given * self.moderator], axis=1))
        squares, axes = np.linalg.eigh(columns @ columns.transpose(0, 2, 1))
        known = squares > _TINY * len(self.roots)
        scales = known / np.sqrt(np.where(known, squares, 1))
        basis = (axes * scales[:, None]).transpose(0, 2, 1) @ columns
        loadings = np.append(0 * self.contrast[1:], self.contrast[1:]) @ axes
        estimable = (np.abs(loadings * ~known) < 1e-6).all(axis=1, keepdims=True)
        return basis, ((loadings * scales * estimable)[:, None] @ basis)[:, 0]

    def moments(self, arms: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """5 × allocations: the slopes of two `residuals`, and their sandwich variances and covariance."""
        basis, pulls = self.terms(arms)
        errors = responses - (responses @ basis.transpose(0, 2, 1)) @ basis
        u, v = (sums(self.groups, (pulls * errors[:, each]).T) for each in (0, 1))
        return np.vstack([responses @ pulls.T, np.sum([u * u, u * v, v * v], axis=1)])

    def large_sample(self, arms: np.ndarray, response: np.ndarray) -> tuple[float, float, float]:
        """The slope, with the HC2 or CR2 standard error and the degrees of freedom that estimatr gives."""
        (own,), (pulls,) = self.terms(arms[None])
        errors, slope = response - (own @ response) @ own, float(pulls @ response)
        basis = np.column_stack([self.basis, own[own.any(axis=1)].T])
        local = np.column_stack([basis, self.strata.sum(axis=1)])  # a group lies in one stratum
        order, sizes = np.argsort(self.groups, kind="stable"), np.bincount(self.groups)
        for size in np.unique(sizes):
            rows = order[(np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)]
            vectors, lengths, _ = np.linalg.svd(local[rows], full_matrices=False)
            free = 1 - lengths**2
            stretch = (free > _TINY) / np.sqrt(free.clip(_TINY)) - 1
            pulls[rows] += np.einsum(
                "gik,gk,gjk,gj->gi", vectors, stretch, vectors, pulls[rows], optimize=True
            )
        error = float(np.linalg.norm(np.bincount(self.groups, pulls * errors)))
        whole = scipy.sparse.hstack([basis, self.strata], format="csr")
        if not (df := satterthwaite(self.groups, pulls, whole)):
            return slope, np.nan, 0.0
        return slope, error, float(df if sizes.max() > 1 else len(pulls) - whole.shape[1])


def slope_effect(sample: Sample, moderator: np.ndarray, contrast: np.ndarray) -> Effect:
    """Per unit of the `moderator`, which has a value for each of the sample's rows. The null is no slope."""
    unit, y, study = float(moderator.std()) or 1.0, sample.observations.values, sample.adjustment.study
    model = _Model.of(sample, (moderator - moderator.mean()) / unit, contrast)
    tilt = model.moderator * sample.treated * unit / contrast[contrast > 0].sum()  # its slope is 1
    responses = model.residuals(np.array([y - y.mean(), tilt]))
    slope, error, df = model.large_sample(sample.arms, responses[0])
    count, step = len(study.allocations), max(1, _CELLS // len(y))
    blocks = []
    with progress("Testing", count) as advance:
        for start in range(0, count, step):
            positions = np.arange(start, min(start + step, count))
            blocks.append(model.moments(sample.adjustment.treatments(positions), responses))
            advance(len(positions))
    moments, noise = np.hstack(blocks), _TINY * np.array([[np.ptp(y)], [unit]])
    paths = EffectPaths(moments[:2, :, None], moments[2:, :, None], noise)
    reference = TReference(df, () if df > 0 else (TOO_FEW,))
    test, hypothesis = ScoreTest(sample, paths, reference), sample.hypothesis
    if not (sample.possible and moments[1, sample.position]):
        return test.beyond_estimation(np.nan, "The moderator varies too little in an arm to have a slope.")
    slope *= abs(slope) > noise[0, 0]
    effect = test.effect(slope / unit, error / unit)
    statistic = slope / max(error, noise[0, 0]) if slope else 0.0
    effect = replace(effect, large_sample_p_value=reference.p_value(statistic, hypothesis.alternative))
    if effect.distribution is None:
        return effect
    centre, reach = -effect.estimate, (error if error > noise[0, 0] else np.ptp(y) or 1.0) / unit
    interval = inverted(sample, paths.moved(centre, reach), centre, reach)
    return replace(effect, interval=agreeing(interval, effect, hypothesis))
