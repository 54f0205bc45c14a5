"""An enrolment's log, and the corrections and withdrawals that add to it."""

import json
from typing import Any

import pandas as pd
from flask import Blueprint, Response, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.enrolment.review import Unconfirmed
from rerandom.errors import InputError, collecting
from rerandom.record.csv_text import csv_text
from rerandom.web.desk import digest, typed_values
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace
from rerandom.workflow import enrolling

pages = Blueprint("log", __name__)

MOST_SHOWN = 200


def entries_in(log: pd.DataFrame) -> list[dict[str, Any]]:
    log = log.astype(object)
    records = log.where(log.notna(), "").to_dict("records")
    return [{**each, "entered": json.loads(each["values"] or "{}")} for each in records]


def csv_download(frame: pd.DataFrame, name: str) -> Response:
    headers = {"Content-Disposition": f"attachment; filename={name}"}
    return Response(csv_text(frame), mimetype="text/csv", headers=headers)


@pages.get("/log")
def show() -> ResponseReturnValue:
    name, folder = named_trial()
    entries = entries_in(Enrolment(folder).log())
    return render_template(
        "log.html",
        trial=name,
        entries=entries[::-1][:MOST_SHOWN],
        count=len(entries),
        command=command("log", name),
    )


@pages.get("/log.csv")
def download() -> ResponseReturnValue:
    return csv_download(Enrolment(named_trial()[1]).log(), "log.csv")


@pages.route("/person", methods=["GET", "POST"])
def person() -> ResponseReturnValue:
    (name, folder), id, form = named_trial(), request.args["id"].strip(), request.form
    enrolment = Enrolment(folder)
    entries = [each for each in entries_in(enrolment.log()) if each["id"] == id != ""]
    if not any(each["action"] in ("drawn", "assign") for each in entries):
        raise InputError(f"{id!r} has not been enrolled. Type the id as it is in the log.")
    values = {column: text for each in entries for column, text in each["entered"].items()}
    shown: dict[str, Any] = {"typed": values, "problem": None, "doubts": ()}
    if request.method == "POST":
        try:
            with collecting() as notices:
                line = _withdraw(enrolment, name, id) if "withdraw" in form else _correct(enrolment, name, id)
            return workspace().jobs.finished(url_for(".person", trial=name, id=id), line, notices)
        except Unconfirmed as error:
            shown |= {
                "problem": "Nothing was corrected yet. Please check the values.",
                "doubts": error.doubts,
            }
        except InputError as error:
            shown["problem"] = error
        if "withdraw" not in form:
            shown["typed"] = typed_values(enrolment)
    return render_template(
        "person.html",
        trial=name,
        id=id,
        enrolment=enrolment,
        entries=entries,
        on_record=values,
        digest=digest(shown["doubts"]),
        **shown,
    )


def _withdraw(enrolment: Enrolment, name: str, id: str) -> str:
    enrolment.withdraw(id, reason=request.form["why"])
    return command("withdraw", name, id, reason=request.form["why"])


def _correct(enrolment: Enrolment, name: str, id: str) -> str:
    """Only what was changed in this form, so that a form left open undoes no later correction."""
    form, reason = request.form, request.form["reason"]
    changed = {
        column: text
        for column, text in typed_values(enrolment).items()
        if text != form.get(f"was:{column}", text)
    }
    if not changed:
        raise InputError("No value was changed. Type the right value over the wrong one.")
    enrolling.confirmed(
        lambda confirm: enrolment.correct(id, changed, reason=reason, confirm=confirm),
        lambda asked: digest(asked.doubts) == form.get("confirm"),
    )
    return command("correct", name, id, set=changed, reason=reason, confirm="confirm" in form)
