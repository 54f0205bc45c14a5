"""The forms' fields. Each is one option of the table, and so one flag of the command line."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import groupby
from typing import Any

from werkzeug.datastructures import MultiDict

from rerandom.errors import InputError, listing
from rerandom.options import BY_NAME, analysis, design, enrolment, protocol, reading, trial
from rerandom.options.kinds import FAMILIES
from rerandom.options.option import Option, only, respelt
from rerandom.runtime.flags import flag_words
from rerandom.tables.options import name_list

# Each role is named for the keyword argument that gives it.
ROLES = {
    "": "Not used",
    "id": "Id",
    "covariates": "Covariate",
    "categorical": "Covariate, as categories",
    "strata": "Stratum",
    "cluster": "Cluster",
}
_EMPTY = '""'  # an empty entry, on a line of its own
USUAL_ARMS = {"control": 1, "treatment": 1}


class FormField:
    def __init__(self, option: Option) -> None:
        self.name, self.label, self.kind = option.name, _label(option), option.kind.control
        self.hint = respelt(option.meaning, lambda name: f"“{_label(BY_NAME[name])}”")
        self._named_lists = option.kind.parse if option.kind is FAMILIES else None
        if self.kind == "lines":
            self.hint += (
                f" Write one on each line{', as in health=weight,sick_days' if self._named_lists else ''}."
            )
        elif self.kind == "numbers":
            self.hint += " Write several with commas between."
        elif option.default and not option.choices:
            self.hint += f" Default: {option.default}."
        self.choices = {  # the label of each value, with "" for the default
            "" if value == option.default else value: words[0].upper() + words[1:]
            for value, words in option.choices.items()
        }

    def read(self, form: MultiDict[str, str]) -> Any:
        """None if it is left empty."""
        text = form.get(self.name, "").strip()
        if self.kind == "tick":
            return bool(text) or None
        if self.kind == "columns":
            return form.getlist(self.name) or None
        if self.kind == "lines":
            lines = filter(None, map(str.strip, text.splitlines()))
            if self._named_lists:
                return self._named_lists(list(lines), f"“{self.label}”") or None
            return ["" if line == _EMPTY else line for line in lines] or None
        if self.kind == "numbers":
            found = [number(each, self.label) for each in text.replace(",", " ").split()]
            return found[0] if len(found) == 1 else found or None
        return (number(text, self.label) if self.kind == "number" else text) if text else None

    def shown(self, value: Any) -> str:
        if self._named_lists and value:
            return "\n".join(f"{name}={','.join(members)}" for name, members in value.items())
        if self.kind == "lines":
            return "\n".join(str(each) or _EMPTY for each in name_list(value))
        if isinstance(value, Mapping | list):
            return flag_words(self.name, value)[1]
        return "" if value is None else str(value).replace("\t", "tab")

    def offered(self, value: Any, columns: Iterable[str]) -> dict[str, str]:
        """The choices, with the present value among them even if a question's answer set it."""
        more = [*(columns if self.kind == "column" else ()), *([value] if value else ())]
        usual = dict(self.choices or {"": "None"})
        return usual | {name: name for name in more if name not in usual}


def _label(option: Option) -> str:
    words = option.label or re.sub("^(the|an?) ", "", option.words)
    return words[0].upper() + words[1:]


def _fields(options: Iterable[Option]) -> tuple[FormField, ...]:
    return tuple(FormField(each) for each in options if each.kind.control)


def number(text: str, label: str) -> int | float:
    try:
        value = Fraction(text) if "/" in text else Fraction(float(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"“{label}” takes a number, with a point for decimals, not {text!r}.") from None
    return int(value) if value.denominator == 1 else float(value)


def read_all(fields: Iterable[FormField], form: MultiDict[str, str]) -> dict[str, Any]:
    return {each.name: each.read(form) for each in fields}


def read_typed(form: MultiDict[str, str]) -> dict[str, Any]:
    """These are typed as on the command line."""
    typed = read_all(SCHEDULE + FACTORS, form)
    for each in SCHEDULE + FACTORS:
        if typed[each.name] and (parse := BY_NAME[each.name].kind.parse):
            typed[each.name] = parse([typed[each.name]], f"“{each.label}”")
    return typed


def read_arms(form: MultiDict[str, str]) -> dict[str, float] | None:
    """None for the usual two."""
    rows = zip(form.getlist("arm"), form.getlist("share"), strict=False)
    arms = [(name.strip(), number(share or "1", "Share")) for name, share in rows if name.strip()]
    if len(dict(arms)) < len(arms):
        raise InputError(
            f"Each arm needs a name of its own, but they are {listing(name for name, _ in arms)}."
        )
    return None if arms == list(USUAL_ARMS.items()) else dict(arms)


READING = _fields(reading.READING)
DESIGN = _fields((design.LIST_SIZE, *design.SEED))
ENROLMENT = _fields(only(enrolment.START, "method", "block_size"))
SCHEDULE = _fields(only(trial.TRIAL, "steps", "schedule"))
FACTORS = _fields(only(trial.TRIAL, "factors", "within"))
LOOK = _fields(protocol.LOOK)
ANALYSIS = _fields(analysis.ANALYZE)
ANALYSIS_GROUPS = {key: _fields(part) for key, part in groupby(analysis.ANALYZE, lambda each: each.heading)}
