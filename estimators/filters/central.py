"""One filter that is given every sensor's reading: the centralised reference, and a local filter used alone."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, aligned_copy
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import clear, length, view
from ...core.jit.rows import dot
from ...core.pipeline import Pipeline, Span
from ..models.linear import (
    FAULT,
    PRIOR,
    ROUNDING,
    SENSOR,
    VALUES,
    LinearModel,
    condition,
    copy_estimate,
    predict,
    reading_length,
    values_in,
)
from .base import LocalFilter, next_prior, update_all
from .pooling import NO_POOL, Pool
from .records import note_prediction, note_update, record_length


class CentralFilter(NamedTuple):
    local: LocalFilter
    model: LinearModel
    pool: Pool  # which is right for the plain Kalman filter only
    initial: Floats
    estimate: Floats
    priors: Floats
    held: Floats
    values: Floats  # (epochs, sensors, m)
    records: Floats  # (epochs, 1, ...)
    faults: Floats  # (epochs, sensors): probabilities

    @classmethod
    def of(
        cls, local: LocalFilter, model: LinearModel, initial: Floats, values: Floats, pool: Pool = NO_POOL
    ) -> "CentralFilter":
        epochs, sensors, _ = values.shape
        state = aligned_copy(initial), np.empty(sensors), np.empty((sensors, reading_length(model)))
        records = np.empty((epochs, 1, record_length(model.size))), np.empty((epochs, sensors))
        return cls(local, model, Pool(*map(np.copy, pool)), initial, *state, values, *records)

    @method
    def advance(self, span: Span) -> bool:
        model, estimate = self.model, self.estimate
        if span.first == 0:
            copy_estimate(estimate, self.initial, model.size)
            self.priors[:] = self.local.chain.first
        for t in range(span.epochs):
            note_prediction(self.records[t, 0], estimate, model.size)
            if not _update_pooled(self, t):
                _update(self, t, span.first + t)
            note_update(self.records[t, 0], estimate, np.nan, True, model.size)
            predict(model, span.first + t, estimate)
        return False


def filter_centrally(
    local: LocalFilter, model: LinearModel, initial: Floats, values: Floats, pool: Pool = NO_POOL
) -> tuple[Floats, Floats]:
    """For `values` (epochs, sensors, m), the records (epochs, 1, ...) and fault probabilities (epochs, sensors)."""
    central = CentralFilter.of(local, model, initial, np.array(values, order="C"), pool)
    Pipeline([central], len(values), len(values)).run(range(1))
    return central.records, central.faults


@kernel
def _update(central: CentralFilter, t: int, epoch: int) -> None:
    model, priors, held, faults, count = central.model, central.priors, central.held, central.faults[t], 0
    for sensor in range(len(priors)):
        held[count, SENSOR], held[count, PRIOR], held[count, ROUNDING] = sensor, priors[sensor], 0.0
        for i in range(length(model.width)):
            held[count, VALUES + i] = central.values[t, sensor, i]
        count += values_in(model, held[count]) > 0
        faults[sensor] = priors[sensor]
    update_all(central.local, model, epoch, central.estimate, view(held, 0, count, reading_length(model)))
    for r in range(count if central.local.judges else 0):
        faults[int(held[r, SENSOR])] = held[r, FAULT]
    for sensor in range(len(priors)):
        priors[sensor] = next_prior(central.local.chain, faults[sensor])


@kernel
def _update_pooled(central: CentralFilter, t: int) -> bool:
    """Does nothing without a pool, or if a value is missing."""
    (parts, weights), size = central.pool, central.model.size
    for i in range(len(parts)):
        parts[i, length(size)] = dot(weights[i], view(central.values[t], 0, weights.shape[1]), weights.shape[1])
    if len(parts) == 0 or math.isnan(parts[0, length(size)]):
        return False
    for i in range(len(parts)):
        condition(central.estimate, parts[i], 1.0, size)
    clear(central.faults[t], len(central.priors))
    return True
