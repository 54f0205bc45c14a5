"""An analysis in plain words: what was estimated, and how far the p-values can be trusted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.presenting.dropout import assumption, last_tipping_points, visit_orders
from rerandom.analysis.presenting.number_formats import decimals_for, figure_text, p_text, span_text
from rerandom.analysis.presenting.periods import about_periods
from rerandom.analysis.presenting.r_model import r_models
from rerandom.analysis.presenting.tables import icc_figures
from rerandom.description.arrivals import analysis_facts
from rerandom.errors import listing
from rerandom.inference.interaction import MOST_RANDOMIZED
from rerandom.runtime.words import joined

_SMALL_ARM = 100  # units; see the skewed effects in docs/error-rates.md
SPARSE_DATA = "a score or mid-p test where the data are sparse or skewed"
_SIDES = {"two-sided": "two-sided", "greater": "one-sided (greater)", "less": "one-sided (less)"}
Facts = Iterator[tuple[str, str]]


def facts(result: AnalysisResult) -> tuple[tuple[str, str], ...]:
    readings = (f"{row.outcome.name}: {row.outcome.reading}" for row in overall(result))
    return (
        *_under("Estimated", _estimated(result)),
        *_under("Read as", dict.fromkeys(readings)),
        *_under("Also", _details(result)),
        *_under("Attrition", about_attrition(result)),
        *_population(result),
        *about_periods(result.request),
        *_under("Method", _methods(result)),
        *_under("Drop-out", [assumption(result)] if result.models else []),
        *_under("Visits", visit_orders(result)),
        *_under("Tipping point", last_tipping_points(result)),
        *_contrasts(result),
        *_tested(result),
        *_interaction(result),
        *_under("Slope", filter(None, [slopes_text(result)])),
        *_under("Li–Ding–Rubin", _li_ding_rubin(result)),
        *_under("In R", r_models(result)),
    )


def planning_notes(result: AnalysisResult) -> list[str]:
    """Whether each outcome's analysis was planned, and how it allows for any looks."""
    found: dict[str, str] = {}
    for row, planning in zip(result.rows, result.planning, strict=False):
        if found.setdefault(row.outcome.name, planning.text) != planning.text:
            by = "" if row.subgroup == EVERYONE else f" by {row.subgroup.partition(' = ')[0]}"
            among = " in compliers" if row.outcome.estimand.supplementary else ""
            found[row.outcome.name + among + by] = planning.text
    return [f"The analysis of {name} was {text}." for name, text in found.items()] + [*result.monitoring]


def table_key(result: AnalysisResult) -> str:
    key = "N counts the outcomes in the arms compared."
    if len(result.rows) > 1:
        q = families_text(result) or "their false-discovery rate"
        key += f" Adj. p allows for the {len(result.rows)} rows ({result.adjustment_name}), and q is {q}."
    return key


def families_text(result: AnalysisResult) -> str:
    """Empty if there are none."""
    members: dict[str, list[str]] = {}
    for name, family in result.request.families.items():
        members.setdefault(family, []).append(result.request.label_of(name))
    listed = (
        joined([f"{family} ({', '.join(names)})" for family, names in members.items()]) if members else ""
    )
    return listed and (
        f"the false-discovery rate within each family, sharpened by Benjamini, Krieger and Yekutieli's two "
        f"stages: {listed}"
    )


def slopes_text(result: AnalysisResult) -> str:
    """Empty if there are none."""
    names = " or ".join(result.request.label_of(each.name) for each in result.request.moderators)
    return names and (
        f"the change in the effect for each unit of {names}, from a regression on the arm, that moderator "
        "and their product, with common slopes for any covariates; its two-sided test and its interval "
        "are valid in large samples"
    )


def exact_for(row: Row, result: AnalysisResult) -> str:
    """The null hypothesis under which the row's p-value is exact."""
    if row.effect.distribution is None or not row.effect.exact or not _is_sharp(row):
        return "none: asymptotic"
    if row.comparison.name and row.outcome.hypothesis.null == row.outcome.hypothesis.no_effect:
        changed = "outcome or attendance" if row.modelled else "outcome"
        return f"no {'factor' if row.comparison.factorial else 'arm'} changes anyone's {changed}"
    others = ", and no other arm has any effect" if len(result.request.arms) > 2 else ""
    return f"{row.arm} {_null_effect(row)}{others}"


