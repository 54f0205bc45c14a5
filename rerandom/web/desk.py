"""The enrolment desk: an arrival or a wave, its review, and then its arms."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.enrolment.queries import Query
from rerandom.errors import InputError
from rerandom.web import drafts, fields
from rerandom.web.jobs import Screen
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace
from rerandom.workflow import enrolling

pages = Blueprint("desk", __name__)


@dataclass
class ArrivalsDraft(drafts.FormDraft):
    source: Path | dict[str, str]  # a wave's file, or what was typed for one person

    def command(self, confirm: bool) -> str:
        if isinstance(self.source, Path):
            return command(
                "enrol", self.trial, workspace().name_of(self.source), **self.options, confirm=confirm
            )
        return command("enrol", self.trial, set=self.source, **self.options, confirm=confirm)


def digest(doubts: Iterable[Query]) -> str:
    """A ticked box carries this, so that it confirms only the doubts that were shown beside it."""
    return hashlib.sha256(repr([each.message for each in doubts]).encode()).hexdigest()


def typed_values(enrolment: Enrolment) -> dict[str, str]:
    return {each.name: request.form.get(f"value:{each.name}", "").strip() for each in enrolment.fields}


@pages.get("/desk")
def show() -> ResponseReturnValue:
    name, folder = named_trial()
    typed = drafts.find(request.args["change"], ArrivalsDraft).source if "change" in request.args else {}
    return render_template("desk.html", trial=name, enrolment=Enrolment(folder), typed=typed)


@pages.post("/desk")
def enter() -> ResponseReturnValue:
    name, folder = named_trial()
    source = workspace().upload() if "file" in request.files else typed_values(Enrolment(folder))
    return redirect(url_for(".review", key=drafts.keep(ArrivalsDraft(source, trial=name))), 303)


@pages.route("/desk/<key>", methods=["GET", "POST"])
def review(key: str) -> ResponseReturnValue:
    draft = drafts.find(key, ArrivalsDraft)
    if request.method == "POST":
        if not draft.take_answer():
            draft.update(fields.read_all(fields.READING, request.form))
        return redirect(url_for(".review", key=key), 303)
    enrolment, found, refusal = Enrolment(workspace().trial(draft.trial)), None, None
    try:
        found = enrolment.review(draft.source, **draft.options)
    except InputError as error:
        refusal = error
    doubts = enrolling.to_ask(found) if found else ()
    asked = [each.message for each in doubts]
    notices = draft.ask([*asked, *(found.notices if found else ())], refusal)
    return render_template(
        "review.html",
        trial=draft.trial,
        draft=draft,
        review=found,
        problem=refusal,
        notices=[each for each in notices if found and each in found.notices and each not in asked],
        doubts=doubts,
        digest=digest(doubts),
        command=draft.command(bool(doubts)),
    )


@pages.post("/desk/<key>/assign")
def assign(key: str) -> ResponseReturnValue:
    """However often it is sent, the record gives an id one arm."""
    draft, confirmed = drafts.find(key, ArrivalsDraft), request.form.get("confirm")
    enrolment, options = Enrolment(workspace().trial(draft.trial)), dict(draft.options)

    def work() -> Screen:
        arms = enrolling.confirmed(
            lambda confirm: enrolment.assign(draft.source, confirm=confirm, **options),
            lambda asked: digest(asked.doubts) == confirmed,
            enrolment.review(draft.source, **options),
        )
        values: dict[str, Any] = {
            "rows": [list(arms.columns), *arms.to_numpy().tolist()],
            "blinded": enrolment.blinded,
            "slip": enrolment.slip(arms.iloc[0, :-1].tolist()) if len(arms) == 1 else None,
        }
        return Screen("assigned.html", {"trial": draft.trial, "draft": draft, **values})

    return workspace().jobs.start(
        "Assigning", work, back=url_for(".review", key=key), command=draft.command(confirmed is not None)
    )
