"""Read or write one saved file. `design_file` and `folder` decide when that is allowed."""

from pathlib import Path
from typing import BinaryIO, NamedTuple

from rerandom.model.plan import Draw, Plan
from rerandom.record.archive import open_archive, write_archive
from rerandom.record.invariants import check_plan
from rerandom.record.members import from_archive, to_members


class Opened(NamedTuple):
    saved: Plan | Draw
    checksum: str  # of everything in the file, the baseline data included


def read_file(path: Path) -> Opened:
    with open_archive(path) as archive:
        return Opened(from_archive(archive), archive.checksum)


def write_file(stream: BinaryIO, saved: Plan | Draw) -> str:
    """Return the checksum that `read_file` will find."""
    check_plan(saved if isinstance(saved, Plan) else saved.plan)  # never write what could not be opened
    return write_archive(stream, to_members(saved))
