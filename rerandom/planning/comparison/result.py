"""The public face of a comparison of methods, its report, and what its figures say in sentences."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from rerandom.description import prose, sections
from rerandom.description.summaries import baseline_text, trial_facts
from rerandom.drawing import axes
from rerandom.drawing.designs import draw_imbalances
from rerandom.errors import Message, arg
from rerandom.methods.listing import EXACT
from rerandom.methods.registry import method_of
from rerandom.model.trial import Trial
from rerandom.planning.comparison.measures import ESTIMATORS, ComparisonResult, MethodMeasures, rate_text
from rerandom.planning.outcomes import measured
from rerandom.planning.power.curve import PowerSettings, power_curve
from rerandom.planning.precision import SlopeCost
from rerandom.record.reports import write_report
from rerandom.record.saved_file import checksum_of
from rerandom.report.page import Block, Facts, Figure, PageTable, Section, Text, render
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.flags import in_words

_NEGLIGIBLE = 0.02
_ALPHA = 0.05
_TINY = 24  # units, up to which a short list of allocations can cost the test more power than it gains
_ANALYSES = ("Unadjusted", "Adjusted")


class Comparison(Summarized):
    """Each method's design for one trial, side by side. Get one from `Experiment.compare`.

    Balance is not precision: give an outcome or an R² to see how much of it the estimate gains.
    """

    def __init__(self, comparison: ComparisonResult) -> None:
        self._comparison = comparison

    @property
    def seed(self) -> str:
        """With this seed and the same options, `Experiment.design` builds any of the compared designs."""
        return self._comparison.seed

    @property
    def notices(self) -> tuple[str, ...]:
        """Among them, each method that was left out, with the reason."""
        return self._comparison.notices

    def to_frame(self) -> pd.DataFrame:
        """A row for each method that can serve the trial.

        ``imbalance`` is the mean Mahalanobis distance. ``variance_reduction`` is the mean of `by_covariate`.
        ``log10_acceptance`` is the rate at which rerandomization would be as balanced, as a logarithm.
        ``seconds`` is the time to build the design, without compilation. For a method that takes the rows
        in order, ``predictability`` is how often an informed guess at the next arm is right.

        Given an outcome or an R², ``variance`` is that of the difference in means, and ``equivalent_n`` the
        size of a completely randomized trial that is as precise. The ``adjusted_`` columns are the same with
        Lin's regression on both sides, which is the fairer comparison.

        Returns:
            A DataFrame, indexed by method.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> comparison = experiment.compare(methods=["genetic", "complete"], list_size=100, seed=1)
            >>> comparison.to_frame()["imbalance"].idxmin()
            'genetic'
        """
        entries = self._comparison.entries
        return pd.DataFrame([self._record(entry) for entry in entries], index=self._methods())

    def by_covariate(self) -> pd.DataFrame:
        """Covariates × methods: the share of the variance of the difference in means that is removed.

        It is against complete randomization within the same strata, and NaN where those leave none.

        Returns:
            A DataFrame, indexed by covariate.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> comparison = experiment.compare(methods=["genetic", "complete"], list_size=100, seed=1)
            >>> comparison.by_covariate().loc["age"].idxmax()
            'genetic'
        """
        comparison = self._comparison
        reductions = np.column_stack([entry.reductions for entry in comparison.entries])
        return pd.DataFrame(reductions, pd.Index(comparison.columns, name="covariate"), self._methods())

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page for a committee. It replaces only an earlier report.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> comparison = experiment.compare(methods=["genetic", "complete"], list_size=100, seed=1)
            >>> comparison.report("comparison.html")
        """
        write_report(path, self._page)

    def _page(self) -> str:
        shown, verdicts = self.to_frame().columns, self._verdicts
        terms = " ".join(each.meaning for each in _MEASURES if each.meaning and each.column in shown)
        return comparison_page(self._comparison, self._summary(), terms, verdicts, self.by_covariate())

    def _methods(self) -> pd.Index:
        return pd.Index([entry.plan.method for entry in self._comparison.entries], name="method")

    def _record(self, entry: MethodMeasures) -> dict[str, float]:
        known = entry.reductions[~np.isnan(entry.reductions)]
        record = {
            "imbalance": entry.plan.imbalance,
            "variance_reduction": known.mean() if len(known) else np.nan,
            "eigenvalue_ratio": entry.eigenvalue_ratio,
            "marginal_error": entry.marginal_error,
            "log10_acceptance": entry.log10_acceptance,
            "size": len(entry.plan.allocations),
            "smallest_p_value": entry.plan.smallest_p_value,
            "seconds": entry.seconds,
        }
        if any(method_of(each.plan).in_order for each in self._comparison.entries):
            rate = entry.plan.settings.predictability
            record["predictability"] = np.nan if rate is None else rate
        if (outcome := self._comparison.outcome) is not None:
            costs = SlopeCost(), self._comparison.slope_cost
            both = zip(entry.variances, self._comparison.reference_variances, costs, strict=True)
            for prefix, (variance, usual, cost) in zip(("", "adjusted_"), both, strict=True):
                record[f"{prefix}variance"] = variance
                multiple = cost.units_for(ratio(usual, variance))
                record[f"{prefix}equivalent_n"] = int(outcome.observed.sum()) * multiple
        return record

    def _summary(self) -> Summary:
        comparison, frame = self._comparison, self.to_frame()
        table = [
            (label, *("n/a" if np.isnan(value) else text(value) for value in frame[column]))
            for label, column, text, _ in _MEASURES
            if column in frame
        ]
        facts = [*trial_facts(comparison.reference.trial), ("Seed", comparison.seed)]
        facts += [
            (each.plan.method, text)
            for each in comparison.entries
            if (text := method_of(each.plan).tuning(each.plan))
        ]
        facts += self._verdicts
        return Summary("Comparison of methods", tuple(facts), (("", *frame.index), *table), self.notices)

    @cached_property
    def _verdicts(self) -> list[tuple[str, str]]:
        return list(verdicts(self._comparison))


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if 1e3 <= value < 1e12 else f"{value:.3g}"


