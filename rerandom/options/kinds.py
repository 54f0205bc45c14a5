"""The kinds of value that an option can take, and how each is written in a command, a form and a file."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from types import UnionType
from typing import Any, Literal, NamedTuple, get_args, get_origin

from rerandom.errors import InputError


class Kind(NamedTuple):
    metavar: str
    shape: Any  # the type of its value in a file of settings
    wanted: str  # that type in words
    word: type = str  # what a command makes of the word after the flag
    parse: Callable[[list[str], str], Any] | None = None  # reads a flag that may be repeated
    control: Literal["text", "number", "numbers", "lines", "column", "columns", "tick"] | None = (
        "text"  # in the page
    )
    in_command: str = ""  # how to write it, where that is not obvious
    in_python: str = ""


def fits(value: object, shape: Any) -> bool:
    parts = get_args(shape)
    if isinstance(shape, UnionType):
        return any(fits(value, part) for part in parts)
    if get_origin(shape) is list:
        return isinstance(value, list) and all(fits(each, parts[0]) for each in value)
    if get_origin(shape) is dict:
        return isinstance(value, dict) and all(fits(each, parts[1]) for each in value.values())
    return type(value) is shape or (type(value) is int and shape is float)


def _names(entries: list[str], flag: str = "") -> list[str]:
    return [name.strip() for entry in entries for name in entry.split(",") if name.strip()]


def _numbers(entries: list[str], flag: str) -> list[float] | None:
    try:
        return [float(entry) for entry in _names(entries)] or None
    except ValueError:
        raise InputError(f"{flag} takes numbers, with commas between, not {','.join(entries)!r}.") from None


def _wholes(entries: list[str], flag: str) -> float | list[float] | None:
    found = [int(each) if each.is_integer() else each for each in _numbers(entries, flag) or ()]
    return found[0] if len(found) == 1 else found or None


def _pairs(entries: list[str], flag: str) -> list[tuple[str, str]]:
    pairs = []
    for entry in _names(entries):
        if (cut := max(entry.rfind(":"), entry.rfind("="))) < 0:
            raise InputError(
                f"Each entry of {flag} needs two parts with a colon between, but one is {entry!r}."
            )
        pairs.append((entry[:cut].strip(), entry[cut + 1 :].strip()))
    return pairs


def _once_each(pairs: list[tuple[str, Any]], flag: str) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{flag} names {name!r} twice. Keep one.")
        found[name] = value
    return found


def _arms(entries: list[str], flag: str) -> list[str] | dict[str, str] | None:
    with_shares = any(":" in entry or "=" in entry for entry in entries)
    return _once_each(_pairs(entries, flag), flag) if with_shares else _names(entries) or None


def _factors(entries: list[str], flag: str) -> dict[str, list[str]] | None:
    spelt = [entry if "=" in entry or ":" in entry else f"{entry}=no/yes" for entry in _names(entries)]
    return _once_each([(name, levels.split("/")) for name, levels in _pairs(spelt, flag)], flag) or None


def _steps(entries: list[str], flag: str) -> int | list[int]:
    if not (counts := _names(entries)) or not all(each.isdecimal() for each in counts):
        raise InputError(f"{flag} takes whole numbers, with commas between, not {','.join(entries)!r}.")
    return int(counts[0]) if len(counts) == 1 else list(map(int, counts))


def _amounts(entries: list[str], flag: str) -> dict[str, float] | None:
    amounts = _once_each(_pairs(entries, flag), flag)
    for name, amount in amounts.items():
        try:
            amounts[name] = float(amount)
        except ValueError:
            raise InputError(f"{flag} gives {name!r} the value {amount!r}. Give a number.") from None
    return amounts or None


def _by_outcome(entries: list[str], flag: str) -> str | dict[str, str]:
    if len(entries) == 1 and "=" not in entries[0]:
        return entries[0]
    columns: dict[str, str] = {}
    for outcome, equals, column in (entry.partition("=") for entry in entries):
        if not equals:
            raise InputError(f"With several outcomes, give each one's column as {flag} OUTCOME=COLUMN.")
        if (first := columns.setdefault(outcome, column)) != column:
            raise InputError(f"{flag} gives {outcome!r} two columns, {first!r} and {column!r}. Keep one.")
    return columns


def _named_lists(entries: list[str], flag: str, mark: str, example: str) -> dict[str, list[str]]:
    parts = [entry.partition(mark) for entry in entries]
    if bare := [name for name, _, items in parts if not items]:
        raise InputError(f"{flag} takes a name and a list, as in {flag} '{example}', not {bare[0]!r}.")
    return _once_each([(name.strip(), _names([items])) for name, _, items in parts], flag)


def _contrasts(entries: list[str], flag: str) -> str | dict[str, dict[str, float]]:
    if entries == ["all-pairs"]:
        return entries[0]
    found = {}
    for name, items in _named_lists(entries, flag, ":", "dose: high=1,low=-1").items():
        weights = []
        for arm, _, weight in (item.rpartition("=") for item in items):
            try:
                weights.append((arm.strip(), float(Fraction(weight))))
            except (ValueError, ZeroDivisionError, OverflowError):
                raise InputError(
                    f"In the contrast {name!r}, give each arm a weight, as in low=1/2, not {weight!r}."
                ) from None
        found[name] = _once_each(weights, f"The contrast {name!r}")
    return found


TEXT = Kind("NAME", str, "text")
CHOICE = Kind("NAME", str, "the name of one of its choices")
LABEL = Kind("NAME", str | int, "a name or a whole number")
SEED = LABEL._replace(metavar="SEED")
FILE = Kind("FILE", str, "a file's path", Path, control=None)
SWITCH = Kind("", bool, "true or false", bool, control=None)
TICK = SWITCH._replace(control="tick")
WHOLE = Kind("N", int, "a whole number", int, control="number")
NUMBER = Kind("X", float, "a number", float, control="number")
NUMBERS = Kind("X,Y", float | list[float], "a number or a list of numbers", parse=_numbers, control=None)
WHOLES = Kind("N,M", int | list[int], "a whole number or a list of them", parse=_wholes, control="numbers")
COLUMN = Kind("COLUMN", str, "a column's name", control="column")
COLUMNS = Kind("A,B", str | list[str], "a name or a list of names", parse=_names, control="columns")
NAMES = COLUMNS._replace(control="lines")  # these need not be the columns of the table at hand
PEOPLE = Kind(
    "N|COLUMN",
    int | str,
    "a whole number or a column's name",
    in_command="A column also weights a new design, as it does in rerandom assign.",
)
PER_OUTCOME = COLUMN._replace(
    shape=str | dict[str, str],
    parse=_by_outcome,
    in_command="With several outcomes, write OUTCOME=COLUMN.",
    in_python="Among several outcomes, give ``{outcome: column}``.",
)


def _compound(metavar: str, shape: Any, wanted: str, parse: Any, in_command: str, in_python: str) -> Kind:
    """A kind with a notation of its own, for which the page has no ready control."""
    return Kind(metavar, shape, wanted, str, parse, None, in_command, in_python)


_Entry = str | float
ENTRIES = _compound(
    "ENTRY",
    _Entry | list[_Entry] | dict[str, _Entry | list[_Entry]],
    "an entry, a list of entries, or those of each column",
    lambda entries, _: entries,
    "For one column, write weight=-99. Repeat it for more.",
    'Give one, a list, or those of each column, as in ``{"weight": -99}``.',
)._replace(control="lines")
VALUES = ENTRIES._replace(
    shape=ENTRIES.shape | bool,
    in_command="Repeat it for more. With several outcomes, write OUTCOME=ENTRY.",
    in_python="Give one, a list, or among several outcomes ``{outcome: value}``.",
)
ROUNDS = ENTRIES._replace(
    metavar="ROUND",
    shape=_Entry | list[_Entry] | bool,
    wanted="a round or a list of rounds",
    in_command="Repeat it for more.",
    in_python="Give one or a list.",
)
CONDITIONS = ENTRIES._replace(
    metavar="COLUMN=ENTRY",
    in_command="Repeat it for more.",
    in_python='Give such texts, or ``{"PARAMCD": "SBP", "visit": [4, 12]}``.',
)
ARMS = _compound(
    "A,B",
    list[str] | dict[str, float | str],
    "a list of names, or names with shares",
    _arms,
    "For unequal arms, add shares: control:1,drug:2 (or 1/3, 50%).",
    'For unequal arms, add shares: ``{"control": 1, "drug": 2}``.',
)
FACTORS = _compound(
    "A,B",
    list[str] | dict[str, list[str]],
    "a list of names, or names with lists of levels",
    _factors,
    "To name levels, write dose=none/low/high.",
    'To name levels, give ``{"dose": ["low", "high"], ...}``.',
)._replace(control="text")
STEPS = Kind("N", int | list[int], "a whole number or a list of them", parse=_steps)
SCHEDULE = _compound(
    "AB=A/B",
    dict[str, str | list[str | int]],
    "names with lists of treatments",
    lambda entries, flag: _once_each(_pairs(entries, flag), flag),
    "",
    'Or give lists: ``{"AB": ["A", "B"], "BA": ["B", "A"]}``, with None for a period that is left out.',
)._replace(control="text")
AMOUNTS = _compound(
    "A:X",
    dict[str, float],
    "names with numbers",
    _amounts,
    "Write them as in age:4.",
    'Give them as in ``{"age": 4}``.',
)
SOME_OR_ALL = _compound(
    "A,B",
    bool | str | list[str],
    "true, or a list of names",
    lambda entries, _: entries == ["all"] or _names(entries) or None,
    "Name them, or write all.",
    "Name them, or give True for all.",
)
PAIRS_OR_ALL = SOME_OR_ALL._replace(
    metavar="A:B",
    shape=bool | list[list[str]],
    wanted="true, or a list of pairs of names",
    parse=lambda entries, flag: entries == ["all"] or _pairs(entries, flag) or None,
)
GROUPS = _compound(
    "A,B",
    list[str | list[str]],
    "a list of lists of names",
    lambda entries, _: [_names([entry]) for entry in entries],
    "Repeat it for each group.",
    "",
)
INDEXES = _compound(
    "NAME=A,B,-C",
    dict[str, list[str]],
    "names with lists of columns",
    lambda entries, flag: _named_lists(entries, flag, "=", "wellbeing=income,health,-stress"),
    "",
    'Give ``{"wellbeing": ["income", "health", "-stress"]}``.',
)
FAMILIES = _compound(
    "NAME=A,B",
    dict[str, list[str]],
    "names with lists of outcomes",
    lambda entries, flag: _named_lists(entries, flag, "=", "health=weight,sick_days"),
    "Repeat it for each family.",
    'Give ``{"health": ["weight", "sick_days"]}``.',
)._replace(control="lines")
CONTRASTS = _compound(
    "WEIGHTS",
    str | dict[str, dict[str, float]],
    "'all-pairs', or names with the arms' weights",
    _contrasts,
    "Write all-pairs, or weights that add up to 0: 'any dose: low=1/2,high=1/2,placebo=-1'. Repeat for more.",
    'Give ``"all-pairs"``, or weights that add up to 0: ``{"dose": {"low": 0.5, "high": 0.5, "none": -1}}``.',
)._replace(control="text")
