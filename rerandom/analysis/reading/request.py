"""An analysis's columns, checked once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerandom.analysis.reading.baseline import TableBaseline
from rerandom.analysis.reading.contrasts import Contrast, by_duration, read_contrasts, reference_position
from rerandom.analysis.reading.families import read_families
from rerandom.analysis.reading.meanings import as_told, event_values, reading_of
from rerandom.analysis.reading.periods import Periods, check_options
from rerandom.analysis.reading.roster import Roster, Weighting, in_rows, read_weighting
from rerandom.analysis.reading.rounds import BaselineRound, doubts_about_rounds
from rerandom.errors import InputError, arg, listing
from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.estimands.registry import column_options, estimand_for
from rerandom.inference.estimands.time_to_event import FLAGS
from rerandom.inference.estimators import ESTIMATORS, LIN, OVER_PERIODS
from rerandom.inference.options import Options, PerOutcome
from rerandom.inference.sample import Sample
from rerandom.inference.study import Study
from rerandom.model.trial import Covariate, Factor, Grouping
from rerandom.runtime.words import counted, joined
from rerandom.tables import Table
from rerandom.tables.cells import as_text, tidy
from rerandom.tables.options import name_list

AVERAGE = "average of rounds"
_EXAMPLE = arg("index", {"wellbeing": ["income", "health", "-stress"]}, "wellbeing=income,health,-stress")


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    observations: Observations
    estimand: Estimand
    hypothesis: Hypothesis
    columns: tuple[str, ...]  # all that it was read from
    round: str = ""  # in a long table: one of its rounds, or AVERAGE
    in_round: np.ndarray | None = None  # marks the rows of that one round
    components: Mapping[str, int] = field(default_factory=dict)  # of an index, with their signs
    reading: str = ""  # what its entries were taken to mean
    blank: tuple[str, ...] = ()  # the columns whose gaps make it missing
    baseline: Covariate | None = None  # its own value before treatment
    not_due: np.ndarray | None = None  # in an open trial, marks the rows that cannot have it yet

    @property
    def title(self) -> str:
        label = f"round {self.round}" if self.round.isdigit() else self.round
        return f"{self.name}, {label}" if label else self.name

    @property
    def averages_rounds(self) -> bool:
        return bool(self.round) and self.in_round is None

    @property
    def has_means(self) -> bool:
        """Whether the mean of its values says something, as that of censored times or of ranks does not."""
        return not (self.observations.auxiliary or self.estimand.probability)

    @property
    def expected(self) -> np.ndarray:
        """The rows that should have it."""
        rows = np.ones(len(self.observations.values), dtype=bool) if self.in_round is None else self.in_round
        return rows if self.not_due is None else rows & ~self.not_due

    @property
    def n_not_due(self) -> int:
        return 0 if self.not_due is None else int(self.not_due.sum())

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.observations.values)


class DesignColumns(NamedTuple):
    """What the user calls the parts of the design."""

    arm: tuple[str, ...] = ("arm",)
    strata: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class AnalysisRequest:
    """Everything that was asked, with every array in the order of the study's rows."""

    study: Study
    position: int  # of the allocation that was drawn
    arms: tuple[str, ...]
    reference: int
    contrasts: tuple[Contrast, ...]
    outcomes: tuple[Outcome, ...]
    covariates: tuple[Covariate, ...]
    subgroups: tuple[Grouping, ...]
    moderators: tuple[Covariate, ...]
    families: Mapping[str, str]  # by the outcomes' names
    table: Table
    weighting: Weighting
    options: Options
    variable_labels: Mapping[str, str]
    periods: Periods | None = None  # if the treatments change over them
    design_columns: DesignColumns = field(default_factory=DesignColumns)

    def label_of(self, column: str) -> str:
        return self.variable_labels.get(column, column)

    def title_of(self, outcome: Outcome) -> str:
        rounds, label = self.roster.rounds, outcome.round
        if rounds is not None and label.isdigit():
            label = f"{rounds.columns[0]} {label}"
        return replace(outcome, name=self.label_of(outcome.name), round=label).title

    @property
    def roster(self) -> Roster:
        return self.weighting.roster

    @cached_property
    def row_arms(self) -> np.ndarray:
        return self.study.treatments(self.position)

    def covariates_of(self, outcome: Outcome) -> tuple[Covariate, ...]:
        """An average of rounds compares the arms within each round."""
        own = () if outcome.baseline is None else (outcome.baseline,)
        if (rounds := self.roster.rounds) is None or not outcome.averages_rounds:
            return (*self.covariates, *own)
        return (
            *self.covariates,
            *own,
            Covariate(rounds.columns[0], "categorical", rounds.codes * 1.0, rounds.labels),
        )

    def sample(
        self, outcome: Outcome, members: np.ndarray, contrast: np.ndarray, weights: np.ndarray | None = None
    ) -> Sample:
        """Of those `members` who have the outcome, with the weights asked for unless others are given."""
        weights = self.weighting.of(members & outcome.present) if weights is None else weights
        study, covariates, options = self.study, self.covariates_of(outcome), self.options
        estimator = ESTIMATORS[options.estimator]
        if outcome.averages_rounds and not (estimator.adjusts or estimator.totals):
            # For the round alone, or a trend would pass for an effect where the arms' shares vary by round.
            study = study if estimator.stratified else study.without_strata()
            covariates, options = covariates[-1:], replace(options, estimator=LIN.name, covariates=())
        return Sample.of(
            replace(study, row_weights=weights, sampled=self.weighting.sampled),
            self.position,
            outcome.observations,
            covariates,
            members,
            contrast,
            outcome.hypothesis,
            options,
        )


