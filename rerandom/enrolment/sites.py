"""Which column holds a trial's sites, which sites there are, and who is at each."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from rerandom.enrolment.intake import columns_of, shown
from rerandom.errors import InputError, arg, suggestion
from rerandom.model.protocol import SUPPLY
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import (
    ASSIGN,
    CORRECT,
    Baseline,
    Entry,
    Participant,
    Value,
    register_of,
)
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables.cells import as_text, tidy
from rerandom.tables.declared import declared_for
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import MISSING_LABEL


def site_column(scheme: Scheme) -> str | None:
    """An amendment cannot make another column the sites, since stock is held by site."""
    declared = (*scheme.strata, *scheme.covariates, *scheme.cluster, *scheme.id_columns)
    first = scheme.first_protocol
    names = [name for name in columns_of(scheme) if name in declared or declared_for(first, name)]
    return first.site_column(names)


def site_of(
    scheme: Scheme, column: str | None, baseline: Baseline, cluster: str | None, entered: Mapping[str, str]
) -> str:
    """Empty if there is none. Those of a first draw were never entered, so their cluster has to say."""
    if column is None:
        return ""
    if column in scheme.strata:
        return _site_name(baseline.stratum[scheme.strata.index(column)])
    if column in scheme.cluster and column not in entered:
        entered = dict(zip(scheme.cluster, str(cluster).split(" / ", len(scheme.cluster) - 1), strict=True))
    return _site_name(baseline.values.get(column, entered.get(column)))


@lru_cache(maxsize=1000)  # it is asked of everyone, for each arrival at a served desk
def _site_name(value: Value) -> str:
    return "" if value == MISSING_LABEL else tidy(shown(value, None))


def entered_in(entries: Iterable[Entry]) -> dict[str | None, dict[str, str]]:
    """For each id, its columns as they were last typed."""
    entered = defaultdict[str | None, dict[str, str]](dict)
    for each in entries:
        if each.action in (ASSIGN, CORRECT):
            entered[each.id] |= json.loads(each.details)["entered"]
    return entered


def located(record: Record, column: str | None) -> list[tuple[Participant, str]]:
    """Everyone, with their site."""
    entries, scheme, found = record.entries(), record.scheme, []
    register = register_of(entries)
    entered = entered_in(() if column in (None, *scheme.strata, *scheme.covariates) else entries)
    for each in register.people.values():  # in a cluster, a stratum that was corrected for one holds for all
        if (stratum := register.strata[each.unit]) != each.current.stratum:
            each = replace(each, current=Baseline(each.current.values, stratum))
        found.append((each, site_of(scheme, column, each.current, each.cluster, entered[each.id])))
    return found


def people_at(record: Record, site: str | None) -> list[Participant]:
    """Those whose slips have that site, or with None, everyone."""
    found = located(record, site_column(record.scheme))
    here = {
        name for name in {name for _, name in found} if site is None or level_key(name) == level_key(site)
    }
    return [each for each, name in found if name in here]


def sites(record: Record) -> list[str]:
    """Those that are declared or have been supplied."""
    field = declared_for(record.protocol, site_column(record.scheme) or "")
    names = [*(each.details["site"] for each in record.logged(SUPPLY)), *(field.levels if field else ())]
    return _distinct(names)


def all_sites(record: Record) -> list[str]:
    """With those that have only been entered."""
    entered = [name for _, name in located(record, site_column(record.scheme))]
    return [name for name in _distinct([*sites(record), *entered]) if name]


def _distinct(names: list[str]) -> list[str]:
    """Each in its first spelling."""
    return sorted({level_key(name): name for name in reversed(names)}.values())


def as_stocked(known: Sequence[str], site: str) -> str:
    return next((name for name in known if level_key(name) == level_key(site)), site)


def named_site(record: Record, site: object) -> str:
    column, known = site_column(record.scheme), sites(record)
    name = "" if site is None else as_stocked(known, tidy(as_text(site)))
    if column is None:
        if name:
            raise InputError(
                f"This trial has no column of sites, so it has one stock. Leave out {arg('site')}."
            )
    elif not name:
        raise InputError(f"Each site has its own stock. Say which, with {arg('site')}.")
    elif (field := declared_for(record.protocol, column)) and field.levels and name not in known:
        raise InputError(f"The protocol has no site {name!r}. {suggestion(name, known)}")
    return name
