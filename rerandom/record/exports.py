"""An allocation, or a design's allocations, in the files that other programs take.

R's ri2 and Stata's ritest both take every allocation's column to be equally likely.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, suggestion, whole_number
from rerandom.model import capacity
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Covariate, Trial
from rerandom.record.atomic import locked, output_path, write_whole
from rerandom.record.blinding import blinded_codes
from rerandom.record.csv_text import csv_field, csv_text, guard
from rerandom.record.export_columns import (
    Selection,
    as_numbers,
    period_columns,
    refuse_borrowed_headings,
    restored,
    select,
)
from rerandom.record.folder import check_free, protect_record
from rerandom.runtime.seeds import generator
from rerandom.tables.values.identifiers import id_columns

# Each format's suffix. A suffix alone means the first format that has it.
ALLOCATION_FORMATS = {"csv": ".csv", "excel": ".xlsx", "stata": ".dta", "redcap": ".csv"}
DESIGN_FORMATS = {"ri2": ".csv", "ritest": ".dta"}
_SYNONYMS = {"xlsx": "excel", "dta": "stata"}
_EVENT = "redcap_event_name"
MOST_MATRIX_CELLS = 250_000_000
MOST_STATA_COLUMNS = 32_766  # beside the id
MOST_STATA_BE_COLUMNS = 2_047
_SAMPLE = arg("sample", 2000)
_EXCEL_ROWS = 2**20 - 1  # below the header
_EXCEL_CELL = 32_767
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]")
_STATA_NAME = 32
_STATA_NAME_BYTES = 129
_STATA_WORDS = re.compile(r"byte|double|float|if|in|int|long|using|with|strL|str[0-9]+|_.*|[0-9].*")
REDCAP_NAME = re.compile(r"[a-z][a-z0-9_]*")


def export_allocation(
    draw: Draw,
    path: str | PathLike[str],
    *,
    format: str | None = None,
    key: str | PathLike[str] | None = None,
    columns: Sequence[str] | None = None,
    event: str | None = None,
    include: str | Sequence[str] | None = None,
    per_cluster: bool = False,
    only: str | Sequence[str] | None = None,
    sort: str | None = None,
    numeric_ids: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write the ids and arms as `Allocation.export` describes, and return notices."""
    trial, target = draw.plan.trial, output_path(path)
    kind = _format(target, format, ALLOCATION_FORMATS)
    key_file = None if key is None else _key_file(key, target)
    chosen = select(trial, include, per_cluster, only, sort)
    if chosen.baseline and kind not in ("csv", "excel"):
        raise InputError(f"{arg('include', 'baseline')} is for a .csv or .xlsx file that people will read.")
    names, texts = _column_names(trial, chosen, kind, columns), list(chosen.columns.values())
    _check_numeric(numeric_ids, kind == "stata")
    if numeric_ids:
        texts = [as_numbers(each, required=each is texts[0]) for each in texts]
    ids, *more = (each[chosen.rows] for each in texts)
    if event is not None and (kind != "redcap" or not REDCAP_NAME.fullmatch(f"e{event}" if event else "")):
        raise InputError(
            f"{arg('event')} is for {arg('format', 'redcap')}, and takes a unique event name such as "
            f"'baseline_arm_1', not {event!r}."
        )
    if kind == "redcap":
        check_redcap(np.concatenate([ids, *more]).tolist(), names)
    elif kind == "excel":
        levels = (text for each in chosen.baseline.values() for text in (each.name, *each.levels))
        check_excel(len(ids), [*levels, *names, *trial.arms, *np.concatenate([ids, *more])])

    with locked(target):
        check_free(target, overwrite)
        labels = trial.arms if key_file is None else blinded_codes(draw, key_file)
        # Blinded codes are ordered by the alphabet, since the arms' own order would give them away.
        order = list(labels) if key_file is None else sorted(labels)
        arms = pd.Categorical.from_codes(draw.row_arms[chosen.rows], labels).reorder_categories(order)
        frame = pd.DataFrame(dict(zip(names, [ids, arms, *more], strict=True)))
        parts = id_columns(chosen.heading, ids) if kind != "redcap" and columns is None else {}
        if len(parts) > 1:
            named = {stata_name(name) if kind == "stata" else name: each for name, each in parts.items()}
            frame = pd.DataFrame(named | {name: frame[name] for name in names[1:] if name not in named})
        if kind != "redcap" and key_file is None:
            for name, given in period_columns(trial, draw.row_arms[chosen.rows]).items():
                frame[f"{name}_treatment" if name in frame else name] = given
        for name, each in chosen.baseline.items():
            frame[f"{name}_baseline" if name in frame else name] = _entries(each, chosen.rows)
        if kind == "redcap" and key_file is None:
            frame[names[1]] = arms.codes
        if event is not None:
            frame.insert(1, _EVENT, event)
        if kind in ("csv", "redcap"):
            write_whole(target, csv_text(frame).encode("utf-8"))
        else:
            write = write_excel if kind == "excel" else write_stata
            write_whole(target, lambda stream: write(stream, frame))
    notices = list(_allocation_notices(draw, key_file))
    if kind == "redcap":
        notices.append(_redcap_notice(names, order, blinded=key_file is not None))
    elif len(parts) == 1:
        notices += _renamed(chosen.heading, names[0])
    for old, new in zip(list(chosen.columns)[1:], names[2:], strict=True):
        notices += _renamed(old, new, "column")
    return notices


