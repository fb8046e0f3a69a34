"""Random streams keyed by seed, trial and purpose, and never by engine, rank or order of execution."""

import zlib
from typing import NamedTuple

import numpy as np


class Streams(NamedTuple):
    seed: int
    trial: int

    def open(self, purpose: str) -> np.random.Generator:
        """Draw one kind of number from a stream, epoch by epoch: then it does not matter how a run is cut up."""
        key = np.random.SeedSequence(self.seed, spawn_key=(self.trial, zlib.crc32(purpose.encode())))
        return np.random.Generator(np.random.SFC64(key))
