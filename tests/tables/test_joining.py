import pandas as pd
import pytest

from rerandom import InputError
from rerandom.tables import match_rows, read_table, read_trial
from tests.tables.twins import saved


def join(trial_ids, outcome_ids, **options):
    trial = read_trial(pd.DataFrame({"id": trial_ids}), id="id")
    return match_rows(trial, read_table(pd.DataFrame({"ID": outcome_ids})), **options).tolist()


def test_rows_are_joined_in_any_order_and_the_absent_are_marked():
    assert join(["b", "c", "a"], ["c ", "a"]) == [1, -1, 0]
    assert join([1, 2, 10], [10.0, 1.0]) == [1, -1, 0]
    assert join(["1", "x"], ["x", "1.0"]) == [1, 0]


def test_guarded_ids_still_join():
    assert join(["'a", "-5", "@b", "=1+1"], ["'=1+1", "@b", "'-5", "'a"]) == [3, 2, 1, 0]
    assert join(["=a", "'=a"], ["'=a", "''=a"]) == [0, 1]


@pytest.mark.parametrize(
    ("trial_ids", "outcome_ids", "words"),
    [
        (["a", "b"], ["a", "x", "y"], "unknown to the trial: 'x', 'y'"),
        (["a", "b"], ["a", "b", "a"], "repeated ids: 'a'"),
        (["-5", "b"], ["-5", "'-5"], "repeated ids.*'-5'"),
        (["a", "b"], ["a", None], "empty"),
        (["001017", "101018"], [1017, 101018], "lost their leading zeros.*'001017' is now '1017'"),
        (["01", "001"], [1, 1], "lost their leading zeros"),
        ([1017, 1018], ["001017"], "trial's ids had lost their leading zeros"),
        (["123456789012345678"], ["123456789012345000"], "lost digits"),
        (["123456789012345678", "123456789012345679"], ["123456789012345000"] * 2, "lost digits"),
        (["123456789012345678"], ["1.23457E+17"], "lost digits"),
        (["123456789012345678"], [1.2345678901234568e17], "lost digits"),
        (["P1"], ["p1"], "case"),
    ],
)
def test_ids_that_do_not_join_are_refused_with_the_cause(trial_ids, outcome_ids, words):
    with pytest.raises(InputError, match=words):
        join(trial_ids, outcome_ids)


def test_another_column_can_hold_the_ids():
    trial = read_trial(pd.DataFrame({"patient": ["a", "b"]}), id="patient")
    outcomes = read_table(pd.DataFrame({"record": ["b", "a"]}))
    assert match_rows(trial, outcomes, id="record").tolist() == [1, 0]
    with pytest.raises(InputError, match=r"no column 'patient'.*--id"):
        match_rows(trial, outcomes)


def test_an_index_joins_if_the_trial_used_one_or_it_has_the_ids_name():
    outcomes = pd.Series([5.0, 6.0], index=["b", "a"])
    by_index = read_trial(pd.DataFrame({"x": [1, 2]}, index=["a", "b"]))
    assert match_rows(by_index, read_table(outcomes)).tolist() == [1, 0]
    by_column = read_trial(pd.DataFrame({"patient": ["a", "b"]}), id="patient")
    assert match_rows(by_column, read_table(outcomes.rename_axis("patient"))).tolist() == [1, 0]
    with pytest.raises(InputError, match="never matched by position"):
        match_rows(by_column, read_table(outcomes))


def test_row_numbers_are_joined_only_to_a_column_that_holds_them(tmp_path):
    path = saved(tmp_path, "x,y\n1.5,2\n2.5,3\n")
    trial = read_trial(path)
    assert match_rows(trial, read_table(pd.DataFrame({"id": [2, 1]}))).tolist() == [1, 0]
    for outcomes in (path, pd.DataFrame({"y": [2, 3]}).iloc[1:]):  # an index counts from 0, rows from 1
        with pytest.raises(InputError, match="never matched by position"):
            match_rows(trial, read_table(outcomes))