def _is_sharp(row: Row) -> bool:
    """Whether the null could hold for every unit. A yes or no cannot move by a constant."""
    hypothesis = row.outcome.hypothesis
    return hypothesis.null == hypothesis.no_effect or row.outcome.estimand.sharp_margin


def _null_effect(row: Row, joint: bool = False) -> str:
    hypothesis = row.outcome.hypothesis
    if hypothesis.null == hypothesis.no_effect:
        return "changes nobody's outcome" + (" or attendance, at any visit" if row.modelled else "")
    if hypothesis.ratio:
        return f"multiplies everyone's outcome by {hypothesis.null:g}"
    each = hypothesis.null if joint else hypothesis.null / row.comparison.size
    return f"adds {each:g} to {row.outcome.estimand.effect_on}"


def overall(result: AnalysisResult) -> list[Row]:
    """One row for each outcome."""
    whole = (row for row in result.rows if row.subgroup == EVERYONE and row.outcome.in_round is None)
    return list(
        {row.outcome: row for row in whole if row.effect.distribution or not row.comparison.parts}.values()
    )


def _estimated(result: AnalysisResult) -> Iterator[str]:
    for outcome in (row.outcome for row in overall(result)):
        counted = "measurements" if outcome.round or result.request.periods else "with an outcome"
        yield f"{outcome.name}: {outcome.estimand.description}, among {outcome.present.sum():,} {counted}"


def _details(result: AnalysisResult) -> list[str]:
    rows = [row for row in result.rows if row.subgroup == EVERYONE and row.effect.detail]
    return [f"{row.outcome.title}, {row.contrast}: {row.effect.detail}" for row in rows]


def _methods(result: AnalysisResult) -> list[str]:
    rows = overall(result)
    methods = {method_text(row) for row in rows}
    return [*methods] if len(methods) == 1 else [f"{row.outcome.name}: {method_text(row)}" for row in rows]


def method_text(row: Row, named: Callable[[Sequence[str]], str] = listing, link: str = "; ") -> str:
    estimand, text = row.outcome.estimand, row.effect.method or row.estimator.description
    if row.estimator.adjusts:
        terms = [named(row.adjusted_for)] if row.adjusted_for else []
        if row.by_size:
            terms.append("cluster size")
        if row.by_balance:
            terms.append("the squares, products or cluster totals that the design balanced")
        text += f" on {' and '.join(terms)}"
    elif not row.estimator.totals:
        text = estimand.unadjusted or text
    text += f", {estimand.strata_role}" if row.stratified else ""
    text += ", weighted by inverse probability" if row.weighted else ""
    return f"{text}{link}{row.variance} standard error"


def describe_test(result: AnalysisResult, form: str = "{test}; {sides}") -> str:
    draw, options, rows = result.draw, result.request.options, overall(result)
    kinds = {row.outcome.estimand.scores: row.outcome.estimand.outcome_kind for row in rows}
    scores = "".join(f" on {each}" for each in kinds if each and len(kinds) == 1)
    sides = _SIDES[options.alternative] + ("" if options.null is None else f", against {options.null:g}")
    sides += "".join(f"; on {each} for {kind}" for each, kind in kinds.items() if each and len(kinds) > 1)
    if draw is None:
        sparse = any(row.effect.by_score_test for row in result.rows)
        return f"large-sample t test{scores}{f' (or {SPARSE_DATA})' if sparse else ''}, {sides}"
    name = "your statistic" if callable(options.statistic) else "the studentized estimate"
    size = len(draw.plan.allocations)
    test = f"randomization test of {name}{scores}, over the design's {size:,} allocations"
    if result.request.study.levels is not None:
        test += ", and again with the other level of factors held as drawn, taking the larger p-value"
    return form.format(test=test, sides=sides)


def _tested(result: AnalysisResult) -> Facts:
    draw, rows, several_arms = result.draw, overall(result), len(result.request.arms) > 2
    yield "Test", describe_test(result)
    if draw is None:
        yield (
            "Exact",
            "nothing is exact: without the design's list of allocations, all results are large-sample",
        )
    else:
        yield from _guarantees(result, several_arms)
        yield from analysis_facts(draw.plan)
        if not draw.is_random:
            yield "Not drawn", "this allocation was picked by position; the test presumes a random draw"
    if several_arms and result.request.periods is None:
        each = (f"{p_text(row.effect.joint_p_value or 0, 'p')} for {row.outcome.name}" for row in rows)
        reference = result.request.arms[result.request.reference]
        exact = (
            f"; exact for the hypothesis that each arm but {reference} {_null_effect(rows[0], joint=True)}"
        )
        text = f"all arms at once (Wald): {', '.join(each)}"
        is_exact = draw is not None and all(_is_sharp(row) and row.effect.exact for row in rows)
        yield "Joint test", text + exact if is_exact else text
    if len(result.rows) > 1:
        yield "Adjusted p", f"allows for the {len(result.rows)} rows of the table ({result.adjustment_name})"
        yield "q", families_text(result) or "the false-discovery rate among those rows (Benjamini–Hochberg)"


