"""Random streams keyed by seed, trial and purpose, and never by engine, rank or order of execution."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISeedSequence


class _Key(ISeedSequence):
    """Seeds a generator with a cryptographic hash, several times faster than NumPy's SeedSequence does."""

    def __init__(self, text: str) -> None:
        self.text = text

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        word = np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(hashlib.shake_128(self.text.encode()).digest(n_words * word.itemsize), word).astype(dtype)


class Streams(NamedTuple):
    seed: int
    trial: int

    def open(self, purpose: str) -> np.random.Generator:
        """Draw one kind of number from a stream, epoch by epoch: then it does not matter how a run is cut up."""
        key: Any = _Key(f"{self.seed} {self.trial} {purpose}")
        return np.random.Generator(np.random.SFC64(key))
