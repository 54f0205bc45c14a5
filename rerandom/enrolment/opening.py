"""The ways into an enrolment's folder, which may be new, enrolling, or drawn and not yet continued."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from rerandom.errors import InputError, announce, arg, in_python
from rerandom.record.atomic import locked
from rerandom.record.enrolment.backups import clear_leftovers
from rerandom.record.enrolment.database import Record, mark
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import is_enrolling
from rerandom.record.folder import DESIGN, RECORD, is_drawn, open_drawn
from rerandom.runtime.operator import operator_name

if TYPE_CHECKING:
    from rerandom.enrolment.starting import Start


def check_drawn(folder: str | PathLike[str]) -> None:
    root = root_of(folder)
    if not is_drawn(root) and not (root / DESIGN).exists():
        raise InputError(
            f"There is no trial in {folder}. Begin one with rerandom start."
            f"{in_python('use Enrolment.start.')}"
        )
    open_drawn(root)  # it may be amended even if it cannot be continued


def start(folder: str | PathLike[str], wanted: "Start", operator: str | None) -> list[str]:
    from rerandom.enrolment.starting import begin

    clear_leftovers(root := root_of(folder))
    with made(root), _folder_lock(root):
        if is_enrolling(root):
            with checked(root):  # a record that is lost or damaged needs other advice
                raise InputError(
                    f"Enrolment has already started in {folder}, and a trial is started once. Add people to "
                    f"it with rerandom enrol.{in_python('open it with Enrolment(folder).')} For another "
                    "trial, use another folder."
                )
        with _key_undone_on_failure(wanted.key, root):
            record, notices = begin(root, wanted, operator_name(operator))
            with closing(record):
                record.save()
                mark(record)
    return notices


@contextmanager
def reading(root: Path) -> Iterator[Record]:
    """A drawn folder is left as it is until something is added to it."""
    with checked(root) if is_enrolling(root) else closing(_continued(root, None)[0]) as record:
        yield record


@contextmanager
def writing(root: Path, operator: str | None) -> Iterator[Record]:
    if not is_enrolling(root):
        with _folder_lock(root):
            if not is_enrolling(root):
                record, notices = _continued(root, operator)
                with closing(record):
                    before = record.head
                    yield record
                    if record.head != before:
                        record.save()
                        mark(record)
                        announce(notices)
                return
    with checked(root, writes=True) as record:
        yield record


def _continued(root: Path, operator: str | None) -> tuple[Record, list[str]]:
    from rerandom.enrolment.starting import Start, begin

    return begin(root, Start(), operator_name(operator))


def root_of(folder: str | PathLike[str]) -> Path:
    if not isinstance(folder, str | PathLike):
        raise InputError(f"{arg('folder')} must name the trial's folder, not {folder!r}.")
    root = Path(folder).expanduser().absolute()
    if root.exists() and not root.is_dir():
        raise InputError(f"{folder} is a file. Give the trial's folder.")
    return root


@contextmanager
def made(root: Path) -> Iterator[None]:
    """Make the folder, and take it away again if the work fails and leaves it empty."""
    new = [each for each in (root, *root.parents) if not each.exists()]
    try:
        root.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        with suppress(OSError):
            for each in new:
                each.rmdir()
        raise


@contextmanager
def _key_undone_on_failure(key: Path | None, root: Path) -> Iterator[None]:
    """A key to a trial that never began would be in the way of the next attempt."""
    new = None if key is None or key.exists() else key
    try:
        yield
    finally:
        if new is not None and not is_enrolling(root):
            new.unlink(missing_ok=True)


def _folder_lock(root: Path) -> AbstractContextManager[None]:
    """The lock that a draw takes, so that a folder is not drawn and started at once."""
    return locked(root / RECORD, required=True)