def _guarantees(result: AnalysisResult, several_arms: bool) -> Facts:
    rows, options = overall(result), result.request.options
    estimands = [row.outcome.estimand for row in rows]
    arm = "the arm" if several_arms else rows[0].arm
    exact = f"the p-value is exact for the hypothesis that {arm} {_null_effect(rows[0])}"
    if options.null is not None and any(each.name for each in result.request.contrasts):
        exact = (
            "the p-value is exact for the hypothesis that the arms with a positive weight all have the "
            "effect that is tested against"
        )
    for condition in dict.fromkeys(
        each.exact_interval for each in estimands if each.exact_interval and not options.by_duration
    ):
        exact += "" if result.models or result.monitoring else f"; the interval is exact for {condition}"
    if several_arms:
        exact += "; this holds only if no other arm has any effect"
        two_levels = result.request.study.levels is not None and result.request.contrasts[0].factorial
        exact += "" if not two_levels else ", or as stated beside “Factors”"
    vague = "nothing is exact for {}, which cannot move by the same amount for everyone"
    claims = (exact if _is_sharp(row) else vague.format(row.outcome.estimand.outcome_kind) for row in rows)
    inexact = [row for row in result.rows if row.effect.distribution is None or not row.effect.exact]
    if len(inexact) == len(result.rows) and all(map(_is_sharp, rows)):
        yield "Exact", "nothing is exact, for the reason in the notices"
    else:
        exception = "; but not where a notice says so" if 0 < len(inexact) < len(result.rows) else ""
        yield "Exact", "; ".join(dict.fromkeys(claims)) + exception
    loose, sharp_only = [], any(row.sharp_only for row in rows)
    if any(each.average for each in estimands):
        both = "the interval" if callable(options.statistic) else "the p-value and the interval"
        if sharp_only:
            both = "only the large-sample interval"
        when = "if the effect is not the same for everyone"
        if result.models:
            when = "even if the arm affects who leaves, provided that the model of drop-out holds"
        loose.append(f"{both} for the average effect, {when}")
        if (fewest := min(min(filter(None, result.units_by_arm(row.outcome))) for row in rows)) < _SMALL_ARM:
            loose[-1] += (
                f" (with {fewest} in an arm, the interval is too narrow if a few respond far more than "
                "others)"
            )
    loose += dict.fromkeys(each.asymptotic for each in estimands if each.asymptotic)
    if several_arms and not callable(options.statistic) and not sharp_only:
        loose.append("each contrast, when other arms do have effects")
    if loose:
        yield "Asymptotic", "valid only in large samples: " + "; ".join(loose)
    if callable(options.statistic):
        yield "Your statistic", "gives each row's p-value; estimates and intervals come from the method above"


def _li_ding_rubin(result: AnalysisResult) -> Iterator[str]:
    for row in result.rows:
        if row.li_ding_rubin is not None:
            (estimate, interval), decimals = row.li_ding_rubin, decimals_for([row.effect.std_error])
            yield (
                f"{row.outcome.name}: unadjusted difference {figure_text(estimate, decimals)}, "
                f"{span_text(interval, decimals)}, a large-sample interval that allows for the design"
            )


def _under(label: str, texts: Iterable[str]) -> Facts:
    """Several lines under one label."""
    return (("" if number else label, text) for number, text in enumerate(texts))


def about_attrition(result: AnalysisResult) -> Iterator[str]:
    for each in () if result.request.complete else result.attrition:
        if each.shares.any():
            shares = zip(each.shares, result.request.arms, strict=True)
            lost = joined([f"{share:.1%} in {arm}" for share, arm in shares if not np.isnan(share)])
            test = f"{p_text(each.joint_p_value, 'p')} for a difference between the arms"
            blamed = replace(each.outcome, name=" or ".join(each.outcome.blank))
            yield f"{blamed.title} is missing for {lost}; {test}"


