"""`save` and `load`: a design or an allocation in one file."""

from os import PathLike
from pathlib import Path

from rerandom.errors import InputError, arg
from rerandom.model.plan import Draw, Plan
from rerandom.record import folder
from rerandom.record.atomic import locked, output_path, taken, write_whole
from rerandom.record.enrolment.audit import audit
from rerandom.record.enrolment.storage import is_enrolling
from rerandom.record.saved_file import read_file, same_contents, write_file


def save(path: str | PathLike[str], saved: Plan | Draw, *, overwrite: bool = False) -> None:
    """Write atomically. Without `overwrite`, a file that is there is left alone, and must hold the same."""
    target = output_path(path)
    with locked(target):
        if target.exists() and (not overwrite or folder.is_record(target)):
            difference = _difference(target, saved)
            if difference is None:
                return
            folder.protect_record(target)
            raise taken(target, difference)
        folder.protect_record(target)
        write_whole(target, lambda stream: write_file(stream, saved))


def _difference(path: Path, saved: Plan | Draw) -> str | None:
    try:
        held = read_file(path)[0]
    except InputError:
        return "already exists, and is not a design that this rerandom can open"
    if same_contents(held, saved):
        return None
    if isinstance(held, Draw):
        return f"already holds {'another' if isinstance(saved, Draw) else 'an'} allocation"
    return f"already holds {'another design' if isinstance(saved, Plan) else 'a design without this draw'}"


def load(path: str | PathLike[str]) -> Plan | Draw:
    """Open a saved file, or a trial's folder: its checked Draw if it is drawn, else its Plan."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"{arg('path')} must name a saved file or a trial's folder, not {path!r}.")
    source = Path(path).expanduser()
    if not source.is_dir():
        return read_file(source)[0]
    if is_enrolling(source):
        return audit(source).draw
    return folder.open_drawn(source) if folder.is_drawn(source) else folder.open_design(source)
