"""The analyses that a protocol plans, and whether a result is one of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Planning
from rerandom.errors import InputError, arg, suggestion
from rerandom.model.look import LOOK
from rerandom.model.plan import Draw
from rerandom.model.protocol import CLOSE, PRIMARY, amendments
from rerandom.options.analysis import ANALYZE
from rerandom.tables.cells import as_text, fold
from rerandom.tables.options import name_list

# These say how a file is written, and not what is analysed.
_OF_THE_FILE = ("id", "missing", "sheet", "header_row", "decimal", "date_order", "delimiter", "encoding")
_DEFAULTS = {each.name: each.default for each in ANALYZE}
_LATE = {LOOK: "an interim analysis", CLOSE: "enrolment had closed"}
Keywords = Mapping[str, Any]


def planned_keywords(draw: Draw, planned: str | None, given: Keywords) -> dict[str, Any]:
    """The keywords of `Allocation.analyze` to run. Those that are given override the plan's."""
    if not (analyses := draw.protocol.analyses) and planned is None:
        return dict(given)
    given = {name: each for name, each in given.items() if each is not None}
    if planned is None:
        return given if given.keys() & {"outcome", "index"} else analyses.get(PRIMARY, {}) | given
    if not analyses:
        raise InputError(f"This trial has no protocol that plans an analysis. Leave out {arg('planned')}.")
    if not isinstance(planned, str) or planned not in analyses:
        raise InputError(f"The protocol plans no analysis {planned!r}. {suggestion(planned, analyses)}")
    return analyses[planned] | given


def with_planning(result: AnalysisResult, draw: Draw, planned: str | None, run: Keywords) -> AnalysisResult:
    """Say of each row whether it was planned, if the trial has a protocol."""
    if not draw.protocol.text:
        return result

    def only(option: str, column: str) -> list[str]:
        """A row is judged by its own column alone, unless the option names that by its label."""
        columns = _names(run.get(option))
        return [*({fold(column)} & columns or columns)] if column else []

    @cache
    def planning(outcome: str, subgroup: str, moderator: str, compliers: bool) -> Planning:
        overall = subgroup == EVERYONE
        by = "" if overall or moderator else subgroup.partition(" = ")[0]
        own = {**run, "subgroups": only("subgroups", by), "moderators": only("moderators", moderator)}
        idle = {"families"} if compliers else {"families", "received"}  # they leave this estimate as it is

        def differences(plan: Keywords) -> list[str]:
            return [name for name in differences_of(plan, own, draw, outcome, overall) if name not in idle]

        return _planning(draw, planned, run, differences)

    found = (
        planning(row.outcome.name, row.subgroup, row.moderator, row.outcome.estimand.supplementary)
        for row in result.rows
    )
    return replace(result, planning=tuple(found))


def _planning(
    draw: Draw, asked: str | None, run: Keywords, differences: Callable[[Keywords], list[str]]
) -> Planning:
    """An analysis counts under its name, so that making another outcome the primary one is an amendment."""
    versions = [(None, draw.plan.trial.protocol), *amendments(draw.log)]
    names = sorted(draw.protocol.analyses, key=lambda name: (name != asked, name != PRIMARY))
    for name in names:
        same = [not differences(protocol.analyses.get(name, {})) for _, protocol in versions]
        called = f"as {name!r}"
        if _plain(run.get("missing")) != _plain(draw.protocol.analyses[name].get("missing")):
            called += ", but with other values read as missing than it says"
        if _plain(run.get("families")) != _plain(versions[0][1].analyses.get(name, {}).get("families")):
            called += ", though its families of outcomes are not those first planned"
        if all(same):
            return Planning("planned", f"planned in the protocol, {called}")
        if same[-1] and (entry := versions[len(same) - same[::-1].index(False)][0]):
            why = f"on {entry.time[:10]} ({entry.details['reason']})"
            before = {each.action for each in draw.log if each.number < entry.number}
            why += next((f", after {words}" for action, words in _LATE.items() if action in before), "")
            return Planning("planned by an amendment", f"planned by an amendment {why}, {called}")
    for _, protocol in versions[-2::-1]:
        for name in (name for name, plan in protocol.analyses.items() if not differences(plan)):
            return Planning("not planned", f"not planned: it was {name!r} only before an amendment")
    for name in names:
        if "outcome" not in (keys := differences(draw.protocol.analyses[name])):
            return Planning("not planned", f"not planned: it differs from {name!r} in {', '.join(keys)}")
    return Planning("not planned", "not planned in the protocol")


def differences_of(plan: Keywords, run: Keywords, draw: Draw, outcome: str, overall: bool) -> list[str]:
    """The options in which one row differs from a plan. Further outcomes and subgroups leave it as it is."""
    planned, ran = (_essence(each, draw, fold(outcome)) for each in (plan, run))
    for name in ("subgroups", "moderators"):
        if ran.get(name, set()) <= planned.get(name, set()) or overall:
            planned[name] = ran[name] = None
    ran["outcome"] = True
    if _names(plan.get("outcome")) == _names(run.get("outcome")):  # they may be named by their labels
        planned["outcome"] = True
    return sorted(name for name in planned | ran if planned.get(name) != ran.get(name))


def _essence(keywords: Keywords, draw: Draw, outcome: str) -> dict[str, Any]:
    trial = draw.plan.trial
    usual = _DEFAULTS | {"reference": trial.arms[0], "covariates": _names([c.name for c in trial.covariates])}
    found = {}
    for name, value in keywords.items():
        if name in ("covariates", "subgroups", "moderators"):
            value = _names(value)
        elif name in ("event", "censored", "exposure", "index") and isinstance(value, Mapping):
            value = next((each for key, each in value.items() if fold(as_text(key)) == outcome), None)
        if name not in _OF_THE_FILE and _plain(value) != _plain(usual.get(name)):
            found[name] = _plain(value)
    return found | {"outcome": "index" in found or outcome in _names(keywords.get("outcome"))}


def _names(names: object) -> set[str]:
    return {fold(as_text(name)) for name in name_list(names)}


def _plain(value: Any) -> Any:
    """The same however it was typed: in a file, a command or a call."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if value is None or isinstance(value, set):
        return value
    items = tuple(fold(as_text(each)) for each in name_list(value))
    return items[0] if len(items) == 1 else items
