"""From a trial and a method's name to a finished, checked Plan."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rerandom.engines.balance.criterion import Criterion, criterion_of
from rerandom.engines.balance.measure import smallest_p_value
from rerandom.engines.balance.quotas import Quotas
from rerandom.errors import InputError, arg, marked, messages, whole_number
from rerandom.methods.in_order import distinct_chances
from rerandom.methods.list_size import changed_size_notice, check_size, selective_size, usual_size
from rerandom.methods.registry import DEFAULT, method_named, method_of, method_taking
from rerandom.methods.request import Built, DesignRequest
from rerandom.methods.two_levels import LEVELS, paired
from rerandom.model.allocation_list import AllocationList
from rerandom.model.factors import levels_of
from rerandom.model.plan import Plan
from rerandom.model.settings import Settings
from rerandom.model.trial import Trial
from rerandom.runtime.seeds import generator
from rerandom.runtime.tasks import run_tasks, single_threaded_blas
from rerandom.runtime.version import __version__

_MOST_HOPELESS = 0.2  # past this, no effect has 80% power
_SIZES = (2, 10, 100, 1_000, 10_000)
_MOST_WITH_OWN_CHANCES = 100  # beyond this the programme takes many seconds


def make_plan(
    trial: Trial, criterion: Criterion, name: str, size: int | None, seed: str, options: Mapping[str, Any]
) -> Plan:
    """`options` are the method's own; None stands for one that was not given."""
    method = method_named(name)
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in method.options:
            taker = method_taking(option).name
            raise InputError(
                f"{arg(option)} is an option of method {taker!r}, not of {name!r}. Leave it out."
            )
    if trial.priorities.limits and not method.keeps_limits:
        raise InputError(
            f"Method {name!r} cannot keep hard limits. Use {DEFAULT.name!r}, or leave out {arg('limits')}."
        )
    if size is not None:
        size = whole_number(size, "list_size", 2)
        check_size(size, trial.n_units)
    if trial.split_clusters is not None:
        return _of_two_levels(trial, criterion, name, size, seed, given)

    with single_threaded_blas():
        built = method.build(DesignRequest(trial, criterion, size, generator(seed, "design")), **given)
    return _measured(trial, criterion, name, built, size, seed, __version__)


