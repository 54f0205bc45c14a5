"""What goes into a paper: the statistical-methods paragraph, and the tables with their notes."""

from collections.abc import Iterator
from dataclasses import replace

from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting import tables, wording
from rerandom.analysis.presenting.dropout import assumption, tipping_tables
from rerandom.analysis.presenting.participants import table_ones
from rerandom.analysis.presenting.periods import about_periods
from rerandom.analysis.presenting.plots import outcome_exhibits
from rerandom.report.page import Blank, PageTable
from rerandom.runtime.version import __version__
from rerandom.runtime.words import joined

_AS_ASSIGNED = "were analysed in the arm to which they were assigned."


def paper_tables(result: AnalysisResult) -> list[PageTable]:
    columns = tables.columns_of(result)
    shown = [columns.n, columns.estimate, columns.std_error, columns.interval, columns.p, *columns.adjusted]
    notes = [wording.table_key(result), *estimation_notes(result)]
    effects = tables.effects_table(result, shown, "Estimated effects", notes)
    own = (
        replace(
            block, caption=f"{block.rows[0][0]}: {block.caption[0].lower()}{block.caption[1:].rstrip('.')}"
        )
        for block in outcome_exhibits(result)
        if isinstance(block, PageTable)
    )
    return [
        *table_ones(result),
        effects,
        *tables.arms_tables(result),
        *own,
        *tables.attrition_tables(result),
        *tipping_tables(result),
    ]


def estimation_notes(result: AnalysisResult, intervals: bool = True) -> list[str]:
    missing = _missing(result) if result.models else ()
    return [*_estimation(result), *_inference(result, intervals), *missing, *wording.planning_notes(result)]


def statistical_methods(result: AnalysisResult) -> list[str | Blank]:
    unplanned = Blank(
        "Say which outcomes, covariates and subgroups were chosen before the outcomes were seen."
    )
    who: list[str | Blank] = [f"All participants with an outcome {_AS_ASSIGNED}"]
    if result.request.roster.partial or result.request.table.reading.get("where"):
        who = [f"Participants {_AS_ASSIGNED}", Blank("Say who was left out of the analysis, if anyone was.")]
    return [
        *who,
        *_estimation(result),
        *_inference(result, intervals=True),
        *_missing(result),
        *_multiplicity(result),
        f"The analysis used rerandom {__version__}.",
        *wording.planning_notes(result),
        *([] if result.planning else [unplanned]),
    ]


def _estimation(result: AnalysisResult) -> Iterator[str]:
    request = result.request
    alike: dict[tuple[str, str], list[Row]] = {}
    for row in wording.overall(result):
        method = wording.method_text(
            row, lambda names: joined([*map(request.label_of, names)]), ", with the "
        )
        alike.setdefault((row.outcome.estimand.description, method), []).append(row)
    last = ""
    for (estimand, method), rows in alike.items():
        names = joined(list(dict.fromkeys(request.label_of(row.outcome.name) for row in rows)))
        yield f"For {names}, we estimated {estimand}."
        yield "The method was the same." if method == last else f"We did so by {method}."
        last = method
    if slopes := wording.slopes_text(result):
        yield f"A slope is {slopes}."
    yield from (f"{text[0].upper()}{text[1:]}." for _, text in about_periods(request))
    column, equal = request.weighting.survey_column, request.weighting.equal_clusters
    if few := wording.few_clusters(result):
        yield f"Whole clusters were assigned within strata. The {few}."
    elif request.roster.clustered and not request.study.mixed:
        counted = f", and each {'cluster' if equal else 'participant'} counted equally"
        yield f"Whole clusters were assigned{counted if equal or not column else ''}."
    if column and not few:
        within = " within clusters" if equal else ""
        yield f"Participants were weighted by {request.label_of(column)}{within}."
    if (rounds := request.roster.rounds) is not None:
        yield f"The {len(rounds.labels)} rounds counted equally in their average."
    yield from (f"The index {text}." for text in wording.index_texts(result))


def _inference(result: AnalysisResult, intervals: bool) -> Iterator[str]:
    estimands, level = [row.outcome.estimand for row in wording.overall(result)], tables.level_text(result)
    if result.draw is None:
        figures = f"P-values and {level} confidence intervals" if intervals else "P-values"
        yield f"{figures} come from a {wording.describe_test(result)}."
        return
    yield wording.describe_test(result, "P-values come from a {test} ({sides}).")
    if intervals and all(row.effect.by_score_test for row in result.rows):
        yield f"The {level} confidence intervals come from {wording.SPARSE_DATA.replace('where', 'because')}."
        intervals = False
    for inverted in dict.fromkeys(each.inverts_test for each in estimands if intervals):
        measures = joined([*dict.fromkeys(each.name for each in estimands if each.inverts_test == inverted)])
        how = (
            "holds the effects that this test does not reject" if inverted else "does not come from that test"
        )
        yield f"The {level} confidence interval of the {measures} {how}."
    if intervals and any(row.effect.by_score_test for row in result.rows):
        yield f"An interval comes instead from {wording.SPARSE_DATA}."
    if not result.randomized or not all(row.effect.exact for row in result.rows):
        yield "Some of these results rest on large samples, as the analysis's notices explain."
    if not result.draw.is_random:
        yield "The allocation was picked by its position, although the test presumes a random draw."


def _missing(result: AnalysisResult) -> Iterator[str]:
    if result.models:
        yield f"Our assumption about missing outcomes was {assumption(result)}."
    elif not result.request.complete:
        yield (
            "Missing outcomes were not imputed, so the test presumes that the arm did not affect whose "
            "outcome was missing. We tested whether the arms lost the same share."
        )


def _multiplicity(result: AnalysisResult) -> Iterator[str]:
    request = result.request
    if request.subgroups:
        names = joined([request.label_of(groups.columns[0]) for groups in request.subgroups])
        test = ", with a test of interaction" if any(row.interaction for row in result.rows) else ""
        yield f"Effects were also estimated within subgroups by {names}{test}."
    if len(result.rows) > 1:
        q = (
            wording.families_text(result)
            or "the false-discovery rate among them by the Benjamini–Hochberg method"
        )
        yield (
            f"Adjusted p-values allow for the {len(result.rows)} comparisons by the "
            f"{result.adjustment_name} method, and q-values control {q}."
        )
