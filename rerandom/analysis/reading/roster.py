"""The rows of an analysis: a table of outcomes joined to the units that were randomized."""

from dataclasses import dataclass, replace

import numpy as np

from rerandom.analysis.reading.long_tables import repeats_refusal
from rerandom.analysis.reading.rounds import BaselineRound, read_rounds
from rerandom.errors import InputError, arg, listing, marked
from rerandom.inference.options import Options
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.tables import Table, match_rows
from rerandom.tables.cells import fold
from rerandom.tables.doubts import Answer, Doubt, doubts_in
from rerandom.tables.formats.redcap import EVENT
from rerandom.tables.joining import damage, positions_among
from rerandom.tables.values.identifiers import places

_WIDEST_RANGE = 1e8  # past this, the lightest rows are lost in rounding


@dataclass(frozen=True, eq=False)
class Roster:
    """Each array has an entry for each row of the analysis: a person, or a person in one round."""

    rows: np.ndarray  # where it stands in the table, or −1
    unit_of_row: np.ndarray
    clustered: bool  # the units are clusters of people
    trial_rows: np.ndarray | None = None  # where the design lists that person, if it does
    rounds: Grouping | None = None
    people: np.ndarray | None = None  # with rounds, whose row it is, if the table says
    table_order: np.ndarray | None = None  # as the design's own table had these rows, if it had just these
    baseline: BaselineRound | None = None
    partial: bool = False  # some in the table were randomized, and have no row here
    excluded: np.ndarray | None = None  # marks the rows of listed people whose outcome `where` leaves out

    @property
    def order(self) -> np.ndarray:
        """The rows as the user knows them."""
        return np.argsort(self.rows, kind="stable") if self.table_order is None else self.table_order

    def per_person(self, column: Covariate) -> Covariate:
        """A table's baseline column in these rows. One entry serves for all of a person's rounds."""
        if self.baseline is not None and self.baseline.personal:
            before = self.baseline.values(column.values)
            if not np.isnan(before).all():  # later values may be the treatment's doing
                return replace(column, values=before)
        column = replace(column, values=in_rows(column.values, self.rows))
        if self.people is None:
            return column
        known = ~np.isnan(column.values)
        each = np.full(self.people.max() + 1, np.nan)
        each[self.people[known]] = column.values[known]
        if (each[self.people] != column.values)[known].any():
            raise InputError(
                f"{column.name!r} changes from round to round for the same person, so it is not a baseline"
                " measurement. Give each person's value from before randomization in a column of its own, or"
                f" name its round with {arg('baseline')}."
            )
        return replace(column, values=each[self.people])


