"""Random streams keyed by seed, trial and purpose, and never by engine, rank or order of execution."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from .arrays import Ints
from .draws import Normals


class _Seed(ISeedSequence):
    """Hands a generator its state as it is, which is several times faster than NumPy's SeedSequence."""

    def __init__(self, words: Ints) -> None:
        self.words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> np.ndarray:
        return self.words.astype(dtype)


class Streams(NamedTuple):
    """Draw one kind of number from a stream, epoch by epoch: then it does not matter how a run is cut up."""

    seed: int
    trial: int

    def keys(self, purpose: str, count: int) -> Ints:
        """64-bit words from a cryptographic hash."""
        return np.frombuffer(hashlib.shake_128(f"{self.seed} {self.trial} {purpose}".encode()).digest(8 * count), "<u8")

    def open(self, purpose: str) -> np.random.Generator:
        seed: Any = _Seed(self.keys(purpose, 3))
        return np.random.Generator(np.random.SFC64(seed))

    def normals(self, purpose: str) -> Normals:
        return Normals(self.keys(purpose, 3))