def read_request(
    study: Study,
    position: int,
    arms: tuple[str, ...],
    factors: Sequence[Factor],
    outcomes: tuple[Outcome, ...],
    baseline: TableBaseline,
    options: Options,
    periods: Periods | None = None,
) -> AnalysisRequest:
    check_options(study, periods, options, [each.estimand for each in outcomes])
    measured = np.any([each.present for each in outcomes], axis=0)
    if not study.mixed:  # or else it has the roster's rows already, and its groups are the roster's units
        study = replace(study, unit_of_row=baseline.roster.unit_of_row)
    contrasts = read_contrasts(arms, factors, options)
    if options.by_duration and periods and (listed := periods.durations):
        contrasts = by_duration(
            contrasts[0], listed.one(position)[study.unit_of_row[measured]], listed.n_arms - 1
        )
    row_arms = study.treatments(position)
    return AnalysisRequest(
        study=study,
        position=position,
        arms=arms,
        reference=reference_position(arms, options),
        contrasts=contrasts,
        outcomes=tuple(
            each for outcome in outcomes for each in _by_round(outcome, baseline, row_arms, options)
        ),
        covariates=baseline.covariates(options.covariates),
        subgroups=baseline.subgroups(options.subgroups),
        moderators=baseline.moderators(options.moderators),
        families=read_families(baseline.table, options.families, [each.name for each in outcomes]),
        table=baseline.table,
        weighting=read_weighting(baseline.table, baseline.roster, options, measured),
        options=options,
        variable_labels=baseline.variable_labels(),
        periods=periods,
    )


def _by_round(
    outcome: Outcome, baseline: TableBaseline, row_arms: np.ndarray, options: Options
) -> Iterator[Outcome]:
    if (rounds := baseline.roster.rounds) is None:
        yield outcome
        return
    if rounds.columns[0] in outcome.columns:
        raise InputError(f"{rounds.columns[0]!r} names the rounds, so it cannot be an outcome too.")
    average = _average_of_rounds(outcome, rounds, row_arms, baseline.table)
    counts = np.bincount(rounds.codes[average.present], minlength=len(rounds.labels)).tolist()
    sizes = {label: count for label, count in zip(rounds.labels, counts, strict=True) if count}
    baseline.table.note(*doubts_about_rounds(baseline.table, rounds.columns[0], sizes, options))
    averaged = joined([f"{label} ({size:,})" for label, size in sizes.items()])
    yield replace(average, reading=f"{outcome.reading}; averaged over {rounds.columns[0]} {averaged}")
    for code, label in enumerate(rounds.labels):
        rows, seen, name = rounds.codes == code, outcome.observations, f"{rounds.columns[0]} {label}"
        if outcome.present[rows].any():
            own = replace(seen, values=np.where(rows, seen.values, np.nan))
            yield replace(outcome, observations=own, round=label, in_round=rows)
        else:
            places = baseline.roster.rows[rows & (baseline.roster.rows >= 0)]
            empty = (each for each in outcome.blank if baseline.table.blank(each)[places].all())
            baseline.table.note(
                f"Nobody has {next(empty, outcome.name)!r} in {name}, so the average leaves that round out."
            )


