"""Every comparison that a request asks for: each outcome, subgroup and arm."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from rerandom.analysis.computing import cautions
from rerandom.analysis.computing.dropout import DropoutModel, about_informative_dropout, dropout_models
from rerandom.analysis.computing.effects import effect_of
from rerandom.analysis.computing.periods import effects_over_periods
from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.computing.slopes import check_moderators, slope_rows
from rerandom.analysis.reading.contrasts import Contrast
from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.errors import marked, messages
from rerandom.inference import li_ding_rubin
from rerandom.inference.contrasts import joint_contrast, joint_p_value
from rerandom.inference.effect import Effect
from rerandom.inference.estimators import DIFFERENCE_IN_MEANS, OVER_PERIODS
from rerandom.inference.icc import Icc, intracluster_correlation
from rerandom.inference.interaction import Interaction, interactions
from rerandom.inference.regression.covariates import covariate_matrix
from rerandom.inference.study import pair
from rerandom.methods.registry import method_of
from rerandom.model.plan import Draw
from rerandom.model.trial import Covariate, Grouping
from rerandom.tables.values.missing import MISSING_LABEL

_FEWEST_IN_AN_ARM = 2  # units expected there


def compute_result(request: AnalysisRequest, notices: list[str], draw: Draw | None) -> AnalysisResult:
    rows: list[Row] = []
    check_moderators(request)
    models = dropout_models(request)
    notices = [*notices, *(() if models else about_informative_dropout(request))]
    for outcome in request.outcomes:
        if models:
            rows += [_modelled(models[outcome.name], outcome, each) for each in request.contrasts]
            continue
        if outcome.in_round is None:
            due = outcome.expected
            notices += cautions.about_missing(
                outcome.blank,
                outcome.present[due],
                request.row_arms[due],
                request.arms,
                request.study.designed,
            )
        overall = _compare(request, outcome, EVERYONE, outcome.expected)
        if draw is not None and method_of(draw.plan).thresholded:
            overall = [_with_li_ding_rubin(row, request, draw) for row in overall]
        rows += overall
        for column in request.subgroups:
            rows += _by_subgroup(request, outcome, column, notices)
        for moderator in () if outcome.estimand.supplementary else request.moderators:
            rows += slope_rows(request, overall, moderator)
    notices += _row_notices(rows)
    return AnalysisResult(request, draw, tuple(rows), tuple(dict.fromkeys(messages(notices))), models=models)


def _modelled(model: DropoutModel, outcome: Outcome, contrast: Contrast) -> Row:
    layout, effect = model.layout, model.effect(outcome, contrast)
    compared = outcome.expected & (contrast.weights[model.request.row_arms] != 0)
    row = Row(
        outcome=outcome,
        subgroup=EVERYONE,
        comparison=contrast,
        estimator=layout.sample.adjustment.estimator,
        variance=model.variance,
        stratified=layout.stratified,
        adjusted_for=layout.sample.adjusted_for,
        by_balance=layout.sample.adjustment.by_balance,
        n=int((compared & outcome.present).sum()),
        n_missing=int((compared & ~outcome.present).sum()),
        n_units=len(np.unique(model.request.study.row_groups[compared])),
        effect=effect,
        notes=effect.notes,
        modelled=True,
    )
    return _for_sharp_null_only(row) if layout.sharp_only else row


def _by_subgroup(
    request: AnalysisRequest, outcome: Outcome, column: Grouping, notices: list[str]
) -> list[Row]:
    found: dict[int, list[Row]] = {}
    whole = _in_whole_rounds(request, outcome, column, notices)
    for code, label in enumerate(column.labels):
        subgroup, members = f"{column.columns[0]} = {label}", outcome.expected & (column.codes == code)
        if (members & whole.present).any():
            found[code] = [
                replace(row, outcome=outcome) for row in _compare(request, whole, subgroup, members)
            ]
        elif not (members & outcome.present).any():
            notices.append(f"Nobody with {subgroup} has a value of {outcome.title!r}, so it gets no row.")
    for place, contrast in enumerate(request.contrasts):
        effects = {code: rows[place].effect for code, rows in found.items()}
        tested = _interactions(request, whole, contrast, column, effects)
        for code, rows in found.items():
            notes = rows[place].notes if code in tested else (*rows[place].notes, _NO_INTERACTION)
            rows[place] = replace(rows[place], interaction=tested.get(code), notes=notes)
    every = [row for rows in found.values() for row in rows]
    if any(row.interaction is not None for row in every):
        notices += cautions.about_whole_strata(request, column, outcome.present)
    return every


def _in_whole_rounds(
    request: AnalysisRequest, outcome: Outcome, column: Grouping, notices: list[str]
) -> Outcome:
    """Each subgroup's average leaves out the rounds in which it lacks an arm, as the whole trial's does."""
    rounds, seen, present = request.roster.rounds, outcome.observations, outcome.present
    if rounds is None or not outcome.averages_rounds:
        return outcome
    measured = np.zeros((len(column.labels), len(rounds.labels), len(request.arms)), dtype=bool)
    measured[column.codes[present], rounds.codes[present], request.row_arms[present]] = True
    whole = (measured == measured.any(axis=1, keepdims=True)).all(axis=2)
    for code, turn in np.argwhere(~whole & measured.any(axis=2)):
        notices.append(
            f"Among those with {column.columns[0]} = {column.labels[code]}, an arm has no {outcome.name!r} in"
            f" {rounds.columns[0]} {rounds.labels[turn]}, so their average leaves that round out."
        )
    values = np.where(whole[column.codes, rounds.codes], seen.values, np.nan)
    return replace(outcome, observations=replace(seen, values=values))


def _interactions(
    request: AnalysisRequest,
    outcome: Outcome,
    contrast: Contrast,
    column: Grouping,
    effects: dict[int, Effect],
) -> dict[int, Interaction]:
    """By the subgroups' codes. Who takes part must not depend on the draw, or the test would not be exact."""
    study = request.study

    def large_enough(code: int) -> bool:
        units = np.unique(study.unit_of_row[(column.codes == code) & outcome.present])
        return study.chances[units].sum(axis=0)[contrast.weights != 0].min() > _FEWEST_IN_AN_ARM - 1e-9

    usable = [code for code in effects if column.labels[code] != MISSING_LABEL and large_enough(code)]
    if len(usable) < 2 or request.periods is not None or study.whole_arms:
        return {}
    members = np.isin(column.codes, usable)
    places = np.searchsorted(usable, column.codes) * members
    weights = np.ones(len(members))
    for code in usable:  # each subgroup is averaged as in its own row
        own = (column.codes == code) & outcome.present
        if (found := request.weighting.of(own)) is not None:
            weights[own] = found[own]
    subgroup = Covariate(column.columns[0], "categorical", places * 1.0, tuple(map(str, usable)))
    wider = replace(request, covariates=(*request.covariates, subgroup))
    sample = wider.sample(outcome, members, contrast.weights / contrast.size, weights)
    rows, scores = sample.adjustment.rows, outcome.estimand.joint_scores(sample)
    found_for = interactions(
        sample,
        scores(sample.arms[None])[0, :, 0] if callable(scores) else scores,
        covariate_matrix(request.covariates_of(outcome), len(members))[rows],
        places[rows],
        [effects[code] for code in usable],
        randomize=outcome.estimand.difference_in_means,
    )
    return {code: each for code, each in zip(usable, found_for, strict=True) if each is not None}


