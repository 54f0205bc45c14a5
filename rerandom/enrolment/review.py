"""An arrival or a wave, set against the record before anything is written."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from rerandom.enrolment import kits, queries
from rerandom.enrolment.amendments import check_room
from rerandom.enrolment.cache import Seen, read_seen
from rerandom.enrolment.intake import Arrival, Intake, read_intake, shown
from rerandom.enrolment.queries import Query
from rerandom.errors import InputError, Message, arg, listing, marked
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Baseline, Participant, Register, Value
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables import Table
from rerandom.tables.declared import check_declared, declared_for, is_within_range
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import MISSING_LABEL

_MOST_SHOWN = 20


class Review(NamedTuple):
    """What `Enrolment.assign` would do."""

    new: tuple[str, ...]  # ids that would be assigned
    repeated: tuple[str, ...]  # ids that have an arm already
    doubts: tuple[Query, ...]  # to be corrected or confirmed first
    notices: tuple[str, ...]


class Unconfirmed(InputError):
    """Nothing was written, because of doubts that the user has not confirmed."""

    def __init__(self, doubts: tuple[Query, ...], nothing: str = "Nobody was assigned") -> None:
        self.doubts, self._nothing = doubts, nothing
        lines = [marked(doubt.message) for doubt in doubts[:_MOST_SHOWN]]
        if len(doubts) > _MOST_SHOWN:
            lines.append(f"There are {len(doubts) - _MOST_SHOWN:,} more.")
        self.findings = Message("\n  ".join([f"{nothing}. Please check:", *lines]))
        super().__init__(
            f"{marked(self.findings)}\nCorrect what is wrong. If all is right, repeat with "
            f"{arg('confirm', True)}."
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.doubts, self._nothing)


class Joined(NamedTuple):
    """A cluster that has its arm."""

    unit: int
    arm: str
    stratum: tuple[str, ...]


@dataclass(frozen=True)
class Reviewed:
    intake: Intake
    seen: Seen
    new: list[Arrival]
    earlier: dict[str, Participant]  # by id
    joined: dict[str | None, Joined]  # by cluster
    doubts: tuple[Query, ...]
    notices: tuple[str, ...]
    sites: list[str]  # whose stock each newcomer's kit will come from, in a trial with kits

    @property
    def public(self) -> Review:
        return Review(tuple(each.id for each in self.new), tuple(self.earlier), self.doubts, self.notices)


class Sight(NamedTuple):
    """All that someone at one site may be told of."""

    ids: set[str]
    clusters: set[str | None]
    seen: Seen


def _check_sight(record: Record, arrival: Arrival, sight: Sight) -> None:
    for label, is_taken in (
        (arrival.id, arrival.id not in sight.ids and participant(record, arrival.id)),
        (arrival.cluster, arrival.cluster not in sight.clusters and _cluster(record, arrival.cluster)),
    ):
        if is_taken:
            raise InputError(
                f"Nobody was assigned: {label!r} cannot be used at this site. Check it, or ask the unit."
            )


def reviewed(record: Record, table: Table, sight: Sight | None = None) -> Reviewed:
    scheme, seen = record.scheme, read_seen(record)
    intake = read_intake(table, scheme, seen)
    new, earlier, doubts = [], {}, []
    for arrival in intake.arrivals:
        if sight is not None:
            _check_sight(record, arrival, sight)
        if (person := participant(record, arrival.id)) is None:
            new.append(arrival)
        else:
            earlier[arrival.id] = person
    if new:
        check_room(record, len(new))
        rows = {row: repr(each.id) for row, each in enumerate(intake.arrivals) if each.id not in earlier}
        check_declared(table, scheme.protocol.fields, rows, "Nobody was assigned")
    joined = _joined_clusters(record, new)
    check_cluster_sizes(scheme, {each.id: each.baseline for each in new})
    notices = [*intake.notices, *_about_repeats(intake, earlier, scheme, seen)]
    for each in (each for each in intake.arrivals if each.id in earlier):
        if _someone_else(each, earlier[each.id], seen):
            changes = "; ".join(differences(each, earlier[each.id], scheme, seen))
            message = (
                f"{each.id!r} is enrolled already, but this may be someone else: {changes}. Another person "
                "needs an id of their own. Confirming only shows what is on record."
            )
            doubts.append(Query("id", scheme.id_name, each.id, message))
    if ids := [each.id for each in new]:
        near = [id for id in record.ids_near(ids) if sight is None or id in sight.ids]
        quoted = seen if sight is None else sight.seen
        doubts += [
            *queries.about_ids(ids, near, scheme.id_name),
            *queries.about_columns(intake, scheme, seen),
            *queries.about_values(intake, new, scheme, quoted),
        ]
        notices += [
            *_about_newcomers(new, joined, scheme, quoted),
            *queries.unusual(intake, new, near, scheme, quoted),
        ]
    asked, doubts = {doubt.message for doubt in doubts}, list(unsettled(doubts, scheme))
    sites = kits.stocked_sites(record, new) if new and scheme.protocol.has_kits else []
    return Reviewed(
        intake, seen, new, earlier, joined, tuple(doubts), tuple(n for n in notices if n not in asked), sites
    )


def unsettled(doubts: Iterable[Query], scheme: Scheme) -> Iterator[Query]:
    """A value that the protocol declares to be possible needs no guessing about."""
    for doubt in doubts:
        if is_within_range(scheme.protocol, doubt.message):
            continue
        field = declared_for(scheme.protocol, doubt.column or "")
        if field is None or doubt.kind == "id":
            yield doubt
        elif doubt.kind == "absent column" or (
            doubt.kind == "far out" and None not in (field.min, field.max)
        ):
            continue
        elif not field.levels:
            yield doubt


def participant(record: Record, id: str) -> Participant | None:
    """With its values as they stand. In a cluster, a stratum that was corrected for one holds for all."""
    person = Register.of(record.entries_of(id)).people.get(id)
    if person is None:
        return None
    person = replace(person, arm=record.arm_of(person.unit, person.arm))
    if (cluster := _cluster(record, person.cluster)) is not None:
        person = replace(person, current=Baseline(person.current.values, cluster.stratum))
    return person


def _cluster(record: Record, label: str | None) -> Joined | None:
    if label is None or not (ends := record.cluster_entries(label)):
        return None
    unit = ends[0].unit or 0
    return Joined(unit, record.arm_of(unit, ends[0].arm), Baseline.of(json.loads(ends[1].details)).stratum)


def _joined_clusters(record: Record, new: list[Arrival]) -> dict[str | None, Joined]:
    if not (columns := record.scheme.cluster):
        return {}
    if any(each.cluster is None for each in new):
        raise InputError(f"Whole clusters are assigned, so each arrival needs {listing(columns)}. Add it.")
    found = {label: _cluster(record, label) for label in {each.cluster for each in new}}
    joined = {label: cluster for label, cluster in found.items() if cluster is not None}
    strata = {label: cluster.stratum for label, cluster in joined.items()}
    for each in new:
        if (stratum := strata.setdefault(each.cluster, each.baseline.stratum)) != each.baseline.stratum:
            raise InputError(
                f"A cluster must lie within one stratum, but {each.cluster!r} is in {' / '.join(stratum)!r} "
                f"and {each.id!r} is in {' / '.join(each.baseline.stratum)!r}. Correct whichever is wrong."
            )
    return joined


def check_cluster_sizes(scheme: Scheme, baselines: Mapping[str, Baseline]) -> None:
    if (size := scheme.priorities.cluster_size) is None:
        return
    if wrong := [id for id, each in baselines.items() if not float(each.values[size] or 0) > 0]:
        raise InputError(
            f"The cluster size {size!r} must be a number above 0, and is not for {listing(wrong)}. An "
            "estimate will do."
        )


def differences(arrival: Arrival, person: Participant, scheme: Scheme, seen: Seen) -> list[str]:
    """In the columns that the arrival gives."""
    new, old = arrival.baseline, person.current
    pairs = {name: (old.values[name], new.values[name]) for name in scheme.covariates}
    pairs |= dict(zip(scheme.strata, zip(old.stratum, new.stratum, strict=True), strict=True))
    if arrival.cluster is not None:
        pairs[scheme.cluster[-1]] = (person.cluster, arrival.cluster)
    texts = {
        name: [shown(each, seen.kinds.get(name)) or "missing" for each in pair]
        for name, pair in pairs.items()
    }
    return [
        f"{name} is {was} on record, not {now}"
        for name, (was, now) in texts.items()
        if was != now and name in arrival.entered
    ]


def _someone_else(arrival: Arrival, person: Participant, seen: Seen) -> bool:
    """Another stratum or cluster, or mostly other values. A blank, or a value since corrected, is no sign."""
    new, versions = arrival.baseline, (person.entered, person.current)
    strata = zip(new.stratum, *(each.stratum for each in versions), strict=True)
    if arrival.cluster not in (None, person.cluster) or any(
        MISSING_LABEL not in (now, was[-1]) and level_key(now) not in map(level_key, was)
        for now, *was in strata
    ):
        return True
    other = {
        name: not any(_same(value, each.values[name], seen.kinds.get(name)) for each in versions)
        for name, value in new.values.items()
        if None not in (value, person.current.values[name])
    }
    measured = [differs for name, differs in other.items() if seen.kinds.get(name) != "categorical"]
    # Strangers often share a category, but seldom a measurement.
    return 2 * sum(other.values()) > len(other) or (len(measured) > 1 and all(measured))


def _same(first: Value, second: Value, kind: str | None) -> bool:
    """But for rounding, or the time of day."""
    if isinstance(first, float) and isinstance(second, float):
        return first // 1 == second // 1 if kind == "date" else math.isclose(first, second, rel_tol=0.005)
    return level_key(str(first)) == level_key(str(second))


def _about_repeats(
    intake: Intake, earlier: dict[str, Participant], scheme: Scheme, seen: Seen
) -> Iterator[str]:
    if earlier:
        when = f" on {next(iter(earlier.values())).time[:10]}" if len(earlier) == 1 else ""
        same = "The arm shown is the one that was given then."
        if scheme.protocol.has_kits:
            same = "The kit shown is the one that was last given. Do not hand out another."
        yield f"Already assigned{when}, and not assigned again: {listing(earlier)}. {same}"
    repeats = [(each, earlier[each.id]) for each in intake.arrivals if each.id in earlier]
    found = {
        each.id: changes for each, person in repeats if (changes := differences(each, person, scheme, seen))
    }
    for id, changes in list(found.items())[:_MOST_SHOWN]:
        yield f"The values for {id!r} differ: {'; '.join(changes)}. If the record is wrong, correct it."
    if len(found) > _MOST_SHOWN:
        yield f"The values differ for {listing(list(found)[_MOST_SHOWN:])} too."
    if withdrawn := [id for id, person in earlier.items() if person.withdrawn]:
        yield f"Recorded as withdrawn: {listing(withdrawn)}."


def _about_newcomers(
    new: list[Arrival], joined: dict[str | None, Joined], scheme: Scheme, seen: Seen
) -> Iterator[str]:
    if joined:
        clusters = listing(sorted(map(str, joined)))
        yield f"These clusters have their arm already, and their newcomers take it: {clusters}."
    labels: dict[str, list[object]] = {
        name: [each.baseline.values[name] for each in new]
        for name, kind in seen.kinds.items()
        if kind == "categorical" and name not in scheme.strata
    }
    for name, texts in labels.items():
        known = set(seen.levels.get(name, {}).values())
        if known and (first := [text for text in dict.fromkeys(texts) if text and text not in known]):
            yield f"Column {name!r} has a category that this trial has not had before: {listing(first)}."
