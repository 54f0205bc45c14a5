"""A trial's folder, which is drawn once.

A draw is made under a lock, in this order:

1. the design goes to a hidden file, unless the folder already holds it;
2. draw.json is written. From here on, only this draw can be completed;
3. the design takes its name, and the extras are written;
4. allocation.csv is written, which makes the folder whole.

Until step 2 nothing on disk tells the allocation, so a command that stops can be repeated with any design
and seed. After it, repeating the command writes what is missing.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace as changed
from pathlib import Path

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, in_python, listing, marked
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Trial
from rerandom.record import checks
from rerandom.record.atomic import locked, move, partial_of, taken, write_through, write_whole
from rerandom.record.checks import DrawRecord, new_record, read_record
from rerandom.record.csv_text import csv_text, guard
from rerandom.record.drawn_log import LOG, DrawnLog
from rerandom.record.enrolment.entries import logged_in
from rerandom.record.enrolment.storage import ENROLMENT, MARKER, is_enrolling
from rerandom.record.errors import MOST_NAMED, VerificationError, as_failed_check
from rerandom.record.saved_file import read_file, same_contents, write_file
from rerandom.runtime.flags import command_line
from rerandom.tables import Table, read_table
from rerandom.tables.cells import as_float, fold, visible

DESIGN = "design.rerandom"
RECORD = "draw.json"
ALLOCATION = "allocation.csv"
DRAW_FILES = (DESIGN, RECORD, ALLOCATION, LOG)
_STAGED_DESIGN = f".{DESIGN}.staged"

Folder = str | os.PathLike[str]
# A file does not say which code page it is in. Here we know what it should say, so each can be tried.
_CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)), "mac_roman")


def check_unused(folder: Folder) -> None:
    """Refuse, before a long search, a folder that is drawn. One whose draw was interrupted passes."""
    root = _root(folder)
    # A continued trial's first draw can still be completed: its allocation.csv may have been lost.
    if is_enrolling(root) and (_record_path(root) is None or os.path.lexists(root / ALLOCATION)):
        raise InputError(
            f"{root} holds a trial that enrols over time. Add people to it with rerandom enrol. For another "
            "trial, use another folder."
        )
    if os.path.lexists(root / ALLOCATION):
        if not (root / RECORD).exists():
            raise _in_the_way(root / ALLOCATION)
        raise InputError(
            f"{root} has already been drawn, and a trial is drawn once. Its allocation is in "
            f"{root / ALLOCATION}. For another trial, use another folder."
        )
    if (root / RECORD).exists():
        try:
            read_record(root / RECORD)
        except VerificationError as error:
            raise _in_the_way(root / RECORD) from error


def is_drawn(folder: Folder) -> bool:
    """Whether the folder shows any trace of a draw."""
    root = _root(folder)
    return _record_path(root) is not None or ((root / ALLOCATION).exists() and (root / DESIGN).exists())


def is_record(path: Path) -> bool:
    """Whether `path` is one of the files of a drawn folder, or an enrolment's."""
    real = path.resolve()
    if real.name.lower().startswith((ENROLMENT, MARKER)) and is_enrolling(real.parent):  # journals too
        return True
    return real.name.lower() in DRAW_FILES and _record_path(real.parent) is not None


def protect_record(path: Path) -> None:
    if is_record(path):
        raise InputError(
            f"{path} is part of a drawn trial's record and is never replaced. Choose another name."
        )


def check_free(path: Path, overwrite: bool) -> None:
    protect_record(path)
    if path.exists() and not overwrite:
        raise taken(path)


def write_design(folder: Folder, plan: Plan, *, replace: bool = False) -> None:
    """Put a design in a folder, to be drawn later. Writing the same one again changes nothing."""
    root = _made(folder)
    with locked(root / RECORD, required=True):
        check_unused(root)
        if (interrupted := _record_path(root)) is not None:
            raise _unfinished(root, read_record(interrupted))
        if replace and os.path.lexists(root / DESIGN):
            _read_design(root)  # only a design may go: not a saved allocation, nor another kind of file
        if replace or _held_checksum(root, plan) is None:
            write_whole(root / DESIGN, lambda stream: write_file(stream, plan))
        (root / _STAGED_DESIGN).unlink(missing_ok=True)


def as_held(folder: Folder, plan: Plan) -> Plan:
    """The folder's own copy of `plan`, if it has one: the notices, and so the checksum, may differ."""
    root = _root(folder)
    return plan if _held_checksum(root, plan) is None else open_design(root)


