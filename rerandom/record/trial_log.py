"""One way to add to a trial's log and to read it, whether the trial enrols or was drawn at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rerandom.record.atomic import locked
from rerandom.record.drawn_log import DrawnLog
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import is_enrolling

Log = Record | DrawnLog


@contextmanager
def open_log(root: Path, *, writes: bool = False) -> Iterator[Log]:
    """What was appended is on the disk when the block ends, and not before. There is one writer at a time."""
    if not is_enrolling(root):
        from rerandom.record.folder import RECORD, open_drawn

        draw = open_drawn(root)
        if not writes:
            yield DrawnLog(root / RECORD, draw)
            return
        with locked(root / RECORD, required=True):
            if not is_enrolling(root):  # it may have been continued while we waited
                yield (log := DrawnLog(root / RECORD, draw))
                log.save()
                return
    with checked(root, writes=writes) as record:
        yield record
