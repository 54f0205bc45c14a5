"""A design in sentences: plain words for a committee, and a methods paragraph for a paper.

Every statement comes from the plan. What only the trial's team can know is left as a `Blank`.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rerandom.description import sequences
from rerandom.description.arrivals import how_they_came, predictability_text
from rerandom.engines.balance.counting import COUNTLESS
from rerandom.engines.balance.quotas import Quotas
from rerandom.methods.method import Terms
from rerandom.methods.registry import method_of
from rerandom.model.arms import ratio_text
from rerandom.model.plan import Draw, Plan
from rerandom.model.protocol import Protocol
from rerandom.model.trial import Priorities, Trial
from rerandom.report.page import Blank
from rerandom.runtime.words import counted, joined

_IMPLEMENTATION = (
    Blank("Describe how the allocation was implemented, and any steps to conceal it."),
    Blank("Say who enrolled and who assigned participants, and whether they could see the allocation."),
)


def titled(kind: str, protocol: Protocol | None) -> str:
    return f"{protocol.title}: {kind}" if protocol and protocol.title else kind


def headline(trial: Trial) -> str:
    within = "" if trial.any_clusters is None else f" in {len(trial.any_clusters.labels):,} clusters"
    strata = [] if trial.strata is None else [counted(len(trial.strata.labels), "stratum", "strata")]
    who = counted(trial.n_rows, trial.row_noun) + ("" if trial.rows_are_clusters else within)
    parts = [who, f"{len(trial.arms)} {'sequences' if trial.schedule else 'arms'}", *strata]
    return " · ".join([*parts, counted(len(trial.covariates), "covariate")])


def tuning(plan: Plan) -> str:
    text = method_of(plan).tuning(plan)
    return f"Here: {text}." if text else ""


def structure(trial: Trial, verb: str) -> str:
    """Who is assigned to what. `verb` is 'were' or 'will be'."""
    who = counted(trial.n_rows, trial.row_noun)
    if trial.rows_are_clusters:
        people = f"; {trial.row_weights().sum():,.0f} people in all" if trial.priorities.cluster_size else ""
        columns = [trial.id_name] if trial.clusters is None else list(trial.clusters.columns)
        who = f"{trial.n_units:,} clusters (by {joined(columns)}{people})"
    elif trial.clusters is not None:
        who = f"{trial.n_units:,} clusters (by {joined(trial.clusters.columns)}; {who} in all)"
    if trial.probability is None:
        shares = f"in the ratio {ratio_text(trial.ratio)}"
    else:
        chances = trial.unit_probabilities[:, 1]
        shares = (
            f"with a probability of {trial.arms[1]} set for each in {trial.probability.name} "
            f"(from {chances.min():.3g} to {chances.max():.3g})"
        )
    arms = (
        sequences.overview(trial) if trial.schedule else f"{len(trial.arms)} arms ({', '.join(trial.arms)})"
    )
    text = f"The {who} {verb} assigned to {arms} {shares}"
    if (strata := trial.strata) is not None:
        text += (
            f", stratified by {joined(strata.columns)} ({counted(len(strata.labels), 'stratum', 'strata')})"
        )
    return f"{text}: {levels_in_words(trial)}." if trial.split_clusters else f"{text}."


def levels_in_words(trial: Trial) -> str:
    clusters = trial.split_clusters
    assert clusters is not None
    whole, within = (joined([each.name for each in trial.factors if each.within == flag]) for flag in (0, 1))
    return (
        f"{whole} to {len(clusters.labels):,} whole clusters (by {joined(clusters.columns)}), and {within} "
        "to those within each"
    )


def plain_words(plan: Plan, draw: Draw | None) -> Iterator[str]:
    """Paragraphs."""
    seeded = draw is not None and draw.is_random
    how = (method := method_of(plan)).in_brief
    if method.balances and method.lists_all and not _balanced(plan):
        how = "With nothing to balance, they were made at random."
    elif plan.settings.enumerated:
        how = "Every possible allocation was examined, and the best balanced were kept."
    fate = "One was drawn at random." if seeded else "The trial's own is to be drawn at random."
    if plan.enrolment:
        fate = (
            "Every allocation on the list grew in this way, and a secret fixed at the start decides which "
            "is the trial's own."
        )
    yield (
        f"{structure(plan.trial, 'were' if seeded else 'will be')} An allocation is one way to assign them "
        f"all, and the design is a list of {_kept(plan)}. {how} {fate} "
        f"{_chances(plan)}"
    )
    if plan.rank:
        own = "" if draw is None else f" This allocation has {_amount(plan.imbalances[draw.position])}."
        unstratified = " without strata" if plan.trial.strata is not None else ""
        yield (
            f"Imbalance is how far apart the arms are on all covariates together (the {_distance(plan)}). "
            f"Complete randomization{unstratified} would average about {plan.rank:,}. The design averages "
            f"{_amount(plan.imbalance)}.{own}"
        )


def methods_paragraph(plan: Plan, draw: Draw | None) -> list[str | Blank]:
    """CONSORT's items on sequence generation, and blanks for those on concealment and blinding."""
    seeded = draw is not None and draw.is_random
    blinded = blinding(draw.protocol if draw else plan.trial.protocol, bool(plan.enrolment.get("codes")))
    if plan.enrolment:
        return [*_enrolment_paragraph(plan), *blinded]
    verb = "were" if seeded else "will be"
    where = " in each stratum" if plan.trial.strata is not None else ""
    if plan.trial.split_clusters is not None:
        where = f" at either level (of clusters{where}, and of {plan.trial.row_noun}s in each cluster)"
    parts: list[str | Blank] = [
        structure(plan.trial, verb),
        f"They {verb} assigned one by one, in the order of the baseline table."
        if method_of(plan).in_order
        else f"They {verb} assigned all at once, not in sequence or in permuted blocks; each arm's "
        f"count{where} is its share, rounded up or down.",
        Blank("Name and role"),
        f"used rerandom {plan.version} to generate by computer a list of candidates ({_seed(plan.seed)}): "
        f"{_kept(plan)}.",
        *_restriction(plan),
        *(
            ["A list was made in this way for each level, and the two were paired at random."]
            if plan.trial.split_clusters
            else []
        ),
        _chances(plan),
        _likeliest(plan),
    ]
    if draw is None:
        parts += ["One allocation will be drawn from the list with those probabilities, using"]
        parts += [Blank("the seed, or how it will be chosen.")]
    elif draw.seed is None:
        parts += [Blank("This allocation was picked by position, not at random. Draw one before you go on.")]
    else:
        parts += [
            f"One allocation was drawn at random with those probabilities ({_seed(draw.seed)}).",
            Blank("Say how and when that seed was chosen."),
        ]
    return [*parts, *_IMPLEMENTATION, *blinded]


