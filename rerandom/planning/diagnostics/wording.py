"""The diagnostics in words, and the design report that is built around them."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rerandom.description import arrivals, prose, sections
from rerandom.drawing.designs import draw_convergence
from rerandom.methods.listing import EXACT
from rerandom.methods.registry import method_of
from rerandom.model.far_out import pulled_in
from rerandom.model.plan import Draw, Plan
from rerandom.planning.diagnostics.checks import DiagnosticsResult
from rerandom.report.page import Block, Facts, Figure, Section, Text, render
from rerandom.runtime.flags import in_words

_DIAGNOSTICS = "Is it random enough?"
DRAW_STANDS = (
    "That advice is for before a draw. This draw stands, and its randomization test is still exact: "
    "drawing again after seeing an allocation is no longer random."
)


def diagnostics_facts(diagnostics: DiagnosticsResult) -> Iterator[tuple[str, str]]:
    plan, pairs = diagnostics.plan, diagnostics.pairs
    sampled = pairs.visited < plan.trial.n_units
    sample = f" in a random sample of {pairs.visited:,} units" if sampled else ""
    error = diagnostics.marginal_error
    yield "Size of the list", f"{len(plan.allocations):,} allocations"
    kept = "exact" if error <= EXACT else f"off by up to {error:.2g}"
    yield "Each unit's chance of each arm", kept
    yield (
        "Entropy",
        f"{diagnostics.entropy:.1f} bits, as for {2**diagnostics.entropy:,.0f} equally likely allocations",
    )
    yield (
        "Eigenvalue ratio",
        f"{diagnostics.eigenvalue_ratio:.2f}: at worst, an unmeasured covariate varies this many times as "
        "much between arms as in an equally long list from complete randomization",
    )
    yield "Smallest p-value", f"{plan.smallest_p_value:.3g}"
    if method_of(plan).in_order:
        yield "Predictability", arrivals.predictability_text(plan) or "nobody was assigned alone"
        return
    if not np.isnan(pairs.least):
        yield "Pairs of units share an arm", f"{pairs.least:.1%} to {pairs.most:.1%} of the time{sample}"
    yield "Pairs always in the same arm", f"{pairs.always:,}"
    yield "Pairs never in the same arm", f"{pairs.never:,}{sample if len(plan.trial.arms) > 2 else ''}"
    if pairs.outside is not None:
        yield "Pairs outside 25–75%", f"{pairs.outside:,}{sample}"
    if pairs.parted:
        yield "Rare categories kept apart", "; ".join(pairs.parted)
    if plan.settings.enumerated:
        yield "Distance from the optimum", _distance_from_optimum(plan)


def _distance_from_optimum(plan: Plan) -> str:
    """It is proved only among the designs that were allowed, and on the values that were balanced."""
    rivals = "no design of this size" + (" within the limits" if plan.trial.priorities.limits else "")
    drawn_in = plan.settings.bounded and pulled_in(plan.trial) is not plan.trial
    better = "better balanced" + (", once the pull of far-out values is limited" if drawn_in else "")
    if (gap := plan.settings.optimality_gap) is None:
        return f"none: {rivals} is {better}"
    return f"{rivals} that passes the checks is over {_upwards(gap):.1%} {better}"


def _upwards(share: float) -> float:
    return max(1, math.ceil(1000 * share)) / 1000


def design_page(diagnostics: DiagnosticsResult, draw: Draw | None = None) -> str:
    plan = diagnostics.plan
    heading, blocks = design_section(diagnostics, draw)
    contents = [
        (heading, [*sections.undrawn_warning(draw), *blocks]),
        sections.balance_section(plan, draw),
        diagnostics_section(diagnostics, draw, search=True),
        sections.notices_section(plan.notices),
        sections.methods_section(plan, draw),
        sections.record_section(plan, draw),
    ]
    title = "Design report" if draw is None else "Allocation report"
    return render(title, prose.headline(plan.trial), contents)


def design_section(diagnostics: DiagnosticsResult, draw: Draw | None) -> Section:
    blocks = [Text(paragraph) for paragraph in prose.plain_words(diagnostics.plan, draw)]
    if diagnostics.notices:
        blocks.append(Text(f"The design fails a check of its randomness: see “{_DIAGNOSTICS}”", "warning"))
    return "The design", blocks


def diagnostics_section(diagnostics: DiagnosticsResult, draw: Draw | None, *, search: bool) -> Section:
    plan = diagnostics.plan
    verdict = "A list that is chosen for balance can leave too little to chance, so it is checked for that. "
    verdict += "It does not pass every check." if diagnostics.notices else "It passes every check."
    blocks: list[Block] = [
        Text(verdict),
        *(Text(in_words(notice), "warning") for notice in diagnostics.notices),
    ]
    if diagnostics.notices and draw is not None and draw.seed is not None:
        blocks.append(Text(DRAW_STANDS))
    blocks.append(Facts(list(diagnostics_facts(diagnostics))))
    if search and plan.rank and len(plan.history) > 1:
        caption = "The imbalance of the allocations on the list, as the search replaced the worst of them."
        blocks.append(Figure(partial(draw_convergence, plan=plan), 2.3, "The search", caption))
    return _DIAGNOSTICS, blocks
