"""An allocation as DataFrames: who gets what, and Table 1."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rerandom.model.encoding import level_columns
from rerandom.model.factors import arm_levels
from rerandom.model.plan import Draw
from rerandom.model.stratifying import stratifying_variables
from rerandom.model.trial import Covariate, Trial
from rerandom.record.export_columns import period_columns, restored
from rerandom.tables.values.identifiers import id_columns

MOST_SHOWN_LEVELS = 20  # of the strata, or of a stratifying variable


def allocation_frame(draw: Draw, baseline: bool) -> tuple[pd.DataFrame, list[str]]:
    """The id, the arm and optionally the design's columns, in the table's row order; and notices."""
    trial = draw.plan.trial
    arms = np.array(trial.arms, dtype=object)[draw.row_arms]
    columns = {**(ids := id_columns(trial.id_name, trial.ids)), "arm": arms}
    levels = np.array(arm_levels(trial.factors))[draw.row_arms].T if trial.factors else ()
    for factor, codes in zip(trial.factors, levels, strict=True):
        columns[factor.name] = pd.Categorical.from_codes(codes, factor.levels)
    columns |= period_columns(trial, draw.row_arms)
    notices = []
    if baseline:
        columns["arm"] = pd.Categorical.from_codes(draw.row_arms, trial.arms)  # keeps the reference first
        for name, covariate in {each.name: each for each in trial.baseline_columns("_")}.items():
            if len(ids) > 1 and name in ids:
                continue
            while name in columns:
                name += "_baseline"
            if name != covariate.name:
                notices.append(f"The table's own column {covariate.name!r} appears here as {name!r}.")
            columns[name] = restored(covariate)
    return pd.DataFrame(columns).iloc[trial.table_order].reset_index(drop=True), notices


def table_one(draw: Draw, covariates: Sequence[Covariate] | None = None) -> pd.DataFrame:
    """Means or proportions by arm, standard deviations, and the standardized difference."""
    trial = draw.plan.trial
    labels, rows = [], list[list[float]]()
    for covariate in shown_covariates(trial) if covariates is None else covariates:
        labels += [label for label, _, _ in shown_rows(covariate)]
        rows += arm_figures(covariate, draw.row_arms, len(trial.arms), row_weights(draw, covariate.name))
    headings = [*trial.arms, *(f"sd_{arm}" for arm in trial.arms), "std_difference"]
    return pd.DataFrame(rows, index=pd.Index(labels, name="covariate"), columns=headings, dtype=float)


def row_weights(draw: Draw, covariate: str) -> np.ndarray:
    trial = draw.plan.trial
    return 1 / trial.unit_probabilities[trial.unit_of_row, draw.row_arms] * trial.row_weights(covariate)


def arm_figures(
    covariate: Covariate, arms: np.ndarray, n_arms: int, weights: np.ndarray
) -> Iterator[list[float]]:
    """The covariate's rows of `table_one`."""
    members = [arms == arm for arm in range(n_arms)]
    for _, values, is_proportion in shown_rows(covariate):
        means, variances = np.array([moments(values[each], weights[each]) for each in members]).T
        variances = means * (1 - means) if is_proportion else variances
        spreads = np.full(n_arms, np.nan) if is_proportion else np.sqrt(variances)
        yield [*means, *spreads, _standardized_difference(means, variances, values)]


def is_yes_or_no(covariate: Covariate) -> bool:
    return covariate.kind == "numeric" and bool(np.isin(np.nan_to_num(covariate.values), (0, 1)).all())


def shown_covariates(trial: Trial) -> list[Covariate]:
    """The covariates, and then the variables that are crossed to form the strata."""
    crossed = (each for each in stratifying_variables(trial) if len(each.levels) <= MOST_SHOWN_LEVELS)
    return [*trial.covariates, *crossed]


def shown_rows(covariate: Covariate) -> Iterator[tuple[str, np.ndarray, bool]]:
    """A covariate's rows of Table 1: the label, the values, and whether the mean is a proportion."""
    for label, values in level_columns(covariate):
        yield label, values, covariate.kind == "categorical"
    missing = np.isnan(covariate.values)
    if missing.any():
        yield f"{covariate.name} (missing)", missing.astype(float), True


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The weighted mean and variance of the observed values."""
    observed = ~np.isnan(values)
    values, weights = values[observed], weights[observed]
    if len(values) < 2:
        return (values[0] if len(values) else np.nan), np.nan
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) * len(values) / (len(values) - 1)


def _standardized_difference(means: np.ndarray, variances: np.ndarray, values: np.ndarray) -> float:
    """The later arm less the earlier, over the pooled standard deviation, for the pair furthest apart."""
    if np.isnan(means).any() or len(means) < 2:
        return np.nan
    if np.nanmin(values) == np.nanmax(values):
        return 0.0
    known = variances[~np.isnan(variances)]
    pooled = known.mean() if len(known) and known.mean() > 0 else np.nanvar(values, ddof=1)
    widest = max((later - earlier for earlier, later in itertools.combinations(means, 2)), key=abs)
    return widest / np.sqrt(pooled)
