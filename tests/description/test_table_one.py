"""Table 1, exported for a paper."""

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, InputError, RerandomWarning
from tests.release.trials import command
from tests.report.exported import compiled, rows_of

AWKWARD = r"=50% of $x_1 & #2 {a} ~^\ <b>|*c* `d` [e] -- β ≥ é"
ARMS = ["usual care", "[new]_drug"]


def drawn(source, **roles):
    return Experiment(source, id="id", **roles).design(method="complete", size=20, seed=1).draw(1)


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(
        {
            "id": [f"p{n}" for n in range(24)],
            "site": [1, 2] * 12,
            "age": [np.nan, *np.random.default_rng(1).normal(50, 10, 23)],
            "smokes": [0, 0, 1] * 8,
            "odd": ["*plain", AWKWARD, "*plain", "*plain"] * 6,
        }
    )


@pytest.fixture(scope="module")
def allocation(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("baseline") / "baseline.dta"
    labels = {
        "variable_labels": {"age": "Age (years)", "site": "Centre"},
        "value_labels": {"site": {1: "N", 2: "S"}},
    }
    table.to_stata(path, write_index=False, version=118, **labels)
    return drawn(path, strata="site", arms=ARMS)


@pytest.mark.parametrize("suffix", ["docx", "md", "xlsx"])
def test_every_format_has_the_figures_and_the_users_own_text(allocation, table, tmp_path, suffix):
    allocation.export(tmp_path / f"table.{suffix}", format="table1")
    rows = {row[0]: row[1:] for row in rows_of(tmp_path / f"table.{suffix}")}
    arms = [table.merge(allocation.to_frame()).query("arm == @arm") for arm in ARMS]

    def counted(select):
        return [f"{select(arm).sum()} ({100 * select(arm).mean():.1f})" for arm in arms]

    assert rows["Characteristic"] == [f"{arm} (N = 12)" for arm in ARMS] + ["Std. diff."]
    shown = [float(each.strip("()")) for cell in rows["Age (years), mean (SD)"][:2] for each in cell.split()]
    assert shown == pytest.approx(
        [each for arm in arms for each in (arm.age.mean(), arm.age.std())], abs=0.05
    )
    assert rows["Missing, n (%)"][:2] == counted(lambda arm: arm.age.isna())
    assert rows["smokes, n/N (%)"][:2] == [
        n.replace(" ", "/12 ") for n in counted(lambda arm: arm.smokes == 1)
    ]
    assert rows[AWKWARD][:2] == counted(lambda arm: arm.odd == AWKWARD)
    assert (rows["Centre, n (%)"], rows["N"]) == ([], ["6 (50.0)", "6 (50.0)", "0.000"])


def test_the_latex_compiles(allocation, tmp_path):
    allocation.export(tmp_path / "table.tex")
    assert r"\toprule" in (tmp_path / "table.tex").read_text("utf-8")
    text = compiled(tmp_path / "table.tex")
    for part in (
        "Age (years), mean (SD)",
        "(N = 12)",
        "=50% of $x",
        "& #2 {a}",
        "<",
        "|*c*",
        "[e]",
        "--",
        "≥",
    ):
        assert part in text


def test_a_long_table_of_many_arms_stays_on_the_page(tmp_path):
    values = np.random.default_rng(2).normal(1e5, 1e4, (60, 45))
    table = (
        pd.DataFrame(values).add_prefix("household income from all sources in month ").assign(id=range(60))
    )
    drawn(table, arms=list("abcdef")).export(tmp_path / "table.tex")
    assert compiled(tmp_path / "table.tex").count(" 44,") == 2


def test_letters_that_latex_lacks_are_named(tmp_path):
    allocation = drawn(pd.DataFrame({"id": range(8), "вес": np.arange(8) / 3}))
    with pytest.warns(RerandomWarning, match="'в'.*LuaLaTeX"):
        allocation.export(tmp_path / "table.tex")


def test_what_is_refused(allocation, tmp_path):
    (tmp_path / "mine.md").write_text("mine")
    for name, options, words in [
        ("mine.md", {}, "already exists"),
        ("table.csv", {"format": "table1"}, r"\.tex for LaTeX"),
        ("table.docx", {"key": tmp_path / "key.csv"}, "not for Table 1"),
    ]:
        with pytest.raises(InputError, match=words):
            allocation.export(tmp_path / name, **options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.md", "mine")]


def test_the_command_exports_it_with_the_labels_that_were_saved(allocation, tmp_path):
    allocation.save(tmp_path / "trial.rerandom")
    assert command("export", tmp_path / "trial.rerandom", tmp_path / "table.md")[0] == 0
    assert "Age (years)" in (tmp_path / "table.md").read_text("utf-8")