def _of_two_levels(
    trial: Trial, criterion: Criterion, name: str, size: int | None, seed: str, options: dict[str, Any]
) -> Plan:
    """The imbalance and the rank are sums over the levels."""
    method, plans = method_named(name), list[Plan]()
    if not method.lists_all:
        raise InputError(f"Method {name!r} cannot assign factors at two levels. Use {DEFAULT.name!r}.")
    if method.optimizes:
        options = {"bounded": size is None} | options
    rng, pairs = generator(seed, "pairing"), -(-(size or usual_size(trial.n_rows)) // len(trial.arms))
    for level, words in zip(levels_of(trial), LEVELS, strict=True):
        quotas, n_arms = Quotas.of(level.unit_strata, level.ratio, rng), len(level.arms)
        usual = selective_size(quotas) if method.optimizes else min(quotas.count, usual_size(level.n_units))
        own = pairs * n_arms if pairs * n_arms < usual or usual == usual_size(level.n_units) else None
        with single_threaded_blas():
            plans.append(make_plan(level, criterion_of(level), name, own, f"{seed} {words}", options))
        if size is None and (stored := len(plans[-1].allocations.stored())) < pairs:
            pairs -= pairs % stored  # so that the clusters' allocations are repeated equally often
    listed, positions = paired(trial, [each.allocations for each in plans], rng)
    notices = [*trial.notices, *criterion.notices]
    for plan, words in zip(plans, LEVELS, strict=True):
        notices += [f"({words}) {marked(each)}" for each in plan.notices if each not in criterion.notices]
    if size not in (None, len(listed)):
        notices.append(changed_size_notice(len(listed), size or 0, "it is made of a list for each level"))
    settings = plans[0].settings
    return replace(
        plans[0],
        trial=trial,
        allocations=listed,
        settings=Settings(effort=settings.effort, bounded=settings.bounded, shrunk=settings.shrunk),
        seed=seed,
        imbalances=np.sum([each.imbalances[own] for each, own in zip(plans, positions, strict=True)], axis=0),
        rank=sum(each.rank for each in plans),
        smallest_p_value=smallest_p_value(listed),
        notices=messages(notices),
        history=plans[1].history,
    )


def enrolled_plan(trial: Trial, name: str, built: Built, version: str) -> Plan:
    """The list that an enrolment has grown. Its secret is no part of the plan, which has no seed."""
    with single_threaded_blas():
        criterion = criterion_of(trial)
    return _measured(trial, criterion, name, built, None, "", version)


def _measured(
    trial: Trial, criterion: Criterion, name: str, built: Built, size: int | None, seed: str, version: str
) -> Plan:
    with single_threaded_blas():
        imbalances = _imbalances(built.allocations, criterion)
    smallest = smallest_p_value(built.allocations)
    if trial.schedule is not None:  # sequences are no mere labels, and their test doubles the smaller tail
        smallest = min(1.0, 2 * float(distinct_chances(built.allocations).min()))
    notices = (*trial.notices, *criterion.notices, *built.notices, *_weakness(built, smallest, size))
    return Plan(
        trial=trial,
        allocations=built.allocations,
        method=name,
        settings=replace(built.settings, shrunk=criterion.shrunk),
        seed=seed,
        imbalances=imbalances,
        rank=criterion.rank,
        smallest_p_value=smallest,
        history=built.history,
        notices=messages(notices),
        version=version,
    )


def rebuilt(plan: Plan, criterion: Criterion, size: int) -> Plan:
    """The same design, seed and options, at another size."""
    return make_plan(plan.trial, criterion, plan.method, size, plan.seed, method_of(plan).options_of(plan))


def _imbalances(listed: AllocationList, criterion: Criterion) -> np.ndarray:
    blocks = ((criterion, codes) for _, codes in listed.stored().blocks(2**24))
    return np.repeat(np.concatenate(list(run_tasks(_distances, blocks))), listed.rotations)


def _distances(criterion: Criterion, codes: np.ndarray) -> np.ndarray:
    """Early in an enrolment an arm can still be empty. That counts as the imbalance that chance gives."""
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = criterion.imbalances(codes)
    return np.where(np.isfinite(distances), distances, criterion.rank)


def _seldom_significant(listed: AllocationList) -> Iterator[str]:
    """The smallest p-value is the rarest allocation's, which says little where the chances are unequal."""
    chances = listed.stored().probabilities  # a test of all the arms cannot tell rotations apart
    tail = 0.025 if (listed.n_arms, listed.rotations) == (2, 1) else 0.05  # unequal arms double a tail
    if (hopeless := chances[chances >= tail - 1e-12].sum()) > _MOST_HOPELESS:
        yield (
            f"A few allocations hold much of the probability. With a chance of {hopeless:.0%}, the one drawn "
            "is so likely that the randomization test cannot give p < 0.05, whatever the outcomes."
        )


def _weakness(built: Built, smallest_p: float, size_asked: int | None) -> Iterator[str]:
    if smallest_p < 0.05:
        yield from _seldom_significant(built.allocations)
        return
    test = "the randomization test" if built.allocations.n_arms == 2 else "the joint test of all the arms"
    never = f"{test} can never give p < 0.05 (its smallest p-value is {smallest_p:.3g})"
    if built.settings.exhaustive:
        yield f"With so few acceptable allocations, {never}. Raise {arg('acceptance')} or {arg('threshold')}."
    elif size_asked is None or built.size < size_asked:
        yield (
            f"This trial is too small: with {len(built.allocations):,} allocations, {never}. No design can "
            "pass the checks of its randomness."
        )
    elif smallest_p == 1:
        yield (
            f"With {arg('list_size', size_asked)}, the draw is a coin toss over one split into arms: "
            f"{never}, and one unmeasured covariate can decide the trial. Leave out {arg('list_size')} for a "
            "design that supports inference."
        )
    else:
        yield f"With {arg('list_size', size_asked)}, {never}. Raise {arg('list_size')}, or leave it out."


def plans_by_size(plan: Plan, sizes: Iterable[int] | None) -> tuple[list[Plan], list[str]]:
    """The designs in order of size, `plan` among them; and a notice for each size that cannot be had."""
    trial, own = plan.trial, plan.list_size
    if sizes is None:
        usual = usual_size(trial.n_units) if trial.probability is None else _MOST_WITH_OWN_CHANCES
        sizes = [size for size in _SIZES if size <= max(own, usual) and not 0.9 < size / own < 1.1]
    elif not isinstance(sizes, Iterable) or isinstance(sizes, str):
        raise InputError(f"{arg('sizes')} must list whole numbers, such as [100, 1000], not {sizes!r}.")
    checked = {whole_number(size, "sizes", 2) for size in sizes}
    with single_threaded_blas():
        criterion = criterion_of(trial)
    plans, notices = {len(plan.allocations): plan}, []
    for size in sorted(checked - {own}):
        try:
            built = rebuilt(plan, criterion, size)
        except InputError as error:
            notices.append(f"{arg('list_size', size)} is left out of the plot. {marked(error)}")
        else:
            plans.setdefault(len(built.allocations), built)
    return [plans[size] for size in sorted(plans)], notices
