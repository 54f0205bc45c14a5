"""What is put to the user before an arrival is assigned, since an arm cannot be taken back."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from rerandom.enrolment.cache import Seen, cluster_heading
from rerandom.enrolment.intake import Arrival, Intake, columns_of, shown
from rerandom.enrolment.likeness import alike, variants
from rerandom.errors import Message, listing
from rerandom.model.far_out import far_out
from rerandom.record.enrolment.entries import Value
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables.cells import fold
from rerandom.tables.declared import declared_for
from rerandom.tables.doubts import doubts_in
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.identifiers import JOINT
from rerandom.tables.values.labels import is_non_answer
from rerandom.tables.values.missing import MISSING_LABEL, USUAL

UNUSUAL = "unusual"  # the code of a notice that is put as a doubt wherever someone can be asked
_RARE = 2  # a spelling that more of one wave share is no slip
_ORDER_OF_MAGNITUDE = 10
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")


class Query(NamedTuple):
    """One doubt about what was entered."""

    kind: Literal["unknown column", "absent column", "no stratum", "spelling", "far out", "id", "reading"]
    column: str | None
    id: str | None  # None if it concerns a whole column
    message: str


def about_ids(ids: Sequence[str], enrolled: Sequence[str], column: str) -> Iterator[Query]:
    wave = set(ids)
    for id in (id for id in ids if any(map(_says_nothing, id.split(JOINT)))):
        yield Query(
            "id", column, id, f"{id!r} would be a participant's id, but seems to say that there is none."
        )
    for id, twin in respelt_ids(ids, enrolled).items():
        where = "is in this wave too" if twin in wave else "is enrolled already"
        yield Query("id", column, id, f"{id!r} would be a new participant, but {twin!r} {where}.")


def _says_nothing(text: str) -> bool:
    return fold(text) in USUAL or is_non_answer(text) or not any(map(str.isalnum, text))


def respelt_ids(ids: Sequence[str], enrolled: Sequence[str]) -> dict[str, str]:
    """Each of `ids` that may be an earlier one written another way, and that one.

    They may differ in case, punctuation, leading zeros or a final .0. Or one is the other's bare digits, as
    a spreadsheet stores the P017 that it shows.
    """
    by_parts: dict[tuple[str, ...], str] = {}
    by_digits: dict[tuple[str, ...], str] = {}
    twins = {}
    for id in (*enrolled, *ids):
        text = level_key(id).removesuffix(".0")
        parts = tuple(part.lstrip("0") for part in _WORD_OR_NUMBER.findall(text)) or (text,)
        digits = "".join(filter(str.isdecimal, text))
        bare = (digits.lstrip("0"),) if digits else parts
        twins[id] = by_digits.get(bare) if text == digits else by_parts.get(parts) or by_parts.get(bare)
        by_parts.setdefault(parts, id)
        by_digits.setdefault(bare, id)
    return {id: twin for id in ids if (twin := twins[id])}


def about_columns(intake: Intake, scheme: Scheme, seen: Seen) -> Iterator[Query]:
    only_id = set(scheme.id_columns) - {*scheme.strata, *scheme.covariates}  # it may be given as one column
    absent = [name for name in columns_of(scheme) if name not in {*intake.arrivals[0].entered, *only_id}]
    for name in intake.unknown:
        if name not in seen.ignored:
            close = difflib.get_close_matches(name, absent, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            message = f"The trial has no column {name!r}, so its values would be neither used nor kept.{hint}"
            yield Query("unknown column", name, None, message)
    for name in absent:
        yield Query("absent column", name, None, f"No {name!r} is given, so it would be recorded as missing.")


def about_values(intake: Intake, arrivals: Sequence[Arrival], scheme: Scheme, seen: Seen) -> Iterator[Query]:
    yield from (Query("reading", None, None, doubt) for doubt in doubts_in(intake.notices))
    ids, given = [each.id for each in arrivals], arrivals[0].entered
    labels: dict[str, Sequence[Value]] = {cluster_heading(scheme): [each.cluster for each in arrivals]}
    for place, name in enumerate(scheme.strata):
        labels[name] = [each.baseline.stratum[place] for each in arrivals]
        for id in (id for id, label in zip(ids, labels[name], strict=True) if label == MISSING_LABEL):
            if name in given:
                message = f"{id!r} has no {name!r}, and would be put in a stratum of those without one."
                yield Query("no stratum", name, id, message)
    for name in scheme.covariates:
        values, kind = [each.baseline.values[name] for each in arrivals], seen.kinds.get(name)
        if (kind or intake.kinds.get(name)) == "categorical":
            labels[name] = values
            yield from () if kind else _numbers_as_categories(name, ids, values)
        else:
            yield from _far_out(name, kind or intake.kinds.get(name), ids, values, seen.numbers.get(name, []))
    for name, texts in labels.items():
        yield from _misspelt(name, ids, texts, seen.levels.get(name, {}))
        if (field := declared_for(scheme.protocol, name)) and field.levels:
            yield from _renamed(name, ids, texts, field.levels, seen)


def _renamed(
    name: str, ids: list[str], texts: Sequence[Value], levels: Sequence[str], seen: Seen
) -> Iterator[Query]:
    """An amendment may have given a new name to a site or cluster that has people already."""
    listed = set(map(level_key, (*levels, MISSING_LABEL)))
    if dropped := [text for key, text in seen.levels.get(name, {}).items() if key not in listed]:
        for text in (text for text in dict.fromkeys(texts) if text in seen.awaited.get(name, [])):
            id = ids[texts.index(text)]
            message = (
                f"{id!r} would be the first with {text!r} for {name!r}, and the protocol no longer lists "
                f"{listing(dropped, 5)}. If this is only a new name, amend the protocol to the old one."
            )
            yield Query("spelling", None, id, message)


def unusual(
    intake: Intake, new: Sequence[Arrival], enrolled: Sequence[str], scheme: Scheme, seen: Seen
) -> Iterator[Message]:
    """What is often a slip, but too often right to stop a program."""
    given = [name for name in scheme.covariates if name in new[0].entered]
    free = [name for name in given if declared_for(scheme.protocol, name) is None]
    found = []
    wordy = [each.id for each in new if not re.search(r"\d", each.id.rpartition(JOINT)[2])]
    if wordy and enrolled and all(re.search(r"\d", id) for id in enrolled):
        found.append(f"The ids so far have a number, as {enrolled[0]!r} has, but not {listing(wordy)}.")
    if empty := [each.id for each in new if given and set(each.baseline.values.values()) == {None}]:
        found.append(f"There are no values for {listing(empty)}, so there is nothing to balance them on.")
    blank = [name for name in free if all(each.baseline.values[name] is None for each in new)]
    if blank and 1 < len(new) > len(empty):
        found.append(
            f"Nobody in this wave has a value for {listing(blank)}, which counts as missing for all."
        )
    for at, name in enumerate(scheme.strata):
        known = [*seen.levels.get(name, {}).values(), MISSING_LABEL]
        first = [
            text for text in dict.fromkeys(each.baseline.stratum[at] for each in new) if text not in known
        ]
        if first and len(known) > 1:
            had = listing(text for text in known if text != MISSING_LABEL) or "none"
            found.append(
                f"{name!r} has a stratum that is new to this trial: {listing(first)}. So far: {had}."
            )
    for name in (name for name, kind in intake.kinds.items() if kind == "categorical"):
        words = listing(dict.fromkeys(filter(None, (each.baseline.values[name] for each in new))), 3)
        found.append(f"{name!r} has words ({words}), so from now on it holds categories, and never numbers.")
    return (Message(text, UNUSUAL) for text in found)


def _numbers_as_categories(name: str, ids: list[str], values: list[Value]) -> Iterator[Query]:
    """A covariate's first values settle its kind for good."""
    texts = (str(value) for value in values if value is not None)
    if all(re.match(r"[<>≤≥~+-]? ?[0-9]", text) or _says_nothing(text) for text in texts):
        id, value = next(pair for pair in zip(ids, values, strict=True) if pair[1] is not None)
        message = (
            f"{id!r} has {value!r} for {name!r}, which is not a number. It would hold categories from now on."
            " If the value is not known, leave it empty."
        )
        yield Query("reading", name, id, message)


