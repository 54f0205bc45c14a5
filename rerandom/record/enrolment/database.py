"""enrolment.sqlite: its tables, and transactions that are whole on the disk or leave no trace."""

import errno
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from rerandom.engines.sequential.arrivals import Setup
from rerandom.errors import InputError
from rerandom.model.allocation_list import pack, unpack
from rerandom.model.protocol import AMEND, Logged, Protocol, as_amended
from rerandom.record.atomic import write_whole
from rerandom.record.enrolment.entries import FIRST_ACTIONS, START, Entry, Event, logged_in
from rerandom.record.enrolment.scheme import Scheme, commitment_to
from rerandom.record.errors import NewerFormat, VerificationError
from rerandom.runtime.version import __version__

ENROLMENT = "enrolment.sqlite"
_APPLICATION, _FORMAT = int.from_bytes(b"rrnd", "big"), 2  # the newest
_OWNER_ONLY = 0o600
_WAIT_SECONDS = 600  # for another enrolment, which may be a large wave
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE trial (secret TEXT NOT NULL, probabilities BLOB NOT NULL, head TEXT NOT NULL);
CREATE TABLE log (
    number INTEGER PRIMARY KEY, time TEXT NOT NULL, operator TEXT NOT NULL, version TEXT NOT NULL,
    action TEXT NOT NULL, id TEXT, cluster TEXT, wave INTEGER, unit INTEGER, arm TEXT,
    details TEXT NOT NULL, hash TEXT NOT NULL
);
CREATE TABLE units (unit INTEGER PRIMARY KEY, bits BLOB NOT NULL);
CREATE TABLE cache (name TEXT PRIMARY KEY, value BLOB NOT NULL);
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

    @classmethod
    def begun(
        cls, path: Path, scheme: Scheme, secret: str, probabilities: np.ndarray, operator: str
    ) -> "Record":
        """A new record, in memory until it is saved."""
        connection = sqlite3.connect(":memory:", isolation_level=None)
        connection.executescript(_SCHEMA)
        connection.execute("INSERT INTO trial VALUES (?, ?, '')", (secret, probabilities.astype("<f8").data))
        record = cls(connection, path)
        record.append([Event(START, scheme.to_json())], operator)
        if scheme.first_protocol.text:
            record.raise_format()
        return record

    def save(self) -> None:
        """Give a new record its file. The caller holds the folder's lock."""
        write_whole(self.path, self._connection.serialize(), _OWNER_ONLY)

    def raise_format(self) -> None:
        """A record stays in format 1 until it holds something that a reader of that would misread."""
        self._connection.execute(f"PRAGMA user_version = {_FORMAT}")

    def close(self) -> None:
        self._connection.close()

    def damaged(self, fault: str) -> VerificationError:
        return _damaged(self.path, fault)

    def check_storage(self) -> None:
        if (verdict := self._one("PRAGMA integrity_check(1)")) != ("ok",):
            raise self.damaged(f"SQLite finds it damaged ({verdict[0]})")

    @cached_property
    def scheme(self) -> Scheme:
        first = next(iter(self._select("number = 1")), None)
        if first is None or first.hash != first.chained("", self.data_of(first)):
            raise self.damaged("its first entry, which describes the trial, has been changed or removed")
        scheme = Scheme.from_json(json.loads(first.details))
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
        return self._select("1 ORDER BY number")

    def logged(self, *actions: str) -> tuple[Logged, ...]:
        return logged_in(
            self._select(f"action IN ({', '.join('?' * len(actions))}) ORDER BY number", *actions)
        )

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
            raise self.damaged("an arm in its log is not the one that its secret gives. Run rerandom verify")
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
        time = time or datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for number, (action, details, *subject) in enumerate(events, last + 1):
            text = json.dumps(details, allow_nan=False)
            entry = Entry._make([number, time, operator, __version__, action, *subject, text, ""])
            head = entry.chained(head, self.data_of(entry))
            self._connection.execute(f"INSERT INTO log VALUES (?{', ?' * 11})", entry._replace(hash=head))
        self._connection.execute("UPDATE trial SET head = ?", (head,))

    def cached(self, name: str) -> bytes | None:
        row = self._connection.execute("SELECT value FROM cache WHERE name = ?", (name,)).fetchone()
        return None if row is None else row[0]

    def cache(self, name: str, value: bytes) -> None:
        self._connection.execute(
            "INSERT INTO cache VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value", (name, value)
        )

    def clear_cache(self) -> None:
        self._connection.execute("DELETE FROM cache")

    def _select(self, condition: str, *values: str) -> list[Entry]:
        return [
            Entry(*row) for row in self._connection.execute(f"SELECT * FROM log WHERE {condition}", values)
        ]

    def _one(self, query: str, *values: int) -> tuple:
        if (row := self._connection.execute(query, values).fetchone()) is None:
            raise self.damaged("a part of it has been removed")
        return row


def is_enrolling(folder: Path) -> bool:
    return (folder / ENROLMENT).exists()


@contextmanager
def transaction(folder: Path, *, writes: bool = False) -> Iterator[Record]:
    """One writer at a time. What it wrote is on the disk when the block ends, and not before."""
    path = folder / ENROLMENT
    path.stat()  # SQLite would make an empty file in place of one that has gone
    try:
        connection = sqlite3.connect(path, _WAIT_SECONDS, isolation_level=None)
        with closing(connection):  # which rolls back whatever was not committed
            connection.executescript("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON;")
            connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            _check_format(connection, path)
            yield Record(connection, path)
            connection.execute("COMMIT")
    except sqlite3.DatabaseError as error:
        raise _explained(error, path) from error


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    [application], [version] = (
        connection.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version")
    )
    if application != _APPLICATION:
        raise _damaged(path, "rerandom did not write it")
    if version > _FORMAT:
        raise NewerFormat(f"{path} is in format version {version}, from a newer rerandom. Upgrade rerandom.")


def _damaged(path: Path, fault: str) -> VerificationError:
    return VerificationError(f"{path} is not a whole record of an enrolment: {fault}.")


def _explained(error: sqlite3.DatabaseError, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return InputError(f"{path} is in use, so nothing was recorded. Close other programs, and try again.")
    causes = {
        sqlite3.SQLITE_FULL: (errno.ENOSPC, "The disk is full"),
        sqlite3.SQLITE_IOERR: (errno.EIO, "The disk is full or failing"),
        sqlite3.SQLITE_READONLY: (errno.EACCES, "The record or its folder is read-only"),
        sqlite3.SQLITE_CANTOPEN: (errno.EACCES, "The record cannot be opened or written"),
    }
    if code not in causes:
        return _damaged(path, f"SQLite says, {error}")
    number, cause = causes[code]
    return OSError(number, f"{cause}. No arm was shown, and it is safe to try again", str(path))
