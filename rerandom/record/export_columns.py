"""Which rows and columns an exported allocation has, and under what headings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.tables.options import name_list

_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,15}")  # Stata keeps no more digits


@dataclass(frozen=True, eq=False)
class Selection:
    rows: np.ndarray  # of the trial, in the table's order
    heading: str  # of the column that identifies them: the id, or the cluster
    columns: dict[str, np.ndarray]  # that column first, as text for all of the trial's rows
    baseline: dict[str, Covariate]  # which keep their kinds


def select(
    trial: Trial, include: object, per_cluster: bool, only: object, sort: str | None = None
) -> Selection:
    """`include` names more columns, and `only` the units whose arms are to be released."""
    if per_cluster and trial.split_clusters is not None:
        raise InputError(
            f"The arm differs within this trial's clusters, so {arg('per_cluster')} cannot show it. Give "
            f"{arg('include', 'cluster')} instead."
        )
    if per_cluster and trial.clusters is None and not trial.rows_are_clusters:
        raise InputError(
            f"{arg('per_cluster')} is for a trial of clusters, and this one has none. Leave it out."
        )
    units = trial.any_clusters or Grouping((trial.id_name,), tuple(trial.ids), trial.unit_of_row)
    rows, heading, keys = trial.table_order, trial.id_name, trial.ids
    if per_cluster:
        rows = rows[np.sort(np.unique(units.codes[rows], return_index=True)[1])]
        heading, keys = "_".join(units.columns), np.array(units.labels, dtype=object)[units.codes]
    if only is not None:
        wanted = [str(name) for name in name_list(only)]
        codes = {name: code for code, name in enumerate(units.labels)}
        if unknown := [name for name in wanted or [""] if name not in codes]:
            raise InputError(
                f"{arg('only')} names {unknown[0]!r}, but there is no such {' / '.join(units.columns)}. "
                f"{suggestion(unknown[0], units.labels)}"
            )
        rows = rows[np.isin(units.codes[rows], [codes[name] for name in wanted])]
    columns, baseline = {heading: keys}, {}
    for name in map(str, name_list(include)):
        if name.casefold() != "baseline" or "baseline" in grouping_columns(trial):
            columns |= _included(trial, name)
        elif per_cluster and not trial.rows_are_clusters:
            raise InputError(f"The baseline columns are each row's own. Leave out {arg('per_cluster')}.")
        else:
            columns |= grouping_columns(trial)
            baseline = {each.name: each for each in (trial.probability, *trial.covariates) if each}
    if sort is not None:
        rows = rows[np.argsort(_sort_key(trial, str(sort))[rows], kind="stable")]
    baseline = {name: each for name, each in baseline.items() if name not in columns}
    return Selection(rows, heading, columns | {heading: keys}, baseline)


def grouping_columns(trial: Trial) -> dict[str, np.ndarray]:
    """The columns of the clusters and then of the strata."""
    return {
        name: texts for each in (trial.any_clusters, trial.strata) if each for name, texts in _parts(each)
    }


def _sort_key(trial: Trial, name: str) -> np.ndarray:
    """Cage 2 comes before cage 10."""
    texts = {trial.id_name: trial.ids, **grouping_columns(trial)}
    others = {each.name: each.values for each in trial.covariates}
    if name in texts:
        return np.array([re.sub("[0-9]+", lambda digits: digits[0].zfill(20), text) for text in texts[name]])
    if name not in others:
        raise InputError(
            f"{arg('sort')} takes a column that the design used, not {name!r}. "
            f"{suggestion(name, texts | others)}"
        )
    return others[name]


def _included(trial: Trial, name: str) -> dict[str, np.ndarray]:
    offered: dict[str, dict[str, np.ndarray]] = {"cluster": {}} if trial.rows_are_clusters else {}
    for roles, grouping in (("cluster",), trial.any_clusters), (("stratum", "strata"), trial.strata):
        if grouping is not None:
            parts = dict(_parts(grouping))
            offered |= {heading.casefold(): {heading: texts} for heading, texts in parts.items()}
            offered |= dict.fromkeys(roles, parts)
    if name.casefold() not in offered:
        choices = suggestion(name, offered) if offered else "This trial has neither, so leave it out."
        raise InputError(
            f"{arg('include')} takes baseline, or the cluster and stratum columns, not {name!r}. {choices}"
        )
    return offered[name.casefold()]


def _parts(grouping: Grouping) -> Iterator[tuple[str, np.ndarray]]:
    """The table's own columns, unless their entries hold the mark that joined them."""
    headings, parts = grouping.columns, [label.split(" / ") for label in grouping.labels]
    if any(len(each) != len(headings) for each in parts):
        headings, parts = ("_".join(headings),), [[label] for label in grouping.labels]
    return zip(headings, np.array(parts, dtype=object)[grouping.codes].T, strict=True)


def restored(covariate: Covariate) -> object:
    if covariate.kind == "categorical":
        return pd.Categorical.from_codes(
            np.nan_to_num(covariate.values, nan=-1).astype(int), covariate.levels
        )
    if covariate.kind == "date":
        return pd.to_datetime(np.round(covariate.values * 86_400), unit="s")
    return covariate.values


def period_columns(trial: Trial, arms: np.ndarray) -> dict[str, np.ndarray]:
    """With a schedule, the treatment of each of these arms in each period."""
    if trial.schedule is None:
        return {}
    names = np.array([*trial.schedule.treatments, "left out"], dtype=object)  # LEFT_OUT is the last
    return {f"period_{n}": names[each] for n, each in enumerate(np.array(trial.schedule.table)[arms].T, 1)}


def refuse_borrowed_headings(trial: Trial, own: str, headings: Sequence[str]) -> None:
    """Household ids under the heading "village" would be merged as villages. `own` is the first column's."""
    groupings = [each for each in (trial.strata, trial.any_clusters) if each is not None]
    others = [trial.id_name, "arm", *(name for each in groupings for name in each.columns)]
    others += [each.name for each in (*trial.covariates, trial.probability) if each is not None]
    for heading, content in zip(headings, (own, "arm"), strict=True):
        if heading.casefold() in {name.casefold() for name in others} - {content.casefold()}:
            clustered = trial.clusters is not None and heading in trial.clusters.columns
            remedy = (
                f"For one row for each, give {arg('per_cluster')}." if clustered else "Choose another name."
            )
            raise InputError(
                f"{arg('columns')} only renames, so it would put the column {content!r} under the heading "
                f"{heading!r}, which belongs to another. {remedy} To add columns, give {arg('include')}."
            )


def as_numbers(texts: np.ndarray, required: bool = True) -> np.ndarray:
    """Ids as whole numbers. If they cannot be, an error or else the texts themselves."""
    distinct = set(texts.tolist())
    if wrong := sorted(text for text in distinct if not _WHOLE_NUMBER.fullmatch(text)):
        why = f"these are not whole numbers of up to 15 digits: {listing(wrong, 3)}"
    elif len(set(map(int, distinct))) < len(distinct):
        why = "some differ only in their leading zeros"
    else:
        return texts.astype(np.int64)
    if required:
        raise InputError(f"{arg('numeric_ids')} cannot make numbers of the ids, for {why}. Leave it out.")
    return texts
