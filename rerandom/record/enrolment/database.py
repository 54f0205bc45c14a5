"""enrolment.sqlite: its tables, and transactions that are whole on the disk or leave no trace."""

import errno
import hashlib
import json
import logging
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from time import monotonic

import numpy as np

from rerandom.engines.sequential.arrivals import Setup
from rerandom.errors import InputError, announce
from rerandom.model.allocation_list import pack, unpack
from rerandom.model.protocol import AMEND, Logged, Protocol, as_amended
from rerandom.record.atomic import move, partial_of, write_through, write_whole
from rerandom.record.enrolment.entries import FIRST_ACTIONS, START, Entry, Event, logged_in
from rerandom.record.enrolment.scheme import Scheme, commitment_to
from rerandom.record.errors import NewerFormat, VerificationError
from rerandom.runtime.operator import time_now
from rerandom.runtime.progress import progress
from rerandom.runtime.version import __version__

ENROLMENT = "enrolment.sqlite"
MARKER = "enrolment.started"  # outlasts a lost record, so that the trial is not begun again
_APPLICATION, _FORMAT = int.from_bytes(b"rrnd", "big"), 2  # the newest
_OWNER_ONLY = 0o600
_WAIT_SECONDS = 600  # for another enrolment, which may be a large wave
_TRY_SECONDS, _QUIET_SECONDS = 0.1, 2  # SQLite is deaf to Ctrl-C while it waits, so it waits briefly
_OLDEST_SQLITE = (3, 24, 0)  # the first with ON CONFLICT
_CACHE = "CREATE TABLE cache (name TEXT PRIMARY KEY, value BLOB NOT NULL)"
_ADD_ENTRY = f"INSERT INTO log VALUES (?{', ?' * 11})"
_UNREADABLE = "a part of it is missing or cannot be read"  # SQLite's own words may quote the secret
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


class Damaged(VerificationError):
    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(
            f"{path} is not a whole record of an enrolment: {fault}. No arm can be shown or given from it. "
            "Leave the folder as it is, and put back your latest backup with rerandom restore. If you have "
            "none, stop enrolling and ask the trial's statistician: starting again would give other arms."
        )
        self.fault = fault

    def __reduce__(self) -> tuple:
        return VerificationError, self.args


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
        connection = _connect(":memory:")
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
        partial = partial_of(self.path)
        try:
            write_through(partial, lambda stream: None, _OWNER_ONLY)
            with closing(_connect(partial)) as target:
                target.executescript("PRAGMA journal_mode = OFF; PRAGMA fullfsync = ON;")
                self._connection.backup(target)
            move(partial, self.path)
        except sqlite3.DatabaseError as error:
            raise _explained(error, self.path) from error
        finally:
            partial.unlink(missing_ok=True)

    def copy(self, path: Path) -> "Record":
        """In memory, until it is saved as `path`."""
        connection = _connect(":memory:")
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
        self._connection.execute(f"PRAGMA user_version = {_FORMAT}")

    def close(self) -> None:
        self._connection.close()

    def damaged(self, fault: str) -> VerificationError:
        return Damaged(self.path, fault)

    def check_storage(self) -> None:
        if self._one("PRAGMA integrity_check(1)") != ("ok",):
            raise self.damaged(_UNREADABLE)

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
        for number, (action, details, *subject) in enumerate(events, last + 1):
            text = json.dumps(details, allow_nan=False)
            entry = Entry._make([number, time, operator, __version__, action, *subject, text, ""])
            head = entry.chained(head, self.data_of(entry))
            self._connection.execute(_ADD_ENTRY, entry._replace(hash=head))
        self._connection.execute("UPDATE trial SET head = ?", (head,))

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


def is_enrolling(folder: Path) -> bool:
    """Whether enrolment has started, even if its record has since been lost."""
    return (folder / ENROLMENT).exists() or (folder / MARKER).exists()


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
    path = folder / name
    if not path.exists():  # SQLite would make an empty file in its place
        raise Damaged(path, "the file is missing")
    try:
        with closing(_connect(path)) as connection:  # which rolls back whatever was not committed
            record = Record(connection, path)
            begin = "BEGIN IMMEDIATE" if writes else "BEGIN"
            for each in ("PRAGMA synchronous = EXTRA", "PRAGMA fullfsync = ON", begin, "PRAGMA user_version"):
                _when_free(connection, each, path)
            _check_format(connection, path)
            yield record
            _when_free(connection, "COMMIT", path)
    except sqlite3.DatabaseError as error:
        raise _explained(error, path) from error
    announce(record.notices)


def _connect(path: Path | str) -> sqlite3.Connection:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise InputError(
            f"An enrolment needs SQLite {'.'.join(map(str, _OLDEST_SQLITE))} or later, but this Python has "
            f"{sqlite3.sqlite_version}. Install rerandom in a newer build of Python."
        )
    return sqlite3.connect(path, _TRY_SECONDS, isolation_level=None)


def _when_free(connection: sqlite3.Connection, statement: str, path: Path) -> None:
    began, said = monotonic(), False
    with progress("Waiting for the record, which is in use", _WAIT_SECONDS) as advance:
        while True:
            try:
                connection.execute(statement)
                return
            except UnicodeDecodeError as error:  # SQLite quotes a damaged definition of a table
                raise Damaged(path, _UNREADABLE) from error
            except sqlite3.OperationalError as error:
                waited = monotonic() - began
                if _code(error) != sqlite3.SQLITE_BUSY or waited > _WAIT_SECONDS:
                    raise
            if waited > _QUIET_SECONDS and not said:  # a notice would be shown only afterwards
                said = True
                logging.getLogger("rerandom").warning(
                    "Waiting for %s, which another program is using. Ctrl-C stops, and records nothing.", path
                )
            advance(_TRY_SECONDS)


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    [application], [version] = (
        connection.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version")
    )
    if application != _APPLICATION:
        raise Damaged(path, "rerandom did not write it")
    if version > _FORMAT:
        raise NewerFormat(f"{path} is in format version {version}, from a newer rerandom. Upgrade rerandom.")


def _code(error: sqlite3.DatabaseError) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _explained(error: sqlite3.DatabaseError, path: Path) -> Exception:
    code = _code(error)
    if code == sqlite3.SQLITE_BUSY:
        return InputError(f"{path} is in use, so nothing was recorded. Close other programs, and try again.")
    causes = {
        sqlite3.SQLITE_FULL: (errno.ENOSPC, "The disk is full"),
        sqlite3.SQLITE_IOERR: (errno.EIO, "The disk is full or failing"),
        sqlite3.SQLITE_READONLY: (errno.EACCES, "The record or its folder is read-only"),
        sqlite3.SQLITE_CANTOPEN: (errno.EACCES, "The record cannot be opened or written"),
    }
    if code not in causes:
        return Damaged(path, "it is not a database" if code == sqlite3.SQLITE_NOTADB else _UNREADABLE)
    number, cause = causes[code]
    return OSError(number, f"{cause}. No arm was shown, and it is safe to try again", str(path))
