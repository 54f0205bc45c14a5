"""A sample size in words: the facts, the paragraph for a grant, and the cautions."""

import math
from collections.abc import Iterator

from rerandom.errors import arg
from rerandom.model.arms import ratio_text
from rerandom.options.protocol import SPENDING_NAMES
from rerandom.planning.checks import ALL_HAVE_THE_EVENT
from rerandom.planning.size.formulas import Formula, nominal_p_value
from rerandom.planning.size.inputs import Inputs
from rerandom.runtime.words import counted, joined, typeset

_FEW_UNITS, _FEW_EVENTS = 10, 20  # in an arm, and in all: below these no formula can be relied on
_NEGLIGIBLE = 0.015  # a shortfall in power that is within the corrected formula's own error


def percent(share: float) -> str:
    return f"{100 * share:.6g}%" if share == round(share, 4) else f"{100 * share:.3g}%"


def needed(formula: Formula) -> str:
    given, people = formula.inputs, formula.people_by_arm
    counts = [int(each) for each in formula.units_by_arm]
    said = [counted(each, "cluster") if given.cluster_size else f"{each:,}" for each in counts]
    split = f"{said[0]} in each {'arm' if given.is_parallel else 'sequence'}"
    if len(set(counts)) > 1:
        split = joined([f"{count} in {arm}" for arm, count in zip(given.arms, said, strict=True)])
    clusters = f" in {sum(counts):,} clusters" if given.cluster_size else ""
    return f"{sum(people):,} participants{clusters} ({split})"


def facts(formula: Formula) -> Iterator[tuple[str, str]]:
    given = formula.inputs
    yield "Needed", needed(formula)
    if given.kind == "time":
        yield "Events", f"{math.ceil(formula.events):,}"
    how = ", by the usual formula" if _is_short(formula) else ""
    yield "Power", f"{formula.power(formula.units_in_ratio):.1%} at that size{how}"
    if len(given.looks) > 1:
        (bounds, factor), stops = formula.monitoring, formula.stops(formula.units_in_ratio)
        for look, bound, chance in zip(given.looks, bounds, stops, strict=True):
            rule = f"z = {bound:.3f} (p = {nominal_p_value(bound, given.sides):.2g})"
            said = f"boundary {rule}; {chance:.0%} of trials first cross it here"
            yield f"Look at {percent(look)}", said if math.isfinite(bound) else "too early to stop the trial"
        yield "Cost of the looks", f"{factor:.4f} times the size of a trial without them"
    usual, ours = Formula(given), Formula(given, corrected=True)
    if formula != usual:
        yield (
            "Textbook",
            f"{_size(usual)} have {usual.power(usual.units_in_ratio):.1%} power by the usual formula, and "
            f"about {usual.own_power:.0%} in {_test(given)}",
        )
    if _is_short(formula) and formula.own_power < given.target:
        yield "To reach the target", f"{_test(given)} needs {needed(ours)} for {percent(given.target)} power"


def paragraph(formula: Formula) -> str:
    given, usual, short = formula.inputs, Formula(formula.inputs), _is_short(formula)
    sided = "two-sided" if given.sides == 2 else "one-sided"
    power = percent(given.target) if formula.raised == 1 else f"at least {percent(given.target)}"
    sentences = [
        f"We will randomize {needed(formula)}{_layout(given)}.",
        f"{'By the usual formula, this' if short else 'This'} gives {power} power to {_aim(formula)}, in a "
        f"{sided} test at the {percent(given.alpha)} level.",
    ]
    if short:
        plain = "" if given.r2 or given.icc_explained else ", without covariates,"
        sentences.append(f"{_test(given).capitalize()}{plain} has about {formula.own_power:.0%} power.")
    sentences += _caution(formula)
    if given.kind == "time":
        sentences.append(f"The trial needs {math.ceil(formula.events):,} events in all.")
    sentences += [*_assumed(formula), f"The calculation uses {joined(list(_methods(formula)))}."]
    if formula.people_by_arm != usual.people_by_arm:
        sentences.append(
            f"We raised the size from the usual formula's {_size(usual)} because {_test(given)} has less "
            "power than that formula says."
        )
    return " ".join(sentences)


def _is_short(formula: Formula) -> bool:
    """Whether the trial's own test has less power than is stated, by enough to mention."""
    return formula.raised > 1 or formula.inputs.target - formula.own_power > _NEGLIGIBLE


def _test(given: Inputs) -> str:
    return "Wald's test" if given.kind == "time" and given.has_margin else "the randomization test"


def _size(formula: Formula) -> str:
    given = formula.inputs
    count = int(formula.units_by_arm.sum()) if given.cluster_size else sum(formula.people_by_arm)
    events = f" ({math.ceil(formula.events):,} events)" if given.kind == "time" else ""
    return f"{count:,} {'clusters' if given.cluster_size else 'participants'}{events}"


def _units(given: Inputs) -> str:
    return "clusters" if given.cluster_size else "people"


def _caution(formula: Formula) -> list[str]:
    given, counts = formula.inputs, formula.units_by_arm
    if (counts.sum() / 2 if formula.many_sequences else counts.min()) < _FEW_UNITS:
        return [f"With so few {_units(given)}, the power may be lower, especially with covariates."]
    if given.kind == "time" and formula.events < _FEW_EVENTS:
        return ["With so few events, the power may be lower."]
    return []


