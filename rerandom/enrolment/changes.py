"""The three things that add to a record. Each runs inside one transaction, and returns its notices."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.growth import grow, rule_named
from rerandom.engines.sequential.rule import Extension
from rerandom.enrolment import cache, kits, queries, replay
from rerandom.enrolment.intake import Arrival, columns_of, id_text, read_intake, table_of
from rerandom.enrolment.queries import Query
from rerandom.enrolment.review import (
    Reviewed,
    Sight,
    Unconfirmed,
    check_cluster_sizes,
    differences,
    participant,
    reviewed,
    unsettled,
)
from rerandom.errors import InputError, arg, marked, suggestion
from rerandom.model import capacity
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import (
    ASSIGN,
    CORRECT,
    WITHDRAW,
    Baseline,
    Event,
    Participant,
)
from rerandom.record.enrolment.people import arrivals_of
from rerandom.tables import Reading, Table
from rerandom.tables.cells import as_text, fold
from rerandom.tables.declared import check_correction


def assign(
    record: Record, table: Table, confirm: bool, operator: str, sight: Sight | None = None
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Every id's kit, or else its arm or code, in the table's order."""
    review = reviewed(record, table, sight)
    if review.doubts and not confirm:
        raise Unconfirmed(review.doubts)
    has_kits, shown = record.protocol.has_kits, record.scheme.shown_arms
    given = {
        id: str(kits.slip(record, person).kit) if has_kits else shown[person.arm]
        for id, person in review.earlier.items()
    }
    if review.new:
        events = _assignments(record, review)
        if has_kits:
            events = list(kits.with_kits(record, events, review.sites))
        record.append(events, operator)
        given |= {str(each.id): each.details.get("kit") or shown[str(each.arm)] for each in events}
        seen, new = review.seen, review.new
        seen.kinds |= events[0].details.get("kinds", {})
        seen.ignored += events[0].details.get("ignored", [])
        seen.date_orders += review.intake.date_orders
        seen.add(record.scheme, [each.baseline for each in new], [each.cluster for each in new])
        cache.keep_seen(record, seen)
    notices = (*review.notices, *(f"Confirmed: {marked(doubt.message)}" for doubt in review.doubts[:5]))
    notices += tuple(kits.low_stock(record, review.sites)) if review.sites else ()
    return {each.id: given[each.id] for each in review.intake.arrivals}, notices


def _assignments(record: Record, review: Reviewed) -> list[Event]:
    scheme, first, wave = record.scheme, record.n_units, record.n_waves + 1
    founders = [each for each in review.new if each.cluster not in review.joined]
    numbers: dict[str, int] = {}
    units = [numbers.setdefault(each.cluster or each.id, first + len(numbers)) for each in founders]
    placed = {label: (cluster.unit, cluster.arm) for label, cluster in review.joined.items()}
    guessed: dict[str, float] = {}
    if founders:
        extension = _extend(record, founders, units, review.seen.kinds | review.intake.kinds)
        arms = scheme.arm_at(record.position, extension.codes)
        placed |= dict(zip(numbers, zip(numbers.values(), arms, strict=True), strict=True))
        guessed = dict(zip(numbers, extension.predictability.tolist(), strict=True))

    confirmed: dict[str, list[str]] = {}
    for doubt in review.doubts:
        confirmed.setdefault(doubt.id or review.new[0].id, []).append(doubt.message)
    ignored = [name for name in review.intake.unknown if name not in review.seen.ignored]
    once: dict[str, Any] = {
        "kinds": review.intake.kinds,
        "ignored": ignored,
        "date_orders": review.intake.date_orders,
    }
    events = []
    for each in review.new:
        extras = {"confirmed": confirmed.get(each.id), **once}
        if not math.isnan(rate := guessed.pop(each.cluster or each.id, math.nan)):
            extras["predictability"] = round(rate, 6)
        details = {"entered": each.entered, **each.baseline.to_json(), **_given(extras)}
        events.append(Event(ASSIGN, details, each.id, each.cluster, wave, *placed[each.cluster or each.id]))
        once = {}
    return events


