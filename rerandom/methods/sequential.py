"""The default for units that arrive over time: a biased coin on the Mahalanobis distance."""

from rerandom.engines.sequential.mahalanobis import RULE
from rerandom.methods import in_order
from rerandom.methods.method import Method, Terms
from rerandom.methods.request import Built, DesignRequest
from rerandom.model.plan import Plan


def build(request: DesignRequest, *, max_chance: float | None = None) -> Built:
    return in_order.replayed(RULE, request, max_chance=max_chance)


def _restriction(plan: Plan, terms: Terms) -> str:
    sizes = in_order.waves_of(plan)[1 if plan.enrolment.get("first_method") else 0 :]
    where = ", overall and by stratum" if plan.trial.strata else ""
    sentences = [f"Randomization was covariate-adaptive, to keep small {terms.imbalance}."]
    if any(size < RULE.smallest_wave for size in sizes):
        sentences.append(
            f"A {terms.unit} arriving alone was assigned purely at random unless the arms already differed "
            f"appreciably in the direction of the newcomer's covariates, or in their sizes{where}. The arm "
            f"that lessened the difference was then given, {in_order.coin_text(plan)}."
        )
    if any(size >= RULE.smallest_wave for size in sizes):
        sentences.append(
            f"In a wave of {RULE.smallest_wave} or more, newcomers were exchanged between arms by simulated "
            f"annealing, to balance them and keep the arms' sizes close{where}, with their arms' correlation "
            "bounded."
        )
    return " ".join(sentences)


METHOD = Method(
    RULE.name,
    build,
    "Arms are assigned on arrival: a wave is balanced as a whole, and a single arrival gets a coin that "
    "leans only where the arms have drifted apart.",
    _restriction,
    in_order.coin_tuning,
    analysis_strata=in_order.strata_by_period,
    in_order=True,
)
