"""Whether a design is random enough and, if it is not, which length of list would pass."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from rerandom.engines.balance.criterion import Criterion, criterion_of
from rerandom.engines.balance.quotas import Quotas
from rerandom.errors import InputError, Message, arg
from rerandom.methods.in_order import distinct_chances, guessing_faults
from rerandom.methods.list_size import usual_size
from rerandom.methods.listing import marginal_error
from rerandom.methods.plans import rebuilt
from rerandom.methods.randomness.checks import Checks, faults
from rerandom.methods.randomness.pairs import Pairs
from rerandom.methods.registry import method_of
from rerandom.methods.two_levels import LEVELS, level_plans
from rerandom.model import capacity
from rerandom.model.plan import Plan
from rerandom.runtime.tasks import single_threaded_blas

_MARGIN = 0.02  # a size must pass with this to spare, so that other seeds are likely to pass too
_SIZES = tuple(digit * 10**power for power in range(1, 6) for digit in (5, 10, 20))
_MOST_ENUMERATED_AGAIN = 4_000_000
_HALVINGS = 3
_MOST_NARROWED_CELLS = 4_000_000
_MOST_TRIED_CELLS = 50_000_000  # allocations × units
_NO_HELP = "A longer list of allocations would not help"
_ACCEPT = "or accept the design: its randomization test is still exact."
_IN_ORDER_ADVICE = (
    f"The randomization test is still exact. To leave more to chance, lower {arg('max_chance')}, or use "
    "larger waves or blocks."
)


@dataclass(frozen=True, eq=False)
class DiagnosticsResult:
    plan: Plan
    marginal_error: float
    entropy: float  # bits
    eigenvalue_ratio: float
    pairs: Pairs
    suggested_size: int | None = None
    notices: tuple[str, ...] = ()
    levels: tuple["DiagnosticsResult", ...] = ()  # with two, each is checked, and `pairs` are the clusters'


def diagnose(plan: Plan) -> DiagnosticsResult:
    if plan.trial.split_clusters is not None:
        return _of_two_levels(plan)
    with single_threaded_blas():
        diagnostics = _measure(plan)
        if not (found := list(_faults(diagnostics))):
            return diagnostics
        size, advice = (None, _IN_ORDER_ADVICE) if method_of(plan).in_order else _advice(diagnostics)
    if method_of(plan).optimizes and not plan.settings.bounded and len(plan.allocations) < _possible(plan):
        advice += (
            f" A design that is built with {arg('bounded', True)} keeps to these checks, and usually gives "
            "up less balance than a longer list does."
        )
    notice = f"The design is too constrained: {'; '.join(found)}. {advice}"
    return replace(diagnostics, suggested_size=size, notices=(Message(notice),))


def _of_two_levels(plan: Plan) -> DiagnosticsResult:
    with single_threaded_blas():
        levels = tuple(map(_measure, level_plans(plan)))
    advice = f"A longer list may help, unless the clusters are too few. Raise {arg('list_size')}, {_ACCEPT}"
    notices = tuple(
        Message(f"The design is too constrained {words.lower()}: {found}. {advice}")
        for words, level in zip(LEVELS, levels, strict=True)
        if (found := "; ".join(_faults(level)))
    )
    error, ratio = marginal_error(plan.trial, plan.allocations), max(e.eigenvalue_ratio for e in levels)
    entropy = math.log2(len(plan.allocations))
    return DiagnosticsResult(plan, error, entropy, ratio, levels[0].pairs, None, notices, levels)


def _measure(plan: Plan) -> DiagnosticsResult:
    trial, listed = plan.trial, plan.allocations
    chances = distinct_chances(listed) if method_of(plan).in_order else listed.probabilities
    entropy = float(scipy.special.entr(chances).sum() / math.log(2))
    checks = Checks(trial)
    ratio = checks.eigenvalue_ratio(listed)
    return DiagnosticsResult(plan, marginal_error(trial, listed), entropy, ratio, checks.pairs(listed))


def _faults(diagnostics: DiagnosticsResult) -> Iterator[str]:
    pairs, smallest = diagnostics.pairs, diagnostics.plan.smallest_p_value
    if smallest >= 0.05:
        test = "test" if len(diagnostics.plan.trial.arms) == 2 else "joint test of the arms"
        yield f"its smallest p-value is {smallest:.3g}, so no {test} can give p < 0.05"
    if method_of(diagnostics.plan).in_order:  # neighbours in time are tied, as in any block, and may be
        yield from guessing_faults(diagnostics.plan)
        pairs = replace(pairs, always=0, never=0, outside=None)
    yield from faults(diagnostics.plan.trial, pairs, diagnostics.eigenvalue_ratio)


def _possible(plan: Plan) -> int:
    return Quotas.of(plan.trial.unit_strata, plan.trial.ratio, np.random.default_rng(0)).count


def _advice(diagnostics: DiagnosticsResult) -> tuple[int | None, str]:
    """A size is named as the cure only after the design has been built at that size and has passed."""
    plan, trial = diagnostics.plan, diagnostics.plan.trial
    possible = _possible(plan)
    if method_of(plan).parts_matches and max(trial.ratio) == 1 and diagnostics.pairs.never:
        return None, f"{_NO_HELP}, because matching always puts partners in different arms."
    if trial.probability is None and len(plan.allocations) >= possible:
        return None, f"{_NO_HELP}, because every possible one is listed. The trial is too small."
    if plan.settings.exhaustive:
        return (
            None,
            f"{_NO_HELP}, because every acceptable one is listed. Raise {arg('acceptance')} or "
            f"{arg('threshold')}.",
        )
    if plan.settings.bounded:
        return None, f"No list that was tried passes these checks. Loosen any limits, {_ACCEPT}"

    sizes, untried = _sizes_to_try(plan, possible)
    criterion, tried = criterion_of(trial), 0
    for size in sizes:
        try:
            larger = rebuilt(plan, criterion, size)
        except InputError:
            return (
                None,
                "No list that was tried passes these checks, and the limits or threshold rule out one of "
                f"{size:,} allocations. Loosen them.",
            )
        if _passes(larger, last=size == sizes[-1]):
            if possible * trial.n_units <= _MOST_NARROWED_CELLS:
                size, larger = _narrowed(max(tried, len(plan.allocations)), size, larger, criterion)
            cost = f"the mean imbalance would be {larger.imbalance:.3g}, not {plan.imbalance:.3g}"
            return (
                size,
                f"Use {arg('list_size', size)}. With the same seed, that longer list passes these checks, "
                f"and {cost}.",
            )
        if larger.settings.exhaustive:
            return (
                None,
                f"{_NO_HELP}, because too few are acceptable. Raise {arg('acceptance')} or "
                f"{arg('threshold')}.",
            )
        tried = size
    if untried:
        return None, (
            f"Try {arg('list_size', untried)}. That longer list is likely to pass these checks, but would "
            "take too long to build here."
        )
    if tried >= possible and method_of(plan).lists_all:
        return None, f"{_NO_HELP}, because the trial is too small."
    reach, units = max(tried, plan.settings.draws or len(plan.allocations)), f"{trial.unit_noun}s"
    return None, (
        f"No list that was tried, up to {reach:,} allocations, passes these checks, though a longer one "
        f"may. Close balance links the arms of different {units} when there are outliers, rare categories, "
        f"or many covariates for the number of {units}. Transform or drop some covariates, {_ACCEPT}"
    )


def _narrowed(failed: int, size: int, passed: Plan, criterion: Criterion) -> tuple[int, Plan]:
    """In a small trial each step up in size costs much balance, so look between the two."""
    trial = passed.trial
    if passed.settings.enumerated and max(trial.ratio) == 1:
        for _ in range(_HALVINGS):
            middle = int(float(f"{(failed + size) / 2:.2g}"))
            if not failed < middle < size:
                break
            between = rebuilt(passed, criterion, middle)
            if _passes(between, last=False):
                size, passed = middle, between
            else:
                failed = middle
    return size, passed


def _sizes_to_try(plan: Plan, possible: int) -> tuple[list[int], int | None]:
    """The sizes that are quick enough to build, and one beyond them that may still be worth a try."""
    trial, usual = plan.trial, usual_size(plan.trial.n_units)
    present = plan.settings.draws or plan.list_size
    if trial.probability is not None and method_of(plan).optimizes:  # its programme is slow
        return [], 1_000 if present < 1_000 else None
    # A small trial can list all its allocations, and no list is more random than that.
    whole = method_of(plan).lists_all and possible <= capacity.MOST_ALLOCATIONS
    top = possible if whole else usual
    # Below this, chance alone would leave some pair of equal halves outside 25–75% (Hoeffding's bound).
    enough = 16 * math.log(trial.n_units) if trial.ratio == (1, 1) else 0
    sizes = [*(size for size in _SIZES if max(present, enough) < size < top), top] if top > present else []
    if plan.settings.enumerated and not whole:  # few tries, for each enumerates millions again
        rungs = (usual, 10 * usual, 100 * usual) if possible <= _MOST_ENUMERATED_AGAIN else (usual,)
        sizes = [size for size in rungs if size > present]
    quick = [size for size in sizes if size * trial.n_units <= _MOST_TRIED_CELLS]
    return quick, top if len(quick) < len(sizes) else None


def _passes(plan: Plan, last: bool) -> bool:
    if plan.smallest_p_value >= 0.05:
        return False
    diagnostics = _measure(plan)
    pairs = diagnostics.pairs
    narrowly = pairs.outside is not None and max(0.5 - pairs.least, pairs.most - 0.5) > 0.25 - _MARGIN
    return not any(_faults(diagnostics)) and (last or not narrowly)
