"""Who may reach each route, and signing in. A route that has no rule is refused to everyone."""

import ipaddress
import math
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import TypeVar
from urllib.parse import urlsplit

from flask import (
    Blueprint,
    abort,
    current_app,
    flash,
    g,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import validate_csrf
from itsdangerous import URLSafeSerializer
from wtforms import ValidationError

from rerandom.enrolment.enrolment import Enrolment
from rerandom.web.serving.accounts import LINK, ROLES, SIGN_IN, TOKEN, Accounts

View = TypeVar("View", bound=Callable[..., ResponseReturnValue])
ANYONE = "anyone"
RULES: dict[str, tuple[str, ...]] = {"static": (ANYONE,), "style": (ANYONE,)}  # by the name of the view
_YEAR_SECONDS, _SHORTEST_PASSWORD = 365 * 86_400, 12

pages = Blueprint("access", __name__)


class Allowance:
    """For each key, some tries at once, and then one in each interval."""

    def __init__(self, at_once: int, seconds: float) -> None:
        self._at_once, self._seconds, self._lock = at_once, seconds, threading.Lock()
        self._whole_at: dict[str, float] = {}

    def take(self, key: str, tries: int = 1) -> float:
        """0, or else how long to wait. A try that is refused costs nothing, so the wait never grows."""
        with self._lock:
            now = monotonic()
            self._whole_at = {each: then for each, then in self._whole_at.items() if then > now}
            owed = self._whole_at.get(key, now) - now + tries * self._seconds
            if not (wait := max(0, owed - self._at_once * self._seconds)):
                self._whole_at[key] = now + owed
            return wait


@dataclass
class Served:
    accounts: Accounts
    root: Path  # of the trial that is served. A practice trial has the real one's accounts.
    enrolment: Enrolment
    url: str | None  # the address of the proxy that gives it HTTPS
    attempts: Allowance = field(default_factory=lambda: Allowance(10, 30))
    # The log is never shortened and is read for every arrival, so a stranger must not be able to fill it.
    entries: Allowance = field(default_factory=lambda: Allowance(20, 3600))
    failures: Counter[str] = field(default_factory=Counter)  # by account, since its last entry


def served() -> Served:
    return current_app.config["SERVED"]


def allows(*roles: str) -> Callable[[View], View]:
    def noted(view: View) -> View:
        RULES[view.__name__] = roles
        return view

    return noted


def may(view: str) -> bool:
    return g.get("account") is not None and g.account.role in RULES[view]


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def is_api() -> bool:
    return request.path.startswith("/api/")


def guard() -> ResponseReturnValue | None:
    _check_connection()
    if request.endpoint is None:
        return None  # Flask answers that there is no such page
    roles = RULES.get(request.endpoint.rpartition(".")[2], ())
    if ANYONE not in roles:
        if is_api():
            given = request.authorization
            g.account = served().accounts.holder(TOKEN, (given.token or "") if given else "")
            if g.account is None:
                _failed(None, "token")
                abort(401, "Send a valid token in the header Authorization: Bearer TOKEN.")
        else:
            g.account = served().accounts.holder(SIGN_IN, session.get("key", ""))
            if g.account is None:
                if request.method == "POST":
                    flash("Your sign-in had ended, so that was not done. Sign in, and do it again.")
                return redirect(url_for("access.sign_in"), 303)
            session.modified = True  # which dates the cookie anew, so that only an idle sign-in ends early
        if g.account.role not in roles:
            abort(403, f"That is not open to the role of {g.account.role}.")
    if request.method not in ("GET", "HEAD") and not is_api():
        try:
            validate_csrf(request.form.get("csrf"))
        except ValidationError:
            abort(400, "That form is out of date, so nothing was done. Open its page again.")
    return None


def _check_connection() -> None:
    """The server has taken the scheme and the client's address from the proxy, and from nobody else."""
    own = f"{request.scheme}://{request.host}".lower()
    if (url := served().url) is not None:
        reached = own == url
    else:
        reached = is_loopback(request.remote_addr) and is_loopback(urlsplit(own).hostname)
    if not reached or request.headers.get("Origin", own) != own:
        abort(403, "From another computer, this desk answers only at its own address, over HTTPS.")


def _failed(name: str | None, what: str) -> None:
    """What was typed is logged only if it names an account, since it may be a password."""
    state, whose = served(), name or "(unknown)"
    current_app.logger.warning("Failed sign-in: %s of %s from %s", what, whose, request.remote_addr)
    state.failures[whose] += 1
    if not state.entries.take(whose):
        entered = {
            "wrong": what,
            "from": str(request.remote_addr),
            "tries": str(state.failures.pop(whose, 1)),
        }
        state.accounts.log("failed sign-in", entered, whose)


def _browsers() -> tuple[URLSafeSerializer, str, list[str]]:
    """The signer and name of the cookie that lists who has signed in with this browser, and that list."""
    signer = URLSafeSerializer(current_app.config["SECRET_KEY"], "browser")
    cookie = f"{current_app.config['SESSION_COOKIE_NAME']}-browser"
    genuine, names = signer.loads_unsafe(request.cookies.get(cookie, ""))
    return signer, cookie, names if genuine else []


def _signed_in(name: str, key: str) -> ResponseReturnValue:
    served().accounts.sign_out(session.get("key", ""))
    session.clear()
    session["key"] = key
    (signer, cookie, names), response = _browsers(), redirect(url_for("desk.home"), 303)
    value = signer.dumps([*dict.fromkeys([name, *names])][:20])
    response.set_cookie(cookie, value, _YEAR_SECONDS, secure=request.is_secure, httponly=True, samesite="Lax")
    return response


@pages.route("/sign-in", methods=["GET", "POST"])
@allows(ANYONE)
def sign_in() -> ResponseReturnValue:
    """No account is ever locked. The limit is an address's, and the account's own browsers are apart."""
    if request.method != "POST":
        return render_template("serving/sign_in.html")
    state, typed = served(), request.form["name"]
    name = account.name if (account := state.accounts.find(typed)) else None
    source = f"account {name}" if name in _browsers()[2] else f"address {request.remote_addr}"
    if wait := math.ceil(state.attempts.take(source)):
        problem = (
            f"There have been many wrong passwords from this network. Try again in {wait} seconds. In an "
            "emergency, use a browser in which you have signed in before, or a phone on mobile data."
        )
        return render_template("serving/sign_in.html", problem=problem), 429, {"Retry-After": str(wait)}
    if (key := state.accounts.sign_in(typed, request.form["password"])) and name:
        state.attempts.take(source, -1)
        return _signed_in(name, key)
    _failed(name, "password")
    return render_template("serving/sign_in.html", problem="The name or the password is wrong."), 401


def _about_password(name: str, password: str, again: str | None) -> str | None:
    if len(password) < _SHORTEST_PASSWORD or len(set(password)) < 5 or password.casefold() == name.casefold():
        return f"Choose a password of {_SHORTEST_PASSWORD} characters or more that is hard to guess."
    return None if password == again else "The two passwords differ. Type them again."


@pages.route("/welcome/<link>", methods=["GET", "POST"])
@allows(ANYONE)
def welcome(link: str) -> ResponseReturnValue:
    """Opening the link does not use it up, since a mail server may open it first."""
    accounts, password = served().accounts, request.form.get("password", "")
    if (account := accounts.holder(LINK, link)) is None:
        abort(404, "This link has been used or has expired. Sign in, or ask the trial unit for a new one.")
    if request.method != "POST":
        return render_template("serving/welcome.html", name=account.name)
    if problem := _about_password(account.name, password, request.form.get("again")):
        return render_template("serving/welcome.html", name=account.name, problem=problem), 422
    accounts.set_password(account, link, password)
    return _signed_in(account.name, accounts.sign_in(account.name, password) or "")


@pages.post("/sign-out")
@allows(*ROLES)
def sign_out() -> ResponseReturnValue:
    served().accounts.sign_out(session["key"])
    session.clear()
    return redirect(url_for(".sign_in"), 303)
