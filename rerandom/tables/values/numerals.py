"""Numbers as people type them: decimal commas, thousands separators, currency signs and percentages."""

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rerandom.tables.cells import SEPARATOR

_SIGNS = "$€£¥₹%"


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+|[1-9][0-9]?(?:{other}[0-9]{{2}})+{other}[0-9]{{3}}"
    )
    return re.compile(rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?")


_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_TWO_WAYS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 and 1.234
_MISPLACED = {  # a cell in which this mark does something other than separate thousands
    mark: re.compile(
        rf"\0(?=[^\0{mark}]*[{mark}])"
        rf"(?!-?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]+)?(?:\0|\Z))"
    )
    for mark, other in ((".", ","), (",", "."))
}
_COMMA_CELL = re.compile(r"\0([^\0,]*,[^\0]*)")
_TICKED = re.compile(r"([1-9][0-9]?),([1-9][0-9]?)")
_DOUBTFUL_CELL = re.compile(rf"\0({_TWO_WAYS})(?=\0)")
_TELLING_CELL = re.compile(rf"\0(?!{_TWO_WAYS}\0)([-+0-9 '’]*[.,][-+0-9 '’.,eE]*)(?=\0)")


def bare(text: str) -> tuple[str, str]:
    """A would-be number without its padding, and the currency or percent sign that it carried."""
    if not text.isascii():
        # Not NFKC throughout, which would make 102 of 10².
        text = "".join(each if each.isdigit() and not each.isdecimal() else _narrow(each) for each in text)
    text = text.strip()
    if text[:1] in "+-" and text[1:2] and text[1] in _SIGNS:
        return text[0] + text[2:].lstrip(), text[1]
    if text and text[0] in _SIGNS:
        return text[1:].lstrip(), text[0]
    if text and text[-1] in _SIGNS:
        return text[:-1].rstrip(), text[-1]
    return text, ""


def _narrow(character: str) -> str:
    return "-" if character in "−–" else unicodedata.normalize("NFKC", character)


def is_number(text: str) -> bool:
    """Whether a bare text is a number with either decimal mark."""
    return bool(_GRAMMARS["."].fullmatch(text) or _GRAMMARS[","].fullmatch(text) or _INFINITE.fullmatch(text))


def number(text: str, mark: str, sign: str = "") -> float:
    """The value of a bare text, or NaN."""
    if not _GRAMMARS[mark].fullmatch(text):
        return math.inf if _INFINITE.fullmatch(text) else math.nan
    plain = text.translate(_TO_PLAIN[mark])
    if sign == "%":  # by moving the point, so that 7% is exactly the number typed as 0.07
        return float(plain) / 100 if "e" in plain.lower() else float(f"{plain}e-2")
    return float(plain)


def plain_numbers(joined: str, mark: str, blanks: frozenset[str]) -> np.ndarray | None:
    """The quick way: every cell is blank, or a number in the plainest form. Otherwise None."""
    if "_" in joined:  # float() would take 1_000
        return None
    thousands = "." if mark == "," else ","
    if thousands in joined:
        if _MISPLACED[thousands].search(f"\0{joined}"):
            return None
        joined = joined.replace(thousands, "")
    cells = joined.replace(",", ".").split(SEPARATOR)
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        pass
    try:
        return np.array([math.nan if cell in blanks else float(cell) for cell in cells])
    except ValueError:
        return None


def evident_mark(joined: str) -> str | None:
    """The decimal mark shown by bare cells that can be read only one way, such as 2,5 or 1,234,567."""
    if may_be_lists(joined):
        return None
    votes: Counter[str] = Counter()
    for cell in itertools.islice(_TELLING_CELL.finditer(f"\0{joined}\0"), 200):
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell[1].strip())]
        if len(marks) == 1 and not re.fullmatch(_TWO_WAYS, cell[1].strip()):
            votes[marks[0]] += 1
    return max(".,", key=votes.__getitem__) if votes else None


def may_be_lists(joined: str) -> bool:
    """Whether every comma could be between two ticked boxes of a questionnaire, as in 1,3."""
    if "," not in joined or "." in joined:
        return False
    pairs = (_TICKED.fullmatch(cell[1].strip()) for cell in _COMMA_CELL.finditer(f"\0{joined}"))
    return all(pair and int(pair[1]) < int(pair[2]) for pair in pairs)


def doubtful_cell(joined: str) -> str | None:
    """A cell that is a different number with each decimal mark."""
    found = _DOUBTFUL_CELL.search(f"\0{joined}\0".replace(" ", ""))
    return found[1] if found else None


def marks_in_use(samples: Sequence[Sequence[str]], blanks: frozenset[str]) -> set[str]:
    """The decimal marks evident in those samples of columns that hold nothing but numbers."""
    marks = set()
    for sample in samples:
        cells = [bare(cell)[0] for cell in sample if cell.strip().casefold() not in blanks]
        if all(map(is_number, cells)) and (mark := evident_mark(SEPARATOR.join(cells))):
            marks.add(mark)
    return marks


def shortest_decimals(values: np.ndarray) -> np.ndarray:
    """Single-precision numbers as they were typed: Stata's 0.1 is 0.10000000149, but 0.1 in its CSV twin."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not np.array_equal(single, values, equal_nan=True):
        return values
    values = values.copy()
    todo = np.flatnonzero((values != np.rint(values)) & (np.abs(values) > 1e-12))
    exponents = np.floor(np.log10(np.abs(values[todo]))).astype(int)
    powers = np.array([float(10**power) for power in range(23)])
    for digits in (6, 7, 8, 9):
        scale = powers[np.clip(digits - 1 - exponents, 0, 22)]
        rounded = np.rint(values[todo] * scale) / scale
        same = rounded.astype(np.float32) == single[todo]
        values[todo[same]] = rounded[same]
        todo, exponents = todo[~same], exponents[~same]
    return values
