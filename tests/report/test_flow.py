"""The flow diagram, and the rest of what an analysis hands over for a paper."""

import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from rerandom import Enrolment, Experiment, InputError, estimate
from tests.report.exported import compiled, rows_of
from tests.report.reading import page_of

pytestmark = [
    pytest.mark.usefixtures("blank_plots"),
    pytest.mark.filterwarnings("ignore::rerandom.RerandomWarning"),
]


def drawn(table, **roles):
    return Experiment(table, **roles).design(method="complete", list_size=60, seed=1).draw(1)


def boxes(analysis, tmp_path):
    """Each arm's three boxes as one text, and then the first three."""
    analysis.flow(tmp_path / "flow.docx", overwrite=True)
    top, *bands = docx.Document(tmp_path / "flow.docx").tables
    arms = [
        "\n".join(cell.text for cell in column.cells) for band in bands for column in [*band.columns][1::2]
    ]
    first = "\n".join(cell.text for row in top.rows for cell in row.cells)
    return [" ".join(each.split()) for each in arms if each.strip()], " ".join(first.split())


def test_an_enrolment_s_log_fills_the_diagram(tmp_path):
    (protocol := tmp_path / "protocol.toml").write_text(
        'title = "The SALT trial"\nid = "id"\ncovariates = ["age"]\n'
    )
    enrolment = Enrolment.start(tmp_path / "trial", protocol=protocol, list_size=100)
    table = pd.DataFrame({"id": [f"p{n}" for n in range(20)], "age": 40.0 + np.arange(20) % 7})
    arms = enrolment.assign(table).set_index("id").arm
    for id in ("s1", "s2"):
        enrolment.screen(id, reason="too young")
    enrolment.withdraw("p3", reason="moved away")
    outcomes = table[["id"]].assign(y=np.sin(np.arange(20))).drop([3, 4, 5, 18, 19])
    analysis = enrolment.allocation.analyze(outcomes, outcome="y")
    shown, top = boxes(analysis, tmp_path)
    assert all(each in top for each in ("eligibility (n = 22)", "too young (n = 2)", "Randomized (n = 20)"))
    for arm, text in zip(["control", "treatment"], shown, strict=True):
        n, lost = (arms == arm).sum(), (arms[["p3", "p4", "p5"]] == arm).sum()
        early = (arms[["p18", "p19"]] == arm).sum()
        assert f"Allocated to {arm} (n = {n})" in text and "Discontinued intervention (n = [?])" in text
        assert f"follow-up for primary outcome (n = {lost})" in text
        assert f"Analysed for primary outcome (n = {n - lost - early})" in text
        assert (f"Not yet due for primary outcome (n = {early})" in text) == (early > 0)
        assert ("Of whom withdrew (n = 1)" in text) == (arms["p3"] == arm)
        assert ("moved away (n = 1)" in text) == (arms["p3"] == arm)
    page = page_of(analysis, tmp_path)
    methods = page.text.partition("Methods paragraph")[2]
    assert "The SALT trial" in page.within("h1") and "20 participants were assigned" in methods
    assert "blinded" in methods and not re.search("[0-9a-f]{12}", methods)


@pytest.mark.parametrize("rounds", [{"time": "week"}, {"where": {"week": 8}}])
def test_those_whom_where_leaves_out_are_excluded_and_not_lost(rounds, tmp_path):
    people = pd.DataFrame({"id": range(40), "adhered": ["no"] * 10 + ["yes"] * 30})
    allocation = drawn(people, id="id", covariates=[])
    people["arm"] = allocation.to_frame().arm
    table = people.merge(pd.DataFrame({"week": [4, 8]}), how="cross").assign(y=np.sin(np.arange(80) ** 2))
    table = table.assign(y=table.y.mask(table.id.isin([0, 1, 20]))).query("id < 37 or week == 4")
    options = rounds | {"outcome": "y", "where": rounds.get("where", {}) | {"adhered": "yes"}}
    lost = people.id.isin([0, 1, 20] if "time" in rounds else [0, 1, 20, 37, 38, 39])
    counts = {"follow-up for primary outcome": lost, "from analysis": ~lost & (people.id < 10)}
    counts["Analysed for primary outcome"] = ~lost & (people.id >= 10)
    shown, _ = boxes(allocation.analyze(table, **options), tmp_path)
    for arm, text in zip(["control", "treatment"], shown, strict=True):
        assert all(f"{box} (n = {who[people.arm == arm].sum()})" in text for box, who in counts.items())
    shown, top = boxes(estimate(table, treatment="arm", id="id", **options), tmp_path)
    assert "Randomized (n = [?])" in top and "follow-up for primary outcome (n = [?])" in shown[0]


