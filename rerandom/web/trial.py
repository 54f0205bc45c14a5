"""The trials in the folder, and one trial's own screens: its design, the draw, its files and its audit."""

from flask import Blueprint, abort, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue

from rerandom.design import Design, load
from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.record.blinding import is_key
from rerandom.record.errors import VerificationError
from rerandom.web.jobs import Screen
from rerandom.web.new_trial import draft_of
from rerandom.web.wording import command
from rerandom.web.workspace import BLINDED, named_trial, workspace
from rerandom.workflow import randomizing, records, reviewing

pages = Blueprint("trial", __name__)

_DOWNLOADS = {".html", ".csv", ".xlsx", ".docx", ".tex"}  # not a record, which can foretell arms
_EXPORTS = ("list.xlsx", "list.csv", "table1.docx")
_MOST_LISTED = 500


@pages.get("/")
def home() -> ResponseReturnValue:
    space = workspace()
    return render_template(
        "home.html", trials={space.name_of(each): reviewing.stage(each) for each in space.trials()}
    )


@pages.get("/trial")
def show() -> ResponseReturnValue:
    space, (name, folder) = workspace(), named_trial()
    try:
        if reviewing.stage(folder) is reviewing.TrialStage.ENROLLING:
            Enrolment(folder)
            return redirect(url_for("desk.show", trial=name))
        found = load(folder)
    except InputError as error:
        return render_template("faulty.html", trial=name, problem=error, stage=reviewing.stage(folder))
    if not isinstance(found, Design):
        blinded = any(folder.glob(f"{BLINDED}*"))
        listed, sorts = reviewing.drawn_list(found, _MOST_LISTED)
        return render_template(
            "drawn.html",
            trial=name,
            allocation=found,
            draft=draft_of(name, found.design.checksum),
            blinded=blinded,
            listed=None if blinded else listed,
            sorts=sorts,
            most_listed=_MOST_LISTED,
            reports=[space.name_of(each) for each in reviewing.reports(folder)],
            draw_command=command("draw", name, seed=found.seed),
        )
    if review := space.reviews.get(found.checksum):
        return render_template(
            "design.html",
            trial=name,
            design=found,
            review=review,
            draft=draft_of(name, found.checksum),
            report=space.name_of(folder / randomizing.DESIGN_REPORT),
            draw_command=command("draw", name),
        )
    here = url_for(".show", trial=name, after=request.args.get("after"))

    def work() -> str:
        space.reviews[found.checksum] = reviewing.review(found)
        return here

    return space.jobs.start("Checking the design", work, back=url_for(".home"))


@pages.post("/draw")
def draw() -> ResponseReturnValue:
    (name, folder), form = named_trial(), request.form
    seed, seen, here = (
        form.get("seed", "").strip() or None,
        form.get("checksum"),
        url_for(".show", trial=name),
    )
    if "final" not in form:
        raise InputError("Nothing was drawn. Tick the box to confirm that the draw is final.")

    def work() -> str:
        stage = reviewing.stage(folder)
        if stage in (reviewing.TrialStage.DRAWN, reviewing.TrialStage.ENROLLING):
            raise InputError("This trial had been drawn already, and that draw stands. It is shown here.")
        if stage is reviewing.TrialStage.DESIGNED and getattr(load(folder), "checksum", None) != seen:
            raise InputError("Nothing was drawn: the design was replaced after you saw it. Look at it again.")
        randomizing.draw(folder, seed)  # its checks were shown above the box that was ticked
        return here

    return workspace().jobs.start(
        "Drawing the allocation", work, back=here, command=command("draw", name, seed=seed)
    )


@pages.post("/export")
def export() -> ResponseReturnValue:
    space, (name, folder), blinded = workspace(), named_trial(), "blinded" in request.form
    wanted = request.form["export"] if request.form["export"] in _EXPORTS else abort(404)
    file, key = folder / (BLINDED + wanted if blinded else wanted), space.key_file(name) if blinded else None
    layout = {"include": request.form.get("include"), "sort": request.form.get("sort") or None}
    with collecting() as notices:
        records.export(folder, file, format=None, key=key, overwrite=True, **layout)
    shown = {"file": space.name_of(file), "key": space.name_of(key) if key else None}
    line = command("export", name, space.name_of(file), key=shown["key"], **layout, overwrite=True)
    return render_template("exported.html", trial=name, notices=notices, command=line, **shown)


@pages.get("/file")
def download() -> ResponseReturnValue:
    path = workspace().path(request.args["name"])
    package = path.suffix == ".zip" and path.parent.name == "analysis"  # any other might hold a record
    if not (path.is_file() and (path.suffix in _DOWNLOADS or package)):
        abort(404, "There is no such file to download.")
    if is_key(path) and not workspace().offers_key(path):
        abort(403, "That file is a blinding key, which would unblind the desk, so the page does not give it.")
    return send_file(path, as_attachment=True)


@pages.post("/verify")
def verify() -> ResponseReturnValue:
    space, (name, folder) = workspace(), named_trial()
    table = space.upload() if request.files.get("file") else None
    registered = request.form.get("registered", "").split()

    def work() -> Screen:
        try:
            passed, fault = records.verify(folder, table, {}, registered), None
        except VerificationError as error:
            passed, fault = None, error
        return Screen("verified.html", {"trial": name, "passed": passed, "problem": fault})

    line = command("verify", name, *([space.name_of(table)] if table else []), registered=registered or None)
    return space.jobs.start("Verifying the folder", work, back=url_for(".show", trial=name), command=line)
