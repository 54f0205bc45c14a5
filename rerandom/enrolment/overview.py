"""What an enrolment says about itself: its log, its fields and its summary. None of it shows the secret."""

import json
from collections.abc import Iterator
from typing import Literal, NamedTuple

import pandas as pd

from rerandom.enrolment.cache import Seen, cluster_heading, read_seen
from rerandom.enrolment.intake import columns_of, shown
from rerandom.enrolment.kits import stock
from rerandom.enrolment.recruitment import against, recruitment_facts
from rerandom.model.arms import ratio_text
from rerandom.model.protocol import AMEND, DeclaredField
from rerandom.options.design import option_text
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import DRAWN, START, Baseline, Entry
from rerandom.record.enrolment.scheme import Scheme
from rerandom.runtime.words import counted
from rerandom.tables.declared import declared_for
from rerandom.tables.values.missing import MISSING_LABEL

_HASHES = (
    "The commitment is a checksum of the secret that decides the arms, and the head is a checksum of the "
    "whole record so far."
)


class ArrivalField(NamedTuple):
    """One column that an arrival should give."""

    name: str
    role: Literal["id", "cluster", "stratum", "covariate", "eligibility"]
    kind: str | None  # "numeric", "date" or "categorical"; None for the id, or until a value has shown it
    levels: tuple[str, ...]  # the categories so far. A new one may be entered, unless they are declared.
    declared: DeclaredField | None = None  # by the protocol


def fields_of(record: Record, seen: Seen | None = None) -> Iterator[ArrivalField]:
    scheme, seen = record.scheme, seen or read_seen(record)
    for name in columns_of(scheme):
        levels = tuple(sorted(set(seen.levels.get(name, {}).values()) - {MISSING_LABEL}))
        if (declared := declared_for(scheme.protocol, name)) and declared.levels:
            levels = declared.levels
        if name in scheme.id_columns:
            yield ArrivalField(name, "id", None, levels, declared if scheme.joined_id else None)
        elif name in scheme.cluster or name in scheme.strata:
            yield ArrivalField(
                name, "cluster" if name in scheme.cluster else "stratum", "categorical", levels, declared
            )
        elif declared and name not in scheme.covariates:
            yield ArrivalField(name, "eligibility", declared.kind, levels, declared)
        else:
            yield ArrivalField(name, "covariate", seen.kinds.get(name), levels, declared)


def log_of(record: Record) -> pd.DataFrame:
    scheme, arms, rows = record.scheme, record.scheme.shown_arms, []
    for entry in record.entries():
        details = {} if entry.action == START else json.loads(entry.details)
        entered = _as_drawn(entry, scheme) if entry.action == DRAWN else details.get("entered", {})
        values = {name: text for name, text in entered.items() if name != scheme.id_name}
        if entry.action == AMEND:
            values = {"protocol": "; ".join(details["changes"])}
        rows.append(
            {
                "entry": entry.number,
                "time": entry.time,
                "operator": entry.operator,
                "action": entry.action,
                "id": entry.id,
                "arm": arms.get(entry.arm or ""),
                **({"kit": details.get("kit")} if scheme.protocol.has_kits else {}),
                "wave": entry.wave,
                "values": json.dumps(values, ensure_ascii=False) if values else None,
                "reason": details.get("reason"),
                "confirmed": " ".join(details.get("confirmed", [])) or None,
                "version": entry.version,
                "hash": entry.hash,
            }
        )
    return pd.DataFrame(rows).astype({"wave": "Int64"})


def _as_drawn(entry: Entry, scheme: Scheme) -> dict[str, str]:
    baseline = Baseline.of(json.loads(entry.details))
    values = {name: shown(value, scheme.kinds.get(name)) for name, value in baseline.values.items()}
    cluster = {} if entry.cluster is None else {cluster_heading(scheme): entry.cluster}
    return cluster | dict(zip(scheme.strata, baseline.stratum, strict=True)) | values


def facts_of(record: Record, started: bool) -> Iterator[tuple[str, str]]:
    scheme = record.scheme
    clusters = f" in {counted(record.n_units, 'cluster')}" if scheme.cluster else ""
    yield "Enrolled", f"{against(record.n_people, record.protocol.sample_size)}{clusters}"
    yield from recruitment_facts(record)
    if scheme.protocol.has_kits:
        yield "Arms", "blinded, by numbered kits"
        for site, _, left, low, _ in stock(record).itertuples(index=False):
            yield "Kits left", f"{f'{site}: ' if site else ''}{left:,}{', which is low' if low else ''}"
    elif scheme.codes is None:
        yield "Arms", f"{', '.join(scheme.arms)} in the ratio {ratio_text(scheme.ratio)}"
    else:
        yield "Arms", f"blinded, as {', '.join(sorted(scheme.codes))}"
    yield "Id", scheme.id_name
    for label, names in (("Cluster", scheme.cluster), ("Strata", scheme.strata)):
        if names:
            yield label, ", ".join(names)
    yield "Covariates", ", ".join(scheme.covariates) or "none"
    if started:
        options = (f"{name.replace('_', ' ')} {option_text(value)}" for name, value in scheme.options.items())
        yield "Method", ", ".join([scheme.method, *options])
        yield "Size of the list", f"{scheme.size:,} allocations, of which the trial uses one"
        yield "Commitment", scheme.commitment
        yield "Head", record.head
        yield "", _HASHES
