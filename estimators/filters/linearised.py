"""The extended, iterated and unscented forms of every local filter.

A sensor reads y = h(x) + C x + v, where C holds what is linear: its offset, or all of a linear sensor. Whoever updates
turns each reading that it holds into a linear one, and hands those to the filter. A *linearised* reading has the
values y - h(x0) + H x0, and after them its own matrices: H + C, the noise and, if unscented, the line's bends. It never
leaves the agent.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit.decorators import accessor, kernel, method
from ...core.jit.memory import clear, length, scratch, view
from ...core.jit.rows import add_scaled, copy, dot
from ..models.geometry import Geometry, within_sight
from ..models.linear import (
    FAULT,
    ROUNDING,
    SENSOR,
    VALUES,
    LinearModel,
    LinearSensing,
    copy_estimate,
    copy_reading,
    decorrelate,
    estimate_length,
    phase,
    reading_length,
    sensor_matrix,
    unpack,
)
from ..models.nonlinear import Law, Line, NonlinearMotion, fit_line
from .base import LocalFilter
from .kalman import Kalman

MOST_PASSES = 30
_SETTLED = 1e-9  # a step of the iteration, in the prediction's standard deviations


class NonlinearSensing(NamedTuple):
    law: Law  # the geometry or, with users' own sensors, their functions around it
    geometry: Geometry
    widths: Ints
    unscented: bool
    passes: int  # 1, unless it iterates
    position_numbers: int = 0  # that a reading pays to tell where it was taken
    plain: Kalman = Kalman()

    def placed(self, positions: Floats, numbers: int) -> "NonlinearSensing":
        """With sensors that move. `positions` is (period, sensors, 3), and is read in place, by epoch."""
        geometry = self.geometry._replace(positions=positions)
        law = geometry if isinstance(self.law, Geometry) else self.law._replace(geometry=geometry)  # type: ignore[attr-defined]
        return self._replace(law=law, geometry=geometry, position_numbers=numbers)

    @method
    def expect(self, model: LinearModel, epoch: int, sensor: int, state: Floats, values: Floats) -> None:
        C = sensor_matrix(model.observation, epoch, sensor, model.width, model.size)
        self.law.evaluate(epoch, sensor, state, values)
        for i in range(length(model.width)):
            values[i] += dot(C[i], state, model.size)

    @method
    def wrapped(self, who: int, i: int, value: float) -> float:
        return self.law.wrapped(who, i, value)

    @method
    def sees(self, epoch: int, sensor: int, state: Floats) -> bool:
        return within_sight(self.geometry, epoch, sensor, state)

    @method
    def position_cost(self) -> int:
        return self.position_numbers

    @method
    def matrices_of(self, model: LinearModel, epoch: int, reading: Floats) -> tuple[Floats, Floats]:
        return _matrices(model, reading)

    @method
    def assimilate(
        self, local: LocalFilter, model: LinearModel, epoch: int, estimate: Floats, readings: Floats, turn: int
    ) -> bool:
        rows = scratch(len(readings), _row_length(model))
        _update(self, local, model, epoch, estimate, (readings, rows))
        for r in range(len(readings)):
            readings[r, FAULT] = rows[r, FAULT]
        return False

    @method
    def split_about(self, model: LinearModel, epoch: int, estimate: Floats, reading: Floats, parts: Floats) -> int:
        rows, own = scratch(1, _row_length(model)), scratch(estimate_length(model.size))
        copy_estimate(own, estimate, model.size)
        _update(self, self.plain, model, epoch, own, (view(reading, 0, 1, len(reading)), rows))
        return decorrelate(model, epoch, rows[0], parts)


@kernel
def _row_length(model: LinearModel) -> int:
    return reading_length(model) + length(model.width) * (2 * length(model.size) + length(model.width) + 1)


@kernel
def _matrices(model: LinearModel, row: Floats) -> tuple[Floats, Floats]:
    m, first = model.width, reading_length(model)
    return view(row, first, m, model.size), view(row, first + length(m) * length(model.size), m, m)


@accessor
def _bends(model: LinearModel, row: Floats, count: int) -> Floats:
    return view(row, _row_length(model) - length(model.width) * count, model.width, count)


@kernel
def _update(
    sensing: NonlinearSensing,
    local: LocalFilter,
    model: LinearModel,
    epoch: int,
    estimate: Floats,
    held: tuple[Floats, Floats],
) -> None:
    """`held` is the readings, and room for them linearised. Each pass starts from the prediction again, with the
    readings linearised at the last result: Gauss-Newton steps (Bell and Cathey), which are shortened if they grow.
    """
    (readings, rows), size = held, model.size
    prior, point = scratch(estimate_length(size)), scratch(estimate_length(size))
    if sensing.passes > 1:
        copy_estimate(prior, estimate, size)
        copy_estimate(point, estimate, size)
    about = view(point if sensing.passes > 1 else estimate, 0, estimate_length(size))
    P, stride, last = unpack(prior, size)[1], 1.0, math.inf
    shared = scratch(sensing.law.reach + 1, length(size) + sensing.law.reach + 2)
    for left in range(sensing.passes - 1, -1, -1):
        for r in range(len(readings)):
            _linearise(sensing, model, epoch, about, readings[r], rows[r])
        for r in range(len(readings)):
            if not local.update(model, epoch, estimate, rows, r):
                break
            if sensing.unscented:
                if r == 0:
                    clear(view(shared, 0, shared.size), shared.size)
                if not (local.judges and rows[r, FAULT] > 0.5):
                    _learn_misses(model, rows[r], shared)
                _allow_for_misses(model, rows[r + 1], shared)
        step = 0.0
        for i in range(sensing.law.reach if left else 0):
            step += (estimate[i] - point[i]) ** 2 / P[i, i] if P[i, i] else 0.0
        if not step > _SETTLED**2:
            break
        stride, last = stride / 2 if step > last else stride, step
        for i in range(length(size)):
            point[i] += stride * (estimate[i] - point[i])
        copy_estimate(estimate, prior, size)


@kernel
def _linearise(
    sensing: NonlinearSensing, model: LinearModel, epoch: int, point: Floats, reading: Floats, row: Floats
) -> None:
    size, sensor, values = model.size, int(reading[SENSOR]), scratch(model.width)
    (H, R), bends = _matrices(model, row), _bends(model, row, sensing.law.reach + 1)
    C = sensor_matrix(model.observation, epoch, sensor, model.width, size)
    noise = sensor_matrix(model.noise, epoch, sensor, model.width, model.width)
    copy_reading(row, reading, model)
    fit_line(sensing.law, epoch, sensor, point, sensing.unscented, Line(values, H, bends), size)
    for i in range(length(model.width)):
        innovation = sensing.law.wrapped(sensor, i, reading[VALUES + i] - values[i] - dot(C[i], point, size))
        add_scaled(H[i], C[i], 1.0, size)
        copy(R[i], noise[i], model.width)
        for j in range(length(model.width) if sensing.unscented else 0):
            R[i, j] += dot(bends[i], bends[j], bends.shape[1])
        row[VALUES + i] = innovation + dot(H[i], point, size)


@kernel
def _allow_for_misses(model: LinearModel, row: Floats, shared: Floats) -> None:
    """Take out of an unscented reading what the earlier ones tell of its miss, so that its noise is independent.

    All lines miss by their bends B times the same z ~ N(0, I). Given the state and the earlier readings, z has the
    mean g - G x and the covariance I - K, and `shared` is [G K g]. The bends become the miss's covariance with z.
    """
    n, q = length(model.size), len(shared)
    (H, R), B, told = _matrices(model, row), _bends(model, row, q), scratch(shared.shape[1])
    for i in range(length(model.width)):
        clear(told, len(told))
        for k in range(q):
            add_scaled(told, shared[k], B[i, k], len(told))
        add_scaled(H[i], told, -1.0, model.size)
        row[VALUES + i] -= told[n + q]
        for j in range(i, length(model.width)):
            R[i, j] = R[j, i] = R[i, j] - dot(view(told, n, q), B[j], q)
        add_scaled(B[i], view(told, n, q), -1.0, q)


@kernel
def _learn_misses(model: LinearModel, row: Floats, shared: Floats) -> None:
    """The Kalman update of z with a reading that has been through `_allow_for_misses`, one value at a time."""
    n, m, q = length(model.size), length(model.width), len(shared)
    (H, R), B = _matrices(model, row), _bends(model, row, q)
    end = n + q + 1  # of the columns that are laid out as in `shared`; the noise follows
    lines = scratch(m, end + m)
    for i in range(m):
        copy(lines[i], H[i], model.size)
        copy(view(lines[i], n, q), B[i], q)
        copy(view(lines[i], end, m), R[i], m)
        lines[i, n + q] = row[VALUES + i]
        lines[i, end + i] += row[ROUNDING]
    for i in range(m):
        if not math.isnan(row[VALUES + i]):
            for k in range(q):
                add_scaled(shared[k], lines[i], lines[i, n + k] / lines[i, end + i], end)
            for j in range(i + 1, m):
                add_scaled(lines[j], lines[i], -lines[j, end + i] / lines[i, end + i], end + m)


def sensor_tangent(model: LinearModel, epoch: int, sensor: int, state: Floats) -> tuple[Floats, Floats]:
    """For any model, the values (m,) that a sensor would read without noise, and their slope (m, n)."""
    values, C = np.empty(length(model.width)), model.observation[phase(model.observation, epoch), sensor]
    slope = np.zeros_like(C)
    model.sensing.expect(model, epoch, sensor, state, values)
    if isinstance(model.sensing, NonlinearSensing):
        model.sensing.law.differentiate(epoch, sensor, state, slope)
    return values, slope + C


def motion_slope(model: LinearModel, epoch: int, state: Floats) -> Floats:
    """For any model, the Jacobian (n, n) of the step from `epoch` to the next."""
    slope = model.transition[phase(model.transition, epoch)].copy()
    if isinstance(model.motion, NonlinearMotion):
        slope[: model.motion.law.reach] = 0.0
        model.motion.law.differentiate(epoch, 0, state, slope[: model.motion.law.reach])
    return slope


def sensed_at(model: LinearModel, state: Floats) -> LinearModel:
    """The model with linear sensors, which read as these do while the target is at `state`."""
    if isinstance(model.sensing, LinearSensing):
        return model
    epochs, sensors = map(range, model.observation.shape[:2])
    C = [[sensor_tangent(model, k, s, state)[1] * model.sensing.sees(k, s, state) for s in sensors] for k in epochs]
    return model._replace(observation=np.array(C), sensing=LinearSensing())
