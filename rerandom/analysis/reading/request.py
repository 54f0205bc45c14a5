"""An analysis's columns, checked once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerandom.analysis.reading.baseline import TableBaseline
from rerandom.analysis.reading.contrasts import Contrast, by_duration, read_contrasts, reference_position
from rerandom.analysis.reading.families import read_families
from rerandom.analysis.reading.periods import Periods, check_options
from rerandom.analysis.reading.roster import Roster, Weighting, read_weighting
from rerandom.analysis.reading.rounds import doubts_about_rounds
from rerandom.errors import InputError
from rerandom.inference.effect import Hypothesis, Observations
from rerandom.inference.estimands.estimand import Estimand
from rerandom.inference.estimators import ESTIMATORS, LIN
from rerandom.inference.options import Options
from rerandom.inference.sample import Sample
from rerandom.inference.study import Study
from rerandom.model.trial import Covariate, Factor, Grouping
from rerandom.runtime.words import joined
from rerandom.tables import Table

AVERAGE = "average of rounds"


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
    left_out: np.ndarray | None = None  # marks the rows of people whom `where` does not choose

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
    def events(self) -> np.ndarray | None:
        """1 for a yes or an event, and 0 for the rest. None for any other kind of outcome."""
        seen = self.observations
        if "event" in seen.auxiliary:
            return seen.auxiliary["event"]
        plain = not (seen.levels or "exposure" in seen.auxiliary)
        return seen.values if plain and np.isin(seen.values[self.present], (0, 1)).all() else None

    @property
    def expected(self) -> np.ndarray:
        """The rows that should have it."""
        rows = np.ones(len(self.observations.values), dtype=bool) if self.in_round is None else self.in_round
        rows = rows if self.left_out is None else rows & ~self.left_out
        return rows if self.not_due is None else rows & ~self.not_due

    @property
    def awaited(self) -> np.ndarray:
        """The rows that are chosen, and not yet due."""
        rows = np.zeros(len(self.present), dtype=bool) if self.not_due is None else self.not_due
        return rows if self.left_out is None else rows & ~self.left_out

    @property
    def n_not_due(self) -> int:
        return int(self.awaited.sum())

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

    @property
    def complete(self) -> bool:
        """Whether everyone has every outcome that is due."""
        return all(each.present[each.expected].all() for each in self.outcomes)

    @cached_property
    def row_arms(self) -> np.ndarray:
        return self.study.treatments(self.position)

    def covariates_of(self, outcome: Outcome) -> tuple[Covariate, ...]:
        """An average of rounds compares the arms within each round."""
        own = () if outcome.baseline is None else (outcome.baseline,)
        if (rounds := self.roster.rounds) is None or not outcome.averages_rounds:
            return (*self.covariates, *own)
        return (*self.covariates, *own, rounds.as_covariate())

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
