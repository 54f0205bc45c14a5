"""The `analyze` command."""

import json
import math
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerandom.cli.common import TrialFolder, names, print_data, say, show
from rerandom.cli.reading import GivenReading, reads_a_table
from rerandom.cli.reports import NoReportOption, ReportOption, check_report, hand_over
from rerandom.errors import InputError
from rerandom.runtime.display import summary_of

if TYPE_CHECKING:
    import pandas as pd

    from rerandom.analysis import Analysis
    from rerandom.design import Design


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _option(metavar: str, text: str, heading: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=heading)


@reads_a_table
def analyze(
    reading: GivenReading,
    folder: TrialFolder,
    outcomes: Annotated[Path, typer.Argument(help="A table with the trial's ids and the outcomes.")],
    outcome: Annotated[
        list[str] | None, _option("COLUMNS", "The column with the outcome, or several.", "The outcomes")
    ] = None,
    id: Annotated[str | None, _option("COLUMN", "The id column, if its name is not the trial's.")] = None,
    cluster: Annotated[
        str | None,
        _option(
            "COLUMN",
            "Match the rows to the trial by this cluster column, as for people who were recruited after "
            "the draw.",
        ),
    ] = None,
    time: Annotated[
        str | None,
        _option(
            "COLUMN",
            "The column that names the round of measurement, in a table with a row for each person in each "
            "round.",
        ),
    ] = None,
    index: Annotated[
        list[str] | None,
        _option(
            "NAME=A,B,-C",
            "Add an outcome that is the mean of these columns' z-scores. A minus sign reverses a column.",
        ),
    ] = None,
    event: Annotated[
        list[str] | None,
        _option(
            "COLUMN",
            "For a time to an event: the column with 1 for an event and 0 if censored. With several "
            "outcomes, write TIME=COLUMN.",
        ),
    ] = None,
    censored: Annotated[
        list[str] | None,
        _option("COLUMN", "In place of --event: the column with 0 for an event, and 1 or more if censored."),
    ] = None,
    exposure: Annotated[
        list[str] | None,
        _option(
            "COLUMN",
            "For a count: the column with the time at risk. With several outcomes, write COUNT=COLUMN.",
        ),
    ] = None,
    received: Annotated[
        str | None,
        _option(
            "COLUMN",
            "The column with 1 for those who took the treatment. This adds the complier average effect.",
        ),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        _option("COLUMNS", "The baseline columns to adjust for. Default: the design's.", "The estimate"),
    ] = None,
    subgroups: Annotated[
        list[str] | None,
        _option(
            "COLUMNS",
            "Also estimate the effect within each value of these baseline columns, and test for interaction.",
        ),
    ] = None,
    reference: Annotated[
        str | None, _option("ARM", "The arm to compare the others with. Default: the first.")
    ] = None,
    contrasts: Annotated[
        list[str] | None,
        _option(
            "WEIGHTS",
            "all-pairs, or a name and the arms' weights, as in 'any dose: low=1/2,high=1/2,placebo=-1'. "
            "Repeat for more.",
        ),
    ] = None,
    average: Annotated[
        str, _option("OVER", "In a cluster trial, whether individuals or clusters count equally.")
    ] = "individuals",
    weights: Annotated[str | None, _option("COLUMN", "The column of survey weights.")] = None,
    estimator: Annotated[
        str, _option("NAME", "lin, ancova, difference-in-means, hajek or horvitz-thompson.")
    ] = "lin",
    statistic: Annotated[
        str, _option("NAME", "The test statistic: t, or rank for an outcome with outliers.")
    ] = "t",
    scale: Annotated[
        str,
        _option(
            "NAME",
            "The measure of the effect: difference, ratio, odds-ratio, probability (of a higher outcome), "
            "mean (of ordered categories' codes), rmst (restricted mean survival time) or "
            "stratified-hazard-ratio.",
        ),
    ] = "difference",
    horizon: Annotated[
        float | None, _option("TIME", "For --scale rmst: the time up to which the mean counts.")
    ] = None,
    alternative: Annotated[str, _option("SIDE", "two-sided, greater or less.", "The test")] = "two-sided",
    null: Annotated[
        float | None,
        _option(
            "EFFECT", "The effect to test against, such as a non-inferiority margin. Default: no effect."
        ),
    ] = None,
    confidence: Annotated[float, _option("LEVEL", "The confidence level of the intervals.")] = 0.95,
    format: Annotated[
        Format,
        _option("NAME", "How to print the results: table, or csv or json with every digit.", "The output"),
    ] = Format.table,
    report: ReportOption = None,
    no_report: NoReportOption = False,
    export: Annotated[
        list[Path] | None, _option("FILE", "Write tables for a paper: .tex, .docx, .md or .xlsx. Repeatable.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Let --export replace a file.")] = False,
) -> None:
    """Estimate the effects, with an exact randomization test.

    Example:
        rerandom analyze trial outcomes.csv --outcome score
        rerandom analyze trial outcomes.csv --outcome days --event relapsed --export results.docx
        rerandom analyze trial people.csv --outcome score --cluster clinic
    """
    from rerandom.record.csv_text import csv_text
    from rerandom.record.table_files import checked_path
    from rerandom.workflow import analysing

    check_report(report, no_report)
    exports = list(dict.fromkeys(checked_path(path, overwrite) for path in export or []))  # before the work
    allocation, analysis = analysing.analyze(
        folder,
        outcomes,
        outcome=names(outcome),
        id=id,
        event=_by_outcome(event or [], "--event"),
        censored=_by_outcome(censored or [], "--censored"),
        exposure=_by_outcome(exposure or [], "--exposure"),
        received=received,
        covariates=names(covariates),
        cluster=cluster,
        time=time,
        index=_by_name(index, "=", "--index", "wellbeing=income,health,-stress"),
        subgroups=names(subgroups),
        reference=reference,
        contrasts=_contrasts(contrasts),
        average=average,
        weights=weights,
        estimator=estimator,
        statistic=statistic,
        scale=scale,
        horizon=horizon,
        alternative=alternative,
        null=null,
        confidence=confidence,
        **reading(),
    )
    if format is Format.table:
        show(analysis)
    else:
        text = csv_text(analysis.to_frame()) if format is Format.csv else _json(analysis, allocation.design)
        print_data(text)
    for path in exports:
        analysis.export(path, overwrite=overwrite)
        say(f"The tables are in {path}.", err=True)
    if not no_report:
        hand_over(analysis, report, lambda: analysing.add_analysis_report(folder, analysis))


