"""Table 1 as a paper prints it."""

from collections.abc import Iterator

import numpy as np

from rerandom.description.summaries import means_text
from rerandom.description.tables import MOST_SHOWN_LEVELS, shown_covariates, shown_rows, table_one
from rerandom.model.plan import Draw
from rerandom.model.trial import Covariate
from rerandom.report.page import PageTable

_ARMS_IN_A_TABLE = 4


def baseline_tables(draw: Draw, title: str = "Baseline characteristics by arm") -> list[PageTable]:
    """One table, or several if the arms are too many for a page's width."""
    trial, n_arms = draw.plan.trial, len(draw.plan.trial.arms)
    lines = []
    if trial.any_clusters is not None:
        clusters = np.bincount(
            np.unique(trial.any_clusters.codes * n_arms + draw.row_arms) % n_arms, minlength=n_arms
        )
        lines.append((["Clusters, n", *(f"{count:,}" for count in clusters), ""], 0))
    shown = shown_covariates(trial)
    if trial.strata is not None and len(trial.strata.labels) <= MOST_SHOWN_LEVELS:
        unshown = set(trial.strata.columns) - {each.name for each in shown}
        shown = [trial.strata.as_covariate("_"), *shown] if unshown else shown
    lines += [line for covariate in shown for line in _lines(draw, covariate)]
    sizes = [f"{count:,}" for count in np.bincount(draw.row_arms, minlength=n_arms)]
    rows, indents = zip(*lines or [(["Units, n", *sizes, ""], 0)], strict=True)
    heading = ["Characteristic", *map("{}\n(N = {})".format, trial.arms, sizes), "Std.\ndiff."]

    pair = f"{trial.arms[1]} less {trial.arms[0]}" if n_arms == 2 else "that of the two arms furthest apart"
    notes = [f"The standardized difference is {pair}, over the pooled standard deviation (SD)."]
    if trial.probability is not None:
        notes.append("Means and percentages count each unit by its inverse probability.")
    if size := trial.priorities.cluster_size:
        notes.append(f"N and n count clusters, while means and percentages weight each by {size}.")
    panels = np.array_split(np.arange(1, n_arms + 1), -(-n_arms // _ARMS_IN_A_TABLE))
    tables = []
    for panel in panels:
        columns = [0, *panel, n_arms + 1] if panel is panels[-1] else [0, *panel]
        part = [[row[column] for column in columns if column < len(row)] for row in (heading, *rows)]
        caption = title if panel is panels[0] else f"{title} (continued)"
        tables.append(PageTable(part, caption, indents=indents, notes=notes if panel is panels[-1] else []))
    return tables


def _lines(draw: Draw, covariate: Covariate) -> Iterator[tuple[list[str], int]]:
    """Each row, and how far it is indented."""
    trial, n_arms = draw.plan.trial, len(draw.plan.trial.arms)
    name = trial.variable_labels.get(covariate.name, covariate.name)
    figures = table_one(draw, [covariate]).to_numpy()
    if covariate.kind == "categorical":
        yield [f"{name}, n (%)"], 0
    labels = [*(covariate.levels or [name]), "Missing"]
    for label, (_, values, is_share), row in zip(labels, shown_rows(covariate), figures, strict=False):
        means, spreads, difference = row[:n_arms], row[n_arms:-1], row[-1]
        is_yes_or_no = covariate.kind == "numeric" and np.isin(values[~np.isnan(values)], (0, 1)).all()
        if is_share or is_yes_or_no:
            counts = np.bincount(draw.row_arms[values == 1], minlength=n_arms)
            cells = [
                f"{n:,} ({100 * share:.1f})".replace("nan", "n/a")
                for n, share in zip(counts, means, strict=True)
            ]
            if covariate.kind != "categorical":
                label += ", n (%)"
        else:
            cells = means_text(means, spreads, covariate.kind == "date")
            label += ", mean (SD)"
        yield [label, *cells, "n/a" if np.isnan(difference) else f"{difference:z.3f}"], int(is_share)
