"""What an experiment, a design and an allocation say about themselves."""

import math
from collections.abc import Iterator

import numpy as np

from rerandom.description import sequences
from rerandom.description.arrivals import arrival_facts, record_facts
from rerandom.description.prose import levels_in_words
from rerandom.description.tables import is_yes_or_no, moments, shown_covariates, shown_rows, table_one
from rerandom.methods.registry import method_of
from rerandom.model.arms import ratio_text
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Trial
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.display import Summary

Facts = Iterator[tuple[str, str]]
_MOST_ROWS = 30


def trial_summary(trial: Trial, notices: tuple[str, ...]) -> Summary:
    return Summary("Experiment", tuple(trial_facts(trial)), notices=notices)


def plan_summary(plan: Plan) -> Summary:
    return Summary("Design", (*trial_facts(plan.trial), *plan_facts(plan)), notices=plan.notices)


def draw_summary(draw: Draw) -> Summary:
    plan = draw.plan
    heading, *rows = table_one_text(draw)
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [(f"and {len(rows) - _MOST_ROWS:,} more", *[""] * (len(heading) - 1))]
    facts = (*trial_facts(plan.trial), *plan_facts(plan), *draw_facts(draw))
    return Summary("Allocation", facts, (heading, *rows) if rows else (), plan.notices)


def trial_facts(trial: Trial) -> Facts:
    clusters = trial.clusters
    within = "" if clusters is None else f" in {trial.n_units:,} clusters by {', '.join(clusters.columns)}"
    if (size := trial.priorities.cluster_size) is not None:
        within = f" clusters, weighted by {size}: means are those of {trial.row_weights().sum():,.0f} people"
    yield "Participants" if trial.row_noun == "participant" else "Units", f"{trial.n_rows:,}{within}"
    if trial.probability is None:
        yield "Arms", f"{', '.join(trial.arms)} in the ratio {ratio_text(trial.ratio)}"
    else:
        yield "Arms", f"{', '.join(trial.arms)}; the chance of {trial.arms[1]} is in {trial.probability.name}"
    if trial.split_clusters is not None:
        yield "Two levels", levels_in_words(trial)
    if trial.schedule is not None:
        for place, arm in enumerate(trial.arms[:_MOST_ROWS]):
            yield "" if place else "Schedule", f"{arm}: {sequences.in_words(trial.schedule, place)}"
    if trial.strata is not None:
        yield "Strata", f"{len(trial.strata.labels):,} by {', '.join(trial.strata.columns)}"
    yield "Covariates", ", ".join(each.name for each in trial.covariates) or "none"
    priorities = trial.priorities
    for label, items in (
        ("Weights", [f"{name} {weight:g}" for name, weight in priorities.weights.items()]),
        ("Limits", [f"{name} within {limit:g}" for name, limit in priorities.limits.items()]),
        ("Squares", list(priorities.squares)),
        ("Interactions", [" × ".join(pair) for pair in priorities.interactions]),
    ):
        if items:
            more = f" and {len(items) - _MOST_ROWS:,} more" if len(items) > _MOST_ROWS else ""
            yield label, ", ".join(items[:_MOST_ROWS]) + more


def plan_facts(plan: Plan) -> Facts:
    # A bounded design gives up some balance. Its diagnostics say how much.
    optimum = "" if plan.settings.bounded else ": the exact optimum"
    exact = f" (every allocation enumerated{optimum})" if plan.settings.enumerated else ""
    yield "Method", ", ".join(filter(None, [plan.method, method_of(plan).tuning(plan)])) + exact
    yield "Size of the list", f"{len(plan.allocations):,} allocations, of which the trial uses one"
    if plan.rank:
        distance = "shrunk Mahalanobis distance" if plan.settings.shrunk else "Mahalanobis distance"
        against = f"against {plan.rank:,} for complete randomization"
        against += ", summed over the two levels" if plan.trial.split_clusters else ""
        yield "Imbalance", f"mean {distance} {plan.imbalance:.3g}, {against}"
    least = "the least that a two-sided test of all the arms can give"
    yield "Smallest p-value", f"{plan.smallest_p_value:.3g}, {least}"
    yield from arrival_facts(plan)
    if plan.enrolment:
        yield from record_facts(plan)
        return
    yield "Design seed", plan.seed
    yield "Fingerprint", plan.fingerprint
    yield "Checksum", checksum_of(plan)


def draw_facts(draw: Draw) -> Facts:
    trial = draw.plan.trial
    if draw.by_secret:
        yield "Draw", "by the enrolment's secret"
    elif draw.seed is None:
        yield "Draw", f"allocation {draw.position:,}, picked by position and not at random"
    else:
        yield "Draw", f"allocation {draw.position:,} (counting from 0), by the seed {draw.seed}"
    counts = np.bincount(draw.row_arms, minlength=len(trial.arms))
    yield "Assigned", ", ".join(f"{count:,} to {arm}" for arm, count in zip(trial.arms, counts, strict=True))
    if draw.plan.rank:
        yield "This allocation", f"has an imbalance of {draw.plan.imbalances[draw.position]:.3g}"


def table_one_text(draw: Draw) -> tuple[tuple[str, ...], ...]:
    """Table 1 as journals print it: mean (SD), or a percentage. The first row is the heading."""
    trial = draw.plan.trial
    table, n_arms = table_one(draw), len(trial.arms)
    dates = {each.name for each in trial.covariates if each.kind == "date"}
    numeric = {
        each.name for each in trial.covariates if each.kind != "categorical" and not is_yes_or_no(each)
    }
    rows = [("Mean (SD) or %", *trial.arms, "Std. diff.")]
    for label, values, difference in zip(table.index, table.to_numpy(), table.iloc[:, -1], strict=True):
        means, spreads = values[:n_arms], values[n_arms:-1]
        if label in numeric:
            cells = means_text(means, spreads, label in dates)
        else:
            cells = [f"{100 * mean:.1f}%" for mean in means]
        rows.append((label, *cells, "n/a" if np.isnan(difference) else f"{difference:z.3f}"))
    return tuple(rows)


def baseline_text(trial: Trial) -> tuple[tuple[str, ...], ...]:
    """Table 1 before there are arms. The first row is the heading."""
    rows = [("Mean (SD) or %", "All")]
    for covariate in shown_covariates(trial):
        for label, values, is_proportion in shown_rows(covariate):
            mean, variance = moments(values, trial.row_weights(covariate.name))
            [cell] = means_text(np.array([mean]), np.sqrt([variance]), covariate.kind == "date")
            rows.append((label, f"{100 * mean:.1f}%" if is_proportion or is_yes_or_no(covariate) else cell))
    return tuple(rows)


def means_text(means: np.ndarray, spreads: np.ndarray, is_date: bool) -> list[str]:
    scale = np.nan_to_num(spreads).max() or np.abs(np.nan_to_num(means)).max() or 1.0
    decimals = max(0, 2 - math.floor(math.log10(scale)))
    style = f"z,.{decimals}f" if 1e-6 < scale < 1e12 else ".3g"
    cells = []
    for mean, spread in zip(means, spreads, strict=True):
        if np.isnan(mean):
            cells.append("n/a")
            continue
        centre = str(np.datetime64(round(mean), "D")) if is_date else f"{mean:{style}}"
        cells.append(
            centre if np.isnan(spread) else f"{centre} ({spread:{style}}{' days' if is_date else ''})"
        )
    return cells
