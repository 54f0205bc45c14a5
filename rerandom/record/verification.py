"""Every check that `rerandom verify` makes, and the account of what passed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rerandom.errors import InputError
from rerandom.model.plan import Draw, Plan
from rerandom.record import checks, design_file, folder
from rerandom.record.baseline import check_table
from rerandom.record.enrolment.audit import Audited, audit
from rerandom.record.enrolment.database import ENROLMENT, is_enrolling
from rerandom.record.errors import VerificationError, as_failed_check
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.words import counted
from rerandom.tables import Reading, Source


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
    facts = [
        (
            "Design file",
            f"intact, with {len(plan.allocations):,} allocations of {plan.trial.n_units:,} units",
        ),
        ("Fingerprint", plan.fingerprint),
        ("Checksum", checksum_of(plan)),
        *(("Registered", _registered(path, value, _registrable(plan))) for value in registered),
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
    known = {
        entry.hash: f"this was the head at entry {entry.number:,} of {len(entries):,} ({entry.time}), so the "
        "record up to there is as registered"
        for entry in entries
    }
    known[scheme.commitment] = "the commitment matches, so the secret is the one that was registered"
    yield ENROLMENT, f"intact, with {scheme.size:,} allocations of {counted(len(audited.codes), 'unit')}"
    yield "Log", f"{counted(len(entries), 'entry', 'entries')}, each chained to the one before it"
    yield "Head", entries[-1].hash
    yield "Commitment", f"{scheme.commitment}, which the secret matches"
    if audited.first_draw is not None:
        first = _registrable(audited.first_draw.plan)
        known |= {value: f"for the first wave, {meaning}" for value, meaning in first.items()}
        yield (
            "First wave",
            f"is the draw that {folder.DESIGN}, {folder.RECORD} and {folder.ALLOCATION} record",
        )
    for value in registered:
        yield "Registered", _registered(audited.root, value, known)
    yield "Chances", "the list gives every unit that it has added exactly its stated chance of each arm"
    yield (
        "Arms",
        f"the secret and the list give the logged arm for {counted(len(audited.register.people), 'id')}",
    )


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
    recorded = plan.settings.marginal_error
    if recorded is not None:
        return f"units' chances of an arm are off by {recorded:.3g} at most, as the design records"
    return f"every unit has its stated chance of each arm, to {checks.marginal_tolerance(plan):g}"


def _draw(saved: Plan | Draw) -> str:
    if isinstance(saved, Plan):
        return "not drawn yet"
    if saved.by_secret:
        return "by an enrolment's secret, which is not in this file: verify the trial's folder to check it"
    if saved.seed is None:
        return f"none: allocation {saved.position:,} was picked by its position, not at random"
    return f"the recorded seed {saved.seed} gives allocation {saved.position:,}, as recorded"
