"""What is said of a trial whose units arrived over time, in place of what is said of one drawn at once."""

from collections.abc import Iterator

from rerandom.methods.in_order import waves_of
from rerandom.methods.registry import method_of
from rerandom.model.plan import Plan
from rerandom.runtime.words import counted, joined


def how_they_came(plan: Plan) -> str:
    """Such as "in 2 waves (of 40 and 60) and 28 one at a time"."""
    waves = [size for size in waves_of(plan) if size > 1]
    if not waves:
        return "one at a time"
    span = " to ".join(f"{size:,}" for size in sorted({min(waves), max(waves)}))
    sizes = joined([f"{size:,}" for size in waves]) if len(waves) <= 4 else span
    text = f"in {counted(len(waves), 'wave')} (of {sizes})"
    singles = plan.trial.n_units - sum(waves)
    return f"{text} and {singles:,} one at a time" if singles > 0 else text


def predictability_text(plan: Plan) -> str:
    """Empty if it was never measured: for a drawn first wave, or for the waves of release 0.2.0."""
    if (rate := plan.settings.predictability) is None:
        return ""
    by_chance = max(plan.trial.ratio) / sum(plan.trial.ratio)
    return f"an informed guess at the arm is right {rate:.0%} of the time ({by_chance:.0%} by chance)"


def arrival_facts(plan: Plan) -> Iterator[tuple[str, str]]:
    if plan.enrolment:
        yield "Arrivals", how_they_came(plan)
    if text := predictability_text(plan):
        yield "Predictability", text


def analysis_facts(plan: Plan) -> Iterator[tuple[str, str]]:
    """How an analysis allows for the order of arrival, and which baseline values it uses."""
    if method_of(plan).in_order:
        periods = len(set(method_of(plan).analysis_strata(plan).tolist()))
        drift = ""
        if periods > plan.trial.unit_strata.max() + 1:
            within = " within the strata" if plan.trial.strata is not None else ""
            drift = f"; to allow for drift, arms are compared in {periods:,} periods of arrival{within}"
        yield "Arrivals", how_they_came(plan) + drift
    if plan.enrolment:
        corrected = plan.enrolment["corrected"]
        later = f"as corrected for {counted(corrected, 'participant')}, and otherwise " if corrected else ""
        yield "Baseline", f"values {later}as they were entered at assignment"


def record_facts(plan: Plan) -> Iterator[tuple[str, str]]:
    """An enrolment has no seed to show. These two are what can be registered."""
    yield "Commitment", plan.enrolment["commitment"]
    yield "Head", plan.enrolment["head"]
