"""The effect on compliers: those who take the treatment if, and only if, they are assigned to it.

It is the effect of assignment on the outcome, over its effect on take-up. The interval holds each effect that
the test does not reject once it is taken out of those who were treated (Anderson and Rubin 1949; Imbens and
Rosenbaum 2005), so it needs no minimum of take-up.
"""

from dataclasses import replace

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.inference.contrasts import score_test
from rerandom.inference.effect import Effect, Interval, Observations
from rerandom.inference.estimands.estimand import Estimand, OutcomeColumn
from rerandom.inference.few_events import FEW, fewest_events
from rerandom.inference.large_sample import TReference
from rerandom.inference.means import path_effect
from rerandom.inference.regression.effect_paths import EffectPaths
from rerandom.inference.sample import Sample
from rerandom.runtime.words import counted

_WEAK = 10  # the square of take-up's t statistic: Staiger and Stock's rule


def _read(column: OutcomeColumn) -> Observations:
    name = column.auxiliary["received"]
    column.refuse_other_statistics("analysed among compliers")
    if name == column.name:
        raise InputError(
            f"{name!r} cannot be both the outcome and {arg('received')}. Analyse take-up on its own."
        )
    taken = column.table.numbers(name)
    wrong = ~np.isin(taken, [0, 1]) & ~np.isnan(taken)
    column.refuse(
        name, wrong, "must be 1 for those who received the treatment, and 0 for the rest", "Recode it."
    )
    return Observations(column.values, {"received": _without_blanks(column, name, taken)})


def _without_blanks(column: OutcomeColumn, name: str, taken: np.ndarray) -> np.ndarray:
    """Take-up follows assignment, so to leave out those who lack it would undo the randomization."""
    time, known = column.options.time, ~np.isnan(taken)
    rounds = np.zeros(len(taken)) if time is None else column.table.texts(time)
    blank = ~known & ~np.isnan(column.values) & np.isin(rounds, np.unique(rounds[known]))
    if blank.any():
        column.table.note(
            f"{name!r} is blank in {counted(int(blank.sum()), 'row')} with a value of {column.name!r}. A"
            " blank counts as not having received the treatment. The test of no effect holds either way, but"
            " the effect on compliers and its interval are wrong if some did receive it: fill those in."
        )
    return np.where(blank, 0.0, taken)


def _untreated(sample: Sample) -> np.ndarray:
    """The outcomes, with the null's effect taken out of those who were treated."""
    seen = sample.observations
    return seen.values - sample.hypothesis.null * seen.auxiliary["received"] * sample.compared


def _effect(sample: Sample) -> Effect:
    y, taken = sample.observations.values, sample.observations.auxiliary["received"] * sample.compared
    first_stage = sample.fit(taken)
    rise, strength = float(first_stage.estimate()[0, 0]), float(first_stage.statistic()[0, 0])
    if not rise or not sample.possible:
        why = "Take-up is the same in the arms compared, so nothing shows the effect on compliers."
        return score_test(sample, _untreated(sample)).beyond_estimation(np.nan, why)
    # If the reference is the arm that was offered the treatment, a higher outcome means a lower effect.
    sign = -1 if strength < -np.sqrt(_WEAK) or not taken[sample.treated].any() else 1
    effect = path_effect(sample, sign * y, sign * taken)
    ends = _fieller(sample.fit(y, taken), TReference(effect.df).critical(sample.hypothesis))
    interval = sample.hypothesis.sided(*ends)
    notes = effect.notes
    if strength**2 < _WEAK:
        notes += (
            f"Assignment moves take-up only weakly (F = {strength**2:.1f}), so the estimate and its standard"
            " error are unreliable. The interval and the p-value remain valid, though the interval may be"
            " unbounded.",
        )
    if sign * rise < 0 and sample.hypothesis.alternative != "two-sided":
        notes += (
            "The one-sided test supposes that take-up is higher in the arm than in the reference, but here it"
            " is lower. If the reference was offered the treatment, make the other arm the reference.",
        )
    return replace(
        effect,
        interval=interval if effect.distribution is None else effect.interval,
        large_sample_interval=interval,
        notes=notes,
        extra_columns={"take_up_difference": rise, "first_stage_f": strength**2},
        detail=f"assignment changes take-up by {100 * rise:+.1f} percentage points",
    )


def _effect_on_risk(sample: Sample) -> Effect:
    effect = _effect(sample)
    if not sample.possible or fewest_events(sample) >= FEW:
        return effect
    note = (
        f"An arm has fewer than {FEW} with the event, or fewer than {FEW} without it, so the interval for"
        " compliers may be too narrow. That for the effect of assignment allows for this."
    )
    return replace(effect, notes=(*effect.notes, note))


def _fieller(path: EffectPaths, critical: float) -> Interval:
    """The least and greatest θ at which the statistic for u − θ v is within ± `critical`."""
    (u, v), (uu, uv, vv) = path.estimates[:, 0, 0], path.variances[:, 0, 0]
    if not np.isfinite(critical) or (bend := v * v - critical**2 * vv) <= 0:
        return -np.inf, np.inf
    middle = (u * v - critical**2 * uv) / bend
    reach = np.sqrt(max(middle**2 - (u * u - critical**2 * uu) / bend, 0.0))
    return middle - reach, middle + reach


COMPLIER_EFFECT = Estimand(
    name="complier effect",
    description="the average effect of the treatment on compliers, who take it if and only if they are"
    " assigned to it (supposing that assignment acts only through take-up, and puts nobody off it)",
    effect=_effect,
    joint_scores=_untreated,
    scales=("difference", "mean"),
    applies=lambda column: "received" in column.auxiliary,
    columns=("received",),
    supplementary=True,
    read=_read,
    average=True,
    effect_on="the outcome of everyone who takes the treatment",
    exact_interval="an effect that is the same for everyone who takes the treatment",
    in_r="estimatr::iv_robust({y} ~ {other} | {arm}, d{weights})",
    by_arm=lambda seen: {"mean": seen.values.mean(), "take_up": seen.auxiliary["received"].mean()},
    by_arm_note="Take-up is the share who received the treatment.",
)
COMPLIER_RISK_DIFFERENCE = replace(
    COMPLIER_EFFECT,
    applies=lambda column: "received" in column.auxiliary and column.binary,
    effect=_effect_on_risk,
    sharp_margin=False,
    outcome_kind="a yes/no outcome",
    exact_interval="",
)
