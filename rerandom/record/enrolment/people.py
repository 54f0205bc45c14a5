"""Participants as the engine is told of them, as an ordinary Trial, and as a drawn first wave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.model.allocation_list import unpack
from rerandom.model.plan import Draw
from rerandom.model.stratifying import STRATUM_SEPARATOR, stratum_values
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.record.enrolment.entries import DRAWN, Baseline, Event, Register, Value
from rerandom.record.enrolment.scheme import FirstDraw, Scheme
from rerandom.tables.values.categories import categories_of, level_key
from rerandom.tables.values.identifiers import id_order


def values_of(covariate: Covariate) -> list[Value]:
    numbers, levels = covariate.values.tolist(), covariate.levels
    return [None if each != each else levels[int(each)] if levels else each for each in numbers]


def baselines_of(trial: Trial) -> Iterator[Baseline]:
    """In the table's order."""
    columns, strata = {each.name: values_of(each) for each in trial.covariates}, stratum_values(trial)
    for row in trial.table_order.tolist():
        stratum = strata[trial.unit_strata[trial.unit_of_row[row]]]
        yield Baseline({name: values[row] for name, values in columns.items()}, stratum)


def arrivals_of(
    scheme: Scheme, kinds: Mapping[str, str], baselines: Sequence[Baseline], units: Sequence[int]
) -> Arrivals:
    """Categories go by what their spellings share, so that they mean the same in every wave."""
    covariates = []
    for name in scheme.covariates:
        values = [each.values[name] for each in baselines]
        keys = [level_key(value) if isinstance(value, str) else value for value in values]
        covariates.append(_covariate(name, kinds.get(name, "numeric"), keys))
    strata = {unit: tuple(map(level_key, each.stratum)) for unit, each in zip(units, baselines, strict=True)}
    return Arrivals(tuple(covariates), np.array(units) - min(units), tuple(strata.values()))


def trial_of(scheme: Scheme, register: Register) -> tuple[Trial, np.ndarray]:
    """Everyone, with their corrected values; and each of the trial's units' place in the order of arrival."""
    arrived = list(register.people.values())
    order = id_order(np.array([each.id for each in arrived], dtype=object))
    people, kinds = [arrived[row] for row in order], {**scheme.kinds, **register.kinds}
    units, strata, clusters = np.array([each.unit for each in people]), None, None
    covariates = tuple(
        _covariate(name, kinds.get(name, "numeric"), [each.current.values[name] for each in people])
        for name in scheme.covariates
    )
    if scheme.strata:
        found = _covariate("", "categorical", [STRATUM_SEPARATOR.join(register.strata[at]) for at in units])
        strata = Grouping(scheme.strata, found.levels, found.values.astype(np.int64))
    if scheme.cluster:
        labels = np.array(list({each.unit: each.cluster for each in arrived}.values()), dtype=object)
        by_label = id_order(labels)
        clusters, units = (
            Grouping(scheme.cluster, tuple(labels[by_label]), by_label.argsort()[units]),
            by_label,
        )
    reading = {
        "id": scheme.id_name,
        "covariates": list(scheme.covariates),
        "strata": list(scheme.strata) or None,
        "cluster": list(scheme.cluster) or None,
        "categorical": [each.name for each in covariates if each.kind == "categorical"],
        **scheme.reading,
    }
    ids = np.array([each.id for each in people], dtype=object)
    trial = Trial(scheme.id_name, ids, np.argsort(order), covariates, strata, clusters, reading=reading)
    return replace(
        trial,
        arms=scheme.arms,
        ratio=scheme.ratio,
        factors=scheme.factors,
        priorities=scheme.priorities,
        protocol=scheme.first_protocol,
    ), units


def _covariate(name: str, kind: Any, values: Sequence[Any]) -> Covariate:
    if kind != "categorical":
        return Covariate(name, kind, np.array(values, dtype=float))
    texts: dict[Any, int] = {}
    found = categories_of(np.array([texts.setdefault(each, len(texts)) for each in values]), list(texts))
    return Covariate(name, kind, np.where(found.codes < 0, np.nan, found.codes), found.levels)


def first_wave(draw: Draw, drawn: FirstDraw) -> tuple[list[Event], np.ndarray]:
    """An event for each row, in the table's order, and the units × stored allocations."""
    trial, listed = draw.plan.trial, draw.plan.allocations
    arrivals, order = Arrivals.of_trial(trial)
    events = []
    rows = zip(trial.table_order, baselines_of(trial), arrivals.unit_of_row.tolist(), strict=True)
    for row, baseline, unit in rows:
        cluster = None if trial.clusters is None else trial.clusters.labels[trial.unit_of_row[row]]
        arm = trial.arms[draw.row_arms[row]]
        events.append(Event(DRAWN, baseline.to_json(), trial.ids[row], cluster, 1, unit, arm))
    return events, drawn.copied(unpack(listed.packed, listed.n_units)[:, order]).T