def in_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A table's column in the analysis's rows. A row of −1 is not in the table, and so is missing."""
    return np.append(values, np.nan)[rows]


def join_on_id(trial: Trial, table: Table, id: str | None, options: Options) -> Roster:
    """Everyone whom the design lists gets a row, or one for each round."""
    clustered = trial.any_clusters is not None
    units = trial.unit_of_row if trial.split_clusters is None else trial.split_clusters.codes
    if options.time is not None:
        people = positions_in(table, id or trial.id_name, trial.ids, "ids")
        roster = _in_rounds(table, options, np.arange(table.n_rows), people, units, clustered)
        return replace(roster, trial_rows=roster.people)
    try:
        rows = match_rows(trial, table, id)
    except InputError as error:
        raise _pointing_to_options(error, trial, table, id, options) from None
    return Roster(rows, units, clustered, np.arange(trial.n_rows), table_order=trial.table_order)


def _pointing_to_options(
    error: InputError, trial: Trial, table: Table, id: str | None, options: Options
) -> InputError:
    """A table that cannot be joined on the id may hold people in clusters, or several rounds."""
    column, clusters = id or trial.id_name, trial.clusters
    texts = table.texts(column) if table.has(column) else np.empty(0, dtype=object)
    distinct, cells = np.unique(texts, return_inverse=True)
    known = positions_among(trial.ids, distinct) >= 0
    if len(distinct) < len(texts) and known.any():
        by_cluster = f"{arg('cluster', column)} if the rows are people within the clusters that were assigned"
        by_round = f"{arg('time')} if a column tells rounds of measurement apart"
        remedy = f"{by_cluster}, or {by_round}" if clusters is None else by_round
        cause = f"{marked(error)} Or give {remedy}."
        if asked := doubts_in(error.args):
            rounds = Answer("All: they are rounds of measurement", {"time": next(filter(table.has, EVENT))})
            return InputError(Doubt(cause, asked[0].question, [*asked[0].answers, rounds]))
        return repeats_refusal(table, np.arange(table.n_rows), cells, cause, options)
    if clusters is None or (len(texts) and known.all()) or damage(texts, trial.ids):
        return error
    cause = f"There is no column {column!r} in {table.title}."
    if len(texts):
        cause = f"These ids in {table.title} are unknown to the trial: {listing(distinct[~known])}."
    return InputError(
        f"{cause} If these are other people than the design listed, such as those recruited later, give "
        f"{arg('cluster', clusters.columns[0])} to join them on their cluster. Otherwise give each row its "
        f"id, such as {trial.ids[0]!r}, and name that column with {arg('id')}."
    )


def join_on_cluster(trial: Trial, table: Table, cluster: str, id: str | None, options: Options) -> Roster:
    """Each row of the table is a person in one of the design's units, who need not be listed there."""
    labels = trial.unit_labels
    _refuse_other_grouping(trial, table, cluster, labels)
    units = positions_in(table, cluster, labels, "clusters")
    table.note(
        f"The rows are joined on {table.resolve(cluster)!r}. If people were recruited or surveyed after the"
        " draw, the results hold only if who took part did not depend on the cluster's arm."
    )
    if len(empty := labels[np.bincount(units, minlength=len(labels)) == 0]):
        table.note(
            f"{len(empty):,} of the {len(labels):,} clusters that were assigned"
            f" {'has' if len(empty) == 1 else 'have'} no rows in {table.title}: {listing(empty)}. The test is"
            " exact only if the arm has no effect on which clusters drop out."
        )
    return roster_of_table(table, np.arange(table.n_rows), units, True, id, options)


def _refuse_other_grouping(trial: Trial, table: Table, cluster: str, labels: np.ndarray) -> None:
    """Sites numbered from 1 would join to units numbered from 1, and everyone would get a wrong arm."""
    own = trial.id_name if trial.clusters is None else trial.clusters.columns[0]
    if not table.has(own) or table.resolve(own) == table.resolve(cluster):
        return
    units, named = (positions_among(labels, table.texts(each)) for each in (own, cluster))
    if (units >= 0).all() and (units != named).any():
        raise InputError(
            f"The design assigned each {own!r} on its own, and {table.title} has that column too. "
            f"{arg('cluster')} is for what was assigned as a whole, which {table.resolve(cluster)!r} was "
            f"not. Leave it out, or give {arg('cluster', own)}."
        )


def roster_of_table(
    table: Table, rows: np.ndarray, units: np.ndarray, clustered: bool, id: str | None, options: Options
) -> Roster:
    """Of these rows of the table, which belong to `units`. An id need be unique only within its unit."""
    if id is None:
        if options.time is None:
            return Roster(rows, units, clustered)
        _, at_baseline, after = rounds = read_rounds(table, options, rows)
        earlier = BaselineRound(
            rounds.among(at_baseline), rows[at_baseline], units[at_baseline], units[after], False
        )
        return _following(Roster(rows[after], units[after], clustered, rounds=rounds.among(after)), earlier)
    names = np.unique(_ids(table, id)[rows], return_inverse=True)[1]
    _, first, people = np.unique(units * len(rows) + names, return_index=True, return_inverse=True)
    if options.time is None:
        refuse_repeats(table, rows, people, f"one person, by {table.resolve(id)!r}", options)
        return Roster(rows, units, clustered)
    return _in_rounds(table, options, rows, people, units[first], clustered)


