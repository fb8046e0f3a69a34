"""The plain Kalman filter, which believes every reading."""

from typing import NamedTuple

from ...core.arrays import Floats
from ...core.jit.decorators import method
from ...core.jit.lanes import padded
from ...core.jit.memory import length, scratch
from ..models.backlog import ROWS, catch_up, condition_later, open_turn
from ..models.linear import LinearModel, decorrelate
from .base import FaultChain, FilterOptions


class Kalman(NamedTuple):
    chain: FaultChain = FaultChain(0.0, 0.0, 0.0)
    judges: bool = False

    @method
    def update(self, model: LinearModel, epoch: int, estimate: Floats, readings: Floats, r: int) -> bool:
        parts, backlog = scratch(model.width, model.part), scratch(ROWS, padded(model.size))
        stop = open_turn(model, backlog, readings, r)
        for row in range(r, stop):
            for i in range(decorrelate(model, epoch, readings[row], parts)):
                condition_later(estimate, backlog, parts[i], parts[i, length(model.size) + 1], model.size)
        catch_up(estimate, backlog, model.size)
        return stop < len(readings)


class KalmanOptions(FilterOptions):
    def build(self) -> Kalman:
        return Kalman()
