"""The local server, and the guard that keeps every other page and computer away from it."""

import io
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
from flask import Flask, Request, Response, render_template, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge
from werkzeug.formparser import FormDataParser
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from rerandom.errors import InputError
from rerandom.report.page import body_of, style
from rerandom.runtime.display import summary_of
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.runtime.words import typeset
from rerandom.web import (
    analysis,
    backups,
    desk,
    fields,
    interim,
    jobs,
    kits,
    log,
    new_trial,
    protocol,
    sample_size,
    start,
    trial,
    wording,
)
from rerandom.web.workspace import MOST_UPLOAD_BYTES, Workspace

LOOPBACK = "127.0.0.1"
_HEADERS = {
    # Styles may be inline because the plots' are. Nothing is fetched from anywhere else.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@contextmanager
def local_server(root: Path) -> Iterator[tuple[BaseWSGIServer, str]]:
    """A server that is ready to serve on a free port, and its address."""
    space, token = Workspace(root), secrets.token_urlsafe(24)
    server = make_server(LOOPBACK, 0, guarded(create_app(space), token), True, request_handler=_Unlogged)
    warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning, "joblib")  # of a cancelled step
    # The limit is the whole process's, so one request's leaving it would change another's rounding.
    with server, single_threaded_blas():
        try:
            yield server, f"http://{LOOPBACK}:{server.port}/{token}/"
        finally:
            space.jobs.stop()


def guarded(app: Callable[..., Iterable[bytes]], token: str) -> Callable[..., Iterable[bytes]]:
    """The token is in the path, since a browser would send a cookie to every port of this computer."""

    def guard(environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        given, _, rest = environ["PATH_INFO"].removeprefix("/").partition("/")
        host, origin = environ.get("HTTP_HOST"), environ.get("HTTP_ORIGIN")
        only_reads = origin is None and environ["REQUEST_METHOD"] in ("GET", "HEAD")
        if (
            secrets.compare_digest(given.encode(), token.encode())
            and host in [f"{name}:{environ['SERVER_PORT']}" for name in (LOOPBACK, "localhost")]
            and (only_reads or origin == f"http://{host}")
        ):
            return app(environ | {"SCRIPT_NAME": f"/{token}", "PATH_INFO": f"/{rest}"}, start_response)
        refusal = "Open the whole address that rerandom app printed. It changes each time that it starts."
        return Response(refusal, 403, _HEADERS, mimetype="text/plain")(environ, start_response)

    return guard


def styled_app() -> Flask:
    """What the page shares with the served desk: its templates, style and headers."""
    app = Flask(__package__)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    app.jinja_env.filters.update(typeset=typeset, summary=summary_of)
    app.add_url_rule("/report.css", "style", lambda: Response(style(), mimetype="text/css"))

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app


def create_app(space: Workspace) -> Flask:
    app = styled_app()
    app.request_class = _InMemory
    app.config.update(WORKSPACE=space, MAX_CONTENT_LENGTH=MOST_UPLOAD_BYTES)
    app.jinja_env.globals.update(space=space, fields=fields, most_bytes=MOST_UPLOAD_BYTES)
    app.jinja_env.filters.update(
        report_body=body_of,
        plain=lambda message: space.shortened(wording.for_the_page(message)),
    )
    for module in (
        jobs,
        sample_size,
        new_trial,
        trial,
        analysis,
        interim,
        start,
        desk,
        backups,
        log,
        kits,
        protocol,
    ):
        app.register_blueprint(module.pages)
    app.register_error_handler(Exception, _problem)
    return app


def _problem(error: Exception) -> tuple[str, int]:
    if isinstance(error, RequestEntityTooLarge):
        message = (
            f"The page takes files of up to {MOST_UPLOAD_BYTES // 10**6} MB. Use the command line for this."
        )
    else:
        message = str(error.description) if isinstance(error, HTTPException) else wording.explained(error)
    status = getattr(error, "code", 400) if isinstance(error, HTTPException | InputError) else 500
    back = request.referrer if (request.referrer or "").startswith(request.url_root) else request.url_root
    return render_template("problem.html", problem=message, back=back), status


class _InMemory(Request):
    def make_form_data_parser(self) -> FormDataParser:
        parser = super().make_form_data_parser()
        parser.stream_factory = lambda *_, **__: io.BytesIO()  # not the system's temporary folder
        return parser


class _Unlogged(WSGIRequestHandler):
    def log_request(self, *_: Any, **__: Any) -> None:
        """An address holds the token, and may hold a participant's id."""