def _in_rounds(
    table: Table, options: Options, rows: np.ndarray, people: np.ndarray, units: np.ndarray, clustered: bool
) -> Roster:
    """Everyone in every round of follow-up. `people` is for each of `rows`, and `units` for each person."""
    if np.bincount(people).max() < 2:
        raise InputError(
            f"Nobody has more than one row in {table.title}, so {table.resolve(options.time)!r} does not "
            f"name rounds. Leave out {arg('time')}. A time to an event is an outcome, and goes with "
            f"{arg('event')}."
        )
    every, at_baseline, after = read = read_rounds(table, options, rows, people)
    used, cells = at_baseline | after, (2 * every.codes + after) * len(units) + people
    refuse_repeats(
        table, rows[used], cells[used], f"one person in one round of {every.columns[0]!r}", options
    )
    rounds = read.among(after)
    stacked = np.full(len(rounds.labels) * len(units), -1)
    stacked[rounds.codes * len(units) + people[after]] = rows[after]
    codes, followed = np.divmod(np.arange(len(stacked)), len(units))
    roster = Roster(stacked, units[followed], clustered, rounds=replace(rounds, codes=codes), people=followed)
    first = np.flatnonzero(at_baseline)[np.argsort(every.codes[at_baseline], kind="stable")]
    return _following(
        roster, BaselineRound(read.among(at_baseline), rows[first], people[first], followed, True)
    )


def _following(roster: Roster, baseline: BaselineRound) -> Roster:
    """One round after a baseline needs no average."""
    if not len(baseline.rows):
        return roster
    if roster.rounds is not None and len(roster.rounds.labels) == 1:
        return replace(
            roster, rounds=None, baseline=replace(baseline, sole_follow_up=roster.rounds.labels[0])
        )
    return replace(roster, baseline=baseline)


def _ids(table: Table, column: str, known: np.ndarray | None = None) -> np.ndarray:
    texts = table.texts(column, None if known is None else known.tolist())
    if len(gaps := np.flatnonzero(texts == "")):
        raise InputError(f"{table.resolve(column)!r} is empty in {places(gaps, table.where)}. Fill it in.")
    return texts


def refuse_repeats(table: Table, rows: np.ndarray, codes: np.ndarray, what: str, options: Options) -> None:
    if len(repeated := np.flatnonzero(np.bincount(codes) > 1)):
        twins = places(rows[codes == repeated[0]], table.where)
        cause = f"Several rows of {table.title} are for {what}, such as {twins}. Keep one row for each."
        raise repeats_refusal(table, rows, codes, cause, options)


def positions_in(table: Table, column: str, known: np.ndarray, what: str) -> np.ndarray:
    """Each row's position in `known`, by its entry as typed, or else as the design would have read it."""
    typed, codes = np.unique(_ids(table, column, known), return_inverse=True)
    positions = positions_among(known, typed)
    if (positions >= 0).all():
        return positions[codes]
    read = table.grouping(column, "cluster")
    labels = np.array(read.labels, dtype=object)
    relabelled = positions_among(known, labels)
    if (relabelled >= 0).all() and len(set(map(fold, known))) == len(known):
        return relabelled[read.codes]
    unknown = (
        labels[relabelled < 0] if 0 < (relabelled < 0).sum() < (positions < 0).sum() else typed[positions < 0]
    )
    remedy = damage(unknown, known) or (
        f"The trial's {what} look like {listing(known[:3])}. Correct these, or if they were never"
        " randomized, take their rows out."
    )
    raise InputError(
        f"These {what} in the column {table.resolve(column)!r} of {table.title} are unknown to the trial:"
        f" {listing(unknown)}. {remedy}"
    )


@dataclass(frozen=True, eq=False)
class Weighting:
    """How much each row counts in an average: survey weights, equal clusters, and equal rounds."""

    roster: Roster
    equal_clusters: bool = False
    survey: np.ndarray | None = None  # each row's
    survey_column: str = ""

    @property
    def sampled(self) -> bool:
        """Whether the rows stand for people beyond themselves."""
        return self.survey is not None and bool((self.survey != 1).any())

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
            f"{arg('average', 'clusters')} is for a cluster trial, but here people were assigned. Name the "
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
