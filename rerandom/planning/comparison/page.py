"""The report of a comparison of methods."""

from functools import partial

import numpy as np
import pandas as pd

from rerandom.description import prose, sections
from rerandom.description.summaries import baseline_text
from rerandom.drawing import axes
from rerandom.drawing.designs import draw_imbalances
from rerandom.methods.registry import method_of
from rerandom.model.trial import Trial
from rerandom.planning.comparison.measures import ComparisonResult
from rerandom.record.saved_file import checksum_of
from rerandom.report.page import Block, Facts, Figure, PageTable, Section, Text, render
from rerandom.runtime.display import Summary
from rerandom.runtime.flags import in_words


def comparison_page(
    comparison: ComparisonResult,
    summary: Summary,
    terms: str,
    verdicts: list[tuple[str, str]],
    by_covariate: pd.DataFrame,
) -> str:
    trial, plans = comparison.reference.trial, [entry.plan for entry in comparison.entries]
    lead = (
        f"{prose.structure(trial, 'will be')} Each method built its own list of allocations from the same "
        "baseline table, and all were measured alike. Nobody has been assigned."
    )
    methods = [(plan.method, f"{method_of(plan).in_brief} {prose.tuning(plan)}") for plan in plans]
    verdicts = [(label, in_words(text)) for label, text in verdicts]
    results: list[Block] = [Facts(verdicts), PageTable(summary.table), Text(terms, "key")]
    if comparison.reference.rank:
        caption = "Each method's allocations, scaled to its own peak. Further left is better balanced."
        height = axes.height_for(len(plans), 0.28)
        results.append(Figure(partial(draw_imbalances, plans=plans), height, "Imbalance by method", caption))
    chosen = next((plan for plan in plans if method_of(plan).optimizes), plans[0])
    seeds = [("Seed", comparison.seed)]
    for plan in plans:
        seeds += [(plan.method, plan.fingerprint), (f"{plan.method}, checksum", checksum_of(plan))]
    again = "This seed and the same options build any of these designs again."
    contents: list[Section] = [
        ("What was compared", [Text(lead), Facts(methods)]),
        ("Results", results),
        ("The covariates", _covariates_table(trial, by_covariate)),
        sections.notices_section([*_about_the_trial(comparison), *comparison.notices]),
        sections.methods_section(chosen, None, f"If you choose the {chosen.method} design. "),
        ("Fingerprints and seed", [Text(again, "aside"), Facts(seeds, "code")]),
    ]
    return render("Comparison of methods", prose.headline(trial), contents)


def _covariates_table(trial: Trial, by_covariate: pd.DataFrame) -> list[Block]:
    cuts = {
        label: ["n/a" if np.isnan(share) else f"{share:z.1%}" for share in shares]
        for label, *shares in by_covariate.itertuples()
    }
    heading, *rows = baseline_text(trial)
    methods = list(by_covariate.columns)
    shown = [(*row, *cuts.get(row[0], [""] * len(methods))) for row in rows]
    caption = (
        "Table 1. Each covariate at baseline; then the variance of its difference between arms that each "
        "method removes, against complete randomization."
    )
    return [PageTable([(*heading, *methods), *shown], caption)] if rows else []


def _about_the_trial(comparison: ComparisonResult) -> list[str]:
    """The notices that every design carries and the comparison does not repeat."""
    plans = [entry.plan for entry in comparison.entries]
    shared = (each for each in comparison.reference.notices if all(each in plan.notices for plan in plans))
    return [each for each in shared if not any(told.endswith(each) for told in comparison.notices)]
