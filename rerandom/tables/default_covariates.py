"""Which columns are balanced on when the user names none. No rule here looks at the order of the rows."""

import re

import numpy as np

from rerandom.errors import arg
from rerandom.model.trial import Covariate
from rerandom.tables.headings import IDENTIFIER, LEAST_ROWS, PERHAPS_IDENTIFIER, words_of
from rerandom.tables.table import UNNAMED
from rerandom.tables.values.labels import truth

MOST_DEFAULT_LEVELS = 20
_LONGEST_LABEL = 8  # words, on average; longer entries are sentences

_PERSONAL = re.compile(
    r"((first|last|given|family|middle|full|patient|participant|subject|respondent|student) ?)?name|surname"
    r"|initials|(.* )?(notes?|comments?|remarks?|address|e ?mail|free ?text)"
)


def reason_to_leave_out(covariate: Covariate) -> str | None:
    """The rest of a notice that starts with the column's name, or None for a usable column."""
    name = covariate.name
    present = covariate.values[~np.isnan(covariate.values)]
    if not len(present):
        return "it is empty."
    if UNNAMED.fullmatch(name):
        return "it has no name, so it is taken for an index."
    words = words_of(name)
    insist = f"To balance on it, list it in {arg('covariates')}."
    as_categories = f"To balance on its categories, give {arg('categorical', name)}."
    if covariate.kind == "categorical":
        n_levels = len(covariate.levels)
        wordy = np.mean([len(level.split()) for level in covariate.levels[:100]]) > _LONGEST_LABEL
        varied = n_levels > len(present) / 2 and n_levels >= LEAST_ROWS
        personal = _PERSONAL.fullmatch(words) and None in map(truth, covariate.levels)  # not if yes or no
        if varied or (n_levels > 2 and wordy) or personal:
            return (
                f"it looks like names, ids or free text, with {n_levels:,} different entries. {as_categories}"
            )
        if n_levels > MOST_DEFAULT_LEVELS:
            return f"it has {n_levels:,} categories. {as_categories}"
    elif covariate.kind == "numeric" and np.array_equal(present, np.rint(present)):
        distinct = len(present) >= LEAST_ROWS and len(np.unique(present)) == len(present)
        counts = present.min() in (0, 1) and np.ptp(present) == len(covariate.values) - 1 == len(present) - 1
        if distinct and (counts or IDENTIFIER.fullmatch(words) or PERHAPS_IDENTIFIER.fullmatch(words)):
            return f"it looks like a row counter or an identifier. {insist}"
        if IDENTIFIER.fullmatch(words):
            return f"it looks like an identifier, not a measurement. {as_categories}"
    return None