def test_a_cluster_trial_describes_those_recruited(tmp_path):
    random = np.random.default_rng(1)
    allocation = drawn(pd.DataFrame({"clinic": range(12), "beds": random.normal(size=12)}), id="clinic")
    people = pd.DataFrame({"clinic": np.repeat(range(1, 12), range(4, 15))})
    people = people.assign(age=random.normal(50, 9, 99), cured=random.integers(2, size=99))
    analysis = allocation.analyze(people, outcome="cured", cluster="clinic", covariates="age")
    arms = allocation.to_frame().arm
    by_arm = [part for _, part in people.groupby(arms[people.clinic].to_numpy())]
    for part, text in zip(by_arm, boxes(analysis, tmp_path)[0], strict=True):
        assert f"(n = 6 clusters, {len(part)} participants)" in text
        assert f"Analysed for primary outcome (n = {part.clinic.nunique()} clusters" in text
    analysis.export(tmp_path / "results.md")
    rows = {row[0]: row[1:] for row in rows_of(tmp_path / "results.md")}
    sizes = [part.groupby("clinic").size() for part in by_arm]
    assert rows["Cluster size, range"] == [f"{each.min()} to {each.max()}" for each in sizes]
    assert rows["age, mean (SD)"][:2] == [f"{part.age.mean():.2f} ({part.age.std():.2f})" for part in by_arm]
    cured = by_arm[0].cured
    assert rows["control"][0] == f"{cured.sum()}/{len(cured)} ({100 * cured.mean():.1f})"
    assert "beds, mean (SD)" in rows and any(name.startswith("cured (ICC") for name in rows)
    analysis.export(tmp_path / "results.xlsx")
    assert openpyxl.load_workbook(tmp_path / "results.xlsx")["Table 1"]["A1"].value == "Estimated effects"


def test_sequences_are_followed_over_their_periods(tmp_path):
    allocation = drawn(pd.DataFrame({"clinic": range(8)}), id="clinic", steps=4)
    people = pd.MultiIndex.from_product([range(8), range(1, 6), range(3)], names=["clinic", "period", "n"])
    people = people.to_frame(index=False).assign(y=np.sin(np.arange(120) ** 2))
    shown, _ = boxes(allocation.analyze(people, outcome="y", cluster="clinic", time="period"), tmp_path)
    assert [text.count("under treatment (n = 2 clusters, 6 measurements)") for text in shown] == [4, 3, 2, 1]


def test_estimate_counts_people_and_leaves_blank_what_it_left_out(tmp_path):
    row = np.arange(48)
    table = pd.DataFrame({"id": row // 2, "week": [4, 8] * 24, "arm": row // 16, "y": np.sin(row**2)})
    analysis = estimate(
        table.drop([1]).assign(y=table.y.drop([2, 3])), outcome="y", treatment="arm", id="id", time="week"
    )
    (first, *others), top = boxes(analysis, tmp_path)
    assert len(others) == 2 and "Randomized (n = 24)" in top and "eligibility (n = [?])" in top
    assert all(
        each in first for each in ("week 4 (n = 7)", "week 8 (n = 6)", "Analysed for primary outcome (n = 7)")
    )
    analysis.flow(tmp_path / "flow.svg")
    assert ">Randomized (n = 24)</text>" in (tmp_path / "flow.svg").read_text("utf-8")
    for name, words in (("flow.svg", "already exists"), ("flow.txt", r"\.docx or \.svg")):
        with pytest.raises(InputError, match=words):
            analysis.flow(tmp_path / name)
    partial = estimate(table.assign(site=row < 3), outcome="y", treatment="arm", strata="site")
    assert "Randomized (n = [?])" in boxes(partial, tmp_path)[1]


def test_complier_effects_take_four_tables(tmp_path):
    random = np.random.default_rng(1)
    table = pd.DataFrame({"id": range(80), "x": random.normal(size=80)})
    allocation = drawn(table, id="id")
    table["took"] = (allocation.to_frame().arm == "treatment") & (table.id % 3 > 0)
    for name in "abc":
        table[name] = np.where(random.random(80) < 0.15, np.nan, random.normal(size=80) + table.took)
    analysis = allocation.analyze(table, outcome=list("abc"), received="took")
    analysis.export(tmp_path / "results.tex")
    captions = re.findall(r"caption\{(.*?)\}", (tmp_path / "results.tex").read_text("utf-8"))
    assert len(set(captions)) == len(captions) == 4 and "Table 1: Baseline" in compiled(
        tmp_path / "results.tex"
    )
    assert f"Received the treatment (n = {table.took.sum()})" in boxes(analysis, tmp_path)[0][1]
