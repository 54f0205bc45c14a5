"""A replication package: the data, the design and the options of one analysis, without anyone's id."""

import io
import json
import pprint
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rerandom.analysis.computing.comparisons import compute_result
from rerandom.analysis.computing.rows import AnalysisResult
from rerandom.analysis.presenting.frames import results_frame
from rerandom.analysis.reading.drawn import read_for_draw
from rerandom.analysis.reading.roster import positions_in
from rerandom.description.tables import allocation_frame
from rerandom.errors import InputError, arg, marked
from rerandom.inference.options import Options
from rerandom.methods.registry import method_of
from rerandom.model.allocation_list import pack
from rerandom.model.plan import Draw
from rerandom.model.protocol import NO_PROTOCOL
from rerandom.model.trial import Covariate, Grouping
from rerandom.record.csv_text import csv_text, guard
from rerandom.record.saved_file import write_file
from rerandom.runtime.version import __version__
from rerandom.tables import Reading, Table, read_table
from rerandom.tables.cells import as_text, fold
from rerandom.tables.options import name_list

_NOTICE = (
    "The replication package has new ids in a random order, but it holds each person's covariates, outcomes "
    "and arm. Check that those identify nobody before you publish it."
)
_OF_COLUMNS = ("time", "baseline", "weights", "start", "covariates", "subgroups", "moderators")
_COMPARED = ["estimate", "std_error", "ci_low", "ci_high", "p_value", "adjusted_p_value", "n"]
_CSV: dict[str, Any] = {"keep_default_na": False, "na_values": ""}
_SCRIPT = '''"""Run this beside the other files to compute results.csv again, with rerandom {version}.

allocation.rerandom holds the design's list of allocations, and the position of the one that was used. The
seeds are left out, since they go with the real ids. baseline.csv has the arms and the covariates.
"""

import pandas as pd

import rerandom

categories = {categories}
options = {options}
types = {{name: pd.CategoricalDtype(*each) for name, each in categories.items()}}
outcomes = pd.read_csv("outcomes.csv", dtype=types, **{csv})
analysis = rerandom.load("allocation.rerandom").analyze(outcomes, **options)
print(analysis)
'''
_CHOSEN = "chosen_by_where"
Categories = dict[str, tuple[list[str], bool]]  # each column's levels, and whether they are ordered


def replication_package(result: AnalysisResult, keywords: Mapping[str, Any]) -> tuple[bytes, list[str]]:
    """A zip file, and notices. `keywords` are those that `Allocation.analyze` ran with."""
    request, draw, rng = result.request, result.draw, np.random.default_rng()  # a seed could be undone
    if draw is None:
        raise InputError(
            "A replication package holds a design's allocations, and this trial was randomized elsewhere. "
            "Its own table gives the same numbers in any order, and with any ids."
        )
    if result.monitoring:
        raise InputError(
            "A replication package cannot hold interim looks, which this result allows for. Export one for "
            "the other outcomes alone, and report the looks from their own reports."
        )
    if callable(request.options.statistic):
        raise InputError(f"A replication package cannot hold a function. Leave out {arg('statistic')}.")
    given = {key: each for key, each in keywords.items() if key not in Reading.__annotations__}
    options = json.loads(
        json.dumps({key: each for key, each in given.items() if each is not None}, default=as_text)
    )
    options["outcome"] = list(dict.fromkeys(each.name for each in request.outcomes if not each.components))
    named = [*(name for each in request.outcomes for name in each.columns)]
    for value in (options.get(key) for key in _OF_COLUMNS):
        named += map(as_text, name_list(list(value.values()) if isinstance(value, dict) else value))
    copy, new_rows, new_units = _anonymous(draw, {fold(name) for name in named}, rng)
    keys, trial, table = {}, draw.plan.trial, request.table.without_notices()
    if trial.split_clusters is not None:  # its rows are joined on the id
        options.pop("cluster", None)
    if (cluster := options.get("cluster")) is None:
        id = table.resolve(options.get("id", trial.id_name))
        keys[id] = new_rows[positions_in(table, id, trial.ids, "ids")]
    else:
        keys[table.resolve(cluster)] = new_units[positions_in(table, cluster, trial.unit_labels, "clusters")]
        if "id" in options:
            codes = np.unique(table.texts(options["id"]), return_inverse=True)[1]
            keys[table.resolve(options["id"])] = _labels("p", codes.max() + 1)[_shuffled(codes, rng)]
    indexes = {each.name for each in request.outcomes if each.components}
    clusters = trial.clusters or trial.split_clusters
    private = {*keys, *indexes, trial.id_name, *(clusters.columns if clusters else ())}
    kept = [
        name for name in dict.fromkeys(map(table.resolve, filter(table.has, named))) if name not in private
    ]
    categories: Categories = {}
    data = pd.DataFrame(keys | {name: _cells(result, table, name, categories) for name in kept})
    if (left_out := request.outcomes[0].left_out) is not None and left_out.any():
        assert request.roster.trial_rows is not None
        others = pd.DataFrame({id: new_rows[np.unique(request.roster.trial_rows[left_out])]})
        data = pd.concat([data.assign(**{_CHOSEN: "yes"}), others.assign(**{_CHOSEN: "no"})])
        options["where"] = {_CHOSEN: "yes"}  # or else they would count as lost
    outcomes = csv_text(data.iloc[rng.permutation(len(data))].sort_values(list(keys), kind="stable"))
    results = _replicated(result, copy, outcomes, categories, options)
    shown = {"categories": categories, "options": options, "csv": _CSV}
    script = _SCRIPT.format(version=__version__, **{key: pprint.pformat(each) for key, each in shown.items()})
    write_file(saved := io.BytesIO(), copy)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("replicate.py", script)
        archive.writestr("allocation.rerandom", saved.getvalue())
        archive.writestr("outcomes.csv", outcomes)
        archive.writestr("baseline.csv", csv_text(allocation_frame(copy, True)[0]))
        archive.writestr("results.csv", csv_text(results))
    return stream.getvalue(), [*filter(None, [_NOTICE, _about_waiting(result)])]


