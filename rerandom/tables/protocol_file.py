"""Reading a protocol file, checking it, and putting it together with a call's own arguments."""

import functools
import itertools
import math
import tomllib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, cast

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.model.protocol import DeclaredField, Protocol
from rerandom.options.analysis import ANALYZE
from rerandom.options.design import DESIGN
from rerandom.options.enrolment import START
from rerandom.options.option import Group, checked, only, without
from rerandom.options.planning import SAMPLE_SIZE
from rerandom.options.protocol import FIELD, MONITORING, OWN_KEYS
from rerandom.options.reading import READING
from rerandom.options.trial import TRIAL
from rerandom.tables.cells import fold
from rerandom.tables.options import name_list
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import Missing

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PRIVATE = ("seed", "key", "operator")
ARGUMENTS = without(START + TRIAL + DESIGN + READING, "protocol", *_PRIVATE)
_ASSUMPTIONS = without(
    SAMPLE_SIZE, "arms", "steps", "schedule", "looks", "spending"
)  # it has these elsewhere
_MOST_BYTES = 2**20


def read_protocol(source: str | PathLike[str] | Protocol) -> Protocol:
    if isinstance(source, Protocol):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"{arg('protocol')} must be the path of a TOML file, not {source!r}.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"There is no protocol file {path}. For an example, run rerandom demo.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is far too large to be a protocol file. Give the TOML file.")
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not plain text in UTF-8. Save it so, from a text editor.") from None
    return checked_protocol(text.replace("\r\n", "\n").replace("\r", "\n"), path.name)


def checked_protocol(text: str, where: str) -> Protocol:
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{where} is not valid TOML: {error}. Each line is key = value, with text in straight quotes."
        ) from None
    if not keys:
        raise InputError(f"{where} has no keys. For an example, run rerandom demo.")
    if private := [key for key in keys if key in _PRIVATE]:
        raise InputError(
            f"A protocol is read by many, so {private[0]!r} cannot stand in {where}. Give it as "
            f"{arg(private[0])}."
        )
    protocol = Protocol(text)
    checked(keys | protocol.arguments(only(START, "id")), ARGUMENTS + OWN_KEYS, where)
    if protocol.sample_size is not None and protocol.sample_size < 2:
        raise InputError(f"In {where}, 'sample_size' must be 2 or more, not {protocol.sample_size}.")
    if len(set(map(fold, names := keys.get("fields", {})))) < len(names) or not all(map(fold, names)):
        raise InputError(f"In {where}, each field needs a name of its own, but they are {listing(names)}.")
    for name, declared in names.items():
        _check_field(declared, f"the field {name!r} of {where}", Missing(map(str, _missing(keys, name))))
    for name, options in protocol.analyses.items():
        _check_analysis(options, keys.get("arms"), f"[analyses.{name}] of {where}")
    _checked_table(keys.get("power", {}), _ASSUMPTIONS, f"[power] of {where}")
    if "monitoring" in keys:
        _check_monitoring(protocol, f"[monitoring] of {where}")
    _check_sites(protocol, where)
    return protocol


def _missing(keys: Mapping[str, Any], column: str) -> list[Any]:
    missing = keys.get("missing")
    return name_list(missing.get(column) if isinstance(missing, dict) else missing)


def _checked_table(keys: Mapping[str, Any], options: Group, where: str) -> None:
    """In TOML, a key that is added at the end of the file falls into the last table."""
    for key in keys.keys() - {each.name for each in options}:
        if key in (each.name for each in ARGUMENTS + OWN_KEYS):
            raise InputError(f"{key!r} cannot stand in {where}. Move it above the first [heading].")
    checked(keys, options, where)


def _check_field(keys: Mapping[str, Any], where: str, missing: Missing) -> None:
    _checked_table(keys, FIELD, where)
    field = DeclaredField.of(keys)
    bounds: list[Any] = [each for each in (field.min, field.max) if each is not None]
    levels, numbers = list(map(level_key, field.levels)), [isinstance(each, int | float) for each in bounds]
    faults = {
        "it holds categories, so it can have no 'min' or 'max'": field.kind == "categorical" and bounds,
        f"its other keys make it {field.kind}, but 'kind' differs": keys.get("kind", field.kind)
        != field.kind,
        "'min' and 'max' must both be numbers, or both dates": len(set(numbers)) > 1,
        "'min' and 'max' cannot be nan": any(each != each for each in bounds),
        "'min' is above 'max'": len(set(numbers)) == 1 and bounds[0] > bounds[-1],
        "'levels' must name each category once": "levels" in keys and not 0 < len(levels) == len(set(levels)),
        "'must_be' is not among its 'levels'": levels
        and field.must_be
        and level_key(field.must_be) not in levels,
    }
    for level in filter(missing.is_label, field.levels):
        faults[f"the level {level!r} would be read as a missing value, so give it another name"] = True
    if fault := next((fault for fault, found in faults.items() if found), None):
        raise InputError(f"In {where}, {fault}.")


