"""What a comparison's figures say of the default design, in sentences that agree with its table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rerandom.errors import Message, arg
from rerandom.methods.registry import method_of
from rerandom.planning.comparison.measures import ESTIMATORS, ComparisonResult, MethodMeasures
from rerandom.planning.outcomes import measured
from rerandom.planning.power.curve import PowerSettings, power_curve

_NEGLIGIBLE = 0.02
_ALPHA = 0.05
_TINY = 24  # units, up to which a short list of allocations can cost the test more power than it gains
_ANALYSES = ("Unadjusted", "Adjusted")


def verdicts(comparison: ComparisonResult) -> Iterator[tuple[str, str]]:
    if comparison.outcome is None:
        yield (
            "Precision",
            Message(f"not compared: give a pilot outcome or {arg('r2')} to see what the balance gains"),
        )
        return
    yield "Outcome", str(comparison.outcome)
    yield "Measured", measured(comparison.outcome)
    unadjusted, adjusted = comparison.reference_variances
    if not any(entry.plan is comparison.reference for entry in comparison.entries):
        yield (
            "Benchmark",
            f"complete randomization with {len(comparison.reference.allocations):,} allocations of its own, "
            f"whose variance is {unadjusted:.3g} unadjusted and {adjusted:.3g} adjusted",
        )
    ours = next((entry for entry in comparison.entries if method_of(entry.plan).optimizes), None)
    if ours is None:
        return
    error = np.hypot(ours.monte_carlo_error, comparison.reference_error)
    for which, label in enumerate(_ANALYSES):
        gain = _gain(ours.variances[which], comparison.reference_variances[which], error)
        rival = _against_best_rival(comparison, ours, which)
        yield label, f"{ours.plan.method} has {gain} complete randomization{rival}"
    if adjusted > unadjusted * (1 + _NEGLIGIBLE):
        yield (
            "Fairer",
            "adjustment harms complete randomization here, so the adjusted figures flatter the others. "
            f"Analysed in the better way, {ours.plan.method} has "
            f"{_gain(min(ours.variances), unadjusted, error)} complete randomization, unadjusted",
        )
    if ours.plan.trial.n_units <= _TINY and min(*ours.variances, unadjusted, adjusted) > 0:
        yield from _powers(comparison, ours)


def _against_best_rival(comparison: ComparisonResult, ours: MethodMeasures, which: int) -> str:
    """The table's least variance; and if that design's test can never reject, the least of one that can."""

    def against(rival: MethodMeasures, role: str) -> str:
        error = np.hypot(ours.monte_carlo_error, rival.monte_carlo_error)
        return f"; {_gain(ours.variances[which], rival.variances[which], error)} {role} ({rival.plan.method})"

    rivals = [each for each in comparison.entries if each is not ours]
    rivals.sort(key=lambda each: each.variances[which])
    if all(each.plan is comparison.reference for each in rivals):
        return ""
    text = against(rivals[0], "the best rival")
    testable = [each for each in rivals if each.plan.smallest_p_value <= _ALPHA]
    if rivals[0] not in testable:
        text += f", whose test can never reach p ≤ {_ALPHA:g}"
        text += "".join(against(each, "the best whose test can") for each in testable[:1])
    return text


def _powers(comparison: ComparisonResult, ours: MethodMeasures) -> Iterator[tuple[str, str]]:
    """Variance is not all of power: the test has only the listed allocations to compare the trial with."""
    outcome, seed = comparison.outcome, comparison.seed
    for label, estimator in zip(_ANALYSES, ESTIMATORS, strict=True):
        settings = PowerSettings((), _ALPHA, 0.8, 1, "two-sided", estimator, 1000)
        effect = power_curve(comparison.reference, outcome, settings, seed).detectable
        if np.isfinite(effect):
            [power] = power_curve(ours.plan, outcome, replace(settings, effects=(effect,)), seed).asked_powers
            yield (
                f"Power, {label.lower()}",
                f"{ours.plan.method} has {power:.0%} where complete randomization has 80%, at that design's "
                f"minimum detectable effect of {effect:.3g} (simulated, to about 2 points)",
            )


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else np.inf if top else 1.0


def _gain(ours: float, theirs: float, monte_carlo_error: float) -> str:
    share, slack = ratio(ours, theirs), max(_NEGLIGIBLE, 2 * monte_carlo_error)
    if abs(share - 1) <= _NEGLIGIBLE:
        return "about the same variance as"
    text = f"{1 - share:.0%} less variance" if share < 1 else f"{share - 1:.0%} more variance"
    unsure = " (within simulation error)" if np.exp(-slack) <= share <= np.exp(slack) else ""
    return f"{text}{unsure} than"
