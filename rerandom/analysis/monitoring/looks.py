"""Taking a look: the primary analysis against its boundaries, written to the log before it is shown."""

import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rerandom.analysis.computing.comparisons import compute_result
from rerandom.analysis.computing.rows import Row
from rerandom.analysis.monitoring import plan as monitored
from rerandom.analysis.planned import Keywords, differences_of
from rerandom.analysis.reading.drawn import read_for_draw
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import InputError, arg, listing, marked, messages
from rerandom.inference import spending, stopping
from rerandom.inference.options import split_keywords
from rerandom.model.look import LOOK, LookRecord, looks_in
from rerandom.model.plan import Draw
from rerandom.model.protocol import AMEND, PRIMARY, Monitoring
from rerandom.planning.looks import obstacle
from rerandom.record.blinding import neutral_codes
from rerandom.record.enrolment.entries import Event
from rerandom.record.trial_log import open_log
from rerandom.tables import Reading, Source, read_table
from rerandom.tables.doubts import doubts_in
from rerandom.tables.options import name_list

_OF_THE_ROWS = ("id", "cluster", "time", "baseline", *Reading.__annotations__)


@dataclass(frozen=True, eq=False)
class Interim:
    """All that a look's reports show."""

    draw: Draw
    plan: Monitoring
    looks: list[LookRecord]  # this one is the last
    time: str
    outcomes: list[tuple[AnalysisRequest, Outcome]]  # the primary one first
    adverse_events: list[tuple[AnalysisRequest, Outcome]]
    notices: tuple[str, ...]  # none names an arm


def take_look(
    draw: Draw,
    root: Path,
    source: Source,
    *,
    final: bool,
    adverse_events: str | Sequence[str] | None,
    reading: Reading,
    run: int,
    operator: str,
) -> Interim:
    """All is read and checked first, so that a fault in the table spends nothing."""
    if (plan := draw.protocol.monitoring) is None:
        raise InputError(
            "No look was taken: the trial's protocol plans none. Amend it, with [analyses.primary] and "
            "[monitoring], before anyone has seen the outcomes by arm."
        )
    if not isinstance(final, bool):
        raise InputError(f"{arg('final')} must be True or False, not {final!r}.")
    if why := obstacle(draw.protocol, len(draw.plan.trial.arms)):
        raise _unsupported(why)
    primary = draw.protocol.analyses[PRIMARY] | dict(reading)
    request, notices = _read(draw, source, primary, final)
    _check(request, draw, primary)
    outcomes = list(_planned_outcomes(draw, source, reading, final, request, notices))
    harms = []
    if names := [*plan.adverse_events, *name_list(adverse_events)]:
        layout = {name: primary[name] for name in _OF_THE_ROWS if name in primary}
        read, said = _read(draw, source, layout | {"outcome": names}, final)
        harms, notices = _each_round(read), [*notices, *doubts_in(said)]
    row = compute_result(request, [], draw).rows[0]
    if row.effect.distribution is None or not row.effect.exact or math.isnan(row.effect.estimate):
        raise InputError("No look was taken: these outcomes are too few to compare the arms. Wait for more.")
    data = monitored.data_hash(request, draw, row.outcome)
    fraction = monitored.information_in(row.outcome) / monitored.planned_information(
        request, draw, plan, notices
    )
    with open_log(root, writes=True) as log:
        if log.protocol != draw.protocol:
            raise InputError("No look was taken: the protocol was amended meanwhile. Try again.")
        looks = looks_in(log.logged(LOOK))
        same = (n for n, each in enumerate(looks, 1) if each.data == data and each.final >= final)
        if number := next(same, 0):
            notices.append(
                f"These are the data of look {number}, so it is shown again, and nothing is spent."
            )
        else:
            looks.append(_next_look(row, draw, plan, looks, data, fraction, final, run))
            log.append([Event(LOOK, looks[-1].details())], operator)
            number = len(looks)
        entries = log.logged(LOOK, AMEND)
    looks, time = looks[:number], [each.time for each in entries if each.action == LOOK][number - 1]
    notices += [*row.notes, *_cautions(draw, looks)]
    return Interim(draw, plan, looks, time, outcomes, harms, tuple(dict.fromkeys(messages(notices))))


def _unsupported(why: str) -> InputError:
    return InputError(f"No look was taken at the primary analysis, because {why}.")


def _read(draw: Draw, source: Source, keywords: Keywords, final: bool) -> tuple[AnalysisRequest, list[str]]:
    given: dict[str, Any] = {key: each for key, each in keywords.items() if key not in monitored.ADDING_ROWS}
    id, cluster = given.pop("id", None), given.pop("cluster", None)
    options, reading = split_keywords(given)
    return read_for_draw(draw, read_table(source, **reading), options, id, cluster, still_open=not final)


