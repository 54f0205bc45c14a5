"""How recruitment stands against the protocol. None of it tells an arm."""

from collections import Counter
from collections.abc import Iterator

from rerandom.enrolment.sites import located, site_column
from rerandom.model.protocol import AMEND, CLOSE, SCREEN
from rerandom.record.enrolment.database import Record
from rerandom.runtime.words import counted
from rerandom.tables.declared import declared_for
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import MISSING_LABEL


def by_site(record: Record) -> dict[str, int]:
    """With the declared sites that have nobody yet. Empty if no column holds sites."""
    scheme = record.scheme
    if not (
        column := scheme.protocol.site_column([*scheme.strata, *scheme.covariates]) or site_column(scheme)
    ):
        return {}
    field = declared_for(scheme.protocol, column)
    names = [*(field.levels if field else ()), *scheme.protocol.keys.get("site_targets", ())]
    spelt, counts = {level_key(name): name for name in reversed(names)}, Counter[str]()
    for name in (site or MISSING_LABEL for _, site in located(record, column)):
        counts[spelt.setdefault(level_key(name), name)] += 1
    return {name: counts[name] for name in (spelt[level_key(each)] for each in (*names, *counts))}


def against(count: int, target: float | None) -> str:
    return f"{count:,}" if target is None else f"{count:,} of {target:,.0f} ({100 * count // target:.0f}%)"


def recruitment_facts(record: Record) -> Iterator[tuple[str, str]]:
    protocol = record.protocol
    if protocol.text:
        targets = {level_key(name): each for name, each in protocol.keys.get("site_targets", {}).items()}
        for number, (site, count) in enumerate(by_site(record).items()):
            yield "" if number else "By site", f"{site}: {against(count, targets.get(level_key(site)))}"
    screened = {each.id: each.details["reason"] for each in record.logged(SCREEN)}
    left_out = Counter(
        why for id, why in screened.items() if all(e.unit is None for e in record.entries_of(id or ""))
    )
    if left_out:
        reasons = "; ".join(f"{why}: {count:,}" for why, count in left_out.most_common())
        yield "Screened out", f"{left_out.total():,} ({reasons})"
    for closed in record.logged(CLOSE):
        yield "Closed", f"on {closed.time[:10]} ({closed.details['reason']})"
    if protocol.text:
        amended = record.logged(AMEND)
        since = (
            f"{counted(len(amended), 'amendment')}, the last on {amended[-1].time[:10]}"
            if amended
            else "not amended"
        )
        yield "Protocol", ", ".join(filter(None, [protocol.title, since]))