def _average_of_rounds(outcome: Outcome, rounds: Grouping, row_arms: np.ndarray, table: Table) -> Outcome:
    """A round that lacks an arm would be compared with that arm's other rounds, so it is left out."""
    seen, measured = outcome.observations, np.zeros((len(rounds.labels), row_arms.max() + 1), dtype=bool)
    measured[rounds.codes[outcome.present], row_arms[outcome.present]] = True
    whole = (measured == measured.any(axis=0)).all(axis=1)
    if not whole.any():
        raise InputError(
            f"No round of {rounds.columns[0]!r} has {outcome.name!r} in every arm, so the rounds have no"
            " average. Check that column, or analyse each round from a table of its own."
        )
    for code in np.flatnonzero(~whole & measured.any(axis=1)):
        table.note(
            f"An arm has no {outcome.name!r} in {rounds.columns[0]} {rounds.labels[code]}, so the average"
            " treats that round as missing for everyone."
        )
    values = np.where(whole[rounds.codes], seen.values, np.nan)
    return replace(outcome, observations=replace(seen, values=values, rounds=rounds.codes), round=AVERAGE)


def read_outcomes(
    table: Table, rows: np.ndarray, options: Options, baseline: BaselineRound | None = None
) -> tuple[Outcome, ...]:
    indexes = _add_indexes(table, rows, options)
    names = list(dict.fromkeys(table.resolve(name) for name in [*name_list(options.outcome), *indexes]))
    if not names:
        raise InputError(
            f"Name the outcome with {arg('outcome')}. The columns are {listing(table.columns, 20)}."
        )
    auxiliary: dict[str, dict[str, str]] = {name: {} for name in names}
    for key in column_options():
        for name, column in _by_outcome(table, names, key, getattr(options, key)).items():
            auxiliary[name][key] = column
    added = [
        {key: table.resolve(column)}
        for key in column_options(supplementary=True)
        if (column := getattr(options, key))
    ]
    columns = (
        OutcomeColumn(table, name, options, auxiliary[name] | each) for name in names for each in [{}, *added]
    )
    values = event_values(table, options, names, [name for name in names if auxiliary[name].keys() & FLAGS])
    starts = _by_outcome(table, names, "start", options.start)
    found = (
        _read_outcome(each, values[each.name], starts.get(each.name), rows, baseline) for each in columns
    )
    return tuple(_with_components(each, indexes.get(each.name, {})) for each in found)


def _with_components(outcome: Outcome, signs: Mapping[str, int]) -> Outcome:
    return replace(outcome, components=signs, columns=(*outcome.columns, *signs))


def _by_outcome(table: Table, names: list[str], key: str, given: PerOutcome) -> dict[str, str]:
    """The column that the option `key` names for each outcome that has one."""
    if given is not None and not isinstance(given, Mapping):
        if len(names) > 1:
            raise InputError(
                f"With several outcomes, say which one each {arg(key)} column belongs to: "
                f"{arg(key, {'OUTCOME': given})}."
            )
        given = {names[0]: given}
    columns = {table.resolve(name): table.resolve(column) for name, column in (given or {}).items()}
    if stray := [name for name in columns if name not in names]:
        raise InputError(f"{arg(key)} names {listing(stray)}, which is not among the outcomes. Add it there.")
    return columns


def _read_outcome(
    entered: OutcomeColumn,
    events: list[str],
    start: str | None,
    rows: np.ndarray,
    baseline: BaselineRound | None,
) -> Outcome:
    column = as_told(entered, events, start)
    estimand, options = estimand_for(column), column.options
    hypothesis = Hypothesis(
        0.0, estimand.ratio, options.alternative, float(options.confidence), estimand.probability
    )
    hypothesis = replace(
        hypothesis, null=hypothesis.no_effect if options.null is None else float(options.null)
    )
    if estimand.ratio and hypothesis.null <= 0:
        raise InputError(
            f"For a ratio, {arg('null')} must be above 0 (1 is no effect), not {options.null!r}."
        )
    read = estimand.read(column)
    auxiliary = {name: in_rows(each, rows) for name, each in read.auxiliary.items()}
    values = in_rows(read.values, rows)
    values[np.isnan([values, *auxiliary.values()]).any(axis=0)] = np.nan
    columns = (column.name, *column.auxiliary.values())
    blank = _blank_columns(column, start, rows[np.isnan(values)]) or (column.name,)
    if np.isnan(values).all():
        what = "The outcome" if blank == (column.name,) else "The column"
        raise InputError(
            f"{what} {' or '.join(map(repr, blank))} is missing in every row of {column.table.title}."
        )
    seen = Observations(values, auxiliary, read.levels)
    reading = reading_of(entered, column, start, seen, rows)
    outcome = Outcome(column.name, seen, estimand, hypothesis, columns, reading=reading, blank=blank)
    return outcome if baseline is None else _with_baseline(outcome, baseline, read.values, column)


