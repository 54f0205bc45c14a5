"""All that differs between methods. Nothing else asks which method built a design."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rerandom.methods.request import Built
from rerandom.model.plan import Plan


class Terms(NamedTuple):
    """The words that a methods paragraph uses for one design."""

    distance: str
    covariates: str
    unit: str

    @property
    def imbalance(self) -> str:
        return f"the {self.distance} between arms on {self.covariates}"


@dataclass(frozen=True)
class Method:
    name: str
    build: Callable[..., Built]  # takes a DesignRequest, and the method's own options as keywords
    in_brief: str  # one sentence for a committee
    restriction: Callable[[Plan, Terms], str] | None = None  # for a paper; None if covariates play no part
    tuning: Callable[[Plan], str] = lambda plan: ""
    options_of: Callable[[Plan], dict[str, Any]] = lambda plan: plan.options
    analysis_strata: Callable[[Plan], np.ndarray] = lambda plan: plan.trial.unit_strata
    keeps_limits: bool = False
    optimizes: bool = False  # solves the design programme, within the checks of randomness if `bounded`
    thresholded: bool = False  # accepts by a threshold on the distance, as Li, Ding and Rubin assume
    lists_all: bool = False  # at the largest size, or with nothing to balance, it is complete randomization
    parts_matches: bool = False  # keeps matched units apart, whatever the size
    by_levels: bool = False  # balances each covariate's levels, and no squares or products
    in_order: bool = False  # assigns units as they arrive, each in the light of those before it

    @property
    def balances(self) -> bool:
        return self.restriction is not None

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.build).parameters)[1:]
