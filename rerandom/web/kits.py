"""A double-blind trial on the page: its stock, its packing lists, lost kits and unblinding."""

from flask import Blueprint, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.enrolment import Enrolment
from rerandom.errors import InputError, collecting
from rerandom.web.log import csv_download
from rerandom.web.wording import command
from rerandom.web.workspace import named_trial, workspace

pages = Blueprint("kits", __name__)


@pages.get("/kits")
def show() -> ResponseReturnValue:
    name, folder = named_trial()
    return render_template("kits.html", trial=name, enrolment=Enrolment(folder))


@pages.post("/kits/supply")
def supply() -> ResponseReturnValue:
    (name, folder), form = named_trial(), request.form
    if not (count := form["count"].strip()).isdecimal():
        raise InputError(f"The number of kits must be a whole number, not {count!r}.")
    site, operator = form.get("site"), form["supplier"]
    Enrolment(folder).supply(site, count=int(count), operator=operator)
    line = command("kits", name, site=site, count=int(count), operator=operator)
    done = "The kits are in stock. Download the packing list, and fill them before anyone else is enrolled."
    return workspace().jobs.finished(url_for(".show", trial=name), line, [done])


@pages.post("/kits/packing-list")
def packing_list() -> ResponseReturnValue:
    kits = Enrolment(named_trial()[1]).packing_list(operator=request.form["packer"])
    return csv_download(kits, "packing-list.csv")


@pages.post("/kits/replace")
def replace() -> ResponseReturnValue:
    (name, folder), id, form = named_trial(), request.args["id"], request.form
    with collecting() as notices:
        Enrolment(folder).replace_kit(id, reason=form["lost"], kit=form["kit"])
    line = command("kits", name, replace=id, reason=form["lost"])
    return workspace().jobs.finished(url_for("log.person", trial=name, id=id), line, notices)


@pages.post("/unblind")
def unblind() -> ResponseReturnValue:
    """The arm has no address of its own, so it cannot be seen again without another entry in the log."""
    (name, folder), id, form = named_trial(), request.args["id"], request.form
    who = {"reason": form["emergency"], "operator": form["unblinder"]}
    with collecting() as notices:
        arm = Enrolment(folder).unblind(id, **who)
    line = command("unblind", name, id, **who)
    return render_template("unblinded.html", trial=name, id=id, arm=arm, notices=notices, command=line, **who)