def _blank_columns(column: OutcomeColumn, start: str | None, lacking: np.ndarray) -> tuple[str, ...]:
    """Those to blame in the table's rows that are `lacking`. The outcome's own gaps come first."""
    table, found = column.table, []
    for name in filter(None, (column.name, start, *column.auxiliary.values())):
        if len(lacking):
            gaps = np.isnan(table.numbers(name)) if name in column.auxiliary.values() else table.blank(name)
            blamed = np.append(gaps, True)[lacking]
            found += [name] if blamed.any() else []
            lacking = lacking[~blamed]
    return tuple(found)


def _with_baseline(
    outcome: Outcome, baseline: BaselineRound, column: np.ndarray, source: OutcomeColumn
) -> Outcome:
    table, values, name = source.table, baseline.values(column), f"{outcome.name} at {baseline.label}"
    known = ~np.isnan(values) & outcome.present
    reading = outcome.reading + (f", at {baseline.sole_follow_up}" if baseline.sole_follow_up else "")
    constant = len(np.unique(values[known])) < 2
    adjusts = (OVER_PERIODS | ESTIMATORS)[source.options.estimator].adjusts
    if not adjusts or (constant and source.options.covariates):
        return replace(outcome, reading=f"{reading}; {baseline.label} is left out")
    if constant:
        table.note(
            f"{name!r} is empty or the same for everyone, so it is not adjusted for. If another column holds "
            f"the baseline values, as ADaM's BASE does, list it in {arg('covariates')}."
        )
        return replace(outcome, reading=f"{reading}; {baseline.label} is left out")
    if gaps := int((outcome.present & ~known).sum()):
        table.note(f"{name!r} is missing for {counted(gaps, 'outcome')}, which are analysed all the same.")
    what = "its value" if baseline.personal else "each cluster's mean"
    reading += f"; {what} at {baseline.label} ({(~np.isnan(column[baseline.rows])).sum():,}) is a covariate"
    return replace(outcome, baseline=Covariate(name, "numeric", values), reading=reading)


def _add_indexes(table: Table, rows: np.ndarray, options: Options) -> dict[str, dict[str, int]]:
    """Add each index to the table, and return its columns and their signs.

    An index is the mean of its outcomes' standard scores (Kling, Liebman and Katz 2007). The scores use the
    mean and standard deviation of all arms together. The control arm's, which that paper uses, would differ
    from one allocation to the next, and the randomization test would not be exact.
    """
    if options.index is None:
        return {}
    if not isinstance(options.index, Mapping):
        raise InputError(
            f"{arg('index')} must give a name and its columns, as in {_EXAMPLE}, not {options.index!r}."
        )
    if options.scale != "difference":
        raise InputError(
            f"An index is compared by its difference in means. Leave out {arg('scale')}, or {arg('index')}."
        )
    found = {}
    for key, entries in options.index.items():
        name, signed = tidy(as_text(key)), [_signed(table, as_text(each)) for each in name_list(entries)]
        if not name or table.has(name):
            raise InputError(f"The index {name!r} needs a name that no column of {table.title} has.")
        if len(dict(signed)) < max(2, len(signed)):
            raise InputError(
                f"The index {name!r} needs two columns or more, each named once, as in {_EXAMPLE}."
            )
        found[name] = dict(signed)
        table.add_numbers(name, _values(table, name, found[name], rows, options))
    return found


def _signed(table: Table, entry: str) -> tuple[str, int]:
    if entry.startswith("-") and not table.has(entry):
        return table.resolve(entry[1:]), -1
    return table.resolve(entry), 1


def _values(
    table: Table, name: str, signs: Mapping[str, int], rows: np.ndarray, options: Options
) -> np.ndarray:
    """For each row of the table, the mean of the scores that it has. Those in `rows` set the standard."""
    analysed = rows[rows >= 0]
    scores = []
    for column, sign in signs.items():
        values = OutcomeColumn(table, column, options).values
        seen = values[analysed][~np.isnan(values[analysed])]
        if not len(seen) or np.ptp(seen) == 0:
            raise InputError(
                f"{column!r} does not vary, so it has no standard score. Take it out of the index {name!r}."
            )
        scores.append(sign * (values - seen.mean()) / seen.std(ddof=1))
    known = ~np.isnan(scores)
    counts = known.sum(axis=0)
    if len(partial := analysed[(counts[analysed] > 0) & (counts[analysed] < len(signs))]):
        lacking = [column for column, has in zip(signs, known, strict=True) if not has[partial].all()]
        table.note(
            f"In {counted(len(partial), 'row')}, the index {name!r} lacks some of"
            f" {listing(lacking)}, and is the mean of the other standard scores."
        )
    return np.divide(np.nansum(scores, axis=0), counts, out=np.full(len(counts), np.nan), where=counts > 0)