def _check_analysis(keys: Mapping[str, Any], arms: Any, where: str) -> None:
    _checked_table(keys, ANALYZE + READING, where)
    if not keys.get("outcome") and not keys.get("index"):
        raise InputError(f"{where} names no 'outcome'. Add one.")
    if arms and "reference" in keys and fold(str(keys["reference"])) not in map(fold, arms):
        raise InputError(f"In {where}, 'reference' is no arm. {suggestion(keys['reference'], arms)}")
    if not 0.5 < keys.get("confidence", 0.95) < 1:
        raise InputError(f"In {where}, 'confidence' must be above 0.5 and below 1, such as 0.95.")


def _check_monitoring(protocol: Protocol, where: str) -> None:
    _checked_table(keys := protocol.keys["monitoring"], MONITORING, where)
    looks = [0, *(at for at in name_list(keys.get("looks")) if at != 1), 1]
    if len(looks) == 2 or not all(earlier < later for earlier, later in itertools.pairwise(looks)):
        raise InputError(f"In {where}, 'looks' must be rising fractions between 0 and 1, such as [0.5].")
    if min(keys.get("events", 1), keys.get("outcomes", 1)) < 1:
        raise InputError(f"In {where}, 'events' and 'outcomes' must be above 0.")
    if "primary" not in protocol.analyses:
        raise InputError(f"{where} needs an analysis to monitor. Add [analyses.primary].")


def _check_sites(protocol: Protocol, where: str) -> None:
    keys = protocol.keys
    columns = [*name_list(keys.get("strata")), *name_list(keys.get("covariates"))]
    site = protocol.site_column(columns)
    # An amendment of a trial that began without a protocol names no columns.
    if site is None and ("site" in keys or ("site_targets" in keys and "id" in keys)):
        raise InputError(
            f"In {where}, 'site' must name the one of 'strata' or 'covariates' that holds sites."
        )
    levels = next(
        (each.levels for name, each in protocol.fields.items() if fold(name) == fold(site or "")), ()
    )
    for name, target in keys.get("site_targets", {}).items():
        if levels and name not in levels:
            raise InputError(f"In {where}, 'site_targets' names {name!r}. {suggestion(name, levels)}")
        if not (math.isfinite(target) and target > 0):
            raise InputError(f"In {where}, 'site_targets' must give {name!r} a number above 0.")


def with_planned(planned: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A call may add to the protocol's arguments, but not contradict them."""
    given = {name: value for name, value in given.items() if value is not None}
    for name in planned.keys() & given.keys():
        if not same_value(planned[name], given[name]):
            raise InputError(
                f"The protocol has {name} = {planned[name]!r}, but {arg(name)} is {given[name]!r}. Leave "
                "that out, or change the protocol."
            )
    return given | dict(planned)


def same_value(first: object, second: object) -> bool:
    """The order counts, since the first arm is the reference."""
    items = [list(each.items()) if isinstance(each, Mapping) else name_list(each) for each in (first, second)]
    return items[0] == items[1]


def takes_protocol(options: Group, later: Group = ()) -> Callable[[_Function], _Function]:
    """Fill in these options from a call's `protocol`, which arrives parsed. `later` is for another step."""

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def with_protocol(*arguments: Any, **given: Any) -> Any:
            if given.get("protocol") is None:
                return function(*arguments, **given)
            given["protocol"] = protocol = read_protocol(given["protocol"])
            if idle := protocol.arguments(ARGUMENTS).keys() - protocol.arguments(options + later).keys():
                raise InputError(
                    f"The protocol has {listing(sorted(idle))}, which this kind of trial cannot use. Take "
                    "that out."
                )
            checked(planned := protocol.arguments(options), options, "the protocol")
            return function(*arguments, **with_planned(planned, given))

        return cast(_Function, with_protocol)

    return decorate


def follows_protocol(options: Group, held: Callable[[Any], Protocol]) -> Callable[[_Function], _Function]:
    """Fill in a method's options from the protocol that its object holds."""

    def decorate(method: _Function) -> _Function:
        @functools.wraps(method)
        def with_protocol(self: object, **given: Any) -> Any:
            planned = held(self).arguments(options)
            return method(self, **(with_planned(planned, given) if planned else given))

        return cast(_Function, with_protocol)

    return decorate
