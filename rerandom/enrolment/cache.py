"""What the record keeps only to spare an arrival from reading the whole log. All of it can be made again.

A cache counts only if its seal fits, and this version of its layout wrote it after the log's last entry.
"""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rerandom.engines.sequential.growth import SETTLING
from rerandom.engines.sequential.scales import Scale
from rerandom.engines.sequential.totals import Group, Totals
from rerandom.model.allocation_list import pack, unpack
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Baseline, Register
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables.declared import declared_for
from rerandom.tables.values.categories import level_key

_LAYOUT = 3  # raise it whenever what is kept, or its meaning, changes
_KEPT_NUMBERS = 300


@dataclass
class Seen:
    """What has been entered so far, against which an arrival is checked."""

    kinds: dict[str, str]
    ignored: list[str] = field(default_factory=list)
    date_orders: list[str] = field(default_factory=list)
    levels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column and key, the first spelling
    numbers: dict[str, list[float]] = field(default_factory=dict)  # by column, the latest
    awaited: dict[str, list[str]] = field(default_factory=dict)  # the declared levels that nobody has had

    def add(self, scheme: Scheme, baselines: list[Baseline], clusters: list[str | None]) -> None:
        columns: list[tuple[str, list[Any]]] = [(cluster_heading(scheme), clusters)]
        columns += [(name, [each.stratum[at] for each in baselines]) for at, name in enumerate(scheme.strata)]
        for name in scheme.covariates:
            values: list[Any] = [each.values[name] for each in baselines]
            if self.kinds.get(name) == "categorical":
                columns.append((name, values))
            else:
                known = [*self.numbers.get(name, []), *(each for each in values if each is not None)]
                self.numbers[name] = known[-_KEPT_NUMBERS:]
        for name, texts in columns:
            for text in filter(None, dict.fromkeys(texts)):
                self.levels.setdefault(name, {}).setdefault(level_key(text), text)
            # The record's spelling comes before the protocol's, or a cluster could be assigned twice.
            if (field := declared_for(scheme.protocol, name)) and field.levels:
                spelt = self.levels.setdefault(name, {})
                new = {level_key(text): text for text in field.levels if level_key(text) not in spelt}
                spelt |= new
                self.awaited[name] = [*{*self.awaited.get(name, []), *new.values()} - {*texts}]


def cluster_heading(scheme: Scheme) -> str:
    return " / ".join(scheme.cluster)


def read_seen(record: Record) -> Seen:
    if (kept := _kept(record, "seen", record.head)) is not None:
        return Seen(**kept)
    scheme, register = record.scheme, Register.of(record.entries())
    seen = Seen({**scheme.kinds, **register.kinds}, register.ignored, register.date_orders)
    people = register.people.values()
    baselines = [Baseline(each.current.values, register.strata[each.unit]) for each in people]
    seen.add(scheme, baselines, [each.cluster for each in people])
    return seen


def keep_seen(record: Record, seen: Seen) -> None:
    if record.n_units > SETTLING:
        _keep(record, "seen", record.head, vars(seen))


def read_totals(record: Record) -> Totals:
    """Empty if they must be made again. A stratum's counts are read only when it is needed."""
    setup = record.setup
    if (kept := _kept(record, "totals", record.n_units)) is None:
        return Totals(setup)

    def array(name: str, dtype: str) -> np.ndarray:
        return np.frombuffer(record.cached(name) or b"", dtype).copy()

    def fetch(name: Group) -> np.ndarray | None:
        data = record.cached(name)
        return None if data is None else np.frombuffer(data, "<i4").reshape(setup.n_stored, setup.n_arms)

    recent = array("recent", "u1").reshape(-1, (setup.n_arms - 1).bit_length(), -(-setup.n_stored // 8))
    return Totals(
        setup,
        fetch=fetch,
        n_units=record.n_units,
        scales={name: Scale(**fields) for name, fields in kept["scales"].items()},
        terms=[(owner, name) for owner, name in kept["terms"]],
        products=array("products", "<f8").reshape(len(kept["terms"]) + 1, -1),
        excess=array("excess", "<f8"),
        latest=list(unpack(recent, setup.n_stored)),
    )


def keep_totals(record: Record, totals: Totals) -> None:
    if totals.n_units <= SETTLING:
        return
    scales = {name: vars(scale) for name, scale in totals.scales.items()}
    _keep(record, "totals", totals.n_units, {"scales": scales, "terms": totals.terms})
    record.cache("products", totals.products.astype("<f8").tobytes())
    record.cache("excess", totals.excess.astype("<f8", copy=False).tobytes())
    record.cache("recent", pack(totals.recent, totals.setup.n_arms).tobytes())
    for name, counts in totals.counts.items():
        record.cache(name, counts.astype("<i4").tobytes())


def _kept(record: Record, name: str, moment: object) -> dict[str, Any] | None:
    stamp, contents = json.loads(record.cached(name) or "[null, null]")
    return contents if stamp == [_LAYOUT, moment] else None


def _keep(record: Record, name: str, moment: object, contents: dict[str, Any]) -> None:
    record.cache(name, json.dumps([[_LAYOUT, moment], contents]).encode("ascii"))
