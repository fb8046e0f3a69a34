"""The Markov-switching outlier filter (V. I. Lobach, "Kalman filtering algorithm in presence of outliers").

A reading's noise is either the sensor's own or a much wider Gaussian, and a two-state chain switches between them.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from ...core.options import NonNegative, Probability
from .base import FilterOptions, stationary_chain
from .mixture import NoiseMixture


class MarkovOptions(FilterOptions):
    probability: Probability = 0.05
    persistence: Probability = 0.3
    scale: float = Field(default=20.0, ge=1, le=1e100)
    collapse: Literal["moments", "printed"] = "moments"
    stretch: bool = True
    recovery: NonNegative = 0.3

    def build(self) -> NoiseMixture:
        return NoiseMixture(
            chain=stationary_chain(self.probability, self.persistence),
            scales=np.array([1.0, self.scale**2]),
            weights=np.ones(2),
            faulty=np.array([0.0, 1.0]),
            stretch=self.stretch,
            spread=self.collapse == "moments",
            recovery=self.recovery,
        )
