"""From a table of baseline data to a Trial."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from rerandom.model.trial import Trial
from rerandom.tables.options import Reading, name_list
from rerandom.tables.sources import Source, read_table


def read_trial(
    source: Source,
    *,
    id: str | None = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    probability: str | None = None,
    categorical: str | Sequence[str] | None = None,
    **reading: Unpack[Reading],
) -> Trial:
    table = read_table(source, **reading)
    ids = table.ids(id)
    order = np.array(sorted(range(len(ids)), key=lambda row: (len(ids[row]), ids[row])))
    taken = {table.resolve(name) for role in (id, strata, cluster, probability) for name in name_list(role)}
    others = [name for name in table.columns if name not in taken]
    names = others if covariates is None else [table.resolve(name) for name in name_list(covariates)]
    coded = [table.resolve(name) for name in name_list(categorical)]
    found = [table.covariate(name, name in coded) for name in names]
    layers = table.grouping(strata, "strata") if strata else None
    clusters = table.grouping(cluster, "cluster") if cluster else None
    chance = table.covariate(probability) if probability else None
    roles = {"id": id, "covariates": names, "strata": strata, "cluster": cluster, "probability": probability}
    return Trial(
        "id" if id is None else table.resolve(id),
        ids[order],
        np.argsort(order),
        tuple(replace(each, values=each.values[order]) for each in found),
        layers and replace(layers, codes=layers.codes[order]),
        clusters and replace(clusters, codes=clusters.codes[order]),
        chance and replace(chance, values=chance.values[order]),
        reading={**roles, "categorical": coded, **table.reading},
    )