def _seed(seed: str) -> str:
    """One that is as long as a hash belongs in the record, and not in a paper."""
    return f"seed {seed}" if len(seed) < 16 else "with a recorded seed"


def _enrolment_paragraph(plan: Plan) -> list[str | Blank]:
    first, guess = plan.enrolment["first_method"], predictability_text(plan)
    drawn = f"The first wave was drawn all at once, from a design by the {first} method."
    return [
        structure(plan.trial, "were"),
        f"They were assigned as they came, {how_they_came(plan)}, by computer (rerandom {plan.version}).",
        *([drawn] if first is not None else []),
        *_restriction(plan),
        _chances(plan),
        *([f"With all earlier arms known, {guess}."] if guess else []),
        f"The rule was applied alike to each of {len(plan.allocations):,} candidate allocations. A secret "
        "fixed at the start decided which was the trial's own, and randomization tests use them all.",
        "No newcomer had an arm before the baseline data were entered, and each arm was written to a "
        "tamper-evident log before it was shown.",
        Blank("Say who held the trial's folder, and so the secret, and where the record was registered."),
        *_IMPLEMENTATION,
    ]


def blinding(protocol: Protocol, coded: bool) -> list[str | Blank]:
    who, alike = Blank("Say who is blinded."), Blank("Describe how the treatments are made to look alike.")
    when = Blank("Say when a participant may be unblinded, and by whom.")
    if protocol.blinding == "kits":
        kits = "Each participant is given a numbered kit, and whoever enrols them sees no arm or group code."
        return [
            who,
            kits,
            alike,
            when,
            "Each unblinding is logged, with its reason, before the arm is shown.",
        ]
    if coded:
        codes = "Assignments are shown as a code for each arm, whose key is kept apart from the record."
        return [who, codes, alike, when, "To reveal one participant's arm reveals all who share the code."]
    return [Blank("Say whether anyone, such as an assessor, is blinded, and how.")]


