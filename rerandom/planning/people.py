"""The people whom a cluster trial will measure, when the design's table does not list them."""

from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, arg, whole_number
from rerandom.model.capacity import check_limit
from rerandom.model.encoding import encode
from rerandom.model.trial import Covariate, Grouping, Priorities, Trial

_MOST_PEOPLE = 1_000_000


def cluster_sizes(trial: Trial, cluster_size: int | Covariate) -> np.ndarray:
    """Each unit's number of people, from one number for all or from a column of the table."""
    if not isinstance(cluster_size, Covariate):
        size = whole_number(cluster_size, "cluster_size", 1)
        return np.full(trial.n_units, min(size, _MOST_PEOPLE))
    values, sizes = cluster_size.values, np.empty(trial.n_units)
    sizes[trial.unit_of_row] = values
    numeric = cluster_size.kind == "numeric"
    for wrong, rule in (
        (~((values >= 1) & (values == np.round(values)) & numeric), "a whole number of 1 or more"),
        (sizes[trial.unit_of_row] != values, "the same in all of a cluster's rows"),
    ):
        if wrong.any():
            raise InputError(
                f"The cluster size {cluster_size.name!r} must be {rule}, and is not for "
                f"{trial.ids[wrong][0]!r}. Correct the table, or give one for all, as in "
                f"{arg('cluster_size', 40)}."
            )
    return np.minimum(sizes, _MOST_PEOPLE).astype(np.int64)


def with_people(trial: Trial, sizes: np.ndarray) -> Trial:
    """The same units, with a row for each person, who carries the cluster's mean of each covariate."""
    remedy = "Give smaller sizes: count only the people whose outcome will be measured."
    check_limit(int(sizes.sum()), _MOST_PEOPLE, "People in all the clusters", remedy)
    unit, encoded = np.repeat(np.arange(trial.n_units), sizes), encode(trial.covariates, trial.n_rows)
    means = np.zeros((trial.n_units, len(encoded.names)))
    np.add.at(means, trial.unit_of_row, encoded.matrix)
    means /= np.bincount(trial.unit_of_row)[:, None]
    row = np.unique(trial.unit_of_row, return_index=True)[1][unit]  # any one of the person's cluster
    clusters = trial.clusters or Grouping((trial.id_name,), tuple(trial.ids), trial.unit_of_row)
    return replace(
        trial,
        ids=trial.ids[row],
        table_order=np.arange(len(unit)),
        covariates=tuple(
            Covariate(name, "numeric", values[unit])
            for name, values in zip(encoded.names, means.T, strict=True)
        ),
        strata=trial.strata and replace(trial.strata, codes=trial.strata.codes[row]),
        clusters=replace(clusters, codes=unit),
        probability=trial.probability and replace(trial.probability, values=trial.probability.values[row]),
        priorities=Priorities(),
    )