def _extend(record: Record, new: list[Arrival], units: list[int], kinds: Mapping[str, str]) -> Extension:
    """Grow the list by some units.

    The engine sees each unit as it was when it was assigned. Corrections, withdrawals and a cluster's later
    members come after its arm is known and may depend on it, so they would tell which allocation is real.
    """
    scheme, totals = record.scheme, cache.read_totals(record)
    cells, remedy = (max(units) + 1) * scheme.size, "Enrol the rest in a trial of their own."
    capacity.check_limit(cells, capacity.MOST_DESIGN_CELLS, "Allocations × units", remedy)
    baselines, known = [each.baseline for each in new], np.empty((0, totals.setup.n_stored), np.uint8)
    if not totals.n_units:
        record.clear_cache()
        totals, earlier, known = replay.replayed(record, kinds)
        baselines = [*(each.entered for each in earlier), *baselines]
        units = [*(each.unit for each in earlier), *units]
    arrivals = arrivals_of(scheme, kinds, baselines, units)
    before = copy.deepcopy(totals) if len(new) > 1 else None
    totals, extension = grow(rule_named(scheme.method), totals, arrivals, known, Coins(record.secret))
    if before is not None:  # a search adds a wave up in an order of its own, which a replay would not repeat
        totals = replay.with_wave(record, before, arrivals, known, extension.codes)
    record.add_units(extension.codes)
    cache.keep_totals(record, totals)
    return extension


def correct(
    record: Record,
    id: object,
    values: Mapping[str, Any],
    reason: str,
    confirm: bool,
    operator: str,
    reading: Reading,
) -> tuple[str, ...]:
    scheme, person, seen = record.scheme, enrolled(record, id), cache.read_seen(record)
    if not isinstance(values, Mapping) or not values:
        raise InputError(
            f"{arg('values')} must map columns to their right values, such as {{'age': 61}}, not {values!r}."
        )
    if fixed := [
        name
        for name in values
        if fold(as_text(name)) in map(fold, (scheme.id_name, *scheme.id_columns, *scheme.cluster))
    ]:
        raise InputError(
            f"{fixed[0]!r} cannot be corrected, since the arm was assigned to it. Record a withdrawal "
            "instead."
        )
    table = table_of({scheme.id_name: person.id, **values}, scheme, reading)
    intake = read_intake(table, scheme, seen)
    if intake.unknown:
        hint = suggestion(intake.unknown[0], columns_of(scheme))
        raise InputError(f"The trial has no column {intake.unknown[0]!r}. {hint}")
    [arrival] = intake.arrivals
    deviations = check_correction(table, scheme.protocol, person.id)
    only_logged = arrival.entered.keys() - {scheme.id_name, *scheme.strata, *scheme.covariates}
    if not differences(arrival, person, scheme, seen) and not only_logged:
        return (f"The record has these values for {person.id!r} already, so nothing was added to it.",)
    doubts = tuple(unsettled(queries.about_values(intake, [arrival], scheme, seen), scheme))
    doubts += tuple(Query("far out", None, person.id, each) for each in deviations)
    if doubts and not confirm:
        raise Unconfirmed(doubts, "Nothing was corrected")
    old, new = person.current, arrival.baseline
    strata = zip(scheme.strata, old.stratum, new.stratum, strict=True)
    right = Baseline(
        {name: (new if name in arrival.entered else old).values[name] for name in scheme.covariates},
        tuple(now if name in arrival.entered else was for name, was, now in strata),
    )
    check_cluster_sizes(scheme, {person.id: right})
    extras = {"reason": reason, "kinds": intake.kinds, "confirmed": [doubt.message for doubt in doubts]}
    extras["date_orders"] = intake.date_orders
    details = {"entered": arrival.entered, **right.to_json(), **_given(extras)}
    record.append([Event(CORRECT, details, person.id, person.cluster)], operator)
    cache.keep_seen(record, cache.read_seen(record))  # made afresh, without the wrong value
    whole = person.cluster is not None and right.stratum != old.stratum
    return (*intake.notices, *([f"The stratum is corrected for all of {person.cluster!r}."] if whole else []))


def withdraw(record: Record, id: object, reason: str, operator: str) -> tuple[str, ...]:
    person, seen = enrolled(record, id), cache.read_seen(record)
    if person.withdrawn:
        return (f"{person.id!r} is recorded as withdrawn already, so nothing was added to the record.",)
    record.append([Event(WITHDRAW, {"reason": reason}, person.id)], operator)
    cache.keep_seen(record, seen)
    return ()


def enrolled(record: Record, id: object) -> Participant:
    text = id_text(id, len(record.scheme.id_columns))
    if (person := participant(record, id_text(id, 1)) or participant(record, text)) is None:
        twin = queries.respelt_ids([text], record.ids_near([text])).get(text)
        hint = f"Did you mean {twin!r}?" if twin else "Look it up in the log."
        raise InputError(f"{text!r} has not been enrolled. {hint}")
    return person


def _given(extras: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in extras.items() if value or value == 0}
