"""Participants as arrays: as the engine is told of them, and as an ordinary Trial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.engines.sequential.arrivals import Arrivals
from rerandom.model.stratifying import STRATUM_SEPARATOR, stratum_values
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.record.enrolment.entries import Baseline, Register, Value
from rerandom.record.enrolment.protocol import Protocol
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
    protocol: Protocol, kinds: Mapping[str, str], baselines: Sequence[Baseline], units: Sequence[int]
) -> Arrivals:
    """Categories go by what their spellings share, so that they mean the same in every wave."""
    covariates = []
    for name in protocol.covariates:
        values = [each.values[name] for each in baselines]
        keys = [level_key(value) if isinstance(value, str) else value for value in values]
        covariates.append(_covariate(name, kinds.get(name, "numeric"), keys))
    strata = {unit: tuple(map(level_key, each.stratum)) for unit, each in zip(units, baselines, strict=True)}
    return Arrivals(tuple(covariates), np.array(units) - min(units), tuple(strata.values()))


def trial_of(protocol: Protocol, register: Register) -> tuple[Trial, np.ndarray]:
    """Everyone, with their corrected values; and each of the trial's units' place in the order of arrival."""
    arrived = list(register.people.values())
    order = id_order(np.array([each.id for each in arrived], dtype=object))
    people, kinds = [arrived[row] for row in order], {**protocol.kinds, **register.kinds}
    units, strata, clusters = np.array([each.unit for each in people]), None, None
    covariates = tuple(
        _covariate(name, kinds.get(name, "numeric"), [each.current.values[name] for each in people])
        for name in protocol.covariates
    )
    if protocol.strata:
        found = _covariate("", "categorical", [STRATUM_SEPARATOR.join(register.strata[at]) for at in units])
        strata = Grouping(protocol.strata, found.levels, found.values.astype(np.int64))
    if protocol.cluster:
        labels = np.array(list({each.unit: each.cluster for each in arrived}.values()), dtype=object)
        by_label = id_order(labels)
        clusters, units = (
            Grouping(protocol.cluster, tuple(labels[by_label]), by_label.argsort()[units]),
            by_label,
        )
    reading = {
        "id": protocol.id_name,
        "covariates": list(protocol.covariates),
        "strata": list(protocol.strata) or None,
        "cluster": list(protocol.cluster) or None,
        "categorical": [each.name for each in covariates if each.kind == "categorical"],
        **protocol.reading,
    }
    ids = np.array([each.id for each in people], dtype=object)
    trial = Trial(protocol.id_name, ids, np.argsort(order), covariates, strata, clusters, reading=reading)
    return replace(
        trial,
        arms=protocol.arms,
        ratio=protocol.ratio,
        factors=protocol.factors,
        priorities=protocol.priorities,
    ), units


def _covariate(name: str, kind: Any, values: Sequence[Any]) -> Covariate:
    if kind != "categorical":
        return Covariate(name, kind, np.array(values, dtype=float))
    texts: dict[Any, int] = {}
    found = categories_of(np.array([texts.setdefault(each, len(texts)) for each in values]), list(texts))
    return Covariate(name, kind, np.where(found.codes < 0, np.nan, found.codes), found.levels)
