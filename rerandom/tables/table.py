"""A table whose columns are interpreted when they are asked for, so a fault in an unused one does no harm."""

import copy
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, marked, messages, suggestion
from rerandom.model.trial import Covariate, Grouping
from rerandom.tables.cells import Column, Sheet, Unusable, as_text, fold, tidy
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.formats import redcap
from rerandom.tables.options import Reading, name_list
from rerandom.tables.values import dates, identifiers, labels
from rerandom.tables.values.categories import Categories, categories_of, in_order_of
from rerandom.tables.values.measures import Measured, Measurer, StrayEntry, stray_entry
from rerandom.tables.values.missing import MISSING_LABEL, Missing, by_column, doubt_about
from rerandom.tables.values.numerals import shortest_decimals

UNNAMED = re.compile(r"Unnamed: [0-9]+|__index_level_[0-9]+__")  # as pandas and Parquet name them
_FOR_ONE_COLUMN = re.compile(r"[^\W\d][^=]*=")


class Table:
    """Every array is in the table's own row order. `notices` grows as columns are read."""

    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.title, self.reading = sheet.title, reading
        self.n_rows = len(sheet.row_numbers)
        self.index_names = tuple(tidy(level.name) for level in sheet.index)  # none for a file
        own = _named_columns(sheet)
        self.columns = tuple(own)
        levels = zip(self.index_names, sheet.index, strict=True)
        self._columns = {name: replace(level, name=name) for name, level in levels if name} | own
        self._folded: dict[str, list[str]] = {}
        for name in self._columns:
            self._folded.setdefault(fold(name), []).append(name)
        self._sheet = sheet
        self._whole: Table | None = None
        self.positions = np.arange(self.n_rows)  # of its rows in the `whole`
        self._donors: Mapping[str, np.ndarray] = {}
        self._recoded: dict[str, np.ndarray] = {}
        self._notices = list(sheet.notices)
        self._ids: np.ndarray | None = None  # once known, messages give them beside the row
        entries = by_column(
            name_list(reading.get("missing")), lambda name: self.resolve(name) if self.has(name) else None
        )
        self.date_orders = dates.Orders()
        self._measurers = {
            name: Measurer(sheet, reading, Missing([*entries[None], *own]), self.where, self.date_orders)
            for name, own in entries.items()
        }
        for entry in filter(_FOR_ONE_COLUMN.match, entries[None]):
            name = entry.partition("=")[0]
            self.note(f"There is no column {name!r}, so all of {entry!r} is taken to mean missing.")

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(messages(self._notices)))

    def note(self, *notices: str) -> None:
        self._notices += notices

    def without_notices(self) -> "Table":
        """The same table, for a look at columns that the user did not ask for and need not hear about."""
        twin = copy.copy(self)
        twin._notices = []
        return twin

    @property
    def whole(self) -> "Table":
        """As it was before any rows were chosen."""
        return self._whole or self

    def with_rows(self, rows: np.ndarray, donors: Mapping[str, np.ndarray] | None = None) -> "Table":
        """These rows of the `whole`. A column's `donors` say which row of the whole fills each cell."""
        sheet, donors = self.whole._sheet, donors or self._donors
        columns, index = (
            [
                replace(each, stored=each.cells()[donors.get(tidy(each.name), self.whole.positions)[rows]])
                for each in part
            ]
            for part in (sheet.columns, sheet.index)
        )
        sheet = replace(sheet, columns=columns, index=index, row_numbers=sheet.row_numbers[rows])
        part = Table(replace(sheet, notices=self.notices), self.reading)
        part._whole, part.positions, part._donors = self.whole, rows, donors
        return part

    def with_numbers(self, name: str, values: np.ndarray) -> "Table":
        """The same table, with the same notices, in which this column's `numbers` are these."""
        twin = copy.copy(self)
        twin._recoded = self._recoded | {self.resolve(name): values}
        return twin

    def add_numbers(self, name: str, values: np.ndarray) -> None:
        """A computed column, to be read like those of the file."""
        self._columns[name] = Column(name, values)
        self._folded[fold(name)] = [name]

    def join_id(self, id: str | Sequence[str]) -> str:
        """The id's heading. If it names several columns, the table gets one more that joins them."""
        heading = ",".join(map(as_text, name_list(id)))
        names = identifiers.heading_parts(heading)
        if len(names) == 1 or self.has(heading) or not any(map(self.has, names)):
            return heading
        for table in {self, self.whole}:
            texts = (identifiers.id_texts(table._column(name), table._place) for name in names)
            parts = [identifiers.undecorated(*each, self.note) for each in zip(names, texts, strict=True)]
            ids = [identifiers.JOINT.join(row) if all(row) else "" for row in zip(*parts, strict=True)]
            column = Column(tidy(heading), np.array(ids, dtype=object))
            table._columns[column.name], table._folded[fold(heading)] = column, [column.name]
            table._sheet = replace(table._sheet, columns=[*table._sheet.columns, column])
        return heading

    def has(self, name: object) -> bool:
        return fold(as_text(name)) in self._folded

    def resolve(self, name: object) -> str:
        """The real header, forgiving case and padding. A variable's label will do too."""
        wanted = tidy(as_text(name))
        if wanted in self._columns:
            return wanted
        matches = self._folded.get(fold(wanted), [])
        if wanted and not matches:
            labelled = [name for name in self.columns if fold(self.variable_label(name)) == fold(wanted)]
            matches = labelled if len(labelled) == 1 else []
        if len(matches) > 1:
            raise InputError(f"{wanted!r} could be any of the columns {listing(matches)}. Match the case.")
        if not matches:
            raise InputError(
                f"There is no column {wanted!r} in {self.title}. {suggestion(wanted, self._columns)}"
            )
        return matches[0]

    def variable_label(self, name: str) -> str:
        """What Stata, SPSS, SAS or a survey's export says that the column holds. Empty if nothing does."""
        return tidy(self._columns[self.resolve(name)].variable_label)

    def is_sound(self, name: str) -> bool:
        """False for a column with a repeated heading, say, which stops only those who ask for it."""
        return self._columns[self.resolve(name)].fault is None

    def _column(self, name: str) -> Column:
        column = self._columns[self.resolve(name)]
        if column.fault:
            raise column.fault
        return column

    def _measurer(self, column: Column) -> Measurer:
        return self._measurers.get(column.name, self._measurers[None])

    def _missing(self, column: Column) -> Missing:
        return self._measurer(column).missing

    def where(self, row: int) -> str:
        """A row as the user would look for it."""
        place = self._place(row)
        return place if self._ids is None else f"{place} (id {self._ids[row]!r})"

    def _place(self, row: int) -> str:
        if len(self._sheet.index) == 1:
            return f"the row at index {as_text(self._sheet.index[0].cells()[row])}"
        return f"row {self._sheet.row_numbers[row]}"

    def ids(self, name: str | None = None, known: Collection[str] = ()) -> np.ndarray:
        """Distinct texts. Without a name: a DataFrame's index, or a file's row numbers from 1."""
        self._ids = None
        if name is None:
            redcap.refuse_several_events(self._sheet)
        if name is None and not self._sheet.index:
            rows = self.positions if "where" in self.reading else np.arange(self.n_rows)
            return np.array([str(row + 1) for row in rows.tolist()], dtype=object)
        if name is None:
            if len(self._sheet.index) > 1:
                raise InputError(f"The DataFrame's index has several levels. Name one column as {arg('id')}.")
            column = replace(self._sheet.index[0], name=self.index_names[0] or "index")
            ids = identifiers.id_texts(column, self._place)
            remedy = f"Name the id column with {arg('id')}, or call reset_index(drop=True)."
            identifiers.refuse_empty_or_repeated(
                ids, "The DataFrame's index", lambda row: f"row {row + 1}", remedy
            )
            return ids
        column = self._column(name)
        if column.value_labels and labels.labels_in_use(column, Missing([""]))[1]:
            column = replace(column, value_labels={})
        ids = identifiers.undecorated(
            column.name, identifiers.id_texts(column, self._place, known), self.note
        )
        redcap.refuse_several_events(self._sheet, ids)
        remedy = "Each row needs an id of its own."
        identifiers.refuse_empty_or_repeated(ids, f"The id column {column.name!r}", self._place, remedy)
        self._ids = ids
        return ids

    def texts(self, name: str, known: Collection[str] | None = None) -> np.ndarray:
        """A column's entries as they stand, but for padding. Give the `known` ids if they are ids."""
        rows, cells = self._column(name).distinct()
        cells = cells if known is None else identifiers.as_known(cells, known)
        return np.array([as_text(cell).strip() for cell in cells], dtype=object)[rows]

    def distinct(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among a column's different cells, and which of those are missing."""
        column = self._column(name)
        rows, cells = column.distinct()
        missing = self._missing(column)
        if column.value_labels:
            return rows, np.array([labels.is_missing(column, cell, missing) for cell in cells])
        return rows, np.array(
            [missing.is_label(c) if isinstance(c, str) else c in missing.codes for c in cells]
        )

    def blank(self, name: str) -> np.ndarray:
        rows, missing = self.distinct(name)
        return missing[rows]

    def numbers(self, name: str) -> np.ndarray:
        """NaN where missing. Yes and no, and true and false, are 1 and 0. Other labels give their codes."""
        source = self._column(name)
        if source.name in self._recoded:
            return self._recoded[source.name]
        column, missing = self._unlabelled(source), self._missing(source)
        stray = None
        try:
            if (found := self._measurer(column).measure(column)) and found.kind == "numeric":
                return self._noted(column, found).values
        except StrayEntry as error:
            stray = error  # perhaps "yes" among ones and zeros
        values, others = labels.truths(column, missing)
        if not len(others):
            return values
        if source.value_labels and source.cells().dtype.kind in "iuf":
            in_use = labels.labels_in_use(source, missing)[0]
            if set(in_use) != {0, 1}:  # where 1 may well be "Refused"
                self._answers(source)
            self.note(f"In {column.name!r}, {labels.coding(in_use)}, as coded.")
            codes = labels.relabelled(source, missing, as_labels=False).cells().astype(float)
            return self._noted(column, Measured("numeric", codes)).values
        entry = tidy(as_text(column.cells()[others[0]]))[:60]
        raise stray or InputError(
            f"Column {column.name!r} must hold numbers, yes/no or true/false, but has {entry!r} in "
            f"{self.where(others[0])}. Recode it, or give {arg('missing', entry)} if it means that the value "
            "is missing."
        )

    def ordered(self, name: str) -> Covariate | None:
        """Categories in the order of their value labels' codes, or of an ordered Categorical; else None."""
        column = self._column(name)
        if column.name in self._recoded or not (levels := labels.in_order(column, self._missing(column))):
            return None
        self._answers(column)
        rows, cells = column.distinct()
        positions = {code: position for position, code in enumerate(levels)}
        values = np.array([positions.get(cell, np.nan) for cell in cells], dtype=float)
        return Covariate(column.name, "categorical", values[rows], tuple(levels.values()))

    def covariate(self, name: str, categorical: bool = False, *, declarable: bool = False) -> Covariate:
        """`declarable` says that the user can declare the column categorical, so an error may advise that."""
        source = self._column(name)
        # A pandas Categorical says so itself, unless it mixes numbers with words, as read_stata can leave it.
        categorical = categorical or (source.categorical and not source.is_mixed())
        try:
            found = None if categorical else self._measurer(source).measure(self._unlabelled(source))
        except StrayEntry as stray:
            if not declarable:
                raise
            doubt = stray.args[0]
            text = f"{marked(doubt)} If its entries are categories, give {arg('categorical', source.name)}."
            answer = Answer("No, the column holds categories", {"categorical": [source.name]})
            raise StrayEntry(Doubt(text, doubt.question, [*doubt.answers, answer])) from None
        if found:
            self._noted(source, found)
            values = shortest_decimals(found.values) if found.kind == "numeric" else found.values
            return Covariate(source.name, found.kind, values)
        coded = self._categories(source, numeric=categorical)
        codes = np.where(coded.codes < 0, np.nan, coded.codes)
        return Covariate(source.name, "categorical", codes, coded.levels)

    def _noted(self, column: Column, found: Measured) -> Measured:
        self._notices += found.notices
        if doubt := doubt_about(column.name, found.values, found.kind == "date", self.where):
            self.note(doubt)
        return found

    def _unlabelled(self, column: Column) -> Column:
        """Labels stand in for the codes, unless they mark only a few values of a measurement."""
        if not column.value_labels:
            return column
        in_use, n_bare = labels.labels_in_use(column, self._missing(column))
        as_labels = len(in_use) > n_bare
        if not as_labels and self._answers(column):
            self.note(
                f"Column {column.name!r} is read as numbers, since only some of its values have labels: "
                f"{listing(f'{as_text(code)} = {in_use[code]}' for code in sorted(in_use, key=as_text))}."
            )
        return labels.relabelled(column, self._missing(column), as_labels=as_labels)

    def _answers(self, column: Column) -> dict[object, str]:
        """The labels in use, for codes that are to count as amounts or ranks. "Refused" is neither."""
        in_use = labels.labels_in_use(column, self._missing(column))[0]
        for code, label in in_use.items():
            if labels.is_non_answer(label):
                opening = (
                    f"Column {column.name!r} should hold numbers, but has {as_text(code)}, labelled "
                    f"{label!r}, in {self.where(int(np.argmax(column.cells() == code)))}. Give"
                )
                raise stray_entry(opening, column.name, label)
        return in_use

    def _categories(self, column: Column, numeric: bool = True) -> Categories:
        """`numeric` says that the labels may be numbers or dates, and so have an order of their own."""
        missing = self._missing(column)
        if column.value_labels:
            column = labels.relabelled(column, missing, as_labels=True)
        rows, cells = column.distinct()
        texts = [as_text(cell) for cell in cells]
        found = categories_of(rows, [None if missing.is_label(text) else text for text in texts])
        if found.merged:
            groups = "; ".join(" = ".join(map(repr, spellings)) for spellings in found.merged[:5])
            more = f"; and {len(found.merged) - 5:,} more" if len(found.merged) > 5 else ""
            self._notices.append(f"In {column.name!r}, these spellings count as one: {groups}{more}.")
        try:
            measured = self._measurer(column).measure(column) if numeric else None
        except InputError:  # then they are labels like any others
            measured = None
        # Amounts with a unit sort as words, as they do in saved designs.
        return in_order_of(found, measured.values) if measured and not measured.unit else found

    def grouping(self, names: str | Sequence[str], role: str) -> Grouping:
        """The combinations of these columns' values.

        `role` is "strata", "subgroup", "cluster" or "treatment". A missing value is a named group in the
        first two, and is refused in the others.
        """
        columns = tuple(dict.fromkeys(self.resolve(name) for name in name_list(names)))
        if not columns:
            raise InputError(f"{arg(role)} must name at least one column.")
        codes = np.zeros(self.n_rows, dtype=np.int64)
        groups: list[tuple[str, ...]] = [()]
        for name in columns:
            self._refuse_lost_digits(self._column(name))
            part = self._categories(self._column(name))
            if len(gaps := np.flatnonzero(part.codes < 0)):
                self._report_gaps(name, role, gaps)
            levels = (*part.levels, MISSING_LABEL)
            codes, used = pd.factorize(codes * len(levels) + part.codes % len(levels), sort=True)
            groups = [(*groups[each // len(levels)], levels[each % len(levels)]) for each in used.tolist()]
        return Grouping(columns, tuple(" / ".join(group) for group in groups), codes.astype(np.int64))

    def _refuse_lost_digits(self, column: Column) -> None:
        rows, cells = column.distinct()
        texts = [as_text(cell).strip() for cell in cells]
        identifiers.refuse_lost_digits(
            column.name, cells, texts, lambda at: self.where(int(np.argmax(rows == at)))
        )

    def _report_gaps(self, name: str, role: str, gaps: np.ndarray) -> None:
        if role in ("cluster", "treatment"):
            entries = set(self.texts(name)[gaps]) - {"", "."}
            real = f" If {min(entries)!r} is a real name, give {arg('missing', '')}." if entries else ""
            raise InputError(
                f"The {role} column {name!r} is missing in "
                f"{identifiers.places(gaps, self.where)}. Fill it in, or delete the row.{real}"
            )
        if self._ids is None:
            who = identifiers.places(gaps, self.where)
        else:
            who = f"the ids {listing(self._ids[gaps][identifiers.id_order(self._ids[gaps])])}"
        group = "stratum" if role == "strata" else "group"
        self._notices.append(
            f"{name!r} is missing for {who}. They form a {group} of their own, {MISSING_LABEL!r}."
        )


def _named_columns(sheet: Sheet) -> dict[str, Column]:
    if not len(sheet.row_numbers):
        raise InputError(
            f"There are no rows of data in {sheet.title}: it is empty. Add rows below the header."
        )
    names = [tidy(column.name) or f"Unnamed: {position}" for position, column in enumerate(sheet.columns)]
    uses, columns = Counter(names), {}
    for name, column in zip(names, sheet.columns, strict=True):
        if uses[name] > 1:
            above = f", or give {arg('header_row')} if the names are in another row"
            fault = f"The name {name!r} is repeated in the header of {sheet.title}. Give each column its own"
            column = replace(column, fault=Unusable(f"{fault}." if sheet.index else f"{fault}{above}."))
        if not (UNNAMED.fullmatch(name) and column.is_empty()):
            columns[name] = replace(column, name=name)
    return columns
