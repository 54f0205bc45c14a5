"""A design's allocations as a matrix: a row for each individual, a column for each allocation.

R's ri2 and Stata's ritest both take every column to be equally likely.
"""

from typing import BinaryIO

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, whole_number
from rerandom.model import capacity
from rerandom.model.plan import Plan
from rerandom.record.csv_text import csv_field
from rerandom.record.writers import write_stata
from rerandom.runtime.seeds import generator

MOST_MATRIX_CELLS = 250_000_000
MOST_STATA_COLUMNS = 32_766  # beside the id
MOST_STATA_BE_COLUMNS = 2_047
_SAMPLE = arg("sample", 2000)


def chosen_positions(plan: Plan, sample: int | None, most: int) -> np.ndarray:
    """Every allocation in order, or `sample` independent draws, which are the same each time."""
    chances = plan.allocations.probabilities
    count = len(chances) if sample is None else whole_number(sample, "sample", 1)
    remedy = f"Export fewer, drawn at random, as with {_SAMPLE}."
    capacity.check_limit(count, most, "Allocations in this kind of file", remedy)
    capacity.check_limit(count * plan.trial.n_rows, MOST_MATRIX_CELLS, "Cells in the matrix", remedy)
    if sample is not None:
        return generator(plan.fingerprint, "matrix").choice(len(chances), count, p=chances)
    if np.ptp(chances) > 1e-9 * chances.max():
        raise InputError(
            "This design's allocations have unequal probabilities, but ri2 and ritest count every column "
            "equally, so their p-values would be wrong. Export allocations drawn with the design's "
            f"probabilities, as with {_SAMPLE}, or use rerandom's own analysis, which is exact."
        )
    return np.arange(count)


def column_names(count: int) -> list[str]:
    """ritest looks for the treatment variable's name followed by 1, 2 and so on."""
    return [f"arm{number}" for number in range(1, count + 1)]


def write_ri2(stream: BinaryIO, plan: Plan, positions: np.ndarray, ids: pd.Series) -> None:
    trial = plan.trial
    stream.write(",".join([csv_field(str(ids.name)), *column_names(len(positions))]).encode("utf-8") + b"\n")
    cells = np.array([f",{arm}".encode() for arm in range(len(trial.arms))])
    for text, arms in zip(ids, _matrix(plan, positions), strict=True):
        stream.write(csv_field(text).encode("utf-8") + cells[arms].tobytes().replace(b"\0", b"") + b"\n")


def write_ritest(stream: BinaryIO, plan: Plan, positions: np.ndarray, ids: pd.Series) -> None:
    frame = pd.DataFrame(_matrix(plan, positions).view(np.int8), columns=column_names(len(positions)))
    frame.insert(0, ids.name, ids)
    write_stata(stream, frame)


def _matrix(plan: Plan, positions: np.ndarray) -> np.ndarray:
    return plan.allocations.take(positions).T[plan.trial.unit_of_row[plan.trial.table_order]]
