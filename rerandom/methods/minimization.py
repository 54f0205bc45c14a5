"""Pocock and Simon's (1975) minimization, with a random element."""

from rerandom.engines.sequential.growth import SETTLING
from rerandom.engines.sequential.minimization import RULE
from rerandom.methods import in_order
from rerandom.methods.method import Method, Terms
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.plan import Plan


def build(request: DesignRequest, *, max_chance: float | None = None) -> Built:
    return in_order.replayed(RULE, request, max_chance=max_chance)


def _restriction(plan: Plan, terms: Terms) -> str:
    trial = plan.trial
    strata = ", and on each stratifying variable" if trial.strata else ""
    numeric = any(each.kind != "categorical" for each in trial.covariates)
    cut = f" Numbers were cut at their tertiles among the first {terms.unit}s ({SETTLING} or more)."
    return (
        f"Assignment was by minimization (Pocock and Simon 1975) on {terms.covariates}{strata}: each "
        f"{terms.unit} was given the arm that made the sum of the variances of its levels' counts least, "
        f"{in_order.coin_text(plan)}.{cut if numeric else ''}"
    )


METHOD = Method(
    RULE.name,
    build,
    "Each arrival gets a coin that leans to the arm that has fewer of its kind.",
    _restriction,
    in_order.coin_tuning,
    analysis_strata=in_order.strata_by_period,
    by_levels=True,
    in_order=True,
)
