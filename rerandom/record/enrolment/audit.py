"""Open an enrolment's folder: check its whole record, and give everyone so far as one draw.

Nothing is replayed. Arms are checked against the stored list and the secret, by whole numbers and hashes,
so the checks give the same answer on any machine and in any later version.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rerandom.engines.sequential.arrivals import Setup
from rerandom.errors import InputError, listing
from rerandom.model.plan import Draw
from rerandom.model.settings import Settings
from rerandom.record import folder
from rerandom.record.enrolment.database import Record, transaction
from rerandom.record.enrolment.entries import ASSIGN, DRAWN, WITHDRAW, Entry, Register, logged_in
from rerandom.record.enrolment.kits import Kits
from rerandom.record.enrolment.people import first_wave, trial_of
from rerandom.record.enrolment.scheme import Scheme
from rerandom.record.errors import MOST_NAMED, as_failed_check
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.words import counted


@dataclass(frozen=True, eq=False)
class Audited:
    root: Path
    scheme: Scheme
    setup: Setup
    entries: list[Entry]
    register: Register
    codes: np.ndarray  # units × stored allocations
    position: int
    first_draw: Draw | None

    @cached_property
    def draw(self) -> Draw:
        from rerandom.methods.in_order import built_from  # checking a record need not wait for these
        from rerandom.methods.plans import enrolled_plan

        scheme, register = self.scheme, self.register
        if not register.people:
            raise InputError(f"Nobody has been enrolled in {self.root} yet, so there is no allocation.")
        trial, order = trial_of(scheme, register)
        if self.first_draw is not None:
            trial = replace(trial, variable_labels=self.first_draw.plan.trial.variable_labels)
        waves = {each.unit: each.wave for each in reversed(register.people.values())}
        notes = list(_notes(register, waves))
        history = Settings(
            waves=[size for _, size in sorted(Counter(waves.values()).items())],
            enrolment={
                "commitment": scheme.commitment,
                "head": self.entries[-1].hash,
                "entries": len(self.entries),
                "first_method": scheme.first_draw.method if scheme.first_draw else None,
                "key_name": scheme.key_name,
                "codes": None if scheme.codes is None else list(scheme.codes),
                "corrected": sum(each.current != each.entered for each in register.people.values()),
                "notes": notes,
            },
            # A rival's list can miss the first wave's chances.
            marginal_error=self.first_draw.plan.settings.marginal_error if self.first_draw else None,
        )
        built = built_from(self.setup, self.codes[order], register.predictability, history, notes)
        plan = enrolled_plan(trial, scheme.method, built, self.entries[-1].version)
        left = {e.id or "": json.loads(e.details)["reason"] for e in self.entries if e.action == WITHDRAW}
        log = logged_in(self.entries)
        return Draw(plan, self.position, None, by_secret=True, log=log, folder=self.root, withdrawn=left)


def audit(root: Path) -> Audited:
    """A failed check is a VerificationError."""
    with transaction(root) as record:
        return audited(record, root)


def audited(record: Record, root: Path) -> Audited:
    try:
        with as_failed_check():
            return _audited(record, root)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise record.damaged("an entry is not as rerandom writes them") from error


def _audited(record: Record, root: Path) -> Audited:
    record.check_storage()
    scheme, entries = record.scheme, record.entries()
    _check_chain(record, entries)
    codes, position = record.codes(), record.position
    assignments = [entry for entry in entries if entry.action in (DRAWN, ASSIGN)]
    if list(dict.fromkeys(entry.unit for entry in assignments)) != list(range(len(codes))):
        raise record.damaged("its log and its list do not have the same units")
    register = Register.of(entries)
    if len(register.people) < len(assignments):
        raise record.damaged("an id was assigned twice")
    _check_chances(record, codes)
    arms = scheme.arm_at(position, codes)
    if wrong := [entry.id for entry in assignments if entry.arm != arms[entry.unit]]:
        raise record.damaged(f"the secret gives other arms to {listing(wrong, MOST_NAMED)}")
    if scheme.protocol.has_kits:
        Kits(record)  # which checks them against the arms
    drawn = None if scheme.first_draw is None else _checked_first_draw(record, root, entries, codes)
    return Audited(root, scheme, record.setup, entries, register, codes, position, drawn)


def _check_chain(record: Record, entries: list[Entry]) -> None:
    previous = ""
    for number, entry in enumerate(entries, 1):
        if entry.number != number:
            raise record.damaged(f"entry {number:,} has been removed or moved")
        if entry.hash != (previous := entry.chained(previous, record.data_of(entry))):
            raise record.damaged(
                f"entry {number:,} ({entry.action} {entry.id!r}) does not match its hash. It has been edited "
                "or moved, or its part of the list has, or an entry just before it has been removed"
            )
    record.head  # noqa: B018  (it checks that the log ends where it did)


def _check_chances(record: Record, codes: np.ndarray) -> None:
    """Every orbit gives every unit its share of each arm, and an orbit's allocations are equally likely."""
    setup = record.setup
    chances = setup.probabilities.reshape(-1, setup.per_orbit)
    fair = codes.max(initial=0) < setup.n_arms and (chances == chances[:, :1]).all()
    if setup.per_orbit > 1:
        orbits = codes.reshape(len(codes), setup.n_orbits, setup.per_orbit)[setup.n_drawn :]
        for arm, part in enumerate(setup.ratio):
            given = sum(orbits[:, :, each] == arm for each in range(setup.per_orbit))
            fair = fair and np.all(given == part)
    if not fair or not abs(chances.sum() - 1) < 1e-9:
        raise record.damaged("its list does not give everyone their stated chance of each arm")


