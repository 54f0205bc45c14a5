"""The sample size, which needs no table and writes no file."""

from itertools import groupby
from typing import Any

from flask import Blueprint, Response, render_template, request
from flask.typing import ResponseReturnValue

from rerandom.errors import Argument, InputError, Message, collecting
from rerandom.options.planning import SAMPLE_SIZE
from rerandom.planning.size.result import page_of, sample_size
from rerandom.runtime.flags import entries_of
from rerandom.web.fields import FormField
from rerandom.web.wording import command

pages = Blueprint("sample_size", __name__)

# What has a notation of its own is typed as it is after a flag.
_FIELDS = {
    each.name: FormField(each._replace(kind=each.kind._replace(control=each.kind.control or "text")))
    for each in SAMPLE_SIZE
}
_GROUPS = {
    heading: [_FIELDS[each.name] for each in options]
    for heading, options in groupby(SAMPLE_SIZE, lambda each: each.heading)
}


@pages.get("/sample-size")
def plan() -> ResponseReturnValue:
    page, line, problem = "", "", None
    if request.args:
        try:
            typed = {
                name: value
                for name, each in _FIELDS.items()
                if (value := each.read(request.args)) is not None
            }
            with collecting():  # the page shows its own notices
                page = page_of(sample_size(**_parsed(typed)))
            line = command("sample-size", **typed)
        except InputError as error:
            problem = Message.of(error).spelt(_as_field)
    if page and "download" in request.args:
        return Response(page, headers={"Content-Disposition": "attachment; filename=sample-size.html"})
    shown = render_template(
        "sample_size.html",
        groups=_GROUPS,
        form=request.args,
        filled=[name for name, text in request.args.items() if text],
        page=page,
        line=line,
        problem=problem,
    )
    return shown, 400 if problem else 200


def _as_field(argument: Argument) -> str:
    field, value = _FIELDS[argument.name], ", ".join(entries_of(argument))
    return f"“{field.choices.get(value, value)}” under “{field.label}”" if value else f"“{field.label}”"


def _parsed(typed: dict[str, Any]) -> dict[str, Any]:
    return typed | {
        each.name: each.kind.parse([typed[each.name]], f"“{_FIELDS[each.name].label}”")
        for each in SAMPLE_SIZE
        if each.kind.parse and each.name in typed
    }
