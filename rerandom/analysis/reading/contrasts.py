"""Which comparisons of the arms are asked for: against a reference, in pairs, by weights or by factors."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerandom.errors import InputError, arg, is_real, suggestion
from rerandom.inference.options import Options
from rerandom.model.factors import NO_YES, arm_levels
from rerandom.model.trial import Factor
from rerandom.tables.cells import as_text, fold

ALL_PAIRS = "all-pairs"
_MOST_CONTRASTS = 200
_DOSES = {"low": 0.5, "high": 0.5, "placebo": -1}
_EXAMPLE = arg("contrasts", {"any dose": _DOSES}, typed="any dose: low=0.5,high=0.5,placebo=-1")


@dataclass(frozen=True, eq=False)
class Contrast:
    """A weighted sum of the arms' means, with weights that add up to 0."""

    weights: np.ndarray
    arm: str  # in words, those with a positive weight
    reference: str  # and those with a negative one
    name: str = ""  # if it is not just one arm against another
    factorial: bool = False
    # An interaction of factors is these contrasts, added or subtracted.
    parts: tuple[tuple[int, "Contrast"], ...] = ()
    durations: np.ndarray | None = None  # if effects differ by the periods since a switch, a weight for each

    @property
    def is_pair(self) -> bool:
        return np.count_nonzero(self.weights) == 2

    @property
    def size(self) -> float:
        """The sum of the positive weights: 1 where one average of arms is compared with another."""
        return round(float(self.weights.clip(0).sum()), 12)

    def label(self, sign: str = "-") -> str:
        return self.name or f"{self.arm} {sign} {self.reference}"


def read_contrasts(
    arms: tuple[str, ...], factors: Sequence[Factor], options: Options
) -> tuple[Contrast, ...]:
    reference, asked = reference_position(arms, options), options.contrasts
    if isinstance(asked, Mapping) and asked:
        found = [_weighted(as_text(name), weights, arms) for name, weights in asked.items()]
    elif isinstance(asked, str) and asked == ALL_PAIRS:
        order = [reference, *(arm for arm in range(len(arms)) if arm != reference)]
        found = [_pair(arms, later, earlier) for earlier, later in itertools.combinations(order, 2)]
    elif asked is not None:
        raise InputError(
            f"{arg('contrasts')} must be {ALL_PAIRS!r}, or give each contrast a name and the arms' weights, "
            f"as in {_EXAMPLE}, not {asked!r}."
        )
    elif factors and options.reference is None:
        found = list(_factorial(factors, arms))
    else:
        found = against(arms, reference)
    if len(found) > _MOST_CONTRASTS:
        raise InputError(
            f"That makes {len(found):,} contrasts, and the most is {_MOST_CONTRASTS}. Name those that you "
            f"planned in {arg('contrasts')}."
        )
    return tuple(found)


def by_duration(contrast: Contrast, durations: np.ndarray, longest: int) -> tuple[Contrast, ...]:
    """The average of the effects at the `durations` that were seen, and then each."""
    seen = np.unique(durations[durations > 0])
    weights = contrast.weights[1] * np.eye(longest)[seen - 1]
    each = (
        replace(contrast, name=f"duration {n}", durations=own) for n, own in zip(seen, weights, strict=True)
    )
    average = weights.sum(axis=0) / max(1, len(seen))
    return replace(contrast, name="average over durations", durations=average), *each


def against(arms: tuple[str, ...], reference: int) -> list[Contrast]:
    return [_pair(arms, arm, reference) for arm in range(len(arms)) if arm != reference]


def reference_position(arms: tuple[str, ...], options: Options) -> int:
    return 0 if options.reference is None else _arm_position(options.reference, arms, "The reference")


def _arm_position(name: object, arms: tuple[str, ...], role: str) -> int:
    folded = [fold(arm) for arm in arms]
    if fold(as_text(name)) not in folded:
        raise InputError(f"{role} {name!r} is not an arm. {suggestion(name, arms)}")
    return folded.index(fold(as_text(name)))


def _pair(arms: tuple[str, ...], arm: int, reference: int) -> Contrast:
    unit = np.eye(len(arms))
    return Contrast(unit[arm] - unit[reference], arms[arm], arms[reference])


def _named(name: str, weights: np.ndarray, arms: tuple[str, ...]) -> Contrast:
    above, below = (" or ".join(itertools.compress(arms, side)) for side in (weights > 0, weights < 0))
    return Contrast(weights, above, below, name)


def _weighted(name: str, given: object, arms: tuple[str, ...]) -> Contrast:
    if not name.strip() or not isinstance(given, Mapping):
        raise InputError(
            f"{arg('contrasts')} must give each contrast a name and the arms' weights, as in {_EXAMPLE}."
        )
    weights = np.zeros(len(arms))
    for arm, weight in given.items():
        position = _arm_position(arm, arms, f"In the contrast {name!r},")
        if not is_real(weight) or not math.isfinite(weight):
            raise InputError(f"The contrast {name!r} gives {arm!r} the weight {weight!r}. Give a number.")
        if weights[position]:
            raise InputError(f"The contrast {name!r} names {arms[position]!r} twice. Keep one.")
        weights[position] = weight
    if not weights.any():
        raise InputError(f"The contrast {name!r} gives no arm a weight. Give weights as in {_EXAMPLE}.")
    if abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise InputError(
            f"The weights of the contrast {name!r} add up to {weights.sum():g}, but must add up to 0: give"
            " the arms to compare with negative weights, and write a third as 1/3."
        )
    return _named(name, weights, arms)


def _factorial(factors: Sequence[Factor], arms: tuple[str, ...]) -> Iterator[Contrast]:
    """Each level against its factor's first, averaged over the other factors; then products of those."""
    levels = np.array(arm_levels(factors))

    def term(factor: int, level: int) -> str:
        name, names = factors[factor].name, factors[factor].levels
        return name if names == NO_YES else f"{name} ({names[level]} vs {names[0]})"

    def averaged(signs: np.ndarray, cells: int) -> np.ndarray:
        return signs * cells / np.count_nonzero(signs)

    for order in range(1, len(factors) + 1):
        for chosen in itertools.combinations(range(len(factors)), order):
            for raised in itertools.product(*(range(1, len(factors[each].levels)) for each in chosen)):
                steps = (levels[:, chosen] == raised).astype(int) - (levels[:, chosen] == 0)
                # The parts must be of different clusters, so each is the effect of a factor within them.
                steps = steps[:, np.argsort([not factors[each].within for each in chosen], kind="stable")]
                parts = []
                for others in itertools.product((1, -1), repeat=order - 1) if order > 1 else ():
                    within = steps[:, 0] * (steps[:, 1:] == others).all(axis=1)
                    parts.append((math.prod(others), _named("", averaged(within, 2), arms)))
                name = " × ".join(map(term, chosen, raised))
                weights = averaged(steps.prod(axis=1), 2**order)
                yield replace(_named(name, weights, arms), factorial=True, parts=tuple(parts))
