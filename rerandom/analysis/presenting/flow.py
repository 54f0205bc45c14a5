"""The CONSORT 2025 flow diagram, from the log and the first outcome. What neither says is left blank."""

from collections import Counter
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from rerandom.analysis.computing.rows import AnalysisResult
from rerandom.analysis.presenting.participants import Participants
from rerandom.description.prose import titled
from rerandom.drawing.axes import picture_of
from rerandom.drawing.flow import BLANK, Box, Flow, FlowLayout
from rerandom.errors import InputError
from rerandom.record.atomic import output_path
from rerandom.record.folder import check_free
from rerandom.record.table_files import plain, write_new
from rerandom.report.flow import word_flow
from rerandom.report.page import Figure
from rerandom.runtime.words import counted

_TITLE = "CONSORT 2025 flow diagram"
_MOST_REASONS = 6
_UNKNOWN, _WHY = f"(n = {BLANK})", f"• Reasons: {BLANK}"


def flow_figure(result: AnalysisResult) -> Figure:
    layout = FlowLayout(flow_of(result))
    return Figure(layout, layout.height, _TITLE, _note(result))


def check_flow_path(path: str | PathLike[str], overwrite: bool) -> Path:
    if (target := output_path(path)).suffix.lower() not in (".docx", ".svg", ".pdf", ".png"):
        raise InputError(
            f"The name {target.name!r} does not say how to write the flow diagram. End it in .docx or .svg, "
            "which can be edited, or in .pdf or .png."
        )
    check_free(target, overwrite)
    return target


def write_flow(result: AnalysisResult, path: str | PathLike[str], overwrite: bool) -> None:
    target, flow = check_flow_path(path, overwrite), flow_of(result)
    if (kind := target.suffix.lower()[1:]) == "docx":
        title = titled(_TITLE, result.draw.protocol if result.draw else None)
        contents = word_flow(flow, plain(title), plain(_note(result)))
    else:
        contents = picture_of(layout := FlowLayout(flow), layout.height, kind)
    write_new(target, contents, overwrite)


def _note(result: AnalysisResult) -> str:
    name = result.request.label_of(result.request.outcomes[0].name)
    unlisted = result.request.roster.trial_rows is None
    return (
        f"Fill in each {BLANK}. The primary outcome is taken to be {name}. Whoever is due and has no value "
        "of it counts as lost to follow-up, so move any whom you took out of the table to the last box."
    ) + (" Participants are counted in the table, so add any whom it lacks." if unlisted else "")


def flow_of(result: AnalysisResult) -> Flow:
    draw, who = result.draw, Participants.of(result)
    screened = [] if draw is None else list(draw.screened.values())
    assessed, usual = _UNKNOWN, ("Not meeting inclusion criteria", "Declined to participate", "Other reasons")
    excluded = [f"Excluded {_UNKNOWN}", *(f"• {reason} {_UNKNOWN}" for reason in usual)]
    if draw is not None and screened:
        assessed = f"(n = {draw.plan.trial.n_rows + len(screened):,})"
        excluded = [f"Excluded (n = {len(screened):,})", *_reasons(screened)]
    arms = [
        [[*map(plain, box(result, who, arm))] for box in (_allocation, _follow_up, _analysis)]
        for arm in range(len(who.arms))
    ]
    randomized = f"Randomized {_assigned(result, who, range(len(who.arms)))}"
    return Flow([f"Assessed for eligibility {assessed}"], [*map(plain, excluded)], [randomized], arms)


def _reasons(reasons: Iterable[str]) -> Box:
    tally = Counter(" ".join(each.split()) for each in reasons).most_common()
    if len(tally) > _MOST_REASONS:
        tally[_MOST_REASONS - 1 :] = [("Other reasons", sum(n for _, n in tally[_MOST_REASONS - 1 :]))]
    return [f"• {reason} (n = {n:,})" for reason, n in tally]


def _n(who: Participants, people: int, clusters: int) -> str:
    if who.clusters is None:
        return f"(n = {people:,})"
    return f"(n = {counted(clusters, 'cluster')}, {counted(people, who.noun)})"


def _count(who: Participants, rows: np.ndarray) -> tuple[int, int]:
    """Of people and of clusters."""
    return len(np.unique(who.people[rows])), 0 if who.clusters is None else len(np.unique(who.clusters[rows]))


def _randomized(result: AnalysisResult, who: Participants, arms: Iterable[int]) -> tuple[int, int]:
    """A cluster may have nobody in the table."""
    people, clusters = _count(who, np.isin(who.row_arms, chosen := list(arms)))
    if (draw := result.draw) is not None and (who.over_periods or not result.request.study.mixed):
        clusters = int(np.isin(draw.plan.allocations.one(draw.position), chosen).sum())
    return people, clusters


