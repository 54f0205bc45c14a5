"""What is wrong with a plan for interim analyses, said while it can still be mended."""

import math
from collections.abc import Iterator
from itertools import pairwise

from rerandom.errors import arg
from rerandom.model.protocol import PRIMARY, Protocol
from rerandom.tables.options import name_list

NO_EVENTS = (
    "[monitoring] does not say how many 'events' the trial is to have, so a look's fraction supposes that "
    "everyone will have one, and early looks spend little. Give 'events' there."
)
AMENDED_AFTER_A_LOOK = (
    "The monitoring, the sample size or the primary analysis was amended after the first look. Alpha that "
    "was spent stays spent, and the error rate holds only if no interim result prompted the change. If the "
    "primary analysis now tests something else, no further look can be taken."
)


def obstacle(protocol: Protocol, n_arms: int) -> str | None:
    """Why the primary analysis cannot be monitored, as far as the protocol alone shows."""
    primary, contrasts = protocol.analyses[PRIMARY], protocol.analyses[PRIMARY].get("contrasts")
    if len(name_list(primary.get("outcome"))) + len(primary.get("index", ())) > 1:
        return "it has several outcomes. Keep one, and plan the others under another name"
    if "dropout" in primary or protocol.keys.keys() & {"steps", "schedule", "within"}:
        return "its information is no count of outcomes or events. Monitor one visit of parallel arms"
    if n_arms > 2 and not (isinstance(contrasts, dict) and len(contrasts) == 1):
        return "it makes several comparisons. Name one pair of arms in 'contrasts'"
    return None


def monitoring_notices(protocol: Protocol, size: int, n_arms: int) -> Iterator[str]:
    if (plan := protocol.monitoring) is None:
        return
    from rerandom.inference.spending import alpha_spent  # it loads SciPy

    primary = protocol.analyses[PRIMARY]
    if why := obstacle(protocol, n_arms):
        yield f"No look can be taken at the primary analysis, because {why}."
    if primary.keys() & {"event", "censored"} and plan.events is None:
        yield NO_EVENTS
    sides = 2 if primary.get("alternative", "two-sided") == "two-sided" else 1
    alpha = (1 - primary.get("confidence", 0.95)) / sides
    spent = [alpha_spent(plan.spending, each, alpha) for each in (0, *plan.looks)]
    least, used = 1 / size, 0.0
    for fraction, (before, so_far) in zip(plan.looks, pairwise(spent), strict=True):
        if so_far - used < least:
            needed = math.ceil(1 / max(so_far - before, 1e-12))
            longer = (
                f", or give {arg('list_size')} at least {needed:,} at the start" if needed <= 10**6 else ""
            )
            yield (
                f"The look at {fraction:g} spends too little alpha ({sides * (so_far - before):.2g}) for a "
                f"list of {size:,} allocations, so it could never stop the trial. Plan it later, or "
                f"spend as Pocock does{longer}."
            )
        used = so_far // least * least