class _Measure(NamedTuple):
    label: str
    column: str
    text: Callable[[float], str]
    meaning: str = ""


_MEASURES = (
    _Measure(
        "Mean imbalance",
        "imbalance",
        "{:.3g}".format,
        "Imbalance is the Mahalanobis distance between the arms' covariates: lower is better.",
    ),
    _Measure(
        "Chance imbalance removed",
        "variance_reduction",
        "{:z.1%}".format,
        "Chance imbalance is the variance, under complete randomization, of a covariate's difference between "
        "arms; the share removed is averaged over the covariates.",
    ),
    _Measure(
        "Next arm guessed right",
        "predictability",
        "{:.0%}".format,
        "The next arm is guessed by someone who knows the rule, the earlier arms and the newcomer.",
    ),
    _Measure(
        "Equivalent acceptance rate",
        "log10_acceptance",
        rate_text,
        "The equivalent acceptance rate is the share of random allocations that rerandomization could keep, "
        "if it were to be as balanced.",
    ),
    _Measure(
        "Eigenvalue ratio",
        "eigenvalue_ratio",
        "{:.2f}".format,
        "The eigenvalue ratio is how much more the worst unmeasured covariate could vary than by chance.",
    ),
    _Measure("Largest error in a chance", "marginal_error", lambda gap: f"{gap:.2g}" if gap > EXACT else "0"),
    _Measure("Allocations", "size", "{:,}".format),
    _Measure("Smallest possible p-value", "smallest_p_value", "{:.2g}".format),
    _Measure("Seconds to build", "seconds", "{:.2f}".format),
    _Measure("Variance of estimate, unadjusted", "variance", _three_digits),
    _Measure("Variance of estimate, adjusted", "adjusted_variance", _three_digits),
    _Measure("Equivalent sample size, unadjusted", "equivalent_n", "{:,.0f}".format),
    _Measure(
        "Equivalent sample size, adjusted",
        "adjusted_equivalent_n",
        "{:,.0f}".format,
        "The equivalent sample size is how many participants a completely randomized trial would need to "
        "be as precise. The adjusted one, with a regression on the covariates in both trials, is the fairer.",
    ),
)


def comparison_page(
    comparison: ComparisonResult,
    summary: Summary,
    terms: str,
    verdicts: list[tuple[str, str]],
    by_covariate: pd.DataFrame,
) -> str:
    trial, plans = comparison.reference.trial, [entry.plan for entry in comparison.entries]
    lead = (
        f"{prose.structure(trial, 'will be')} Each method built its own list of allocations from the same "
        "baseline table, and all were measured alike. Nobody has been assigned."
    )
    methods = [(plan.method, f"{method_of(plan).in_brief} {prose.tuning(plan)}") for plan in plans]
    verdicts = [(label, in_words(text)) for label, text in verdicts]
    results: list[Block] = [Facts(verdicts), PageTable(summary.table), Text(terms, "key")]
    if comparison.reference.rank:
        caption = "Each method's allocations, scaled to its own peak. Further left is better balanced."
        height = axes.height_for(len(plans), 0.28)
        results.append(Figure(partial(draw_imbalances, plans=plans), height, "Imbalance by method", caption))
    chosen = next((plan for plan in plans if method_of(plan).optimizes), plans[0])
    seeds = [("Seed", comparison.seed)]
    for plan in plans:
        seeds += [(plan.method, plan.fingerprint), (f"{plan.method}, checksum", checksum_of(plan))]
    again = "This seed and the same options build any of these designs again."
    contents: list[Section] = [
        ("What was compared", [Text(lead), Facts(methods)]),
        ("Results", results),
        ("The covariates", _covariates_table(trial, by_covariate)),
        sections.notices_section([*_about_the_trial(comparison), *comparison.notices]),
        sections.methods_section(chosen, None, f"If you choose the {chosen.method} design. "),
        ("Fingerprints and seed", [Text(again, "aside"), Facts(seeds, "code")]),
    ]
    return render("Comparison of methods", prose.headline(trial), contents)


def _covariates_table(trial: Trial, by_covariate: pd.DataFrame) -> list[Block]:
    cuts = {
        label: ["n/a" if np.isnan(share) else f"{share:z.1%}" for share in shares]
        for label, *shares in by_covariate.itertuples()
    }
    heading, *rows = baseline_text(trial)
    methods = list(by_covariate.columns)
    shown = [(*row, *cuts.get(row[0], [""] * len(methods))) for row in rows]
    caption = (
        "Table 1. Each covariate at baseline; then the variance of its difference between arms that each "
        "method removes, against complete randomization."
    )
    return [PageTable([(*heading, *methods), *shown], caption)] if rows else []


def _about_the_trial(comparison: ComparisonResult) -> list[str]:
    """The notices that every design carries and the comparison does not repeat."""
    plans = [entry.plan for entry in comparison.entries]
    shared = (each for each in comparison.reference.notices if all(each in plan.notices for plan in plans))
    return [each for each in shared if not any(told.endswith(each) for told in comparison.notices)]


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
