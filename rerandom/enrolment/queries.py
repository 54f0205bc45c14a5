"""What is put to the user before an arrival is assigned, since an arm cannot be taken back."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from rerandom.enrolment.cache import Seen, cluster_heading
from rerandom.enrolment.intake import Arrival, Intake, columns_of, shown
from rerandom.errors import listing
from rerandom.model.far_out import far_out
from rerandom.record.enrolment.entries import Value
from rerandom.record.enrolment.scheme import Scheme
from rerandom.tables.doubts import doubts_in
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import MISSING_LABEL

_RARE = 2  # a spelling that more of one wave share is no slip
_ORDER_OF_MAGNITUDE = 10
_LONG_WORD = re.compile(r"[^\W\d]{4,}")
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")


class Query(NamedTuple):
    """One doubt about what was entered."""

    kind: Literal["unknown column", "absent column", "no stratum", "spelling", "far out", "id", "reading"]
    column: str | None
    id: str | None  # None if it concerns a whole column
    message: str


def about_ids(ids: Sequence[str], enrolled: Sequence[str], column: str) -> Iterator[Query]:
    wave = set(ids)
    for id, twin in respelt_ids(ids, enrolled).items():
        where = "is in this wave too" if twin in wave else "is enrolled already"
        yield Query("id", column, id, f"{id!r} would be a new participant, but {twin!r} {where}.")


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
    absent = [name for name in columns_of(scheme) if name not in intake.arrivals[0].entered]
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


def _numbers_as_categories(name: str, ids: list[str], values: list[Value]) -> Iterator[Query]:
    """A covariate's first values settle its kind for good."""
    if all(re.match(r"[<>≤≥~+-]? ?[0-9]", str(value)) for value in values if value is not None):
        id, value = next(pair for pair in zip(ids, values, strict=True) if pair[1] is not None)
        message = (
            f"{id!r} has {value!r} for {name!r}, which is not a number. It would hold categories from now on."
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
        variants = _variants(text)
        if text in uses and level_key(text) not in known:
            others = (other for variant in variants for other in spellings[variant])
            suspects = (other for other in others if uses[text] <= _RARE or level_key(other) in known)
            hint = next((f"Did you mean {each!r}?" for each in suspects if _alike(text, each)), "")
            if codes == {not text.isdecimal()}:  # as when one file has the labels, and the next their codes
                hint = hint or f"So far it has had {listing(known.values(), 5)}."
            if hint:
                id = ids[texts.index(text)]
                message = f"{id!r} has {text!r} for {name!r}, which would be new. {hint}"
                yield Query("spelling", name, id, message)
        for variant in variants:
            spellings[variant].append(text)


def _bare(text: str) -> str:
    """Without case, punctuation, spaces or leading zeros. A sign is kept: A+ is not A−."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"(?<=\D)[ ._'’,-]+(?=\w)|['’]", "", level_key(text)))


def _variants(text: str) -> list[str]:
    """Two texts that are `_alike` share one of these, so that not every pair need be compared."""
    bare = _bare(text)
    slips = [bare[:at] + bare[at + 1 :] for at in range(1, len(bare)) if bare[at].isalpha()]
    return [bare, *slips, *(bare[:length] for length in (1, 2, 3) if bare.isalpha())]


def _alike(text: str, other: str) -> bool:
    """The same but for punctuation, an abbreviation, or one slip within a word. Site A and Site B are not."""
    short, long = sorted((_bare(text), _bare(other)), key=len)
    if short == long or (len(short) <= 3 < len(long) and long.isalpha() and long.startswith(short)):
        return True
    words = [set(re.findall(r"[^\W\d]+|[0-9]+", level_key(each))) for each in (text, other)]
    own, others = words[0] - words[1], words[1] - words[0]
    if len(own) != 1 or len(others) != 1:
        return False
    short, long = sorted((*own, *others), key=len)
    slips = [{word, *(word[:at] + word[at + 1 :] for at in range(1, len(word)))} for word in (short, long)]
    return bool(_LONG_WORD.fullmatch(long) and slips[0] & slips[1])
