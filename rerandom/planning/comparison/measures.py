"""Every method's design for one trial, measured in the same way."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy.special import hyp1f1

from rerandom.engines.balance.criterion import Criterion
from rerandom.engines.balance.hard_limits import Limits
from rerandom.engines.balance.measure import arm_totals
from rerandom.engines.balance.quotas import Quotas
from rerandom.errors import InputError, arg, marked, messages, whole_number
from rerandom.inference.regression.covariates import centred_within
from rerandom.methods.list_size import check_size
from rerandom.methods.listing import marginal_error
from rerandom.methods.method import Method
from rerandom.methods.plans import make_plan
from rerandom.methods.randomness.checks import Checks
from rerandom.methods.registry import METHODS, REFERENCE, method_named, method_of, method_taking
from rerandom.model.encoding import level_columns, standardize
from rerandom.model.plan import Plan
from rerandom.model.trial import Trial
from rerandom.planning.outcomes import Outcome
from rerandom.planning.precision import SlopeCost, estimator_variance, planned_adjustment, typical_outcomes
from rerandom.runtime.compiled import compilation_timer
from rerandom.runtime.progress import progress
from rerandom.runtime.seeds import generator
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

ESTIMATORS = ("difference-in-means", "lin")
_FEWEST_TO_COUNT = 100
_PERFECT = 1e-20  # rounding is all that is left


@dataclass(frozen=True, eq=False)
class MethodMeasures:
    plan: Plan
    seconds: float
    eigenvalue_ratio: float
    marginal_error: float
    log10_acceptance: float
    reductions: np.ndarray  # for each column; NaN where the strata leave nothing to reduce
    variances: tuple[float, ...]  # unadjusted and adjusted; empty without an outcome
    monte_carlo_error: float  # the variances' relative error, from which allocations happened to be listed


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    seed: str
    entries: tuple[MethodMeasures, ...]
    reference: Plan  # complete randomization, at the usual size
    reference_variances: tuple[float, ...]
    reference_error: float
    slope_cost: SlopeCost  # of the reference's adjusted analysis
    columns: tuple[str, ...]
    outcome: Outcome | None
    notices: tuple[str, ...]


def compare_methods(
    trial: Trial,
    criterion: Criterion,
    methods: str | Sequence[str] | None,
    size: int | None,
    seed: str,
    options: Mapping[str, Any],
    outcome: Outcome | None,
) -> ComparisonResult:
    chosen = _checked_methods(methods, options)
    if outcome is not None and trial.schedule:
        raise InputError(
            "With sequences over periods, methods are compared only on their balance, so describe no "
            "outcome. To compare their precision, find the power of each one's design."
        )
    if size is not None:
        check_size(whole_number(size, "list_size", 2), trial.n_units)
    with single_threaded_blas(), progress("Comparing methods", 2 * len(chosen)) as advance:
        timed, refusals = [], {}
        for method in chosen:
            own = {key: value for key, value in options.items() if key in method.options}
            try:
                timed.append(_timed(trial, criterion, method.name, size, seed, own))
            except InputError as error:
                # A method that the user tuned is one that they want: its failure is theirs to see.
                if any(value is not None for value in own.values()):
                    raise
                refusals[method.name] = marked(error)
            advance(1)
        if not timed:
            raise InputError(" ".join(refusals.values()))

        listed = [plan for plan, _ in timed if method_of(plan) is REFERENCE and size is None]
        evaluator = _Evaluator(
            listed[0] if listed else _reference(trial, criterion, seed), criterion, outcome
        )
        entries = []
        for plan, seconds in timed:
            entries.append(evaluator.measures(plan, seconds))
            advance(1)
    notices = [
        *(outcome.notices if outcome else ()),
        *(f"The method {name!r} is left out. {why}" for name, why in refusals.items()),
        *_own_notices([plan for plan, _ in timed], len(trial.notices) + len(criterion.notices)),
        *evaluator.notices,
    ]
    return ComparisonResult(
        seed,
        tuple(entries),
        evaluator.reference,
        evaluator.usual_variances,
        evaluator.monte_carlo_error(evaluator.reference),
        evaluator.slope_cost,
        evaluator.names,
        outcome,
        messages(notices),
    )


def _checked_methods(methods: str | Sequence[str] | None, options: Mapping[str, Any]) -> list[Method]:
    if methods is None:
        return list(METHODS)
    names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    chosen = list(dict.fromkeys(map(method_named, names)))
    if not chosen:
        raise InputError(f"{arg('methods')} is empty. Name some, or leave it out for all.")
    for key, value in options.items():
        if value is not None and not any(key in method.options for method in chosen):
            taker = method_taking(key).name
            raise InputError(
                f"{arg(key)} is an option of method {taker!r}, which is not being compared. Add it to "
                f"{arg('methods')}, or leave the option out."
            )
    return chosen


def _timed(*request: Any) -> tuple[Plan, float]:
    """Wall time, less what numba spent in compiling kernels or loading them from its cache."""
    compiling: list[float] = []
    start = time.perf_counter()
    with compilation_timer(compiling.append):
        plan = make_plan(*request)
    return plan, time.perf_counter() - start - sum(compiling)


def _reference(trial: Trial, criterion: Criterion, seed: str) -> Plan:
    unlimited = replace(trial, priorities=replace(trial.priorities, limits={}))
    return make_plan(
        unlimited, replace(criterion, limits=Limits.of(unlimited)), REFERENCE.name, None, seed, {}
    )


def _own_notices(plans: list[Plan], n_shared: int) -> list[str]:
    """What each method had to say, once. The error in the marginals has a column instead."""
    speakers: dict[str, list[str]] = {}
    for plan in plans:
        for notice in messages(plan.notices[n_shared:]):
            if notice.code != "inexact-chances":
                speakers.setdefault(notice, []).append(plan.method)
    return [f"{', '.join(names)}: {marked(notice)}" for notice, names in speakers.items()]


class _Evaluator:
    def __init__(self, reference: Plan, criterion: Criterion, outcome: Outcome | None) -> None:
        trial = reference.trial
        self.reference, self.outcome, self.arms = reference, outcome, np.arange(1, len(trial.arms))
        self.notices: list[str] = []
        self.checks = Checks(trial)
        self.possible = Quotas.of(trial.unit_strata, trial.ratio, np.random.default_rng(0)).count
        shown = [each for covariate in trial.covariates for each in level_columns(covariate)]
        shown = [(name, values) for name, values in shown if not np.isnan(values).all()]
        self.names = tuple(name for name, _ in shown)
        filled = np.reshape(
            [np.nan_to_num(values, nan=np.nanmean(values)) for _, values in shown], (-1, trial.n_rows)
        )
        columns = np.column_stack([standardize(filled.T), np.ones(trial.n_rows)])
        self.columns = trial.unit_totals(columns * trial.row_weights()[:, None])
        self.usual_spreads = self._spreads(reference)
        # What the strata already balance is no part of the distance's law.
        within = centred_within(trial.unit_strata, criterion.basis)
        self.dimensions = max(1, int((np.linalg.eigvalsh(within.T @ within) > 1e-9).sum())) * len(self.arms)
        self.slope_cost = SlopeCost()
        if outcome is not None:
            rng = generator(reference.seed, "outcomes")
            self.outcomes = typical_outcomes(outcome, reference, len(self.arms), rng)
            plain, adjusted = (planned_adjustment(reference, outcome, name) for name in ESTIMATORS)
            self.slope_cost = SlopeCost.of(plain, adjusted, rng)
        self.usual_variances = self._variances(reference)

    def measures(self, plan: Plan, seconds: float) -> MethodMeasures:
        same, usual = plan is self.reference, self.usual_spreads
        spreads = usual if same else self._spreads(plan)
        return MethodMeasures(
            plan=plan,
            seconds=seconds,
            eigenvalue_ratio=self.checks.eigenvalue_ratio(plan.allocations),
            marginal_error=marginal_error(plan.trial, plan.allocations),
            log10_acceptance=log10_acceptance(plan.imbalance, self.reference, self.dimensions),
            reductions=1 - spreads / np.where(usual > 1e-24, usual, np.nan),
            variances=self.usual_variances if same else self._variances(plan),
            monte_carlo_error=self.monte_carlo_error(plan),
        )

    def monte_carlo_error(self, plan: Plan) -> float:
        """A mean of m squared normal errors is off by √(2/m). A mirror image adds nothing to m."""
        if self.outcome is None or len(plan.allocations) >= self.possible:
            return 0.0
        return 2 / np.sqrt(len(plan.allocations) * len(self.outcomes))

    def _spreads(self, plan: Plan) -> np.ndarray:
        """For each column, the mean square of the arms' means around their average."""
        trial, stored = plan.trial, plan.allocations.stored()
        chances = None if trial.probability is None else trial.unit_probabilities
        blocks = stored.blocks(2**24)
        tasks = (
            (codes, stored.probabilities[span], self.columns, stored.n_arms, chances)
            for span, codes in blocks
        )
        return np.sum(list(run_tasks(_block_spreads, tasks)), axis=0)

    def _variances(self, plan: Plan) -> tuple[float, ...]:
        if self.outcome is None:
            return ()
        # A term for each pair can cost precision, so matching gets the better of the two analyses.
        ways = [plan, replace(plan, method=REFERENCE.name)] if method_of(plan).parts_matches else [plan]
        analyses = [[planned_adjustment(way, self.outcome, name) for way in ways] for name in ESTIMATORS]
        if not analyses[1][0].adjusted and self.names and len(ways) == 1:
            self.notices.append(
                f"{plan.method}: the trial is too small to adjust, so both variances are unadjusted."
            )
        return tuple(
            min(estimator_variance(way, self.outcomes, self.arms) for way in each) for each in analyses
        )


