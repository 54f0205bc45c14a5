"""Backing up an enrolment, and restoring one. A backup can foretell arms, so it is never served."""

from datetime import date

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.record.reports import free_names
from rerandom.web.jobs import Screen
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace

pages = Blueprint("backups", __name__)


@pages.post("/backup")
def backup() -> ResponseReturnValue:
    space, (name, folder) = workspace(), named_trial()
    [path] = free_names(space.path("backups") / f"{folder.name}-{date.today()}.sqlite")

    def work() -> Screen:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        Enrolment(folder).backup(path)
        return Screen("backed_up.html", {"trial": name, "path": path})

    line = command("backup", name, space.name_of(path))
    return space.jobs.start("Backing up", work, back=url_for("trial.show", trial=name), command=line)


@pages.route("/restore", methods=["GET", "POST"])
def restore() -> ResponseReturnValue:
    """Into the trial that the address names, or else into a new folder."""
    space, named = workspace(), {"trial": named_trial()[0]} if "trial" in request.args else {}
    if request.method == "GET":
        return render_template("restore.html", **named)
    folder = named_trial()[1] if named else space.new_folder(request.form["name"].strip())
    name, path = space.name_of(folder), space.upload()

    def work() -> Screen:
        return Screen("restored.html", {"trial": name, "enrolment": Enrolment.restore(path, folder)})

    line, back = command("restore", space.name_of(path), name), url_for(".restore", trial=named.get("trial"))
    return space.jobs.start("Restoring", work, back=back, command=line)
