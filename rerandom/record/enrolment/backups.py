"""A backup, which is one checked SQLite file; and its return to a folder, which discards nothing."""

import shutil
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from rerandom.errors import InputError, marked
from rerandom.record.atomic import locked, move, partial_of, write_whole
from rerandom.record.disclosure import log_disclosure
from rerandom.record.enrolment.audit import audit, audited
from rerandom.record.enrolment.database import Record, mark, marker_text, transaction
from rerandom.record.enrolment.entries import Entry
from rerandom.record.enrolment.seal import checked
from rerandom.record.enrolment.storage import ENROLMENT, MARKER, is_enrolling
from rerandom.record.errors import VerificationError
from rerandom.record.folder import DRAW_FILES, RECORD, check_free
from rerandom.record.reports import free_names
from rerandom.runtime.operator import operator_name
from rerandom.runtime.words import counted

ACCOUNTS, ACCOUNT = "accounts.sqlite", "account"  # a served desk's file, and the log's entry for a change
_STAGING = ".restoring-"
_DATABASE = [ENROLMENT + ending for ending in ("", "-journal", "-wal", "-shm")]


def back_up(root: Path, path: Path, overwrite: bool) -> None:
    if not is_enrolling(root):
        raise InputError(f"Enrolment has not started in {root}. To back up its draw, copy the folder.")
    check_free(path, overwrite)
    with checked(root) as record:
        has_kits = record.protocol.has_kits
    if has_kits:
        with suppress(OSError), checked(root, writes=True) as record:  # a full disk must not stop it
            log_disclosure(record, "a backup", operator_name(None))
    with transaction(root) as record:
        audited(record, root)
        copy = record.copy(path)
    with closing(copy), locked(path):
        check_free(path, overwrite)
        files = [root / name for name in DRAW_FILES if copy.scheme.first_draw]
        copy.pack({each.name: each.read_bytes() for each in files if each.exists()})
        copy.save()


def restore(path: Path, root: Path) -> list[str]:
    """All is checked before anything in `root` is moved, and until then the secret stays in memory."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the one that rerandom backup wrote.")
    clear_leftovers(root)
    with (
        locked(root / RECORD, required=True),
        TemporaryDirectory(prefix=_STAGING, dir=root) as name,
        closing(_read(path, staging := Path(name), root)) as backup,
    ):
        entries, has_kits = backup.entries(), backup.protocol.has_kits
        _check_same_trial(root, entries[0], staging)
        if (held := _whole_log(root)) and held[: len(entries)] == entries:
            return [
                f"The record in {root} is whole and has all that the backup has, so it was kept as it is, "
                f"with its {counted(len(held), 'entry', 'entries')}."
            ]
        if entries[: len(held)] != held:
            raise InputError(
                f"The record in {root} is whole, but it and the backup have different entries, so nothing "
                "was restored. Restore to a new folder, and compare their logs."
            )
        if not (rescued := _rescue(backup, root)):
            backup.save()
        aside = _put_in_place(staging, root)
    notices = [f"What was replaced is kept in {aside}. Guard it as you do the record."] if aside else []
    if any(each.action == ACCOUNT for each in entries) and not (root / ACCOUNTS).exists():
        notices.append(
            f"A backup has no accounts. Add them again, or put back your copy of {ACCOUNTS} and repeat every "
            "later change. Until then, a password or token that was ended since that copy would work again."
        )
    if rescued:
        return [*notices, f"The {counted(rescued, 'entry', 'entries')} since the backup could be saved too."]
    given = "kit that they had. Supplies, replacements and unblindings each have their place in that order"
    return [
        *notices,
        f"The record ends with entry {len(entries):,}, of {entries[-1].time}. Before anyone new, enter again "
        "all that happened since, with the same values, waves and order, and check that everyone gets the "
        f"{given if has_kits else 'arm that they had'}. A head that was registered since then will not "
        "verify: tell whoever holds it, and give them the new head. Never enrol in another copy of this "
        "trial again.",
    ]


def clear_leftovers(root: Path) -> None:
    """A restore or a start that was killed can leave the secret in a hidden file."""
    partial = partial_of(root / ENROLMENT)
    if partial.exists() or any(root.glob(f"{_STAGING}*")):
        with suppress(OSError), locked(root / RECORD):  # which either holds while it is at work
            partial.unlink(missing_ok=True)
            for each in root.glob(f"{_STAGING}*"):
                shutil.rmtree(each)


def _read(path: Path, staging: Path, root: Path) -> Record:
    """The checked record, in memory. Its first draw's files are put in `staging`."""
    try:
        with transaction(path.parent, name=path.name) as backup:
            copy = backup.copy(staging / ENROLMENT)
            files = copy.unpack()
            if not files:  # a plain copy of a record does not carry its first draw
                files = {name: (root / name).read_bytes() for name in DRAW_FILES if (root / name).is_file()}
            for name in files.keys() & DRAW_FILES:
                write_whole(staging / name, files[name])
            audited(copy, staging)
            return copy
    except VerificationError as error:
        fault = getattr(error, "fault", marked(error))
        raise VerificationError(
            f"{path} is not a whole backup of an enrolment: {fault}. Nothing was restored. Try another."
        ) from error


def _check_same_trial(root: Path, first: Entry, staging: Path) -> None:
    """Where the record is too damaged to say which trial it is, the marker or the draw may."""
    same = []
    with suppress(VerificationError), transaction(root) as record:
        same.append(record.first_entry == first)
    if not same and (root / MARKER).is_file():
        same.append((root / MARKER).read_bytes() == marker_text(first))
    if not same and (present := [name for name in DRAW_FILES if (root / name).exists()]):
        same.append(any(_alike(root / name, staging / name) for name in present))
    if not all(same):
        raise InputError(f"{root} holds another trial, so nothing was restored. Restore to a new folder.")


def _whole_log(root: Path) -> list[Entry]:
    try:
        return audit(root).entries
    except VerificationError:
        return []


def _rescue(backup: Record, root: Path) -> int:
    """Save it with a damaged record's later entries, if they lead unbroken from its head to that record's."""
    with closing(backup.copy(backup.path)) as record:
        try:
            with transaction(root) as damaged:
                n_later = record.catch_up(damaged)
                audited(record, backup.path.parent)
        except VerificationError:
            return 0
        record.save()
        return n_later


def _put_in_place(staging: Path, root: Path) -> Path | None:
    """A journal goes with its own database: beside another, SQLite would write it into that."""
    files = [
        name for name in DRAW_FILES if (staging / name).exists() and not _alike(staging / name, root / name)
    ]
    with transaction(staging) as record:
        mark(record, root)  # first, so that a restore that is cut short leaves no trial to be begun again
    aside = None
    if replaced := [name for name in (*_DATABASE, *files) if (root / name).exists()]:
        [aside] = free_names(root / "replaced")
        aside.mkdir(0o700)
        for name in replaced:
            move(root / name, aside / f"old-{name}")  # so that nobody takes that folder for a trial
    for name in (*files, ENROLMENT):
        move(staging / name, root / name)
    return aside


def _alike(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and one.read_bytes() == other.read_bytes()