def open_design(folder: Folder) -> Plan:
    return _read_design(_root(folder))[0]


def interrupted_draw(folder: Folder) -> Draw | None:
    """The draw that was recorded but not finished, if any. Give it to `write_draw` to finish it."""
    root = _root(folder)
    path = _record_path(root)
    if path is None or (root / ALLOCATION).exists():
        return None
    return checks.recorded_draw(*_read_design(root), read_record(path))


def write_draw(folder: Folder, draw: Draw, extras: Mapping[str, Callable[[], str]]) -> None:
    """Record the draw, with the design if it is not there yet. `extras` makes further text files."""
    if draw.seed is None:
        raise InputError("This allocation was picked by position, not drawn. Only a draw can be recorded.")
    check_unused(folder)
    # Made first, so that a failure in one leaves no trace.
    files = {name: make().encode("utf-8", "replace") for name, make in extras.items()}
    files[ALLOCATION] = allocation_csv(draw).encode("utf-8")
    root = _made(folder)
    with locked(root / RECORD, required=True):
        check_unused(root)
        interrupted = _record_path(root)
        if interrupted is None:
            for name in (*files, LOG):
                if os.path.lexists(root / name):
                    raise _in_the_way(root / name)
            _commit(root, draw, draw.seed)
        else:
            recorded = interrupted_draw(root)
            if recorded is None or not same_contents(recorded, draw):
                raise _unfinished(root, read_record(interrupted))
            if interrupted.name != RECORD:
                move(interrupted, root / RECORD)
        if not (root / DESIGN).exists():
            move(root / _STAGED_DESIGN, root / DESIGN)
        for name, data in files.items():
            if not os.path.lexists(root / name):
                write_whole(root / name, data)


def _commit(root: Path, draw: Draw, seed: str) -> None:
    staged, checksum = root / _STAGED_DESIGN, _held_checksum(root, draw.plan)
    staged.unlink(missing_ok=True)
    try:
        if checksum is None:
            checksum = write_through(staged, lambda stream: write_file(stream, draw.plan))
        write_whole(root / RECORD, new_record(draw.plan.fingerprint, checksum, seed, draw.position))
    finally:
        if _record_path(root) is None:
            staged.unlink(missing_ok=True)


def open_drawn(folder: Folder) -> Draw:
    """The folder's draw, once the design, the record and allocation.csv are found to agree."""
    root = _root(folder)
    if not is_drawn(root):
        open_design(root)
        raise InputError(f"{root} has not been drawn yet. Draw it with: {command_line(['draw', root])}")
    path = _record_path(root)
    if path is None:
        raise VerificationError(f"{root} has an {ALLOCATION} but no {RECORD}, the record of its draw.")
    record = read_record(path)
    if not (root / ALLOCATION).is_file():
        raise VerificationError(str(_unfinished(root, record)))
    with as_failed_check():
        plan, checksum = _read_design(root)
    draw = checks.recorded_draw(plan, checksum, record)
    checks.check_marginals(plan)
    if differences := allocation_differences(root / ALLOCATION, draw):
        fault = f"{root / ALLOCATION} is not the allocation that was drawn."
        remedy = f"To write the drawn one again, move this file away and run: {_command(root, record.seed)}"
        raise VerificationError("\n  ".join([fault, *differences, remedy]))
    return changed(draw, log=logged_in(DrawnLog(path, draw).entries()), folder=root.absolute())


def _root(folder: Folder) -> Path:
    root = Path(folder).expanduser()
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file. Give the trial's folder.")
    return root


def _made(folder: Folder) -> Path:
    root = _root(folder)
    root.mkdir(parents=True, exist_ok=True)
    return root


def _record_path(root: Path) -> Path | None:
    """A record counts from the moment that it can be read, even if it never got its name."""
    unnamed = partial_of(root / RECORD)
    if not os.path.lexists(root / RECORD):
        try:
            read_record(unnamed)
        except (VerificationError, FileNotFoundError):
            return None
        return unnamed
    return root / RECORD


def _read_design(root: Path) -> tuple[Plan, str]:
    path = root / DESIGN
    if not path.exists() and (root / _STAGED_DESIGN).exists() and _record_path(root) is not None:
        path = root / _STAGED_DESIGN
    if not path.exists():
        missing = f"{root} has no {DESIGN}" if root.is_dir() else f"There is no folder {root}"
        raise InputError(f"{missing}. Give the folder that rerandom assign or rerandom design wrote.")
    saved, checksum = read_file(path)
    if isinstance(saved, Draw):
        raise InputError(
            f"{path} holds an allocation that was saved after its draw, so it is not drawn again and is not "
            "a trial's design. Give the folder that rerandom assign or rerandom design wrote."
            f"{in_python('load opens that file.')}"
        )
    return saved, checksum


