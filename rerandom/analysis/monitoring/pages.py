"""A look in words, and its open and closed reports.

The closed report compares the later code with the earlier, so that no sign or order tells which is which.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rerandom.analysis.monitoring.final import TOO_LARGE
from rerandom.analysis.monitoring.looks import Interim
from rerandom.analysis.presenting.number_formats import figure_text, p_text, span_text
from rerandom.analysis.presenting.summary import doubt_warnings
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.description import sections
from rerandom.description.pooled import pooled_baseline, recruitment_table
from rerandom.description.summaries import means_text
from rerandom.drawing.axes import HEIGHT
from rerandom.drawing.monitoring import draw_boundaries
from rerandom.inference.spending import boundaries
from rerandom.inference.stopping import stagewise_interval
from rerandom.model.look import LookRecord, up_to_crossing
from rerandom.options.protocol import SPENDING_NAMES
from rerandom.report.page import Block, Facts, Figure, PageTable, Section, Text, render
from rerandom.runtime.display import Summary

_FUTILE = 0.2  # conditional power


def look_summary(interim: Interim) -> Summary:
    return Summary("Look", tuple(_facts(interim)), (), interim.notices, tuple(_recommendation(interim)))


def _coded(interim: Interim) -> tuple[str, int]:
    """The comparison's name, and the sign that turns the analysis's into it."""
    weights, codes = interim.outcomes[0][0].contrasts[0].weights, interim.looks[-1].codes
    arm, reference = codes[weights.argmax()], codes[weights.argmin()]
    return f"{max(arm, reference)} against {min(arm, reference)}", 1 if arm > reference else -1


def _recommendation(interim: Interim) -> Iterator[str]:
    look, decided = interim.looks[-1], up_to_crossing(interim.looks)
    yield from doubt_warnings(interim.notices)
    if decided[-1].crossed and not decided[-1].final:
        yield (
            f"The boundary was crossed at look {len(decided)}, so the plan recommends stopping. The trial "
            f"goes on until it is closed. {TOO_LARGE}"
        )
    elif look.final:
        yield f"This is the final look, and the boundary was {'' if look.crossed else 'not '}crossed."
    else:
        yield "The boundary was not crossed, so the plan recommends going on."
        if look.conditional_power < _FUTILE:
            yield (
                f"Conditional power is below {_FUTILE:.0%}, so the committee may consider stopping for "
                "futility. That advice is not binding, and the error rate holds either way."
            )


def _boundary_text(look: LookRecord, turn: int) -> str:
    ends = sorted((turn * each.sign * each.boundary, turn * each.sign) for each in look.sides)
    texts = [f"{'≥' if sign > 0 else '≤'} {end:.2f}" for end, sign in ends if np.isfinite(end)]
    return " or ".join(texts) or "out of reach"


def _facts(interim: Interim) -> Iterator[tuple[str, str]]:
    look, decided, outcome = interim.looks[-1], up_to_crossing(interim.looks), interim.outcomes[0][1]
    (name, turn), hypothesis = _coded(interim), outcome.hypothesis

    def turned(values: tuple[float, ...]) -> list[float]:
        with np.errstate(divide="ignore"):
            other = 1 / np.array(values) if hypothesis.ratio else 2 * hypothesis.no_effect - np.array(values)
        return sorted(values if turn > 0 else other)

    counts = "events" if "event" in outcome.observations.auxiliary else "outcomes"
    yield "Look", f"number {len(interim.looks)}, on {interim.time[:10]}"
    yield "Information", f"{look.information:,} {counts}, or {look.fraction:.1%} of those planned"
    estimate = figure_text(turned((look.estimate,))[0], None)
    yield "Estimate", f"{estimate}, the {outcome.estimand.name} in {outcome.name} for {name}"
    yield "Statistic", f"{turn * look.statistic:z.2f}"
    yield "Boundary", f"{_boundary_text(look, turn)}, from the list of {look.list_size:,} allocations"
    sides = "two-sided" if len(look.sides) == 2 else "one-sided"
    rule = f"{sides}, by Lan and DeMets's function of {SPENDING_NAMES[interim.plan.spending]} type"
    yield "Alpha spent", f"{look.alpha_spent:.3g} of {hypothesis.alpha:g} so far, {rule}"
    if decided[-1].crossed or look.final:
        interval = span_text(turned(stagewise_interval(decided, hypothesis, hypothesis.tail)), None)
        level = f"{100 * hypothesis.confidence:g}% interval {interval}"
        yield "Result", f"{p_text(decided[-1].p_value, 'p')}; {level}; both allow for the looks"
    else:
        chance = f"{look.conditional_power:.0%}"
        yield "Conditional power", f"{chance} of crossing at the end, if the effect is as estimated so far"


def open_page(interim: Interim) -> str:
    aside = Text("Everything here is pooled over the arms, and no outcome's value is shown.", "aside")
    (heading, blocks), *others = _pooled(interim)
    return render("Open report", _subtitle(interim), [(heading, [aside, *blocks]), *others])


def _subtitle(interim: Interim) -> str:
    return " · ".join(filter(None, [interim.draw.protocol.title, f"look of {interim.time[:10]}"]))


def _pooled(interim: Interim) -> list[Section]:
    rows: dict[tuple[str, ...], None] = {}  # two analyses may share an outcome
    for request, each in interim.outcomes + interim.adverse_events:
        due, seen = int(each.expected.sum()), int(each.present.sum())
        cells = [f"{due:,}", _share(seen, due), _share(due - seen, due), f"{each.n_not_due:,}"]
        rows[request.title_of(each), *cells] = None
    heading = ("Outcome", "Due", "Recorded, n (%)", "Missing, n (%)", "Not yet due")
    return [
        ("Recruitment", [recruitment_table(interim.draw)]),
        ("Baseline", pooled_baseline(interim.draw.plan.trial)),
        ("Completeness of the data", [PageTable([heading, *rows])]),
    ]


def _share(count: int, among: int) -> str:
    return f"{count:,} ({100 * count / among:.1f})" if among else "0"


def closed_page(interim: Interim) -> str:
    look, (_, turn) = interim.looks[-1], _coded(interim)
    warning = "For the monitoring committee alone. Keep it from everyone who runs the trial."
    hypothesis, ratio = interim.outcomes[0][1].hypothesis, interim.draw.plan.trial.ratio
    if len(look.sides) == 1 or hypothesis.null != hypothesis.no_effect or len(set(ratio)) > 1:
        warning += " A one-sided test, a margin or unequal arms show which arm each code stands for."
    history = [
        (
            f"{number}{' (final)' if each.final else ''}",
            f"{each.fraction:.1%}",
            f"{turn * each.statistic:z.2f}",
            _boundary_text(each, turn),
            f"{each.alpha_spent:.3g}",
        )
        for number, each in enumerate(interim.looks, 1)
    ]
    first, *rest = _recommendation(interim)
    result: list[Block] = [
        Text(warning, "warning"),
        Text(first, "finding"),
        *map(Text, rest),
        Facts([*_facts(interim), ("Hash of the data", look.data)]),
        _boundary_figure(interim),
        PageTable([("Look", "Information", "Statistic", "Boundary", "Alpha spent"), *history], "The looks"),
    ]
    harms = _by_code(interim.adverse_events, look.codes, counts=True)
    unnamed = Text("None were named. List their columns as 'adverse_events' in the protocol's [monitoring].")
    contents: list[Section] = [
        ("The primary analysis", result),
        ("Outcomes", [_by_code(interim.outcomes, look.codes, counts=False)]),
        ("Adverse events", [harms if interim.adverse_events else unnamed]),
        sections.notices_section(interim.notices),
    ]
    return render("Closed report", _subtitle(interim), [*contents, *_pooled(interim)])


def _boundary_figure(interim: Interim) -> Figure:
    looks, (name, turn) = interim.looks, _coded(interim)
    last, fractions = looks[-1], [each.fraction for each in looks]
    signs = turn * np.array([each.sign for each in last.sides])
    bounds = signs * np.array([[side.boundary for side in each.sides] for each in looks])
    ahead = [] if last.final else [*(at for at in interim.plan.looks if at > last.fraction + 0.05), 1]
    taken, alpha = sorted({each for each in fractions if each < 1}), interim.outcomes[0][1].hypothesis.alpha
    expected = (
        boundaries(interim.plan.spending, taken + ahead, alpha, len(signs))[len(taken) :] if ahead else []
    )
    order = np.argsort(signs)
    draw = partial(
        draw_boundaries,
        fractions=fractions,
        statistics=[turn * each.statistic for each in looks],
        boundaries=bounds[:, order],
        ahead=(ahead, last.spread * np.outer(expected, signs[order])),
        label=f"Statistic, {name}",
    )
    caption = "Each look's boundary comes from the list. Those of looks to come are only approximate."
    return Figure(draw, HEIGHT, "The statistic and its boundaries", caption)


def _by_code(outcomes: list[tuple[AnalysisRequest, Outcome]], codes: list[str], counts: bool) -> PageTable:
    order, lines = np.argsort(codes), dict[tuple[tuple[str, ...], ...], None]()
    for request, outcome in outcomes:
        seen, title = outcome.observations, request.title_of(outcome)
        values = seen.auxiliary.get("event", seen.values)
        arms = [values[outcome.present & (request.row_arms == arm)] for arm in order]
        rows = {"Recorded, of those due": [
            f"{len(each):,} of {(outcome.expected & (request.row_arms == arm)).sum():,}"
            for arm, each in zip(order, arms, strict=True)
        ]}  # fmt: skip
        if seen.levels:
            for code, level in enumerate(seen.levels):
                rows[f"{level}, n (%)"] = [_share((each == code).sum(), len(each)) for each in arms]
        elif (binary := np.isin(values[outcome.present], (0, 1)).all()) or counts:
            what = "With the event" if binary else "Above 0"
            rows[f"{what}, n (%)"] = [_share((each > 0).sum(), len(each)) for each in arms]
        else:
            means = [each.mean() if len(each) else np.nan for each in arms]
            spreads = [each.std(ddof=1) if len(each) > 1 else np.nan for each in arms]
            rows["Mean (SD)"] = means_text(np.array(means), np.array(spreads), is_date=False)
        lines[(title,), *((label, *cells) for label, cells in rows.items())] = None
    body = [row for block in lines for row in block]
    indents = [int(len(row) > 1) for row in body]
    return PageTable([("", *(f"Arm {code}" for code in sorted(codes))), *body], indents=indents)
