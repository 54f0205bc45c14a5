"""What each role does at the served desk. A form carries all its state, so it outlives a restart."""

import json
import re

import pandas as pd
from flask import Blueprint, Response, abort, flash, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from rerandom.enrolment.kits import Slip
from rerandom.enrolment.review import Unconfirmed
from rerandom.enrolment.site_desk import SiteDesk
from rerandom.errors import InputError, collecting
from rerandom.record.errors import NewerFormat, VerificationError
from rerandom.runtime.flags import in_words
from rerandom.tables.values.categories import level_key
from rerandom.web.desk import digest
from rerandom.web.log import MOST_SHOWN, csv_download, entries_in
from rerandom.web.serving.access import allows, may, served
from rerandom.web.serving.accounts import COORDINATOR, INVESTIGATOR, PHARMACIST, RECRUITER, ROLES
from rerandom.workflow import enrolling

pages = Blueprint("desk", __name__)
AT_A_SITE = RECRUITER, INVESTIGATOR
_MOST_AT_ONCE = 500


def is_refusal(error: Exception) -> bool:
    """Whether its words are for the user. Those about the record may name any site's people."""
    about_record = isinstance(error, VerificationError | NewerFormat) or str(served().root) in str(error)
    return isinstance(error, InputError) and not about_record


def _desk() -> SiteDesk:
    return SiteDesk(served().root, g.account.site, g.account.name)


def _own_slip() -> Slip:
    id = request.values["id"].strip()
    return _desk().slip(id) or abort(404, f"{id!r} has not been enrolled here. Type the id as it is listed.")


def _typed() -> dict[str, str]:
    given = request.form.items()
    return {name.removeprefix("value:"): text.strip() for name, text in given if name.startswith("value:")}


def _download(frame: pd.DataFrame, name: str) -> Response:
    return csv_download(frame, f"PRACTICE-{name}" if g.practice else name)


@pages.get("/")
@allows(*ROLES)
def home() -> ResponseReturnValue:
    return redirect(url_for("." + next(filter(may, ("enter", "overview", "stock")))), 303)


@pages.route("/enrol", methods=["GET", "POST"])
@allows(*AT_A_SITE)
def enter() -> ResponseReturnValue:
    return render_template("serving/enter.html", fields=_desk().fields(), typed=_typed())


@pages.post("/review")
@allows(*AT_A_SITE)
def review() -> ResponseReturnValue:
    desk, typed = _desk(), _typed()
    try:
        found = desk.review(typed)
    except InputError as error:
        if not is_refusal(error):
            raise
        return render_template("serving/enter.html", fields=desk.fields(), typed=typed, problem=error), 422
    doubts = enrolling.to_ask(found)
    notices = [each for each in found.notices if each not in [doubt.message for doubt in doubts]]
    return render_template(
        "serving/review.html",
        typed=typed,
        new=found.new,
        doubts=doubts,
        digest=digest(doubts),
        notices=notices,
    )


@pages.post("/assign")
@allows(*AT_A_SITE)
def assign() -> ResponseReturnValue:
    desk, typed = _desk(), _typed()
    try:
        with collecting() as notices:
            slip, _ = enrolling.confirmed(
                lambda confirm: desk.assign(typed, confirm),
                lambda asked: digest(asked.doubts) == request.form.get("confirm"),
                desk.review(typed),
            )
    except Unconfirmed:  # the doubts have changed since they were shown
        return review()
    return render_template("serving/person.html", slip=slip, notices=notices)


@pages.get("/people")
@allows(*AT_A_SITE)
def people() -> ResponseReturnValue:
    return render_template("serving/people.html", people=_desk().people()[::-1])


@pages.get("/person")
@allows(*AT_A_SITE)
def person() -> ResponseReturnValue:
    return render_template("serving/person.html", slip=_own_slip(), notices=())


