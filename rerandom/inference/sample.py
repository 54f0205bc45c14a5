"""What one effect is estimated from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.options import Options
from rerandom.inference.randomization.p_values import Tails, tails_of
from rerandom.inference.regression.adjustment import Adjustment, choose_adjustment
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.inference.regression.effect_paths import EffectPaths, fit_paths
from rerandom.inference.study import Study
from rerandom.model.trial import Covariate


@dataclass(frozen=True, eq=False)
class Sample:
    """One outcome and one contrast. Arrays have an entry for each of the adjustment's rows.

    Those include the rows of arms outside the contrast, which other allocations would have put inside it.
    """

    observations: Observations
    adjustment: Adjustment
    position: int  # of the allocation that was drawn
    hypothesis: Hypothesis
    options: Options
    adjusted_for: tuple[str, ...]  # the covariates that vary among these rows
    sharp_only: bool  # the randomization test is not valid for an average effect
    held: np.ndarray  # for each arm, whether it is kept out of the test for want of outcomes

    @classmethod
    def of(
        cls,
        study: Study,
        position: int,
        observations: Observations,
        covariates: Sequence[Covariate],
        members: np.ndarray,
        contrast: np.ndarray,
        hypothesis: Hypothesis,
        options: Options,
    ) -> "Sample":
        """From arrays with an entry for each of the study's rows. Some of the `members` have the outcome."""
        present = ~np.isnan(observations.values)
        held = study.unmeasured_arms(position, present) & (contrast == 0)
        rows = members & present & ~held[study.treatments(position)]
        if held.any() and rows.any():
            study = study.holding(held, position)
        else:
            held, rows = np.zeros_like(held), members & present
        names, balance = [each.name for each in covariates], study.balance
        complete = balance is not None and set(balance.covariates) <= set(names)
        matrix = covariate_matrix(covariates, len(rows))
        adjustment = choose_adjustment(
            study,
            matrix,
            rows,
            options.estimator,
            contrast,
            to_balance=complete,
            to_size=options.covariates is None,
        )
        varying = (each.name for each in covariates if _varies(each.values[rows]))
        return cls(
            observations.take(adjustment.rows),
            adjustment,
            position,
            hypothesis,
            options,
            adjusted_for=tuple(varying) if adjustment.adjusted else (),
            sharp_only=balance is not None and not adjustment.covers_balance,
            held=held,
        )

    @property
    def contrast(self) -> np.ndarray:
        return self.adjustment.contrast

    @cached_property
    def arms(self) -> np.ndarray:
        return self.adjustment.treatments(self.position)

    @property
    def treated(self) -> np.ndarray:
        """The rows that a hypothesised effect applies to."""
        return self.contrast[self.arms] > 0

    @property
    def untreated(self) -> np.ndarray:
        return self.contrast[self.arms] < 0

    @property
    def compared(self) -> np.ndarray:
        return self.contrast[self.arms] != 0

    @property
    def possible(self) -> bool:
        """Whether every arm in the contrast has outcomes."""
        return bool(np.isin(np.flatnonzero(self.contrast), self.arms).all())

    @property
    def groups(self) -> np.ndarray:
        """Errors may be related within these."""
        return self.adjustment.study.row_groups[self.adjustment.rows]

    @property
    def chances(self) -> np.ndarray:
        """Rows × arms."""
        return self.adjustment.study.row_chances[self.adjustment.rows]

    @property
    def weights_by_arm(self) -> np.ndarray:
        """Rows × arms: each row's own weight, over its chance of the arm relative to the average chance."""
        chances = self.chances
        relative = np.divide(chances.mean(axis=0), chances, out=np.zeros(chances.shape), where=chances > 0)
        return self.adjustment.row_weights[:, None] * relative

    @property
    def weights(self) -> np.ndarray:
        """In the arm that was drawn."""
        return self.weights_by_arm[np.arange(len(self.arms)), self.arms]

    @property
    def tails(self) -> Tails:
        return tails_of(self.hypothesis.alternative, self.adjustment.symmetric)

    def fit(self, u: np.ndarray, v: np.ndarray | None = None) -> EffectPaths:
        """The path u + θ v, under the allocation that was drawn."""
        return fit_paths(self.adjustment, u[:, None], None if v is None else v[:, None], self.position)


def _varies(values: np.ndarray) -> bool:
    missing = np.isnan(values)
    return bool(not missing.all() and (missing.any() or np.ptp(values)))
