"""A Plan or Draw as one saved file, and back. docs/file-format.md specifies its members.

Files of every released format must stay readable: add a new format, and never change an old one.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from types import UnionType
from typing import Any, BinaryIO, Union, get_args, get_origin, is_typeddict
from weakref import WeakKeyDictionary

import numpy as np

from rerandom.errors import Argument, Message, messages
from rerandom.model.allocation_list import AllocationList
from rerandom.model.plan import Draw, Plan
from rerandom.model.protocol import Logged, Protocol
from rerandom.model.settings import Settings
from rerandom.model.trial import Covariate, Factor, Grouping, Priorities, Schedule, Trial
from rerandom.record.archive import MANIFEST, Archive, checksums, open_archive, require, write_archive
from rerandom.record.invariants import check_counts, check_draw, check_plan
from rerandom.tables.doubts import Doubt, doubts_in

# What may differ between two copies of one design, as between releases or machines.
_INCIDENTAL_FIELDS = (
    "version",
    "notices",
    "trial_notices",
    "reading",
    "settings",
    "generations",
    "variable_labels",
    "doubts",
    "notice_parts",
)
_INCIDENTAL_MEMBERS = ("imbalances.f64", "history.f64")
_SETTINGS = {each.metadata.get("saved_as", each.name): each for each in fields(Settings) if each.init}
_known_checksums: WeakKeyDictionary[Plan, str] = WeakKeyDictionary()


def write_file(stream: BinaryIO, saved: Plan | Draw) -> str:
    """Return the checksum that `read_file` will find. `design_file` and `folder` say when one may write."""
    plan = saved if isinstance(saved, Plan) else saved.plan
    check_plan(plan)  # never write what could not be opened
    return write_archive(stream, _members(saved))


def checksum_of(plan: Plan) -> str:
    """The checksum of the design's own file. It gets registered, so a loaded plan must save as it was."""
    if plan not in _known_checksums:
        _known_checksums[plan] = hashlib.sha256(checksums(_members(plan))).hexdigest()
    return _known_checksums[plan]


def read_file(path: Path) -> tuple[Plan | Draw, str]:
    """What was saved, and the checksum of everything in the file, the baseline data included."""
    with open_archive(path) as archive:
        return _from_archive(archive), archive.checksum


def same_contents(first: Plan | Draw, second: Plan | Draw) -> bool:
    """Whether the two are one design, on the same baseline data, with the same draw or none."""
    return first is second or _essence(first) == _essence(second)


def _members(saved: Plan | Draw) -> dict[str, bytes | memoryview]:
    plan = saved if isinstance(saved, Plan) else saved.plan
    return {MANIFEST: _json(_manifest(saved), indent=1), **_data(plan)}


def _essence(saved: Plan | Draw) -> bytes:
    kept = {name: value for name, value in _manifest(saved).items() if name not in _INCIDENTAL_FIELDS}
    data = _data(saved if isinstance(saved, Plan) else saved.plan)
    return _json(kept) + checksums({name: data[name] for name in data if name not in _INCIDENTAL_MEMBERS})


def _manifest(saved: Plan | Draw) -> dict[str, Any]:
    plan = saved if isinstance(saved, Plan) else saved.plan
    trial, clusters = plan.trial, plan.trial.any_clusters
    factors = [{"name": each.name, "levels": each.levels} for each in trial.factors]
    within = [each.name for each in trial.factors if each.within]
    parts = [each.parts for each in messages(plan.notices) if len(each.parts) > 1]
    return {
        "format": _format(saved),
        "version": plan.version,
        "fingerprint": plan.fingerprint,
        "draw": None if isinstance(saved, Plan) else _draw_entry(saved),
        "rows": trial.n_rows,
        "units": trial.n_units,
        "method": plan.method,
        "seed": plan.seed,
        "settings": _settings_entry(plan.settings),
        "rank": plan.rank,
        "smallest_p_value": plan.smallest_p_value,
        "generations": len(plan.history),
        "notices": plan.notices,
        "id_name": trial.id_name,
        "ratio": trial.ratio,
        "covariates": [_covariate_entry(each) for each in trial.covariates],
        "probability": trial.probability and _covariate_entry(trial.probability),
        "strata": trial.strata and {"columns": trial.strata.columns, "labels": trial.strata.labels},
        "clusters": clusters and {"columns": clusters.columns, "labels": clusters.labels},
        "weights": trial.priorities.weights,
        "limits": trial.priorities.limits,
        "squares": trial.priorities.squares,
        "interactions": trial.priorities.interactions,
        "reading": trial.reading,
        "trial_notices": trial.notices,
        **({"doubts": doubts} if (doubts := doubts_in(trial.notices)) else {}),
        **({"notice_parts": parts} if parts else {}),
        **({"variable_labels": trial.variable_labels} if trial.variable_labels else {}),
        **({"cluster_size": trial.priorities.cluster_size} if trial.priorities.cluster_size else {}),
        **({"factors": factors} if factors else {}),
        **({"within": within} if within else {}),
        **({"schedule": asdict(trial.schedule)} if trial.schedule else {}),
        **({"protocol": trial.protocol.text} if trial.protocol.text else {}),
    }


