import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import norm

from rerandom import Experiment, InputError, plots, sampling
from rerandom.description.sections import widest_gaps
from rerandom.description.tables import shown_rows
from tests.simulated import normal_table

# Which scripts Matplotlib can draw depends on its version and on the fonts.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore::rerandom.RerandomWarning",
    "ignore:Glyph .* missing|Matplotlib currently does not support",
)


@pytest.fixture
def ax():
    """Whatever a test draws must also render."""
    ax = Figure(layout="constrained").add_subplot()
    yield ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)


@pytest.fixture(scope="module")
def experiment():
    return Experiment(normal_table(200, 3), id="id")


@pytest.fixture(scope="module")
def allocation(experiment):
    return experiment.design(seed=1, size=400).draw(1)


@pytest.fixture(scope="module")
def analysis(allocation):
    rng = np.random.default_rng(0)
    outcomes = normal_table(200, 0, y=rng.normal(0, 500, 200), t=rng.exponential(size=200), died=1)
    return allocation.analyze(outcomes, outcome=["y", "t"], event={"t": "died"})


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label().startswith(label)]
    return found


def test_love_shows_table_one_over_the_spread_that_theory_gives(allocation, ax):
    assert plots.love(allocation, ax) is ax
    assert line(ax, "This allocation").get_xdata() == pytest.approx(allocation.balance()["std_difference"])
    chance, design = ([bar.get_width() / 2 for bar in bars] for bars in ax.containers)
    assert chance == pytest.approx([norm.ppf(0.975) * np.sqrt(4 / 200)] * 3, rel=0.08)
    assert max(design) < min(chance) / 5


@pytest.mark.parametrize(
    "structure", [{"arms": {"a": 1, "b": 2, "c": 1}}, {"cluster": "village"}, {"probability": "pi"}]
)
def test_the_bars_measure_what_table_one_does(structure):
    columns = {"village": np.arange(48) // 2, "pi": np.linspace(0.3, 0.7, 48), "kind": list("abc") * 16}
    table = normal_table(48, 2, **columns)
    table.loc[::5, "x1"] = np.nan
    experiment = Experiment(table, id="id", covariates=["x0", "x1", "kind"], **structure)
    design = experiment.design(seed=1, size=8, method="complete")
    trial, listed = design._plan.trial, design._plan.allocations
    _, values, proportions = zip(*(row for each in trial.covariates for row in shown_rows(each)), strict=True)
    gaps = widest_gaps(trial, listed.take(np.arange(len(design))), list(values), np.array(proportions))
    expected = [design[place].balance()["std_difference"].abs() for place in range(len(design))]
    assert gaps == pytest.approx(np.array(expected))


def test_labels_are_drawn_as_typed(ax):
    names = ["$\\nope$", "_first", "<b>&", "年齢 वज़न", "start" + "-" * 200 + "end"]
    table = normal_table(30, 5).set_axis(["id", *names], axis=1)
    plots.love(Experiment(table, id="id", arms=["$\\a", "\\b$"]).design(seed=1, size=50), ax)
    *short, long = (label.get_text() for label in ax.get_yticklabels())
    assert short == names[:-1]
    assert len(long) < 40 and long.startswith("start") and long.endswith("end")


def test_imbalance_marks_each_methods_mean(experiment, ax):
    comparison = experiment.compare(seed=1, methods=["genetic", "complete"], size=200)
    assert plots.imbalance(comparison, ax).get_xscale() == "log"
    assert line(ax, "Mean").get_xdata() == pytest.approx(comparison.to_frame()["imbalance"].to_numpy())


def test_tradeoff_shows_the_designs_that_those_sizes_give(experiment, allocation, ax):
    plots.tradeoff(allocation.design, ax, sizes=[100, 2])
    expected = [[size, experiment.design(seed=1, size=size).imbalance] for size in (2, 100, 400)]
    assert ax.lines[0].get_xydata() == pytest.approx(np.array(expected))
    assert list(line(ax, "Cannot").get_xdata()) == [2]


def test_convergence_ends_at_the_designs_imbalance(allocation, ax):
    plots.convergence(allocation.design, ax)
    assert line(ax, "Mean").get_ydata()[-1] == pytest.approx(allocation.design.imbalance, rel=0.02)


def test_convergence_takes_a_sampling_design(ax):
    found = sampling.balanced_design(
        np.random.default_rng(0).normal(size=(30, 2)), np.full(30, 0.2), seed=1, effort=0.05
    )
    assert line(plots.convergence(found, ax), "Mean").get_ydata() == pytest.approx(found.history[:, 1])


def test_convergence_says_when_there_was_no_search(ax):
    plots.convergence(Experiment(normal_table(8, 1), id="id").design(seed=1), ax)
    assert "enumerated" in ax.texts[0].get_text()


@pytest.mark.parametrize("row", [0, 1])
def test_the_shaded_tail_is_the_p_value(analysis, ax, row):
    every, tail, _ = (
        patch.get_data().values.sum() for patch in plots.randomization(analysis, ax, row=row).patches
    )
    assert (every, tail) == pytest.approx((1, analysis.to_frame()["p_value"][row]))


@pytest.mark.parametrize(("row", "outcome", "scale"), [(0, "y", "linear"), (1, "t", "log")])
def test_forest_draws_one_outcome_in_its_own_units(analysis, ax, row, outcome, scale):
    assert plots.forest(analysis, ax, outcome=outcome).get_xscale() == scale
    assert ax.lines[0].get_xdata() == pytest.approx(
        analysis.to_frame().loc[row, ["ci_low", "ci_high"]].tolist()
    )


def test_forest_puts_ratios_and_differences_in_standard_errors(analysis, ax):
    assert plots.forest(analysis, ax).get_xlabel().startswith("Standard errors")
    for interval in ax.lines[0], ax.lines[2]:
        assert np.ptp(interval.get_xdata()) == pytest.approx(2 * 1.96, rel=0.2)


def test_forest_marks_an_unbounded_interval(experiment, ax):
    outcomes = normal_table(200, 0, y=np.sin(np.arange(200)))
    plots.forest(experiment.design(seed=1, size=2).draw(1).analyze(outcomes), ax)
    assert {"<", ">"} <= {each.get_marker() for each in ax.lines}
    assert "(−∞ to ∞)" in ax.texts[0].get_text()


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_power_marks_the_detectable_effect(allocation, ax, alternative):
    power = allocation.design.power(r2=0.3, simulations=40, seed=1, alternative=alternative)
    assert line(plots.power(power, ax), "80%").get_xydata().tolist() == [[power.detectable_effect, 0.8]]


def test_without_axes_a_figure_is_made(allocation):
    figure = plots.love(allocation).figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


def test_bad_arguments_are_named(experiment, allocation, analysis):
    for call, words in [
        (lambda: plots.love(experiment), "Design or Allocation, not Experiment"),
        (lambda: plots.love(allocation, "figure.png"), "`ax` must be"),
        (lambda: plots.forest(analysis, outcome="z"), "no outcome 'z'"),
        (lambda: plots.randomization(analysis, row=2), "from 0 to 1"),
        (lambda: plots.tradeoff(allocation, sizes=100), "`sizes` must list"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
