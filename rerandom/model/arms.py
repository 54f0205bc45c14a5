"""The `arms` argument: names, and shares read as a whole ratio."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np

from rerandom.errors import InputError, arg, is_real, listing, messages
from rerandom.model import capacity
from rerandom.model.trial import Trial

Arms = Sequence[str] | Mapping[str, float | str]
USUAL_REFERENCES = {"0", "false", "no", "control", "placebo"}
_FRACTION = re.compile(r"0?\.[0-9]+")
_TYPED_SHARE = re.compile(r"[0-9.]+ ?%|[0-9]+/[0-9]+")
_EXAMPLE = (
    f"Give {arg('arms', ['control', 'drug'])}, for example, or {arg('arms', {'control': 1, 'drug': 2})} if "
    "their shares differ."
)


def with_arms(trial: Trial, arms: Arms, most: int = capacity.MOST_ARMS) -> Trial:
    names, ratio, notices = read_arms(arms, most)
    trial = replace(trial, arms=names, ratio=ratio, notices=messages((*trial.notices, *notices)))
    _check_fit(trial)
    return trial


def read_arms(
    arms: Arms, most: int = capacity.MOST_ARMS
) -> tuple[tuple[str, ...], tuple[int, ...], tuple[str, ...]]:
    """Their names, their ratio, and notices."""
    if isinstance(arms, str | bytes | Set) or not isinstance(arms, Iterable):
        raise InputError(f"{arg('arms')} must list the arms in order, not {arms!r}. {_EXAMPLE}")
    arms = _named(arms)
    names = tuple(str(name).strip() for name in arms)
    if len(names) < 2:
        raise InputError(f"A trial needs two arms or more. {_EXAMPLE}")
    capacity.check_limit(len(names), most, "Arms", "Use fewer.")
    if not all(names) or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"Each of the arms needs a name of its own, but they are {listing(names)}.")
    shares = [_share(name, share) for name, share in arms.items()] if isinstance(arms, Mapping) else None
    ratio = _ratio(shares) if shares else (1,) * len(names)
    notices: tuple[str, ...] = ()
    if shares and any(share != share.to_integral_value() for share in shares):
        typed = ", ".join(f"{share:.6g}" for share in shares)
        notices += (f"The shares {typed} are read as the ratio {ratio_text(ratio)}.",)
    if not shares and all(map(_TYPED_SHARE.fullmatch, names)):
        notices += (
            f"{listing(names)} are taken for the names of equal arms. If they are shares, give each a name, "
            f"as with {arg('arms', {'control': names[0], 'drug': names[1]})}.",
        )
    return names, ratio, notices


def _named(arms: Arms) -> Arms:
    """Shares must never be taken for the names of equal arms."""
    if isinstance(arms, Mapping):
        return arms
    entries = list(arms)
    numeric = all(isinstance(entry, numbers.Real) for entry in entries)
    if numeric and hasattr(arms, "items") and all(isinstance(name, str) for name, _ in arms.items()):
        return dict(arms.items())  # a Series
    texts = [str(entry).strip() for entry in entries]
    if all(map(_FRACTION.fullmatch, texts)) and abs(sum(map(float, texts)) - 1) < 0.0201:
        raise InputError(
            f"The arms {listing(texts)} look like shares. Give each a name, as in "
            f"{arg('arms', {'control': 0.3, 'drug': 0.7})}. If they are doses, add their unit."
        )
    return entries


def ratio_text(ratio: Sequence[int]) -> str:
    return ":".join(map(str, ratio))


def _share(name: object, share: object) -> Decimal:
    if isinstance(share, str):  # 2, 0.5, 1/3 or 50%
        with suppress(ValueError, ZeroDivisionError, OverflowError):
            number = share.replace(" ", "").removesuffix("%")
            value = float(Fraction(number)) if "/" in number else float(number)
            share = float(Decimal(repr(value)).scaleb(-2)) if share.rstrip().endswith("%") else value
    if not is_real(share) or not 0 < float(share) < math.inf:
        raise InputError(
            f"The share of arm {str(name)!r} must be a number above 0, such as 2, 0.5, 1/3 or 50%, not "
            f"{share!r}."
        )
    # Past six digits, a float32 holds only rounding.
    return Decimal(f"{share:.6g}" if isinstance(share, np.float32) else repr(float(share))).normalize()


def _ratio(shares: list[Decimal]) -> tuple[int, ...]:
    """The simple ratio that the shares are a rounding of, if there is one; else exactly what they say."""
    total = Fraction(sum(shares))
    last_digit = Fraction(10) ** min(0, *(int(share.as_tuple().exponent) for share in shares))
    if max(shares) < 1 and abs(total - 1) > max(min(float(len(shares) * last_digit), 0.0201), 1e-12):
        raise InputError(
            f"The arms' shares sum to {float(total):g}. Make them sum to 1, or give whole numbers."
        )
    exact = [Fraction(share) / total for share in shares]
    if last_digit < 1:
        slack = max(float(last_digit / total), 1e-12)
        # A coarse rounding fits many ratios by chance, so it may only stand for a very simple one.
        for whole in range(len(shares), min(capacity.MOST_RATIO_SUM, math.isqrt(int(0.101 / slack))) + 1):
            parts = [round(share * whole) for share in exact]
            near = all(abs(part / whole - share) < slack for part, share in zip(parts, exact, strict=True))
            if near and sum(parts) == whole and min(parts) > 0:
                return tuple(parts)
    whole = math.lcm(*(share.denominator for share in exact))
    remedy = "Give the arms a ratio of smaller whole numbers, such as 1 and 2."
    capacity.check_limit(whole, capacity.MOST_RATIO_SUM, "The sum of the arms' ratio in lowest terms", remedy)
    return tuple(int(share * whole) for share in exact)


def _check_fit(trial: Trial) -> None:
    units = f"{trial.unit_noun}s"
    if trial.probability is None:
        smallest = min(trial.ratio)
        if trial.n_units * smallest < sum(trial.ratio):
            raise InputError(
                f"With {trial.n_units:,} {units} in the ratio {ratio_text(trial.ratio)}, arm "
                f"{trial.arms[trial.ratio.index(smallest)]!r} could be empty. This needs "
                f"{math.ceil(sum(trial.ratio) / smallest):,} {units} or more."
            )
    elif trial.ratio != (1, 1):
        raise InputError(
            f"With {arg('probability')}, {arg('arms')} must be two names without shares: the column sets the "
            "chances."
        )
    elif (expected := trial.unit_probabilities.sum(axis=0)).min() < 1 - 1e-9:
        raise InputError(
            f"The probabilities in {trial.probability.name!r} give arm {trial.arms[expected.argmin()]!r} "
            f"{expected.min():.3g} {units} on average, so it could be empty. Each arm needs 1 or more."
        )