def _held_checksum(root: Path, plan: Plan) -> str | None:
    """The checksum of the folder's copy of `plan`, or None if it holds no design."""
    if not os.path.lexists(root / DESIGN):
        return None
    held, checksum = _read_design(root)
    if not same_contents(held, plan):
        raise InputError(
            f"{root} already holds another design, which may have been registered. Draw that one with "
            f"{command_line(['draw', root])}, give {arg('replace')} to discard it, or use another folder."
        )
    return checksum


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path} already exists and would be overwritten. Move it, or use another folder.")


def _unfinished(root: Path, record: DrawRecord) -> InputError:
    return InputError(
        f"{root} has been drawn, but has no {ALLOCATION}: the command was interrupted, or the file was "
        f"removed. That draw stands. Complete it with: {_command(root, record.seed)}"
    )


def _command(root: Path, seed: str) -> str:
    return command_line(["draw", root], ["--seed", seed])


def allocation_csv(draw: Draw) -> str:
    trial = draw.plan.trial
    arms = np.array(trial.arms, dtype=object)[draw.row_arms[trial.table_order]]
    return csv_text(pd.DataFrame({trial.id_name: trial.ids[trial.table_order], "arm": arms}))


def allocation_differences(path: Path, draw: Draw) -> list[str]:
    """How the file departs from the draw, in sentences. Row order, format and further columns are free."""
    written = allocation_csv(draw)
    if path.stat().st_size == len(encoded := written.encode("utf-8")) and path.read_bytes() == encoded:
        return []
    trial, outcomes, refusals = draw.plan.trial, [], []
    for encoding in (None, *_code_pages(path, written)):
        try:
            table = read_table(path, encoding=encoding)
            id_column = trial.id_name if table.has(trial.id_name) else guard(trial.id_name)
            outcomes.append(list(_compare(table.texts(id_column), _arm_positions(table, trial), draw)))
        except InputError as error:
            refusals.append(f"It cannot be read as an allocation. {marked(error)}")
        if [] in outcomes:
            return []
    return min(outcomes, key=lambda found: sum(map(len, found)), default=refusals[:1])


def _code_pages(path: Path, written: str) -> Iterator[str]:
    """The code pages in which the file holds a word of ours that is not ASCII."""
    word = re.search(r"[^\0-\x7f]+", written)
    if word is not None and path.stat().st_size < 4 * len(written) + 2**20:
        data = path.read_bytes()
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                if word[0].encode(page) in data:
                    yield page


def _compare(ids: np.ndarray, arms: np.ndarray, draw: Draw) -> Iterator[str]:
    trial = draw.plan.trial
    row_of = {text: row for row, text in enumerate(trial.ids.tolist())}
    row_of |= {guard(text): row for text, row in row_of.items()}
    rows = np.array([row_of.get(visible(text), -1) for text in ids.tolist()], dtype=np.int64)
    known = rows >= 0
    counts = np.bincount(rows[known], minlength=trial.n_rows)
    moved = np.unique(rows[known][arms[known] != draw.row_arms[rows[known]]])
    absent, strangers = trial.ids[counts == 0], ids[~known]
    for what, names in (
        ("Not in the arm that was drawn", trial.ids[moved]),
        ("Missing", absent),
        ("Listed more than once", trial.ids[counts > 1]),
        ("Not in the trial", strangers),
    ):
        if len(names):
            yield f"{what}: {listing(names, MOST_NAMED)}."
    if {text.lstrip("0") for text in absent} & set(strangers):
        yield "The ids have lost their leading zeros, as in a spreadsheet."


def _arm_positions(table: Table, trial: Trial) -> np.ndarray:
    """Each row's arm, or −1. A spreadsheet may have made TRUE of true, or 0.5 of 0.50."""
    exact = {text: arm for arm, name in enumerate(trial.arms) for text in (name, guard(name))}
    loose = {_respelt(name): arm for arm, name in enumerate(trial.arms)}
    if len(loose) < len(trial.arms):
        loose = {}
    rows, texts = pd.factorize(table.texts("arm"))
    return np.array([exact.get(text, loose.get(_respelt(text), -1)) for text in texts], dtype=np.int64)[rows]


def _respelt(name: str) -> str:
    return fold(name) if np.isnan(number := as_float(name)) else repr(number)
