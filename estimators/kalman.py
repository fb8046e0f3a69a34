"""The plain Kalman filter, which believes every reading."""

from typing import NamedTuple

from ..core.arrays import Floats
from ..core.compiled import method
from ..core.memory import length, scratch
from .linear import LinearModel, condition, decorrelate
from .local import FaultChain, FilterOptions


class Kalman(NamedTuple):
    chain: FaultChain = FaultChain(0.0, 0.0, 0.0)
    judges: bool = False

    @method
    def update(self, model: LinearModel, epoch: int, estimate: Floats, readings: Floats) -> None:
        parts = scratch(model.width, model.part)
        for r in range(len(readings)):
            for i in range(decorrelate(model, epoch, readings[r], parts)):
                condition(estimate, parts[i], parts[i, length(model.size) + 1], model.size)


class KalmanOptions(FilterOptions):
    def build(self) -> Kalman:
        return Kalman()
