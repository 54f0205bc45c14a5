"""allocation.csv: writing it, and telling whether a copy still says the same."""

from pathlib import Path

import numpy as np
import pandas as pd

from rerandom.model.plan import Draw
from rerandom.record.csv_text import csv_text
from rerandom.record.errors import VerificationError


def allocation_csv(draw: Draw) -> str:
    trial = draw.plan.trial
    arms = np.array(trial.arms, dtype=object)[draw.row_arms[trial.table_order]]
    return csv_text(pd.DataFrame({trial.id_name: trial.ids[trial.table_order], "arm": arms}))


def check_allocation_file(path: Path, draw: Draw) -> None:
    if path.read_bytes() != allocation_csv(draw).encode("utf-8"):
        raise VerificationError(f"{path} is not the allocation that was drawn.")
