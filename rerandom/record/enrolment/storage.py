"""enrolment.sqlite as a file: transactions that are whole on the disk or leave no trace, and their errors."""

import errno
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from time import monotonic

from rerandom.errors import InputError
from rerandom.record.atomic import move, partial_of, write_through
from rerandom.record.errors import NewerFormat, VerificationError
from rerandom.runtime.progress import progress

ENROLMENT = "enrolment.sqlite"
MARKER = "enrolment.started"  # outlasts a lost record, so that the trial is not begun again
APPLICATION, FORMAT = int.from_bytes(b"rrnd", "big"), 2  # the newest
UNREADABLE = "a part of it is missing or cannot be read"  # SQLite's own words may quote the secret
_OWNER_ONLY = 0o600
_WAIT_SECONDS = 600  # for another enrolment, which may be a large wave
_TRY_SECONDS, _QUIET_SECONDS = 0.1, 2  # SQLite is deaf to Ctrl-C while it waits, so it waits briefly
_OLDEST_SQLITE = (3, 24, 0)  # the first with ON CONFLICT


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


def is_enrolling(folder: Path) -> bool:
    """Whether enrolment has started, even if its record has since been lost."""
    return (folder / ENROLMENT).exists() or (folder / MARKER).exists()


@contextmanager
def transaction(path: Path, writes: bool) -> Iterator[sqlite3.Connection]:
    if not path.exists():  # SQLite would make an empty file in its place
        raise Damaged(path, "the file is missing")
    try:
        with closing(connect(path)) as connection:  # which rolls back whatever was not committed
            begin = "BEGIN IMMEDIATE" if writes else "BEGIN"
            for each in ("PRAGMA synchronous = EXTRA", "PRAGMA fullfsync = ON", begin, "PRAGMA user_version"):
                _when_free(connection, each, path)
            _check_format(connection, path)
            yield connection
            _when_free(connection, "COMMIT", path)
    except sqlite3.DatabaseError as error:
        raise _explained(error, path) from error


def save(connection: sqlite3.Connection, path: Path) -> None:
    partial = partial_of(path)
    try:
        write_through(partial, lambda stream: None, _OWNER_ONLY)
        with closing(connect(partial)) as target:
            target.executescript("PRAGMA journal_mode = OFF; PRAGMA fullfsync = ON;")
            connection.backup(target)
        move(partial, path)
    except sqlite3.DatabaseError as error:
        raise _explained(error, path) from error
    finally:
        partial.unlink(missing_ok=True)


def connect(path: Path | str) -> sqlite3.Connection:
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
                raise Damaged(path, UNREADABLE) from error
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
    if application != APPLICATION:
        raise Damaged(path, "rerandom did not write it")
    if version > FORMAT:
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
        return Damaged(path, "it is not a database" if code == sqlite3.SQLITE_NOTADB else UNREADABLE)
    number, cause = causes[code]
    return OSError(number, f"{cause}. No arm was shown, and it is safe to try again", str(path))
