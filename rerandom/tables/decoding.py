"""The encoding of a text file: what it marks, else UTF-8, else Western Windows text if it reads as that."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from rerandom.errors import InputError
from rerandom.tables.options import option

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LETTER = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ"
# In Western text an accented letter stands alone or beside plain ones, and few other signs occur.
_FOREIGN = re.compile(
    rf"[^\x00-\x7f{_LETTER}\xa0€£°µ²±×§ºª«»¿¡´‘’“”„–—…•]|[{_LETTER}]{{4}}"
    rf"|(?<![A-Za-z{_LETTER}])[{_LETTER}]{{2,3}}(?![A-Za-z{_LETTER}])"
)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe1-\xe2][\x80-\xbf]{2}")
_HIGH_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f]\w{0,20}")


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(2**22):
            yield chunk


def encoding_of(path: Path, given: str | None) -> tuple[str, tuple[str, ...]]:
    """An encoding in which the whole file can be read, and a notice if it is a guess."""
    start = next(chunks(path), b"")[:4096]
    stated = next((name for mark, name in _MARKS if start.startswith(mark)), given) or _unmarked_utf16(start)
    line = _first_bad_line(path, stated or "utf-8")
    if line is None:
        return stated or "utf-8", ()
    if stated is None and (word := _western_word(path)):
        notice = (
            f"{path.name} is not UTF-8, and is read as Western Windows text, in which it has {word!r}. "
            f"If that is misspelt, give {option('encoding', '...')}."
        )
        return "cp1252", (notice,)
    raise InputError(
        f"Line {line:,} of {path.name} is not {(stated or 'utf-8').removesuffix('-sig').upper()} text. "
        f"Correct it, save the file as CSV UTF-8, or give its encoding: {option('encoding', 'cp1252')} for "
        "Western Windows, cp1250 for Central European, cp1251 for Cyrillic, gbk for Chinese, cp932 for "
        "Japanese, mac-roman for an old Mac."
    )


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if 2 * high.count(0) > len(high) > 10 * low.count(0):
            return name
    return None


def _first_bad_line(path: Path, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in chunks(path):
            decoder.decode(chunk)
            line += chunk.count(b"\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return line + getattr(error, "object", b"")[: getattr(error, "start", 0)].count(b"\n")
    return None


def _western_word(path: Path) -> str | None:
    """The first word that is not ASCII, if all of the file is plausible as cp1252."""
    word = None
    for chunk in chunks(path):
        text = chunk.decode("cp1252", errors="replace")
        if _FOREIGN.search(text) or _UTF8_SEQUENCE.search(chunk):
            return None
        word = word or _HIGH_WORD.search(text)
    return word[0] if word else None
