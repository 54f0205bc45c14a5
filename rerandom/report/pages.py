"""The reports: of a design or an allocation, an analysis, and a comparison."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rerandom.model.plan import Draw
from rerandom.model.trial import Trial
from rerandom.planning.contest import Contest
from rerandom.planning.health import Health, examine
from rerandom.report import axes, prose, sections
from rerandom.report.design_plots import draw_imbalances
from rerandom.report.effect_plots import draw_distribution, draw_forest
from rerandom.report.page import Block, Facts, Figure, Section, Table, Text, render
from rerandom.report.summaries import baseline_text
from rerandom.runtime.display import Summary

if TYPE_CHECKING:
    from rerandom.analysis.findings import Findings

_MOST_FORESTS = 6  # more outcomes than this share plots
_ROWS_IN_A_FOREST = 25
_MOST_DISTRIBUTIONS = 3
_TERMS = {
    "Mean imbalance": "Imbalance is the Mahalanobis distance between the arms' covariates: lower is better.",
    "Acceptance rate to match": "Rerandomization would need the acceptance rate shown to be as balanced.",
    "Eigenvalue ratio": "The eigenvalue ratio is how much more the worst unmeasured covariate could vary "
    "than by chance.",
    "Worth N, adjusted": "Worth N is the size of a completely randomized trial that is as precise. With "
    "regression adjustment in both, it is the fairer comparison.",
}


def design_page(health: Health, draw: Draw | None = None) -> str:
    plan = health.plan
    heading, blocks = sections.design_section(health, draw)
    contents = [
        (heading, [*sections.undrawn_warning(draw), *blocks]),
        sections.balance_section(plan, draw),
        sections.diagnostics_section(health, draw, search=True),
        sections.notices_section(plan.notices),
        sections.methods_section(plan, draw),
        sections.record_section(plan, draw),
    ]
    title = "Design report" if draw is None else "Allocation report"
    return render(title, prose.headline(plan.trial), contents)


def analysis_page(findings: "Findings", summary: Summary, by_arm: pd.DataFrame) -> str:
    draw, request = findings.draw, findings.request
    heading = [cell.capitalize() if cell != "p" else cell for cell in summary.table[0]]
    results = Table([heading, *summary.table[1:]], labels=heading.index("Estimate"))
    contents: list[Section] = [
        ("Results", [*sections.undrawn_warning(draw), results, *_forests(findings), _arms_table(by_arm)]),
        ("The analysis", [Facts(summary.facts), *_distributions(findings)]),
        sections.notices_section([*findings.notices, *(draw.plan.notices if draw else ())]),
    ]
    if draw is None:
        unknown = (
            "This allocation did not come from a rerandom design, so this report cannot say how it was made "
            "or how random it was. Describe that yourself (CONSORT 2010 items 8a and 8b; CONSORT 2025 items "
            "17a and 17b)."
        )
        contents.append(("The design", [Text(unknown)]))
    else:
        health = examine(draw.plan)
        contents += [
            sections.design_section(health, draw),
            sections.balance_section(draw.plan, draw),
            sections.diagnostics_section(health, draw, search=False),
            sections.methods_section(draw.plan, draw),
            sections.record_section(draw.plan, draw),
        ]
    outcomes = prose.joined([outcome.name for outcome in request.outcomes])
    subtitle = f"{outcomes} · {len(findings.row_arms):,} units · {len(request.arms)} arms"
    return render("Analysis report", subtitle, contents)


def _forests(findings: "Findings") -> Iterator[Figure]:
    """A plot for each outcome, since each has its own units."""
    outcomes = findings.request.outcomes
    groups = [[row for row in findings.rows if row.outcome is outcome] for outcome in outcomes]
    for group in groups if len(groups) <= _MOST_FORESTS else [list(findings.rows)]:
        for start in range(0, len(group), _ROWS_IN_A_FOREST):
            rows = group[start : start + _ROWS_IN_A_FOREST]
            caption = f"Each arm against {rows[0].reference}. The solid line is no effect."
            if any(end in row.outcome.question.everything for row in rows for end in row.effect.interval):
                caption += " An arrow marks an unbounded end."
            height = 0.95 + 0.24 * len(rows)
            yield Figure(partial(draw_forest, rows=rows), height, "Estimates and intervals", caption)


def _arms_table(by_arm: pd.DataFrame) -> Table:
    rows = [
        (outcome, arm, *(f"{count:,}" for count in counts), "n/a" if np.isnan(mean) else _mean_text(mean))
        for outcome, arm, *counts, mean in by_arm.itertuples(index=False)
    ]
    caption = "By arm. Means are unadjusted; for a yes or no, or a time, they are the share with the event."
    return Table([[name.capitalize() for name in by_arm.columns], *rows], caption, labels=2)


def _mean_text(mean: float) -> str:
    return f"{mean:,.0f}" if 1e3 <= abs(mean) < 1e12 else f"{mean:#.4g}"


def _distributions(findings: "Findings") -> Iterator[Figure]:
    """For the first contrast of each of the first few outcomes."""
    firsts = {row.outcome: row for row in reversed(findings.rows)}
    for outcome in findings.request.outcomes[:_MOST_DISTRIBUTIONS]:
        if (row := firsts.get(outcome)) is not None and row.effect.distribution is not None:
            caption = (
                "What every allocation on the list would have shown if the null hypothesis held. The "
                "p-value is the chance of one at least as extreme as the trial's own."
            )
            draw = partial(draw_distribution, row=row, request=findings.request)
            yield Figure(draw, 2.3, "The randomization test", caption)


def comparison_page(
    contest: Contest, summary: Summary, verdicts: list[tuple[str, str]], by_covariate: pd.DataFrame
) -> str:
    trial, plans = contest.reference.trial, [entry.plan for entry in contest.entries]
    lead = (
        f"{prose.structure(trial, 'will be')} Each method built its own list of allocations from the same "
        "baseline table, and all were measured alike. Nobody has been assigned."
    )
    methods = [(plan.method, f"{prose.IN_BRIEF[plan.method]} {prose.tuning(plan)}") for plan in plans]
    terms = [_TERMS[row[0]] for row in summary.table if row[0] in _TERMS]
    results: list[Block] = [Facts(verdicts), Table(summary.table), Text(" ".join(terms), "key")]
    if contest.reference.rank:
        caption = "Each method's allocations, scaled to its own peak. Further left is better balanced."
        height = axes.height_for(len(plans), 0.28)
        results.append(Figure(partial(draw_imbalances, plans=plans), height, "Imbalance by method", caption))
    chosen = next((plan for plan in plans if plan.method == "genetic"), plans[0])
    seeds = [("Seed", contest.seed), *((plan.method, plan.fingerprint) for plan in plans)]
    again = "This seed and the same options build any of these designs again."
    contents: list[Section] = [
        ("What was compared", [Text(lead), Facts(methods)]),
        ("Results", results),
        ("The covariates", _covariates_table(trial, by_covariate)),
        sections.notices_section([*_about_the_trial(contest), *contest.notices]),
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
    return [Table([(*heading, *methods), *shown], caption)] * bool(rows)


def _about_the_trial(contest: Contest) -> list[str]:
    """The notices that every design carries and the contest does not repeat."""
    plans = [entry.plan for entry in contest.entries]
    shared = (each for each in contest.reference.notices if all(each in plan.notices for plan in plans))
    return [each for each in shared if not any(told.endswith(each) for told in contest.notices)]
