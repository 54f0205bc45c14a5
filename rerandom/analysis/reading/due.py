"""Who has no outcome only because the trial is still going on."""

from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import arg
from rerandom.methods.registry import method_of
from rerandom.model.look import looks_in
from rerandom.model.plan import Draw
from rerandom.model.protocol import CLOSE


def is_open(draw: Draw) -> bool:
    """Whether more outcomes may be on their way."""
    arriving = method_of(draw.plan).in_order and draw.plan.settings.matches is None  # not a replication's
    over_time = draw.protocol.monitoring is not None or arriving
    closed = any(each.action == CLOSE for each in draw.log)
    return over_time and not closed and not any(each.final for each in looks_in(draw.log))


def with_not_due(request: AnalysisRequest, draw: Draw) -> tuple[AnalysisRequest, list[str]]:
    """The rule looks at no arm."""
    if request.roster.trial_rows is None:  # the table alone says who takes part
        return request, []
    outcomes = tuple(replace(each, not_due=_not_due(request, draw, each)) for each in request.outcomes)
    counts = {each.title: each.n_not_due for each in outcomes if each.n_not_due and not each.averages_rounds}
    if not counts:
        return request, []
    who = "arrived after the last who has it" if method_of(draw.plan).in_order else "have no row in the table"
    how_many = "; ".join(f"{count:,} for {title}" for title, count in counts.items())
    remedy = "close the trial when it is over" if draw.by_secret else "give them rows with an empty outcome"
    notices = [
        f"The trial is open, so those without an outcome who {who} count as not yet due ({how_many}). If "
        f"they are lost, {remedy}."
    ]
    if request.options.dropout is not None:
        notices.append(
            f"{arg('dropout')} takes those who are not yet due to stay, and to be missing at random."
        )
    return replace(request, outcomes=outcomes), notices


def _not_due(request: AnalysisRequest, draw: Draw, outcome: Outcome) -> np.ndarray:
    roster = request.roster
    due = replace(outcome, left_out=None).expected  # the flow diagram counts everyone
    waiting = due & ~outcome.present & ((roster.rows < 0) | draw.by_secret)
    if not method_of(draw.plan).in_order:
        return waiting
    arrival = np.argsort(draw.plan.trial.table_order)[roster.trial_rows]
    rounds = np.zeros_like(arrival) if roster.rounds is None else roster.rounds.codes
    latest = np.full(rounds.max() + 1, -1)
    np.maximum.at(latest, rounds[outcome.present], arrival[outcome.present])
    return waiting & (arrival > latest[rounds])
