"""A look at a monitored trial. The screen shows the open report, and the closed one is a download."""

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.web import fields
from rerandom.web.jobs import Screen
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace
from rerandom.workflow.monitoring import add_look_reports, is_monitored

pages = Blueprint("interim", __name__)


@pages.app_template_global()
def monitored(trial: str) -> bool:
    return is_monitored(workspace().trial(trial))


@pages.route("/interim", methods=["GET", "POST"])
def look() -> ResponseReturnValue:
    space, (name, folder) = workspace(), named_trial()
    if request.method == "GET":
        return render_template("interim.html", trial=name)
    try:
        given = fields.read_all((*fields.LOOK, *fields.READING), request.form)
        options, file = {key: each for key, each in given.items() if each is not None}, space.upload()
    except InputError as error:
        return render_template("interim.html", trial=name, problem=error), 400
    out = folder.with_name(f"{folder.name}-monitoring")

    def work() -> Screen:
        with collecting():  # they belong in the closed report
            opened, closed = add_look_reports(out, Enrolment(folder).interim(file, **options))
        files = {"the open report": space.name_of(opened), "the closed report": space.name_of(closed)}
        shown = {"title": "The look is recorded", "page": opened.read_text("utf-8"), "files": files}
        return Screen("result.html", shown | {"trial": name, "again": None})

    line = command("interim", name, space.name_of(file), **options, out=space.name_of(out))
    return space.jobs.start("Taking the look", work, back=url_for(".look", trial=name), command=line)
