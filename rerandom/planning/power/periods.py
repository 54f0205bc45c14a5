"""The power of a design with a schedule: the analysis's own test, on simulated means of its cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from rerandom.inference.estimators import OVER_PERIODS, Estimator
from rerandom.inference.periods.cells import carried_forward, period_strata
from rerandom.inference.periods.regression import Rows, paths_over, working_ratio
from rerandom.inference.randomization.p_values import p_values, tails_of
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.inference.study import Study
from rerandom.model.allocation_list import AllocationList
from rerandom.model.encoding import standardize
from rerandom.model.plan import Plan
from rerandom.model.trial import LEFT_OUT
from rerandom.planning.outcomes import Outcome
from rerandom.planning.periods import PeriodAssumptions, effect_variance
from rerandom.planning.simulated import Simulated, YesOrNo
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import kernel_seeds
from rerandom.runtime.tasks import run_tasks

_PER_SEED = 16


@dataclass(frozen=True, eq=False)
class TrialOverPeriods:
    sequences: AllocationList  # of units
    cells: AllocationList  # the same allocations, of cells to the model's terms
    terms: np.ndarray  # sequences × periods
    contrast: np.ndarray
    shares: np.ndarray  # of the sequences
    sizes: np.ndarray  # the people in each unit's cells
    nuisance: np.ndarray  # cells × the periods' effects and the covariates
    outcome: Simulated
    risk: float | None
    periods: PeriodAssumptions
    estimator: Estimator

    @classmethod
    def of(
        cls, plan: Plan, outcome: Outcome, periods: PeriodAssumptions, treatment: int, name: str
    ) -> "TrialOverPeriods":
        schedule, study, people = plan.trial.schedule, Study.of_plan(plan), outcome.people
        assert schedule is not None and isinstance(outcome, Simulated | YesOrNo)
        (terms, contrast), estimator = periods.terms(schedule, treatment), OVER_PERIODS[name]
        sizes, n_periods = np.bincount(people.unit_of_row), schedule.n_periods
        covariates = covariate_matrix(people.covariates if estimator.adjusts else (), people.n_rows)
        means = standardize(people.unit_totals(covariates) / sizes[:, None])
        strata = np.eye(study.strata.max() + 1)[period_strata(study.strata, len(terms))]
        return cls(
            sequences=study.allocations,
            cells=study.scheduled(carried_forward(terms)).allocations,
            terms=terms,
            contrast=contrast,
            shares=np.array(plan.trial.ratio) / sum(plan.trial.ratio),
            sizes=sizes,
            nuisance=np.hstack([np.kron(strata, np.eye(n_periods)), means.repeat(n_periods, axis=0)]),
            outcome=outcome.stated if isinstance(outcome, YesOrNo) else outcome,
            risk=outcome.risk if isinstance(outcome, YesOrNo) else None,
            periods=periods,
            estimator=estimator,
        )

    @property
    def description(self) -> str:
        average = ", averaged over the periods since the switch" if self.periods.by_duration else ""
        return f"{self.estimator.description} with an effect for each period{average}"

    def _sd(self, effect: float) -> float:
        """A cell's share with a yes is taken to be normal, with the treatments' mean variance."""
        if self.risk is None:
            return self.outcome.sd
        risks = np.array([self.risk, self.risk + effect])
        return float(np.mean(risks * (1 - risks)) ** 0.5)

    def _covariance(self, size: float, spread: float = 0.0) -> np.ndarray:
        """Of one unit's cells, for an outcome of variance 1. `spread` is the sizes' SD over their mean."""
        outcome = self.outcome
        between, icc = (0.0, 0.0) if outcome.icc is None else (outcome.explained_between, outcome.shared)
        explained = between / (icc or 1), (outcome.r2 - between) / (1 - icc)
        levels = icc * (1 + spread**2), (1 - icc) / size
        return self.periods.covariance(self.terms.shape[1], levels, explained)

    def variance(self, effect: float) -> float:
        """The textbook's."""
        cells = self._covariance(self.sizes.mean(), self.sizes.std() / self.sizes.mean())
        counts = self.shares * len(self.sizes)
        return self._sd(effect) ** 2 * effect_variance(self.terms, self.contrast, counts, cells)

    def textbook_powers(self, effects: np.ndarray, alpha: float, alternative: str) -> np.ndarray:
        z = effects / np.sqrt([self.variance(each) for each in effects])
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
        return np.sum([ndtr(sign * z + ndtri(alpha / len(signs))) for sign in signs], axis=0)

    def simulated_powers(
        self,
        effects: np.ndarray,
        typical: float,
        alpha: float,
        alternative: str,
        simulations: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """One fit serves all the effects, so its weights are those that the `typical` effect would give."""
        counts = [min(_PER_SEED, simulations - start) for start in range(0, simulations, _PER_SEED)]
        scaled = np.array([each / self._sd(each) for each in (typical, *effects)])
        seeds = kernel_seeds(rng, len(counts))
        tasks = [
            (self, scaled[1:], scaled[0], alternative, *each) for each in zip(counts, seeds, strict=True)
        ]
        found = []
        with progress("Simulating trials", simulations) as advance:
            for each in run_tasks(_p_values, tasks):
                found.append(each)
                advance(len(each))
        return np.mean(np.concatenate(found) <= alpha, axis=0)


def _p_values(
    trial: TrialOverPeriods,
    effects: np.ndarray,
    typical: float,
    alternative: str,
    count: int,
    seed: np.uint64,
) -> np.ndarray:
    """Trials × effects, which are in standard deviations."""
    rng, chances, sizes = np.random.default_rng(seed), trial.sequences.probabilities, trial.sizes
    n_periods, people, found = trial.terms.shape[1], trial.outcome.people, []
    factors = np.linalg.cholesky([trial._covariance(size) for size in sizes])
    for position in rng.choice(len(chances), count, p=chances):
        terms = trial.terms[trial.sequences.one(position)].ravel()
        explained = np.broadcast_to(trial.outcome.explained(1, rng), (1, people.n_rows)).T
        noise = (factors @ rng.normal(size=(len(sizes), n_periods, 1)))[..., 0]
        untreated = (noise + people.unit_totals(explained) / sizes[:, None]).ravel()
        path = np.column_stack([untreated, np.isin(terms, 1 + np.flatnonzero(trial.contrast))])
        cell = np.flatnonzero(terms != LEFT_OUT)
        root = np.sqrt(sizes[cell // n_periods, None])
        rows = Rows(root[:, 0], cell // n_periods, cell, root * trial.nuisance[cell], root * path[cell])
        ratio = trial.estimator.variance_ratio
        ratio = working_ratio(rows, typical) if ratio is None else ratio
        statistics = paths_over(trial.cells, rows, ratio, trial.contrast[None]).statistic(effects)
        found.append(
            p_values(statistics, statistics[position], chances, tails_of(alternative, symmetric=False))
        )
    return np.array(found)
