"""The served desk as a Flask application, and the production server that runs it."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import waitress
from flask import Flask, g, render_template, url_for
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import generate_csrf
from werkzeug.exceptions import HTTPException

from rerandom.enrolment.enrolment import Enrolment
from rerandom.enrolment.practice import is_practice, practice_of
from rerandom.enrolment.site_desk import OtherSite
from rerandom.errors import InputError, Message, arg
from rerandom.model.protocol import Protocol
from rerandom.runtime.flags import in_words
from rerandom.web.server import LOOPBACK, styled_app
from rerandom.web.serving import access, pages
from rerandom.web.serving.accounts import Accounts

_IDLE_SECONDS, _MOST_BYTES, _THREADS = 3600, 100_000, 24
_UNAVAILABLE = (
    "The desk could not finish that. It is safe to try again. If it still fails, telephone the trial unit, "
    "and do not choose a treatment yourself."
)


def create_app(root: Path, url: str | None = None, practice: bool = False) -> Flask:
    accounts = Accounts(root)
    folder = practice_of(accounts.root) if practice else accounts.root
    enrolment, marked = Enrolment(folder), is_practice(folder)
    if practice and not marked:
        raise InputError(f"{folder} holds a trial that is not for practice. Move it elsewhere.")
    key = f"{accounts.setting('cookies')} {marked}"
    app = styled_app()
    app.config.update(
        SERVED=access.Served(accounts, folder, enrolment, url),
        SECRET_KEY=key,
        MAX_CONTENT_LENGTH=_MOST_BYTES,
        PERMANENT_SESSION_LIFETIME=_IDLE_SECONDS,  # Flask refuses any older cookie, permanent or not
        # A browser sends one host's cookies to all its ports, and so to other trials.
        SESSION_COOKIE_NAME=f"rerandom-{hashlib.sha256(key.encode()).hexdigest()[:8]}",
        SESSION_COOKIE_SECURE=url is not None,
        SESSION_COOKIE_SAMESITE="Lax",
        WTF_CSRF_TIME_LIMIT=None,  # it ends with the sign-in
    )
    app.jinja_env.filters["plain"] = in_words
    app.jinja_env.globals.update(
        last=None,
        g=g,
        may=access.may,
        csrf_token=generate_csrf,
        enrolment=enrolment,
        blinded=enrolment.blinded,
        id_name=" / ".join(each.name for each in enrolment.fields if each.role == "id"),
        trial_title=Protocol(enrolment.protocol).title or accounts.root.name,
    )
    app.before_request(lambda: setattr(g, "practice", marked))
    app.before_request(access.guard)
    app.register_blueprint(access.pages)
    app.register_blueprint(pages.pages)
    app.register_error_handler(Exception, _problem)
    turn = threading.Lock()
    for name, view in app.view_functions.items():
        if name.startswith(f"{pages.pages.name}."):
            app.view_functions[name] = _in_turn(view, turn)
    return app


def _in_turn(view: Callable[..., Any], turn: threading.Lock) -> Callable[..., Any]:
    """SQLite would keep them apart too, but its waiters sleep and retry in no order."""

    @wraps(view)
    def waiting() -> Any:
        with turn:
            return view()

    return waiting


def _problem(error: Exception) -> ResponseReturnValue:
    if isinstance(error, HTTPException):
        message, status = str(error.description), error.code or 400
    elif pages.is_refusal(error):
        message, status = Message.of(error), 403 if isinstance(error, OtherSite) else 422
    else:
        logging.getLogger("rerandom").error("A request failed.", exc_info=error)
        message, status = _UNAVAILABLE, 503
    if access.is_api():
        return {"error": in_words(message)}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return render_template("serving/problem.html", problem=message, back=url_for("desk.home")), status


def listening(
    root: Path, host: str, port: int, url: str | None, proxy: str | None, practice: bool
) -> tuple[Any, str]:
    """A server that is ready to run, and the address at which people reach it."""
    if url is not None:
        if not re.fullmatch(r"https://[a-z0-9.-]+(:\d+)?/?", url := url.lower()):
            raise InputError(
                f"{arg('url')} must be an HTTPS address with no path, such as https://trial.example.org."
            )
        url = url.removesuffix("/").removesuffix(":443")
    host = LOOPBACK if host == "localhost" else host
    if (not access.is_loopback(host) or proxy) and not (url and proxy):
        raise InputError(
            f"Other computers may reach the desk only over HTTPS. Put a reverse proxy in front, and give its "
            f"HTTPS address as {arg('url')}. If it is elsewhere, give its IP address as {arg('proxy')}."
        )
    if proxy is not None and not re.fullmatch(r"[0-9a-f.:]+", proxy):
        raise InputError(f"{arg('proxy')} must be one IP address, not {proxy!r}.")
    app = create_app(root, url, practice)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = waitress.create_server(
            app,
            host=host,
            port=port,
            threads=_THREADS,
            connection_limit=500,
            max_request_body_size=10 * _MOST_BYTES,
            trusted_proxy=proxy or ("::1" if host == "::1" else LOOPBACK),
            trusted_proxy_headers={"x-forwarded-for", "x-forwarded-proto"},
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error}. Check {arg('host')} and {arg('port')}."
        ) from error
    address = url or f"http://{f'[{host}]' if ':' in host else host}:{server.effective_port}"
    if not practice:
        app.config["SERVED"].accounts.setting("address", address)
    return server, address
