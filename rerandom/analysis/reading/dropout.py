"""A long table as people × visits, and the model that `dropout` fits to it."""

from dataclasses import dataclass, replace

import numpy as np

from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.analysis.reading.rounds import plainly_ordered
from rerandom.errors import InputError, arg, listing
from rerandom.inference.contrasts import joint_contrast
from rerandom.inference.dropout.assumptions import ASSUMPTIONS
from rerandom.inference.dropout.visits import Visits
from rerandom.inference.estimators import ESTIMATORS
from rerandom.inference.regression.covariates import components, covariate_matrix
from rerandom.inference.sample import Sample

_MOST_VISITS = 25
_MOST_STRATA, _SMALL_STRATUM = 100, 5  # people with an outcome, on average, at the visit that has fewest


@dataclass(frozen=True, eq=False)
class Panel:
    """One outcome, with a row for each person and a column for each round in which anyone has it."""

    rounds: list[Outcome]
    values: np.ndarray
    due: np.ndarray
    rows: np.ndarray  # one of each person's rows in the analysis

    @property
    def name(self) -> str:
        return self.rounds[0].name

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def missed(self) -> np.ndarray:
        return self.due & ~self.seen


def panels(request: AnalysisRequest) -> list[Panel]:
    """None unless there are rounds, and the table says whose each row is."""
    if (people := request.roster.people) is None:
        return []
    by_name: dict[str, dict[str, Outcome]] = {}
    for outcome in request.outcomes:
        if outcome.in_round is not None:
            by_name.setdefault(outcome.name, {}).setdefault(outcome.round, outcome)
    _, rows, people = np.unique(people, return_index=True, return_inverse=True)
    found = []
    for rounds in by_name.values():
        values = np.full((len(rows), len(rounds)), np.nan)
        due = np.zeros(values.shape, dtype=bool)
        for visit, each in enumerate(rounds.values()):
            cells = people[each.expected], visit
            values[cells], due[cells] = each.observations.values[each.expected], True
        chosen = slice(None) if each.left_out is None else ~each.left_out[rows]
        found.append(Panel(list(rounds.values()), values[chosen], due[chosen], rows[chosen]))
    return found


def unsupported(request: AnalysisRequest, outcome: Outcome) -> str:
    """What keeps `dropout` from this analysis, in words, if anything does."""
    study, options = request.study, request.options
    _, first, stratum = np.unique(study.strata, return_index=True, return_inverse=True)
    obstacles = {
        "a treatment that varies within a cluster": study.mixed,
        "a cluster trial": request.roster.clustered,
        "chances that differ within a stratum": not np.allclose(study.chances, study.chances[first][stratum]),
        arg("weights"): options.weights is not None,
        arg("subgroups"): bool(request.subgroups),
        arg("moderators"): bool(request.moderators),
        arg("received"): options.received is not None,
        arg("statistic"): options.statistic != "t",
        arg("estimator", options.estimator): not ESTIMATORS[options.estimator].stratified,
        f"the {outcome.estimand.name} of {outcome.name!r}": not outcome.estimand.with_dropout,
    }
    return next((words for words, present in obstacles.items() if present), "")


def check_dropout(request: AnalysisRequest) -> None:
    for outcome in request.outcomes:
        if obstacle := unsupported(request, outcome):
            raise InputError(
                f"{arg('dropout')} does not support {obstacle}. It is for a difference in the means of a "
                f"number, among people who were assigned one by one. Leave out {arg('dropout')} to analyse "
                "the outcomes that were observed."
            )
    if not panels(request):
        raise InputError(
            f"{arg('dropout')} uses the visits that people did attend, so it needs a row for each person at "
            f"each of two or more visits after the baseline. Name the column of visits with {arg('time')}."
        )


def check_panel(request: AnalysisRequest, panel: Panel) -> None:
    if len(panel.rounds) > _MOST_VISITS:
        raise InputError(
            f"{arg('dropout')} takes at most {_MOST_VISITS} visits, and {panel.name!r} has "
            f"{len(panel.rounds)}. Keep the visits that matter, or average them within longer periods."
        )
    for outcome, values, seen in zip(panel.rounds, panel.values.T, panel.seen.T, strict=True):
        counts = np.bincount(request.row_arms[panel.rows[seen]], minlength=len(request.arms))
        if counts.min() < 2:
            raise InputError(
                f"Fewer than two people in {request.arms[counts.argmin()]} have {request.title_of(outcome)}, "
                f"so {arg('dropout')} cannot estimate their mean. Take that visit's rows out."
            )
        if np.ptp(values[seen]) == 0:
            raise InputError(
                f"{request.title_of(outcome)} is the same for everyone, so {arg('dropout')} cannot model it. "
                "Take that visit's rows out."
            )


