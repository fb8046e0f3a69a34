"""Student-t noise for an agent: the first sweep of expectation propagation (Chen et al., St-RSTP).

A Student-t variable is a Gaussian whose variance is drawn from an inverse gamma law. Summing that law over a grid
gives a noise mixture, and so each reading's exact moments without iterating.
"""

import math

import numpy as np
from pydantic import Field

from ...core.options import NonNegative
from .base import FilterOptions, stationary_chain
from .mixture import NoiseMixture

_FAULTY_ABOVE = 9.0  # a reading counts as faulty if its variance was over this many times the sensor's
_NEGLIGIBLE = 1e-7


class StudentOptions(FilterOptions):
    degrees_of_freedom: float = Field(default=4.0, ge=1, allow_inf_nan=True)
    stretch: bool = True
    recovery: NonNegative = 0.3

    def build(self) -> NoiseMixture:
        scales, weights = np.ones(1), np.ones(1)
        if math.isfinite(nu := self.degrees_of_freedom):
            logs = min(1.0, 1.4 * math.sqrt(2 / nu)) * np.arange(-10, 40)
            weights = np.exp(-nu / 2 * (logs + np.expm1(-logs)))  # the density of the log variance
            scales, weights = np.exp(logs[weights > _NEGLIGIBLE]), weights[weights > _NEGLIGIBLE]
        wide = scales > _FAULTY_ABOVE
        chain = stationary_chain(float(weights[wide].sum() / weights.sum()), persistence=None)
        weights /= np.where(wide, weights[wide].sum(), weights[~wide].sum())
        return NoiseMixture(chain, scales, weights, 1.0 * wide, self.stretch, True, self.recovery).padded()