_NO_INTERACTION = (
    "This subgroup is in no test of interaction. That test needs two or more subgroups whose value is not "
    "missing, each with enough outcomes for a standard error, and a treatment that does not change over "
    "periods and has no factors at two levels."
)


def _compare(request: AnalysisRequest, outcome: Outcome, subgroup: str, members: np.ndarray) -> list[Row]:
    if request.periods is not None:
        return list(_over_periods(request, outcome, subgroup, members))
    study, estimand, seen = request.study, outcome.estimand, outcome.observations
    analysed, joint, icc, rows = members & outcome.present, None, Icc(), []
    arms, units = request.row_arms[analysed], study.row_groups[analysed]
    if study.n_arms > 2:
        sample = request.sample(
            outcome, members, joint_contrast(study, request.position, seen, request.reference)
        )
        joint = joint_p_value(sample, estimand.joint_scores(sample))
    if request.roster.clustered and not (outcome.averages_rounds or study.mixed):
        values = seen.auxiliary.get("event", seen.values)[analysed]
        icc = intracluster_correlation(values, units, arms, outcome.hypothesis.confidence)
    for contrast in request.contrasts:
        sample, effect = effect_of(request, outcome, members, contrast)
        adjustment, compared = sample.adjustment, contrast.weights[arms] != 0
        variance = "CR2" if adjustment.grouped else "HC2"
        row = Row(
            outcome=outcome,
            subgroup=subgroup,
            comparison=contrast,
            estimator=DIFFERENCE_IN_MEANS if effect.from_counts else adjustment.estimator,
            variance="with-replacement" if adjustment.estimator.totals else variance,
            weighted=adjustment.weighted,
            stratified=len(adjustment.regressors.sizes) > 1 and not effect.from_counts,
            few_clusters=adjustment.few_clusters,
            adjusted_for=sample.adjusted_for,
            by_size=adjustment.by_size,
            by_balance=adjustment.by_balance,
            n=int(compared.sum()),
            n_missing=int((contrast.weights[request.row_arms[members & ~analysed]] != 0).sum()),
            n_units=len(np.unique(units[compared])),
            icc=icc,
            effect=replace(effect, joint_p_value=joint),
            notes=effect.notes,
        )
        unused = sample.sharp_only and sample.possible and effect.distribution is not None
        rows.append(_for_sharp_null_only(row) if unused else row)
    if joint is not None and not study.designed and any(row.effect.sparse for row in rows):
        return _with_bonferroni(request, outcome, members, rows)
    return rows


