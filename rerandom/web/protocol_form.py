"""A protocol file, written from the form that sets a trial up."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from werkzeug.datastructures import MultiDict

from rerandom.errors import InputError
from rerandom.tables.protocol_file import checked_protocol
from rerandom.web import fields
from rerandom.web.workspace import workspace

ELIGIBILITY = "eligibility"
_RANGE = re.compile(r"(?:from )?(\S*?) *(?:\bup )?\bto\b *(\S*)|from (\S+)")


def planned(form: MultiDict[str, str]) -> dict[str, Any]:
    """The keys that only a protocol can hold. Empty if the form gives none."""
    typed = {
        name: form.get(f"plan:{name}", "").strip() for name in ("title", "sample_size", "outcome", "event")
    }
    primary = {name: typed[name] for name in ("outcome", "event") if typed[name]}
    keys = {
        "title": typed["title"] or None,
        "sample_size": fields.number(typed["sample_size"], "Sample size") if typed["sample_size"] else None,
        "analyses": {"primary": primary} if primary else None,
    }
    return {name: value for name, value in keys.items() if value is not None}


def declared(name: str, kind: str, allowed: str, unit: str, optional: str) -> dict[str, Any]:
    """One row of the form, as a field."""
    keys: dict[str, Any] = {}
    if kind == ELIGIBILITY:
        keys["must_be"] = allowed or "yes"
        if keys["must_be"].casefold() in ("yes", "no"):
            keys["levels"] = ["yes", "no"]
    elif allowed and kind != "covariates":
        keys["levels"] = [
            each.strip() for each in allowed.split(";" if ";" in allowed else ",") if each.strip()
        ]
    elif allowed:
        if (found := _RANGE.fullmatch(allowed)) is None:
            raise InputError(
                f"Write the range of {name!r} as in “18 to 90”, “from 18” or “up to 90”, not {allowed!r}."
            )
        ends = {"min": found[1] or found[3], "max": found[2]}
        keys = {key: _bound(text, name) for key, text in ends.items() if text}
    return keys | ({"unit": unit} if unit else {}) | ({"required": False} if optional else {})


def _bound(text: str, name: str) -> float | date:
    with suppress(ValueError):
        if text.count("-") == 2:
            return date.fromisoformat(text)
    return fields.number(text, f"Allowed values of {name}")


def kept(trial: str, keys: Mapping[str, Any]) -> Path:
    """Check it, and keep it beside the uploads for the equivalent command to read."""
    keys = {name: value for name, value in keys.items() if value is not None}
    tables = {"fields": keys.get("fields")} | {
        f"analyses.{name}": each for name, each in keys.get("analyses", {}).items()
    }
    text = _lines({name: value for name, value in keys.items() if name not in ("fields", "analyses")})
    text += "".join(f"\n[{heading}]\n{_lines(table)}" for heading, table in tables.items() if table)
    checked_protocol(text, "the protocol")
    return workspace().keep(f"{trial}-protocol.toml", text.encode())


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{_pair(key, value)}\n" for key, value in table.items())


def _pair(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        text = f"{{ {', '.join(_pair(*each) for each in value.items())} }}"
    else:  # JSON writes text, numbers and lists as TOML does
        text = str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else json.dumps(key, ensure_ascii=False)} = {text}"
