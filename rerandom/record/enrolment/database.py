"""An enrolment's tables, and all that is read from them or added to them."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rerandom.engines.sequential.arrivals import Setup
from rerandom.errors import announce
from rerandom.model.allocation_list import pack, unpack
from rerandom.model.protocol import AMEND, Logged, Protocol, as_amended
from rerandom.record.atomic import write_whole
from rerandom.record.enrolment import storage
from rerandom.record.enrolment.entries import FIRST_ACTIONS, START, Entry, Event, chained, logged_in
from rerandom.record.enrolment.scheme import Scheme, commitment_to
from rerandom.record.enrolment.storage import ENROLMENT, MARKER, Damaged
from rerandom.record.errors import VerificationError
from rerandom.runtime.operator import time_now

_CACHE = "CREATE TABLE cache (name TEXT PRIMARY KEY, value BLOB NOT NULL)"
_ADD_ENTRY = f"INSERT INTO log VALUES (?{', ?' * 11})"
_SCHEMA = f"""
PRAGMA application_id = {storage.APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE trial (secret TEXT NOT NULL, probabilities BLOB NOT NULL, head TEXT NOT NULL);
CREATE TABLE log (
    number INTEGER PRIMARY KEY, time TEXT NOT NULL, operator TEXT NOT NULL, version TEXT NOT NULL,
    action TEXT NOT NULL, id TEXT, cluster TEXT, wave INTEGER, unit INTEGER, arm TEXT,
    details TEXT NOT NULL, hash TEXT NOT NULL
);
CREATE TABLE units (unit INTEGER PRIMARY KEY, bits BLOB NOT NULL);
{_CACHE};
CREATE UNIQUE INDEX assigned_once ON log (id) WHERE unit IS NOT NULL;
CREATE INDEX by_id ON log (id);
CREATE INDEX by_cluster ON log (cluster) WHERE cluster IS NOT NULL;
""" + "".join(
    f"CREATE TRIGGER no_{change}_of_{table} BEFORE {change} ON {table} "
    "BEGIN SELECT RAISE(ABORT, 'The record only grows.'); END;\n"
    for table in ("log", "units")
    for change in ("update", "delete")
)


class Record:
    """One open transaction."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self.path = connection, path
        self.trusted: dict[str, bytes] = {}  # the hash of each row of the cache that may be used
        self.notices: list[str] = []
        self._entries: list[Entry] = []  # those read so far. The log only grows.

    @classmethod
    def begun(
        cls, path: Path, scheme: Scheme, secret: str, probabilities: np.ndarray, operator: str
    ) -> "Record":
        """A new record, in memory until it is saved."""
        connection = storage.connect(":memory:")
        connection.executescript(_SCHEMA)
        connection.execute("INSERT INTO trial VALUES (?, ?, '')", (secret, probabilities.astype("<f8").data))
        record = cls(connection, path)
        record.append([Event(START, scheme.to_json())], operator)
        if (
            scheme.first_protocol.text
            or scheme.joined_id
            or isinstance(scheme.options.get("block_size"), tuple)
        ):
            record.raise_format()
        return record

    def save(self) -> None:
        """Give a record in memory its file, whole or not at all. The caller holds its lock."""
        storage.save(self._connection, self.path)

    def copy(self, path: Path) -> "Record":
        """In memory, until it is saved as `path`."""
        connection = storage.connect(":memory:")
        self._connection.backup(connection)
        return Record(connection, path)

    def pack(self, files: Mapping[str, bytes]) -> None:
        """Carry files in a backup."""
        self._connection.execute("CREATE TABLE files (name TEXT PRIMARY KEY, data BLOB NOT NULL)")
        self._connection.executemany("INSERT INTO files VALUES (?, ?)", files.items())

    def unpack(self) -> dict[str, bytes]:
        """Take out the files that a backup carries."""
        self._connection.execute("CREATE TABLE IF NOT EXISTS files (name, data)")
        files = dict(self._connection.execute("SELECT name, CAST(data AS BLOB) FROM files"))
        self._connection.execute("DROP TABLE files")
        return files

    def catch_up(self, other: "Record") -> int:
        """Copy the entries that `other` has beyond these, unchecked, and count them."""
        later = other._select("number > ? ORDER BY number", self._one("SELECT max(number) FROM log")[0])
        units = other._connection.execute("SELECT * FROM units WHERE unit >= ?", (self.n_units,))
        self._connection.executemany("INSERT INTO units VALUES (?, ?)", units)
        self._connection.executemany(_ADD_ENTRY, later)
        self._connection.execute("UPDATE trial SET head = ?", (other.head,))
        if any(each.action not in FIRST_ACTIONS for each in later):
            self.raise_format()
        return len(later)

    def raise_format(self) -> None:
        """A record stays in format 1 until it holds something that a reader of that would misread."""
        self._connection.execute(f"PRAGMA user_version = {storage.FORMAT}")

    def close(self) -> None:
        self._connection.close()

    def damaged(self, fault: str) -> VerificationError:
        return Damaged(self.path, fault)

    def check_storage(self) -> None:
        if self._one("PRAGMA integrity_check(1)") != ("ok",):
            raise self.damaged(storage.UNREADABLE)

    @cached_property
    def first_entry(self) -> Entry:
        first = next(iter(self._select("number = 1")), None)
        with suppress(TypeError):  # a column that holds another type than it did
            if first is not None and first.hash == first.chained("", self.data_of(first)):
                return first
        raise self.damaged("its first entry, which describes the trial, has been changed or removed")

    @cached_property
    def scheme(self) -> Scheme:
        scheme = Scheme.from_json(json.loads(self.first_entry.details))
        return replace(scheme, protocol=as_amended(scheme.first_protocol, self.logged(AMEND)))

    @property
    def protocol(self) -> Protocol:
        return self.scheme.protocol

    @cached_property
    def secret(self) -> str:
        secret = str(self._one("SELECT secret FROM trial")[0])
        if commitment_to(secret) != self.scheme.commitment:
            raise self.damaged("its secret is not the one that was committed to at the start")
        return secret

    @cached_property
    def position(self) -> int:
        return self.scheme.position(self.secret)

    @cached_property
    def setup(self) -> Setup:
        return self.scheme.setup(np.frombuffer(self._one("SELECT probabilities FROM trial")[0], "<f8"))

    @property
    def head(self) -> str:
        """The last entry's hash, which covers every entry before it."""
        head = self._one("SELECT head FROM trial")[0]
        if head != self._one("SELECT coalesce((SELECT hash FROM log ORDER BY number DESC LIMIT 1), '')")[0]:
            raise self.damaged("its log does not end with the last entry that was written")
        return str(head)

    @property
    def n_units(self) -> int:
        return int(self._one("SELECT coalesce(max(unit) + 1, 0) FROM units")[0])

    @property
    def n_waves(self) -> int:
        last = self._select("wave IS NOT NULL ORDER BY number DESC LIMIT 1")
        return (last[0].wave or 0) if last else 0

    @property
    def n_people(self) -> int:
        return int(self._one("SELECT count(id) FROM log WHERE unit IS NOT NULL")[0])

    def entries(self) -> list[Entry]:
        if self._entries:
            self._entries += self._select("number > ? ORDER BY number", str(self._entries[-1].number))
        else:
            self._entries = self._select("1 ORDER BY number")
        return self._entries.copy()

    def logged(self, *actions: str) -> tuple[Logged, ...]:
        return logged_in(
            self._select(f"action IN ({', '.join('?' * len(actions))}) ORDER BY number", *actions)
        )

    def rows(self, table: str, skipped: int = 0) -> Iterator[tuple]:
        return self._connection.execute(f"SELECT * FROM {table} ORDER BY rowid LIMIT -1 OFFSET ?", (skipped,))

    def entries_of(self, id: str) -> list[Entry]:
        return self._select("id = ? ORDER BY number", id)

    def ids_near(self, ids: Sequence[str]) -> list[str]:
        """The enrolled ids that may be other spellings of these. For one id, its digits rule out most."""
        digits = [mark for mark in ids[0] if mark in "123456789"] if len(ids) == 1 else []
        query = "SELECT id FROM log WHERE unit IS NOT NULL AND id GLOB ?"
        return [id for (id,) in self._connection.execute(query, ("*".join(["", *digits, ""]),))]

    def cluster_entries(self, cluster: str) -> list[Entry]:
        """The first and the last that give one of its members' values; none for a new cluster."""
        ends = (
            self._select(f"cluster = ? ORDER BY number {way} LIMIT 1", cluster) for way in ("ASC", "DESC")
        )
        return [entry for end in ends for entry in end]

    def data_of(self, entry: Entry) -> bytes:
        """What an entry's hash covers besides the entry."""
        if entry.action == START:
            return bytes(self._one("SELECT probabilities FROM trial")[0])
        if entry.unit is None:
            return b""
        return bytes(self._one("SELECT bits FROM units WHERE unit = ?", entry.unit)[0])

    def arm_of(self, unit: int, logged: str | None) -> str:
        """An arm that is to be shown again, once the secret is found to give it."""
        bits = np.frombuffer(self._one("SELECT bits FROM units WHERE unit = ?", unit)[0], np.uint8)
        codes = unpack(bits.reshape(1, (self.setup.n_arms - 1).bit_length(), -1), self.setup.n_stored)
        [arm] = self.scheme.arm_at(self.position, codes)
        if arm != logged:
            raise self.damaged("an arm in its log is not the one that its secret gives")
        return str(arm)

    def codes(self) -> np.ndarray:
        """Units × stored allocations."""
        bits = b"".join(row[0] for row in self._connection.execute("SELECT bits FROM units ORDER BY unit"))
        setup = self.setup
        shape = (self.n_units, (setup.n_arms - 1).bit_length(), -(-setup.n_stored // 8))
        return unpack(np.frombuffer(bits, np.uint8).reshape(shape), setup.n_stored)

    def add_units(self, codes: np.ndarray) -> None:
        rows = enumerate((each.tobytes() for each in pack(codes, self.setup.n_arms)), self.n_units)
        self._connection.executemany("INSERT INTO units VALUES (?, ?)", rows)

    def append(self, events: Sequence[Event], operator: str, time: str = "") -> None:
        if any(each.action not in FIRST_ACTIONS for each in events):
            self.raise_format()
            vars(self).pop("scheme", None)  # it may be amended
        head, last = self.head, self._one("SELECT coalesce(max(number), 0) FROM log")[0]
        time = time or time_now()
        if last and time < (then := self._one("SELECT time FROM log WHERE number = ?", last)[0]):
            self.notices.append(
                f"This computer's clock says {time}, which is before the log's last entry, of {then}. The "
                "entries stay in their true order, and no arm depends on the time. Check the clock."
            )
        entries = chained(events, last, head, time, operator, self.data_of)
        self._connection.executemany(_ADD_ENTRY, entries)
        self._connection.execute("UPDATE trial SET head = ?", (entries[-1].hash if entries else head,))

    def cache_digests(self) -> dict[str, bytes]:
        """Empty if the cache is not a table of names and bytes."""
        try:
            return {
                str(name): hashlib.sha256(value).digest()
                for name, value in self._connection.execute("SELECT name, value FROM cache")
            }
        except (sqlite3.OperationalError, TypeError):
            return {}

    def cached(self, name: str) -> bytes | None:
        return self._one("SELECT value FROM cache WHERE name = ?", name)[0] if name in self.trusted else None

    def cache(self, name: str, value: bytes) -> None:
        if not self.trusted:
            self.clear_cache()
        self._connection.execute(
            "INSERT INTO cache VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            (name, value),
        )
        self.trusted[name] = hashlib.sha256(value).digest()

    def clear_cache(self) -> None:
        self._connection.execute("DROP TABLE IF EXISTS cache")
        self._connection.execute(_CACHE)
        self.trusted = {}

    def _select(self, condition: str, *values: str) -> list[Entry]:
        return [
            Entry(*row) for row in self._connection.execute(f"SELECT * FROM log WHERE {condition}", values)
        ]

    def _one(self, query: str, *values: int | str) -> tuple:
        if (row := self._connection.execute(query, values).fetchone()) is None:
            raise self.damaged("a part of it has been removed")
        return row


def marker_text(first: Entry) -> bytes:
    return f"Enrolment has started here. Keep this file with {ENROLMENT}.\n{first.hash}\n".encode()


def mark(record: Record, folder: Path | None = None) -> None:
    marker = (folder or record.path.parent) / MARKER
    if not marker.exists():
        with suppress(OSError):  # a folder that is read-only can still be read
            write_whole(marker, marker_text(record.first_entry))


@contextmanager
def transaction(folder: Path, *, writes: bool = False, name: str = ENROLMENT) -> Iterator[Record]:
    """One writer at a time. What it wrote is on the disk when the block ends, and not before.

    It checks nothing. Whatever shows or gives an arm goes through `seal.checked`.
    """
    with storage.transaction(folder / name, writes) as connection:
        yield (record := Record(connection, folder / name))
    announce(record.notices)
