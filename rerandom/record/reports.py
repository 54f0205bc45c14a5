"""Where a report may be written: over an earlier report, but over nothing else."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from rerandom.errors import InputError
from rerandom.record.atomic import locked, output_path, write_whole
from rerandom.record.folder import RECORD, is_record, protect_record

REPORT = "report.html"
_SIGNATURE = b'<meta name="generator" content="rerandom '  # as in the template
_HEAD_BYTES = 256
_OTHER_FORMATS = re.compile(
    r"\.(docx?|od[tsp]|rtf|pdf|pptx?|xls[xm]?|[ct]sv|dta|sav|tex|md|txt|json|xml|png|jpe?g|svg|zip)"
)


def check_suffix(path: Path) -> None:
    if _OTHER_FORMATS.fullmatch(path.suffix.lower()):
        raise InputError(
            f"A report is a web page, so it cannot be a {path.suffix} file. Name it {path.stem}.html. "
            "Word opens such a page, and a browser prints it to PDF."
        )


def checked_path(path: str | os.PathLike[str]) -> Path:
    target = output_path(path)
    protect_record(target)
    if target.exists():
        real = target.resolve()
        if real.name.lower() == REPORT and is_record(real.with_name(RECORD)):
            raise InputError(
                f"{target} is a drawn trial's own report, and is never replaced. Choose another name."
            )
        with open(target, "rb") as stream:
            if _SIGNATURE not in stream.read(_HEAD_BYTES):
                raise InputError(
                    f"{target} already exists and is not a rerandom report. Choose another name."
                )
    check_suffix(target)
    return target


def write_report(path: str | os.PathLike[str], page: Callable[[], str]) -> None:
    target = checked_path(path)  # before the work, and again once nobody else can write it
    data = page().encode("utf-8", "replace")
    with locked(target):
        write_whole(checked_path(target), data)


def numbered(path: Path) -> Iterator[Path]:
    """a.csv, a-2.csv, and so on."""
    return itertools.chain([path], (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2)))


def free_names(*paths: Path) -> tuple[Path, ...]:
    """These, or else with the first number under which none of them is taken."""
    return next(
        each for each in zip(*map(numbered, paths), strict=True) if not any(map(os.path.lexists, each))
    )


def add_report(folder: Path, page: Callable[[], str]) -> Path:
    """Write report.html, or else the first of report-2.html and so on that is free."""
    folder.mkdir(exist_ok=True)
    data = page().encode("utf-8", "replace")
    with locked(folder / REPORT):
        [target] = free_names(folder / REPORT)
        write_whole(target, data)
    return target
