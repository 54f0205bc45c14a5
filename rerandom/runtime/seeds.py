"""Seeds are text. The integer 2026 and the text "2026" are the same seed."""

import hashlib
import numbers
import secrets
from decimal import Decimal

import numpy as np

from rerandom.errors import InputError, arg

Seed = int | str | None


def seed_text(seed: Seed) -> str:
    """The seed as it is recorded. Without one, 128 bits from the operating system."""
    if seed is None:
        return str(secrets.randbits(128))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        return str(Decimal(int(seed)))  # str() refuses integers of over 4,300 digits
    if isinstance(seed, str) and seed.strip():
        return seed
    raise InputError(
        f"{arg('seed')} must be an integer or some text, not {seed!r}. Leave it out for a fresh one."
    )


def digest_number(*lines: str) -> int:
    """The SHA-256 of the lines, each ended by a line feed, as a 256-bit integer."""
    text = "".join(f"{line}\n" for line in lines)
    return int.from_bytes(hashlib.sha256(text.encode("utf-8", "surrogateescape")).digest(), "big")


def generator(seed: str, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, so that one use never shifts another."""
    return np.random.default_rng(digest_number(purpose, seed))


def kernel_seeds(rng: np.random.Generator, count: int) -> np.ndarray:
    """One seed for each piece of compiled work, so that results do not depend on how it is shared out."""
    return rng.integers(0, 2**64, size=count, dtype=np.uint64)
