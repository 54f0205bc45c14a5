"""The cube method (Deville and Tillé 2004), balanced on the arms' sizes, the strata and the covariates."""

import numpy as np

from rerandom.methods import listing
from rerandom.methods.request import Built, Request
from rerandom.methods.splitting import draw_by_splitting
from rerandom.search.cube import cube_samples


def build(request: Request) -> Built:
    request.refuse_limits("cube")
    layout, features = request.layout, request.criterion.features
    n_equations = len(layout.sizes) + features.shape[1]
    steps = layout.n_units * (n_equations + 12) ** 2 * layout.n_arms / 4
    why = (
        f"each draw keeps {n_equations:,} equations, for strata and covariates, over {layout.n_units:,} units"
    )
    listing.check_work(request, "cube", steps, why)
    return listing.built_from(request, draw_by_splitting(request, _split, features, steps), {})


def _split(features: np.ndarray, strata: np.ndarray, pi: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    # The landing gives up the last columns first: the covariates that weigh least, and the size never.
    columns = np.column_stack([np.ones(len(pi)), strata[:, None] == np.unique(strata)[1:], features])
    return cube_samples(columns, pi, seeds)