def _check(request: AnalysisRequest, draw: Draw, run: Keywords) -> None:
    outcome = request.outcomes[0]
    if given := differences_of(draw.protocol.analyses[PRIMARY], run, draw, outcome.name, True):
        raise InputError(
            f"No look was taken: it runs the primary analysis as planned. Leave out {arg(given[0])}, or "
            "amend the protocol."
        )
    if changed := monitored.changed_hypothesis(draw, outcome.name):
        raise _unsupported(
            f"an amendment has changed its {listing(changed)} since the first look, and alpha that was spent "
            "on one hypothesis cannot pass to another. Amend it back to go on monitoring"
        )
    if len(request.outcomes) > 1:
        raise _unsupported(f"it has several rounds. Keep one round after the baseline, with {arg('where')}")
    if len(request.contrasts) > 1 or not request.contrasts[0].is_pair or request.contrasts[0].size != 1:
        raise _unsupported("it does not compare just two arms. Name one pair of arms in 'contrasts'")
    if outcome.hypothesis.null != outcome.hypothesis.no_effect and not outcome.estimand.sharp_margin:
        raise _unsupported(
            f"the list has no exact test of a margin for {outcome.estimand.outcome_kind}. Test against no "
            "effect, or monitor this trial with another program"
        )


def _each_round(request: AnalysisRequest) -> list[tuple[AnalysisRequest, Outcome]]:
    return [(request, each) for each in request.outcomes if not each.averages_rounds]


def _planned_outcomes(
    draw: Draw, source: Source, reading: Reading, final: bool, primary: AnalysisRequest, notices: list[str]
) -> Iterator[tuple[AnalysisRequest, Outcome]]:
    yield from _each_round(primary)
    of_file = {name: each for name, each in reading.items() if name in _OF_THE_ROWS and name != "where"}
    for name, keywords in draw.protocol.analyses.items():
        try:
            if name != PRIMARY:
                request, said = _read(draw, source, keywords | of_file, final)
                notices += doubts_in(said)
                yield from _each_round(request)
        except InputError as error:
            notices.append(f"The reports leave out the outcomes of the analysis {name!r}. {marked(error)}")


def _next_look(
    row: Row,
    draw: Draw,
    plan: Monitoring,
    earlier: list[LookRecord],
    data: str,
    fraction: float,
    final: bool,
    run: int,
) -> LookRecord:
    if any(each.final for each in earlier):
        raise InputError(
            "No look was taken: the final look has spent all the alpha, and these data differ from it. To "
            "analyse corrected data, run the ordinary analysis."
        )
    hypothesis, final = row.outcome.hypothesis, final or fraction >= 1
    n_sides = round(hypothesis.alpha / hypothesis.tail)
    allowed = spending.alpha_spent(plan.spending, fraction, hypothesis.alpha, n_sides)
    allowed = hypothesis.alpha if final else allowed
    look = look_at(row, earlier, max([allowed, *(each.alpha_spent for each in earlier)]))[0]
    if not final:
        last = spending.boundaries(plan.spending, [*plan.looks, 1], hypothesis.alpha, n_sides)[-1]
        z = look.side.sign * look.statistic / look.spread
        look = replace(look, conditional_power=stopping.conditional_power(z, fraction, last))
    codes = neutral_codes(draw.plan.trial.arms)
    secrets.SystemRandom().shuffle(codes)
    codes = earlier[0].codes if earlier else draw.plan.enrolment.get("codes") or codes
    return replace(look, data=data, final=final, fraction=fraction, run=run, codes=list(codes))


def look_at(row: Row, earlier: list[LookRecord], alpha_spent: float) -> tuple[LookRecord, np.ndarray]:
    """The row as a last look, and every allocation's p-value."""
    effect, found = row.effect, row.effect.distribution
    assert found is not None
    sides, p_values = stopping.stagewise(found, row.outcome.hypothesis.alternative, earlier, alpha_spent)
    look = LookRecord(
        data="",
        final=True,
        information=max(1, monitored.information_in(row.outcome)),
        fraction=1.0,
        alpha_spent=alpha_spent,
        list_size=len(p_values),
        run=1,
        sides=sides,
        statistic=found.observed,
        spread=stopping.spread_of(found),
        estimate=float(effect.estimate),
        interval=effect.interval,
        conditional_power=math.nan,
        codes=[],
    )
    return look, p_values


def _cautions(draw: Draw, looks: list[LookRecord]) -> Iterator[str]:
    look = looks[-1]
    if len(looks) > 1 and look.information <= looks[-2].information:
        if look.final:
            yield (
                "The final look has no more information than the one before it. The error rate holds only if "
                "that look's result played no part in ending the trial."
            )
        else:
            yield (
                f"These data differ from those of look {len(looks) - 1}, but hold no more information. They "
                "count as a new look, and the earlier one stands as it was taken."
            )
    if look.fraction >= 1:
        yield "All the planned information is in, so this is the final look."
    if all(math.isinf(each.boundary) for each in look.sides):
        yield (
            f"This look has too little alpha to spend for a list of {look.list_size:,} allocations, so no "
            "result could have crossed. What it did not use is carried forward."
        )
    yield from monitored.about_amendments(draw)
