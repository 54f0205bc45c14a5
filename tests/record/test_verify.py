import dataclasses
import json
import unicodedata

import numpy as np
import pandas as pd
import pytest

from rerandom import InputError
from rerandom.cli.verify import verify
from rerandom.model.allocation_list import AllocationList, pack
from rerandom.model.settings import Settings
from rerandom.record import checks, folder
from rerandom.record.design_file import save
from rerandom.record.errors import VerificationError
from tests.record.plans import AWKWARD_IDS, baseline, plan_of, structured_plan, unequal_plan, with_list


@pytest.fixture
def trial(tmp_path):
    folder.write_draw(tmp_path / "trial", structured_plan().draw("2026"), {})
    return tmp_path / "trial"


def drawn(tmp_path, plan):
    folder.write_draw(tmp_path / "other", plan.draw("1"), {})
    return tmp_path / "other"


def allocation(root):
    return pd.read_csv(root / "allocation.csv", dtype=str, keep_default_na=False)


def saved_as(table, path, **options):
    write = {".csv": table.to_csv, ".xlsx": table.to_excel}.get(path.suffix)
    write(path, index=False, **options) if write else table.to_stata(path, write_index=False, version=118)
    return path


@pytest.mark.parametrize(
    ("id", "noun"), [("patient", "participant"), ("mouse", "unit"), ("clinic", "cluster")]
)
def test_it_calls_only_people_participants(tmp_path, capsys, id, noun):
    verify(drawn(tmp_path, plan_of(baseline().rename(columns={"patient": id}), id=id)))
    assert f"every {noun} has the stated chance" in capsys.readouterr().out


def test_it_says_what_it_checked(trial, tmp_path, capsys):
    verify(trial)
    said = capsys.readouterr().out
    for part in (structured_plan().fingerprint, "1e-12", "seed 2026", "each of the 12 ids", "not checked"):
        assert part in said
    folder.write_design(tmp_path / "undrawn", unequal_plan())
    verify(tmp_path / "undrawn")
    assert "not drawn yet" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"encoding": "cp1252", "sep": ";"},
        {"encoding": "mac_roman", "lineterminator": "\r"},
        {"encoding": "utf-16", "sep": "\t"},
        {"quoting": 1},
    ],
)
def test_a_resaved_allocation_passes_until_an_arm_changes(tmp_path, options):
    root = drawn(tmp_path, plan_of(baseline(ids=AWKWARD_IDS), arms=("-placebo", "0.50")))
    table = allocation(root).sort_values("arm").replace({"0.50": "0.5"}).assign(note="seen")
    saved_as(table, root / "allocation.csv", **options)
    assert folder.open_drawn(root).seed == "1"
    table.loc[table.patient == "Zoë", "arm"] = ""
    saved_as(table, root / "allocation.csv", **options)
    with pytest.raises(VerificationError, match=r"arm that was drawn: 'Zoë'\.\n  To write"):
        folder.open_drawn(root)


def test_accents_that_were_decomposed_say_the_same(tmp_path):
    root = drawn(tmp_path, plan_of(baseline(ids=AWKWARD_IDS), arms=("contrôle", "drug")))
    path = root / "allocation.csv"
    path.write_text(unicodedata.normalize("NFD", path.read_text("utf-8")), "utf-8")
    assert folder.open_drawn(root).seed == "1"


def test_every_unit_that_differs_is_named(trial):
    table = allocation(trial).set_index("patient", drop=False)
    table.loc[["p03", "p07"], "arm"] = table.arm.map({"control": "low", "low": "hög", "hög": "control"})
    table.loc["p01", "patient"] = "p99"
    saved_as(pd.concat([table, table.loc[["p05"]]]), trial / "allocation.csv")
    with pytest.raises(VerificationError) as raised:
        verify(trial)
    assert str(raised.value).splitlines()[1:5] == [
        "  Not in the arm that was drawn: 'p03', 'p07'.",
        "  Missing: 'p01'.",
        "  Listed more than once: 'p05'.",
        "  Not in the trial: 'p99'.",
    ]


def test_ids_that_lost_their_zeros_fail_with_the_cause(tmp_path):
    root = drawn(tmp_path, plan_of(baseline(ids=[f"{number:04d}" for number in range(1, 9)])))
    saved_as(pd.read_csv(root / "allocation.csv"), root / "allocation.csv")
    with pytest.raises(VerificationError, match="leading zeros"):
        verify(root)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("allocation.csv", b""),
        ("allocation.csv", b"patient,group\np01,low\n"),
        ("allocation.csv", bytes(range(256))),
        ("draw.json", b'{"format": 1'),
        ("draw.json", b'{"format": 1}'),
        ("design.rerandom", b"PK"),
    ],
)
def test_a_ruined_file_fails(trial, name, content):
    (trial / name).write_bytes(content)
    with pytest.raises(VerificationError, match=name):
        verify(trial)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": "2027"}, "seed '2027' gives"),
        ({"position": 0}, "records allocation 0"),
        ({"format": 3}, "newer"),
    ],
)
def test_a_changed_record_is_refused(trial, change, cause):
    record = json.loads((trial / "draw.json").read_text())
    (trial / "draw.json").write_text(json.dumps(record | change))
    with pytest.raises(InputError, match=cause) as raised:
        verify(trial)
    assert isinstance(raised.value, VerificationError) == (cause != "newer")


