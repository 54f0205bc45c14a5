"""A new trial: from a spreadsheet to its design."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.errors import InputError, collecting, listing
from rerandom.experiment import Experiment
from rerandom.runtime.progress import watching
from rerandom.runtime.seeds import seed_text
from rerandom.tables import read_table
from rerandom.tables.options import name_list
from rerandom.web import drafts, fields, protocol_form
from rerandom.web.jobs import Screen
from rerandom.web.wording import command
from rerandom.web.workspace import workspace
from rerandom.workflow import columns, example, randomizing, reviewing

pages = Blueprint("new", __name__)

_COMPARED = ["genetic", "rerandomization", "complete"]


@dataclass
class TrialDraft(drafts.FormDraft):
    file: Path
    design: dict[str, Any] = field(default_factory=lambda: {"seed": seed_text(None)})
    roles: dict[str, str] = field(default_factory=dict)  # as they were last shown
    plan: dict[str, str] = field(default_factory=dict)  # what was typed for the protocol
    simulated: bool = False
    built: "BuiltFrom | None" = None

    def command(self, name: str, **more: Any) -> str:
        return command(name, workspace().name_of(self.file), **self.options, **self.design, **more)


@dataclass(frozen=True)
class BuiltFrom:
    """What a design was built from, which later changes to the draft leave as it was."""

    trial: str
    checksum: str
    command: str
    compare_command: str
    experiment: Experiment
    design: dict[str, Any]


def draft_of(trial: str, checksum: str) -> TrialDraft | None:
    """The draft behind a design, if it was built since the page was started."""
    for draft in list(workspace().drafts.values()):
        if (
            isinstance(draft, TrialDraft)
            and (built := draft.built)
            and (built.trial, built.checksum) == (trial, checksum)
        ):
            return draft
    return None


@pages.post("/new")
def upload() -> ResponseReturnValue:
    space, simulated = workspace(), "example" in request.form
    file = space.keep("simulated-patients.csv", example.patients_csv()) if simulated else space.upload()
    draft = TrialDraft(file, trial=space.free_name("example" if simulated else "trial"), simulated=simulated)
    return redirect(url_for(".choose", key=drafts.keep(draft)), 303)


@pages.route("/new/<key>", methods=["GET", "POST"])
def choose(key: str) -> ResponseReturnValue:
    draft = drafts.find(key, TrialDraft)
    if request.method == "GET":
        return render_template("new.html", **_look_at(draft)[1])
    if not draft.take_answer():
        try:
            _take_form(draft)
            if "build" in request.form and (experiment := _look_at(draft)[0]) and not draft.questions:
                _check_roles_were_seen(draft)
                return _build(draft, experiment)
        except InputError as error:
            return render_template("new.html", **_look_at(draft)[1] | {"problem": error}), 400
    return redirect(url_for(".choose", key=key), 303)


def _look_at(draft: TrialDraft) -> tuple[Experiment | None, dict[str, Any]]:
    """Read the table as the draft says. Give the experiment, unless it is refused, and what to show."""
    experiment, refusal, read, rows = None, None, [], 0
    with collecting() as notices:
        try:
            table = read_table(draft.file, **draft.reading)
            if tuple(draft.roles) != table.columns:  # the first look, or another sheet
                draft.update(dict.fromkeys(filter(None, fields.ROLES)) | columns.proposed_roles(table))
            read, rows = columns.as_read(table, draft.options.get("categorical", ())), table.n_rows
            experiment = Experiment(draft.file, **draft.options)
        except InputError as error:
            refusal = error
    if read:
        balanced = experiment.covariates if experiment else [each.name for each in read if each.usable]
        draft.roles = dict.fromkeys((each.name for each in read), "")
        for role in ("covariates", "categorical", "strata", "cluster", "id"):
            named = draft.options.get(role, balanced if role == "covariates" else [])
            draft.roles |= {name: role for name in name_list(named) if name in draft.roles}
    return experiment, {
        "draft": draft,
        "notices": draft.ask(notices, refusal),
        "problem": refusal,
        "columns": read,
        "rows": rows,
        "arms": draft.options.get("arms", fields.USUAL_ARMS),
        "command": draft.command("design", out=draft.trial) if experiment else "",
    }


def _take_form(draft: TrialDraft) -> None:
    form = request.form
    draft.update(fields.read_all(fields.READING, form))
    if "trial" not in form:  # the file could not be read, so the form had nothing else
        return
    draft.trial, draft.plan = form["trial"].strip(), form.to_dict()
    roles = {name: form.get(f"role:{name}", "") for name in draft.roles}
    named = {role: [name for name in roles if roles[name] == role] for role in fields.ROLES if role}
    if roles != draft.roles:  # until then, the library chooses the covariates and says why
        covariates = [name for name in roles if roles[name] in ("covariates", "categorical")]
        draft.update({role: names or None for role, names in named.items()} | {"covariates": covariates})
        draft.update({role: named[role][0] for role in ("id", "cluster") if len(named[role]) == 1})
    draft.update({"arms": fields.read_arms(form)} | fields.read_typed(form))
    design = fields.read_all(fields.DESIGN, form)
    draft.design = design | {"seed": seed_text(design["seed"])}


def _check_roles_were_seen(draft: TrialDraft) -> None:
    """Reading the file in another way can change the columns, or which of them are proposed."""
    if changed := [name for name, role in draft.roles.items() if request.form.get(f"role:{name}") != role]:
        raise InputError(
            f"As the file is now read, the role of {listing(changed)} has changed. Check it, and build again."
        )


def _build(draft: TrialDraft, experiment: Experiment) -> ResponseReturnValue:
    space, name, design = workspace(), draft.trial, dict(draft.design)
    replace = draft.built is not None and draft.built.trial == name
    folder = space.trial(name) if replace else space.new_folder(name)
    line = draft.command("design", out=name, replace=replace)
    if planned := protocol_form.planned(request.form):
        given = draft.options | {"covariates": experiment.covariates, "list_size": design["list_size"]}
        file = protocol_form.kept(name, planned | given)
        with collecting():  # the design keeps them
            experiment = Experiment(draft.file, protocol=file)
        table, kept = space.name_of(draft.file), space.name_of(file)
        line = command("design", table, protocol=kept, seed=design["seed"], out=name, replace=replace)
    compare_line = draft.command("compare", methods=_COMPARED)
    following = url_for("trial.show", trial=name)

    def work() -> str:
        built, _ = randomizing.design(folder, lambda _: experiment.design(**design), None, replace=replace)
        draft.built = BuiltFrom(name, built.checksum, line, compare_line, experiment, design)
        with watching(lambda *_: None):  # the design is on disk, so it is too late to cancel
            space.reviews[built.checksum] = reviewing.review(built)
        return following

    return space.jobs.start("Building the design", work, back=url_for(".choose", key=draft.key), command=line)


@pages.post("/new/<key>/compare")
def compare(key: str) -> ResponseReturnValue:
    space, built = workspace(), drafts.find(key, TrialDraft).built or abort(404)
    report = space.path("comparison/report.html")  # where the command writes it

    def work() -> Screen:
        comparison = built.experiment.compare(methods=_COMPARED, **built.design)
        report.parent.mkdir(exist_ok=True)
        comparison.report(report)
        page = report.read_text("utf-8")
        return Screen(
            "result.html",
            {
                "title": "Comparison with rerandomization",
                "page": page,
                "trial": built.trial,
                "files": {"the report": space.name_of(report)},
                "again": None,
            },
        )

    back = url_for("trial.show", trial=built.trial)
    return space.jobs.start("Comparing the methods", work, back=back, command=built.compare_command)
