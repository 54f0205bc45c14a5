"""Permuted blocks within each stratum: the covariates play no part."""

from collections.abc import Sequence

from rerandom.engines.sequential.permuted_blocks import RULE
from rerandom.methods import in_order
from rerandom.methods.method import Method
from rerandom.methods.request import Built, DesignRequest
from rerandom.options.design import option_text


def build(request: DesignRequest, *, block_size: int | Sequence[int] | None = None) -> Built:
    return in_order.replayed(RULE, request, block_size=block_size)


METHOD = Method(
    RULE.name,
    build,
    "Arms are assigned on arrival, from shuffled blocks that each hold the arms in their ratio.",
    tuning=lambda plan: f"blocks of {option_text(plan.options['block_size'])}",
    analysis_strata=in_order.strata_by_period,
    in_order=True,
)