def _restriction(plan: Plan) -> Iterator[str]:
    method, balanced = method_of(plan), _balanced(plan)
    if method.restriction is None or not balanced:
        within = " within strata" if plan.trial.strata is not None else ""
        source = "complete randomization" if method.lists_all else f"the {method.name} method"
        if method.in_order:
            source += f" ({method.tuning(plan)})"
        yield f"The candidates came from {source}{within}, with no covariate to be balanced."
    else:
        yield method.restriction(plan, Terms(_distance(plan), joined(balanced), plan.trial.unit_noun))
        yield from _priorities(plan.trial, balanced, method.by_levels)
    if limits := plan.trial.priorities.limits:
        bounds = joined([f"{limit:g} in {name}" for name, limit in limits.items()])
        yield f"In no candidate do two arms' means or proportions differ by more than {bounds}."


def _priorities(trial: Trial, balanced: list[str], by_levels: bool) -> Iterator[str]:
    priorities = Priorities(trial.priorities.weights) if by_levels else trial.priorities
    if priorities.cluster_size:
        yield f"Each cluster was weighted by its size ({priorities.cluster_size}), to balance people's means."
    terms = [f"the square of {name}" for name in priorities.squares]
    terms += [" × ".join(pair) for pair in priorities.interactions]
    if terms:
        yield f"Balance also covered {joined(terms)}."
    if weighted := [f"{weight:g} for {name}" for name, weight in priorities.weights.items()]:
        yield f"Covariates had a weight of 1, except {joined(weighted)}."
    if any(each.name in balanced and np.isnan(each.values).any() for each in trial.covariates):
        how = "as a level of its own" if by_levels else "with the mean standing in for any missing number"
        yield f"Missingness was balanced too, {how}."


def _balanced(plan: Plan) -> list[str]:
    trial = plan.trial
    if not plan.rank:
        return []
    weights = trial.priorities.weights
    names = [each.name for each in trial.covariates if weights.get(each.name, 1) and np.ptp(each.values) != 0]
    if trial.any_clusters is not None:
        names.append("cluster size")
    return names + (["the total of the inverse-probability weights"] if trial.probability is not None else [])


def _chances(plan: Plan) -> str:
    unit, stated = plan.trial.unit_noun, _stated_chances(plan.trial)
    if error := plan.settings.marginal_error:
        near = f"within {error:.2g} of the stated one{stated}"
        return f"Each {unit}'s chance of each arm is {near}, but not exact."
    return f"Every {unit} has exactly the stated chance of each arm{stated}."


def _stated_chances(trial: Trial) -> str:
    if trial.probability is not None:
        return ""
    chances = [Fraction(share, sum(trial.ratio)) for share in trial.ratio]
    if len(set(chances)) == 1:
        return f" ({chances[0]})"
    return f" ({joined([f'{chance} for {arm}' for chance, arm in zip(chances, trial.arms, strict=True)])})"


def _kept(plan: Plan) -> str:
    """Possible allocations are those that give each arm its share of each stratum."""
    trial, size = plan.trial, len(plan.allocations)
    if trial.probability or trial.split_clusters or method_of(plan).in_order:
        return f"{size:,} allocations"
    possible = Quotas.of(trial.unit_strata, trial.ratio, np.random.default_rng(0)).count
    if possible == size:
        return f"all {size:,} possible allocations"
    among = "more than a trillion" if possible >= COUNTLESS else f"the {possible:,}"
    return f"{size:,} of {among} possible allocations"


def _likeliest(plan: Plan) -> str:
    chances = plan.allocations.probabilities
    if np.ptp(chances) <= 1e-9 * chances.max():
        return "All the candidates are equally likely."
    return f"The candidates' probabilities differ, and the largest is {chances.max():.3g}."


def _distance(plan: Plan) -> str:
    name = "ridge-shrunk Mahalanobis distance" if plan.settings.shrunk else "Mahalanobis distance"
    return f"sum over the two levels of the {name}" if plan.trial.split_clusters else name


def _amount(imbalance: float) -> str:
    return f"{imbalance:.3g}" if imbalance > 1e-18 else "0"
