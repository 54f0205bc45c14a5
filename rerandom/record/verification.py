"""Every check that `rerandom verify` makes, and the account of what passed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing, marked
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Covariate, Trial, noun_for
from rerandom.record import checks, design_file, folder
from rerandom.record.drawn_log import LOG, DrawnLog
from rerandom.record.enrolment.audit import Audited, audit
from rerandom.record.enrolment.entries import Entry
from rerandom.record.enrolment.storage import ENROLMENT, is_enrolling
from rerandom.record.errors import MOST_NAMED, VerificationError, as_failed_check
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.words import counted
from rerandom.tables import Reading, Source, read_table, read_trial
from rerandom.tables.joining import equal

# The recorded options that describe one file. A copy in another format may need others, or none.
_OF_ONE_FILE = (
    "sheet",
    "encoding",
    "delimiter",
    "decimal",
    "header_row",
    "date_order",
    "redcap_event",
    "where",
)


@dataclass(frozen=True, repr=False)
class Verification(Summarized):
    title: str
    facts: tuple[tuple[str, str], ...]

    def _summary(self) -> Summary:
        return Summary(self.title, self.facts)


def verify(
    path: Path, table: Source | None, reading: Reading, registered: Sequence[str] = ()
) -> Verification:
    """Check a trial's folder or a saved file, and the table if given. A failure is a VerificationError."""
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"There is no folder {path}. Give the one that rerandom assign or design wrote.")
    if is_enrolling(path):
        with as_failed_check():
            audited = audit(path)
        facts = list(_enrolment_facts(audited, registered))
        if table is not None:
            check_table(audited.draw.plan.trial, table, reading)
            facts.append(("Table", "has the same ids and values as the record, with its corrections"))
        return Verification(f"Verified: {path}", tuple(facts))
    in_folder = path.is_dir()
    if in_folder and not folder.is_drawn(path) and not (path / folder.DESIGN).exists():
        folder.open_design(path)  # explains that this is no trial's folder
    with as_failed_check():
        saved = design_file.load(path)
    plan = saved if isinstance(saved, Plan) else saved.plan
    if not (in_folder and isinstance(saved, Draw)):  # a drawn folder was checked as it was opened
        checks.check_marginals(plan)
    known, noun = _registrable(plan) | (heads := _heads(saved)), plan.trial.unit_noun
    facts = [
        (
            "Design file",
            f"intact, with {len(plan.allocations):,} allocations of {counted(plan.trial.n_units, noun)}",
        ),
        ("Fingerprint", plan.fingerprint),
        ("Checksum", checksum_of(plan)),
        *(("Head", f"{head}, which covers {LOG} and the draw") for head in list(heads)[-1:]),
        *(("Registered", _registered(path, value, known)) for value in registered),
        ("Chances", _chances(plan)),
        ("Draw", _draw(saved)),
    ]
    if in_folder and isinstance(saved, Draw):
        facts.append((folder.ALLOCATION, f"gives each of the {plan.trial.n_rows:,} ids its drawn arm"))
    if table is None:
        facts.append(("Table", "not checked: name it after the folder to check it too"))
    else:
        check_table(plan.trial, table, reading)
        facts.append(("Table", "has the same ids, and the same values in every column that the design used"))
    return Verification(f"Verified: {path}", tuple(facts))


def _enrolment_facts(audited: Audited, registered: Sequence[str]) -> Iterator[tuple[str, str]]:
    """None of them tells an arm, the position or the secret."""
    scheme, entries = audited.scheme, audited.entries
    known = _entry_hashes(entries)
    known[scheme.commitment] = "the commitment matches, so the secret is the one that was registered"
    noun = "cluster" if scheme.cluster else noun_for(scheme.id_name)
    yield ENROLMENT, f"intact, with {scheme.size:,} allocations of {counted(len(audited.codes), noun)}"
    yield "Log", f"{counted(len(entries), 'entry', 'entries')}, each chained to the one before it"
    yield "Head", entries[-1].hash
    yield "Commitment", f"{scheme.commitment}, which the secret matches"
    if audited.first_draw is not None:
        first = _registrable(audited.first_draw.plan) | _heads(audited.first_draw)
        known |= {value: f"for the first wave, {meaning}" for value, meaning in first.items()}
        yield (
            "First wave",
            f"is the draw that {folder.DESIGN}, {folder.RECORD} and {folder.ALLOCATION} record",
        )
    for value in registered:
        yield "Registered", _registered(audited.root, value, known)
    yield "Chances", f"the list gives every {noun} so far exactly the stated chance of each arm"
    yield (
        "Arms",
        f"the secret and the list give the logged arm for {counted(len(audited.register.people), 'id')}",
    )
    if scheme.protocol.has_kits:
        yield "Kits", "each has the number that the secret gives, and went to one person at most, of its arm"


def _entry_hashes(entries: Sequence[Entry]) -> dict[str, str]:
    return {
        entry.hash: f"this was the head at entry {entry.number:,} of {len(entries):,} ({entry.time}), so the "
        "record up to there is as registered"
        for entry in entries
    }


