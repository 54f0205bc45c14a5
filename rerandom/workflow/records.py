"""Verifying and exporting a folder. Neither needs the searches, so neither waits for them to load."""

from pathlib import Path
from typing import Any

from rerandom.description.exports import export_draw
from rerandom.errors import InputError, announce
from rerandom.model.plan import Plan
from rerandom.record import design_file, exports
from rerandom.record.disclosure import disclosed
from rerandom.record.verification import verify as verify


def exports_design(format: str | None) -> bool:
    """Whether the format holds all the design's allocations, and not just the drawn one."""
    return format is not None and format.lower() in exports.DESIGN_FORMATS


def export(folder: Path, file: Path, *, format: str | None, **options: Any) -> None:
    """The options are those of `Design.export` or `Allocation.export`, as the format decides."""
    saved = design_file.load(folder)
    if not isinstance(saved, Plan):
        disclosed(saved, f"an export, {file.name}")
    if exports_design(format):
        plan = saved if isinstance(saved, Plan) else saved.plan
        announce(exports.export_design(plan, file, format=format, **options))
    elif isinstance(saved, Plan):
        raise InputError(f"{folder} has not been drawn yet, so it has no allocation. See rerandom draw.")
    else:
        announce(export_draw(saved, file, format=format, **options))