@dataclass(frozen=True, eq=False)
class Layout:
    """A panel as the model takes it. The choice of columns does not see the allocation that was drawn."""

    visits: Visits
    order: np.ndarray  # the panel's people, as the model sorts them
    centres: np.ndarray  # of each visit
    scale: float  # the unit of the estimates
    sample: Sample  # of the visit with the fewest outcomes, whose regression decides what there is room for
    stratified: bool
    sharp_only: bool
    notes: tuple[str, ...]


def lay_out(request: AnalysisRequest, panel: Panel) -> Layout:
    study, seen, asked = request.study, panel.seen, ESTIMATORS[request.options.estimator]
    left = (panel.missed & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)).any(axis=1)
    patterns, pattern = np.unique(np.column_stack([seen, left]), axis=0, return_inverse=True)
    order = np.argsort(pattern.ravel(), kind="stable")
    rows, counts, notes = panel.rows[order], seen.sum(axis=0), []
    units = study.unit_of_row[rows]
    n_strata, spread = len(np.unique(study.strata[units])), np.ptp(study.chances[units], axis=0).max()
    left_out = spread < 1e-9 and n_strata > np.clip(counts.min() / _SMALL_STRATUM, 1, _MOST_STRATA)
    if left_out:
        study = study.without_strata()
        notes.append(
            f"The {n_strata:,} strata are too many or too small to have an effect each at every visit, so "
            "the model leaves them out. They all had the same chances, so that causes no bias, unless the "
            "stratum itself predicts both who leaves and the outcome."
        )
    thinnest = panel.rounds[counts.argmin()]
    every_arm = joint_contrast(study, request.position, thinnest.observations, request.reference)
    sample = replace(request, study=study).sample(thinnest, thinnest.expected, every_arm)
    adjustment, strata = sample.adjustment, np.unique(study.strata[units], return_inverse=True)[1]

    named = request.covariates_of(thinnest) if adjustment.adjusted else ()
    offered = covariate_matrix(named, len(request.row_arms))[rows]
    if adjustment.by_balance and study.balance is not None:
        offered = np.hstack([offered, study.balance.derived[units]])
    covariates = components(offered, strata).columns if offered.size else offered
    levels = np.eye(strata.max() + 1)[strata]
    levels = components(levels, np.zeros_like(strata)).columns if strata.any() else levels[:, :0]
    apart = not (adjustment.regressors.shared or adjustment.pooled_units)
    apart &= adjustment.estimator.own_slopes or not (asked.adjusts and (offered.size or not asked.own_slopes))
    own = np.repeat([True, adjustment.estimator.own_slopes, apart], [1, covariates.shape[1], levels.shape[1]])
    if spread > 0.1 and not apart:
        notes.append(
            "The arms' shares differ between strata, and the model has one effect for all strata. If their "
            "effects differ, it gives more weight to those whose arms are more nearly equal."
        )
    assumption, labels = ASSUMPTIONS[request.options.dropout or ""], [each.round for each in panel.rounds]
    if assumption.moves is not None and not plainly_ordered(labels):
        notes.append(
            f"Who counts as having left depends on the order of the visits, which was taken to be "
            f"{listing(labels, _MOST_VISITS)}. If that is wrong, number the visits."
        )
    centres, spreads = np.nanmean(panel.values, axis=0), np.nanstd(panel.values, axis=0)
    scale = float(spreads.min())
    visits = Visits(
        outcomes=np.nan_to_num(panel.values[order] - centres) / spreads,
        spreads=spreads / scale,
        pattern=pattern.ravel()[order],
        attended=patterns[:, :-1],
        left=patterns[:, -1],
        columns=np.column_stack([np.ones(len(rows)), covariates, levels]),
        own=np.flatnonzero(own),
        arms=np.delete(np.arange(study.n_arms), request.reference),
        memory=len(counts) - 1,
        assumption=assumption,
    )
    sharp_only = study.designed and (sample.sharp_only or (left_out and not np.allclose(study.chances, 0.5)))
    return Layout(visits, order, centres, scale, sample, bool(strata.any()), bool(sharp_only), tuple(notes))
