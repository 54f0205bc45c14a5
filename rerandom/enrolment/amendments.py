"""Amending a trial's protocol, closing the trial, and recording those who were screened and not assigned."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rerandom.enrolment.cache import read_seen
from rerandom.enrolment.intake import id_text
from rerandom.enrolment.sites import site_column
from rerandom.errors import InputError, arg, listing
from rerandom.model.look import LOOK
from rerandom.model.protocol import AMEND, CLOSE, SCREEN, Protocol
from rerandom.planning.looks import AMENDED_AFTER_A_LOOK, monitoring_notices
from rerandom.record.drawn_log import DrawnLog
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Event
from rerandom.record.trial_log import Log
from rerandom.tables.cells import as_text
from rerandom.tables.declared import declared_for
from rerandom.tables.protocol_file import same_value

_AMENDABLE = ("title", "sample_size", "power", "site_targets", "fields", "analyses", "monitoring")


def amend(log: Log, new: Protocol, reason: str, operator: str) -> list[str]:
    """What has changed, in words."""
    old = log.protocol
    fixed = [key for key in old.keys | new.keys if key not in _AMENDABLE]
    if not old.text and fixed:
        raise InputError(
            f"Nothing was amended: this trial began without a protocol, and has settled {listing(fixed)}. "
            f"Give a file with only {listing(_AMENDABLE)}."
        )
    if altered := [key for key in fixed if not same_value(old.keys.get(key), new.keys.get(key))]:
        raise InputError(
            f"Nothing was amended: {listing(altered)} would change. The arms, the method and its columns "
            f"are fixed at the start. An amendment may change only {listing(_AMENDABLE)}."
        )
    if not (changes := list(_changes(old.keys, new.keys))):
        return []
    if new.sample_size is not None and new.sample_size < log.n_people:
        raise InputError(
            f"Nothing was amended: {log.n_people:,} are assigned already, so 'sample_size' cannot be "
            f"{new.sample_size:,}. To stop enrolling, close the trial."
        )
    if isinstance(log, Record) and (site := site_column(log.scheme)) != site_column(
        replace(log.scheme, protocol=new)
    ):
        raise InputError(f"Nothing was amended: {site!r} holds the trial's sites. Keep it under [fields].")
    kinds = _kinds(log)
    if "site_targets" in new.keys and new.site_column(kinds) is None:
        raise InputError(
            "Nothing was amended: 'site_targets' needs a column of sites, and the trial has none."
        )
    for name, kind in kinds.items():
        field, before = declared_for(new, name), declared_for(old, name)
        if field and field.kind not in (None, kind, before and before.kind):
            raise InputError(
                f"Nothing was amended: {name!r} is {kind} in this trial, and cannot become {field.kind}."
            )
    log.append([Event(AMEND, {"protocol": new.text, "reason": reason, "changes": changes})], operator)
    return changes


def about_monitoring(log: Log, new: Protocol) -> Iterator[str]:
    """Before the amendment is logged."""
    if new.monitored == log.protocol.monitored:
        return
    if log.logged(LOOK):
        yield AMENDED_AFTER_A_LOOK
    if isinstance(log, DrawnLog):
        yield from monitoring_notices(new, len(log.draw.plan.allocations), len(log.draw.plan.trial.arms))
    else:
        yield from monitoring_notices(new, log.scheme.size, len(log.scheme.arms))


def _kinds(log: Log) -> dict[str, str]:
    """Of the columns that the method uses."""
    if isinstance(log, DrawnLog):
        trial = log.draw.plan.trial
        strata, kinds = (
            trial.strata.columns if trial.strata else (),
            {c.name: c.kind for c in trial.covariates},
        )
        return {**kinds, **dict.fromkeys(strata, "categorical")}
    known = dict.fromkeys(log.scheme.covariates, "numeric") | read_seen(log).kinds
    return known | dict.fromkeys(log.scheme.strata, "categorical")


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], within: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        was, now = old.get(key), new.get(key)
        if was == now:
            continue
        if isinstance(was or {}, dict) and isinstance(now or {}, dict) and (was or now):
            yield from _changes(was or {}, now or {}, f"{within}{key}.")
        else:
            was, now = ("not given" if each is None else each for each in (was, now))
            yield f"{within}{key} was {was}, and is {now}"


def close(log: Log, reason: str, operator: str) -> list[str]:
    if log.logged(CLOSE):
        return ["The trial is closed already, so nothing was added to the record."]
    log.append([Event(CLOSE, {"reason": reason})], operator)
    return []


def check_room(record: Record, count: int) -> None:
    """Before `count` newcomers are assigned."""
    for closed in record.logged(CLOSE):
        raise InputError(
            f"Nobody was assigned: enrolment was closed on {closed.time[:10]} ({closed.details['reason']})."
        )
    if (most := record.protocol.sample_size) is not None and count > (left := most - record.n_people):
        state = f"has room for {left:,} more, not {count:,}, within" if left > 0 else "has reached"
        raise InputError(
            f"Nobody was assigned: the trial {state} its sample size of {most:,}. To enrol more, amend the "
            "protocol."
        )


def screen(log: Log, id: object, values: Mapping[str, Any], reason: str, operator: str) -> list[str]:
    if not (text := id_text(id, 1 if isinstance(log, DrawnLog) else len(log.scheme.id_columns))):
        raise InputError("Give the id or the screening number of the person who was screened.")
    if not isinstance(values, Mapping):
        raise InputError(
            f"{arg('values')} must map columns to values, such as {{'site': 'A'}}, not {values!r}."
        )
    if isinstance(log, DrawnLog):
        assigned = text in log.draw.plan.trial.ids
    else:
        assigned = any(each.unit is not None for each in log.entries_of(text))
    if assigned:
        raise InputError(f"{text!r} has been randomized. If they have left the trial, record a withdrawal.")
    if [each.details["reason"] for each in log.logged(SCREEN) if each.id == text][-1:] == [reason]:
        return [f"{text!r} is recorded with this reason already, so nothing was added to the record."]
    entered = {as_text(name): as_text(value) for name, value in values.items()}
    log.append([Event(SCREEN, {"entered": entered, "reason": reason}, text)], operator)
    return []
