"""A table's values, set against the fields that a protocol declares. No confirmation overrides a fault."""

import difflib
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np

from rerandom.errors import InputError, listing, suggestion
from rerandom.model.protocol import DeclaredField, Protocol
from rerandom.tables.cells import as_float, fold
from rerandom.tables.doubts import doubts_in
from rerandom.tables.formats.sources import Source, read_table
from rerandom.tables.options import Reading, name_list
from rerandom.tables.table import Table
from rerandom.tables.values.categories import level_key

_MOST_SHOWN = 20
_ANSWERS = {"true": "yes", "y": "yes", "1": "yes", "false": "no", "n": "no", "0": "no"}


def declared_for(protocol: Protocol, column: str) -> DeclaredField | None:
    return next((each for name, each in protocol.fields.items() if fold(name) == fold(column)), None)


def is_within_range(protocol: Protocol, notice: str) -> bool:
    """Whether it only asks if some numbers are codes for a missing value, and the protocol allows them."""
    answers = (answer for doubt in doubts_in([notice]) for answer in doubt.answers)
    codes = [str(code).rpartition("=") for answer in answers for code in answer.options.get("missing", ())]
    return bool(codes) and all(
        (field := declared_for(protocol, name))
        and _number(field.min, np.inf) <= as_float(entry) <= _number(field.max, -np.inf)
        for name, _, entry in codes
    )


def declared_categorical(protocol: Protocol, categorical: object, covariates: object) -> list[str]:
    """The argument `categorical`, with the covariates that the protocol declares to be so."""
    names = list(protocol.fields) if covariates is None else name_list(covariates)
    fields = ((name, declared_for(protocol, str(name))) for name in names)
    given = (
        sorted(categorical, key=str) if isinstance(categorical, set | frozenset) else name_list(categorical)
    )
    return [*given, *(name for name, field in fields if field and field.kind == "categorical")]


def check_baseline(source: Source, protocol: Protocol, id: str | None, reading: Reading) -> list[str]:
    """Before a trial is drawn at once. It gives notices."""
    table, most = read_table(source, **reading), protocol.sample_size
    ids = table.ids(id) if isinstance(id, str) else None
    rows = {
        row: table.where(row).capitalize() if ids is None else repr(ids[row]) for row in range(table.n_rows)
    }
    check_declared(table, protocol.fields, rows, "The table is refused")
    if most is None or table.n_rows == most:
        return []
    counts = f"The table has {table.n_rows:,} rows, and the protocol's sample size is {most:,}."
    if table.n_rows > most:
        raise InputError(f"{counts} Correct whichever is wrong.")
    return [f"{counts} The rest can be enrolled after the draw."]


def check_declared(
    table: Table, fields: Mapping[str, DeclaredField], rows: Mapping[int, str], nothing: str
) -> None:
    """`rows` are those to check, each with what to call it."""
    faults, table = [], table.without_notices()
    for name, field in fields.items():
        if table.has(name):
            found = ((row, fault) for row, fault in _faults(table, name, field) if row in rows)
            faults += [f"{rows[row]} has {fault}" for row, fault in found]
        elif field.required or field.must_be is not None:
            others = [each for each in table.columns if fold(each) not in map(fold, fields)]
            close = difflib.get_close_matches(name, others, n=1)
            hint = f" Is it {close[0]!r}?" if close else ""
            faults.append(f"No {name!r} is given, and it is required.{hint}")
    if faults:
        more = [f"There are {len(faults) - _MOST_SHOWN:,} more."] if len(faults) > _MOST_SHOWN else []
        found_text = "\n  ".join([f"{nothing}, because of the protocol:", *faults[:_MOST_SHOWN], *more])
        raise InputError(
            f"{found_text}\nCorrect what is wrong. If the protocol is wrong, its authors can amend it."
        )


def check_correction(table: Table, protocol: Protocol, id: str) -> list[str]:
    """An unknown level is refused. But someone may prove not to have been eligible, which is only a doubt."""
    fields = {name: field for name, field in protocol.fields.items() if table.has(name)}
    levels = {name: f._replace(must_be=None, required=False) for name, f in fields.items() if f.levels}
    check_declared(table, levels, {0: repr(id)}, "Nothing was corrected")
    faults = (fault for name, field in fields.items() for _, fault in _faults(table, name, field))
    return [f"Against the protocol, {id!r} has {fault}" for fault in faults]


def _faults(table: Table, name: str, field: DeclaredField) -> Iterator[tuple[int, str]]:
    if field.kind in ("numeric", "date"):
        values = table.numbers(name) if field.kind == "numeric" else _days(table, name)
        low, high = _number(field.min, -np.inf), _number(field.max, np.inf)
        whole = np.floor(values) if field.kind == "date" else values
        texts = table.texts(name)
        for row in np.flatnonzero((whole < low) | (whole > high)).tolist():
            yield row, f"{texts[row]} for {name!r}, which must be {field.span}."
    else:
        column = table.covariate(name, True)
        values = column.values
        for code, level in enumerate(column.levels):
            if fault := _about_level(name, level, field):
                yield from ((row, fault) for row in np.flatnonzero(values == code).tolist())
    if field.required or field.must_be is not None:
        yield from (
            (row, f"no {name!r}, which is required.") for row in np.flatnonzero(np.isnan(values)).tolist()
        )


def _about_level(name: str, level: str, field: DeclaredField) -> str | None:
    key = level_key(level)
    if field.levels and key not in map(level_key, field.levels):
        hint = suggestion(level, field.levels) if len(field.levels) > 5 else ""
        return f"{level!r} for {name!r}, which is not one of {listing(field.levels, 5)}. {hint}".strip()
    if field.must_be is not None and level_key(field.must_be) not in (key, _ANSWERS.get(key)):
        return f"{level!r} for {name!r}, and is eligible only with {field.must_be!r}."
    return None


def _days(table: Table, name: str) -> np.ndarray:
    column = table.covariate(name)
    if column.kind != "date" and len(given := np.flatnonzero(~np.isnan(column.values))):
        raise InputError(
            f"The protocol says that {name!r} holds dates, but it has {table.texts(name)[given[0]]!r} in "
            f"{table.where(given[0])}. Write it as 2031-12-24."
        )
    return column.values


def _number(bound: float | date | None, otherwise: float) -> float:
    if isinstance(bound, date):
        return (bound - date(1970, 1, 1)).days
    return otherwise if bound is None else bound
