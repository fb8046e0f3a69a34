"""The linear-Gaussian model, and the steps from which every local filter is built.

    x(k+1) = F(k) x(k) + u(k) + w,  w ~ N(0, Q(k))        y_s(k) = C_s(k) x(k) + v,  v ~ N(0, R_s(k))

An *estimate* is a flat array: the mean (n), then the covariance (n x n). The covariance of a `factored` one is in
the form of `factors`, which the steps here keep; read it through `plain_covariance`.
A *reading* is a flat array too: the slots named below, then the values, with NaN where one is missing.

A model's `sensing` and `motion` may stand in for C and F: see `filters.linearised` and `nonlinear`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, aligned_copy
from ...core.jit.decorators import accessor, kernel, loop, method, unless_unrolled
from ...core.jit.memory import Size, clear, fixed, length, rarely, remainder, scratch, unrolled, view
from ...core.jit.rows import add_outer, add_scaled, copy, dot
from . import factors
from .products import combine, propagate_diagonal, sandwich, transform

SENSOR = 0  # who took it
PRIOR = 1  # its probability of being faulty, before anyone looked at it
ROUNDING = 2  # the variance that quantisation added
FAULT = 3  # its probability of being faulty, written by the update
VALUES = 4

_UNROLLED = 12
_NO_NOISE = 1e-13  # the share of its variance below which a value has no noise of its own, as in `square_root`
CANCELLING = 1e-4  # below this share of variance left, subtraction would cost too many digits


class LinearSensing(NamedTuple):
    """What is asked of the sensors. Compiled code picks the answers by class, so these cost nothing."""

    unscented: bool = False

    @method
    def expect(self, model: "LinearModel", epoch: int, sensor: int, state: Floats, values: Floats) -> None:
        """Write what the sensor would read without noise."""
        C = sensor_matrix(model.observation, epoch, sensor, model.width, model.size)
        for i in range(length(model.width)):
            values[i] = dot(C[i], state, model.size)

    @method
    def wrapped(self, who: int, i: int, value: float) -> float:
        """A sensor's value `i`, or a difference of two, brought within half a turn if it is an angle."""
        return value

    @method
    def sees(self, epoch: int, sensor: int, state: Floats) -> bool:
        return True

    @method
    def position_cost(self) -> int:
        """The numbers that a reading needs on the air to tell where it was taken."""
        return 0

    @method
    def matrices_of(self, model: "LinearModel", epoch: int, reading: Floats) -> tuple[Floats, Floats]:
        """C and R of a reading that a filter was given."""
        sensor, m = int(reading[SENSOR]), model.width
        C = sensor_matrix(model.observation, epoch, sensor, m, model.size)
        return C, sensor_matrix(model.noise, epoch, sensor, m, m)

    @method
    def assimilate(
        self, local: Any, model: "LinearModel", epoch: int, estimate: Floats, readings: Floats, turn: int
    ) -> bool:
        """The local filter's `update`, for readings as they were taken."""
        return local.update(model, epoch, estimate, readings, turn)

    @method
    def split_about(self, model: "LinearModel", epoch: int, estimate: Floats, reading: Floats, parts: Floats) -> int:
        """`decorrelate`, for a reading as it was taken. `estimate` is the prediction."""
        return decorrelate(model, epoch, reading, parts)


class LinearMotion(NamedTuple):
    diagonal: bool = False  # whether F always is

    @method
    def move(self, model: "LinearModel", epoch: int, state: Floats, moved: Floats) -> None:
        """Write the next state, without input or noise."""
        F = matrix_at(model.transition, epoch, model.size)
        for i in range(length(model.size)):
            moved[i] = dot(F[i], state, model.size)

    @method
    def forecast(self, model: "LinearModel", epoch: int, estimate: Floats) -> None:
        size = model.size
        F, Q = matrix_at(model.transition, epoch, size), matrix_at(model.process_noise, epoch, size)
        u = view(model.inputs, phase(model.inputs, epoch) * length(size), size)
        propagate(estimate, F, Q, u, self.diagonal, size)


class LinearModel(NamedTuple):
    """Arrays with a leading axis of time repeat with that period; a period of 1 is a constant."""

    size: Size  # n
    width: Size  # m, the most values in one reading
    part: Size  # n + 2, see `decorrelate`
    transition: Floats  # (period, n, n)
    process_noise: Floats  # (period, n, n)
    inputs: Floats  # (period, n)
    observation: Floats  # (period, sensors, m, n)
    noise: Floats  # (period, sensors, m, m)
    sensing: Any = LinearSensing()
    motion: Any = LinearMotion()  # if it is not linear, `transition` is its slope at the start
    short_steps: bool = False  # whether an epoch may be too short for process noise to show in a reading


