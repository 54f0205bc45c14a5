"""Tables for a paper, written as LaTeX, Word, Markdown or Excel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from rerandom.errors import InputError, listing
from rerandom.record.atomic import locked, output_path, write_whole
from rerandom.record.folder import check_free
from rerandom.report import documents
from rerandom.report.latex import foreign_letters, latex
from rerandom.report.page import PageTable
from rerandom.runtime.words import typeset

_WRITERS = {".docx": documents.word, ".md": documents.markdown, ".xlsx": documents.excel}
ONLY_FOR_TABLES = (".tex", ".docx", ".md")
_UNPRINTABLE = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def checked_path(path: str | PathLike[str], overwrite: bool, package: bool = False) -> Path:
    target = output_path(path)
    if target.suffix.lower() not in (".tex", *_WRITERS, *([".zip"] if package else [])):
        raise InputError(
            f"The name {target.name!r} does not say how to write the tables. End it in .tex for LaTeX, "
            ".docx for Word, .md for Markdown or .xlsx for Excel."
        )
    check_free(target, overwrite)
    return target


def export_tables(tables: Sequence[PageTable], path: str | PathLike[str], overwrite: bool) -> list[str]:
    """The suffix chooses the format. Return notices."""
    target = checked_path(path, overwrite)
    suffix, tables = target.suffix.lower(), [_typeset(table) for table in tables]
    contents = latex(tables, target.stem) if suffix == ".tex" else _WRITERS[suffix](tables)
    assert isinstance(contents, str | bytes)
    write_new(target, contents, overwrite)
    if suffix == ".tex" and (letters := foreign_letters(str(contents))):
        return [
            f"{target.name} has letters that LaTeX's default font lacks, such as {listing(letters[:5])}. "
            "Compile it with LuaLaTeX or XeLaTeX and a font that has them."
        ]
    return []


def write_new(target: Path, contents: str | bytes, overwrite: bool) -> None:
    with locked(target):
        check_free(target, overwrite)
        write_whole(target, contents.encode() if isinstance(contents, str) else contents)


def plain(text: str) -> str:
    """Without the control characters that no format can hold."""
    return _UNPRINTABLE.sub(" ", text)


def _typeset(table: PageTable) -> PageTable:
    """With true minus signs."""
    rows = [
        [*map(plain, table.rows[0])],
        *([plain(label), *map(typeset, rest)] for label, *rest in table.rows[1:]),
    ]
    return replace(table, rows=rows, caption=plain(table.caption), notes=[*map(plain, table.notes)])
