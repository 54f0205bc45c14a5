"""Starting a trial that enrols over time, or continuing one that was drawn."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.web import fields, protocol_form
from rerandom.web.wording import command
from rerandom.web.workspace import key_of, named_trial, workspace

pages = Blueprint("start", __name__)

_KINDS = {
    "covariates": "Number or date",
    "categorical": "Categories",
    "strata": "Stratum",
    "cluster": "Cluster",
    protocol_form.ELIGIBILITY: "Eligibility answer",
}


@pages.route("/start", methods=["GET", "POST"])
def start() -> ResponseReturnValue:
    space, form, problem = workspace(), request.form, None
    entered = zip_longest(*map(form.getlist, ("column", "kind", "allowed", "unit", "optional")), fillvalue="")
    columns = [tuple(map(str.strip, row)) for row in entered if row[0].strip()]
    if request.method == "POST":
        try:
            folder = space.new_folder(form["trial"].strip())
            if "file" in request.files:
                return _start(folder, {"protocol": space.upload()})
            return _start(folder, _as_protocol(folder.name, _structure(columns), columns))
        except InputError as error:
            problem = error
    arms = {
        name: share for name, share in zip(form.getlist("arm"), form.getlist("share"), strict=False) if name
    }
    page = render_template(
        "start.html",
        form=form,
        columns=columns,
        kinds=_KINDS,
        arms=arms or fields.USUAL_ARMS,
        problem=problem,
    )
    return page, 400 if problem else 200


@pages.post("/continue")
def go_on() -> ResponseReturnValue:
    return _start(named_trial()[1], {})


def _as_protocol(trial: str, options: dict[str, Any], columns: list[tuple[str, ...]]) -> dict[str, Any]:
    """The options as a file, if the form says anything that only a protocol can hold."""
    planned, declared = (
        protocol_form.planned(request.form),
        {row[0]: protocol_form.declared(*row) for row in columns},
    )
    if not planned and not any(declared.values()):
        return options
    return {"protocol": protocol_form.kept(trial, planned | options | {"fields": declared})}


def _structure(columns: list[tuple[str, ...]]) -> dict[str, Any]:
    def named(*kinds: str) -> list[str] | None:
        return [name for name, kind, *_ in columns if kind in kinds] or None

    if len(clusters := named("cluster") or []) > 1:
        raise InputError("Only one thing can be the cluster. Choose another kind for the rest.")
    return {
        "id": request.form["id"].strip(),
        "covariates": named("covariates", "categorical"),
        "categorical": named("categorical"),
        "strata": named("strata"),
        "cluster": next(iter(clusters), None),
        "arms": fields.read_arms(request.form),
        **fields.read_all(fields.ENROLMENT, request.form),
    }


def _start(folder: Path, options: dict[str, Any]) -> ResponseReturnValue:
    space = workspace()
    name, options = space.name_of(folder), {key: value for key, value in options.items() if value is not None}
    key = key_of(name) if "blinded" in request.form else None
    with collecting() as notices:
        Enrolment.start(folder, key=space.key_file(name) if key else None, **options)
    if "protocol" in options:
        options["protocol"] = space.name_of(options["protocol"])
    return space.jobs.finished(
        url_for("desk.show", trial=name), command("start", name, **options, key=key), notices
    )
