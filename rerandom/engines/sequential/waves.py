"""A whole wave's arms in every allocation, by exchanges among the newcomers under simulated annealing.

As for a single arrival, an orbit heeds its past with a chance of 2 × `max_chance` − 1. The others balance the
wave on its own, and then have their arms rotated at random. So no past makes an arm likelier than that coin.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerandom.engines.sequential import arithmetic
from rerandom.engines.sequential.arithmetic import logarithm, product
from rerandom.engines.sequential.arrivals import Setup
from rerandom.engines.sequential.biased_coin import following
from rerandom.engines.sequential.coins import Coins
from rerandom.engines.sequential.exchanges import Orbits, Stage, swept
from rerandom.engines.sequential.rule import Extension
from rerandom.engines.sequential.totals import Group, Totals
from rerandom.engines.sequential.whitening import Whitening, whitening_of
from rerandom.runtime.progress import progress
from rerandom.runtime.tasks import run_tasks, single_threaded_blas

_COOLING, _WARMING, _COLDEST = 0.8, 1.1, 0.07  # a stage's factors, and where the stages end
_HOT = 8  # times the last temperature
_MOST_STAGES, _FEWEST_SWEEPS, _MOST_SWEEPS = 40, 6, 16  # and the sweeps of each
# An eigenvalue ratio above the first is penalized. The second leaves room for later waves, up to the third.
_USUAL_RATIO, _HIGH_RATIO, _MOST_RATIO = 2.0, 2.25, 2.38
_PENALTY_STEP = 0.4  # much larger, and the whole list swings from side to side
_MOST_GUESSED = 0.37  # of the way from chance to certainty: 68.5% for two equal arms
# To see how often a guess is right, a few pasts are extended many times over: more of them for a small wave.
_FEWEST_PASTS, _FEWEST_GUESSES, _REPEATS = 24, 480, 32
_LOOSEST, _FIRMEST = 0.125, 16  # what a group's squared lead costs, in units of the temperature
_PART = 128  # units annealed together, unless there are many dimensions
_NOISE = 2**13
_LANES = 32
_TASK_CELLS = 2**16


class _Wave(NamedTuple):
    products: np.ndarray  # (covariates, groups) × newcomers × newcomers: how alike they are
    orbits: Orbits  # the list's, and then the repeats of a few of them
    noise: np.ndarray


def extend_by_wave(
    totals: Totals, columns: np.ndarray, groups: Sequence[Sequence[Group]], coins: Coins
) -> Extension:
    """`columns` and `groups` have a row for each newcomer. They are added to the totals.

    A large wave is taken in parts. Each offsets those before it, so only the last few need be worked hard.
    """
    setup, whitening = totals.setup, whitening_of(totals)
    order = np.array(sorted(range(len(groups)), key=lambda unit: tuple(groups[unit])))
    parts = np.array_split(order, math.ceil(len(order) / max(_PART, 3 * whitening.dimensions)))
    codes, guessed = np.empty((len(order), setup.n_stored), dtype=np.uint8), np.empty(len(order))
    with single_threaded_blas(), progress("Extending the allocations", len(order)) as advance:
        for number, part in enumerate(parts):
            theirs = [groups[unit] for unit in part]
            first, last = _temperatures(setup, len(part), whitening.dimensions)
            wave = _prepared(totals, whitening, columns[part], theirs, coins)
            sweeps = min(max(len(part) // 2 - 9, _FEWEST_SWEEPS), _MOST_SWEEPS)
            schedule = (first, last, sweeps) if number + 3 >= len(parts) else (first, first, 2)
            found, guessed[part] = _annealed(setup, wave, *schedule)
            turns = (coins.uniform(f"turns {totals.n_units}", setup.n_orbits) * sum(setup.ratio)).astype(int)
            codes[part] = _rotated(setup, found, turns * ~following(setup, coins, totals.n_units)).T
            totals.add_columns(columns[part], codes[part])
            totals.add_counts(theirs, codes[part])
            advance(len(part))
    return Extension(codes, guessed)


def _rotated(setup: Setup, codes: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Each orbit's arms are passed on by so many places: among the arms, or else among its allocations."""
    if setup.per_orbit == 1:
        return (codes + turns[:, None]) % setup.n_arms
    orbits, members = np.divmod(np.arange(setup.n_stored), setup.per_orbit)
    return codes[orbits * setup.per_orbit + (members + turns[orbits]) % setup.per_orbit]