def _far_out(
    name: str, kind: str | None, ids: list[str], values: list[Value], earlier: list[float]
) -> Iterator[Query]:
    both = np.array([*values, *earlier], dtype=float)
    if (far := far_out(both)) is not None:
        outside = far.rows
    else:  # too few values, or too alike, to give a scale: go by size alone
        sizes = np.sort(np.abs(both[~np.isnan(both)]))
        outside = np.abs(both) > (_ORDER_OF_MAGNITUDE * sizes[-2] if len(sizes) > 1 and sizes[-2] else np.inf)
        outside &= np.abs(both) >= _ORDER_OF_MAGNITUDE**2
    for row in np.flatnonzero(outside[: len(values)]):
        low, high = (shown(float(end(both[~outside])), kind) for end in (np.nanmin, np.nanmax))
        found = f"{ids[row]!r} has {shown(values[row], kind)} for {name!r}"
        usual = low if low == high else f"{low} to {high}"
        yield Query("far out", name, ids[row], f"{found}, far from the other values ({usual}).")


def _misspelt(name: str, ids: list[str], texts: Sequence[Value], known: Mapping[str, str]) -> Iterator[Query]:
    uses = Counter(str(text) for text in texts if text not in (None, MISSING_LABEL))
    new = [text for text, _ in uses.most_common() if level_key(text) not in known]
    if not new:
        return
    spellings: defaultdict[str, list[str]] = defaultdict(list)
    codes = {text.isdecimal() for text in known.values() if text != MISSING_LABEL}
    for text in [*known.values(), *new]:
        keys = variants(text)
        if text in uses and level_key(text) not in known:
            others = (other for key in keys for other in spellings[key])
            suspects = (other for other in others if uses[text] <= _RARE or level_key(other) in known)
            hint = next((f"Did you mean {each!r}?" for each in suspects if alike(text, each)), "")
            if codes == {not text.isdecimal()}:  # as when one file has the labels, and the next their codes
                hint = hint or f"So far it has had {listing(known.values(), 5)}."
            if hint:
                id = ids[texts.index(text)]
                message = f"{id!r} has {text!r} for {name!r}, which would be new. {hint}"
                yield Query("spelling", name, id, message)
        for key in keys:
            spellings[key].append(text)
