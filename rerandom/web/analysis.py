"""The analysis: from a table of outcomes to the results and their files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.errors import InputError
from rerandom.tables import read_table
from rerandom.web import drafts, fields
from rerandom.web.jobs import Screen
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace
from rerandom.workflow import analysing, columns, example

pages = Blueprint("analysis", __name__)

_TABLES = {".docx": "the tables for Word", ".xlsx": "the tables for Excel"}
_FOR_ECONOMISTS, _PACKAGE = {".tex": "the tables for LaTeX"}, {".zip": "the replication package"}


@dataclass
class Outcomes(drafts.FormDraft):
    file: Path


@pages.post("/analysis")
def upload() -> ResponseReturnValue:
    space, (name, folder) = workspace(), named_trial()
    if "example" in request.form:
        allocation = analysing.open_allocation(folder, shown="simulated outcomes")
        file = space.keep("simulated-outcomes.csv", example.outcomes_csv(allocation))
    else:
        file = space.upload()
    return redirect(url_for(".choose", key=drafts.keep(Outcomes(file, trial=name))), 303)


@pages.route("/analysis/<key>", methods=["GET", "POST"])
def choose(key: str) -> ResponseReturnValue:
    draft = drafts.find(key, Outcomes)
    if request.method == "GET":
        return render_template("outcomes.html", **_look_at(draft))
    if not draft.take_answer():
        try:
            draft.update(fields.read_all((*fields.READING, *fields.ANALYSIS), request.form))
            if (
                request.form.keys() & {"analyse", "planned"}
                and not _look_at(draft)["problem"]
                and not draft.questions
            ):
                return _analyse(draft)
        except InputError as error:
            return render_template("outcomes.html", **_look_at(draft) | {"problem": error}), 400
    return redirect(url_for(".choose", key=key), 303)


def _look_at(draft: Outcomes) -> dict[str, Any]:
    """The questions about the chosen outcomes are settled before any result is seen."""
    refusal, read, notices, rows = None, [], list[str](), 0
    try:
        table = read_table(draft.file, **draft.reading)
        read, rows = columns.as_read(table), table.n_rows
        notices += table.notices
        if "outcome" in draft.options:
            notices += analysing.reading_notices(workspace().trial(draft.trial), draft.file, **draft.options)
    except InputError as error:
        refusal = error
    id_name, baseline = analysing.baseline_columns(workspace().trial(draft.trial))
    return {
        "draft": draft,
        "trial": draft.trial,
        "notices": draft.ask(notices, refusal),
        "problem": refusal,
        "columns": read,
        "rows": rows,
        "id_name": id_name,
        "baseline": baseline,
        "planned": analysing.planned_analyses(workspace().trial(draft.trial)),
    }


def _analyse(draft: Outcomes) -> ResponseReturnValue:
    space, options = workspace(), dict(draft.options)
    if planned := request.form.get("planned"):
        options = {"planned": planned, **draft.reading}
    elif "outcome" not in options:
        raise InputError("No outcome is ticked. Tick at least one.")
    folder, back = space.trial(draft.trial), url_for(".choose", key=draft.key)
    style = {"style": "economics"} if "economics" in request.form else {}
    wanted = (
        _TABLES | (_FOR_ECONOMISTS if style else {}) | (_PACKAGE if "replication" in request.form else {})
    )

    def work() -> Screen:
        _, analysis = analysing.analyze(folder, draft.file, **options)
        report = analysing.add_analysis_report(folder, analysis)
        tables = analysing.add_tables(report, analysis, wanted, **style)
        files = {"the report": report, **dict(zip(wanted.values(), tables, strict=True))}
        files["the flow diagram for Word"] = analysing.add_flow(report, analysis)
        named = {label: space.name_of(path) for label, path in files.items()}
        page = report.read_text("utf-8")
        return Screen(
            "result.html",
            {"title": "Analysis", "page": page, "trial": draft.trial, "files": named, "again": back},
        )

    exports = [f"tables{suffix}" for suffix in wanted]
    line = command(
        "analyze",
        draft.trial,
        space.name_of(draft.file),
        **options,
        **style,
        export=exports,
        flow="flow.docx",
    )
    return space.jobs.start("Analysing the outcomes", work, back=back, command=line)
