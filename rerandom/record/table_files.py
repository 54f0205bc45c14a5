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

_WRITERS = {".tex": latex, ".docx": documents.word, ".md": documents.markdown, ".xlsx": documents.excel}
ONLY_FOR_TABLES = (".tex", ".docx", ".md")
_UNPRINTABLE = re.compile("[\0-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def checked_path(path: str | PathLike[str], overwrite: bool) -> Path:
    target = output_path(path)
    if target.suffix.lower() not in _WRITERS:
        raise InputError(
            f"The name {target.name!r} does not say how to write the tables. End it in .tex for LaTeX, "
            ".docx for Word, .md for Markdown or .xlsx for Excel."
        )
    check_free(target, overwrite)
    return target


def export_tables(tables: Sequence[PageTable], path: str | PathLike[str], overwrite: bool) -> list[str]:
    """The suffix chooses the format. Return notices."""
    target = checked_path(path, overwrite)
    write = _WRITERS[target.suffix.lower()]
    contents = write([_typeset(table) for table in tables])
    assert isinstance(contents, str | bytes)
    with locked(target):
        check_free(target, overwrite)
        write_whole(target, contents.encode() if isinstance(contents, str) else contents)
    if write is latex and (letters := foreign_letters(str(contents))):
        return [
            f"{target.name} has letters that LaTeX's default font lacks, such as {listing(letters[:5])}. "
            "Compile it with LuaLaTeX or XeLaTeX and a font that has them."
        ]
    return []


def _typeset(table: PageTable) -> PageTable:
    """With true minus signs, and without the control characters that no format can hold."""

    def plain(text: str) -> str:
        return _UNPRINTABLE.sub(" ", text)

    rows = [
        [*map(plain, table.rows[0])],
        *([plain(label), *map(typeset, rest)] for label, *rest in table.rows[1:]),
    ]
    return replace(table, rows=rows, caption=plain(table.caption), notes=[*map(plain, table.notes)])
