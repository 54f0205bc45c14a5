"""The moves that keep an orbit lawful, gathered into windows.

Under a kind of swap, a unit *leaves* by going from the arm to the other arm in one member of the orbit, and
the opposite way in the other member, so that its own shares do not change. It *enters* by the reverse. With
equal arms only one member is held, and the two are the same.
"""

import math
from typing import NamedTuple

import numpy as np

from rerandom.engines.balance.quotas import Strata
from rerandom.engines.kernels.lanes import WIDTH
from rerandom.engines.kernels.random_bits import below
from rerandom.engines.orbits.windows import ENTERS, LEAVES, NOBODY, Window
from rerandom.runtime.compiled import inner_kernel

_MOST_FROM_A_STRATUM = 8


class SwapKind(NamedTuple):
    member: int
    other_member: int
    arm: int
    other_arm: int


@inner_kernel
def _transfer(kind: SwapKind, role: int, turn: int) -> tuple[int, int, int]:
    """The first or the second member, the arm that loses the unit there, and the arm that gains it."""
    member = kind.other_member if turn else kind.member
    return (member, kind.other_arm, kind.arm) if role ^ turn else (member, kind.arm, kind.other_arm)


@inner_kernel
def _route(length: int, room: int, state: np.ndarray) -> tuple[int, int]:
    """A random start and stride that visit each of `length` places once, for a window with `room`.

    With a fixed stride, neighbours would share windows, move together, and end up assigned alike.
    """
    stride = 1
    while length > max(2, room):
        stride = 1 + below(state, length - 1)
        if math.gcd(stride, length) == 1:
            break
    return below(state, length), stride


@inner_kernel
def _step(place: int, stride: int, length: int) -> int:
    return place + stride - (length if place + stride >= length else 0)


@inner_kernel
def _collect(
    orbit: np.ndarray, kind: SwapKind, role: int, units: np.ndarray, found: np.ndarray, state: np.ndarray
) -> int:
    """Fill `found` with units able to leave, or to enter, chosen at random from `units`."""
    here, there = orbit[kind.member], orbit[kind.other_member]
    _, wanted_here, destination = _transfer(kind, role, 0)
    wanted_there = wanted_here if kind.member == kind.other_member else destination
    place, stride = _route(len(units), len(found), state)
    count = 0
    for _ in range(len(units)):
        unit = np.uint64(units[np.uint64(place)])
        found[np.uint64(count)] = unit
        count += (here[unit] == wanted_here) & (there[unit] == wanted_there)  # no branch to mispredict
        if count == len(found):
            break
        place = _step(place, stride, len(units))
    return count


@inner_kernel
def within_stratum(
    orbit: np.ndarray, kind: SwapKind, units: np.ndarray, window: Window, state: np.ndarray
) -> None:
    """One side's units leave and the other side's enter, so a pair of moves is one swap."""
    moves, lengths, found, _ = window
    for role in range(2):
        lengths[role] = _collect(orbit, kind, role, units, found, state)
        for place in range(lengths[role]):
            moves[role, place, role], moves[role, place, 1 - role] = found[place], NOBODY


@inner_kernel
def two_swaps(orbit: np.ndarray, kind: SwapKind, strata: Strata, window: Window, state: np.ndarray) -> None:
    """Each move is a whole swap within a stratum. Small strata offer few swaps, but many pairs of them."""
    (moves, lengths, found, _), n_strata = window, len(strata.floors)
    leaving, entering = found[:_MOST_FROM_A_STRATUM], found[_MOST_FROM_A_STRATUM : 2 * _MOST_FROM_A_STRATUM]
    for side in range(2):  # an empty move lets a swap be taken alone
        moves[side, 0, LEAVES] = moves[side, 0, ENTERS] = NOBODY
        lengths[side] = 1
    stratum, stride = _route(n_strata, WIDTH // _MOST_FROM_A_STRATUM, state)
    for _ in range(min(n_strata, 16 * WIDTH)):
        stratum = _step(stratum, stride, n_strata)
        units = strata.units[strata.starts[stratum] : strata.starts[stratum + 1]]
        n_swaps = _collect(orbit, kind, np.int64(LEAVES), units, leaving, state)
        if n_swaps:
            n_swaps = min(n_swaps, _collect(orbit, kind, np.int64(ENTERS), units, entering, state))
        for swap in range(n_swaps):
            side = below(state, 2)
            if lengths[side] == WIDTH:
                return
            moves[side, lengths[side], LEAVES] = leaving[swap]
            moves[side, lengths[side], ENTERS] = entering[swap]
            lengths[side] += 1


@inner_kernel
def across_strata(
    orbit: np.ndarray, kind: SwapKind, strata: Strata, rounded: np.ndarray, window: Window, state: np.ndarray
) -> None:
    """Swaps between strata that were rounded opposite ways. One unit from each, so moves never clash."""
    (moves, lengths, found, _), floors, ceilings = window, strata.floors, strata.ceilings
    lengths[0] = lengths[1] = 0
    place, stride = _route(len(rounded), WIDTH, state)
    for _ in range(min(len(rounded), 4 * WIDTH)):
        if lengths[0] == lengths[1] == WIDTH:
            return
        place = _step(place, stride, len(rounded))
        stratum = rounded[place]
        units = strata.units[strata.starts[stratum] : strata.starts[stratum + 1]]
        for role in range(2):
            allowed = lengths[role] < WIDTH
            for turn in range(1 if kind.member == kind.other_member else 2):
                member, loses, gains = _transfer(kind, role, turn)
                losing = gaining = 0
                for unit in units:
                    losing += orbit[member, unit] == loses
                    gaining += orbit[member, unit] == gains
                allowed = allowed and losing > floors[stratum, loses] and gaining < ceilings[stratum, gains]
            if allowed and _collect(orbit, kind, role, units, found[:1], state):
                moves[role, lengths[role], role], moves[role, lengths[role], 1 - role] = found[0], NOBODY
                lengths[role] += 1


@inner_kernel
def make_move(
    orbit: np.ndarray, totals: np.ndarray, features: np.ndarray, kind: SwapKind, move: np.ndarray
) -> None:
    for role in range(2):
        unit = move[role]
        if unit == NOBODY:
            continue
        for turn in range(1 if kind.member == kind.other_member else 2):
            member, loses, gains = _transfer(kind, role, turn)
            orbit[member, unit] = gains
            losing, gaining = totals[member, loses], totals[member, gains]
            for feature in range(features.shape[1]):
                losing[feature] -= features[unit, feature]
                gaining[feature] += features[unit, feature]