def _heads(saved: Plan | Draw) -> dict[str, str]:
    """Of the log of a trial that was drawn at once."""
    if isinstance(saved, Plan) or saved.folder is None or not saved.log:
        return {}
    return _entry_hashes(DrawnLog(saved.folder / folder.RECORD, saved).entries())


def _registrable(plan: Plan) -> dict[str, str]:
    """Each hash that could have been registered, and what a match shows."""
    return {
        checksum_of(plan): "the checksum matches, so the design and its baseline data are as registered",
        plan.fingerprint: "the fingerprint matches, so the list of allocations is as registered. It does not "
        "cover the covariates or strata, which the analysis uses: only the checksum does",
    }


def _registered(path: Path, value: str, known: Mapping[str, str]) -> str:
    digits = "".join(value.split()).lower()
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise InputError(
            f"What was registered must be a whole checksum, of 64 digits and letters a to f, not {value!r}."
        )
    if digits not in known:
        raise VerificationError(
            f"{path} is not what was registered: none of its hashes is {digits}. Either that was copied "
            "wrongly, or the design or its baseline data have been changed since."
        )
    return known[digits]


def _chances(plan: Plan) -> str:
    recorded, noun = plan.settings.marginal_error, plan.trial.unit_noun
    if recorded is not None:
        return f"{noun}s' chances of an arm are off by {recorded:.3g} at most, as the design records"
    return f"every {noun} has the stated chance of each arm, to {checks.marginal_tolerance(plan):g}"


def _draw(saved: Plan | Draw) -> str:
    if isinstance(saved, Plan):
        return "not drawn yet"
    if saved.by_secret:
        return "by an enrolment's secret, which is not in this file: verify the trial's folder to check it"
    if saved.seed is None:
        return f"none: allocation {saved.position:,} was picked by its position, not at random"
    return f"the recorded seed {saved.seed} gives allocation {saved.position:,}, as recorded"


def check_table(trial: Trial, source: Source, reading: Reading) -> None:
    """Row order, format and further columns are free. A table that cannot be opened is an InputError."""
    portable = {name: value for name, value in trial.reading.items() if name not in _OF_ONE_FILE}
    attempts: list[dict[str, Any]] = [{**trial.reading, **reading}, {**portable, **reading}]
    outcomes: list[list[str] | InputError] = []
    for options in attempts[: 1 + (attempts[0] != attempts[1])]:
        try:
            outcomes.append(_differences(trial, source, options))
        except InputError as error:
            outcomes.append(error)
        if outcomes[-1] == []:
            return
    compared = [outcome for outcome in outcomes if isinstance(outcome, list)]
    if not compared:
        read_table(source, **reading)
    found = min(compared, key=lambda each: len(str(each))) if compared else [marked(outcomes[-1])]
    raise VerificationError("\n  ".join(["The table is not the one that the design was made for.", *found]))


def _differences(trial: Trial, source: Source, options: dict[str, Any]) -> list[str]:
    if options.get("id") is None:
        layout = {name: value for name, value in options.items() if name in Reading.__annotations__}
        if read_table(source, **layout).has(trial.id_name):  # an index that was saved as a column
            options = {**options, "id": trial.id_name}
    other = read_trial(source, known_ids=trial.ids, **options)
    if options.get("id") is not None:
        rows = pd.Index(other.ids, dtype=object).get_indexer(pd.Index(trial.ids, dtype=object))
        return list(_compare(trial, other, rows))
    if other.n_rows != trial.n_rows:
        return [f"It has {other.n_rows:,} rows, and the design has {trial.n_rows:,}."]
    found = list(_compare(trial, other, other.table_order[np.argsort(trial.table_order)]))
    return found and [*found, "The design has no id column, so the rows must be in their first order."]


def _compare(trial: Trial, other: Trial, rows: np.ndarray) -> Iterator[str]:
    """`rows` gives each of the trial's rows its position in `other`, or −1."""
    shared = rows >= 0
    if not shared.all():
        yield f"Missing: {listing(trial.ids[~shared], MOST_NAMED)}."
    if len(added := np.delete(other.ids, rows[shared])):
        yield f"Not in the trial: {listing(added, MOST_NAMED)}."
    for designed, found in zip(trial.baseline_columns(), other.baseline_columns(), strict=True):
        if len(changed := np.flatnonzero(shared & ~equal(designed, found, rows))):
            first = changed[0]
            yield (
                f"{designed.name!r} differs for {listing(trial.ids[changed], MOST_NAMED)} "
                f"({trial.ids[first]!r} had {_shown(designed, first)} and has {_shown(found, rows[first])})."
            )


def _shown(covariate: Covariate, row: int) -> str:
    value = covariate.values[row]
    if np.isnan(value):
        return "no value"
    if covariate.kind == "categorical":
        return repr(covariate.levels[int(value)])
    if covariate.kind == "date":
        return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")
    return f"{value:.15g}"
