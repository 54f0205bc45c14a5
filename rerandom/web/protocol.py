"""A trial's protocol on the page: its text, an amendment, screening, and the end of enrolment."""

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.tables.protocol_file import checked_protocol
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace

pages = Blueprint("protocol", __name__)


@pages.route("/protocol", methods=["GET", "POST"])
def show() -> ResponseReturnValue:
    space, (name, folder), problem = workspace(), named_trial(), None
    enrolment = Enrolment(folder)
    if request.method == "POST":
        try:
            with collecting() as notices:
                line, done = _step(enrolment, name)
            return space.jobs.finished(url_for(".show", trial=name), line, notices or done)
        except InputError as error:
            problem = error
    documents = [space.name_of(each) for each in sorted(folder.glob("spirit*.html"), reverse=True)]
    page = render_template(
        "protocol.html",
        trial=name,
        enrolment=enrolment,
        form=request.form,
        documents=documents,
        problem=problem,
    )
    return page, 400 if problem else 200


def _step(enrolment: Enrolment, name: str) -> tuple[str, list[str]]:
    """The command that does the same, and what was done."""
    space, form = workspace(), request.form
    if "spirit" in form:
        enrolment.spirit(path := space.trial(name) / "spirit.html")
        return command("spirit", name, out=space.name_of(path)), [
            "The two documents can be downloaded below."
        ]
    if "screened" in form:
        enrolment.screen(id := form["screened"].strip(), reason=form["left_out"])
        return command("screen", name, id, reason=form["left_out"]), [f"{id} is recorded as screened out."]
    if "closing" in form:
        enrolment.close(reason=form["closing"])
        return command("close", name, reason=form["closing"]), ["Enrolment is closed."]
    if form["was"].splitlines() != enrolment.protocol.splitlines():
        raise InputError(
            "Nothing was amended: the protocol has changed since this page was opened. Open it again."
        )
    text = checked_protocol(form["text"].replace("\r\n", "\n"), "the protocol").text
    file = space.keep(f"{name}-protocol.toml", text.encode())
    changes = enrolment.amend(file, reason=form["reason"])
    return command("amend", name, space.name_of(file), reason=form["reason"]), [
        f"Amended: {each}." for each in changes
    ]
