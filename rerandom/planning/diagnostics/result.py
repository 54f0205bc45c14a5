"""The public face of a design's diagnostics, their wording, and the design's report."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from rerandom.description import arrivals, prose, sections, sequences
from rerandom.drawing.designs import draw_convergence
from rerandom.methods.listing import EXACT
from rerandom.methods.registry import method_of
from rerandom.methods.two_levels import LEVELS
from rerandom.model.far_out import pulled_in
from rerandom.model.plan import Draw, Plan
from rerandom.planning.diagnostics.checks import DiagnosticsResult
from rerandom.report.page import Block, Facts, Figure, Section, Text, render
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.flags import in_words

_DIAGNOSTICS = "Is it random enough?"
DRAW_STANDS = (
    "That advice is for before a draw. This draw stands, and its randomization test is still exact: "
    "drawing again after seeing an allocation is no longer random."
)


class Diagnostics(Summarized):
    """How random a design is. Get one from `Design.diagnostics`.

    Pairs are of the units that are assigned (clusters, in a cluster trial). Those that the strata force
    together or apart are not counted.
    """

    def __init__(self, diagnostics: DiagnosticsResult) -> None:
        self._diagnostics = diagnostics

    @property
    def marginal_error(self) -> float:
        """The largest gap between a unit's stated chance of an arm and its chance under the list."""
        return self._diagnostics.marginal_error

    @property
    def entropy(self) -> float:
        """In bits. That of n equally likely allocations is log₂ n."""
        return self._diagnostics.entropy

    @property
    def eigenvalue_ratio(self) -> float:
        """The assignments' largest eigenvalue over that of complete randomization listed at the same size.

        It says how much more the worst unmeasured covariate could differ between arms. A very short list
        is poor under any method, so this alone does not show that the size is enough.
        """
        return self._diagnostics.eigenvalue_ratio

    @property
    def smallest_p_value(self) -> float:
        """The smallest two-sided p-value that a randomization test of all the arms can give."""
        return self._diagnostics.plan.smallest_p_value

    @property
    def suggested_list_size(self) -> int | None:
        """A size that was built with the same seed and passed. None if none is needed, or none was found."""
        return self._diagnostics.suggested_size

    suggested_size = suggested_list_size  # its former name

    @property
    def notices(self) -> tuple[str, ...]:
        """Why the design is too constrained, and the remedy. Empty if it is not."""
        return self._diagnostics.notices

    def to_frame(self) -> pd.DataFrame:
        """One row with every measure, or one for each level of a trial that has two.

        If ``units_checked`` is below the number of units, ``pairs_outside``, ``least_together`` and
        ``most_together`` are for a sample of them, as is ``pairs_never_together`` with over two arms.
        ``pairs_outside`` counts pairs together outside 25–75%, and is NaN but for equal halves.
        If units were assigned as they came, ``predictability`` is how often an informed guess is right.

        Returns:
            A DataFrame of one row.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.diagnostics().to_frame()["pairs_always_together"].tolist()
            [0]
        """
        if levels := self._diagnostics.levels:
            return pd.concat([Diagnostics(each).to_frame() for each in levels]).set_axis(list(LEVELS))
        pairs = self._diagnostics.pairs
        record = {
            "size": len(self._diagnostics.plan.allocations),
            "marginal_error": self.marginal_error,
            "entropy": self.entropy,
            "eigenvalue_ratio": self.eigenvalue_ratio,
            "smallest_p_value": self.smallest_p_value,
            "pairs_always_together": pairs.always,
            "pairs_never_together": pairs.never,
            "pairs_outside": np.nan if pairs.outside is None else pairs.outside,
            "least_together": pairs.least,
            "most_together": pairs.most,
            "units_checked": pairs.visited,
        }
        if (rate := self._diagnostics.plan.settings.predictability) is not None:
            record["predictability"] = rate
        return pd.DataFrame([record])

    def pairs(self) -> pd.DataFrame:
        """The counted pairs, worst first and 1,000 at most: ``first``, ``second`` and ``together``.

        Returns:
            A DataFrame, which is empty if no pair fails a check.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> len(design.diagnostics().pairs())
            0
        """
        if levels := self._diagnostics.levels:
            return pd.concat([Diagnostics(each).pairs() for each in levels], ignore_index=True)
        trial, pairs = self._diagnostics.plan.trial, self._diagnostics.pairs
        first, second = trial.unit_labels[pairs.worst].T
        return pd.DataFrame({"first": first, "second": second, "together": pairs.worst_chances})

    def _summary(self) -> Summary:
        facts = list(diagnostics_facts(self._diagnostics))
        if not self.notices:
            facts.append(("Verdict", "random enough: no check failed"))
        return Summary("Diagnostics", tuple(facts), notices=self.notices)


def diagnostics_facts(diagnostics: DiagnosticsResult) -> Iterator[tuple[str, str]]:
    if diagnostics.levels:
        for words, level in zip(LEVELS, diagnostics.levels, strict=True):
            yield from ((f"{label} ({words.lower()})", text) for label, text in diagnostics_facts(level))
        return
    plan, pairs, noun = diagnostics.plan, diagnostics.pairs, diagnostics.plan.trial.unit_noun
    sampled = pairs.visited < plan.trial.n_units
    sample = f" in a random sample of {pairs.visited:,} {noun}s" if sampled else ""
    error = diagnostics.marginal_error
    yield "Size of the list", f"{len(plan.allocations):,} allocations"
    kept = "exact" if error <= EXACT else f"off by up to {error:.2g}"
    yield "Chances of each arm", kept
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
        yield "Predictability", arrivals.predictability_text(plan) or "not measured"
        return
    if not np.isnan(pairs.least):
        yield "Pairs share an arm", f"{pairs.least:.1%} to {pairs.most:.1%} of the time{sample}"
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
    rounded_up = max(1, math.ceil(1000 * gap)) / 1000
    return f"{rivals} that passes the checks is over {rounded_up:.1%} {better}"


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
    protocol = plan.trial.protocol if draw is None else draw.protocol
    return render(prose.titled(title, protocol), prose.headline(plan.trial), contents)


def design_section(diagnostics: DiagnosticsResult, draw: Draw | None) -> Section:
    blocks = [Text(paragraph) for paragraph in prose.plain_words(diagnostics.plan, draw)]
    if diagnostics.notices:
        blocks.append(Text(f"The design fails a check of its randomness: see “{_DIAGNOSTICS}”", "warning"))
    return "The design", [*blocks, *sequences.schedule_blocks(diagnostics.plan.trial, draw)]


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
        caption += " This is the search within clusters." if diagnostics.levels else ""
        blocks.append(Figure(partial(draw_convergence, plan=plan), 2.3, "The search", caption))
    return _DIAGNOSTICS, blocks
