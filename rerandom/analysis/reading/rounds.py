"""The rounds of a long table: their order in time, which is the baseline, and what they leave in doubt."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, suggestion
from rerandom.inference.options import Options
from rerandom.model.trial import Grouping
from rerandom.tables import Table
from rerandom.tables.cells import fold
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.formats.redcap import without_arm
from rerandom.tables.options import entry_list
from rerandom.tables.selecting import Condition, conditions, entries_in, holding, narrowing
from rerandom.tables.values.identifiers import places
from rerandom.tables.values.missing import MISSING_LABEL

NO_BASELINE = "none"
_MOST_ROUNDS = 50
_YEAR = 1900  # or later
_TINY = 0.25  # of the largest round
_BEFORE_TREATMENT = {"baseline", "base", "bl", "pre", "screening"}
_DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 30.4, "minute": 1 / 1440, "year": 365}
_NUMBER = re.compile(r"(?:(?<!\w)-)?[0-9]+(?:[.,][0-9]+)?")


class _Label(NamedTuple):
    """What the spellings of one round share."""

    numbers: tuple[float, ...]
    words: str

    @classmethod
    def of(cls, label: str) -> "_Label":
        text = without_arm(fold(label)).replace("−", "-")
        numbers = tuple(float(each.replace(",", ".")) for each in _NUMBER.findall(text))
        return cls(numbers, " ".join(re.findall(r"[^\W\d_]+|[<>≤≥+]", text)) or ("" if numbers else text))

    @property
    def days(self) -> float | None:
        """If it is a number with a unit of time, which may lack letters, as wk and mo do."""
        words = [".*".join(map(re.escape, word.removesuffix("s") or word)) for word in self.words.split()]
        units = (days for word in words for unit, days in _DAYS.items() if re.match(word, unit))
        return next((self.numbers[0] * days for days in units if len(self.numbers) == 1), None)

    @property
    def when(self) -> tuple[float, ...]:
        if self.numbers and self.numbers[-1] >= _YEAR and self.days is None:  # as in Q4 2020
            return self.numbers[::-1]
        if self.numbers:
            return self.numbers if self.days is None else (self.days,)
        return (0.0 if self.words in _BEFORE_TREATMENT else np.inf,)

    @property
    def plainly_follows(self) -> bool:
        """Week 4 and visit 6 are follow-up. A word, a 0, a 1 or a date does not say."""
        return bool(self.numbers) and self.when[0] > 1 and max(self.numbers) < _YEAR


def plainly_ordered(labels: list[str]) -> bool:
    """Day 10 and Week 2 are, and so are Visit 1 and Visit 2. Week 4 and Follow-up 1 are not."""
    read = [_Label.of(label) for label in labels]
    return all(each.days is not None for each in read) or len({each.words for each in read}) == 1


@dataclass(frozen=True, eq=False)
class BaselineRound:
    rounds: Grouping
    rows: np.ndarray  # of the table, the earliest first
    owners: np.ndarray  # whose each of those is: a person's or, if nobody is followed, a cluster's
    followed: np.ndarray  # whose each row of the analysis is
    personal: bool
    sole_follow_up: str = ""  # the label of the round after it, if there is just one

    @property
    def label(self) -> str:
        return " or ".join(reversed(self.rounds.labels))

    def values(self, column: np.ndarray) -> np.ndarray:
        """For each row of the analysis: the person's last value at baseline, or the cluster's mean."""
        each = pd.Series(column[self.rows]).groupby(self.owners)
        return (each.last() if self.personal else each.mean()).reindex(self.followed).to_numpy()


class Rounds(NamedTuple):
    """Of some rows of a table."""

    every: Grouping  # in the order of time
    at_baseline: np.ndarray
    after: np.ndarray  # the rest are earlier than the baseline

    def among(self, marked: np.ndarray) -> Grouping:
        used, codes = np.unique(self.every.codes[marked], return_inverse=True)
        return Grouping(self.every.columns, tuple(self.every.labels[code] for code in used), codes)


def baseline_rows(table: Table, options: Options) -> np.ndarray:
    """Marks the rows that `baseline` names, by their round or by a column of flags such as ADaM's ABLFL."""
    found = np.zeros(table.n_rows, dtype=bool)
    if options.baseline is None or options.baseline is False:
        return found
    if options.time is None:
        raise InputError(f"{arg('baseline')} names a round. Name the column of rounds with {arg('time')}.")
    every = entries_in(table, options.time)
    read = [_Label.of(label) for label in every.labels]
    for entry in entry_list(options.baseline):
        rows = np.array([each == _Label.of(entry) for each in read])[every.codes]
        rows = rows if rows.any() else holding(table, options.time, entry)
        if not rows.any() and table.has(entry):
            rows = holding(table, entry, "yes")
        if not rows.any() and fold(entry) != NO_BASELINE:
            raise InputError(
                f"{arg('baseline')} names {entry!r}, which is not a round of {every.columns[0]!r} in "
                f"{table.title}. {suggestion(entry, every.labels)}"
            )
        found |= rows
    return found