@pytest.mark.parametrize(
    ("changes", "cause"), [({"seed": 1}, "fingerprint"), ({"covariates": ["age"]}, "baseline")]
)
def test_a_swapped_design_fails(tmp_path, changes, cause):
    root = drawn(tmp_path, plan_of())
    (root / "design.rerandom").unlink()
    save(tmp_path / "swap", plan_of(**changes))
    (tmp_path / "swap").rename(root / "design.rerandom")
    with pytest.raises(VerificationError, match=cause):
        verify(root)


def test_a_wrong_path_is_bad_input_and_no_failed_check(trial, tmp_path):
    for arguments in ([tmp_path / "absent"], [tmp_path], [trial, tmp_path / "absent.csv"]):
        with pytest.raises(InputError) as raised:
            verify(*arguments)
        assert not isinstance(raised.value, VerificationError)


def test_wrong_marginals_are_named_unless_the_design_records_them(tmp_path, capsys):
    plan = plan_of(baseline(ids=["a", "b", "c", "d"]))
    codes = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [1, 0, 0, 1]]
    with pytest.raises(VerificationError, match=r"0\.25\): 'a', 'b'\."):
        verify(drawn(tmp_path / "exact", with_list(plan, codes, [0.25] * 4)))
    with pytest.raises(VerificationError, match=r"off by 0\.3 at most.*give 0\.25"):
        verify(
            drawn(
                tmp_path / "wrong", with_list(plan, codes, [0.25] * 4, settings=Settings(marginal_error=0.3))
            )
        )
    verify(drawn(tmp_path, with_list(plan, codes, [0.25] * 4, settings=Settings(marginal_error=0.25))))
    assert "off by 0.25 at most" in capsys.readouterr().out
    with pytest.raises(VerificationError, match="stated chances"):
        checks.check_marginals(with_list(plan, codes[:2], [0.5 + 1e-11, 0.5 - 1e-11]))


def test_rotations_cannot_pass_for_an_unequal_ratio():
    plan = plan_of()
    with pytest.raises(VerificationError, match="stated chances"):
        checks.check_marginals(dataclasses.replace(plan, trial=dataclasses.replace(plan.trial, ratio=(1, 2))))


@pytest.mark.parametrize("rotations", [1, 3])
def test_counted_marginals_are_the_summed_ones(rotations):
    codes = np.random.default_rng(0).choice(3, (700, 9), p=[0.05, 0.9, 0.05])
    listed = AllocationList.equally_likely(pack(codes, 3), 9, 3, rotations)
    summed = (listed.take(np.arange(len(listed)))[..., None] == np.arange(3)).mean(axis=0)
    assert np.allclose(listed.marginals(), summed, rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.dta"])
def test_the_same_table_passes_in_any_order_and_format(trial, tmp_path, name, capsys):
    table = baseline().iloc[::-1, ::-1].assign(score=1.5, sex=lambda table: table.sex.str.lower())
    verify(trial, saved_as(table, tmp_path / name))
    assert "has the same ids" in capsys.readouterr().out


def test_options_that_the_first_file_needed_do_not_bind_its_copy(tmp_path, capsys):
    original = saved_as(baseline(), tmp_path / "first.csv", sep=";", decimal=",")
    root = drawn(tmp_path, plan_of(original, delimiter=";", decimal=","))
    verify(root, original)
    verify(root, saved_as(baseline(), tmp_path / "copy.csv"))
    assert capsys.readouterr().out.count("has the same ids") == 2


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("age", baseline().age[0] + 1e-9),
        ("age", np.nan),
        ("sex", "M"),
        ("sex", "X"),
        ("sex", None),
        ("seen", pd.Timestamp("2025-01-21")),
        ("ward", "w1"),
    ],
)
def test_a_changed_value_is_named(trial, tmp_path, column, value):
    table = baseline()
    table.loc[0, column] = value
    with pytest.raises(VerificationError, match=rf"'{column}' differs for 'p09' \('p09' had"):
        verify(trial, saved_as(table, tmp_path / "t.csv"))


def test_other_rows_and_a_lost_column_are_named(trial, tmp_path):
    with pytest.raises(VerificationError, match=r"Missing: 'p09'\.\n  Not in the trial: 'new'\.$"):
        verify(trial, saved_as(baseline().replace({"p09": "new"}), tmp_path / "t.csv"))
    with pytest.raises(VerificationError, match="no column 'age'"):
        verify(trial, saved_as(baseline().drop(columns="age"), tmp_path / "t.csv"))


def test_a_trial_without_an_id_column_is_matched_by_index_or_by_position(tmp_path):
    indexed = drawn(tmp_path / "indexed", plan_of(baseline().set_index("patient"), id=None))
    verify(indexed, saved_as(baseline().iloc[::-1], tmp_path / "reversed.csv"))
    numbered = drawn(tmp_path, plan_of(id=None))
    verify(numbered, saved_as(baseline(), tmp_path / "same.csv"))
    with pytest.raises(VerificationError, match="first order"):
        verify(numbered, tmp_path / "reversed.csv")
