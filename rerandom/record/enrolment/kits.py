"""The numbered kits of a double-blind trial, as its log describes them."""

import json
from collections import Counter, defaultdict
from typing import NamedTuple

from rerandom.engines.sequential.coins import keyed_hash
from rerandom.model.protocol import REPLACE, SUPPLY
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import ASSIGN, Entry, since

_LOWEST, _N_NUMBERS = 100_000, 900_000  # six digits, and no leading zero for a spreadsheet to drop


class Kit(NamedTuple):
    arm: str
    site: str  # empty in a trial without sites
    supply: int  # the number of its entry in the log


class Kits:
    """Every kit so far. A log in which kits and arms disagree is refused as it is read."""

    def __init__(self, record: Record, earlier: "Kits | None" = None) -> None:
        """Those of `earlier` are not read again, if this log goes on from the one that it read."""
        self._secret, names, entries = record.secret, record.scheme.arms, record.entries()
        self.supplied: dict[str, Kit] = {}
        self.given: dict[str, Entry] = {}  # by kit
        self.shelves: dict[str, dict[str, set[str]]] = defaultdict(
            lambda: {arm: set() for arm in names}
        )  # by site and arm
        self._n_packed = Counter[tuple[str, str]]()
        self._arms: dict[str | None, str | None] = {}  # by id
        self._last: Entry = entries[-1]
        if earlier is not None and (new := since(earlier._last, entries)) is not None:
            self.supplied, self.given = earlier.supplied.copy(), earlier.given.copy()
            self._n_packed, self._arms = earlier._n_packed.copy(), earlier._arms.copy()
            for site, shelves in earlier.shelves.items():
                self.shelves[site] = {arm: each.copy() for arm, each in shelves.items()}
            entries = new
        for entry in entries:
            if entry.action == SUPPLY:
                details = json.loads(entry.details)
                for number, arm in details["kits"]:
                    if number != self.pack(Kit(arm, details["site"], entry.number)):
                        raise record.damaged(f"entry {entry.number:,} has kits that the secret does not give")
            elif entry.action in (ASSIGN, REPLACE):
                number = json.loads(entry.details)["kit"]
                kit = self.supplied[number]
                if number in self.given or kit.arm != self._arms.setdefault(entry.id, entry.arm):
                    raise record.damaged(f"the kit of {entry.id!r} is not an unused kit of their arm")
                self.shelves[kit.site][kit.arm].remove(number)
                self.given[number] = entry

    def pack(self, kit: Kit) -> str:
        """Number a new kit. A supply that is repeated after a restore gives its numbers the same arms."""
        self._n_packed[kit.site, kit.arm] += 1
        serial, attempt = self._n_packed[kit.site, kit.arm], 0
        while (number := _number(self._secret, kit.site, kit.arm, serial, attempt)) in self.supplied:
            attempt += 1
        self.supplied[number] = kit
        self.shelves[kit.site][kit.arm].add(number)
        return number

    def pick(self, site: str, arm: str, id: str) -> str:
        """Take a kit at random from the site's whole stock of that arm."""
        shelf = self.shelves[site][arm]
        earlier = sum(each.id == id for each in self.given.values())
        shelf.remove(number := sorted(shelf)[self.lot("pick", id, earlier) % len(shelf)])
        return number

    def lot(self, *purpose: str | int) -> int:
        return _lot(self._secret, *purpose)


_latest: Kits | None = None  # never handed out, so never changed


def kits_of(record: Record) -> Kits:
    """Of a checked record, of which only what is new since the last call is read."""
    global _latest
    _latest = latest = Kits(record, _latest)
    return Kits(record, latest)


def _lot(secret: str, *purpose: str | int) -> int:
    return int.from_bytes(keyed_hash(secret, f"kit {json.dumps(purpose)}"), "big")


def _number(secret: str, site: str, arm: str, serial: int, attempt: int) -> str:
    return str(_LOWEST + _lot(secret, "number", site, arm, serial, attempt) % _N_NUMBERS)
