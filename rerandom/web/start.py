"""Starting a trial that enrols over time, or continuing one that was drawn."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.datastructures import MultiDict

from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.model.protocol import NO_PROTOCOL
from rerandom.options.enrolment import START
from rerandom.tables.options import name_list
from rerandom.tables.protocol_file import read_protocol
from rerandom.web import drafts, fields, protocol_form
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


@dataclass
class StartDraft(drafts.FormDraft):
    form: MultiDict[str, str]


@pages.route("/start", methods=["GET", "POST"])
def start() -> ResponseReturnValue:
    """The form leads only to a review, since Enter in any of its fields sends it."""
    space, form = workspace(), request.form
    if request.method == "GET":
        return _form(
            drafts.find(request.args["change"], StartDraft).form if request.args.get("change") else form
        )
    try:
        name, columns = space.new_folder(form["trial"].strip()).name, _columns(form)
        if "file" in request.files:
            options = {"protocol": space.upload()}
        else:
            options = _as_protocol(name, _structure(columns), columns)
        if "protocol" in options:
            read_protocol(options["protocol"])
    except InputError as error:
        return _form(form, error)
    return redirect(url_for(".review", key=drafts.keep(StartDraft(form, trial=name, options=options))), 303)


@pages.route("/start/<key>", methods=["GET", "POST"])
def review(key: str) -> ResponseReturnValue:
    draft = drafts.find(key, StartDraft)
    options, blinded = draft.options, "blinded" in draft.form
    if request.method == "POST":
        try:
            return _start(workspace().new_folder(draft.trial), options, blinded)
        except InputError as error:
            return _form(draft.form, error)
    protocol = read_protocol(options["protocol"]) if "protocol" in options else NO_PROTOCOL
    facts = [("Name of the trial", draft.trial), *_choices(protocol.arguments(START) or options)]
    shown = "codes, so it is blinded" if blinded else "the arms' names"
    facts.append(("The desk shows", "kits' numbers, so it is blinded" if protocol.has_kits else shown))
    return render_template("start_review.html", key=key, facts=facts, protocol=protocol.text)


def _choices(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """With the defaults, since what was left out by mistake is as final as the rest."""
    usual = {"covariates": "none", "strata": "none", "method": "sequential"}
    usual |= {} if options.get("factors") else {"arms": "control, treatment"}
    for each in START:
        if value := options.get(each.name) or usual.get(each.name):
            listed = (
                [f"{k}: {v}" for k, v in value.items()] if isinstance(value, Mapping) else name_list(value)
            )
            yield fields.FormField(each).label, ", ".join(map(str, listed))


def _columns(form: MultiDict[str, str]) -> list[tuple[str, ...]]:
    entered = zip_longest(*map(form.getlist, ("column", "kind", "allowed", "unit", "optional")), fillvalue="")
    return [tuple(map(str.strip, row)) for row in entered if row[0].strip()]


def _form(form: MultiDict[str, str], problem: InputError | None = None) -> ResponseReturnValue:
    arms = {
        name: share for name, share in zip(form.getlist("arm"), form.getlist("share"), strict=False) if name
    }
    page = render_template(
        "start.html",
        form=form,
        columns=_columns(form),
        kinds=_KINDS,
        arms=arms or fields.USUAL_ARMS,
        problem=problem,
    )
    return page, 400 if problem else 200


@pages.post("/continue")
def go_on() -> ResponseReturnValue:
    return _start(named_trial()[1], {}, "blinded" in request.form)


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


def _start(folder: Path, options: dict[str, Any], blinded: bool) -> ResponseReturnValue:
    space = workspace()
    name, options = space.name_of(folder), {key: value for key, value in options.items() if value is not None}
    key = key_of(name) if blinded else None
    with collecting() as notices:
        Enrolment.start(folder, key=space.key_file(name) if key else None, **options)
    if "protocol" in options:
        options["protocol"] = space.name_of(options["protocol"])
    return space.jobs.finished(
        url_for("desk.show", trial=name), command("start", name, **options, key=key), notices
    )
