"""The parts of a report that describe a design, which every kind of report draws on."""

from collections.abc import Sequence
from functools import partial

from rerandom.description import arrivals, prose
from rerandom.description.love import love_of
from rerandom.description.summaries import baseline_text
from rerandom.description.table_one import baseline_tables
from rerandom.drawing import axes
from rerandom.drawing.love import draw_love
from rerandom.model.plan import Draw, Plan
from rerandom.model.trial import Trial
from rerandom.record.saved_file import checksum_of
from rerandom.report.page import Block, Facts, Figure, Notices, PageTable, Paragraph, Section, Text
from rerandom.runtime.flags import in_words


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
        note += (
            "This report lists nobody's arm, but whoever also has the design or the baseline table can "
            "rebuild the allocation from it. Keep it from anyone who must stay blind."
        )
    return "Fingerprint, checksum and seeds", [Text(note, "aside"), Facts(facts, "code")]
