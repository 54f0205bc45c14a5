"""The steps that every kind of outcome shares: test some scores, and put the result together."""

from dataclasses import dataclass, replace

import numpy as np

from rerandom.inference.effect import Distribution, Effect, Hypothesis, Observations
from rerandom.inference.large_sample import TReference, f_p_value, t_reference
from rerandom.inference.regression.effect_paths import EffectPaths, Scores, fit_paths
from rerandom.inference.sample import Sample
from rerandom.inference.study import Study, pair


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """The test of one contrast. The first of the paths holds the scores, with the null's effect taken out."""

    sample: Sample
    paths: EffectPaths
    reference: TReference

    def effect(self, estimate: float, std_error: float) -> Effect:
        """The tests, and the large-sample interval around the estimate."""
        if not self.sample.possible:
            return self.beyond_estimation(np.nan, "")
        interval = self.reference.interval(estimate, std_error, self.sample.hypothesis)
        return replace(
            self._tested(),
            estimate=estimate,
            std_error=std_error,
            interval=interval,
            large_sample_interval=interval,
        )

    def beyond_estimation(self, estimate: float, why: str) -> Effect:
        """The tests alone, with an interval that excludes nothing."""
        tested = self._tested()
        if not self.sample.possible:
            return replace(
                tested, notes=("One of the arms compared has no outcomes, so there is no estimate.",)
            )
        return replace(tested, estimate=estimate, notes=(*tested.notes, why))

    def _tested(self) -> Effect:
        sample, study, hypothesis = self.sample, self.sample.adjustment.study, self.sample.hypothesis
        statistics, distribution = self.paths.path(0).statistic()[:, 0], None
        if study.designed:
            distribution = Distribution.of(
                statistics, study.allocations.probabilities, sample.position, sample.tails
            )
            if not sample.possible:  # an arm without outcomes is no evidence, whatever the statistic
                distribution.p_values[sample.position] = 1.0
        return Effect(
            estimate=np.nan,
            std_error=np.nan,
            df=self.reference.df,
            large_sample_interval=hypothesis.everything,
            large_sample_p_value=self.reference.p_value(statistics[sample.position], hypothesis.alternative),
            interval=hypothesis.everything,
            distribution=distribution,
            notes=self.reference.notes,
            exact=not sample.held.any(),
        )


def score_test(sample: Sample, scores: np.ndarray | Scores, outcome: np.ndarray | None = None) -> ScoreTest:
    """Test a score for each row. The degrees of freedom are those of `outcome`, if it is given."""
    if outcome is None:
        outcome = scores(sample.arms[None])[0, :, 0] if callable(scores) else scores
    paths = fit_paths(sample.adjustment, scores if callable(scores) else scores[:, None])
    return ScoreTest(sample, paths, t_reference(sample.adjustment, outcome, sample.position))


def decided_by_test(effect: Effect, hypothesis: Hypothesis, side: int) -> Effect:
    """Move an interval that does not come from the test of no effect, as little as makes the two agree.

    If the test rejects, it is for a greater effect where `side` is 1, and for a lesser where it is −1.
    """
    none, (low, high), rejected = hypothesis.no_effect, effect.interval, effect.p_value <= hypothesis.alpha
    low = max(low, none) if rejected and side > 0 else min(low, none)
    high = min(high, none) if rejected and side < 0 else max(high, none)
    if (low, high) == effect.interval:
        return effect
    note = (
        f"The interval ends at {none:g}, and {'excludes' if rejected else 'includes'} it, so as to agree with"
        " the test of no effect."
    )
    return replace(effect, interval=(low, high), notes=(*effect.notes, note))


def joint_contrast(study: Study, position: int, observations: Observations, reference: int = 0) -> np.ndarray:
    """The reference against all the other arms that have outcomes, for the sample of a joint test."""
    others = np.arange(study.n_arms) != reference
    measured = others & (study.groups_by_arm(position, ~np.isnan(observations.values)) > 0)
    others = measured if measured.any() else others
    return others / others.sum() - np.eye(study.n_arms)[reference]


def joint_p_value(sample: Sample, scores: np.ndarray | Scores) -> float:
    """Wald's test that the scores have the same mean in all the arms of the sample's contrast."""
    adjustment, position = sample.adjustment, sample.position
    walds = fit_paths(adjustment, scores if callable(scores) else scores[:, None], joint=True).joint
    assert walds is not None
    if adjustment.study.designed:
        return Distribution.of(walds, adjustment.study.allocations.probabilities, position).p_value
    outcome = scores(sample.arms[None])[0, :, 0] if callable(scores) else scores
    reference, n_arms = int(sample.contrast.argmin()), len(sample.contrast)
    pairs = (pair(n_arms, arm, reference) for arm in np.flatnonzero(sample.contrast > 0).tolist())
    dfs = [t_reference(replace(adjustment, contrast=each), outcome, position).df for each in pairs]
    return f_p_value(walds[position], dfs)
