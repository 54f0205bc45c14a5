"""The drawn list with its baseline columns, sorted for the bench."""

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, InputError

MICE = pd.DataFrame(
    {
        "mouse": [f"m{n}" for n in range(12)],
        "cage": ["c10", "c2", "c1"] * 4,
        "weight": [np.nan, *np.linspace(18, 23, 11)],
        "strain": ["=B6", "CD1"] * 6,
        "born": pd.date_range("2024-01-13", periods=12).astype(str),
    }
)


@pytest.fixture(scope="module")
def allocation():
    return Experiment(MICE, id="mouse", strata="cage").design(method="complete", list_size=20, seed=1).draw(1)


@pytest.mark.parametrize(("name", "read"), [("list.xlsx", pd.read_excel), ("list.csv", pd.read_csv)])
def test_each_row_keeps_its_arm_and_values(allocation, tmp_path, name, read):
    allocation.export(tmp_path / name, include="baseline", sort="cage")
    found = read(tmp_path / name).replace("'=B6", "=B6")
    assert found.cage.tolist() == ["c1"] * 4 + ["c2"] * 4 + ["c10"] * 4
    expected = found[["mouse"]].merge(allocation.to_frame()).merge(MICE)
    pd.testing.assert_frame_equal(found, expected, check_like=True)


def test_what_is_refused(allocation, tmp_path):
    for options, words in [({"sort": "cages"}, "'cage'"), ({"include": "baseline"}, r"\.csv or \.xlsx")]:
        with pytest.raises(InputError, match=words):
            allocation.export(tmp_path / "list.dta", **options)
