"""Recruitment and the baseline with the arms pooled, for those who must stay blind."""

from collections import Counter

import numpy as np

from rerandom.description.summaries import means_text
from rerandom.description.tables import moments, shown_covariates, shown_rows
from rerandom.model.plan import Draw
from rerandom.model.stratifying import stratifying_variables
from rerandom.model.trial import Trial
from rerandom.report.page import PageTable
from rerandom.tables.declared import declared_for
from rerandom.tables.values.categories import level_key
from rerandom.tables.values.missing import MISSING_LABEL


def recruitment_table(draw: Draw) -> PageTable:
    trial, protocol = draw.plan.trial, draw.protocol
    strata = [trial.strata.as_covariate("_")] if trial.strata else []
    columns = {each.name: each for each in (*strata, *stratifying_variables(trial), *trial.covariates)}
    rows = []
    if (site := protocol.site_column(columns)) is not None:
        column, field, targets = (
            columns[site],
            declared_for(protocol, site),
            protocol.keys.get("site_targets", {}),
        )
        names = [
            MISSING_LABEL if np.isnan(each) else column.levels[int(each)] if column.levels else f"{each:g}"
            for each in column.values
        ]
        counts, aims = (
            Counter(map(level_key, names)),
            {level_key(name): each for name, each in targets.items()},
        )
        spelt = {level_key(name): name for name in (*(field.levels if field else ()), *targets, *names)}
        rows = [(name, counts[key], aims.get(key)) for key, name in spelt.items()]
    rows.append(("All", trial.n_rows, protocol.sample_size))
    cells = [(name, f"{count:,}", "" if aim is None else f"{aim:,.0f}") for name, count, aim in rows]
    notes = [f"Screened and not randomized: {len(draw.screened):,}."] if draw.screened else []
    return PageTable([("Site", "Randomized", "Target"), *cells], notes=notes)


def pooled_baseline(trial: Trial) -> list[PageTable]:
    rows = []
    for covariate in shown_covariates(trial):
        for label, values, is_share in shown_rows(covariate):
            mean, variance = moments(values, np.ones(len(values)))
            if is_share:
                rows.append((f"{label}, n (%)", f"{np.nansum(values):,.0f} ({100 * mean:.1f})"))
            else:
                cell = means_text(np.array([mean]), np.sqrt([variance]), covariate.kind == "date")[0]
                rows.append((f"{label}, mean (SD)", cell))
    return [PageTable([("Characteristic", f"All (N = {trial.n_rows:,})"), *rows])] if rows else []
