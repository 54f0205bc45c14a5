import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerandom import Experiment, estimate
from tests.report.reading import page_of
from tests.simulated import normal_table

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning", "ignore::rerandom.RerandomWarning"),
    pytest.mark.usefixtures("short_lists"),
]
AWKWARD = ["<b>bold</b>", "$x$ & $\\nope$", "_hidden", "年齢", "वज़न", 'a id="b" url(#c)', "{{ 7*7 }}"]


@pytest.fixture(scope="module")
def table():
    return normal_table(60, 3, site=["a", "b", "c"] * 20, y=np.sin(np.arange(60)))


@pytest.fixture(scope="module")
def allocation(table):
    experiment = Experiment(table, id="id", strata="site", covariates=["x0", "x1", "x2"])
    return experiment.design(seed="first seed", size=400).draw("second seed")


def test_the_page_has_the_trials_own_figures_and_nobodys_arm(allocation, table, tmp_path):
    page = page_of(allocation, tmp_path)
    treated = table.merge(allocation.to_frame()).query("arm == 'treatment'")["x1"]
    [row] = [row for row in page.rows if row[0] == "x1, mean (SD)"]
    mean, spread = (float(each.strip("()").replace("−", "-")) for each in row[2].split())
    assert (mean, spread) == pytest.approx((treated.mean(), treated.std()), abs=0.006)
    ratio = allocation.design.diagnostics().eigenvalue_ratio
    for fact in (allocation.design.fingerprint, "first seed", "second seed", f"Eigenvalue ratio {ratio:.2f}"):
        assert fact in page.text
    assert not any(name in page.source for name in table["id"])


def test_the_page_needs_nothing_else(allocation, table, tmp_path):
    page = page_of(allocation.analyze(table, outcome="y"), tmp_path)
    assert "svg" in page.tags and not page.tags & {"script", "img", "iframe", "image", "object"}
    assert "://" not in page.source and "@import" not in page.source
    ids = [value for name, value in page.attributes if name == "id"]
    links = {value for name, value in page.attributes if name.endswith(("href", "src"))}
    links |= {value[4:-1] for name, value in page.attributes if name == "clip-path"}
    assert len(ids) == len(set(ids))
    assert links - {"data:,"} <= {f"#{each}" for each in ids}


def test_labels_stay_text(tmp_path):
    long = "a very long name " * 20 + "end"
    table = normal_table(40, 8).set_axis(["id", *AWKWARD, long], axis=1)
    experiment = Experiment(table, id="id", arms=["<i>$a", "b$</svg>"])
    allocation = experiment.design(seed="<script>", size=200).draw("</p>")
    analysis = allocation.analyze(table[["id"]].assign(**{"<u>$y$": np.cos(np.arange(40))}))
    comparison = experiment.compare(seed="<script>", methods="complete", size=50)
    for result in (comparison, allocation.design, allocation, analysis):
        page = page_of(result, tmp_path)
        assert not page.tags & {"b", "i", "u", "script"}
        assert {*AWKWARD, long} <= {row[0].removesuffix(", mean (SD)") for row in page.rows}
    assert all(label in page.within("svg") for label in [*AWKWARD, "<u>$y$", "b$</svg> − <i>$a"])


def test_the_users_matplotlib_is_neither_used_nor_changed(allocation, tmp_path):
    plain = page_of(allocation, tmp_path).source
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        before = dict(matplotlib.rcParams)
        assert page_of(allocation, tmp_path).source == plain
        assert dict(matplotlib.rcParams) == before


@pytest.mark.slow
def test_a_report_imports_only_what_it_needs_and_leaves_matplotlibs_help(allocation, tmp_path):
    allocation.save(tmp_path / "saved")
    script = (
        "import sys, rerandom; saved = rerandom.load('saved');"
        "print('rerandom.analysis' in sys.modules, 'rerandom.planning.power.curve' in sys.modules);"
        "import rerandom.plots;"
        "print('matplotlib' in sys.modules); saved.report('r'); print('matplotlib.pyplot' in sys.modules);"
        "from matplotlib.axes import Axes; print('xlabel' not in Axes.set.__doc__)"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.split() == ["False"] * 5, result.stderr


@pytest.mark.slow
def test_the_demo_does_not_wait_for_scipys_optimizers(tmp_path):
    script = "import atexit, sys; atexit.register(lambda: print('scipy.optimize' in sys.modules)); "
    script += "from rerandom.cli import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", script, "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout.split()[-1]) == (0, "False"), result.stderr


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, ["genetic search", "on x0, x1 and x2", "exactly the stated chance"]),
        ({"method": "complete"}, ["complete randomization within strata, with no covariate"]),
        ({"method": "rerandomization", "threshold": 1.25}, ["was at most 1.25", "Morgan and Rubin"]),
        (
            {"method": "rerandomization", "tiers": [["x0"]], "threshold": [0.5, 2]},
            ["at most 0.5 on x0, then at most 2 on x1 and x2"],
        ),
        ({"method": "cube"}, ["cube method"]),
        ({"method": "gram-schmidt", "robustness": 0.25}, ["robustness 0.25"]),
        ({"method": "matched-pairs"}, ["matched in pairs"]),
    ],
)
def test_the_methods_paragraph_follows_the_method(table, tmp_path, options, said):
    experiment = Experiment(table.drop(columns="y"), id="id", strata="site")
    page = page_of(experiment.design(seed=7, size=400, **options).draw(8), tmp_path)
    for words in [
        *said,
        "ratio 1:1",
        "stratified by site (3 strata)",
        "400 of more than a trillion",
        "seed 7",
        "seed 8",
    ]:
        assert words in page.methods
    assert ("genetic" in page.methods) == (not options)
    for unknown in ("conceal", "enrolled"):
        assert page.methods.count(unknown) == page.within("mark").count(unknown) == 1


