"""The encoding of a text file: what it marks, else UTF-8, else Western Windows text if it reads as that."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rerandom.errors import InputError, arg
from rerandom.tables.doubts import Answer, Doubt, choices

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
_HIGH_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][\w\x80-\U0010ffff]{0,20}")
_SAMPLE_BYTES = 2**16
_ENCODINGS = {
    "utf-8": "Unicode",
    "cp1252": "Western Windows",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1256": "Arabic",
    "gbk": "Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
    "mac-roman": "an old Mac",
}
_QUESTION = "The file does not say how its letters are encoded. Which of these is spelt correctly?"
_IF_MISSPELT = f"If that is misspelt, give {arg('encoding')}."
_REMEDY = (
    f"Give its encoding: {arg('encoding', 'cp1252')} for Western Windows, cp1250 for Central European, "
    "cp1251 for Cyrillic, gbk for Chinese, cp932 for Japanese, mac-roman for an old Mac."
)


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
        notice = Doubt(
            f"{path.name} is not UTF-8, and is read as Western Windows text, in which it has {word!r}. "
            + _IF_MISSPELT,
            _QUESTION,
            _spellings(_sample(path)),
        )
        return "cp1252", (notice,)
    fault = f"Line {line:,} of {path.name} is not {(stated or 'utf-8').removesuffix('-sig').upper()} text."
    raise wrong_encoding(f"{fault} Correct it, or save the file as CSV UTF-8.", _sample(path))


def wrong_encoding(fault: str, sample: bytes = b"") -> InputError:
    return InputError(Doubt(f"{fault} {_REMEDY}", _QUESTION, _spellings(sample)))


def doubts_about_code_page(title: str, text: bytes) -> tuple[Doubt, ...]:
    """For text that has been read as Latin-1, which any bytes can be."""
    if text.isascii():
        return ()
    odd = _FOREIGN.search(text.decode("latin-1")) or _UTF8_SEQUENCE.search(text)
    text = text[text.rfind(b"\n", 0, odd.start() if odd else 0) + 1 :][:_SAMPLE_BYTES]
    answers = _spellings(text)
    if answers and answers[0].options["encoding"] == "utf-8":  # which other text seldom passes for
        remedy = f"That looks like garbled Unicode, so give {arg('encoding', 'utf-8')}."
    else:
        remedy = f"That looks garbled. {_REMEDY}" if odd else _IF_MISSPELT
    doubt = (
        f"{title} does not name its encoding, and is read as Western text, in which it has "
        f"{_first_word(text.decode('latin-1'))!r}. {remedy}"
    )
    return (Doubt(doubt, _QUESTION, answers),)


def _sample(path: Path) -> bytes:
    return next((chunk for chunk in chunks(path) if not chunk.isascii()), b"")


def _spellings(sample: bytes) -> list[Answer]:
    """Each encoding that can read the sample, with a word as it would spell it."""
    labels = {}
    for name, script in _ENCODINGS.items():
        with suppress(UnicodeError):
            word = _first_word(codecs.getincrementaldecoder(name)().decode(sample))
            labels[name] = f"{word} ({script})" if word else script
    return choices("encoding", labels)


def _first_word(text: str) -> str:
    found = _HIGH_WORD.search(text)
    return found[0] if found else ""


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
    word = ""
    for chunk in chunks(path):
        text = chunk.decode("cp1252", errors="replace")
        if _FOREIGN.search(text) or _UTF8_SEQUENCE.search(chunk):
            return None
        word = word or _first_word(text)
    return word or None