def _over_periods(
    request: AnalysisRequest, outcome: Outcome, subgroup: str, members: np.ndarray
) -> Iterator[Row]:
    periods = request.periods
    assert periods is not None
    analysed, estimator = members & outcome.present, OVER_PERIODS[request.options.estimator]
    terms = (*periods.of_rows.columns, *(each.name for each in request.covariates if estimator.adjusts))
    for contrast, effect in zip(
        request.contrasts, effects_over_periods(request, outcome, analysed), strict=True
    ):
        compared = members & (contrast.weights[request.row_arms] != 0)
        yield Row(
            outcome=outcome,
            subgroup=subgroup,
            comparison=contrast,
            estimator=replace(estimator, adjusts=bool(terms)),
            variance="CR2",
            stratified=bool(periods.strata.any()),
            adjusted_for=terms,
            n=int((compared & analysed).sum()),
            n_missing=int((compared & ~analysed).sum()),
            n_units=len(np.unique(request.study.row_groups[analysed])),
            effect=effect,
            notes=effect.notes,
        )


def _with_bonferroni(
    request: AnalysisRequest, outcome: Outcome, members: np.ndarray, rows: list[Row]
) -> list[Row]:
    """In place of Wald's joint test, which takes an arm without events to be known without error."""
    study, reference = request.study, request.reference
    both = replace(outcome, hypothesis=replace(outcome.hypothesis, alternative="two-sided"))
    arms = np.flatnonzero(joint_contrast(study, request.position, outcome.observations, reference) > 0)
    samples = (request.sample(both, members, pair(study.n_arms, arm, reference)) for arm in arms.tolist())
    joint = min(1.0, len(arms) * min(outcome.estimand.effect(each).p_value for each in samples))
    note = (
        "With so few events, the joint p-value does not come from a Wald test. It is Bonferroni's "
        "correction of each arm's two-sided test against the reference."
    )
    return [
        replace(row, effect=replace(row.effect, joint_p_value=joint), notes=(*row.notes, note))
        for row in rows
    ]


def _for_sharp_null_only(row: Row) -> Row:
    note = (
        "The design balances covariates, or their squares, products or totals in clusters, that this estimate"
        " does not adjust for, and the trial is not of two equal arms. If the effect is not the same for all,"
        " the randomization test can reject too often: for the average effect, go by the large-sample"
        " interval."
    )
    return replace(row, notes=(*row.notes, note), sharp_only=True)


def _with_li_ding_rubin(row: Row, request: AnalysisRequest, draw: Draw) -> Row:
    outcome = row.outcome
    if not outcome.estimand.difference_in_means or np.isnan(row.effect.estimate):
        return row
    plain = request.roster.table_order is not None and request.weighting.survey is None
    if not (plain and li_ding_rubin.applies(draw.plan.trial) and row.comparison.weights[1] == 1):
        note = (
            "There is no Li–Ding–Rubin interval, the large-sample interval for rerandomization. It is only "
            "for two arms, without clusters or unequal chances, and without weights, rounds or another "
            "reference."
        )
        return replace(row, notes=(*row.notes, note))
    found = li_ding_rubin.li_ding_rubin(draw, outcome.observations.values, outcome.hypothesis)
    return replace(row, li_ding_rubin=found)


def _row_notices(rows: list[Row]) -> Iterator[str]:
    """Each note once, with the rows that it is about unless that is all of them."""
    several_outcomes = len({row.outcome for row in rows if not row.moderator}) > 1
    several_arms = len({row.comparison for row in rows}) > 1
    by_subgroup = any(row.subgroup != EVERYONE for row in rows)
    alike: dict[str, dict[Row, str]] = {}
    for row in rows:
        for note in row.notes:
            alike.setdefault(getattr(note, "stem", note), {})[row] = note
    for stem, about in alike.items():
        notes = set(about.values())
        name_arms = several_arms and len(about) < sum(
            any((row.outcome, row.subgroup) == (each.outcome, each.subgroup) for each in about)
            for row in rows
        )
        places = []
        for row, note in about.items():
            names = (
                row.outcome.title,
                "everyone" if row.subgroup == EVERYONE else row.subgroup,
                row.contrast,
            )
            tally = [note.tally] if len(notes) > 1 and isinstance(note, cautions.Tallied) else []
            places.append(", ".join([*compress(names, (several_outcomes, by_subgroup, name_arms)), *tally]))
        where = f"({'; '.join(dict.fromkeys(places))}) " if len(notes) > 1 or len(about) < len(rows) else ""
        yield f"{where}{stem}" if len(notes) > 1 else where + marked(notes.pop())