def _checked_first_draw(record: Record, root: Path, entries: list[Entry], codes: np.ndarray) -> Draw:
    drawn = record.scheme.first_draw
    if drawn is None or not folder.is_drawn(root) or not (root / folder.DESIGN).is_file():
        raise record.damaged(
            f"it continues a draw whose {folder.DESIGN} and {folder.RECORD} are not beside it"
        )
    draw = folder.open_drawn(root)
    if (checksum_of(draw.plan), draw.position) != (drawn.checksum, drawn.position):
        raise record.damaged("the draw beside it is not the one that it continues")
    events, first_codes = first_wave(draw, drawn)
    logged = [(each.id, each.unit, json.loads(each.details)) for each in entries if each.action == DRAWN]
    expected = [(each.id, each.unit, json.loads(json.dumps(each.details))) for each in events]
    chances = drawn.copied(draw.plan.allocations.stored().probabilities) / drawn.copies
    same_list = np.array_equal(codes[: drawn.units], first_codes)
    if logged != expected or not same_list or not np.array_equal(chances, record.setup.probabilities):
        raise record.damaged("its first wave is not that of the design beside it")
    if [each[1:] for each in logged_in(entries)[: len(draw.log)]] != [each[1:] for each in draw.log]:
        raise record.damaged("it does not continue the log beside it")
    return draw


def _notes(register: Register, waves: dict[int, int]) -> Iterator[str]:
    """What every analysis must say of what happened after assignment."""
    people = register.people.values()
    if corrected := [each.id for each in people if each.current != each.entered]:
        yield (
            f"Baseline values were corrected after assignment for {_named(corrected)}. The corrected values "
            "are used, and the log keeps those first entered. The test is exact provided that the arm had no "
            "bearing on what was corrected."
        )
    if withdrawn := [each.id for each in people if each.withdrawn]:
        yield f"The log records the withdrawal of {_named(withdrawn)}. All stay in their arm."
    if late := [each.id for each in people if each.wave > waves[each.unit]]:
        yield (
            f"Some joined a cluster that had its arm already: {_named(late)}. The test is exact provided "
            "that the arm had no bearing on who joined."
        )


def _named(ids: list[str]) -> str:
    return f"{counted(len(ids), 'participant')} ({listing(ids, 5)})"