def _population(result: AnalysisResult) -> Facts:
    request, weighting = result.request, result.request.weighting
    yield from _under("Index", index_texts(result))
    if (rounds := request.roster.rounds) is not None:
        yield (
            "Rounds",
            f"{len(rounds.labels)} by {rounds.columns[0]}, which count equally in their average. That "
            "average counts a person once for each round, and the standard error allows for that",
        )
    if request.roster.clustered:
        yield from _under("Clusters", _clusters(result))
    over = "clusters, which count equally" if weighting.equal_clusters else "individuals"
    if few_clusters(result):
        yield "Average", f"over clusters: {few_clusters(result)}"
    elif weighting.survey_column:
        within = ", with people in each" if weighting.equal_clusters else ","
        yield "Average", f"over {over}{within} weighted by {weighting.survey_column}"
    elif request.roster.clustered and (request.periods is None or weighting.equal_clusters):
        meaning = "" if weighting.equal_clusters else ", so that a larger cluster counts for more"
        yield "Average", f"over {over}{meaning}"


def few_clusters(result: AnalysisResult) -> str:
    """Who counts equally if the regression cannot give each cluster its share."""
    weighting = result.request.weighting
    if not any(
        row.few_clusters and not (row.by_size and row.estimator.own_slopes) for row in overall(result)
    ):
        return ""
    weighted = f", with participants weighted by {weighting.survey_column}" if weighting.survey_column else ""
    return f"strata count by their size, while the few clusters in each count about equally{weighted}"


def index_texts(result: AnalysisResult) -> Iterator[str]:
    indexes = {each.name: each.components for each in result.request.outcomes if each.components}
    for name, signs in indexes.items():
        parts = joined([f"{column} (reversed)" if sign < 0 else column for column, sign in signs.items()])
        yield f"{name} is the mean of the standard scores of {parts}, standardized over all arms together"


def _clusters(result: AnalysisResult) -> Iterator[str]:
    rows = {row.outcome.title: row for row in result.rows if row.subgroup == EVERYONE}
    noun = "people" if result.request.periods is None else "rows"
    for title, row in rows.items():
        if row.outcome.averages_rounds:
            continue
        people = (len(each.values) for each in result.by_arm(row.outcome).values())
        counts = zip(result.units_by_arm(row.outcome), people, result.request.arms, strict=True)
        text = joined([f"{clusters:,} with {size:,} {noun} in {arm}" for clusters, size, arm in counts])
        if not np.isnan(row.icc.estimate):
            text += f"; intracluster correlation (ICC) {icc_figures(result, row)}"
        yield f"{title}: {text}" if len(rows) > 1 else text


def _contrasts(result: AnalysisResult) -> Facts:
    request, lines = result.request, []
    if any(each.factorial for each in request.contrasts):
        text = (
            "a main effect is averaged equally over the other factors' levels, and an interaction (×) is how"
            " much one factor changes another's effect"
        )
        exact = "; the test of one factor is exact only if the other factors have no effect either"
        if request.study.levels is not None:
            exact = (
                "; counting the random pairing of the two levels, a main effect's test is also exact "
                "whatever the other level's factors do, and that of an interaction between the levels if the "
                "clusters' factor adds the same to everyone in a cluster"
            )
        yield "Factors", text if result.draw is None else text + exact
    for each in request.contrasts:
        if each.name and not each.factorial and each.durations is None:
            terms = (
                f"{weight:.3g} × {arm}"
                for weight, arm in zip(each.weights, request.arms, strict=True)
                if weight
            )
            lines.append(f"{each.name} is {' + '.join(terms).replace(' + -', ' - ')}")
    yield from _under("Contrasts", lines)


def _interaction(result: AnalysisResult) -> Facts:
    found = [row.interaction for row in result.rows if row.interaction is not None]
    if not found:
        return
    text = "its p-value tests whether the effect is the same in all the subgroups of one column"
    randomized = [each.randomization_p_value is not None for each in found]
    if any(randomized):
        text += (
            "; it is exact only for the narrower hypothesis stated beside “Exact”, and is valid in large "
            "samples for the hypothesis that the average effects are equal"
        )
    if result.draw is not None and not all(randomized):
        text += (
            f"; it is a large-sample test for more than {MOST_RANDOMIZED} subgroups, and for any measure but"
            " a difference in means or risks"
        )
    yield "Interaction", text
