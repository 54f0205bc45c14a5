"""How much each row counts in an average: survey weights, equal clusters, and equal rounds."""

from dataclasses import dataclass

import numpy as np

from rerandom.analysis.reading.roster import Roster, in_rows
from rerandom.errors import InputError, arg
from rerandom.inference.options import Options
from rerandom.tables import Table

_WIDEST_RANGE = 1e8  # past this, the lightest rows are lost in rounding


@dataclass(frozen=True, eq=False)
class Weighting:
    roster: Roster
    equal_clusters: bool = False
    survey: np.ndarray | None = None  # each row's
    survey_column: str = ""

    def of(self, analysed: np.ndarray) -> np.ndarray | None:
        """Each row's weight when just those marked are analysed, or None if they count equally."""
        units, rounds = self.roster.unit_of_row[analysed], self.roster.rounds
        weights = np.ones(len(units)) if self.survey is None else self.survey[analysed]
        turns = np.zeros_like(units) if rounds is None else rounds.codes[analysed]
        if self.equal_clusters:
            weights = _as_shares(weights, units * (turns.max() + 1) + turns)
        weights = _as_shares(weights, turns)
        if np.ptp(weights) <= 1e-12 * weights.max():
            return None
        every = np.ones(len(analysed))
        every[analysed] = weights / weights.mean()
        return every


def _as_shares(weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return weights / np.bincount(groups, weights)[groups]


def read_weighting(table: Table, roster: Roster, options: Options, needed: np.ndarray) -> Weighting:
    """`needed` marks the rows that have an outcome, and so must have any survey weight."""
    equal_clusters = options.average == "clusters"
    if equal_clusters and not roster.clustered:
        raise InputError(
            f"{arg('average', 'clusters')} is for a cluster trial, but here each person is a unit. Name the "
            f"clusters that were assigned with {arg('cluster')}, or leave out {arg('average')}."
        )
    if options.weights is None:
        return Weighting(roster, equal_clusters)
    name = table.resolve(options.weights)
    survey = in_rows(table.numbers(name), roster.rows)
    if len(wrong := np.flatnonzero(needed & ~(np.isfinite(survey) & (survey > 0)))):
        value = survey[wrong[0]]
        raise InputError(
            f"The weight {name!r} must be above 0 for everyone who has an outcome, but is"
            f" {'missing' if np.isnan(value) else f'{value:g}'} in {table.where(roster.rows[wrong[0]])}."
            " Correct it, or take the row out if that person is not in the sample."
        )
    if survey[needed].max() > _WIDEST_RANGE * survey[needed].min():
        raise InputError(
            f"The weights in {name!r} run from {survey[needed].min():g} to {survey[needed].max():g}, which is"
            " too wide a range to work with. Is this the column of weights?"
        )
    # Those without an outcome need a weight only in the test of attrition.
    known = np.isfinite(survey) & (survey > 0)
    return Weighting(roster, equal_clusters, np.where(known, survey, survey[known].mean()), name)
