"""Lists, counts and numbers as a sentence gives them."""

import re
from collections.abc import Sequence

_MOST_NAMED = 30


def joined(items: Sequence[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def typeset(figures: str) -> str:
    """Formatted numbers with a true minus sign and ∞. It is not for labels."""
    return re.sub(r"(?<!\w)-", "−", figures).replace("inf", "∞")
