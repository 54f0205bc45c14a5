"""Supplying kits, giving them out, and unblinding. Each runs inside one transaction.

No refusal or warning may depend on the arm of the person in question, or name an arm.
"""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rerandom.enrolment.intake import Arrival
from rerandom.enrolment.sites import as_stocked, entered_in, site_column, site_of, sites
from rerandom.errors import InputError, arg, whole_number
from rerandom.model.protocol import REPLACE, SUPPLY, UNBLIND
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Event, Participant
from rerandom.record.enrolment.kits import Kit, Kits, kits_of
from rerandom.runtime.words import counted
from rerandom.tables.cells import as_text

_MOST_KITS = 100_000
_RESERVE, _DEVIATIONS = 2, 3  # stock is low when that much bad luck would leave an arm with so few kits


class Slip(NamedTuple):
    """What is printed for one participant."""

    trial: str
    id: str
    site: str | None  # as corrected
    time: str  # of the assignment, or of the last replacement
    operator: str
    kit: str | None
    arm: str | None  # or its code. None in a trial with kits.
    withdrawn: bool


def slip(record: Record, person: Participant) -> Slip:
    entries, scheme = record.entries_of(person.id), record.scheme
    last = [each for each in entries if each.unit is not None or each.action == REPLACE][-1]
    site = site_of(
        scheme, site_column(scheme), person.current, person.cluster, entered_in(entries)[person.id]
    )
    return Slip(
        record.protocol.title or record.path.parent.name,
        person.id,
        as_stocked(sites(record), site) or None,
        last.time,
        last.operator,
        json.loads(last.details).get("kit"),
        scheme.shown_arms.get(person.arm),
        person.withdrawn,
    )


def supply(record: Record, site: str, count: int, operator: str) -> list[list[str]]:
    """Each new kit and its arm, by number. The arms bring the site's stock as near as can be to the ratio."""
    kits, scheme, packed = kits_of(record), record.scheme, []
    if (count := whole_number(count, "count", 1)) + len(kits.supplied) > _MOST_KITS:
        raise InputError(f"A trial can have {_MOST_KITS:,} kits at most. Lower {arg('count')}.")
    shelves, parts = kits.shelves[site], dict(zip(scheme.arms, scheme.ratio, strict=True))
    for _ in range(count):
        held = [len(each) for each in shelves.values()]
        arm = min(parts, key=lambda a: (len(shelves[a]) / parts[a], kits.lot("tie", site, a, *held)))
        packed.append([kits.pack(Kit(arm, site, 0)), arm])
    entered = {"site": site, "kits": str(count)} if site else {"kits": str(count)}
    # Without the salt, whoever sees the kits and the entry's hash could try every way of filling them.
    details = {"entered": entered, "site": site, "kits": packed, "salt": f"{kits.lot('salt'):x}"}
    record.append([Event(SUPPLY, details)], operator)
    return sorted(packed)


def packing_list(record: Record, site: str | None) -> pd.DataFrame:
    rows = [(number, *kit) for number, kit in kits_of(record).supplied.items() if site in (None, kit.site)]
    return pd.DataFrame(rows, columns=["kit", *Kit._fields]).sort_values(["supply", "kit"], ignore_index=True)


def stock(record: Record) -> pd.DataFrame:
    kits = kits_of(record)
    supplied = Counter(kit.site for kit in kits.supplied.values())
    rows = [
        (site, supplied[site], _left(kits, site), _low(record, kits, site), all(kits.shelves[site].values()))
        for site in sites(record) or ([] if site_column(record.scheme) else [""])
    ]
    return pd.DataFrame(rows, columns=["site", "supplied", "left", "low", "can_enrol"])


def _left(kits: Kits, site: str) -> int:
    return sum(map(len, kits.shelves[site].values()))


def _low(record: Record, kits: Kits, site: str) -> bool:
    """From totals alone: a warning that followed the scarcest arm would tell who had drawn on it."""
    supplies = Counter(kit.supply for kit in kits.supplied.values() if kit.site == site)
    used = {each.number: each for number, each in kits.given.items() if kits.supplied[number].site == site}
    together = Counter[str | None]()  # kits that must be of one arm, since stock was last made even

    def drift() -> float:
        return _DEVIATIONS * math.hypot(*together.values())

    for number in sorted({*supplies, *used}):
        if number in used:
            together[used[number].cluster or used[number].id] += 1
        elif supplies[number] >= drift():
            together.clear()
    shares = np.array(record.scheme.ratio) / sum(record.scheme.ratio)
    return bool(min(shares * _left(kits, site) - drift() * np.sqrt(shares * (1 - shares))) <= _RESERVE)


