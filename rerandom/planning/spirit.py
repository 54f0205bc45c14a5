"""Text for a protocol's items in SPIRIT 2025 (Chan et al., BMJ 389:e081477), before anyone is assigned.

Recruiters read the protocol, so whatever would help them to predict an arm goes in a second document.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from rerandom.description.prose import blinding, levels_in_words, methods_paragraph
from rerandom.methods.registry import method_named
from rerandom.model.arms import ratio_text
from rerandom.model.plan import Plan
from rerandom.model.protocol import PRIMARY, Protocol
from rerandom.options.design import option_text
from rerandom.options.protocol import SPENDING_NAMES
from rerandom.planning.size.result import sample_size
from rerandom.record.drawn_log import DrawnLog
from rerandom.record.enrolment.scheme import Scheme
from rerandom.record.reports import checked_path, write_report
from rerandom.record.saved_file import checksum_of
from rerandom.record.trial_log import Log
from rerandom.report.page import Blank, Facts, Paragraph, Section, Text, render
from rerandom.runtime.words import joined

Parts = list[str | Blank]


class Outline(NamedTuple):
    """What differs between an enrolment and a trial that is drawn at once."""

    protocol: Protocol
    arms: Mapping[str, int]  # with their ratio
    shares: str
    strata: Sequence[str]
    cluster: Sequence[str]
    coded: bool
    concealment: Parts
    restricted: Sequence[Paragraph | Text | Facts]


def outline_of(log: Log) -> Outline:
    if isinstance(log, DrawnLog):
        return of_design(log.draw.plan, log.protocol)
    return _of_enrolment(log.scheme, log.head)


def _of_enrolment(scheme: Scheme, head: str) -> Outline:
    concealment: Parts = [
        "No list of assignments is made in advance. A participant is assigned only after their id and "
        "baseline values have been entered. Before the assignment is shown, it is written to a log that "
        "cannot be altered unnoticed. Entering an id again gives the same assignment.",
        f"The log's checksum is now {head}.",
        Blank("Say how recruiters obtain an assignment, and where this checksum is registered."),
    ]
    method = method_named(scheme.method)
    covariates = scheme.covariates if method.balances else ()
    facts = [("Method", scheme.method), ("Balanced on", ", ".join(covariates) or "no covariates")]
    facts += [
        (name.replace("_", " ").capitalize(), option_text(value)) for name, value in scheme.options.items()
    ]
    facts += [(f"Weight of {name}", f"{weight:g}") for name, weight in scheme.priorities.weights.items()]
    if first := scheme.first_draw:
        drawn = f"The first {first.units:,} were assigned together, by a single draw."
        concealment.insert(0, f"{drawn} The rest are assigned as they arrive.")
        facts.append(("Method of the first draw", first.method))
    listed = (
        f"The rule is applied alike to each of {scheme.size:,} candidate allocations. A secret fixed "
        "at the start decides which is the trial's own, and randomization tests use them all."
    )
    restricted = (Text(f"{method.in_brief} {listed}"), Facts(facts))
    shares, coded = f"in the ratio {ratio_text(scheme.ratio)}", scheme.codes is not None
    arms = dict(zip(scheme.arms, scheme.ratio, strict=True))
    return Outline(
        scheme.protocol, arms, shares, scheme.strata, scheme.cluster, coded, concealment, restricted
    )


def of_design(plan: Plan, protocol: Protocol) -> Outline:
    trial = plan.trial
    concealment: Parts = [
        f"All {trial.n_units:,} {trial.unit_noun}s are identified, and their baseline data recorded, before "
        "a single draw assigns them together.",
        f"The checksum of the design and its baseline data is {checksum_of(plan)}.",
        Blank("Say where it is registered, how the draw's seed is chosen, and how arms are passed on."),
    ]
    if trial.n_rows < (protocol.sample_size or 0):
        concealment.append(Blank("The sample size is larger than this draw. Say how the rest are assigned."))
    shares = "with a chance set for each" if trial.probability else f"in the ratio {ratio_text(trial.ratio)}"
    shares += f" ({levels_in_words(trial)})" if trial.split_clusters else ""
    strata, cluster = (each.columns if each else () for each in (trial.strata, trial.clusters))
    restricted = [Paragraph(methods_paragraph(plan, None))]
    arms = dict(zip(trial.arms, trial.ratio, strict=True))
    return Outline(protocol, arms, shares, strata, cluster, False, concealment, restricted)


def write_spirit(path: str | PathLike[str], outline: Outline) -> tuple[Path, Path]:
    public = checked_path(path)
    restricted = checked_path(public.with_stem(f"{public.stem}-restricted"))
    title = outline.protocol.title or "The trial"
    sections: list[Section] = [(heading, [Paragraph(parts)]) for heading, parts in _items(outline)]
    lead = "Text for the protocol, by the items of SPIRIT 2025. Complete what is marked."
    warning = (
        "Keep this document, the protocol file and the trial's folder from everyone who enrols or assigns "
        "participants."
    )
    details = [("Details of the restriction (item 21b)", outline.restricted)]
    write_report(public, lambda: render(f"{title}: sample size, randomization and blinding", lead, sections))
    write_report(
        restricted, lambda: render(f"{title}: restricted details of randomization", warning, details)
    )
    return public, restricted


def _items(outline: Outline) -> Iterator[tuple[str, Parts]]:
    protocol, who = outline.protocol, "Participants"
    if outline.cluster:
        who = f"Clusters (by {joined(outline.cluster)})"
    yield "Sample size (item 19)", list(_size(outline))
    yield (
        "Generating the sequence (item 21a)",
        [
            Blank("Name and role"),
            f"will generate the allocation by computer, with the program rerandom. {who} will be assigned to "
            f"{joined(list(outline.arms))} {outline.shares}.",
        ],
    )
    strata = f"stratified by {joined(outline.strata)}" if outline.strata else "not stratified"
    yield (
        "Type of randomization (item 21b)",
        [
            f"Randomization is restricted, and {strata}. The details of the restriction are in a separate "
            "document, which those who enrol or assign participants cannot see."
        ],
    )
    yield "Concealment (item 22)", outline.concealment
    yield (
        "Implementation (item 23)",
        [
            "Whoever holds the trial's record could learn or foretell the arms. It will be held by",
            Blank("name and role. Say whether those who enrol or assign participants have any access to it."),
        ],
    )
    yield "Blinding (items 24a to 24c)", blinding(outline.protocol, outline.coded)
    if monitoring := protocol.monitoring:
        looks = joined([f"{at:.0%}" for at in monitoring.looks])
        yield (
            "Interim analyses (item 28b)",
            [
                f"The primary outcome will be analysed at {looks} of the information and at the end, with "
                f"Lan–DeMets alpha spending of the {SPENDING_NAMES[monitoring.spending]} type.",
                Blank("Say who will see the results, and who decides whether to stop."),
            ],
        )


def _size(outline: Outline) -> Iterator[str | Blank]:
    keys, size = outline.protocol.keys, outline.protocol.sample_size
    yield Blank("Give the sample size.") if size is None else f"The sample size is {size:,}."
    if "power" not in keys:
        yield Blank("Give its calculation, or put its assumptions under [power] in the protocol file.")
        return
    assumed = keys["power"] | {name: keys[name] for name in keys.keys() & {"steps", "schedule"}}
    if (outline.cluster or "cluster" in keys) and "cluster_size" not in assumed:
        yield Blank("Clusters are randomized, so the calculation needs their size and ICC, under [power].")
        return
    if monitoring := outline.protocol.monitoring:
        assumed |= {"looks": monitoring.looks, "spending": monitoring.spending}
    needed = sample_size(**assumed, arms=outline.arms)
    yield needed.paragraph
    yield Blank("Say where each assumption comes from.")
    if (primary := outline.protocol.analyses.get(PRIMARY)) and not _same_test(assumed, primary):
        yield Blank(
            "The primary analysis has another level or margin than this calculation. Make them agree."
        )
    if size is not None and size < needed.total and size < (needed.clusters or needed.total):
        yield Blank("The sample size is less than this calculation asks for. Explain why, or amend it.")


def _same_test(assumed: Mapping[str, Any], analysis: Mapping[str, Any]) -> bool:
    """On the effect's side. Margins may be on different scales, so both need only have one."""
    levels = [
        alpha / (2 if each.get("alternative", "two-sided") == "two-sided" else 1)
        for each, alpha in (
            (assumed, assumed.get("alpha", 0.05)),
            (analysis, 1 - analysis.get("confidence", 0.95)),
        )
    ]
    return math.isclose(*levels) and ("null" in assumed) == ("null" in analysis)