def _block_spreads(
    codes: np.ndarray, probabilities: np.ndarray, columns: np.ndarray, n_arms: int, chances: np.ndarray | None
) -> np.ndarray:
    """The last of `columns` counts each unit's rows."""
    if chances is None:
        totals = arm_totals(codes, columns, n_arms)
    else:
        totals = np.stack([(codes == arm) @ (columns / chances[:, [arm]]) for arm in range(n_arms)], axis=1)
    return probabilities @ (totals[..., :-1] / totals[..., -1:]).var(axis=1)


def log10_acceptance(imbalance: float, complete: Plan, dimensions: int) -> float:
    """Counted in the list of complete randomization where it reaches that far, else from the χ² law.

    NaN where the design is perfectly balanced, for the law has nothing to say about ties at 0.
    """
    if imbalance >= complete.imbalance * (1 - 1e-9) or complete.imbalance < _PERFECT:
        return 0.0
    order = np.argsort(complete.imbalances)
    chances = complete.allocations.probabilities[order]
    rates = np.cumsum(chances)
    means = np.cumsum(chances * complete.imbalances[order]) / rates
    count = int(np.searchsorted(means, imbalance * (1 + 1e-9) + _PERFECT, side="right"))
    if count >= min(_FEWEST_TO_COUNT, max(1, len(order) // 50)):
        return math.log10(rates[count - 1])
    return math.nan if imbalance < _PERFECT else log10_rate_for(imbalance / complete.imbalance, dimensions)


def log10_rate_for(factor: float, dimensions: int) -> float:
    """log₁₀ P(χ²ₚ ≤ a), for the a at which P(χ²ₚ₊₂ ≤ a) / P(χ²ₚ ≤ a) is `factor`.

    With s = p/2 and x = a/2, P(χ²ₚ ≤ a) = xˢ e⁻ˣ ₁F₁(1; s + 1; x) / Γ(s + 1), which is taken in logarithms.
    """
    s = dimensions / 2

    def log_factor(log_x: float) -> float:
        x = math.exp(log_x)
        return log_x + math.log(hyp1f1(1, s + 2, x) / hyp1f1(1, s + 1, x) / (s + 1))

    target, far = math.log(factor), math.log(s + 8 * math.sqrt(s) + 30)
    if log_factor(far) <= target:
        return 0.0
    log_x = scipy.optimize.brentq(lambda at: log_factor(at) - target, target - 1, far)
    x = math.exp(log_x)
    return min(0.0, (s * log_x - x + math.log(hyp1f1(1, s + 1, x)) - math.lgamma(s + 1)) / math.log(10))


def rate_text(log10_rate: float) -> str:
    if math.isnan(log10_rate):
        return "n/a"
    if log10_rate > -4:
        return f"{10**log10_rate:.2g}"
    exponent = math.floor(log10_rate - math.log10(0.95))
    return f"{10 ** (log10_rate - exponent):.0f}e{exponent}"
