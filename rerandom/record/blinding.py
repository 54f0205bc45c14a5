"""Blinded arm codes, and the key file that alone says what they mean."""

import itertools
import re
import secrets
import string
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rerandom.errors import InputError
from rerandom.model.plan import Draw
from rerandom.record.atomic import locked, write_whole
from rerandom.record.csv_text import csv_text, guard
from rerandom.tables import read_table

_OWNER_ONLY = 0o600
_HEADER = re.compile(rb"\W*code\W+arm\W+draw\b")


def is_key(path: Path) -> bool:
    with path.open("rb") as file:
        return _HEADER.match(file.read(100)) is not None


def blinded_codes(draw: Draw, key: Path) -> tuple[str, ...]:
    """One key serves an enrolment from its first arrival to its last."""
    plan = draw.plan
    if draw.by_secret:
        return codes_in(key, plan.trial.arms, plan.enrolment["key_name"], plan.enrolment["codes"])
    return codes_in(key, plan.trial.arms, f"{plan.fingerprint}:{draw.position}")


def codes_in(
    key: Path, arms: tuple[str, ...], name: str, shown: Sequence[str] | None = None
) -> tuple[str, ...]:
    """Each arm's code: from the key file, which is made if it is not there, and is never replaced.

    `name` is what the key calls the allocation. `shown` has the codes, if people have been given them.
    """
    with locked(key):
        if key.exists():
            return _read_key(key, arms, name, shown)
        codes = neutral_codes(arms)
        secrets.SystemRandom().shuffle(codes)  # no seed: whoever knew it would be unblinded
        codes = list(shown or codes)
        frame = pd.DataFrame({"code": codes, "arm": arms, "draw": name})
        write_whole(key, csv_text(frame.sort_values("code")).encode("utf-8"), _OWNER_ONLY)
    return tuple(codes)


def neutral_codes(arms: tuple[str, ...]) -> list[str]:
    """A, B, and so on; or XA, XB where a code could be mistaken for an arm's own name."""
    letters = string.ascii_uppercase
    width = 1 if len(arms) <= len(letters) else 2
    codes = ["".join(each) for each in itertools.product(letters, repeat=width)][: len(arms)]
    while set(codes) & {arm.upper() for arm in arms}:
        codes = [f"X{code}" for code in codes]
    return codes


def _read_key(key: Path, arms: tuple[str, ...], name: str, shown: Sequence[str] | None) -> tuple[str, ...]:
    refusal = InputError(
        f"{key} exists and is not the key of this allocation. A key is never replaced, since its exports "
        "could then not be unblinded. Name the right key, or a new file."
    )
    try:
        table = read_table(key)
        codes, named, draws = (table.texts(column).tolist() for column in ("code", "arm", "draw"))
    except InputError as error:
        raise refusal from error
    code_of: dict[str, str] = dict(zip(named, codes, strict=True))
    found = tuple(code_of.get(guard(arm)) or code_of.get(arm, "") for arm in arms)
    whole = sorted(found) == sorted(codes) == neutral_codes(arms)
    if set(draws) != {name} or not whole or found != tuple(shown or found):
        raise refusal
    return found
