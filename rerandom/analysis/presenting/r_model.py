"""The model that gives an analysis's figures in R, where one call does."""

import re
from collections.abc import Iterator

import numpy as np

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.reading.request import AnalysisRequest
from rerandom.inference.regression.adjustment import Adjustment
from rerandom.inference.sample import Sample

_RESERVED = {"break", "else", "for", "function", "if", "in", "next", "repeat", "while", "NA", "TRUE", "FALSE"}


def r_models(result: AnalysisResult) -> Iterator[str]:
    """One for each outcome, in its first round if there are several, and then what the data must be."""
    request, rows = result.request, dict[tuple[str, str], Row]()
    named = any(each.name for each in request.contrasts)
    if request.periods or named or len(request.design_columns.arm) != 1:
        return
    for row in result.rows:
        if row.subgroup == EVERYONE and not (row.outcome.averages_rounds or row.modelled):
            rows.setdefault((row.outcome.name, row.outcome.estimand.name), row)
    models = [(row.outcome.title, text) for row in rows.values() for text in _models(request, row)]
    yield from (f"{title}: {text}" if len(result.rows) > 1 else text for title, text in models)
    if models:
        codings = dict.fromkeys(each for row in rows.values() for each in _codings(request, row))
        events = "".join(f", {each}" for each in codings)
        yield (
            f"where d has the rows analysed{events}, and {_name(request.design_columns.arm[0])} is a factor"
            f" whose first level is {request.arms[request.reference]}"
        )


def _codings(request: AnalysisRequest, row: Row) -> Iterator[str]:
    """R would take 1 and 2 for amounts, refuse words, and drop blanks."""
    outcome = row.outcome
    seen = outcome.observations
    if "event" in seen.auxiliary:
        if not (event := _event(request, row)).endswith(" == 0"):
            yield f"{event} is 1 for an event and otherwise 0"
    elif np.isin(seen.values[outcome.present], (0, 1)).all():
        yield f"{_name(outcome.name)} is 1 for yes and 0 for no"
    if "received" in seen.auxiliary:
        yield f"{_name(outcome.columns[-1])} is 1 for the treated and otherwise 0"


def _models(request: AnalysisRequest, row: Row) -> Iterator[str]:
    outcome, columns, estimand = row.outcome, request.design_columns, row.outcome.estimand
    sample = request.sample(outcome, outcome.expected, row.comparison.weights)
    adjustment, y, arm = sample.adjustment, _name(outcome.name), _name(columns.arm[0])
    derived = outcome.components or request.options.start
    if request.study.mixed or derived or adjustment.weighted or request.weighting.equal_clusters:
        return
    weights = (
        f", weights = {_name(request.weighting.survey_column)}" if request.weighting.survey_column else ""
    )
    strata = ", ".join(map(_name, columns.strata))
    words = {"y": y, "arm": arm, "event": _event(request, row), "weights": weights}
    words |= {"other": _name(outcome.columns[-1]), "strata": f" + strata({strata})" if strata else ""}
    # R would pool a third arm into the baseline hazard, and knows no strata that the design formed itself.
    plain = len(request.arms) == 2 and (bool(strata) or not request.study.trial_strata.any())
    corrected = adjustment.strata.any() and "{strata}" not in estimand.in_r
    unadjusted = not (adjustment.adjusted or adjustment.estimator.totals or corrected)
    logged = "'s logarithm" if estimand.ratio else ""
    if estimand.difference_in_means:
        if call := _regression(request, sample, y, weights):
            yield f"estimatr::{call} gives the estimate{'' if weights else ' and its standard error'}"
    elif estimand.in_r and plain and unadjusted:
        yield f"{estimand.in_r.format(**words)} gives the estimate{logged}"
    if "log_rank_chi2" in row.effect.extra_columns and plain:
        yield "survdiff(Surv({y}, {event}) ~ {arm}{strata}, d) gives the log-rank test".format(**words)


def _regression(request: AnalysisRequest, sample: Sample, y: str, weights: str) -> str:
    adjustment, columns = sample.adjustment, request.design_columns
    terms, arm = _covariates(request, sample), _name(columns.arm[0])
    if terms is None or not _as_declared(request, adjustment) or adjustment.estimator.totals:
        return ""
    clusters = f", clusters = {_factor(columns.cluster, plain=True)}" if columns.cluster else ""
    strata, own = _factor(columns.strata) if adjustment.strata.any() else "", adjustment.estimator.own_slopes
    if adjustment.regressors.shared:
        paired = (np.bincount(adjustment.strata) == 2).all() and not (weights or clusters)
        slopes = [f"{arm} * {_centred(' + '.join(terms))}"] if own else [arm, *terms]
        return f"lm_robust({y} ~ {' + '.join([*slopes, strata])}, d, clusters = {strata})" if paired else ""
    if own or (strata and not terms):
        return f"lm_lin({y} ~ {arm}, ~ {' + '.join(filter(None, [*terms, strata]))}, d{weights}{clusters})"
    if strata and weights:
        return ""
    first = f"{arm} * {_centred(strata)}" if strata else arm
    return f"lm_robust({y} ~ {' + '.join([first, *terms])}, d{weights}{clusters})"


def _as_declared(request: AnalysisRequest, adjustment: Adjustment) -> bool:
    """Whether the regression has no terms or strata beyond those that the user's columns give."""
    own = adjustment.study.trial_strata[adjustment.study.unit_of_row[adjustment.rows]]
    same = bool(request.design_columns.strata) and np.array_equal(
        np.unique(own, return_inverse=True)[1], adjustment.strata
    )
    return (same or not adjustment.strata.any()) and not (adjustment.by_size or adjustment.by_balance)


def _covariates(request: AnalysisRequest, sample: Sample) -> list[str] | None:
    """None if R would read them otherwise: it drops the rows in which one is missing."""
    baselines = [each.baseline for each in request.outcomes if each.baseline]
    known = {each.name: each for each in (*request.covariates, *baselines)}
    used, outcomes = [known[name] for name in sample.adjusted_for], {each.name for each in request.outcomes}
    if any(each.kind == "date" or np.isnan(each.values[sample.adjustment.rows]).any() for each in used):
        return None
    names = (f"{each.name} at baseline" if each.name in outcomes else each.name for each in used)
    return [_factor((name,), plain=not each.levels) for name, each in zip(names, used, strict=True)]


def _event(request: AnalysisRequest, row: Row) -> str:
    options, name = request.options, _name(row.outcome.columns[-1])
    if options.event_value is not None or (options.event and options.censored):
        return "EVENT"
    return f"{name} == 0" if options.censored else name


def _centred(terms: str) -> str:
    return f"scale(model.matrix(~ {terms})[, -1], scale = FALSE)"


def _factor(names: tuple[str, ...], plain: bool = False) -> str:
    if len(names) > 1:
        return f"factor(paste({', '.join(map(_name, names))}))"
    return _name(names[0]) if plain else f"factor({_name(names[0])})"


def _name(column: str) -> str:
    simple = re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", column) and column not in _RESERVED
    return column if simple else "`" + re.sub(r"([`\\])", r"\\\1", column) + "`"