def _labels(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{number + 1:0{len(str(count))}}" for number in range(count)], dtype=object)


def _shuffled(codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(codes.max() + 1)[codes]


def _anonymous(draw: Draw, named: set[str], rng: np.random.Generator) -> tuple[Draw, np.ndarray, np.ndarray]:
    """The same draw with new names in a new order; and the new name of each old row, and each old unit."""
    plan, old, listed = draw.plan, draw.plan.trial, draw.plan.allocations
    order = rng.permutation(old.n_rows)

    def moved(column: Covariate) -> Covariate:
        return replace(column, values=column.values[order])

    def renamed(groups: Grouping | None, prefix: str, keep: bool = False) -> Grouping | None:
        if groups is None or keep:
            return groups and replace(groups, codes=groups.codes[order])
        labels = tuple(_labels(prefix, len(groups.labels)))
        return replace(groups, labels=labels, codes=_shuffled(groups.codes[order], rng))

    by_name = old.strata is not None and len(old.strata.columns) == 1 and fold(old.strata.columns[0]) in named
    trial = replace(
        old,
        ids=_labels("id", old.n_rows),
        table_order=np.arange(old.n_rows),
        covariates=tuple(map(moved, old.covariates)),
        probability=old.probability and moved(old.probability),
        strata=renamed(old.strata, "s", by_name),
        clusters=renamed(old.clusters, "c"),
        split_clusters=renamed(old.split_clusters, "c"),
        reading={},
        notices=(),
        protocol=NO_PROTOCOL,
    )
    units = np.empty(old.n_units, dtype=np.int64)
    units[trial.unit_of_row] = old.unit_of_row[order]
    packed = np.concatenate([pack(arms[:, units], listed.n_arms) for _, arms in listed.stored().blocks()])
    method, matches = method_of(plan), plan.settings.matches
    groups = method.analysis_strata(plan) if method.in_order or matches is not None else None
    matches = None if groups is None else _shuffled(groups[units], rng).tolist()
    settings = replace(plan.settings, enrolment=None, matches=matches)
    copy = replace(
        plan, trial=trial, allocations=replace(listed, packed=packed), settings=settings, seed="", notices=()
    )
    return Draw(copy, draw.position, None), trial.ids[np.argsort(order)], trial.unit_labels[np.argsort(units)]


def _cells(result: AnalysisResult, table: Table, name: str, categories: Categories) -> np.ndarray:
    """A column as it was read, so that no option for reading is needed."""
    outcome = next((each for each in result.request.outcomes if each.name == name), None)
    ordered = table.ordered(name) if outcome is not None else None
    if outcome and ordered and not outcome.observations.levels and result.request.options.event_value is None:
        return table.numbers(name)
    column = ordered or table.covariate(name, name == result.request.options.time)
    if column.kind == "numeric":
        return column.values
    if column.kind == "date":
        dates = pd.to_datetime(np.round(column.values * 86400), unit="s")
        return dates.astype(str).where(~np.isnan(column.values)).to_numpy()
    categories[name] = (list(map(guard, column.levels)), ordered is not None)
    return np.array([*column.levels, None], dtype=object)[np.nan_to_num(column.values, nan=-1).astype(int)]


def _replicated(
    result: AnalysisResult, copy: Draw, outcomes: str, categories: Categories, options: dict[str, Any]
) -> pd.DataFrame:
    """What the script will find, which must be what the analysis found."""
    types = {name: pd.CategoricalDtype(*each) for name, each in categories.items()}
    frame, own = pd.read_csv(io.StringIO(outcomes), dtype=types, **_CSV), dict(options)
    table = read_table(frame, where=own.pop("where", None))
    id, cluster = own.pop("id", None), own.pop("cluster", None)
    refusal = "No replication package was written, since without the ids and their order"
    try:
        again = results_frame(compute_result(*read_for_draw(copy, table, Options(**own), id, cluster), copy))
    except InputError as error:
        raise InputError(f"{refusal} the analysis fails. {marked(error)}") from None
    first, second = (each[_COMPARED].to_numpy(float) for each in (results_frame(result), again))
    slack = np.outer(np.nan_to_num(first[:, 1], posinf=0), [1e-4] * 4 + [0] * 3)  # a fit may be iterative
    if first.shape == second.shape and np.allclose(first, second, 1e-6, slack + 1e-12, equal_nan=True):
        return again.drop(columns="note")
    if (waiting := _about_waiting(result)) and any(model.imputes for model in result.models.values()):
        raise InputError(
            f"No replication package was written, since the imputation would differ. {waiting} Or give "
            f"{arg('dropout', 'mar')}, which treats both alike."
        )
    raise InputError(
        f"{refusal} the results are not the same. That can happen if an arm has no outcomes, or if a "
        "column's meaning rests on its value labels. Recode such a column as plain numbers."
    )


def _about_waiting(result: AnalysisResult) -> str:
    """Empty unless the trial is open, and some outcomes are not yet due."""
    if result.draw is None or not any(each.n_not_due for each in result.request.outcomes):
        return ""
    when = "the trial is closed" if result.draw.by_secret else "everyone has a row for every outcome"
    return (
        "A package cannot say whose outcomes are not yet due, so it counts them as lost. Analyse and export "
        f"again once {when}."
    )
