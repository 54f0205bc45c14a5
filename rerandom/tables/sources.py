"""From a path or a DataFrame to a Table."""

import os
from pathlib import Path
from typing import TypeAlias, Unpack

import pandas as pd

from rerandom.errors import InputError
from rerandom.tables.cells import Sheet
from rerandom.tables.frames import columns_of, sheet_of_frame
from rerandom.tables.options import Reading, checked
from rerandom.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


def read_table(source: Source, **reading: Unpack[Reading]) -> Table:
    options = checked(reading)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return Table(sheet_of_frame(source), options)
    path = Path(source)
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    if path.suffix == ".dta":
        frame = pd.read_stata(path)
    else:
        frame = pd.read_csv(path, dtype=str, na_filter=False, sep=" " if path.suffix == ".txt" else ",")
    return Table(Sheet(path.name, columns_of(frame), frame.index.to_numpy() + 2), options)
