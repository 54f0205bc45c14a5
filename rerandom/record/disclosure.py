"""In a trial with kits, whatever names the arms is logged before it is shown."""

from dataclasses import replace

from rerandom.model.plan import Draw
from rerandom.model.protocol import DISCLOSE
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Event, logged_in
from rerandom.record.enrolment.seal import checked
from rerandom.runtime.operator import operator_name


def disclosed(draw: Draw, what: str, operator: str | None = None, *, again: bool = True) -> Draw:
    """The draw with its log up to date. Without `again`, an entry that repeats the last one is left out."""
    if not draw.protocol.has_kits or draw.folder is None:
        return draw
    with checked(draw.folder, writes=True) as record:
        log_disclosure(record, what, operator_name(operator), again=again)
        return replace(draw, log=logged_in(record.entries()))


def log_disclosure(record: Record, what: str, operator: str, *, again: bool = True) -> None:
    event = Event(DISCLOSE, {"entered": {"shown": what}})
    last = [] if again else logged_in(record.entries()[-1:])
    if (operator, event.details) not in [(each.operator, each.details) for each in last]:
        record.append([event], operator)