def is_linear(model: LinearModel) -> bool:
    return isinstance(model.sensing, LinearSensing) and isinstance(model.motion, LinearMotion)


def linear_model(
    transition: Floats, process_noise: Floats, inputs: Floats, observation: Floats, noise: Floats
) -> LinearModel:
    *_, width, size = observation.shape
    arrays: Any = [aligned_copy(a) for a in (transition, process_noise, inputs, observation, noise)]
    diagonal = bool(np.count_nonzero(arrays[0]) == np.count_nonzero(arrays[0].diagonal(0, 1, 2)))
    model = LinearModel(fixed(size, _UNROLLED), fixed(width, 1), fixed(size + 2, _UNROLLED + 2), *arrays)
    return model._replace(motion=LinearMotion(diagonal))


def pack(mean: Floats, covariance: Floats) -> Floats:
    return np.concatenate([mean, covariance.ravel()])


def for_factors(model: LinearModel) -> LinearModel:
    """The same model, for the code that takes `factored` estimates as well as plain ones."""
    return model._replace(size=length(model.size), part=length(model.part))


def factored(mean: Floats, covariance: Floats) -> Floats:
    """As `pack`, for a model that is `for_factors`. A single variance is its own factor."""
    estimate, n = pack(mean, covariance), len(mean)
    if n > 1:
        factors.factorise(unpack(estimate, n)[1], covariance, n)
    return estimate


@kernel
def unpack(estimate: Floats, size: Size) -> tuple[Floats, Floats]:
    """Views of an estimate's mean and covariance."""
    return view(estimate, 0, size), view(estimate, length(size), size, size)


@kernel
def estimate_length(size: Size) -> int:
    return length(size) * (length(size) + 1)


@kernel
def reading_length(model: LinearModel) -> int:
    return VALUES + length(model.width)


@kernel
def values_in(model: LinearModel, reading: Floats) -> int:
    count = 0
    for i in range(length(model.width)):
        count += not math.isnan(reading[VALUES + i])
    return count


@kernel
def phase(series: Floats, epoch: int) -> int:
    return remainder(epoch, series.shape[0]) if rarely(series.shape[0] > 1) else 0


@accessor
def matrix_at(series: Floats, epoch: int, size: Size) -> Floats:
    return view(series, phase(series, epoch) * length(size) * length(size), size, size)


@accessor
def sensor_matrix(series: Floats, epoch: int, sensor: int, rows: Size, columns: Size) -> Floats:
    index = phase(series, epoch) * series.shape[1] + sensor
    return view(series, index * length(rows) * length(columns), rows, columns)


@kernel
def copy_estimate(target: Floats, source: Floats, size: Size) -> None:
    if not unrolled(size):
        copy(target, source, estimate_length(size))
    for i in range(length(size) + 1 if unrolled(size) else 0):
        copy(view(target, i * length(size), size), view(source, i * length(size), size), size)


@kernel
def copy_reading(target: Floats, source: Floats, model: LinearModel) -> None:
    for i in range(reading_length(model)):  # one by one, as they were written: a vector load would stall on that
        target[i] = source[i]


@accessor
def plain_covariance(estimate: Floats, space: Floats, size: Size) -> Floats:
    """The covariance of an estimate in either form, to be read only. `space` is n x n."""
    P = unpack(estimate, size)[1]
    if not factors.is_factored(P, size):
        return P
    factors.expand(space, P, size)
    return view(space, 0, size, size)


@kernel
def variance_of(P: Floats, i: int, size: Size) -> float:
    """Of one component, from a covariance in either form."""
    return factors.variance(P, i, size) if factors.is_factored(P, size) else P[i, i]


@kernel
def add_variance(estimate: Floats, variance: float, size: Size) -> None:
    """Add independent noise to every component."""
    P, row = unpack(estimate, size)[1], scratch(size)
    for i in range(length(size)):
        if factors.is_factored(P, size):
            clear(row, length(size))
            row[i] = 1.0
            factors.add_outer(P, row, variance, size)
        else:
            P[i, i] += variance


@kernel
def predict(model: LinearModel, epoch: int, estimate: Floats) -> None:
    """Carry an estimate from `epoch` to the next, in place."""
    model.motion.forecast(model, epoch, estimate)


