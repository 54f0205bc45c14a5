"""Outcomes joined to a trial on the id."""

import numpy as np
import pandas as pd

from rerandom.errors import InputError, listing
from rerandom.model.trial import Trial
from rerandom.tables.table import Table


def match_rows(trial: Trial, table: Table, id: str | None = None) -> np.ndarray:
    by_index = id is None and table.sheet.index and trial.id_name not in table.columns
    ids = table.ids(None if by_index else id or trial.id_name)
    unknown = ids[pd.Index(trial.ids).get_indexer(ids) < 0]
    if len(unknown):
        raise InputError(f"These ids are not in the trial: {listing(unknown)}.")
    return pd.Index(ids).get_indexer(trial.ids).astype(np.int64)
