"""Value labels, as Stata and SPSS keep them, and the words for yes and no."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.tables.cells import Column, as_text, fold
from rerandom.tables.values.missing import Missing

_TRUTH = re.compile(r"(?:[0-9] ?[-_.:=)]? ?)?(?:(yes|y|true|t|checked)|no|n|false|f|unchecked)")
_NON_ANSWER = re.compile(
    r"\b(refus|declin|missing|unknown|do ?n.?t know|not (appl|known|answer|ask)|no answer)"
)
_STATA_MISSING = 2_147_483_621  # from here on, a label is one of those for . and .a to .z


def truth(text: str) -> float | None:
    """1 or 0 for yes or no, true or false, also behind a code as in 1_yes."""
    found = _TRUTH.fullmatch(fold(text))
    return None if found is None else float(found[1] is not None)


def truths(column: Column, missing: Missing) -> tuple[np.ndarray, np.ndarray]:
    """Each row's 1, 0 or NaN, and the rows that hold anything else."""
    rows, cells = column.distinct()
    known = {"0": 0.0, "1": 1.0} | dict.fromkeys(missing.among_numbers, np.nan)
    values = [known.get(fold(text), truth(text)) for text in map(as_text, cells)]
    others = np.array([each is None for each in values])
    return np.array(values, dtype=float)[rows], np.flatnonzero(others[rows])


def is_non_answer(label: str) -> bool:
    return _NON_ANSWER.search(fold(label)) is not None


def labels_in_use(column: Column, missing: Missing) -> tuple[dict[object, str], int]:
    """The labels of the codes that occur and are not missing, and how many such codes have no label."""
    present = [code for code in column.distinct()[1] if not is_missing(column, code, missing)]
    labels = {code: column.value_labels[code] for code in present if code in column.value_labels}
    return labels, len(present) - len(labels)


def in_order(column: Column, missing: Missing) -> dict[object, str]:
    """The codes that occur or have a label, lowest first, with their labels. Empty if there is no order."""
    codes = column.order
    if column.value_labels and column.cells().dtype.kind in "iuf":
        present = [code for code in column.distinct()[1] if code != ""]
        used = {*present, *(code for code, label in column.value_labels.items() if not is_non_answer(label))}
        codes = tuple(
            sorted(code for code in used if not isinstance(code, str) and abs(code) < _STATA_MISSING)
        )
    labels = {code: column.value_labels.get(code) or as_text(code) for code in codes}
    return {code: label for code, label in labels.items() if not is_missing(column, code, missing)}


def coding(in_use: dict[Any, str]) -> str:
    """Which label has which code, for a notice."""
    parts = [f"{in_use[code]!r} is {as_text(code)}" for code in sorted(in_use)]
    if len(parts) == 2:
        return f"{parts[1]} and {parts[0]}"
    return ", ".join(parts[:10]) + (" and so on" if len(parts) > 10 else "")


def relabelled(column: Column, missing: Missing, *, as_labels: bool) -> Column:
    """The column as its labels or as its codes, with a gap wherever either means missing."""
    rows, codes = column.distinct()
    uses = Counter(fold(column.value_labels[code]) for code in codes if code in column.value_labels)
    cells = np.empty(len(codes), dtype=object)
    for position, code in enumerate(codes):
        label = column.value_labels.get(code) if as_labels else None
        if not is_missing(column, code, missing):
            # Two villages may share a name; their codes keep them apart.
            shared = label and uses[fold(label)] > 1
            cells[position] = f"{label} ({as_text(code)})" if shared else label or code
    return replace(column, stored=cells[rows], value_labels={})


def is_missing(column: Column, code: object, missing: Missing) -> bool:
    label = column.value_labels.get(code)
    return missing.is_label(as_text(code)) or bool(label and missing.is_label(label))