@loop  # so that it is compiled for users' Python too
def propagate(estimate: Floats, F: Floats, Q: Floats, u: Floats, diagonal: bool, size: Size) -> None:
    moved, (mean, P) = scratch(size), unpack(estimate, size)
    if not (diagonal and not factors.is_factored(P, size) and propagate_diagonal(mean, P, F, Q, size)):
        transform(moved, F, mean, size)
        if factors.is_factored(P, size):
            factors.propagate(P, F, Q, size)
        else:
            sandwich(P, F, Q, size)
        copy(mean, moved, size)
    add_scaled(mean, u, 1.0, size)


@kernel
def decorrelate(model: LinearModel, epoch: int, reading: Floats, parts: Floats) -> int:
    """Split a reading into scalar ones with independent noise, and return how many there are.

    `parts` is (width, part); a row gets the observation vector (n), the value and the noise variance.
    Missing components are left out, and the others keep their joint distribution.
    """
    n, m = length(model.size), length(model.width)
    R = scratch(model.width, model.width)
    C, noise = model.sensing.matrices_of(model, epoch, reading)
    for i in range(m):
        copy(parts[i], C[i], model.size)
        parts[i, n] = reading[VALUES + i]
        for j in range(m):
            R[i, j] = noise[i, j]
        R[i, i] += reading[ROUNDING]
    count = 0
    for i in range(m):
        if math.isnan(reading[VALUES + i]):
            continue
        if m > 1 and R[i, i] <= _NO_NOISE * noise[i, i]:
            R[i, i] = 0.0
        for below in range(i + 1, m if R[i, i] else 0):
            share = R[below, i] / R[i, i]
            for j in range(n + 1):
                parts[below, j] -= share * parts[i, j]
            for j in range(i + 1, m):
                R[below, j] -= share * R[i, j]
        if count < i:
            copy(parts[count], parts[i], model.part)
        parts[count, n + 1] = R[i, i]
        count += 1
    return count


@kernel
def compare(estimate: Floats, part: Floats, cross: Floats, size: Size) -> tuple[float, float]:
    """A scalar reading's innovation and the variance of its prediction, without noise. Fills `cross` with P h."""
    mean, P = unpack(estimate, size)
    innovation = part[length(size)] - dot(part, mean, size)
    if factors.is_factored(P, size):
        return innovation, factors.project(P, part, cross, size)
    combine(cross, part, P, size)
    return innovation, max(dot(part, cross, size), 0.0)


class Correction(NamedTuple):
    step: float  # the mean moves by step * P h
    shrink: float  # the covariance loses shrink * P h h' P
    left: float  # 1 - shrink * h'P h, computed without cancellation


@kernel
def kalman_correction(innovation: float, spread: float, noise: float) -> Correction:
    precision = 1.0 / (spread + noise)
    return Correction(innovation * precision, precision, noise * precision)


@kernel
def correct(estimate: Floats, part: Floats, cross: Floats, by: Correction, size: Size) -> None:
    n = length(size)
    residue = scratch(size)
    mean, P = unpack(estimate, size)
    add_scaled(mean, cross, by.step, size)
    if factors.is_factored(P, size):
        factors.reduce(P, part, by.shrink, by.left, size)
        return
    if n == 1:
        P[0, 0] *= by.left
        return
    add_outer(P, cross, -by.shrink, size)
    if rarely(by.left < CANCELLING):
        # Joseph's form. P h should now be left * cross; taking out what it misses by restores the lost digits.
        combine(residue, part, P, size)
        add_scaled(residue, cross, -by.left, size)
        add_scaled(residue, cross, -0.5 * by.shrink * dot(residue, part, size), size)
        for i in range(n):
            for j in range(i + 1):
                P[i, j] -= by.shrink * (residue[i] * cross[j] + residue[j] * cross[i])
                P[j, i] = P[i, j]


@unless_unrolled
def is_certain(variance: float, size: Size) -> bool:
    """Only a model that is `for_factors` may have readings without noise."""
    return variance == 0.0


@kernel
def condition(estimate: Floats, part: Floats, noise: float, size: Size) -> tuple[float, float]:
    """The Kalman update with one scalar reading of variance `noise`. Returns the innovation and its variance.

    An exact reading of what is known already is passed over, and counts as one of constant likelihood.
    """
    cross = scratch(size)
    innovation, spread = compare(estimate, part, cross, size)
    if is_certain(spread + noise, size):
        return 0.0, 1.0
    correct(estimate, part, cross, kalman_correction(innovation, spread, noise), size)
    return innovation, spread + noise
