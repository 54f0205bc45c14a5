"""The large-sample interval for a difference in means after rerandomization (Li, Ding and Rubin 2018).

The estimate's error is a normal term that the covariates cannot explain, plus one term for each tier that
they can: a coordinate of a normal vector which the threshold confines to a ball.
"""

from collections.abc import Sequence

import numpy as np
import scipy.optimize
import scipy.special

from rerandom.inference.adjustment import centred_within, choose_adjustment
from rerandom.inference.effect import Interval, Question
from rerandom.inference.large_sample import students
from rerandom.inference.lines import fit_lines
from rerandom.inference.study import Study
from rerandom.model.encoding import encode, independent_columns, standardize
from rerandom.model.plan import Draw

_POINTS = 4001


def obstacle(draw: Draw, y: np.ndarray) -> str | None:
    """Why the theory does not cover this trial, if it does not."""
    trial = draw.plan.trial
    if len(trial.arms) > 2 or trial.clusters is not None or trial.probability is not None:
        return "it is for two arms, assigned to individuals who all have the same chance"
    return "it needs every outcome" if np.isnan(y).any() else None


def li_ding_rubin(draw: Draw, y: np.ndarray, question: Question) -> tuple[float, Interval]:
    """The unadjusted estimate and its interval."""
    plan, study, everyone = draw.plan, Study.of_plan(draw.plan), np.ones(len(y), dtype=bool)
    encoded = encode(plan.trial.covariates, len(y))
    plain, adjusted = (
        choose_adjustment(study, encoded.matrix, everyone, name) for name in ("difference-in-means", "lin")
    )
    estimate, rest = (
        fit_lines(each, y[:, None], y[:, None], np.array([1]), draw.position) for each in (plain, adjusted)
    )
    student = students(adjusted, y, draw.position)[0]
    centre, spread, terms = float(estimate.estimate()[0, 0]), float(rest.std_error()[0, 0]), []
    if student.df <= 0:
        return centre, question.everything
    if adjusted.adjusted:  # otherwise nothing counts as explained, and this is Neyman's interval
        x = centred_within(study.strata, standardize(encoded.matrix))
        explained = _explained(x, y, draw.row_arms == 1, study.strata, adjusted.estimator == "lin")
        whole = {"covariates": encoded.owners, "rank": plan.rank, "threshold": plan.settings.get("threshold")}
        known: list[int] = []
        for tier in plan.settings.get("tiers") or [whole]:
            known += [j for j, owner in enumerate(encoded.owners) if owner in tier["covariates"]]
            basis = np.linalg.qr(x[:, known][:, independent_columns(x[:, known])])[0]
            part = basis @ (basis.T @ explained)
            explained = explained - part
            terms.append((float(np.linalg.norm(part)), tier["rank"], tier["threshold"]))
        spread = float(np.hypot(spread, np.linalg.norm(explained)))
    level = 1 - question.alpha / (2 if question.alternative == "two-sided" else 1)
    reach = error_quantile(level, spread, student.df, terms)
    return centre, question.sided(centre - reach, centre + reach)


def _explained(
    x: np.ndarray, y: np.ndarray, treated: np.ndarray, strata: np.ndarray, interacted: bool
) -> np.ndarray:
    """A vector whose squared length is the variance that covariates explain under complete randomization."""
    share = treated.mean()
    y, z = centred_within(strata, np.column_stack([y, treated])).T

    def slopes(rows: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(np.column_stack([z, x])[rows], y[rows], rcond=1e-9)[0][1:]

    mixed = (1 - share) * slopes(treated) + share * slopes(~treated) if interacted else slopes(treated | True)
    return x @ mixed / np.sqrt(len(y) * (len(y) - strata.max() - 1) * share * (1 - share))


def error_quantile(
    level: float, spread: float, df: float, terms: Sequence[tuple[float, int, float]]
) -> float:
    """Of `spread` times Student's t, plus each (scale, dimensions, threshold)'s confined coordinate."""
    terms = [(scale, rank, threshold) for scale, rank, threshold in terms if scale * rank * threshold > 0]
    width = sum(scale * min(np.sqrt(threshold), 8) for scale, _, threshold in terms)
    grid = np.linspace(-width, width, _POINTS)
    chances = (np.arange(_POINTS) == _POINTS // 2).astype(float)
    for scale, rank, threshold in terms:
        squares = (grid / scale) ** 2
        room = np.maximum(threshold - squares, 0)
        density = np.exp(-squares / 2) * (scipy.special.chdtr(rank - 1, room) if rank > 1 else room > 0)
        chances = np.convolve(chances, density / density.sum(), mode="same")
    if spread == 0:
        return float(grid[np.searchsorted(np.cumsum(chances), level * chances.sum())])
    far = width + spread * (abs(scipy.special.stdtrit(df, level)) + 1)
    return scipy.optimize.brentq(
        lambda at: chances @ scipy.special.stdtr(df, (at - grid) / spread) - level, -far, far, xtol=1e-9 * far
    )
