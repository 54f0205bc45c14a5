"""Labels as codes, in an order that depends on neither the rows' order, their spelling nor the format."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerandom.tables.cells import tidy

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)")
_WHOLE_WITH_ZEROS = re.compile(r"(-?[0-9]+)[.,]00?")  # three zeros may be a thousand


@dataclass(frozen=True, eq=False)
class Categories:
    codes: np.ndarray  # for each row, a position in `levels`, or −1 where missing
    levels: tuple[str, ...]
    merged: tuple[tuple[str, ...], ...]  # spellings that count as one level


def level_key(level: str) -> str:
    """What the spellings of one level share."""
    return unicodedata.normalize("NFKC", level).casefold().removesuffix(".")


def categories_of(rows: np.ndarray, texts: Sequence[str | None]) -> Categories:
    """`rows` are positions in `texts`, where None is missing. A level is shown in its commonest spelling."""
    keys: list[str | None] = []
    spellings: dict[str, dict[str, int]] = {}
    for text, count in zip(texts, np.bincount(rows, minlength=len(texts)).tolist(), strict=True):
        if text is None:
            keys.append(None)
            continue
        shown = tidy(text)
        if whole := _WHOLE_WITH_ZEROS.fullmatch(shown):
            shown = whole[1]
        keys.append(key := level_key(shown))
        counts = spellings.setdefault(key, {})
        counts[shown] = counts.get(shown, 0) + count
    ordered = sorted(spellings, key=_rank)
    position = {key: code for code, key in enumerate(ordered)}
    codes = np.array([-1 if key is None else position[key] for key in keys], dtype=np.int64)
    levels = tuple(max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in ordered)
    merged = tuple(tuple(sorted(spellings[key])) for key in ordered if len(spellings[key]) > 1)
    return Categories(codes[rows], levels, merged)


def in_order_of(found: Categories, values: np.ndarray) -> Categories:
    """Levels that are numbers or dates in the order of their values, however they were written."""
    level_values = np.full(len(found.levels) + 1, np.nan)  # the last takes the missing rows
    level_values[found.codes] = values
    order = np.argsort(level_values[:-1], kind="stable")
    codes = np.append(np.argsort(order), -1)[found.codes]
    return Categories(codes, tuple(found.levels[level] for level in order), found.merged)


def _rank(key: str) -> tuple[bool, float, str]:
    """Numbers first, by value, then words."""
    return (False, float(key.replace(",", ".")), key) if _NUMBER.fullmatch(key) else (True, 0.0, key)