def _format(saved: Plan | Draw) -> int:
    """The oldest that can hold it, so that checksums stay put."""
    plan, log = (saved, ()) if isinstance(saved, Plan) else (saved.plan, saved.log)
    if plan.trial.protocol.text or log or plan.trial.schedule or plan.trial.split_clusters:
        return 3
    return 2 if plan.enrolment else 1


def _settings_entry(settings: Settings) -> dict[str, Any]:
    values = {key: getattr(settings, each.name) for key, each in _SETTINGS.items()}
    return settings.as_read or {key: value for key, value in values.items() if value is not None}


def _draw_entry(draw: Draw) -> dict[str, Any]:
    optional = {"by_secret": draw.by_secret, "log": [each._asdict() for each in draw.log]}
    return {"seed": draw.seed, "position": draw.position} | {key: v for key, v in optional.items() if v}


def _covariate_entry(covariate: Covariate) -> dict[str, Any]:
    return {"name": covariate.name, "kind": covariate.kind, "levels": covariate.levels}


def _data(plan: Plan) -> dict[str, bytes | memoryview]:
    trial, listed = plan.trial, plan.allocations
    heading = [trial.ids.tolist(), trial.arms, len(listed), listed.rotations]
    data: dict[str, bytes | memoryview] = {
        # The first four, end to end, are what the fingerprint hashes.
        "heading.json": _json(heading, separators=(",", ":")),
        "units.i64": _raw(trial.unit_of_row, "<i8"),
        "allocations.bits": _raw(listed.packed, "u1"),
        "probabilities.f64": _raw(listed.probabilities, "<f8"),
        "imbalances.f64": _raw(plan.imbalances, "<f8"),
        "history.f64": _raw(plan.history, "<f8"),
        "table_order.i64": _raw(trial.table_order, "<i8"),
    }
    if trial.strata is not None:
        data["strata.i64"] = _raw(trial.strata.codes, "<i8")
    if trial.split_clusters is not None:
        data["clusters.i64"] = _raw(trial.split_clusters.codes, "<i8")
    if trial.probability is not None:
        data["probability.f64"] = _raw(trial.probability.values, "<f8")
    for position, covariate in enumerate(trial.covariates):
        data[f"covariate_{position}.f64"] = _raw(covariate.values, "<f8")
    return data


def _raw(array: np.ndarray, dtype: str) -> memoryview:
    return np.ascontiguousarray(array, dtype=dtype).reshape(-1).view(np.uint8).data


def _json(value: object, **layout: Any) -> bytes:
    return json.dumps(value, default=_plain, **layout).encode("ascii") + b"\n"


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{value!r} cannot be saved as JSON")