def _is_partial(result: AnalysisResult) -> bool:
    """Whether rows were left out, and we cannot tell whose they were."""
    roster, table = result.request.roster, result.request.table
    chosen = bool(table.reading.get("where")) and table.n_rows < table.whole.n_rows
    return roster.partial or (chosen and roster.excluded is None)


def _assigned(result: AnalysisResult, who: Participants, arms: Iterable[int]) -> str:
    return _UNKNOWN if _is_partial(result) else _n(who, *_randomized(result, who, arms))


def _allocation(result: AnalysisResult, who: Participants, arm: int) -> Iterator[str]:
    request, rows = result.request, who.row_arms == arm
    yield f"Allocated to {who.arms[arm]} {_assigned(result, who, [arm])}"
    alike = (
        each.observations.auxiliary for each in request.outcomes if each.name == request.outcomes[0].name
    )
    took = next((each["received"] for each in alike if "received" in each), None)
    if took is None or not np.isin(took[~np.isnan(took)], (0, 1)).all():
        yield f"• Received allocated intervention {_UNKNOWN}"
        yield f"• Did not receive allocated intervention {_UNKNOWN}"
    else:
        everyone, known, yes = (_count(who, rows & each)[0] for each in (True, took >= 0, took == 1))
        yield f"• Received the treatment (n = {yes:,})"
        yield f"• Did not receive the treatment (n = {known - yes:,})"
        if everyone > known:
            yield f"• Not recorded (n = {everyone - known:,})"
    yield _WHY


def _beyond(who: Participants, rows: np.ndarray, others: np.ndarray) -> list[int]:
    """How many people and clusters have some of the `rows`, and none of the `others`."""
    return np.subtract(_count(who, rows | others), _count(who, others)).tolist()


def _excluded(result: AnalysisResult, rows: np.ndarray) -> np.ndarray:
    return rows & (False if (marked := result.request.roster.excluded) is None else marked)


def _follow_up(result: AnalysisResult, who: Participants, arm: int) -> Iterator[str]:
    request, draw, rows = result.request, result.draw, who.row_arms == arm
    outcome, withdrew = request.outcomes[0], np.zeros_like(rows)
    yield f"Discontinued intervention {_UNKNOWN}"
    if draw is not None and draw.withdrawn:
        trial = draw.plan.trial
        own = trial.ids[draw.row_arms == arm]
        reasons = [draw.withdrawn[id] for id in own if id in draw.withdrawn]
        count = len(reasons) if who.clusters is None else counted(len(reasons), trial.row_noun)
        yield f"Withdrew (n = {count})"
        yield from _reasons(reasons)
        if request.roster.trial_rows is not None:
            withdrew = rows & np.isin(trial.ids, [*draw.withdrawn])[request.roster.trial_rows]
    measured = waiting = rows & outcome.present | _excluded(result, rows)
    if outcome.not_due is not None:
        waiting = measured | rows & ~withdrew & ~np.isin(who.people, who.people[~outcome.not_due])
    if (early := _beyond(who, waiting, measured))[0]:
        yield f"Not yet due for primary outcome {_n(who, *early)}"
    lost = np.subtract(_randomized(result, who, [arm]), _count(who, waiting)).tolist()
    yield f"Lost to follow-up for primary outcome {_UNKNOWN if _is_partial(result) else _n(who, *lost)}"
    if both := _beyond(who, withdrew, waiting)[0]:
        yield f"• Of whom withdrew (n = {both:,})"
    if any(lost) or _is_partial(result):
        yield _WHY
    if "event" in outcome.observations.auxiliary:
        yield f"Censored because lost to follow-up {_UNKNOWN}"
    turns = request.periods.of_rows if request.periods and who.over_periods else request.roster.rounds
    for code, label in enumerate(turns.labels) if turns else ():
        assert turns is not None
        due = rows & (turns.codes == code)
        for given in np.unique(request.row_arms[due]):
            seen = due & outcome.present & (request.row_arms == given)
            under = f", under {request.arms[given]}" if who.over_periods else ""
            yield f"Measured at {turns.columns[0]} {label}{under} {_n(who, *_count(who, seen))}"


def _analysis(result: AnalysisResult, who: Participants, arm: int) -> Iterator[str]:
    outcome = result.request.outcomes[0]
    imputed = outcome.name in result.models and result.models[outcome.name].imputes
    chosen = True if outcome.left_out is None else ~outcome.left_out
    analysed = (rows := who.row_arms == arm) & (outcome.present | imputed) & chosen
    yield f"Analysed for primary outcome {_n(who, *_count(who, analysed))}"
    if _is_partial(result):
        yield f"Excluded from analysis {_UNKNOWN}"
    elif (left_out := _beyond(who, _excluded(result, rows), analysed))[0]:
        yield from (f"Excluded from analysis {_n(who, *left_out)}", _WHY)
    else:
        yield "Excluded from analysis (n = 0)"
