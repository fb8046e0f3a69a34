"""The fault bucket for an agent: one catch-all wide Gaussian, whose variance is marginalised over samples."""

import numpy as np
from pydantic import Field

from ...core.options import NonNegative, Probability
from .base import FilterOptions, stationary_chain
from .mixture import NoiseMixture


class BucketOptions(FilterOptions):
    probability: Probability = 0.02
    persistence: Probability = 0.9
    smallest: float = Field(default=5.0, ge=1, le=1e100)
    largest: float = Field(default=500.0, ge=1, le=1e100)
    samples: int = Field(default=7, ge=1, le=100)
    stretch: bool = True
    recovery: NonNegative = 0.3

    def build(self) -> NoiseMixture:
        sizes = np.sort(np.geomspace(self.smallest, self.largest, self.samples))
        return NoiseMixture(
            chain=stationary_chain(self.probability, self.persistence),
            scales=np.r_[1.0, sizes**2],
            weights=np.r_[1.0, np.full(self.samples, 1 / self.samples)],
            faulty=np.r_[0.0, np.ones(self.samples)],
            stretch=self.stretch,
            spread=True,
            recovery=self.recovery,
        ).padded()
