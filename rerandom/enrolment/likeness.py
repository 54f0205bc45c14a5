"""Whether two labels may be one site or category, written in two ways."""

import re
from functools import lru_cache

from rerandom.tables.values.categories import level_key
from rerandom.tables.values.labels import truth

_LONG_WORD = re.compile(r"[^\W\d]{4,}")
_WORD = re.compile(r"[^\W_]+(?:['’][^\W_]+)*")
_NUMERAL = re.compile(r"[ivx]+[a-c]?")


@lru_cache(maxsize=10_000)
def _bare(text: str) -> str:
    """Without case, punctuation, spaces or leading zeros. A sign is kept: A+ is not A−."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"(?<=\D)[ ._'’,-]+(?=\w)|['’]", "", level_key(text)))


def variants(text: str) -> list[str]:
    """Two texts that are `alike` share one of these, so that not every pair need be compared."""
    bare = _bare(text)
    slips = [bare[:at] + bare[at + 1 :] for at in range(1, len(bare)) if bare[at].isalpha()]
    numbers = " ".join(re.findall("[0-9]+", bare))
    return [bare, *slips, f"{bare[:1]} {numbers}", *(["yes or no"] if truth(text) is not None else [])]


def alike(text: str, other: str) -> bool:
    """The same but for punctuation, an abbreviation, or one slip within a word. Site A and Site B are not."""
    short, long = sorted((_bare(text), _bare(other)), key=len)
    if short == long or (len(short) <= 3 < len(long) and long.isalpha() and long.startswith(short)):
        return True
    if (
        _shortens(text, other)
        or _shortens(other, text)
        or (truth(text) is not None and truth(text) == truth(other))
    ):
        return True
    words = [set(re.findall(r"[^\W\d]+|[0-9]+", level_key(each))) for each in (text, other)]
    own, others = words[0] - words[1], words[1] - words[0]
    if len(own) != 1 or len(others) != 1:
        return False
    short, long = sorted((*own, *others), key=len)
    slips = [{word, *(word[:at] + word[at + 1 :] for at in range(1, len(word)))} for word in (short, long)]
    return bool(_LONG_WORD.fullmatch(long) and slips[0] & slips[1])


def _shortens(short: str, long: str) -> bool:
    """Whether it is the other's initials, its first words, or its words cut short."""
    bare, own, words = _bare(short), _WORD.findall(short), _WORD.findall(long)
    if not any(map(str.isalpha, bare)) or not words:
        return False
    for some in (words, [word for word in words if not word.islower()]):  # "of" is often left out
        initials = level_key("".join(word if word.isdecimal() else word[0] for word in some))
        if len(some) > 1 and initials in (bare, bare[:-1] if short.isupper() else bare):  # CG, or CGH
            return True
    if any(_bare(" ".join(words[:n])) == bare and words[n].isalpha() for n in range(1, len(words))):
        return True
    if len(own) == len(words) == len(bare) == 1 and long.isalpha() and long[1:].islower():  # L for low
        return level_key(long).startswith(bare) and not _NUMERAL.fullmatch(level_key(long))
    pairs = [
        pair for pair in zip(map(level_key, own), map(level_key, words), strict=False) if len({*pair}) > 1
    ]
    return len(own) == len(words) and bool(pairs) and all(_cuts(*pair) for pair in pairs)


def _cuts(part: str, word: str) -> bool:
    return word.isalpha() and word.startswith(part) and len(word) >= len(part) + 3
