"""A moving target: positions, then velocities."""

import numpy as np
from pydantic import Field

from ...core.arrays import Floats, numbers
from ...estimators.models.turn import Turn
from ..sites import Sites
from .base import SizeOrZero, StartOptions, StateModel


class ConstantVelocity(StartOptions):
    """A single number for `process_noise` is the density of white acceleration."""

    dimensions: int = Field(default=2, ge=1, le=3)

    def build(self, sites: Sites) -> StateModel:
        d = self.dimensions
        F = np.kron(np.array([[1, self.step or 1], [0, 1]]), np.eye(d))[None]
        why = f"model.dimensions is {d}, each with a position and a velocity"
        return self._with_noise().around(F, why, [np.eye(d, 2 * d)] * len(sites.names))

    def _with_noise(self) -> StartOptions:
        if not isinstance(self.process_noise, int | float):
            return self
        density = float(numbers(self.process_noise, "model.process_noise"))
        return self.model_copy(update={"process_noise": self._noise(density, self.step or 1.0)})

    def _noise(self, density: float, T: float) -> Floats:
        return density * np.kron([[T**3 / 3, T**2 / 2], [T**2 / 2, T]], np.eye(self.dimensions))


class CoordinatedTurn(ConstantVelocity):
    """The rate of turn comes after the velocities, and `turn_noise` is the density of its changes."""

    dimensions: int = Field(default=2, ge=2, le=3)
    turn_noise: SizeOrZero = 1e-4

    def build(self, sites: Sites) -> StateModel:
        d = self.dimensions
        turn, why = Turn(2 * d + 1, float(self.step or 1)), f"a turn in {d} dimensions has {2 * d + 1} components"
        return self._with_noise().around_law(turn, why, [np.eye(d, 2 * d + 1)] * len(sites.names))

    def _noise(self, density: float, T: float) -> Floats:
        noise = np.pad(super()._noise(density, T), (0, 1))
        noise[-1, -1] = self.turn_noise * T
        return noise
