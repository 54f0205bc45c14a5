"""A new record: for a trial with nobody in it yet, or one that continues a drawn design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rerandom.engines.sequential.arrivals import equal_chances, stored_per_orbit
from rerandom.engines.sequential.coins import keyed_hash
from rerandom.engines.sequential.growth import DEFAULT_RULE, checked_options, rule_named
from rerandom.errors import InputError, arg, listing, whole_number
from rerandom.methods.list_size import check_size, rounded_up_notice, usual_size
from rerandom.model import capacity
from rerandom.model.arms import Arms, with_arms
from rerandom.model.factors import Factors, with_factors
from rerandom.model.plan import Draw
from rerandom.model.priorities import with_priorities
from rerandom.model.protocol import NO_PROTOCOL, Protocol
from rerandom.model.trial import Covariate, Grouping, Trial
from rerandom.options.design import IN_ORDER
from rerandom.options.reading import READING
from rerandom.planning.looks import monitoring_notices
from rerandom.record import blinding, folder
from rerandom.record.enrolment.database import Record
from rerandom.record.enrolment.entries import Event
from rerandom.record.enrolment.people import first_wave
from rerandom.record.enrolment.scheme import FirstDraw, Scheme, commitment_to
from rerandom.record.enrolment.storage import ENROLMENT
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.seeds import Seed, seed_text
from rerandom.tables.cells import as_text, fold, tidy
from rerandom.tables.declared import declared_for
from rerandom.tables.options import checked, name_list
from rerandom.tables.protocol_file import with_planned
from rerandom.tables.values.identifiers import heading_parts

Names = str | Sequence[str] | None
_SAFE_SECRET = 20  # characters
_SHORT_LIST = 40  # allocations: fewer cannot give p < 0.05
_PORTABLE = ("missing",)  # the reading options that hold for every wave's table


@dataclass(frozen=True)
class Structure:
    """The arguments that a drawn design has settled already."""

    id: Names = None
    covariates: Names = None
    categorical: Names = None
    strata: Names = None
    cluster: str | None = None
    arms: Arms | None = None
    factors: Factors | None = None
    weights: Mapping[str, float] | None = None
    protocol: Protocol | None = None


@dataclass(frozen=True)
class Start:
    structure: Structure = field(default_factory=Structure)
    method: str = DEFAULT_RULE.name
    options: Mapping[str, Any] = field(default_factory=dict)
    size: int | None = None
    seed: Seed = None
    key: Path | None = None


def begin(root: Path, start: Start, operator: str) -> tuple[Record, list[str]]:
    """The record, in memory, and notices. Only a blinding key is written."""
    draw = folder.open_drawn(root) if folder.is_drawn(root) else None
    trial = _blank_trial(root, start.structure) if draw is None else _continued_trial(root, draw, start)
    if draw is not None and trial.protocol.keys.get("method") in IN_ORDER:
        start = _as_planned(start, trial.protocol)
    rule, secret = rule_named(start.method), seed_text(start.seed)
    options = checked_options(rule, trial.ratio, trial.clusters is not None, start.options)
    asked = None if start.size is None else whole_number(start.size, "list_size", 2)
    notices = [] if draw else list(trial.notices)
    if draw is None:
        check_size(asked or 1, 1)
        drawn, (size, chances) = None, equal_chances(asked or usual_size(1), trial.ratio)
        notices += [rounded_up_notice(size, asked, sum(trial.ratio))] if asked and asked != size else []
    else:
        drawn = _copying(draw, asked)
        size = len(draw.plan.allocations) * drawn.copies
        check_size(size, trial.n_units)
        chances = drawn.copied(draw.plan.allocations.stored().probabilities) / drawn.copies
    portable = (*_PORTABLE, *trial.protocol.arguments(READING))
    scheme = Scheme(
        id_name=trial.id_name,
        covariates=tuple(each.name for each in trial.covariates),
        kinds=_kinds(trial),
        strata=trial.strata.columns if trial.strata else (),
        cluster=trial.clusters.columns if trial.clusters else (),
        arms=trial.arms,
        ratio=trial.ratio,
        factors=trial.factors,
        priorities=replace(trial.priorities, limits={}),
        method=rule.name,
        options=options,
        size=size,
        commitment=commitment_to(secret),
        salt=keyed_hash(secret, "salt").hex(),
        reading={name: trial.reading[name] for name in portable if name in trial.reading},
        first_draw=drawn,
        joined_id=draw is None and "," in trial.id_name,
        first_protocol=trial.protocol,
    )
    notices += _cautions(root, scheme, trial, secret)
    if start.key is not None and trial.protocol.has_kits:
        raise InputError(f"A trial with kits shows no codes, so it needs no key. Leave out {arg('key')}.")
    if draw is None:
        notices += monitoring_notices(trial.protocol, size, len(trial.arms))
    if start.key is not None:
        scheme = replace(scheme, codes=blinding.codes_in(start.key, scheme.arms, scheme.key_name))
        notices.append(f"Only codes will be shown. Keep {start.key} and {root} from all who must stay blind.")
    record = Record.begun(root / ENROLMENT, scheme, secret, chances, operator)
    if draw is not None and drawn is not None:
        events, codes = first_wave(draw, drawn)
        record.add_units(codes)
        record.append(events, operator)
        for each in draw.log:
            record.append([Event(each.action, each.details, each.id)], each.operator, each.time)
    return record, notices


def _as_planned(start: Start, protocol: Protocol) -> Start:
    """A first wave that was drawn by a rule for arrivals is continued by that rule."""
    planned: dict[str, Any] = {
        name: protocol.keys[name] for name in ("method", "max_chance", "block_size") if name in protocol.keys
    }
    method = None if start.method == DEFAULT_RULE.name else start.method
    options = with_planned(planned, {"method": method, **start.options})
    return replace(start, method=options.pop("method"), options=options)


def _kinds(trial: Trial) -> dict[str, str]:
    """Of the covariates whose kind is known or declared."""
    kinds: dict[str, str] = {}
    for each in trial.covariates:
        if each.kind == "categorical" or not np.isnan(each.values).all():
            kinds[each.name] = each.kind
        elif (field := declared_for(trial.protocol, each.name)) and field.kind:
            kinds[each.name] = field.kind
    return kinds


def _blank_trial(root: Path, given: Structure) -> Trial:
    """A trial with rows but no values, so that the arguments get the checks that `Experiment` gives them."""
    if (root / folder.DESIGN).exists():
        raise InputError(
            f"{root} holds a design that has not been drawn. Use another folder, or make it the first wave "
            f"with: rerandom draw {root}"
        )
    folder.check_unused(root)
    ids, covariates, categorical, strata, cluster = map(
        _names, (given.id, given.covariates, given.categorical, given.strata, given.cluster)
    )
    heading = ",".join(ids)
    parts = [fold(name) for name in heading_parts(heading)]
    if not all(parts) or "arm" in parts or len(set(parts)) < len(parts):
        raise InputError(
            f"{arg('id')} must name the column that holds the ids, such as 'patient', or the columns that "
            "together make one. None can be 'arm'."
        )
    for role, names in (("covariates", covariates), ("strata", strata), ("cluster", cluster)):
        if set(parts) <= set(map(fold, names)):
            raise InputError(f"{heading!r} is the id column. Take it out of {arg(role)}.")
    if unused := [
        name for name in categorical if fold(name) not in map(fold, [*covariates, *strata, *cluster])
    ]:
        raise InputError(
            f"{arg('categorical')} names {listing(unused)}, but {arg('covariates')} does not. Add it there "
            "too."
        )

    rows, labels = np.arange(capacity.MOST_RATIO_SUM), {fold(name) for name in (*categorical, *strata)}
    kinds: Any = ["categorical" if fold(name) in labels else "numeric" for name in covariates]
    trial = Trial(
        heading,
        rows.astype(str).astype(object),
        rows,
        tuple(Covariate(*each, np.full(len(rows), np.nan)) for each in zip(covariates, kinds, strict=True)),
        strata=Grouping(strata, ("",), rows * 0) if strata else None,
        clusters=Grouping(cluster, tuple(rows.astype(str)), rows) if cluster else None,
    )
    protocol = given.protocol or NO_PROTOCOL
    trial = replace(trial, protocol=protocol, reading=checked(protocol.arguments(READING)))
    if given.factors is not None:
        trial = with_factors(trial, given.factors, arms_given=given.arms is not None)
    elif given.arms is not None:
        trial = with_arms(trial, given.arms)
    return with_priorities(trial, given.weights, None, False, False)


def _names(given: object) -> tuple[str, ...]:
    names = [tidy(as_text(name)) for name in name_list(sorted(given) if isinstance(given, set) else given)]
    if not all(names):
        raise InputError(f"A column's name cannot be empty, as it is in {given!r}.")
    return tuple({fold(name): name for name in names}.values())


def _continued_trial(root: Path, draw: Draw, start: Start) -> Trial:
    if given := [arg(name) for name, value in vars(start.structure).items() if value is not None]:
        raise InputError(
            f"{root} has been drawn, so its design has settled {', '.join(given)}. To continue that trial, "
            "leave these out. For another trial, use another folder."
        )
    if draw.plan.trial.schedule or draw.plan.trial.split_clusters:
        what = "sequences over periods" if draw.plan.trial.schedule else "factors at two levels"
        raise InputError(
            f"The trial in {root} has {what}, and enrolment over time cannot keep those. "
            "Design the next wave in another folder."
        )
    if (probability := draw.plan.trial.probability) is not None:
        raise InputError(
            f"The trial in {root} has a probability for each row, in {probability.name!r}, and "
            "enrolment over time cannot keep those exactly. Design the next wave in another folder."
        )
    if start.seed is not None and seed_text(start.seed) in (draw.seed, draw.plan.seed):
        raise InputError(
            f"{arg('seed')} must be a secret, but this one is in the record of the draw. Leave it out."
        )
    return draw.plan.trial


def _copying(draw: Draw, asked: int | None) -> FirstDraw:
    """None may be dropped. Where those in a row are not equally likely, each one's copies make an orbit."""
    plan, listed = draw.plan, draw.plan.allocations
    per_orbit, run = stored_per_orbit(plan.trial.ratio), copied_together(draw)
    if listed.rotations * per_orbit != sum(plan.trial.ratio):
        raise InputError(
            "This design cannot be continued: enrolment needs a list that holds each allocation together "
            "with those that exchange its arms. Enrol the newcomers as a trial of their own, in another "
            "folder."
        )
    copies = max(1, usual_size(listed.n_units) // len(listed)) if asked is None else -(-asked // len(listed))
    copies += 0 if run == per_orbit else -copies % per_orbit
    return FirstDraw(
        plan.fingerprint, checksum_of(plan), draw.position, plan.method, listed.n_units, run, copies
    )


def copied_together(draw: Draw) -> int:
    """How many stored allocations in a row: an orbit's, if those are equally likely."""
    chances, per_orbit = draw.plan.allocations.stored().probabilities, stored_per_orbit(draw.plan.trial.ratio)
    in_orbits = not len(chances) % per_orbit and not np.ptp(chances.reshape(-1, per_orbit), axis=1).any()
    return per_orbit if in_orbits else 1


def _cautions(root: Path, scheme: Scheme, trial: Trial, secret: str) -> list[str]:
    notices = []
    if scheme.first_draw is not None:
        notices.append(
            f"The trial that was drawn in {root} is continued, by method {scheme.method!r}. "
            f"{folder.ALLOCATION} keeps the first wave alone: export the allocation for everyone."
        )
    if trial.priorities.limits:
        notices.append(
            f"The limits on {listing(trial.priorities.limits)} held for the first wave. They cannot be "
            "promised for those who come later."
        )
    if len(secret) < _SAFE_SECRET:
        notices.append(
            "The seed is short enough to be guessed, and whoever knows it can foretell every arm. That will "
            "do for practice. For a real trial, leave it out."
        )
    if scheme.size <= _SHORT_LIST:
        notices.append(
            f"With {scheme.size} allocations, a test may never give p < 0.05. Raise {arg('list_size')}."
        )
    return notices
