"""The parts of a report that describe a design, which every kind of report draws on."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rerandom.description import arrivals, prose, sequences
from rerandom.description.summaries import baseline_text
from rerandom.description.table_one import baseline_tables
from rerandom.description.tables import shown_rows, table_one
from rerandom.drawing import axes
from rerandom.drawing.designs import Love, draw_love
from rerandom.methods.reference import reference_list
from rerandom.model.plan import Draw, Plan
from rerandom.model.protocol import REVEALING, SUPPLY, UNBLIND
from rerandom.model.trial import Trial
from rerandom.record.saved_file import checksum_of
from rerandom.report.page import Block, Facts, Figure, Notices, PageTable, Paragraph, Section, Text
from rerandom.runtime.flags import in_words
from rerandom.runtime.seeds import generator
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.runtime.words import counted

_MOST_ROWS = 45
_MOST_DRAWS, _FEWEST_DRAWS = 2_000, 200
_DRAWN_CELLS = 10_000_000  # draws × rows
_TILE_ROWS = 2_048


def undrawn_warning(draw: Draw | None) -> list[Block]:
    if draw is None or draw.is_random:
        return []
    return [
        Text("This allocation was picked by its position in the list, and not drawn at random.", "warning")
    ]


def _baseline_table(trial: Trial) -> list[Block]:
    heading, *rows = baseline_text(trial)
    table = PageTable([(heading[0], f"All\nn = {trial.n_rows:,}"), *rows], "Table 1. At baseline.")
    return [table] if rows else []


def balance_section(plan: Plan, draw: Draw | None) -> Section:
    title = "Table 1. The arms at baseline"
    blocks: list[Block] = _baseline_table(plan.trial) if draw is None else [*baseline_tables(draw, title)]
    if plan.trial.covariates:
        blocks.append(_love_figure(plan, draw))
    return "Baseline balance", blocks


def _love_figure(plan: Plan, draw: Draw | None) -> Figure:
    love = love_of(plan, draw)
    caption = (
        "The wide bars hold 95% of what complete randomization would give, and the narrow bars 95% of the "
        "design's allocations, both by simulation. Nearer zero is better."
    )
    if love.left_out:
        rest = "the last" if draw is None else "the best balanced"
        caption += f" {love.left_out:,} rows are left out: first those for missingness, then {rest}."
    height = axes.height_for(len(love.labels), 0.17)
    return Figure(partial(draw_love, love=love), height, "Balance against chance", caption)


def notices_section(notices: Sequence[str]) -> Section:
    return "Notices", [
        Notices(list(dict.fromkeys(map(in_words, notices)))) if notices else Text("There are none.")
    ]


def methods_section(plan: Plan, draw: Draw | None, lead: str = "") -> Section:
    note = (
        f"{lead}A draft for the protocol or paper, on sequence generation (CONSORT 2010 items 8a and 8b; "
        "CONSORT 2025 items 17a and 17b). The software cannot know what is in brackets: fill it in."
    )
    return "Methods paragraph", [Text(note, "aside"), Paragraph(prose.methods_paragraph(plan, draw))]


def unblinding_section(draw: Draw) -> Section:
    """Empty unless the trial has kits, or someone was unblinded."""
    rows = [("Entry", "Time (UTC)", "By", "What was revealed")]
    for each in (each for each in draw.log if each.action in REVEALING):
        entered = each.details.get("entered", {})
        if each.action == UNBLIND:
            what = f"the arm of {each.id} ({each.details['reason']})"
        elif each.action == SUPPLY:
            what = " for ".join(
                [f"the packing list of {entered['kits']} kits", *filter(None, [entered.get("site")])]
            )
        else:
            what = entered["shown"]
        rows.append((str(each.number), each.time[:16].replace("T", " "), each.operator, what))
    if len(rows) == 1:
        return "Unblinding", []
    people = counted(len({each.id for each in draw.log if each.action == UNBLIND}), "participant")
    note = f"The log records the unblinding of {people}."
    if draw.folder is None:
        note += " This allocation is from a saved file, whose use is not logged: see the trial's own log."
    return "Unblinding", [Text(note), PageTable(rows, "Everything in the log that revealed an arm", labels=4)]


def record_section(plan: Plan, draw: Draw | None) -> Section:
    if plan.enrolment:
        note = (
            "The commitment is a hash of the secret that decides every arm. The head is the hash of the "
            f"log's last entry (number {plan.enrolment['entries']:,}), and covers all before it. Either can "
            "be registered. This report lists nobody's arm, but it describes each arm by name."
        )
        built = ("Last entry by", f"rerandom {plan.version}, method {plan.method}")
        return "The record", [Text(note, "aside"), Facts([*arrivals.record_facts(plan), built], "code")]
    facts = [
        ("Fingerprint", plan.fingerprint),
        ("Checksum", checksum_of(plan)),
        ("Built by", f"rerandom {plan.version}, method {plan.method}"),
        ("Design seed", plan.seed),
    ]
    note = (
        "The fingerprint is a SHA-256 of the ids, arms, allocations and probabilities, and with the seed it "
        "decides the draw. The checksum also covers the covariates, strata and settings. "
    )
    if draw is None:
        note += "Register the checksum before the draw."
    else:
        facts.append(("Draw seed", "none" if draw.seed is None else draw.seed))
        facts.append(("Position drawn" if draw.seed else "Position picked", f"{draw.position:,}, from 0"))
        if sequences.names_units(plan.trial):
            note += "This report shows who switches when. "
        else:
            note += (
                "This report lists nobody's arm, but whoever also has the design or the baseline table can "
                "rebuild the allocation from it. "
            )
        note += "Keep it from anyone who must stay blind."
    return "Fingerprint, checksum and seeds", [Text(note, "aside"), Facts(facts, "code")]


def love_of(plan: Plan, draw: Draw | None) -> Love:
    """Of too many rows, those for missingness go first; then an allocation's best, or a design's last."""
    trial, listed = plan.trial, plan.allocations
    labels = [label for each in trial.covariates for label, _, _ in shown_rows(each)]
    differences = None if draw is None else table_one(draw, trial.covariates).iloc[:, -1].to_numpy()
    badness = np.zeros(len(labels)) if differences is None else np.nan_to_num(np.abs(differences))
    of_gaps = np.isin(labels, [f"{each.name} (missing)" for each in trial.covariates])
    kept = np.sort(np.lexsort((-badness, of_gaps))[:_MOST_ROWS])
    every = (values for each in trial.covariates for _, values, _ in shown_rows(each))
    columns = [values for place, values in enumerate(every) if place in kept]
    owners = np.array([each.name for each in trial.covariates for _ in shown_rows(each)])[kept].tolist()
    proportions = np.array([flag for each in trial.covariates for _, _, flag in shown_rows(each)], dtype=bool)

    count = int(np.clip(_DRAWN_CELLS // trial.n_rows, _FEWEST_DRAWS, _MOST_DRAWS))
    reaches = []
    # A rotation only renames the arms, so it adds nothing.
    for source in (reference_list(trial, count * listed.rotations).stored(), listed.stored()):
        positions = generator("0", "love").choice(len(source), count, p=source.probabilities)
        if len(source) == count and np.ptp(source.probabilities) == 0:
            positions = np.arange(count)
        gaps = widest_gaps(trial, source.take(positions), columns, proportions[kept], owners)
        reaches.append(np.quantile(np.nan_to_num(gaps), 0.95, axis=0, method="inverted_cdf"))
    return Love(
        arms=trial.arms,
        stratified=trial.strata is not None,
        labels=tuple(labels[place] for place in kept),
        left_out=len(labels) - len(kept),
        by_chance=reaches[0],
        by_design=reaches[1],
        differences=None if differences is None else differences[kept],
    )


def widest_gaps(
    trial: Trial,
    codes: np.ndarray,
    columns: list[np.ndarray],
    proportions: np.ndarray,
    owners: Sequence[str] = (),
) -> np.ndarray:
    """Allocations × columns: the size of Table 1's standardized difference, for many allocations at once.

    `owners` names each column's covariate, which matters where rows are weighted by a cluster's size.
    """
    if not columns:
        return np.empty((len(codes), 0))
    centres, scales = np.array([_centre_and_scale(values) for values in columns]).T
    people = [trial.row_weights(name) for name in owners] if trial.priorities.cluster_size else []
    totals = np.zeros((len(trial.arms), len(codes), 4 * len(columns)))
    with single_threaded_blas():
        for start in range(0, trial.n_rows, _TILE_ROWS):
            span = slice(start, start + _TILE_ROWS)
            units = trial.unit_of_row[span]
            values = (np.column_stack([each[span] for each in columns]) - centres) / scales
            seen, values, tile = ~np.isnan(values), np.nan_to_num(values), codes.take(units, axis=1)
            powers = np.hstack([seen, values, values**2])
            if people:
                powers *= np.tile(np.column_stack(people)[span], 3)
            for arm, total in enumerate(totals):
                weighted = powers / trial.unit_probabilities[units, arm][:, None]
                total += (tile == arm).astype(float) @ np.hstack([seen, weighted])
    counts, weights, sums, squares = np.split(totals, 4, axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        means, known = sums / weights, (counts > 1) | proportions
        variances = (squares / weights - means**2) * np.where(proportions, 1, counts / (counts - 1))
        pooled = np.where(known, variances, 0).sum(axis=0) / known.sum(axis=0)
        return np.ptp(means, axis=0) / np.sqrt(np.where(pooled > 1e-12, pooled, 1))


def _centre_and_scale(values: np.ndarray) -> tuple[float, float]:
    observed = values[~np.isnan(values)]
    if not len(observed) or not np.ptp(observed):
        return (observed[0] if len(observed) else 0.0), 1.0
    return observed.mean(), observed.std(ddof=1)
