"""What a monitored trial tests, and how far it has come."""

import hashlib
import json
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from rerandom.analysis.planned import Keywords, differences_of
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import InputError
from rerandom.model.look import LOOK
from rerandom.model.plan import Draw
from rerandom.model.protocol import PRIMARY, Monitoring, Protocol, as_amended
from rerandom.planning.looks import AMENDED_AFTER_A_LOOK, NO_EVENTS

# These options leave the primary comparison as it is.
ADDING_ROWS = {"subgroups", "moderators", "families", "received"}
_OF_THE_METHOD = {"covariates", "estimator", *ADDING_ROWS}


def first_looked_under(draw: Draw) -> Protocol:
    """The protocol as it stood at the first look, or as it stands if there was none."""
    return as_amended(draw.plan.trial.protocol, takewhile(lambda each: each.action != LOOK, draw.log))


def changed_hypothesis(draw: Draw, outcome: str) -> list[str]:
    """The options that make the primary analysis test something else than the first look did."""
    then, now = (each.analyses.get(PRIMARY, {}) for each in (first_looked_under(draw), draw.protocol))
    return [name for name in differences_of(then, now, draw, outcome, True) if name not in _OF_THE_METHOD]


def monitored_analysis(draw: Draw, outcome: str) -> Keywords:
    protocol = first_looked_under(draw) if changed_hypothesis(draw, outcome) else draw.protocol
    return protocol.analyses.get(PRIMARY, {})


def information_in(outcome: Outcome) -> int:
    events = outcome.observations.auxiliary.get("event")
    return int(outcome.present.sum() if events is None else events[outcome.present].sum())


def planned_information(request: AnalysisRequest, draw: Draw, plan: Monitoring, notices: list[str]) -> int:
    if "event" in request.outcomes[0].observations.auxiliary:
        if plan.events is not None:
            return plan.events
        notices.append(NO_EVENTS)
    everyone = draw.protocol.sample_size or (None if draw.by_secret else draw.plan.trial.n_rows)
    if planned := plan.outcomes or (everyone if request.roster.trial_rows is not None else None):
        return planned
    raise InputError(
        "No look was taken: the protocol does not say how many outcomes the trial is to have. Amend it, "
        "with 'outcomes' in [monitoring]."
    )


def data_hash(request: AnalysisRequest, draw: Draw, outcome: Outcome) -> str:
    """Of those who have the outcome, so that neither later arrivals nor the table's layout change it."""
    trial, roster, rows = draw.plan.trial, request.roster, outcome.present

    def columns() -> Iterator[np.ndarray]:
        yield (
            trial.unit_labels[roster.unit_of_row]
            if roster.trial_rows is None
            else trial.ids[roster.trial_rows]
        )
        yield from (outcome.observations.values, *outcome.observations.auxiliary.values())
        for each in request.covariates_of(outcome):
            labels = np.array([*each.levels, ""], dtype=object)
            yield labels[np.nan_to_num(each.values, nan=-1).astype(int)] if each.levels else each.values
        if request.weighting.survey is not None:
            yield request.weighting.survey

    texts = (
        [cell if isinstance(cell, str) else f"{cell:z.12g}" for cell in each[rows].tolist()]
        for each in columns()
    )
    return hashlib.sha256(
        json.dumps(["rerandom look 1", *sorted(zip(*texts, strict=True))]).encode()
    ).hexdigest()


def about_amendments(draw: Draw) -> list[str]:
    return [] if first_looked_under(draw).monitored == draw.protocol.monitored else [AMENDED_AFTER_A_LOOK]
