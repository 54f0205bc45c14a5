"""The cube method (Deville and Tillé 2004), balanced on the arms' sizes, the strata and the covariates."""

import numpy as np

from rerandom.engines.draws.cube import cube_samples
from rerandom.methods import listing
from rerandom.methods.method import Method
from rerandom.methods.request import Built, DesignRequest
from rerandom.methods.splitting import draw_by_splitting


def build(request: DesignRequest) -> Built:
    quotas, features = request.quotas, request.criterion.features
    n_equations = len(quotas.sizes) + features.shape[1]
    # A unit takes a vectorized pivot, four entries to a step, and some loops over the equations.
    steps = quotas.n_units * (n_equations + 12) ** 2 * quotas.n_arms / 4
    whom = f"{quotas.n_units:,} {request.trial.unit_noun}s"
    why = f"each draw keeps {n_equations:,} equations, for strata and covariates, over {whom}"
    listing.check_work(request, "cube", steps, why)
    return listing.built_from(request, draw_by_splitting(request, _split, features, steps))


def _split(features: np.ndarray, strata: np.ndarray, pi: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    # The landing gives up the last columns first: the covariates that weigh least, and the size never.
    columns = np.column_stack([np.ones(len(pi)), strata[:, None] == np.unique(strata)[1:], features])
    return cube_samples(columns, pi, seeds)


METHOD = Method(
    "cube",
    build,
    "The cube method, from survey sampling, balances each allocation as it is made.",
    lambda _, terms: (
        f"The candidates came from the cube method (Deville and Tillé 2004), balanced on {terms.covariates}."
    ),
)
