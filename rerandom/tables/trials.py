"""From a table of baseline data to a Trial."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from rerandom.errors import InputError, arg, listing, marked, messages
from rerandom.model import capacity
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.tables import headings
from rerandom.tables.cells import Unusable, fold
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.formats.sources import Source, read_table
from rerandom.tables.headings import IDENTIFIER, LEAST_ROWS, PERHAPS_IDENTIFIER, words_of
from rerandom.tables.options import Reading, name_list
from rerandom.tables.table import UNNAMED, Table
from rerandom.tables.values.identifiers import id_order, places
from rerandom.tables.values.labels import truth
from rerandom.tables.values.numerals import shortest_decimals

Names = str | Sequence[str] | None
MOST_DEFAULT_LEVELS = 20
_LONGEST_LABEL = 8  # words, on average; longer entries are sentences

_PERSONAL = re.compile(
    r"((first|last|given|family|middle|full|patient|participant|subject|respondent|student) ?)?name|surname"
    r"|initials|(.* )?(notes?|comments?|remarks?|address|e ?mail|free ?text)"
)


def read_trial(
    source: Source,
    *,
    id: str | None = None,
    covariates: Names = None,
    strata: Names = None,
    cluster: Names = None,
    probability: str | None = None,
    categorical: Names = None,
    known_ids: Collection[str] = (),
    **reading: Unpack[Reading],
) -> Trial:
    """The trial, with its rows sorted by id. `read_trial(source, **trial.reading)` gives it again."""
    table = read_table(source, **reading)
    if id is not None and len(known_ids):  # an enrolment's, which may be of several columns
        id = table.join_id(id)
    id, probability = _one_column(table, id, "id"), _one_column(table, probability, "probability")
    strata, cluster, declared = (_columns(table, names) for names in (strata, cluster, categorical))

    ids = table.ids(id, known_ids)
    id_name = id or _default_id_name(table, ids)
    likely_id = None if id_name in table.columns or any(table.index_names) else headings.likely_id(table)
    about_id = [] if id else _about_id(table, id_name, likely_id)
    if fold(id_name) == "arm":
        raise InputError(
            f"The id column is named {id_name!r}, which is the name of the column that the allocation adds. "
            "Rename it, for example to 'id'."
        )
    stratified = table.grouping(strata, "strata") if strata else None
    clusters = table.grouping(cluster, "cluster") if cluster else None
    if stratified and clusters:
        _check_nesting(stratified, clusters)
    chances = _probabilities(table, probability, clusters) if probability else None

    taken = {id_name, probability, *strata, *cluster}
    if covariates is None:
        found = _default_covariates(
            table, [name for name in table.columns if name not in taken], declared, likely_id
        )
    else:
        found = _named_covariates(table, _columns(table, covariates), declared, id, taken)
    order = id_order(ids)
    kept = tuple(replace(each, values=each.values[order]) for each in _within_limits(found, table.n_rows))

    names = [each.name for each in kept]
    doubts = [headings.doubt_about_codes(each) for each in kept]
    if covariates is None:
        doubts.append(headings.doubt_about_allocation(kept))
    used = [*names, *strata, *cluster]

    again: dict[str, Any] = {
        "covariates": names,
        "strata": strata or None,
        "cluster": (cluster[0] if len(cluster) == 1 else cluster) or None,
        "probability": probability,
        "categorical": [each.name for each in kept if each.kind == "categorical"],
        **table.reading,
    }
    if id or table.index_names:  # `match_rows` tells an index (None) from row numbers (no entry) by this
        again["id"] = id
    return Trial(
        id_name=id_name,
        ids=ids[order],
        table_order=np.argsort(order),
        covariates=kept,
        strata=replace(stratified, codes=stratified.codes[order]) if stratified else None,
        clusters=replace(clusters, codes=clusters.codes[order]) if clusters else None,
        probability=replace(chances, values=chances.values[order]) if chances else None,
        reading=again,
        notices=messages([*about_id, *table.notices, *filter(None, doubts)]),
        variable_labels={name: label for name in used if (label := table.variable_label(name))},
    )


def _columns(table: Table, names: object) -> list[str]:
    if isinstance(names, set | frozenset):  # whose order changes from run to run
        names = sorted(names, key=str)
    return list(dict.fromkeys(table.resolve(name) for name in name_list(names)))


def _one_column(table: Table, names: object, role: str) -> str | None:
    if len(name_list(names)) > 1:
        raise InputError(f"{arg(role)} must be the name of one column, not {listing(name_list(names), 3)}.")
    return next(iter(_columns(table, names)), None)


def _default_id_name(table: Table, ids: np.ndarray) -> str:
    """Row numbers must not go out under the name of a column that holds other ids."""
    name = (table.index_names[0] if table.index_names else "") or "id"
    rivals = [column for column in table.columns if fold(column) == fold(name)]
    if not rivals:
        return name
    if table.texts(rivals[0]).tolist() == ids.tolist():
        return rivals[0]
    name = "row"
    while table.has(name):
        name += "_"
    return name


def _about_id(table: Table, id_name: str, likely_id: str | None) -> list[str]:
    numbers = "index" if table.index_names else "row number"
    notice = f"No id column was named, so rows go by their {numbers}, under the heading {id_name!r}."
    if likely_id is None:
        return [notice] if id_name.startswith("row") and id_name not in table.index_names else []
    return [
        Doubt(
            f"{notice} To use the column {likely_id!r}, which looks like the id, give "
            f"{arg('id', likely_id)}.",
            f"Is {likely_id!r} the id?",
            [Answer(f"Yes, use {likely_id!r}", {"id": likely_id}), Answer(f"No, use the {numbers}", {})],
        )
    ]


def _default_covariates(
    table: Table, names: list[str], declared: list[str], likely_id: str | None
) -> Iterator[Covariate]:
    for name in names:
        trying = table.without_notices()  # a column that is left out needs no other notice
        try:
            covariate = trying.covariate(name, name in declared, declarable=True)
        except Unusable as fault:
            if name in declared:
                raise
            table.note(f"{name!r} is not balanced on. {marked(fault)}")
            continue
        if name not in declared and (reason := reason_to_leave_out(covariate)):
            if name == likely_id:
                reason = "it looks like the id."
            table.note(f"{name!r} is not balanced on: {reason}")
        else:
            table.note(*trying.notices)
            yield covariate


def _named_covariates(
    table: Table, names: list[str], declared: list[str], id: str | None, taken: set[str | None]
) -> Iterator[Covariate]:
    if id in names:
        raise InputError(
            f"{id!r} is the id column, so it cannot be a covariate. Take it out of {arg('covariates')}."
        )
    if unused := [name for name in declared if name not in names and name not in taken]:
        raise InputError(
            f"{arg('categorical')} names {listing(unused)}, but {arg('covariates')} does not. Add it there "
            "too."
        )
    for name in names:
        covariate = table.covariate(name, name in declared, declarable=True)
        if name not in declared and len(covariate.levels) > max(MOST_DEFAULT_LEVELS, table.n_rows / 2):
            raise InputError(
                f"Column {name!r} has {len(covariate.levels):,} different entries in {table.n_rows:,} rows, "
                f"such as {listing(level[:40] for level in covariate.levels[:3])}, and they are not numbers "
                f"or dates. Take it out of {arg('covariates')}, or give {arg('categorical', name)} if they "
                "are categories."
            )
        yield covariate


def _within_limits(covariates: Iterator[Covariate], n_rows: int) -> Iterator[Covariate]:
    """Stops at the covariate that passes a limit, before the rest are read."""
    width = 0
    for each in covariates:
        width += max(len(each.levels) - 1, 1) + bool(np.isnan(each.values).any())
        what = f"once {each.name!r} is counted"
        remedy = "Name fewer covariates, or merge rare categories: each category takes a column."
        capacity.check_limit(width, capacity.MOST_ENCODED_COLUMNS, f"Encoded covariates, {what}", remedy)
        capacity.check_limit(
            width * n_rows, capacity.MOST_ENCODED_CELLS, f"Rows × encoded covariates, {what}", remedy
        )
        yield each


def _varying_clusters(clusters: Grouping, values: np.ndarray) -> np.ndarray:
    one_each = np.empty(len(clusters.labels), dtype=values.dtype)
    one_each[clusters.codes] = values
    return np.unique(clusters.codes[one_each[clusters.codes] != values])


def _check_nesting(strata: Grouping, clusters: Grouping) -> None:
    if len(split := _varying_clusters(clusters, strata.codes)):
        spanned = np.unique(strata.codes[clusters.codes == split[0]])
        both = list(dict.fromkeys([*strata.columns, *clusters.columns]))
        raise InputError(
            f"A cluster must lie within one stratum, but {clusters.labels[split[0]]!r} spans "
            f"{listing(strata.labels[code] for code in spanned)}"
            + (
                f"; {listing(clusters.labels[code] for code in split[1:])} span several too"
                if len(split) > 1
                else ""
            )
            + f". Correct the table, or give {arg('cluster', both)} if clusters are numbered afresh in "
            "each stratum."
        )


def _probabilities(table: Table, name: str, clusters: Grouping | None) -> Covariate:
    values = shortest_decimals(table.numbers(name))
    if len(gaps := np.flatnonzero(np.isnan(values))):
        raise InputError(
            f"The probability column {name!r} is missing in {places(gaps, table.where)}. Fill it in."
        )
    if len(outside := np.flatnonzero((values <= 0) | (values >= 1))):
        raise InputError(
            f"The probability column {name!r} must be strictly between 0 and 1, but is "
            f"{values[outside[0]]:g} in {table.where(outside[0])}"
            + (f", and outside in {len(outside) - 1:,} more" if len(outside) > 1 else "")
            + ". Write 25% as 0.25, and leave out those whose arm is already certain."
        )
    if clusters and len(varying := _varying_clusters(clusters, values)):
        raise InputError(
            f"A cluster is assigned whole, so it has one probability, but {name!r} varies within "
            f"{listing(clusters.labels[code] for code in varying)}. Give all its rows the same."
        )
    return Covariate(name, "numeric", values)


def reason_to_leave_out(covariate: Covariate) -> str | None:
    """The rest of a notice that starts with the column's name, or None for a usable column.

    No rule here looks at the order of the rows.
    """
    name = covariate.name
    present = covariate.values[~np.isnan(covariate.values)]
    if not len(present):
        return "it is empty."
    if UNNAMED.fullmatch(name):
        return "it has no name, so it is taken for an index."
    if covariate.kind != "categorical" and not np.array_equal(present, np.rint(present)):
        return None
    words = words_of(name)
    insist = f"To balance on it, list it in {arg('covariates')}."
    as_categories = f"To balance on its categories, give {arg('categorical', name)}."
    if covariate.kind == "categorical":
        n_levels = len(covariate.levels)
        wordy = np.mean([len(level.split()) for level in covariate.levels[:100]]) > _LONGEST_LABEL
        varied = n_levels > len(present) / 2 and n_levels >= LEAST_ROWS
        personal = _PERSONAL.fullmatch(words) and None in map(truth, covariate.levels)  # not if yes or no
        if varied or (n_levels > 2 and wordy) or personal:
            return (
                f"it looks like names, ids or free text, with {n_levels:,} different entries. {as_categories}"
            )
        if n_levels > MOST_DEFAULT_LEVELS:
            return f"it has {n_levels:,} categories. {as_categories}"
    elif covariate.kind == "numeric":
        distinct = len(present) >= LEAST_ROWS and len(np.unique(present)) == len(present)
        counts = present.min() in (0, 1) and np.ptp(present) == len(covariate.values) - 1 == len(present) - 1
        if distinct and (counts or IDENTIFIER.fullmatch(words) or PERHAPS_IDENTIFIER.fullmatch(words)):
            return f"it looks like a row counter or an identifier. {insist}"
        if IDENTIFIER.fullmatch(words):
            return f"it looks like an identifier, not a measurement. {as_categories}"
    return None
