"""A table whose columns are interpreted when they are asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing, suggestion
from rerandom.model.trial import Covariate, Grouping
from rerandom.tables.categories import Categories, categories_of
from rerandom.tables.cells import Sheet, as_text, fold, tidy
from rerandom.tables.options import Reading, name_list

_TRUTH = {"yes": 1, "no": 0, "true": 1, "false": 0, "0_no": 0, "1_yes": 1}


class Table:
    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self.sheet, self.reading = sheet, reading
        self._columns = {tidy(each.name): replace(each) for each in (*sheet.index, *sheet.columns)}
        self.columns = tuple(tidy(each.name) for each in sheet.columns)
        self.n_rows = len(sheet.row_numbers)
        self.notices: tuple[str, ...] = ()

    def resolve(self, name: object) -> str:
        for header in self._columns:
            if fold(header) == fold(as_text(name)):
                return header
        raise InputError(f"There is no column {name!r}. {suggestion(name, self.columns)}")

    def _categories(self, name: str) -> Categories:
        rows, cells = self._columns[name].distinct()
        texts = [tidy(as_text(cell)) for cell in cells]
        return categories_of(rows, [None if text in ("", ".", "NA") else text for text in texts])

    def numbers(self, name: str) -> np.ndarray:
        found = self.covariate(name)
        if found.kind == "numeric":
            return found.values
        if not all(fold(level) in _TRUTH for level in found.levels):
            raise InputError(f"Column {name!r} must hold numbers, but has {listing(found.levels)}.")
        truth = np.array([*(_TRUTH[fold(level)] for level in found.levels), np.nan])
        return truth[np.nan_to_num(found.values, nan=-1).astype(int)]

    def covariate(self, name: str, categorical: bool = False) -> Covariate:
        name = self.resolve(name)
        found = self._categories(name)
        try:
            if not categorical:
                return Covariate(name, "numeric", np.array([*map(float, found.levels), np.nan])[found.codes])
        except ValueError:
            pass
        return Covariate(name, "categorical", np.where(found.codes < 0, np.nan, found.codes), found.levels)

    def grouping(self, names: str | Sequence[str], role: str) -> Grouping:
        columns = tuple(self.resolve(name) for name in name_list(names))
        parts = [self._categories(name) for name in columns]
        used, codes = np.unique(np.column_stack([p.codes for p in parts]), axis=0, return_inverse=True)
        labels = tuple(
            " / ".join((*part.levels, "(missing)")[code] for part, code in zip(parts, row, strict=True))
            for row in used
        )
        return Grouping(columns, labels, codes.ravel())

    def ids(self, name: str | None = None) -> np.ndarray:
        if name is None and not self.sheet.index:
            return np.array([str(row + 1) for row in range(self.n_rows)], dtype=object)
        column = self.sheet.index[0] if name is None else self._columns[self.resolve(name)]
        ids = np.array([as_text(cell).strip() for cell in column.cells().tolist()], dtype=object)
        repeated = pd.Index(ids).duplicated()
        if repeated.any():
            raise InputError(f"Ids are repeated: {listing(ids[repeated])}.")
        return ids
