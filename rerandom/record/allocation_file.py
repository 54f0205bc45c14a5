"""allocation.csv: writing it, and telling whether a copy still says the same."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing, marked
from rerandom.model.plan import Draw
from rerandom.model.trial import Trial
from rerandom.record.csv_text import csv_text, guard
from rerandom.record.errors import MOST_NAMED
from rerandom.tables import Table, read_table
from rerandom.tables.cells import as_float, fold, visible

# A file does not say which code page it is in. Here we know what it should say, so each can be tried.
_CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)), "mac_roman")


def allocation_csv(draw: Draw) -> str:
    trial = draw.plan.trial
    arms = np.array(trial.arms, dtype=object)[draw.row_arms[trial.table_order]]
    return csv_text(pd.DataFrame({trial.id_name: trial.ids[trial.table_order], "arm": arms}))


def allocation_differences(path: Path, draw: Draw) -> list[str]:
    """How the file departs from the draw, in sentences. Row order, format and further columns are free."""
    written = allocation_csv(draw)
    if path.stat().st_size == len(encoded := written.encode("utf-8")) and path.read_bytes() == encoded:
        return []
    trial, outcomes, refusals = draw.plan.trial, [], []
    for encoding in (None, *_code_pages(path, written)):
        try:
            table = read_table(path, encoding=encoding)
            id_column = trial.id_name if table.has(trial.id_name) else guard(trial.id_name)
            outcomes.append(list(_compare(table.texts(id_column), _arm_positions(table, trial), draw)))
        except InputError as error:
            refusals.append(f"It cannot be read as an allocation. {marked(error)}")
        if [] in outcomes:
            return []
    return min(outcomes, key=lambda found: sum(map(len, found)), default=refusals[:1])


def _code_pages(path: Path, written: str) -> Iterator[str]:
    """The code pages in which the file holds a word of ours that is not ASCII."""
    word = re.search(r"[^\0-\x7f]+", written)
    if word is not None and path.stat().st_size < 4 * len(written) + 2**20:
        data = path.read_bytes()
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                if word[0].encode(page) in data:
                    yield page


def _compare(ids: np.ndarray, arms: np.ndarray, draw: Draw) -> Iterator[str]:
    trial = draw.plan.trial
    row_of = {text: row for row, text in enumerate(trial.ids.tolist())}
    row_of |= {guard(text): row for text, row in row_of.items()}
    rows = np.array([row_of.get(visible(text), -1) for text in ids.tolist()], dtype=np.int64)
    known = rows >= 0
    counts = np.bincount(rows[known], minlength=trial.n_rows)
    moved = np.unique(rows[known][arms[known] != draw.row_arms[rows[known]]])
    absent, strangers = trial.ids[counts == 0], ids[~known]
    for what, names in (
        ("Not in the arm that was drawn", trial.ids[moved]),
        ("Missing", absent),
        ("Listed more than once", trial.ids[counts > 1]),
        ("Not in the trial", strangers),
    ):
        if len(names):
            yield f"{what}: {listing(names, MOST_NAMED)}."
    if {text.lstrip("0") for text in absent} & set(strangers):
        yield "The ids have lost their leading zeros, as in a spreadsheet."


def _arm_positions(table: Table, trial: Trial) -> np.ndarray:
    """Each row's arm, or −1. A spreadsheet may have made TRUE of true, or 0.5 of 0.50."""
    exact = {text: arm for arm, name in enumerate(trial.arms) for text in (name, guard(name))}
    loose = {_respelt(name): arm for arm, name in enumerate(trial.arms)}
    if len(loose) < len(trial.arms):
        loose = {}
    rows, texts = pd.factorize(table.texts("arm"))
    return np.array([exact.get(text, loose.get(_respelt(text), -1)) for text in texts], dtype=np.int64)[rows]


def _respelt(name: str) -> str:
    return fold(name) if np.isnan(number := as_float(name)) else repr(number)
