"""Plots of designs, allocations and analyses.

Each function draws on `ax`, or on a new pyplot figure of a fitting size, and returns the Axes. Save it with
``ax.figure.savefig(path)``. On a figure of your own, ``layout="constrained"`` makes room for the labels.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from rerandom.allocation import Allocation
from rerandom.analysis import Analysis
from rerandom.analysis.presenting.plots import distribution_plot, forest_plot
from rerandom.description.sections import love_of
from rerandom.design import Design
from rerandom.drawing import axes
from rerandom.drawing.designs import (
    draw_convergence,
    draw_history,
    draw_imbalances,
    draw_love,
    draw_power,
    draw_tradeoff,
)
from rerandom.errors import InputError, announce, arg, suggestion, whole_number
from rerandom.inference.estimands.time_to_event import curves
from rerandom.methods.plans import plans_by_size
from rerandom.model.plan import Plan
from rerandom.options.option import either
from rerandom.planning.comparison.result import Comparison
from rerandom.planning.power.result import Power
from rerandom.planning.size.result import SampleSize
from rerandom.sampling import SamplingDesign

if TYPE_CHECKING:
    from rerandom.drawing.axes import Axes

__all__ = [
    "convergence",
    "forest",
    "imbalance",
    "kaplan_meier",
    "love",
    "power",
    "randomization",
    "sample_size",
    "tradeoff",
]


def love(allocation: Allocation | Design, ax: "Axes | None" = None) -> "Axes":
    """Table 1's standardized differences, over bars that hold 95% of simulated allocations.

    The wide bars are for complete randomization with the same strata and clusters, and the narrow ones for
    the design. A design gets the bars alone. Past 45 rows, those for missingness are left out first,
    and then an allocation's best balanced, or a design's last.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> ax = rerandom.plots.love(rerandom.load("demo/trial"))
    """
    rows = love_of(_plan(allocation), allocation._draw if isinstance(allocation, Allocation) else None)
    ax = _axes(ax, axes.height_for(len(rows.labels), 0.22))
    draw_love(ax, rows)
    return ax


def imbalance(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Each method's distribution of imbalance, on a log scale. Each is scaled to its own peak.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
        >>> comparison = experiment.compare(methods=["genetic", "complete"], list_size=100, seed=1)
        >>> ax = rerandom.plots.imbalance(comparison)
    """
    _check(comparison, Comparison)
    plans = [entry.plan for entry in comparison._comparison.entries]
    ax = _axes(ax, axes.height_for(len(plans), 0.4))
    draw_imbalances(ax, plans)
    return ax


def tradeoff(
    design: Design | Allocation,
    ax: "Axes | None" = None,
    *,
    list_sizes: Iterable[int] | None = None,
    sizes: Iterable[int] | None = None,
) -> "Axes":
    """Balance against randomness, as `list_size` varies.

    The design is built again at each of `list_sizes` (formerly `sizes`), with its own method and seed, which
    takes time. The default is 2 and the powers of ten, up to the usual size.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> design = rerandom.load("demo/trial").design
        >>> ax = rerandom.plots.tradeoff(design, list_sizes=[100])
    """
    plan = _plan(design)
    plans, notices = plans_by_size(plan, either("list_sizes", list_sizes, "sizes", sizes))
    announce(notices)
    ax = _axes(ax)
    draw_tradeoff(ax, plans, plan)
    return ax


def convergence(design: Design | Allocation | SamplingDesign, ax: "Axes | None" = None) -> "Axes":
    """The least, mean and greatest imbalance at each step of the search, or a note that there was none.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> ax = rerandom.plots.convergence(rerandom.load("demo/trial"))
    """
    _check(design, Design, Allocation, SamplingDesign)
    ax = _axes(ax)
    if isinstance(design, SamplingDesign):
        draw_history(ax, design.history, "Iteration", "Cost")
    else:
        draw_convergence(ax, _plan(design))
    return ax


def randomization(analysis: Analysis, ax: "Axes | None" = None, *, row: int = 0) -> "Axes":
    """The test statistic in every allocation of the design, with the observed value.

    `row` is a position in `Analysis.to_frame`. The statistic is not in the outcome's units.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
        >>> ax = rerandom.plots.randomization(analysis)
    """
    _check(analysis, Analysis)
    if whole_number(row, "row", 0) >= len(analysis._rows):
        raise InputError(
            f"{arg('row')} must be from 0 to {len(analysis._rows) - 1}, as in to_frame(), not {row}."
        )
    if analysis._draw is None:
        raise InputError("estimate() has no design, and so no randomization distribution. Use plots.forest.")
    if analysis._rows[row].effect.distribution is None:
        raise InputError(
            f"Row {row} has only a large-sample test, as its note says. Choose another {arg('row')}."
        )
    ax = _axes(ax)
    distribution_plot(analysis._rows[row], analysis._result.request)(ax)
    return ax


