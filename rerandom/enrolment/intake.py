"""From what the user entered to each arrival's values, read as the trial has read its earlier ones."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerandom.enrolment.cache import Seen, cluster_heading
from rerandom.errors import InputError, suggestion
from rerandom.record.enrolment.entries import Baseline, Value
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables import Reading, Source, Table, read_table
from rerandom.tables.cells import Column, Sheet, as_text, fold, visible
from rerandom.tables.formats.frames import plain_cell
from rerandom.tables.options import checked, name_list
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.identifiers import JOINT
from rerandom.tables.values.missing import MISSING_LABEL

Entered = Mapping[str, Any] | Source
_LARGEST = 1e50  # the fourth power of a number must be one too


@dataclass(frozen=True)
class Arrival:
    id: str
    cluster: str | None
    baseline: Baseline  # missing wherever a column was not given
    entered: dict[str, str]  # the trial's columns that were given, as they were written


@dataclass(frozen=True)
class Intake:
    arrivals: list[Arrival]
    kinds: dict[str, str]  # of the covariates that have a value for the first time
    unknown: list[str]  # columns that are not the trial's
    notices: tuple[str, ...]
    date_orders: list[str]  # that the trial has not had before


class _Typed(Table):
    """One person's values. Whoever typed them has no file, so no message may send them to a row."""

    def where(self, row: int) -> str:
        return self.title

    _place = where

    def _report_gaps(self, name: str, role: str, gaps: np.ndarray) -> None:
        raise InputError(f"No {name!r} is given, and whole clusters are assigned. Fill it in.")

    def ids(self, name: str | None = None, known: Collection[str] = ()) -> np.ndarray:
        if name is not None and not visible(self.texts(name)[0]).strip():
            or_part = ", or a part of it is" if "," in name else ""
            raise InputError(f"The id {name!r} is empty{or_part}. Fill it in.")
        return super().ids(name, known)


def table_of(entered: Entered, scheme: Scheme, reading: Reading) -> Table:
    """A mapping, or one row of a DataFrame, is one arrival."""
    options: Any = {**scheme.reading, **checked(reading)}
    if not isinstance(entered, Mapping | pd.Series):
        return read_table(entered, **options)
    columns = []
    for name, value in entered.items():
        if pd.api.types.is_list_like(value):
            raise InputError(f"{name!r} has several values. For a wave, give a DataFrame or a file's path.")
        columns.append(
            Column(as_text(name), np.array([None if pd.isna(value) else plain_cell(value)], object))
        )
    return _Typed(Sheet("what was entered", columns, np.ones(1, dtype=int)), checked(options))


def id_text(id: object, n_columns: int) -> str:
    """As the record writes it. An id of several columns may be a sequence, or text with commas or slashes."""
    text = JOINT.join(visible(as_text(part)).strip() for part in name_list(id))
    return text if JOINT in text or n_columns < 2 else re.sub(r"\s*[,/]\s*", JOINT, text, count=n_columns - 1)


def columns_of(scheme: Scheme) -> list[str]:
    used = dict.fromkeys([*scheme.id_columns, *scheme.cluster, *scheme.strata, *scheme.covariates])
    return [*used, *(name for name in scheme.protocol.fields if fold(name) not in map(fold, used))]


def read_intake(table: Table, scheme: Scheme, seen: Seen) -> Intake:
    if not table.has(scheme.id_name) and (
        absent := [name for name in scheme.id_columns if not table.has(name)]
    ):
        hint = suggestion(absent[0], table.columns) if table.columns else ""
        raise InputError(f"There is no {absent[0]!r} in {table.title}, and it holds the ids. {hint}")
    table.join_id(scheme.id_name)
    orders = table.date_orders
    orders.earlier = [*dict.fromkeys([*seen.date_orders, *orders.shown])] if seen.date_orders else []
    ids, gaps = table.ids(scheme.id_name).tolist(), [None] * table.n_rows
    given = {name: table.texts(name).tolist() for name in columns_of(scheme) if table.has(name)}
    values: dict[str, list[Any]] = dict.fromkeys(scheme.covariates, gaps)
    kinds = {}
    for name in (name for name in scheme.covariates if name in given):
        kind, values[name] = _read(table, name, seen.kinds.get(name), seen)
        if name not in seen.kinds and values[name] != gaps:
            kinds[name] = kind
    if orders.earlier and orders.shown - {
        *orders.earlier
    }:  # so the earlier order settles none of its columns
        return read_intake(table, scheme, seen)
    strata = [_read(table, name, "categorical", seen)[1] if name in given else gaps for name in scheme.strata]
    clusters: list[Any] = gaps
    if scheme.cluster and all(name in given for name in scheme.cluster):
        found = table.grouping(scheme.cluster, "cluster")
        labels = _as_known(found.labels, seen.levels.get(cluster_heading(scheme), {}))
        clusters = [labels[code] for code in found.codes]

    arrivals = []
    for row, id in enumerate(ids):
        stratum = tuple(str(column[row] or MISSING_LABEL) for column in strata)
        baseline = Baseline({name: column[row] for name, column in values.items()}, stratum)
        arrivals.append(Arrival(id, clusters[row], baseline, {name: given[name][row] for name in given}))
    used = {table.resolve(name) for name in (scheme.id_name, *given)}
    unknown = [name for name in table.columns if name not in used]
    return Intake(arrivals, kinds, unknown, table.notices, sorted(orders.shown - {*seen.date_orders}))


def _read(table: Table, name: str, kind: str | None, seen: Seen) -> tuple[str, list[Value]]:
    found = table.covariate(name, kind == "categorical") if kind != "numeric" else None
    if found is not None and found.kind == "categorical" and kind != "date":
        levels = _as_known(found.levels, seen.levels.get(name, {}))
        return found.kind, [None if code != code else levels[int(code)] for code in found.values.tolist()]
    numbers = table.numbers(name) if found is None else found.values
    if found is not None and kind not in (None, found.kind) and not np.isnan(numbers).all():
        row = int(np.argmax(~np.isnan(numbers)))
        raise InputError(
            f"{name!r} holds dates in this trial, but has {table.texts(name)[row]!r} in {table.where(row)}. "
            "Write it as 2031-12-24."
        )
    if (np.abs(numbers) > _LARGEST).any():
        row = int(np.nanargmax(np.abs(numbers)))
        raise InputError(
            f"{name!r} has {numbers[row]:g} in {table.where(row)}, which is too large to balance."
        )
    return kind or (found.kind if found else "numeric"), [
        None if each != each else each for each in numbers.tolist()
    ]


def _as_known(levels: tuple[str, ...], known: Mapping[str, str]) -> list[str]:
    """In the spelling that the trial has already, where it differs only as in case."""
    return [known.get(level_key(level), level) for level in levels]


def shown(value: Value, kind: str | None) -> str:
    if kind == "date" and isinstance(value, float):
        return as_text(np.datetime64(round(value * 86_400), "s"))
    return f"{value:.15g}" if isinstance(value, float) else value or ""
