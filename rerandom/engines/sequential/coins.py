"""All of an enrolment's randomness, from its secret. docs/file-format.md specifies the keyed hash.

Each purpose has a key of its own, so the coins that grow the list say nothing about the real position.
"""

import hashlib
import hmac
import math

import numpy as np


def keyed_hash(secret: str, purpose: str) -> bytes:
    return hmac.digest(secret.encode(), f"rerandom enrolment 1\n{purpose}\n".encode(), "sha256")


class Coins:
    """The same purpose always gives the same numbers, on any machine."""

    def __init__(self, secret: str) -> None:
        self._key = keyed_hash(secret, "coins").hex()

    def words(self, purpose: str, *shape: int) -> np.ndarray:
        stream = hashlib.shake_256(keyed_hash(self._key, purpose)).digest(8 * math.prod(shape))
        return np.frombuffer(stream, "<u8").astype(np.uint64, copy=False).reshape(shape)

    def uniform(self, purpose: str, *shape: int) -> np.ndarray:
        """Numbers in [0, 1)."""
        numbers = (self.words(purpose, *shape) >> np.uint64(11)).view(np.int64).astype(float)
        numbers *= 2.0**-53
        return numbers

    def heads(self, purpose: str, count: int, chance: float) -> np.ndarray:
        """Whether each of those numbers is below `chance`, which is below 1."""
        return self.words(purpose, count) < np.uint64(math.ceil(chance * 2**53) << 11)