@pages.post("/replace")
@allows(*AT_A_SITE)
def replace_kit() -> ResponseReturnValue:
    form, id = request.form, _own_slip().id
    with collecting() as notices:
        served().enrolment.replace_kit(id, reason=form["reason"], kit=form["kit"], operator=g.account.name)
    flash(f"Kit {form['kit']} has been replaced, and must not be used. Print the new slip.")
    return render_template("serving/person.html", slip=_own_slip(), notices=notices)


@pages.post("/unblind")
@allows(INVESTIGATOR)
def unblind() -> ResponseReturnValue:
    id = _own_slip().id
    with collecting() as notices:
        arm = served().enrolment.unblind(id, reason=request.form["why"], operator=g.account.name)
    return render_template("serving/unblinded.html", id=id, arm=arm, notices=notices)


@pages.get("/stock")
@allows(PHARMACIST, COORDINATOR)
def stock() -> ResponseReturnValue:
    enrolment = served().enrolment
    kits = enrolment.stock() if enrolment.has_kits else pd.DataFrame(columns=["site"])
    if g.account.site is not None:
        kits = kits[kits["site"].map(level_key) == level_key(g.account.site)]
    return render_template("serving/stock.html", stock=kits)


def _pharmacy_site() -> str | None:
    return g.account.site or request.form.get("site") or None


@pages.post("/supply")
@allows(PHARMACIST)
def supply() -> ResponseReturnValue:
    count = request.form.get("count", 0, type=int)
    if not 1 <= count <= _MOST_AT_ONCE:  # a slip of the finger could not be undone
        raise InputError(f"No kits were added. Give a whole number from 1 to {_MOST_AT_ONCE}.")
    served().enrolment.supply(_pharmacy_site(), count=count, operator=g.account.name)
    flash(f"The stock has {count:,} more. They may be given out at once, so fill them from the packing list.")
    return redirect(url_for(".stock"), 303)


@pages.post("/packing-list")
@allows(PHARMACIST)
def packing_list() -> ResponseReturnValue:
    kits = served().enrolment.packing_list(_pharmacy_site(), operator=g.account.name)
    if "download" in request.form:
        return _download(kits, "packing-list.csv")
    return render_template("serving/packing.html", supplies=list(kits.groupby(["supply", "site"]))[::-1])


@pages.get("/overview")
@allows(COORDINATOR)
def overview() -> ResponseReturnValue:
    return render_template("serving/overview.html", accounts=served().accounts.listed())


@pages.get("/log")
@allows(COORDINATOR)
def log() -> ResponseReturnValue:
    whole = served().enrolment.log().assign(arm=None)
    if "download" in request.args:
        return _download(whole.drop(columns="arm"), "log.csv")
    return render_template("serving/log.html", entries=entries_in(whole[::-1][:MOST_SHOWN]), count=len(whole))


@pages.post("/api/participants")
@allows(*AT_A_SITE)
def participants() -> ResponseReturnValue:
    desk, values = _desk(), request.get_json(force=True, silent=True)
    if not isinstance(values, dict):
        raise InputError("The body must be a JSON object of one participant's fields.")
    if re.search("[\ud800-\udfff]", json.dumps(values, ensure_ascii=False)):
        raise InputError("The body holds half of a Unicode character. Send it as UTF-8.")
    try:
        with collecting() as notices:
            slip, is_new = enrolling.confirmed(
                lambda confirm: desk.assign(values, confirm),
                lambda asked: digest(asked.doubts) == request.args.get("confirm"),
            )
    except Unconfirmed as asked:
        error = "Nobody was assigned. If a person has checked the doubts, repeat this with ?confirm=VALUE."
        doubts = [in_words(each.message) for each in asked.doubts]
        return {"error": error, "doubts": doubts, "confirm": digest(asked.doubts)}, 409
    answer: dict[str, object] = {"id": slip.id, **({"kit": slip.kit} if slip.kit else {"arm": slip.arm})}
    answer |= {"practice": True} if g.practice else {}
    # In a header, so that a repeat has the same body.
    return answer, 201 if is_new else 200, {"Notices": json.dumps([in_words(n)[:300] for n in notices[:8]])}
