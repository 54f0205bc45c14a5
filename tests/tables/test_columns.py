import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerandom import InputError
from rerandom.tables import read_table
from rerandom.tables.values.numerals import shortest_decimals

NAN = np.nan


def table(cells, **reading):
    return read_table(pd.Series(cells, name="x"), **reading)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "", ".", "NA", "n/a", " 2 ", ".a", None], [1, NAN, NAN, NAN, NAN, 2, NAN, NAN]),
        (["−1.5", "+2", "1E3", ".5", "７"], [-1.5, 2, 1000, 0.5, 7]),
        (["1.234,5", "12", "2.000"], [1234.5, 12, 2000]),
        (["1,234.5", "1'000", "2 000"], [1234.5, 1000, 2000]),
        (["7%", "12.5 %"], [0.07, 0.125]),
        (["-$5", "$1,200.50"], [-5, 1200.5]),
        ([Decimal("1.5"), 2, "3"], [1.5, 2, 3]),
        (pd.array([1, None], dtype="Int64"), [1, NAN]),
        (pd.array([True, None, False], dtype="boolean"), [1, NAN, 0]),
        (["Yes", "no ", "TRUE", "f", "", "1_yes", "2 = No"], [1, 0, 1, 0, NAN, 1, 0]),
        (["1", "0", "1", "yes"], [1, 0, 1, 1]),
        (pd.to_timedelta(["36h", None]), [1.5, NAN]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(table(cells).numbers("x"), expected)


@pytest.mark.parametrize(
    "stray", [">8", "12 kg", "1_000", "10²", "1,23,4.5", "2,5", "5%", "-", "None", "yes"]
)
def test_a_stray_entry_is_named_with_its_row(stray):
    found = table(["1.5", "2.5", stray, "3.5"])
    for read in (found.numbers, found.covariate):
        with pytest.raises(InputError) as refusal:
            read("x")
        assert f"{stray!r} in the row at index 2" in str(refusal.value)


def test_a_unit_in_every_cell_does_not_make_categories_but_a_few_doses_do():
    weights = [f"{weight} kg" for weight in range(60, 90)]
    assert table(weights * 3).covariate("x").values.tolist() == [*range(60, 90)] * 3
    assert table([*weights, "100 kg"]).covariate("x", categorical=True).levels[0] == "100 kg"
    with pytest.raises(InputError, match="'150 lb'"):
        table([*weights, "150 lb"]).covariate("x")
    assert table(["10 mg", "20 mg"] * 5).covariate("x").levels == ("10 mg", "20 mg")
    assert (
        len(table([f"{at}_{name}" for at, name in enumerate("ABCDEFGHIJKL")] * 3).covariate("x").levels) == 12
    )


@pytest.mark.parametrize("cells", [[1, np.inf], ["1", "1e999"], ["7,5", "inf"], [1, 10**400]])
def test_infinite_values_are_refused(cells):
    with pytest.raises(InputError, match="infinite value in the row at index 1"):
        table(pd.Series(cells, dtype=object)).covariate("x")


def test_words_and_dates_are_not_outcomes():
    with pytest.raises(InputError, match="'maybe' in the row at index 1"):
        table(["yes", "maybe"]).numbers("x")
    with pytest.raises(InputError, match="'2024-01-05'"):
        table(pd.to_datetime(["2024-01-05"])).numbers("x")


def test_none_is_a_category_and_na_can_be_one():
    cells = ["None", "Mild", "NA", ""]
    np.testing.assert_array_equal(table(cells).covariate("x").values, [1, 0, NAN, NAN])
    assert table(cells, missing="").covariate("x").levels == ("Mild", "NA", "None")
    assert table(cells, missing="none").covariate("x").levels == ("Mild",)


@pytest.mark.parametrize("cells", [[5, -99], [5.0, -99.0], ["5", "-99.00"]])
def test_a_code_can_mean_missing(cells):
    for categorical in (False, True):
        assert np.isnan(table(cells, missing=-99).covariate("x", categorical).values).tolist() == [
            False,
            True,
        ]


@pytest.mark.parametrize(
    "cells", [[1000, 2, 30], [1000.0, 2.0, 30.0], ["1000.0", "2", " 30"], ["1,000", "2.0", "30"]]
)
def test_codes_declared_categorical_are_in_numeric_order(cells):
    found = table(cells).covariate("x", categorical=True)
    assert (found.kind, found.values.tolist()) == ("categorical", [2, 0, 1])


def test_a_pandas_categorical_is_categorical_whatever_its_own_order():
    found = table(pd.Categorical([3, 1, 3], categories=[3, 2, 1])).covariate("x")
    assert (found.levels, found.values.tolist()) == (("1", "3"), [1, 0, 1])
    assert table(pd.Categorical(["1", "2", "3+"])).covariate("x").levels == ("1", "2", "3+")


def test_labels_that_only_look_alike_stay_apart():
    assert table(["1.1", "1.10", "01", "1"]).grouping("x", "cluster").labels == ("01", "1", "1.1", "1.10")


def test_dates_as_strata_are_in_date_order():
    assert table(["13/01/2024", "02/02/2024"]).grouping("x", "strata").codes.tolist() == [0, 1]


@pytest.mark.parametrize(
    "cell",
    [
        "1970-01-14 18:00",
        "1970-01-14T20:00:00+02:00",
        "1970-01-14T12:30:00.000-0530",
        "1/14/1970 6:00 PM",
        "14JAN1970:18:00:00",
        "14. 1. 1970 18:00",
        pd.Timestamp("1970-01-14 19:00+01:00"),
        datetime.datetime(1970, 1, 14, 18),
    ],
)
def test_a_moment_is_in_days_since_1970(cell):
    found = table([cell, None]).covariate("x")
    assert found.kind == "date"
    np.testing.assert_array_equal(found.values, [13.75, NAN])


def test_two_digit_years_keep_their_order():
    found = table([f"13/01/{year}" for year in ("38", "50", "60", "69", "81", "93", "05")])
    assert np.all(np.diff(found.covariate("x").values) > 0)
    assert "1938-01-13 to 2005-01-13" in found.notices[0]
    with pytest.raises(InputError, match="years in full"):
        table(["13/01/38", "13/01/69", "13/01/05"]).covariate("x")


@pytest.mark.parametrize("stray", ["2024-02-30", "soon", "45000"])
def test_a_stray_entry_among_dates_is_named(stray):
    with pytest.raises(InputError, match=f"dates, but has '{stray}'"):
        table(["2024-01-05", "2024-01-06", stray]).covariate("x")


@given(st.lists(st.floats(2**-20, 2**20, width=32), min_size=1))
def test_single_precision_becomes_the_decimal_that_numpy_prints(values):
    printed = [float(str(np.float32(value))) for value in values]
    assert shortest_decimals(np.array(values)).tolist() == printed


def test_double_precision_is_left_alone():
    values = [0.1, float(np.float32(0.1)), 1e300]
    assert table(values).covariate("x").values.tolist() == values


def test_names_are_forgiven_their_case_but_not_their_spelling():
    found = read_table(pd.DataFrame([[1, 2, 3, 4]], columns=[" Blood  Pressure", "dose", "Dose", 7]))
    assert [found.resolve(name) for name in ("blood pressure", "Dose", 7)] == ["Blood Pressure", "Dose", "7"]
    with pytest.raises(InputError, match="Did you mean 'Blood Pressure'"):
        found.resolve("blod pressure")
    with pytest.raises(InputError, match="Match the case"):
        found.resolve("DOSE")