def _entries(column: Covariate, rows: np.ndarray) -> pd.Series:
    """A date as text, and a whole number without decimals."""
    entries = pd.Series(restored(replace(column, values=column.values[rows])))
    return entries.astype(str).where(entries.notna()) if column.kind == "date" else entries.convert_dtypes()


def export_design(
    plan: Plan,
    path: str | PathLike[str],
    *,
    format: str | None = None,
    sample: int | None = None,
    numeric_ids: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write the id, then `arm1`, `arm2`...: each an allocation, as positions in the arms. Return notices.

    `sample` writes that many allocations, drawn with the design's probabilities, in place of them all.
    """
    target = output_path(path)
    for_stata = _format(target, format, DESIGN_FORMATS) == "ritest"
    most = MOST_STATA_COLUMNS if for_stata else capacity.MOST_ALLOCATIONS
    positions = chosen_positions(plan, sample, most)
    id_name = stata_name(plan.trial.id_name) if for_stata else plan.trial.id_name
    if id_name in column_names(len(positions)):
        id_name = "id"
    _check_numeric(numeric_ids, for_stata)
    ids = plan.trial.ids[plan.trial.table_order]
    id_column = pd.Series(as_numbers(ids) if numeric_ids else ids, name=id_name)
    write = write_ritest if for_stata else write_ri2
    with locked(target):
        check_free(target, overwrite)
        write_whole(target, lambda stream: write(stream, plan, positions, id_column))

    notices = _renamed(plan.trial.id_name, id_name)
    if sample is not None:
        notices.append(f"The {sample:,} columns are a random sample, so their p-values are not exact.")
    if for_stata:
        notices.append(f"Give ritest reps({len(positions)}): by default it uses only the first 100 columns.")
    if for_stata and len(positions) > MOST_STATA_BE_COLUMNS:
        notices.append(
            f"Stata/SE or MP needs 'set maxvar {min(len(positions) + 1000, 32_767)}' or more to open this "
            f"file. For Stata/BE, export with {arg('sample', 2000)}."
        )
    return notices


def _format(target: Path, format: str | None, formats: Mapping[str, str]) -> str:
    suffix = target.suffix.lower()
    implied = next((name for name, its_suffix in formats.items() if its_suffix == suffix), None)
    if format is None:
        if implied is None:
            endings = listing(dict.fromkeys(formats.values()))
            raise InputError(
                f"The name {target.name!r} does not say what to write. End it in one of {endings}."
            )
        return implied
    name = _SYNONYMS.get(str(format).lower(), str(format).lower())
    if name not in formats:
        if name in ALLOCATION_FORMATS or name in DESIGN_FORMATS:
            subject = "an allocation" if name in ALLOCATION_FORMATS else "a design"
            raise InputError(f"The format {format!r} is for {subject}. Here, choose from {listing(formats)}.")
        raise InputError(f"There is no format {format!r}. {suggestion(format, formats)}")
    if suffix != formats[name] and suffix in (".xls", *ALLOCATION_FORMATS.values()):
        raise InputError(f"The format {name!r} is a {formats[name]} file, so {target.name!r} would not open.")
    return name


def _key_file(key: str | PathLike[str], target: Path) -> Path:
    if not isinstance(key, str | PathLike):
        raise InputError(
            f"{arg('key')} must name the file that keeps the blinded codes, such as 'key.csv', not {key!r}."
        )
    key_file = output_path(key)
    protect_record(key_file)
    if str(key_file.resolve()).casefold() == str(target.resolve()).casefold():
        raise InputError("The key must be a separate file from the export. Give it another name.")
    return key_file


def _check_numeric(numeric_ids: bool, for_stata: bool) -> None:
    if numeric_ids and not for_stata:
        raise InputError(f"{arg('numeric_ids')} is for a Stata file, whose name ends in .dta. Leave it out.")


def _column_names(trial: Trial, chosen: Selection, kind: str, columns: Sequence[str] | None) -> list[str]:
    """The id's heading, the arm's, and then the others."""
    allowed = {"redcap": redcap_name, "stata": stata_name}.get(kind, str)
    first, *more = map(allowed, chosen.columns)
    if kind == "redcap" and first != chosen.heading.lower():
        first = "record_id"
    names = [first, "arm"]
    if columns is not None:
        names = _given_names(kind, columns)
        refuse_borrowed_headings(trial, chosen.heading, names)
    names += more
    if len(set(names)) < len(names):
        raise InputError(f"Two of the columns {listing(names)} have one name. Rename with {arg('columns')}.")
    return names


def _given_names(kind: str, columns: Sequence[str]) -> list[str]:
    names = list(columns) if isinstance(columns, list | tuple) else []
    if (
        len(names) != 2
        or not all(isinstance(name, str) and name for name in names)
        or len({*names, _EVENT}) < 3
    ):
        raise InputError(
            f"{arg('columns')} must be two different names, for the id and the arm, as in "
            f"{arg('columns', ['record_id', 'group'])}."
        )
    if kind == "stata" and (unfit := [name for name in names if name != stata_name(name)]):
        raise InputError(f"Stata cannot name a variable {unfit[0]!r}. Try {stata_name(unfit[0])!r}.")
    return names


def _renamed(old: str, new: str, what: str = "id column") -> list[str]:
    return [] if old == new else [f"The {what} {old!r} is named {new!r} here."]


def _allocation_notices(draw: Draw, key_file: Path | None) -> Iterator[str]:
    if not draw.is_random:
        yield "This allocation was picked by its position, not drawn at random. Do not run a trial with it."
    if key_file is None and draw.plan.enrolment.get("codes"):
        yield (
            "The trial is blinded, but this file names the arms. For codes in their place, give "
            f"{arg('key')}."
        )
    if key_file is not None:
        yield f"Keep {key_file}, the trial's folder and its saved files from everyone who must stay blind."
        if np.ptp(draw.plan.trial.unit_probabilities) > 0:
            yield "The arms' chances are unequal, so the size of each group can give the codes away."


def _redcap_notice(names: Sequence[str], labels: Sequence[str], *, blinded: bool) -> str:
    shown = [" ".join(label.replace("|", "/").split()) for label in labels]  # a bar would start a new choice
    choices = " | ".join(f"{label if blinded else code}, {label}" for code, label in enumerate(shown))
    bars = "A label cannot hold a bar, so it has a slash here. " if "|" in "".join(labels) else ""
    return (
        f"Load this with REDCap's Data Import Tool, never as an allocation table. {bars}The record id field "
        f"must be {names[0]!r}, and {names[1]!r} must be a field with the choices: {choices}"
    )


def chosen_positions(plan: Plan, sample: int | None, most: int) -> np.ndarray:
    """Every allocation in order, or `sample` independent draws, which are the same each time."""
    chances = plan.allocations.probabilities
    count = len(chances) if sample is None else whole_number(sample, "sample", 1)
    remedy = f"Export fewer, drawn at random, as with {_SAMPLE}."
    capacity.check_limit(count, most, "Allocations in this kind of file", remedy)
    capacity.check_limit(count * plan.trial.n_rows, MOST_MATRIX_CELLS, "Cells in the matrix", remedy)
    if sample is not None:
        return generator(plan.fingerprint, "matrix").choice(len(chances), count, p=chances)
    if np.ptp(chances) > 1e-9 * chances.max():
        raise InputError(
            "This design's allocations have unequal probabilities, but ri2 and ritest count every column "
            "equally, so their p-values would be wrong. Export allocations drawn with the design's "
            f"probabilities, as with {_SAMPLE}, or use rerandom's own analysis, which is exact."
        )
    return np.arange(count)


def column_names(count: int) -> list[str]:
    """ritest looks for the treatment variable's name followed by 1, 2 and so on."""
    return [f"arm{number}" for number in range(1, count + 1)]


def write_ri2(stream: BinaryIO, plan: Plan, positions: np.ndarray, ids: pd.Series) -> None:
    trial = plan.trial
    stream.write(",".join([csv_field(str(ids.name)), *column_names(len(positions))]).encode("utf-8") + b"\n")
    cells = np.array([f",{arm}".encode() for arm in range(len(trial.arms))])
    for text, arms in zip(ids, _matrix(plan, positions), strict=True):
        stream.write(csv_field(text).encode("utf-8") + cells[arms].tobytes().replace(b"\0", b"") + b"\n")


def write_ritest(stream: BinaryIO, plan: Plan, positions: np.ndarray, ids: pd.Series) -> None:
    frame = pd.DataFrame(_matrix(plan, positions).view(np.int8), columns=column_names(len(positions)))
    frame.insert(0, ids.name, ids)
    write_stata(stream, frame)


def _matrix(plan: Plan, positions: np.ndarray) -> np.ndarray:
    return plan.allocations.take(positions).T[plan.trial.unit_of_row[plan.trial.table_order]]


def check_excel(n_rows: int, texts: Sequence[str]) -> None:
    capacity.check_limit(n_rows, _EXCEL_ROWS, "Rows in an Excel sheet", "Export as CSV.")
    if unfit := [text[:40] for text in texts if len(text) > _EXCEL_CELL or _NOT_IN_XML.search(text)]:
        raise InputError(f"An Excel cell cannot hold {listing(unfit)}. Export as CSV.")


def write_excel(stream: BinaryIO, frame: pd.DataFrame) -> None:
    """Every cell but a number is text, and stays text when it is edited."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("allocation")
    sheet.freeze_panes = "A2"
    for number, (name, column) in enumerate(frame.items(), 1):
        longest = max(len(str(name)), *(len(str(each)) for each in column.unique()))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 4, 60)

    def text_cell(text: Any) -> object:
        if not isinstance(text, str):
            return None if pd.isna(text) else text
        cell = WriteOnlyCell(sheet, text)
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row in (frame.columns, *frame.itertuples(index=False, name=None)):
        sheet.append([text_cell(text) for text in row])
    workbook.save(stream)


def stata_name(name: str) -> str:
    """The nearest name that a Stata variable can have."""
    plain = "".join(mark if mark.isalpha() or mark in "0123456789" else "_" for mark in name)
    return (f"v{plain}" if _STATA_WORDS.fullmatch(plain) else plain)[:_STATA_NAME]


def write_stata(stream: BinaryIO, frame: pd.DataFrame) -> None:
    """In the format of Stata 14 and later, which holds any language. A category becomes codes with labels."""
    written = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=pd.errors.InvalidColumnName):
        frame.to_stata(written, write_index=False, version=118)
    # pandas renames Mata's keywords, such as "case", though Stata's variables may have those names.
    content = written.getvalue()
    start = content.index(b"<varnames>") + len(b"<varnames>")
    names = b"".join(name.encode("utf-8").ljust(_STATA_NAME_BYTES, b"\0") for name in frame.columns)
    stream.writelines([content[:start], names, memoryview(content)[start + len(names) :]])


def redcap_name(name: str) -> str:
    """The nearest name that a REDCap field can have."""
    plain = re.sub("[^a-z0-9_]", "_", name.lower())
    return plain if REDCAP_NAME.fullmatch(plain) else f"v{plain}"


def check_redcap(ids: Sequence[str], names: Sequence[str]) -> None:
    if unfit := [name for name in names if not REDCAP_NAME.fullmatch(name)]:
        raise InputError(
            f"REDCap has no field named {listing(unfit)}: its names are lower-case letters, digits and "
            f"underscores. Give the project's own with {arg('columns')}."
        )
    # With an apostrophe these would make new records; without, formulas for whoever opens the file.
    if risky := [text for text in ids if guard(text) != text]:
        raise InputError(
            f"These would be formulas in a spreadsheet, and a REDCap import cannot mark them as text: "
            f"{listing(risky)}. Export to Excel, and enter those records by hand."
        )
