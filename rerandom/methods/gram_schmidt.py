"""The Gram–Schmidt walk design, in the variant that keeps the arms' sizes."""

from functools import partial

import numpy as np

from rerandom.engines.draws.gram_schmidt import walk_samples
from rerandom.errors import InputError, arg, is_real
from rerandom.methods import listing
from rerandom.methods.method import Method
from rerandom.methods.request import Built, DesignRequest
from rerandom.methods.splitting import draw_by_splitting
from rerandom.model.settings import Settings

_LEAST_ROBUSTNESS = 1e-4  # below this, rounding could upset the counts


def build(request: DesignRequest, *, robustness: float = 0.5) -> Built:
    if not is_real(robustness) or not _LEAST_ROBUSTNESS <= robustness <= 1:
        raise InputError(
            f"{arg('robustness')} must be a number from {_LEAST_ROBUSTNESS:g} (most balanced) to 1 (ignores "
            f"the covariates), not {robustness!r}."
        )
    quotas, features = request.quotas, request.criterion.features
    n_units, width = features.shape
    # Each of N moves passes over the undecided units, eight features to a step, and updates an inverse.
    steps = n_units * (n_units * (2 + width / 8) + width * (width + len(quotas.sizes))) * quotas.n_arms / 2
    why = f"a draw's time grows with the square of its {n_units:,} {request.trial.unit_noun}s"
    listing.check_work(request, "gram-schmidt", steps, why)
    scaled = features / (np.linalg.norm(features, axis=1).max() or 1.0)
    packed = draw_by_splitting(request, partial(walk_samples, robustness=float(robustness)), scaled, steps)
    settings = Settings(robustness=float(robustness), options={"robustness": float(robustness)})
    return listing.built_from(request, packed, settings)


METHOD = Method(
    "gram-schmidt",
    build,
    "The Gram–Schmidt walk trades balance against robustness as each allocation is made.",
    lambda plan, terms: (
        "The candidates came from the Gram–Schmidt walk (Harshaw, Sävje, Spielman and Zhang 2024), with "
        f"fixed arm sizes and robustness {plan.settings.robustness:g}, balanced on {terms.covariates}."
    ),
    tuning=lambda plan: f"robustness {plan.settings.robustness:g}",
)
