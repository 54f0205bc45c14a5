import numpy as np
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
    with pytest.raises(InputError, match=r"no column 'patient'.*`id`"):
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
    for outcomes in (pd.DataFrame({"y": [2, 3]}), pd.DataFrame({"y": [2, 3]}).iloc[1:]):  # from 0, not 1
        with pytest.raises(InputError, match="never matched by position"):
            match_rows(trial, read_table(outcomes))


BASELINE = pd.DataFrame({"age": [61.5, 40.0, 55.0, 47.0], "sex": ["f", "m", "m", "f"]})


def joined(trial, outcomes):
    table = read_table(outcomes)
    return match_rows(trial, table).tolist(), " ".join(table.notices)


@pytest.mark.parametrize("moved", [BASELINE.sort_values("age"), BASELINE.iloc[1:]])
def test_an_index_that_was_reset_after_the_rows_moved_is_refused(moved):
    trial = read_trial(BASELINE)
    rows, notices = joined(trial, moved)
    assert [moved.index[row] for row in rows if row >= 0] == sorted(moved.index)
    assert not notices
    with pytest.raises(InputError, match=r"rows .* have moved: 'age'"):
        joined(trial, moved.reset_index(drop=True))


def test_an_index_that_only_counts_rows_is_announced_unless_the_baseline_confirms_it():
    trial = read_trial(BASELINE)
    assert joined(trial, BASELINE.assign(y=1.0)) == ([0, 1, 2, 3], "")
    for outcomes in (pd.Series([4.0, 3, 2, 1]), BASELINE[["age"]] + 1):  # the second is a year later
        rows, notices = joined(trial, outcomes)
        assert rows == [0, 1, 2, 3]
        assert "matched by position" in notices


def test_a_named_index_does_not_join_to_row_numbers_or_to_another_name():
    trial = read_trial(BASELINE.set_axis(pd.Index([2, 0, 3, 1], name="patient")))
    outcomes = pd.DataFrame({"pid": [2, 0, 3, 1], "y": [1.0, 2, 3, 4]})
    for table in (outcomes, outcomes.rename_axis("visit")):
        with pytest.raises(InputError, match="no column 'patient'"):
            joined(trial, table)
    assert joined(trial, outcomes.set_index("pid").rename_axis(None))[0] == [1, 3, 0, 2]


def test_a_trial_without_ids_joins_to_its_own_table_and_no_other(tmp_path):
    table, path = pd.concat([BASELINE] * 3, ignore_index=True).assign(y=range(12)), tmp_path / "t.csv"
    table.to_csv(path, index=False)
    for source in (path, table.set_axis(range(50, 38, -1))):
        trial = read_trial(source, covariates="age", strata="sex")
        rows, notices = joined(trial, path)
        assert np.array(rows)[trial.table_order].tolist() == list(range(12))
        assert "matched by position" in notices
    trial = read_trial(path, covariates="age", strata="sex")
    for other in (table[::-1], table[:-1], table[["age", "y"]], table.assign(sex="f")):
        with pytest.raises(InputError, match="no column 'id'"):
            joined(trial, other)


def test_an_id_column_that_the_design_did_not_use_is_not_taken_for_its_row_numbers(tmp_path):
    table, path = BASELINE.assign(patient=[3, 1, 4, 2], line=[1, 2, 3, 4]), tmp_path / "t.csv"
    table.to_csv(path, index=False)
    trial = read_trial(path, covariates=["age", "sex"])
    with pytest.raises(InputError, match=r"'patient' .* have moved"):
        match_rows(trial, read_table(path), "patient")
    bare, whole = read_table(table[["patient"]]), read_table(path)
    match_rows(trial, bare, "patient")
    assert "designed without an id column" in bare.notices[0]
    assert match_rows(trial, whole, "line").tolist() == [0, 1, 2, 3]
    assert not whole.notices
