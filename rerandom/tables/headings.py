"""What a column's heading and entries suggest that it is: the id, codes, or an earlier allocation."""

import re
from collections.abc import Sequence

import numpy as np

from rerandom.errors import InputError, arg, listing
from rerandom.model.trial import Covariate
from rerandom.tables.cells import fold
from rerandom.tables.doubts import Answer, Doubt
from rerandom.tables.table import UNNAMED, Table

LEAST_ROWS = 4  # fewer cannot show that a column counts or names its rows

_UNITS = (
    "p|s|pt|pat|sub|subj|usubj|hh|case|study|record|patient|subject|participant|person|resp|respondent"
    "|response|student|pupil|child|mouse|animal|sample|user|indiv|ind|member|worker|farmer|unit"
)
_PLACES = (
    "site|school|sch|class|classroom|teacher|village|vill|vil|household|family|fam|clinic|hospital|hosp|ward"
    "|cent(er|re)|facility|practice|provider|doctor|cluster|clust|block|pair|group|strata|stratum|cage|litter"
    "|batch|plot|farm|firm|store|branch|community|district|dist|county|state|region|province|country|city"
    "|town|area|zone|tract|geo|ea|psu|enum|enumerator|interviewer|inv"
)
IDENTIFIER = re.compile(
    rf"(.* )?(({_UNITS}|{_PLACES}|u|uu|gu)?id|identifier|mrn|ssn|zip|zipcode|postcode|postal code)|id .*"
)
# These may as well be measurements, so they count only where every row has its own value.
PERHAPS_IDENTIFIER = re.compile(
    r"(.* )?(no|nr|num|number|code|key|index|serial|row|record|patient|participant|subject|phone|mobile)"
    rf"|({_UNITS})(idnum|no|num)|"
)
_NAMES_A_UNIT = re.compile(rf"({_UNITS}) ?(id|idnum|no|nr|num|number|code)?|id")
_NOT_THE_ID = re.compile(r".*(zip|zipcode|postcode|postal code|phone|mobile|ssn|index)( .*)?")
_CODED = re.compile(
    r"(.* )?(site|cent(er|re)|clinic|hospital|village|district|county|region|province|country|race|ethnicity"
    r"|religion|caste|occupation|marital|marital status|code)"
)
_ENGLISH_ID = re.compile(
    r".*(oid|aid|lipid|acid|fluid|covid|valid|morbid|rapid|hybrid|liquid|solid|gravid|carotid|humid|arid)"
    r"|(mid|kid|grid|bid|tid|qid|did|lid|eyelid)"
)
_ALLOCATION = re.compile(
    r"((study|trial|treatment|assigned|allocated|random|rand|randomi[sz]ation|randomi[sz]ed) ?)?"
    r"(arms?|allocation|assignment|treatment|treated|treat|trt|randomi[sz]ation)( (group|code|assigned))?"
    r"|(study|trial|assigned|allocated|rand|randomi[sz]ation|randomi[sz]ed) ?group"
)
_ARM_NAME = re.compile(r"control|placebo|treatment|intervention|sham|usual care")
_MOST_ARMS = 8


def words_of(heading: str) -> str:
    """mouseID, mouse_id and Mouse ID are all 'mouse id'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))).casefold()


def names_a_unit(heading: str) -> bool:
    return any(each.fullmatch(words_of(heading)) for each in (_NAMES_A_UNIT, IDENTIFIER))


def likely_id(table: Table) -> str | None:
    """The column that gives each row a name of its own, by its heading or else by its entries."""
    by_heading = []
    for position, name in enumerate(table.columns):
        for words in filter(None, map(words_of, (name, table.variable_label(name)))):
            kinds = [each.fullmatch(words) for each in (_NAMES_A_UNIT, IDENTIFIER, PERHAPS_IDENTIFIER)]
            if any(kinds) and not _NOT_THE_ID.fullmatch(words):
                by_heading.append(([not kind for kind in kinds], position, name))
    for name in (name for *_, name in sorted(by_heading)):
        if (ids := _as_ids(table, name)) and not any(re.fullmatch(r"-?[0-9]*[.,][0-9]+", id) for id in ids):
            return name
    first = next((name for name in table.columns if not UNNAMED.fullmatch(name)), None)
    ids = _as_ids(table, first) if first else []
    patterns = {re.sub(r"[0-9]+", "0", id) for id in ids}
    serial = len(ids) >= LEAST_ROWS and len(patterns) == 1 and re.match(r"[^\W\d].*0", patterns.pop())
    return first if serial else None


def _as_ids(table: Table, name: str) -> list[str]:
    """The first few entries, or none if the column could not serve as the id."""
    try:
        return table.without_notices().ids(name)[:200].tolist()
    except InputError:
        return []


def doubt_about_codes(covariate: Covariate) -> Doubt | None:
    """Two codes are balanced alike as amounts and as categories."""
    name, words = covariate.name, words_of(covariate.name)
    unknown_id = words.endswith("id") and not _ENGLISH_ID.fullmatch(words.split()[-1])
    if covariate.kind != "numeric" or not (
        unknown_id or IDENTIFIER.fullmatch(words) or _CODED.fullmatch(words)
    ):
        return None
    codes = np.unique(covariate.values[~np.isnan(covariate.values)])
    if len(codes) < 3 or not np.array_equal(codes, np.rint(codes)):
        return None
    return Doubt(
        f"{name!r} is balanced on as an amount, but its heading suggests that its {len(codes):,} whole "
        f"numbers are codes. If they are, give {arg('categorical', name)}.",
        f"Are the numbers in {name!r} codes for categories?",
        [Answer("Yes, they are codes", {"categorical": [name]}), Answer("No, they are amounts", {})],
    )


def doubt_about_allocation(covariates: Sequence[Covariate]) -> Doubt | None:
    suspects = [each.name for each in covariates if _may_be_allocation(each)]
    if not suspects:
        return None
    names = [each.name for each in covariates]
    found = f"The table seems to hold an earlier allocation, in {listing(suspects)}"
    return Doubt(
        f"{found}, which is balanced on like any covariate. If this trial has been randomized already, do "
        f"not draw again. Otherwise name the columns to balance in {arg('covariates')}.",
        f"{found}. If this trial has been randomized already, stop here. Otherwise, should that be "
        "balanced on?",
        [
            Answer("No, leave it out", {"covariates": [name for name in names if name not in suspects]}),
            Answer("Yes, it is a baseline fact", {"covariates": names}),
        ],
    )


def _may_be_allocation(covariate: Covariate) -> bool:
    words, levels = words_of(covariate.name), set(map(fold, covariate.levels[: _MOST_ARMS + 1]))
    lettered = words == "group" and levels in ({"c", "t"}, {"c", "i"}, {"a", "b"})
    if not (lettered or _ALLOCATION.fullmatch(words) or any(map(_ARM_NAME.fullmatch, levels))):
        return False
    return 1 < len(np.unique(covariate.values[~np.isnan(covariate.values)])) <= _MOST_ARMS