def _by_outcome(entries: list[str], flag: str) -> str | dict[str, str] | None:
    if len(entries) == 1 and "=" not in entries[0]:
        return entries[0]
    if not all("=" in entry for entry in entries):
        raise InputError(f"With several outcomes, give each one's column as {flag} OUTCOME=COLUMN.")
    columns: dict[str, str] = {}
    for outcome, _, column in (entry.partition("=") for entry in entries):
        if columns.setdefault(outcome, column) != column:
            raise InputError(
                f"{flag} gives {outcome!r} two columns, {columns[outcome]!r} and {column!r}. Keep one."
            )
    return columns or None


def _by_name(entries: list[str] | None, mark: str, flag: str, example: str) -> dict[str, list[str]] | None:
    """Entries that each give a name, the mark, and a list with commas."""
    found = {}
    for name, _, items in (entry.partition(mark) for entry in entries or []):
        if not items:
            raise InputError(f"{flag} takes a name and a list, as in {flag} '{example}', not {name!r}.")
        if name.strip() in found:
            raise InputError(f"{flag} names {name.strip()!r} twice. Keep one.")
        found[name.strip()] = names([items]) or []
    return found or None


def _contrasts(entries: list[str] | None) -> str | dict[str, dict[str, float]] | None:
    if entries == ["all-pairs"]:
        return entries[0]
    found: dict[str, dict[str, float]] = {}
    for name, items in (_by_name(entries, ":", "--contrasts", "dose: high=1,low=-1") or {}).items():
        weights = found.setdefault(name, {})
        for arm, _, weight in (item.rpartition("=") for item in items):
            if arm.strip() in weights:
                raise InputError(f"The contrast {name!r} names {arm.strip()!r} twice. Keep one.")
            try:
                weights[arm.strip()] = float(Fraction(weight))
            except (ValueError, ZeroDivisionError, OverflowError):
                raise InputError(
                    f"In the contrast {name!r}, give each arm a weight, as in low=1/2, not {weight!r}."
                ) from None
    return found or None


def _json(analysis: "Analysis", design: "Design") -> str:
    described: dict[str, str] = {}
    for label, text in summary_of(analysis).facts:
        key = label or next(reversed(described))
        described[key] = text if label else f"{described[key]}; {text}"
    document = {
        "fingerprint": design.fingerprint,
        "checksum": design.checksum,
        "summary": described,
        "results": _records(analysis.to_frame()),
        "by_arm": _records(analysis.by_arm()),
        "attrition": _records(analysis.attrition()),
        "notices": analysis.notices,
    }
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """JSON has no infinity, so an unbounded end is null."""
    return [
        {
            str(name): None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for name, cell in row.items()
        }
        for row in frame.to_dict("records")
    ]
