"""The way in to a record for all who show or assign arms: it opens only if it would pass `verify`.

A whole audit is too slow for every arrival. So each change leaves a seal in the cache, which is one hash of
the record, the cache and the first draw's files. While the seal fits, nothing has changed since an audit
but what rerandom added. If it does not, the record is audited and the cache is disregarded.
"""

import hashlib
import marshal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rerandom.record.enrolment.audit import audited
from rerandom.record.enrolment.database import Record, mark, transaction
from rerandom.record.folder import DRAW_FILES
from rerandom.runtime.version import __version__

_SEAL = "seal"


@contextmanager
def checked(root: Path, *, writes: bool = False) -> Iterator[Record]:
    """A transaction. A failed check is a VerificationError."""
    with transaction(root, writes=writes) as record:
        record.check_storage()  # a broken index would hide an id from a search, but not from the seal
        seal, record.trusted = _Seal(record), record.cache_digests()
        if record.cached(_SEAL) != seal.value():
            record.trusted = {}
            audited(record, root)
        mark(record)
        before = record.head
        yield record
        if record.head != before:
            record.cache(_SEAL, seal.value())


class _Seal:
    def __init__(self, record: Record) -> None:
        self._record = record
        files = [record.path.with_name(name) for name in DRAW_FILES]
        self._files = [each.is_file() and hashlib.sha256(each.read_bytes()).digest() for each in files]
        self._tables = {"log": hashlib.sha256(), "units": hashlib.sha256()}
        self._n_rows = dict.fromkeys(self._tables, 0)

    def value(self) -> bytes:
        """Rows are read once, so a later value vouches only for those that were checked or added."""
        for table, digest in self._tables.items():
            for row in self._record.rows(table, self._n_rows[table]):
                digest.update(_exact(row))
                self._n_rows[table] += 1
        tables = [each.digest() for each in self._tables.values()]
        cache = sorted(each for each in self._record.trusted.items() if each[0] != _SEAL)
        whole = [__version__, list(self._record.rows("trial")), tables, self._files, cache]
        return hashlib.sha256(_exact(whole)).digest()


def _exact(values: tuple | list) -> bytes:
    return marshal.dumps(values, 2)  # later versions depend on which objects are shared