def _from_archive(archive: Archive) -> Plan | Draw:
    manifest = archive.manifest
    heading = archive.json("heading.json")
    require(isinstance(heading, list) and len(heading) == 4, "its heading.json is not a list of four")
    parts = dict(zip(("ids", "arms", "allocations", "rotations"), heading, strict=True))
    ids, arms = field(parts, "ids", list[str]), field(parts, "arms", list[str])
    size, rotations = field(parts, "allocations", int), field(parts, "rotations", int)
    n_units, entries = field(manifest, "units", int), field(manifest, "covariates", list[dict])
    require(field(manifest, "rows", int) == len(ids), "its ids do not match its number of rows")
    check_counts(len(ids), n_units, len(arms), size, rotations, len(entries))

    bit_planes, plane_bytes = (len(arms) - 1).bit_length(), -(-n_units // 8)
    packed = archive.array("allocations.bits", "u1", size // rotations, bit_planes, plane_bytes)
    chances = archive.array("probabilities.f64", "<f8", size)
    plan = Plan(
        trial=_trial(archive, ids, arms),
        allocations=AllocationList(packed, chances, n_units, len(arms), rotations),
        method=field(manifest, "method", str),
        settings=_settings(field(manifest, "settings", dict)),
        seed=field(manifest, "seed", str),
        imbalances=archive.array("imbalances.f64", "<f8", size),
        rank=field(manifest, "rank", int),
        smallest_p_value=field(manifest, "smallest_p_value", float),
        history=archive.array("history.f64", "<f8", field(manifest, "generations", int), 3),
        notices=_notices(manifest, "notices"),
        version=field(manifest, "version", str),
    )
    archive.check_all_read()
    check_plan(plan)
    require(plan.fingerprint == field(manifest, "fingerprint", str), "it does not match its fingerprint")
    drawn = field(manifest, "draw", dict, optional=True)
    if drawn is None:
        return plan
    by_secret = field({"by_secret": False} | drawn, "by_secret", bool)
    kinds = Logged.__annotations__.items()
    log = tuple(
        Logged(*(field(each, *kind) for kind in kinds))
        for each in field({"log": []} | drawn, "log", list[dict])
    )
    draw = Draw(plan, field(drawn, "position", int), field(drawn, "seed", str, optional=True), by_secret, log)
    check_draw(draw)
    return draw


def _settings(entry: dict[str, Any]) -> Settings:
    for key, each in _SETTINGS.items():
        require(
            _is(entry.get(key), each.type), f"its setting for {key.replace('_', ' ')} is of the wrong type"
        )
    settings = Settings(**{each.name: entry.get(key) for key, each in _SETTINGS.items()})
    settings.as_read.update(entry)
    return settings


def _trial(archive: Archive, ids: list[str], arms: list[str]) -> Trial:
    manifest, n_rows = archive.manifest, len(ids)
    units = archive.array("units.i64", "<i8", n_rows)
    strata, clusters, chance = (
        field(manifest, name, dict, optional=True) for name in ("strata", "clusters", "probability")
    )
    within = field({"within": []} | manifest, "within", list[str])
    split, clusters = (clusters, None) if within else (None, clusters)
    require(clusters or np.array_equal(units, np.arange(n_rows)), "its rows share units without clusters")
    id_array = np.array(ids, dtype=object)
    id_array.flags.writeable = False

    def covariate(entry: dict[str, Any], member: str) -> Covariate:
        name, kind, levels = field(entry, "name", str), field(entry, "kind", str), _texts(entry, "levels")
        return Covariate(name, kind, archive.array(member, "<f8", n_rows), levels)

    def grouping(entry: dict[str, Any], codes: np.ndarray) -> Grouping:
        return Grouping(_texts(entry, "columns"), _texts(entry, "labels"), codes)

    return Trial(
        id_name=field(manifest, "id_name", str),
        ids=id_array,
        table_order=archive.array("table_order.i64", "<i8", n_rows),
        covariates=tuple(
            covariate(entry, f"covariate_{position}.f64")
            for position, entry in enumerate(manifest["covariates"])
        ),
        strata=None if strata is None else grouping(strata, archive.array("strata.i64", "<i8", n_rows)),
        clusters=None if clusters is None else grouping(clusters, units),
        split_clusters=None
        if split is None
        else grouping(split, archive.array("clusters.i64", "<i8", n_rows)),
        probability=None if chance is None else covariate(chance, "probability.f64"),
        arms=tuple(arms),
        ratio=tuple(field(manifest, "ratio", list[int])),
        priorities=Priorities(
            field(manifest, "weights", dict[str, float]),
            field(manifest, "limits", dict[str, float]),
            _texts(manifest, "squares"),
            tuple(map(tuple, field(manifest, "interactions", list[list[str]]))),
            field({"cluster_size": None} | manifest, "cluster_size", str, optional=True),
        ),
        reading=field(manifest, "reading", dict),
        notices=_notices(manifest, "trial_notices"),
        variable_labels=field({"variable_labels": {}} | manifest, "variable_labels", dict[str, str]),
        factors=tuple(
            Factor(field(entry, "name", str), _texts(entry, "levels"), entry["name"] in within)
            for entry in field({"factors": []} | manifest, "factors", list[dict])
        ),
        schedule=_schedule(field(manifest, "schedule", dict)) if "schedule" in manifest else None,
        protocol=Protocol(field({"protocol": ""} | manifest, "protocol", str)),
    )


def _schedule(entry: dict[str, Any]) -> Schedule:
    return Schedule(_texts(entry, "treatments"), tuple(map(tuple, field(entry, "table", list[list[int]]))))


def _notices(manifest: Mapping[str, Any], name: str) -> tuple[Message, ...]:
    """A notice that was saved without its parts is shown everywhere as it was written."""
    doubts, whole = _texts({"doubts": []} | dict(manifest), "doubts"), {}
    for parts in field({"notice_parts": []} | dict(manifest), "notice_parts", list[list]):
        sound = all(_is(p, str) or (_is(p, list) and [*map(type, p[:2] + p[3:])] == [str] * 3) for p in parts)
        require(sound, "its field 'notice_parts' is of the wrong type")
        text = "".join(p if isinstance(p, str) else Argument(*p).marked() for p in parts)
        whole[str(Message(text))] = text
    return tuple(
        (Doubt if each in doubts else Message)(whole.get(each, each)) for each in _texts(manifest, name)
    )


def _texts(entry: Mapping[str, Any], name: str) -> tuple[str, ...]:
    return tuple(field(entry, name, list[str]))


def field(entry: Mapping[str, Any], name: str, kind: Any, *, optional: bool = False) -> Any:
    """One field of a JSON object, checked against a type such as `list[str]`."""
    present = name in entry and ((optional and entry[name] is None) or _is(entry[name], kind))
    require(present, f"its field {name!r} is missing or of the wrong type")
    return entry[name]


def _is(value: Any, kind: Any) -> bool:
    container = get_origin(kind)
    if container is UnionType or container is Union:
        return any(_is(value, each) for each in get_args(kind))
    if is_typeddict(kind):
        parts = kind.__annotations__.items()
        return type(value) is dict and all(_is(value.get(name), part) for name, part in parts)
    if container is None:
        return kind in (Any, type(value)) or (kind is float and type(value) is int)
    if type(value) is not container:
        return False
    items, item_kind = value.values() if container is dict else value, get_args(kind)[-1]
    return set(map(type, items)) <= {item_kind} or all(_is(item, item_kind) for item in items)