def _layout(given: Inputs) -> str:
    if given.is_parallel:
        ratio = f", in the ratio {ratio_text(given.ratio)}" if len(set(given.ratio)) > 1 else ""
        return ratio + (
            ", and measure the outcome in a baseline period too" if given.schedule.n_periods > 1 else ""
        )
    stepped = "a stepped wedge of " if given.schedule.is_stepped and len(given.arms) > 2 else ""
    return f" to {stepped}{len(given.arms)} sequences over {given.schedule.n_periods} periods"


def _aim(formula: Formula) -> str:
    given = formula.inputs
    measure = {"mean": "difference in means", "risk": "difference in risk", "time": "hazard ratio"}[
        given.kind
    ]
    effect, null = (
        typeset(f"{100 * each:.4g} percentage points" if given.kind == "risk" else f"{each:g}")
        for each in (given.effect, given.null)
    )
    aim = f"detect a {measure} of {effect}"
    if given.has_margin:
        side = "above" if given.diluted > given.null else "below"
        aim = f"show that the {measure} is {side} the margin of {null}, if it is really {effect}"
    if given.periods.by_duration:
        aim += " on average over the periods since the switch"
    if len(given.schedule.treatments) > 2:
        aim += f" for each treatment against {given.schedule.treatments[0]}"
    return aim


def _assumed(formula: Formula) -> Iterator[str]:
    given, periods, reference = formula.inputs, formula.inputs.periods, formula.inputs.schedule.treatments[0]
    if given.kind == "mean":
        yield f"We assume a standard deviation of {given.sd:g}."
    elif given.kind == "risk":
        risks = percent(given.risk), percent(round(given.risk + given.effect, 12))
        yield f"We assume a risk of {risks[0]} under {reference}, and so of {risks[1]} if treated."
    else:
        yield (
            f"We assume proportional hazards, and that {percent(given.risk)} of the {reference} arm have the "
            "event during follow-up."
        )
    if given.cluster_size:
        spread = given.cluster_size_cv
        each = " in each period" if given.schedule.n_periods > 1 else ""
        mean = f" on average, with a coefficient of variation of {spread:g}," if spread else ","
        yield (
            f"A cluster has {given.cluster_size:g} participants{each}{mean} and the intracluster correlation "
            f"is {given.icc:g}."
        )
        if given.schedule.n_periods > 1:
            yield f"The cluster autocorrelation between periods is {periods.cluster_autocorrelation:g}."
    if periods.person_autocorrelation is not None:
        yield (
            "The same people are measured in every period, with an individual autocorrelation of "
            f"{periods.person_autocorrelation:g}."
        )
    if given.r2 or given.icc_explained:
        levels = f" within clusters and {percent(given.icc_explained)} of that between them"
        yield (
            f"The analysis adjusts for baseline covariates, which explain {percent(given.r2)} of the "
            f"variance of the {'log-rank scores' if given.kind == 'time' else 'outcome'}"
            f"{levels if given.cluster_size else ''}."
        )
        if given.schedule.n_periods > 1:
            yield "They explain nothing of how a cluster or person changes between periods."
    if given.take_up < 1:
        yield (
            f"Assignment raises the share who take the treatment by {100 * given.take_up:.4g} percentage "
            "points, which dilutes the effect in an analysis by intention to treat."
        )
    if given.attrition:
        yield f"The numbers allow for {percent(given.attrition)} of participants having no outcome."
    if len(given.looks) > 1:
        looks = joined([percent(look) for look in given.looks])
        bounds = joined([typeset(f"{bound:.3f}") for bound in formula.monitoring[0]])
        yield (
            f"This is the most that we will enrol, with analyses at {looks} of the information and "
            f"Lan–DeMets spending of {SPENDING_NAMES[given.spending]} type (boundaries for z of "
            f"{bounds})."
        )


def _methods(formula: Formula) -> Iterator[str]:
    given = formula.inputs
    if given.kind == "time":
        yield "Schoenfeld's (1983) formula for the log-rank test"
    if formula.uses_t:
        yield "the noncentral t distribution"
    elif given.kind == "risk" and given.has_margin:
        yield "the score test of Farrington and Manning (1990)"
    elif given.kind != "time":
        yield "the normal approximation"
    if given.schedule.n_periods > 1:
        yield "the mixed model of Hussey and Hughes (2007), as extended by Hooper et al. (2016)"
    elif given.cluster_size:
        yield "the design effect of Eldridge et al. (2006)"


def notices(formula: Formula, split_given: bool) -> Iterator[str]:
    """`split_given` says whether the user said what the covariates explain between clusters."""
    given = formula.inputs
    for caution in _caution(formula):
        yield f"{caution} Once you have the list of {_units(given)}, simulate the power of its design."
    if given.cluster_size and given.r2 and not split_given:
        yield (
            f"The covariates are taken to explain {percent(given.r2)} of the variance between clusters, as "
            f"well as within them. If that differs, give it as {arg('icc_explained')}."
        )
    if given.kind == "time" and given.risk == 1:
        yield ALL_HAVE_THE_EVENT
    if len(given.schedule.treatments) > 2:
        yield f"There is no adjustment for several comparisons. Lower {arg('alpha')} to allow for them."
    if given.has_margin and abs(given.diluted - given.null) > abs(given.effect - given.null):
        yield f"Low {arg('take_up')} makes the arms alike, and the margin easy to meet. Plan without it too."