def _prepared(
    totals: Totals, whitening: Whitening, columns: np.ndarray, groups: list[Sequence[Group]], coins: Coins
) -> _Wave:
    setup, centred, n_new, at = totals.setup, (columns - whitening.mean).T, len(groups), totals.n_units
    directions = product(whitening.metric, centred)
    products = np.stack([product(centred, directions), np.zeros((n_new, n_new))])
    past = np.zeros((setup.n_stored, 2, setup.n_arms, n_new), np.float32)
    past[:, 0] = totals.excess_along(whitening.mean, directions)
    # To even out a group with few newcomers would tell their arms. With few for each dimension, it would
    # also leave too few ways to balance them.
    freedom = max(n_new / max(whitening.dimensions, 1), 2)
    for name, count in Counter(name for own in groups for name in own).items():
        members = np.flatnonzero([name in own for own in groups])
        fewest = max(min(count * 2 * float(setup.shares.min()), freedom), 1)
        weight = min(_LOOSEST * fewest * fewest, _FIRMEST)
        products[1, members[:, None], members] += weight
        past[:, 1, :, members] += (weight * totals.surplus(name)).astype(np.float32)

    n_pasts = max(1, max(_FEWEST_PASTS, _FEWEST_GUESSES // n_new) // setup.per_orbit)
    repeated = np.searchsorted(np.cumsum(setup.probabilities), (np.arange(n_pasts) + 0.5) / n_pasts)
    orbits = np.concatenate([np.arange(setup.n_orbits), np.tile(repeated // setup.per_orbit, _REPEATS)])
    follows = np.pad(following(setup, coins, at), (0, n_pasts * _REPEATS), constant_values=True)
    members, seeds = np.arange(setup.per_orbit), coins.words(f"wave {at}", len(orbits), 1)
    rows = (orbits[:, None] * setup.per_orbit + members).ravel()
    slots = (coins.uniform(f"start {at}", len(orbits), 1, n_new) * len(setup.slots)).astype(int)
    codes = setup.slots[(slots + members[:, None]) % len(setup.slots)].reshape(-1, n_new)
    noise = logarithm(-logarithm(coins.uniform(f"noise {at}", _NOISE + n_new).clip(1e-6, 1 - 1e-6)))
    each = [np.repeat(values, setup.per_orbit, axis=0) for values in (follows, seeds)]
    codes = np.ascontiguousarray(np.hstack([totals.recent.T[rows], codes]))
    return _Wave(products, Orbits(codes, past[rows], *each), noise.astype(np.float32))


def _temperatures(setup: Setup, n_units: int, dimensions: float) -> tuple[float, float]:
    """The first and the last, in proportion to what a typical exchange costs."""
    if not dimensions:
        return 1.0, 1.0  # the sweeps still make the groups even
    exchange = dimensions * arithmetic.total(1 / setup.shares) / setup.n_arms * min(setup.per_orbit, 2) / 2
    return exchange * max(0.5, 4 * dimensions / n_units), exchange * _COLDEST


def _annealed(
    setup: Setup, wave: _Wave, first: float, last: float, sweeps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cool the whole list together, and keep the coolest state in which it is still random enough.

    Balance ties units' arms to one another, which shows as large eigenvalues of their correlation over the
    list. Each such direction is penalized, as if it were one more covariate. While one is too large, or a
    guess is right too often, the list is warmed.
    """
    orbits, n_new, by_chance = wave.orbits, wave.products.shape[1], float(setup.shares.max())
    ratios = _correlation(setup, orbits.codes)
    least = arithmetic.largest_eigenvalue(ratios)  # the past may tie them already
    most = max(_HIGH_RATIO, min(1.05 * least, _MOST_RATIO), 1.005 * least)
    edge = _MOST_GUESSED * min((setup.options["max_chance"] - 0.5) / 0.4, 1)  # less for a fairer coin
    penalty = np.zeros_like(ratios)
    temperature, coolest, kept = first, math.inf, (orbits.codes, np.full(n_new, by_chance))
    for _ in range(_MOST_STAGES):
        weights = np.array([2, 2 * min(temperature, first) * 2 * float(setup.shares.min())]) / temperature
        products = penalty[:, -n_new:] * weights[0]
        products[-n_new:] += product(weights, wave.products)
        hot = temperature > _HOT * last  # then moves are many and slow, and a few sweeps are enough
        stage = _stage(setup, products, weights, wave.noise, 2 if hot else sweeps)
        orbits = orbits._replace(codes=_swept(stage, orbits), states=orbits.states + np.uint64(2**40))
        ratios = _correlation(setup, orbits.codes)
        guessed = _guessed(setup, orbits.codes[setup.n_stored :, -n_new:])
        ratio, rate = arithmetic.largest_eigenvalue(ratios), arithmetic.total(guessed[1]) / n_new
        hidden = rate <= by_chance + edge * (1 - by_chance) + 1e-9
        passes = hidden and ratio <= most
        if passes and temperature < coolest:
            coolest, kept = temperature, (orbits.codes, guessed[0])
        if coolest <= last or (not hidden and temperature < coolest < math.inf):
            break
        if ratio > _USUAL_RATIO or penalty.any():
            step = _PENALTY_STEP * temperature * (ratios / _USUAL_RATIO - np.eye(len(ratios)))
            penalty = arithmetic.positive_part(penalty + step)
        temperature *= _COOLING if passes else _WARMING
    return kept[0][: setup.n_stored, -n_new:], kept[1]


def _stage(setup: Setup, products: np.ndarray, weights: np.ndarray, noise: np.ndarray, sweeps: int) -> Stage:
    n_new = products.shape[1]
    padded = np.pad(products, ((0, 0), (0, _LANES - n_new % _LANES)))
    squares = np.pad(products[-n_new:].diagonal(), (0, padded.shape[1] - n_new))
    gaps = (squares[:n_new, None] + squares) / 2 - padded[-n_new:]
    arrays = (np.ascontiguousarray(each, np.float32) for each in (padded, gaps, weights, 1 / setup.shares))
    return Stage._make([*arrays, noise, setup.per_orbit, sweeps])


def _swept(stage: Stage, orbits: Orbits) -> np.ndarray:
    step = stage.per_orbit * max(1, _TASK_CELLS // (len(stage.gaps) * stage.per_orbit))
    starts = range(0, len(orbits.codes), step)
    batches = ((stage, Orbits(*(each[at : at + step] for each in orbits))) for at in starts)
    return np.concatenate(list(run_tasks(swept, batches)))


def _correlation(setup: Setup, codes: np.ndarray) -> np.ndarray:
    """Of the units' arms over the list, divided by the largest eigenvalue that fair coins would give."""
    weights = np.rint(setup.probabilities * 2**23)[:, None].astype(np.float32)  # so every sum is exact
    together = np.zeros((codes.shape[1],) * 2)
    for arm, share in enumerate(setup.shares):
        members = (codes[: setup.n_stored] == arm).astype(np.float32)
        together += ((members * weights).T @ members).astype(float) / share
    by_chance = 1 + math.sqrt(len(together) * arithmetic.total(setup.probabilities * setup.probabilities))
    return (together / float(weights.sum()) - 1) / ((setup.n_arms - 1) * by_chance * by_chance)


def _guessed(setup: Setup, repeats: np.ndarray) -> np.ndarray:
    """For each newcomer, how often the arm that is commonest in the other repeats of the same past is right.

    The second row counts each repeat among its own others, so it overstates what the best guess could do.
    """
    repeats = repeats.reshape(_REPEATS, -1, repeats.shape[1])
    counts = np.sort([(repeats == arm).sum(axis=0) for arm in range(setup.n_arms)], axis=0)
    gap = counts[-1] - counts[-2]
    rates = np.stack([counts[-1] * gap.clip(0, 2) / 2, counts[-1]]).sum(axis=1) / repeats[..., 0].size
    follows = 2 * setup.options["max_chance"] - 1
    return follows * rates + (1 - follows) * setup.shares.max()