def forest(analysis: Analysis, ax: "Axes | None" = None, *, outcome: str | None = None) -> "Axes":
    """Every estimate with its interval, or those of one `outcome`. An arrow marks an unbounded end.

    Ratios get a log scale. Outcomes with no unit in common are drawn in standard errors from no effect, with
    their own figures beside them: there, the lengths show the evidence and not the size of the effect.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
        >>> ax = rerandom.plots.forest(analysis)
    """
    _check(analysis, Analysis)
    rows = [row for row in analysis._rows if outcome in (None, row.outcome.name)]
    if not rows:
        choices = suggestion(outcome, (row.outcome.name for row in analysis._rows))
        raise InputError(f"This analysis has no outcome {outcome!r}. {choices}")
    ax = _axes(ax, axes.height_for(len(rows), 0.28))
    forest_plot(rows)(ax)
    return ax


def kaplan_meier(analysis: Analysis, ax: "Axes | None" = None, *, outcome: str | None = None) -> "Axes":
    """Each arm's share without the event over time, with the numbers at risk beneath. Ticks mark censoring.

    The curves allow for unequal chances and weights, and are not adjusted for covariates. `outcome` names the
    time; the default is the analysis's first.

    Returns:
        The Axes.

    Example:
        >>> import rerandom, pandas
        >>> table = pandas.DataFrame({"arm": [0, 1] * 4, "days": range(1, 9), "died": [1, 1, 0, 1] * 2})
        >>> analysis = rerandom.estimate(table, treatment="arm", outcome="days", event="died")
        >>> rerandom.plots.kaplan_meier(analysis).get_xlabel()
        'days'
    """
    _check(analysis, Analysis)
    times = [each for each in analysis._result.request.outcomes if "event" in each.observations.auxiliary]
    if not times:
        raise InputError(
            f"This analysis has no time to an event. Analyse one with {arg('event')} or {arg('censored')}."
        )
    if (found := next((each for each in times if outcome in (None, each.name)), None)) is None:
        choices = suggestion(outcome, (each.name for each in times))
        raise InputError(f"This analysis has no time to an event called {outcome!r}. {choices}")
    [figure] = curves(found.name, analysis._result.by_arm(found))
    ax = _axes(ax, figure.height)
    figure.draw(ax)
    return ax


def power(power: Power, ax: "Axes | None" = None) -> "Axes":
    """The simulated power curve, with its Monte Carlo error and the smallest detectable effect.

    Returns:
        The Axes.

    Example, after ``rerandom demo``:
        >>> design = rerandom.load("demo/trial").design
        >>> power = design.power(r2=0.5, effect=0.3, simulations=20, seed=1)
        >>> ax = rerandom.plots.power(power)
    """
    _check(power, Power)
    ax = _axes(ax)
    curve, settings = power._curve, power._curve.settings
    points = np.array([curve.effects, curve.powers, curve.errors(curve.powers)])
    asked = np.array([settings.effects, curve.asked_powers])
    draw_power(
        ax, points, asked, curve.detectable, settings.target, settings.alpha, curve.compared, curve.timed
    )
    return ax


def sample_size(size: SampleSize, ax: "Axes | None" = None) -> "Axes":
    """The sample size against the effect, for three values of the ICC, or else of the SD or the risk.

    Returns:
        The Axes.

    Example:
        >>> import rerandom
        >>> ax = rerandom.plots.sample_size(rerandom.sample_size(effect=5, sd=10))
    """
    _check(size, SampleSize)
    ax = _axes(ax)
    size._draw(ax)
    return ax


def _check(result: object, *kinds: type) -> None:
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"This plot takes rerandom's {wanted}, not {type(result).__name__}.")


def _plan(result: Design | Allocation) -> Plan:
    _check(result, Design, Allocation)
    return (result.design if isinstance(result, Allocation) else result)._plan


def _axes(ax: "Axes | None", height: float = axes.HEIGHT) -> "Axes":
    return axes.given_or_new(ax, (axes.WIDTH + 1, height + 0.4))