def test_the_methods_paragraph_follows_the_structure(tmp_path):
    table = normal_table(90, 3, village=np.arange(90) // 3)
    priorities = {"weights": {"x0": 4, "x2": 0}, "limits": {"x1": 0.4}, "squares": "x0"}
    experiment = Experiment(table, id="id", cluster="village", arms={"a": 1, "b": 2}, **priorities)
    methods = page_of(experiment.design(seed=1, size=300), tmp_path).methods
    for words in ("30 clusters (by village; 90 participants", "will be", "1:2", "on x0, x1 and cluster size"):
        assert words in methods
    for words in ("4 for x0", "0.4 in x1", "square of x0"):
        assert words in methods
    assert "was drawn" not in methods


def test_the_page_admits_what_falls_short(allocation, table, tmp_path):
    picked = page_of(allocation.design[3], tmp_path)
    assert "not drawn at random" in picked.text and "was drawn" not in picked.text
    experiment = Experiment(table, id="id", covariates="x0", arms={"a": 1, "b": 2})
    rough = page_of(experiment.design(seed=1, size=300, method="rerandomization", acceptance=0.5), tmp_path)
    assert "not exact" in rough.methods and "exactly" not in rough.methods
    toss = page_of(Experiment(table, id="id", covariates="x0").design(seed=1, size=2).draw(1), tmp_path)
    assert "too constrained" in toss.text and "passes every check" not in toss.text


ODD = {
    "no covariates": (normal_table(20, 0), {}, {}),
    "two units": (normal_table(2, 1), {}, {}),
    "250 covariates": (normal_table(60, 250), {}, {"effort": 0.01}),
    "8 arms": (normal_table(48, 2), {"arms": list("abcdefgh")}, {"size": 400}),
    "own chances": (normal_table(24, 2, pi=np.linspace(0.2, 0.8, 24)), {"probability": "pi"}, {"size": 50}),
    "enumerated": (normal_table(10, 2), {}, {}),
    "perfect balance": (normal_table(16, 0, sex=["f", "m"] * 8), {}, {}),
    "dates and gaps": (
        normal_table(
            20, 0, day=pd.date_range("2020-01-01", periods=20), rare=[1.0, 2.0] + [np.nan] * 18, k=1
        ),
        {"covariates": ["day", "rare", "k"]},
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_an_odd_trial_is_reported(name, tmp_path):
    table, structure, options = ODD[name]
    experiment = Experiment(table, id="id", **structure)
    allocation = experiment.design(seed=1, **options).draw(1)
    analysis = allocation.analyze(table[["id"]].assign(y=np.sin(np.arange(len(table)))))
    comparison = experiment.compare(seed=1, methods=["complete", "cube"], size=40)
    for result in (comparison, allocation.design, allocation, analysis):
        page = page_of(result, tmp_path)
        assert "nan" not in page.text.split()
        assert result is comparison or allocation.design.fingerprint in page.text


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0.0, 1.0, -3.5, 1e9, 1e-9, np.nan]), min_size=4, max_size=9),
    st.sampled_from([{"a": 1, "b": 1}, {"a": 1, "b": 2}, {"a": 1, "b": 1, "c": 1}]),
    st.sampled_from([None, "site"]),
)
def test_any_small_trial_is_reported(tmp_path_factory, values, arms, strata):
    table = normal_table(len(values) + 1, 0, x=[2.0, *values]).assign(site=lambda frame: frame.index % 2)
    allocation = Experiment(table, id="id", covariates="x", arms=arms, strata=strata).design(seed=1).draw(1)
    page = page_of(allocation, tmp_path_factory.mktemp("small"))
    assert "nan" not in page.text.split() and f"The {len(table)} participants were assigned" in page.methods


def test_an_estimate_without_a_design_claims_none(table, tmp_path):
    analysis = estimate(table.assign(arm=["p", "q"] * 30), outcome="y", treatment="arm", reference="p")
    page = page_of(analysis, tmp_path)
    assert "cannot say how it was made" in page.text and "were assigned to" not in page.methods
    assert f"{analysis.to_frame()['p_value'][0]:.4f}" in page.text
