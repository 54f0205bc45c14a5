"""The report of an analysis, as an HTML page."""

from collections.abc import Iterator

from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting import tables, wording
from rerandom.analysis.presenting.dropout import dropout_figures, tipping_tables
from rerandom.analysis.presenting.flow import flow_figure
from rerandom.analysis.presenting.paper import statistical_methods
from rerandom.analysis.presenting.participants import Participants, recruited_tables
from rerandom.analysis.presenting.plots import distribution_plot, forest_plot, outcome_exhibits
from rerandom.analysis.presenting.summary import doubt_warnings, finding
from rerandom.description import prose, sections
from rerandom.planning.diagnostics.checks import diagnose
from rerandom.planning.diagnostics.result import design_section, diagnostics_section
from rerandom.report.page import Block, Facts, Figure, Paragraph, Section, Text, render
from rerandom.runtime.words import counted, typeset

_MOST_FORESTS = 6  # more outcomes than this share plots
_ROWS_IN_A_FOREST = 25
_MOST_DISTRIBUTIONS = 3


def analysis_page(result: AnalysisResult) -> str:
    draw, request, columns = result.draw, result.request, tables.columns_of(result)
    main = [columns.n, columns.estimate, columns.interval, columns.p, *columns.adjusted]
    precision, title = [columns.estimate, columns.std_error], "Standard errors"
    if draw is not None:
        precision += [columns.large_sample_interval, columns.large_sample_p]
        title += " and large-sample results"
    results: list[Block] = [
        Text(finding(result, typeset), "finding"),
        *map(Text, wording.planning_notes(result)),
        *(Text(f"Attrition: {text}.") for text in wording.about_attrition(result)),
        *sections.undrawn_warning(draw),
        *(Text(doubt, "warning") for doubt in doubt_warnings(result.notices)),
        tables.effects_table(result, main, "Estimated effects", [wording.table_key(result)]),
        *tipping_tables(result),
        *tables.attrition_tables(result),
        *tables.arms_tables(result),
        *outcome_exhibits(result),
        *dropout_figures(result),
        *_forests(result),
    ]
    errors = tables.effects_table(result, precision, title)
    contents: list[Section] = [
        ("Results", results),
        sections.notices_section([*result.notices, *(draw.plan.notices if draw else ())]),
        ("Participants", [flow_figure(result), *recruited_tables(result)]),
        ("The analysis", [Facts(wording.facts(result)), errors, *_distributions(result)]),
    ]
    if draw is None:
        unknown = (
            "This allocation did not come from a rerandom design, so this report cannot say how it was made "
            "or how random it was. Describe that yourself (CONSORT 2010 items 8a and 8b; CONSORT 2025 items "
            "17a and 17b)."
        )
        contents.append(("The design", [Text(unknown)]))
    else:
        diagnostics = diagnose(draw.plan)
        contents += [
            design_section(diagnostics, draw),
            sections.balance_section(draw.plan, draw),
            diagnostics_section(diagnostics, draw, search=False),
            sections.unblinding_section(draw),
            sections.record_section(draw.plan, draw),
            sections.methods_section(draw.plan, draw),
        ]
    note = (
        "A draft for the paper (CONSORT 2010 items 12a and 12b; CONSORT 2025 item 21). Fill in the brackets."
    )
    contents.append(("Statistical methods", [Text(note, "aside"), Paragraph(statistical_methods(result))]))
    outcomes = prose.joined(
        list(dict.fromkeys(request.label_of(outcome.name) for outcome in request.outcomes))
    )
    who = Participants.of(result)
    size, arms = len(set(who.people.tolist())), "arms" if request.periods is None else "treatments"
    subtitle = f"{outcomes} · {counted(size, who.noun)} · {len(request.arms)} {arms}"
    return render(prose.titled("Analysis report", draw.protocol if draw else None), subtitle, contents)


def _forests(result: AnalysisResult) -> Iterator[Figure]:
    """A plot for each outcome, since each has its own units; with subgroups, for each contrast too."""
    by_measure: dict[tuple[str, str], list[Row]] = {}
    for row in result.rows:
        by_measure.setdefault((row.outcome.name, row.outcome.estimand.name), []).append(row)
    groups = list(by_measure.values())
    contrasts = result.request.contrasts
    if len(groups) > _MOST_FORESTS:
        groups = [list(result.rows)]
    elif result.request.subgroups and len(groups) * len(contrasts) <= _MOST_FORESTS:
        groups = [[row for row in group if row.comparison is each] for group in groups for each in contrasts]
    for group in groups:
        for start in range(0, len(group), _ROWS_IN_A_FOREST):
            rows = group[start : start + _ROWS_IN_A_FOREST]
            caption = "The solid line is no effect."
            if (
                len({row.comparison.name or row.reference for row in rows}) == 1
                and not rows[0].comparison.name
            ):
                caption = f"Each arm against {rows[0].reference}. {caption}"
            if any(end in row.outcome.hypothesis.everything for row in rows for end in row.effect.interval):
                caption += " An arrow marks an unbounded end."
            height = 0.95 + 0.24 * len(rows)
            yield Figure(forest_plot(rows), height, "Estimates and intervals", caption)


def _distributions(result: AnalysisResult) -> Iterator[Figure]:
    """For the first contrast of each of the first few outcomes."""
    firsts = {row.outcome: row for row in reversed(result.rows)}
    for outcome in [each for each in result.request.outcomes if each.in_round is None][:_MOST_DISTRIBUTIONS]:
        if (row := firsts.get(outcome)) is not None and row.effect.distribution is not None:
            caption = (
                "What every allocation on the list would have shown if the null hypothesis held. The "
                "p-value is the chance of one at least as extreme as the trial's own."
            )
            yield Figure(distribution_plot(row, result.request), 2.3, "The randomization test", caption)
