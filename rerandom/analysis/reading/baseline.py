"""The columns to adjust for and to form subgroups by: the design's, or else the table's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rerandom.analysis.reading.roster import Roster, in_rows
from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.inference.options import Names
from rerandom.model import capacity
from rerandom.model.encoding import columns_of
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.tables import Table
from rerandom.tables.cells import as_text, fold
from rerandom.tables.joining import equal, version_in
from rerandom.tables.options import name_list
from rerandom.tables.values.missing import MISSING_LABEL

_MOST_SUBGROUPS = 50


class TableBaseline:
    """Reads baseline columns from a table. None may be among the `taken`, which were measured later."""

    _declarable = True

    def __init__(self, table: Table, roster: Roster, taken: list[str], categorical: Names = None) -> None:
        self.table, self.roster, self._taken = table, roster, taken
        self._categorical = [table.resolve(name) for name in name_list(categorical)]

    def variable_labels(self) -> dict[str, str]:
        return {name: label for name in self.table.columns if (label := self.table.variable_label(name))}

    def covariates(self, names: Names) -> tuple[Covariate, ...]:
        return self._read(name_list(names), self._categorical)

    def subgroups(self, names: Names) -> tuple[Grouping, ...]:
        return tuple(map(_as_subgroups, self._columns(names, True)))

    def moderators(self, names: Names) -> tuple[Covariate, ...]:
        for each in (found := self._columns(names, False)):
            if each.kind != "numeric" or len(np.unique(each.values[~np.isnan(each.values)])) < 2:
                raise InputError(
                    f"The moderator {each.name!r} must be a number that varies. For categories, use "
                    f"{arg('subgroups')}."
                )
        return found

    def _columns(self, names: Names, categorical: bool) -> tuple[Covariate, ...]:
        found = (self._column(name, categorical) for name in name_list(names))
        return tuple({each.name: each for each in found}.values())

    def _column(self, name: object, categorical: bool) -> Covariate:
        return self._read([name], [self.table.resolve(name)] if categorical else self._categorical)[0]

    def _read(self, names: Iterable[object], categorical: list[str]) -> tuple[Covariate, ...]:
        table, roster = self.table, self.roster
        columns = list(dict.fromkeys(table.resolve(name) for name in names))
        if clash := [name for name in dict.fromkeys(self._taken) if name in columns]:
            raise InputError(
                f"{listing(clash)} cannot be among the covariates or define subgroups: those must be measured"
                " before randomization. Take it out."
            )
        found = [table.covariate(name, name in categorical, declarable=self._declarable) for name in columns]
        for each in found:
            if np.isnan(each.values).all():
                table.note(
                    f"{each.name!r} is empty in {table.title}, so it is not used as a covariate or for "
                    "subgroups."
                )
        width = sum(len(each.levels) or 1 for each in found)
        remedy = "Name fewer covariates, or merge rare categories."
        capacity.check_limit(width, capacity.MOST_ENCODED_COLUMNS, "Encoded covariates", remedy)
        capacity.check_limit(
            width * len(roster.rows), capacity.MOST_ENCODED_CELLS, "Rows × encoded covariates", remedy
        )
        return tuple(map(roster.per_person, found))


class DesignBaseline(TableBaseline):
    """Looks for a column in the design first, and then in the table of outcomes."""

    _declarable = False  # `analyze` has no option `categorical`

    def __init__(self, trial: Trial, table: Table, roster: Roster, taken: list[str]) -> None:
        super().__init__(table, roster, taken)
        self._trial = trial
        columns = {each.name: each for each in trial.covariates}
        if trial.strata is not None and len(trial.strata.columns) == 1:
            columns.setdefault(trial.strata.columns[0], trial.strata.as_covariate())
        self._known = {name: tuple(self._carried(each)) for name, each in columns.items()}
        self._late: list[str] = []
        # As when one table holds both, and every column was balanced. To adjust for it would give 0.
        self._outcomes = [
            each.name for each in trial.covariates if self._is_taken(each.name) and self._repeats(each.name)
        ]

    def variable_labels(self) -> dict[str, str]:
        return {**self._trial.variable_labels, **super().variable_labels()}

    def carried_names(self, names: Iterable[str]) -> tuple[str, ...]:
        """What some of the design's covariates are called in the analysis."""
        return tuple(column.name for name in names for column in self._known[name])

    def covariates(self, names: Names) -> tuple[Covariate, ...]:
        if names is None:
            usual = (each.name for each in self._trial.covariates if each.name not in self._outcomes)
            return tuple(column for name in usual for column in self._known[name])
        designed, others = list[Covariate](), list[str]()
        for name in name_list(names):
            known = self._in_design(name)
            if known is not None:
                designed += self._known[known]
            if known is None or known in self._outcomes or self._has_own(known):
                others.append(name)
        self._late += map(self.table.resolve, others)
        named = {each.name for each in designed}
        late = (
            replace(each, name=f"{each.name} (own)") if each.name in named else each
            for each in super().covariates(others)
        )
        return (*dict.fromkeys(designed), *late)

    def _column(self, name: object, categorical: bool) -> Covariate:
        known = self._in_design(name)
        if known is None or self._has_own(known):
            self._late.append(self.table.resolve(name))
            return super()._column(name, categorical)
        if [each.name for each in self._known[known]] != [known]:
            raise InputError(
                f"The design has {known!r} only for the people whom it listed, so it cannot sort those in"
                f" {self.table.title} into subgroups. Add the column there."
            )
        return self._known[known][0]

    def notices(self) -> Iterator[str]:
        if self._outcomes:
            yield (
                "The outcome has the same values as the design's covariate of that name: "
                f"{listing(self._outcomes)}. It is not adjusted for. The design was built knowing these "
                "values, so they cannot show an effect of this allocation. Is this the table of outcomes?"
            )
        if self._late:
            whose = "each person's " if self.roster.trial_rows is None else ""
            yield (
                f"The design does not hold {whose}{listing(dict.fromkeys(self._late))}, so the values come"
                f" from {self.table.title}. The test is valid only if treatment could not have changed them."
            )

    def _in_design(self, name: object) -> str | None:
        text = as_text(name)
        loose = (known for known in self._known if fold(known) == fold(text))
        found = text if text in self._known else next(loose, None)
        if found is None and not self.table.has(name):
            choices = suggestion(name, [*self._known, *self.table.columns])
            raise InputError(f"There is no column {name!r} in the design or in {self.table.title}. {choices}")
        return found

    def _carried(self, column: Covariate) -> Iterator[Covariate]:
        """A column of the design in the analysis's rows. Those it did not list get their cluster's mean."""
        trial, roster = self._trial, self.roster
        if roster.trial_rows is not None:
            yield replace(column, values=column.values[roster.trial_rows])
            return
        each = column.values[np.unique(trial.unit_of_row, return_index=True)[1]]
        if np.array_equal(each[trial.unit_of_row], column.values, equal_nan=True):
            yield replace(column, values=each[roster.unit_of_row])
            return
        for name, values in columns_of(column):
            means = np.bincount(trial.unit_of_row, values) / np.bincount(trial.unit_of_row)
            yield Covariate(f"{name} (cluster mean)", "numeric", means[roster.unit_of_row])

    def _is_taken(self, name: str) -> bool:
        return fold(name) in map(fold, self._taken)

    def _repeats(self, name: str) -> bool:
        """Whether the table has the design's column, with the design's values."""
        rows = self.roster.rows
        for column in self._known[name]:
            if column.name == name and (found := version_in(self.table, column)):
                return bool(equal(column, found, rows)[~np.isnan(in_rows(found.values, rows))].all())
        return False

    def _has_own(self, name: str) -> bool:
        """Whether people joined on their cluster have values of their own under one of the design's names."""
        unlisted = self.roster.trial_rows is None
        return unlisted and self.table.has(name) and not self._is_taken(name) and not self._repeats(name)


def _as_subgroups(column: Covariate) -> Grouping:
    values, codes = np.unique(column.values, return_inverse=True)
    if len(values) > _MOST_SUBGROUPS:
        raise InputError(
            f"{column.name!r} makes {len(values):,} subgroups, and the most is {_MOST_SUBGROUPS}."
            " Add a column with a few categories to the table of outcomes, and name that."
        )
    return Grouping((column.name,), tuple(_label(column, value) for value in values.tolist()), codes)


def _label(column: Covariate, value: float) -> str:
    if np.isnan(value):
        return MISSING_LABEL
    if column.kind == "date":
        return as_text(np.datetime64(round(value * 86400), "s"))
    return column.levels[int(value)] if column.kind == "categorical" else as_text(value)
