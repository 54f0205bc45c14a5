"""What a table of baseline data becomes at the door.

A *row* is one individual. A *unit* is what gets assigned: a row, or a whole cluster of rows.
Rows are held sorted by id, so that nothing computed from them depends on the table's order.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rerandom.model.protocol import NO_PROTOCOL, Protocol

LEFT_OUT = -1
_CLUSTER_ID = re.compile(
    r"(cluster|clinic|hospital|ward|practice|facility|site|cent(er|re)|school|class(room)?|village|county|"
    r"community|district|town|neighbou?rhood|parish)s?[ _.-]?(id|code|name|no|number)?",
    re.IGNORECASE,
)
_NOT_PEOPLE = re.compile(
    r"(?<![a-z])(unit|mouse|mice|rat|animal|cage|plot|field|household|hh|firm|store|shop)s?(id)?(?![a-z])"
)


@dataclass(frozen=True, eq=False)
class Covariate:
    """One column, a float64 for each row, NaN where missing.

    A date is in days since 1970. A category is a position in `levels`.
    """

    name: str
    kind: Literal["numeric", "date", "categorical"]
    values: np.ndarray
    levels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Grouping:
    """Strata or clusters: for each row, an int64 position in `labels`. Every label is in use."""

    columns: tuple[str, ...]
    labels: tuple[str, ...]
    codes: np.ndarray

    def as_covariate(self, separator: str = " / ") -> Covariate:
        return Covariate(separator.join(self.columns), "categorical", self.codes.astype(float), self.labels)


@dataclass(frozen=True)
class Factor:
    """One treatment of a factorial trial. The others of its levels are compared with the first."""

    name: str
    levels: tuple[str, ...]
    within: bool = False  # it is assigned inside each cluster, and some other factor to whole clusters


@dataclass(frozen=True)
class Schedule:
    """What each arm, as a sequence, gets in each period. The first treatment is the reference."""

    treatments: tuple[str, ...]
    table: tuple[tuple[int, ...], ...]  # arms × periods: a position in `treatments`, or LEFT_OUT

    @property
    def n_periods(self) -> int:
        return len(self.table[0])

    @property
    def is_stepped(self) -> bool:
        """Whether there is one treatment beside the reference, and no sequence goes back from it."""
        given = ([code for code in row if code != LEFT_OUT] for row in self.table)
        return len(self.treatments) == 2 and all(row == sorted(row) for row in given)


@dataclass(frozen=True)
class Priorities:
    """What matters in balance. Every key and name is a covariate's name."""

    weights: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    squares: tuple[str, ...] = ()
    interactions: tuple[tuple[str, str], ...] = ()
    cluster_size: str | None = None  # each row is a cluster of this many people, whose means should match


@dataclass(frozen=True, eq=False)
class Trial:
    id_name: str
    ids: np.ndarray  # objects of type str, sorted
    table_order: np.ndarray  # ids[table_order] lists the rows as the user's table did
    covariates: tuple[Covariate, ...]
    strata: Grouping | None = None
    clusters: Grouping | None = None
    probability: Covariate | None = None  # each row's chance of the second arm; overrides `ratio`
    arms: tuple[str, ...] = ("control", "treatment")
    ratio: tuple[int, ...] = (1, 1)  # in lowest terms
    priorities: Priorities = field(default_factory=Priorities)
    reading: Mapping[str, Any] = field(default_factory=dict)  # JSON: how to read the same table again
    notices: tuple[str, ...] = ()
    variable_labels: Mapping[str, str] = field(default_factory=dict)  # of the columns that have one
    factors: tuple[Factor, ...] = ()  # if there are any, the arms are their combinations
    schedule: Schedule | None = None  # if there is one, the arms are its sequences
    split_clusters: Grouping | None = None  # in place of `clusters`, if a factor is assigned within them
    protocol: Protocol = NO_PROTOCOL  # as it was at the start

    @property
    def n_rows(self) -> int:
        return len(self.ids)

    @property
    def n_units(self) -> int:
        return self.n_rows if self.clusters is None else len(self.clusters.labels)

    @property
    def any_clusters(self) -> Grouping | None:
        return self.clusters or self.split_clusters

    @property
    def rows_are_clusters(self) -> bool:
        """Whether the table lists clusters, as declared or as its ids' heading suggests. For wording only."""
        if self.clusters is not None:
            return self.n_units == self.n_rows
        return self.priorities.cluster_size is not None or bool(_CLUSTER_ID.fullmatch(self.id_name))

    @property
    def row_noun(self) -> str:
        return "cluster" if self.rows_are_clusters else noun_for(self.id_name)

    @property
    def unit_noun(self) -> str:
        return self.row_noun if self.clusters is None else "cluster"

    @cached_property
    def unit_labels(self) -> np.ndarray:
        return self.ids if self.clusters is None else np.array(self.clusters.labels, dtype=object)

    def baseline_columns(self, separator: str = " / ") -> list[Covariate]:
        """Every column that the design used. `separator` joins the names of crossed ones."""
        groupings = [each.as_covariate(separator) for each in (self.strata, self.any_clusters) if each]
        return [*groupings, *([self.probability] if self.probability else []), *self.covariates]

    def row_weights(self, covariate: str | None = None) -> np.ndarray:
        """How many people each row stands for in a covariate's mean. The size itself is unweighted."""
        if self.priorities.cluster_size in (None, covariate):
            return np.ones(self.n_rows)
        return next(each.values for each in self.covariates if each.name == self.priorities.cluster_size)

    @cached_property
    def unit_of_row(self) -> np.ndarray:
        return np.arange(self.n_rows) if self.clusters is None else self.clusters.codes

    @cached_property
    def unit_strata(self) -> np.ndarray:
        """Each unit's stratum; all 0 in a trial without strata."""
        if self.strata is None:
            return np.zeros(self.n_units, dtype=np.int64)
        return self._for_units(self.strata.codes)

    @cached_property
    def unit_probabilities(self) -> np.ndarray:
        """Units × arms: the chance of each arm that the design must keep."""
        if self.probability is None:
            return np.broadcast_to(np.array(self.ratio) / sum(self.ratio), (self.n_units, len(self.arms)))
        chance = self._for_units(self.probability.values)
        return np.column_stack([1 - chance, chance])

    def unit_totals(self, row_columns: np.ndarray) -> np.ndarray:
        """Rows × columns → units × columns, summed over each cluster."""
        if self.clusters is None:
            return row_columns
        totals = np.zeros((self.n_units, row_columns.shape[1]))
        np.add.at(totals, self.clusters.codes, row_columns)
        return totals

    def _for_units(self, row_values: np.ndarray) -> np.ndarray:
        values = np.empty(self.n_units, dtype=row_values.dtype)
        values[self.unit_of_row] = row_values
        return values


def noun_for(id_name: str) -> str:
    """Rows are people, unless the heading of their ids suggests otherwise."""
    if _CLUSTER_ID.fullmatch(id_name):
        return "cluster"
    return "unit" if _NOT_PEOPLE.search(id_name.casefold()) else "participant"