def read_rounds(table: Table, options: Options, rows: np.ndarray, people: np.ndarray | None = None) -> Rounds:
    """`people` says whose each of the `rows` is."""
    assert options.time is not None
    every, at_baseline = entries_in(table, options.time), baseline_rows(table, options)[rows]
    used, codes = np.unique(every.codes[rows], return_inverse=True)
    name, labels = every.columns[0], [every.labels[code] for code in used]
    if labels[-1] == MISSING_LABEL and len(gaps := rows[(codes == len(labels) - 1) & ~at_baseline]):
        others = Condition(name, "", wanted=False)
        raise InputError(
            Doubt(
                f"The round, {name!r}, is missing in {places(gaps, table.where)}. Fill it in, or leave such "
                f"rows out with {arg('where', str(others))}.",
                f"Should the rows without a {name!r} be left out?",
                [narrowing(table, "Yes, leave them out", others)],
            )
        )
    if len(labels) > _MOST_ROUNDS:
        raise InputError(
            f"{name!r} makes {len(labels):,} rounds, and the most is {_MOST_ROUNDS}. {arg('time')} names the "
            f"round of measurement. A time to an event is an outcome, and goes with {arg('event')}."
        )
    codes = _one_spelling(table, name, labels, codes, people)
    read, stated = [_Label.of(label) for label in labels], _stated_times(table, name, every)
    flagged = pd.Series(at_baseline).groupby(codes).mean()
    present, named = flagged.index.tolist(), flagged.index[flagged > 0.5].tolist()
    if stated is None:
        when = [(0.0,) if at in named and not each.numbers else each.when for at, each in enumerate(read)]
    else:
        when = [(time,) for time in stated[used].tolist()]
    order = sorted(present, key=lambda at: (when[at], bool(read[at].numbers), at in named))
    if stated is None:
        listed, sizes = _as_listed(when, codes, people), np.bincount(codes, minlength=len(labels))
        unplaced = [labels[at] for at in order if when[at] == (np.inf,) and sizes[at] >= _TINY * sizes.max()]
        if not listed and unplaced and options.baseline is None and read[order[0]].plainly_follows:
            table.note(_which_baseline(unplaced))  # they sort last, but "Enrolment" may well be first
        order = listed or order

    def is_earlier(at: int, first: int) -> bool:
        """Visit 2 may well come before Week 1, so only what is sure counts."""
        own, other = read[at], read[first]
        in_days = own.days is not None and other.days is not None and not 0 < own.days < other.days <= 1
        alike = stated is not None or own.words == other.words or in_days  # hour 2 may be within day 1
        if when[at] <= (0,) and not own.numbers:
            return when[at] <= when[first]
        return when[at] < when[first] and (alike or when[at] < (0,))

    earlier = [at for at in order if named and all(is_earlier(at, each) for each in named)]
    after = ~at_baseline & ~np.isin(codes, [*earlier, *named])
    if not after.any():
        raise InputError(f"No round of {name!r} follows the baseline. Check {arg('baseline')}.")
    if len(unused := np.unique(codes[~after & ~at_baseline])):
        table.note(
            f"{(~after & ~at_baseline).sum():,} rows of {listing(labels[at] for at in unused)} are left out, "
            "since they are neither the baseline nor later."
        )
    for at in order[: max(map(order.index, named), default=0)]:
        if after[codes == at].any():
            table.note(_may_be_baseline(labels[at], [labels[each] for each in named]))
    positions = pd.Index(order).get_indexer(pd.Index(codes))
    return Rounds(Grouping((name,), tuple(labels[at] for at in order), positions), at_baseline, after)


def _stated_times(table: Table, name: str, every: Grouping) -> np.ndarray | None:
    """For each label, where the table orders them: as numbers or dates, by codes, or by ADaM's AVISITN."""
    quiet = table.without_notices()
    for source in (f"{name}N", name):
        with suppress(InputError):
            ranked = quiet.ordered(source)
            if (column := ranked or quiet.covariate(source)).kind != "categorical" or ranked:
                times = pd.Series(column.values).groupby(every.codes)
                if source == name or (times.nunique() <= 1).all():
                    return times.min().fillna(np.inf).to_numpy()
    return None