def low_stock(record: Record, among: Sequence[str]) -> Iterator[str]:
    kits = kits_of(record)
    for site in (site for site in dict.fromkeys(among) if _low(record, kits, site)):
        left = counted(_left(kits, site), "kit")
        yield f"Stock is running low{_at(site)}, with {left} left. Ask the pharmacist for more."


def _at(site: str) -> str:
    return f" at {site!r}" if site else ""


def _check(kits: Kits, site: str, each_arm: Sequence[int], nothing: str = "Nobody was assigned") -> None:
    if any(len(shelf) < need for shelf, need in zip(kits.shelves[site].values(), each_arm, strict=True)):
        wave = ", or enrol fewer people at once" if max(each_arm) > 1 else ""
        raise InputError(
            f"{nothing}: there are too few kits in stock{_at(site)}. Ask the pharmacist to supply more{wave}."
        )


def stocked_sites(record: Record, new: Sequence[Arrival]) -> list[str]:
    """Each newcomer's site, once it is found to have a kit of every arm."""
    known, kits, column = sites(record), kits_of(record), site_column(record.scheme)
    given = (site_of(record.scheme, column, each.baseline, each.cluster, each.entered) for each in new)
    found = [as_stocked(known, site) for site in given]
    if column is not None and "" in found:
        raise InputError(
            f"Nobody was assigned: kits come from a site's stock, and {new[found.index('')].id!r} has no "
            f"{column!r}. Fill it in."
        )
    for site in dict.fromkeys(found):
        _check(kits, site, [1] * len(record.scheme.arms))
    return found


def with_kits(record: Record, events: Sequence[Event], at: Sequence[str]) -> Iterator[Event]:
    """A wave's stock must cover every allocation on the list, so a refusal says nothing of the real one."""
    kits, scheme = kits_of(record), record.scheme
    for site in (site for site, n in Counter(at).items() if n > 1):
        units = [event.unit or 0 for event, where in zip(events, at, strict=True) if where == site]
        codes = record.codes()[units]
        most = [int((codes == arm).sum(axis=0).max()) for arm in range(len(scheme.arms))]
        _check(kits, site, [max(most)] * len(most) if scheme.rotations > 1 else most)
    for event, site in zip(events, at, strict=True):
        yield event._replace(details=event.details | {"kit": kits.pick(site, str(event.arm), str(event.id))})


def replace_kit(
    record: Record, person: Participant, lost: object, reason: str, operator: str
) -> tuple[str, list[str]]:
    kits, now = kits_of(record), slip(record, person)
    if lost is not None and (lost := as_text(lost).strip()) != now.kit:
        if lost not in kits.given or kits.given[lost].id != person.id:
            raise InputError(f"Nothing was replaced: {person.id!r} has kit {now.kit}, and not {lost!r}.")
        return str(now.kit), [f"Kit {lost} has been replaced already, so nothing was added to the record."]
    if person.withdrawn:
        raise InputError(f"Nothing was replaced: {person.id!r} is recorded as withdrawn.")
    site = now.site or kits.supplied[str(now.kit)].site
    _check(kits, site, [1] * len(record.scheme.arms), "Nothing was replaced")
    number = kits.pick(site, person.arm, person.id)
    details = {"kit": number, "entered": {"replaces": now.kit}, "reason": reason}
    record.append([Event(REPLACE, details, person.id)], operator)
    return number, list(low_stock(record, [site]))


def unblind(record: Record, person: Participant, reason: str, operator: str) -> list[str]:
    if not record.scheme.blinded:
        raise InputError("This trial is not blinded. Its arms are in the log.")
    record.append([Event(UNBLIND, {"reason": reason}, person.id)], operator)
    if record.scheme.codes is not None:
        return ["This reveals the arm of everyone who has the same code."]
    return [f"This reveals the arm of everyone in {person.cluster!r}."] if person.cluster else []
