"""Table 1 as a paper prints it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rerandom.description.summaries import means_text
from rerandom.description.tables import (
    MOST_SHOWN_LEVELS,
    arm_figures,
    is_yes_or_no,
    moments,
    row_weights,
    shown_covariates,
    shown_rows,
)
from rerandom.model.plan import Draw
from rerandom.model.trial import Covariate
from rerandom.report.page import PageTable

BASELINE = "Baseline characteristics by arm"
_ARMS_IN_A_TABLE = 4
Line = tuple[list[str], int]  # a row, and how far it is indented


class Members(NamedTuple):
    """Those whom a table describes."""

    arms: tuple[str, ...]
    row_arms: np.ndarray
    clusters: np.ndarray | None
    weights: Callable[[str], np.ndarray]  # in the mean of the covariate of that name


def baseline_tables(draw: Draw, title: str = BASELINE) -> list[PageTable]:
    trial, notes = draw.plan.trial, []
    shown = shown_covariates(trial)
    if trial.strata is not None and len(trial.strata.labels) <= MOST_SHOWN_LEVELS:
        unshown = set(trial.strata.columns) - {each.name for each in shown}
        shown = [trial.strata.as_covariate("_"), *shown] if unshown else shown
    if trial.probability is not None:
        notes.append("Means and percentages are weighted by the inverse of the probability of the arm.")
    if size := trial.priorities.cluster_size:
        notes.append(f"N and n count clusters, while means and percentages weight each by {size}.")
    clusters = None if trial.any_clusters is None else trial.any_clusters.codes
    members = Members(trial.arms, draw.row_arms, clusters, partial(row_weights, draw))
    return characteristics(members, shown, trial.variable_labels, title, notes)


def characteristics(
    members: Members, shown: Sequence[Covariate], labels: Mapping[str, str], title: str, notes: Sequence[str]
) -> list[PageTable]:
    """One table, or several if the arms are too many for a page's width."""
    arms, n_arms, lines = members.arms, len(members.arms), list(_cluster_lines(members))
    lines += [line for each in shown for line in _lines(members, each, labels.get(each.name, each.name))]
    sizes = [f"{count:,}" for count in np.bincount(members.row_arms, minlength=n_arms)]
    rows, indents = zip(*lines or [(["Randomized, n", *sizes, ""], 0)], strict=True)
    heading = ["Characteristic", *map("{}\n(N = {})".format, arms, sizes), "Std.\ndiff."]

    pair = f"{arms[1]} less {arms[0]}" if n_arms == 2 else "that of the two arms furthest apart"
    notes = [f"The standardized difference is {pair}, over the pooled standard deviation (SD).", *notes]
    panels = np.array_split(np.arange(1, n_arms + 1), -(-n_arms // _ARMS_IN_A_TABLE))
    tables = []
    for panel in panels:
        columns = [0, *panel, n_arms + 1] if panel is panels[-1] else [0, *panel]
        part = [[row[column] for column in columns if column < len(row)] for row in (heading, *rows)]
        caption = title if panel is panels[0] else f"{title} (continued)"
        tables.append(PageTable(part, caption, indents=indents, notes=notes if panel is panels[-1] else []))
    return tables


def _cluster_lines(members: Members) -> Iterator[Line]:
    if members.clusters is None:
        return
    of_arms = (members.clusters[members.row_arms == arm] for arm in range(len(members.arms)))
    sizes = [np.unique(each, return_counts=True)[1] for each in of_arms]
    yield ["Clusters, n", *(f"{len(each):,}" for each in sizes), ""], 0
    if np.concatenate(sizes).max() > 1:
        means, variances = np.array([moments(each * 1.0, np.ones(len(each))) for each in sizes]).T
        yield ["Cluster size, mean (SD)", *means_text(means, np.sqrt(variances), False), ""], 0
        spans = (f"{each.min():,} to {each.max():,}" if len(each) else "n/a" for each in sizes)
        yield ["Cluster size, range", *spans, ""], 0


def _lines(members: Members, covariate: Covariate, name: str) -> Iterator[Line]:
    arms, n_arms = members.row_arms, len(members.arms)
    figures = np.array([*arm_figures(covariate, arms, n_arms, members.weights(covariate.name))])
    if covariate.kind == "categorical":
        yield [f"{name}, n (%)"], 0
    labels = [*(covariate.levels or [name]), "Missing"]
    for label, (_, values, is_share), row in zip(labels, shown_rows(covariate), figures, strict=False):
        means, spreads, difference = row[:n_arms], row[n_arms:-1], row[-1]
        if is_share or is_yes_or_no(covariate):
            counts, known = (np.bincount(arms[each], minlength=n_arms) for each in (values == 1, values >= 0))
            form = "{0:,} ({2:.1f})" if is_share else "{0:,}/{1:,} ({2:.1f})"
            cells = [each.replace("nan", "n/a") for each in map(form.format, counts, known, 100 * means)]
            if covariate.kind != "categorical":
                label += ", n (%)" if is_share else ", n/N (%)"
        else:
            cells = means_text(means, spreads, covariate.kind == "date")
            label += ", mean (SD)"
        yield [label, *cells, "n/a" if np.isnan(difference) else f"{difference:z.3f}"], int(is_share)