def _one_spelling(
    table: Table, name: str, labels: list[str], codes: np.ndarray, people: np.ndarray | None
) -> np.ndarray:
    """Labels that differ only in spaces, punctuation or a REDCap arm are one round, if nobody has both."""
    sizes, read = np.bincount(codes), [_Label.of(label) for label in labels]
    told = {fold(each.entry) for each in conditions(table) if each.column == name}
    for usual, other in combinations(np.argsort(-sizes, kind="stable").tolist(), 2):
        pair, numbers = [labels[usual], labels[other]], read[usual].numbers
        same = read[usual] == read[other]
        alike = numbers and numbers == read[other].numbers and people is not None
        if not (same or alike) or not all((codes == at).any() for at in (usual, other)):
            continue
        if people is not None and np.isin(people[codes == usual], people[codes == other]).any():
            continue
        done = f"In {name!r}, {pair[0]!r} and {pair[1]!r} count as "
        done += (
            "one round." if same else "two rounds, but nobody has both. If they are one, spell them alike."
        )
        if same:
            codes = np.where(codes == other, usual, codes)
        if fold(pair[1]) in told or without_arm(fold(pair[0])) == without_arm(fold(pair[1])):
            table.note(done)
            continue
        without = Condition(name, pair[1], wanted=False)
        table.note(
            Doubt(
                f"{done} To leave out {pair[1]!r}, give {arg('where', str(without))}.",
                f"Are {pair[0]!r} and {pair[1]!r} {'the same round' if same else 'different rounds'}?",
                [Answer("Yes", {}), narrowing(table, f"No, leave out {pair[1]!r}", without)],
            )
        )
    return codes


def _as_listed(when: list[tuple[float, ...]], codes: np.ndarray, people: np.ndarray | None) -> list[int]:
    """The order of the rows, which places any words. Empty unless all have it and it fits the numbers."""
    rows = pd.DataFrame({"code": codes, "person": 0 if people is None else people})
    listed = rows.groupby("person").cumcount().groupby(codes).mean().sort_values(kind="stable").index
    steps = rows.assign(place=listed.get_indexer(pd.Index(codes))).groupby("person")["place"].diff()
    known = [when[at] for at in listed if when[at] < (np.inf,)]
    alphabetical = listed.is_monotonic_increasing
    return [] if (steps < 0).any() or known != sorted(known) or alphabetical else listed.tolist()


def doubts_about_rounds(table: Table, name: str, sizes: dict[str, int], options: Options) -> Iterator[Doubt]:
    """`sizes` counts the outcomes in each round that is averaged, in their order."""
    told = {fold(each.entry) for each in conditions(table) if each.column == name}
    for label, size in sizes.items():
        if size < _TINY * max(sizes.values()) and fold(label) not in told:
            without = Condition(name, label, wanted=False)
            yield Doubt(
                f"The round {label!r} has {size:,} outcomes, and yet counts in the average as much as one "
                f"with {max(sizes.values()):,}. To leave it out, give {arg('where', str(without))}. To keep "
                f"it, list every round in {arg('where')}.",
                f"Should the small round {label!r} count in the average?",
                [narrowing(table, "No, leave it out", without), Answer("Yes", {})],
            )
    if options.baseline is not None or len(sizes) < 2:
        return
    if not _Label.of(next(iter(sizes))).plainly_follows:
        yield _which_baseline(
            [each for at, each in enumerate(sizes) if at == 0 or not _Label.of(each).numbers]
        )


def _which_baseline(likely: list[str]) -> Doubt:
    return Doubt(
        f"The round {likely[0]!r} counts in the average like any other. If it was measured before "
        f"treatment, it dilutes the effect: give {arg('baseline', likely[0])}, and it becomes a "
        f"covariate. If no round was, give {arg('baseline', NO_BASELINE)}.",
        f"Is {likely[0]!r}, or another round, the baseline?",
        [
            *(Answer(f"Yes, {each!r}", {"baseline": each}) for each in likely),
            Answer("No, all are after treatment began", {"baseline": NO_BASELINE}),
        ],
    )


def _may_be_baseline(label: str, named: list[str]) -> Doubt:
    return Doubt(
        f"The round {label!r} counts as follow-up, but seems to come before {named[-1]!r}. If it does, list "
        f"it in {arg('baseline')} too.",
        f"Was {label!r} measured before treatment?",
        [Answer("Yes", {"baseline": [label, *named]}), Answer("No", {})],
    )
