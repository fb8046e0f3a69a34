"""The linear-Gaussian model, and the steps from which every local filter is built.

    x(k+1) = F(k) x(k) + u(k) + w,  w ~ N(0, Q(k))        y_s(k) = C_s(k) x(k) + v,  v ~ N(0, R_s(k))

An *estimate* is a flat array: the mean (n), then the covariance (n x n).
A *reading* is a flat array too: the slots named below, then the values, with NaN where one is missing.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import accessor, kernel, loop
from ..core.memory import Size, fixed, length, scratch, view

SENSOR = 0  # who took it
PRIOR = 1  # its probability of being faulty, before anyone looked at it
ROUNDING = 2  # the variance that quantisation added
FAULT = 3  # its probability of being faulty, written by the update
VALUES = 4

_UNROLLED = 12
_CANCELLING = 1e-4  # below this share of variance left, subtraction would cost too many digits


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


def linear_model(
    transition: Floats, process_noise: Floats, inputs: Floats, observation: Floats, noise: Floats
) -> LinearModel:
    *_, width, size = observation.shape
    arrays = [np.array(a, dtype=float, order="C") for a in (transition, process_noise, inputs, observation, noise)]
    return LinearModel(fixed(size, _UNROLLED), fixed(width, 1), fixed(size + 2, _UNROLLED + 2), *arrays)


def pack(mean: Floats, covariance: Floats) -> Floats:
    return np.concatenate([mean, covariance.ravel()])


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
    return 0 if series.shape[0] == 1 else epoch % series.shape[0]


@accessor
def matrix_at(series: Floats, epoch: int, size: Size) -> Floats:
    return view(series, phase(series, epoch) * length(size) ** 2, size, size)


@accessor
def sensor_matrix(series: Floats, epoch: int, sensor: int, rows: Size, columns: Size) -> Floats:
    index = phase(series, epoch) * series.shape[1] + sensor
    return view(series, index * length(rows) * length(columns), rows, columns)


@kernel
def dot(left: Floats, right: Floats, size: Size) -> float:
    total = left[0] * right[0]
    for i in range(1, length(size)):
        total += left[i] * right[i]
    return total


@kernel
def combine(out: Floats, weights: Floats, rows: Floats, size: Size) -> None:
    """out = weights' rows. Large matrices are mostly sparse, so there a zero weight is skipped."""
    n = length(size)
    for j in range(n):
        out[j] = weights[0] * rows[0, j]
    for k in range(1, n):
        weight = weights[k]
        if n <= _UNROLLED or weight != 0.0:
            for j in range(n):
                out[j] += weight * rows[k, j]


@loop
def predict(model: LinearModel, epoch: int, estimate: Floats) -> None:
    """Carry an estimate from `epoch` to the next, in place."""
    size, n = model.size, length(model.size)
    moved, left, right = scratch(size), scratch(size, size), scratch(size, size)
    mean, P = unpack(estimate, size)
    F, Q = matrix_at(model.transition, epoch, size), matrix_at(model.process_noise, epoch, size)
    u = view(model.inputs, phase(model.inputs, epoch) * n, size)
    for i in range(n):
        moved[i] = dot(F[i], mean, size) + u[i]
        combine(left[i], F[i], P, size)
    for i in range(n):
        for j in range(n):
            right[i, j] = left[j, i]
    for i in range(n):
        combine(left[i], F[i], right, size)
    for i in range(n):
        mean[i] = moved[i]
        for j in range(n):
            P[i, j] = left[min(i, j), max(i, j)] + Q[i, j]


@kernel
def decorrelate(model: LinearModel, epoch: int, reading: Floats, parts: Floats) -> int:
    """Split a reading into scalar ones with independent noise, and return how many there are.

    `parts` is (width, part); a row gets the observation vector (n), the value and the noise variance.
    Missing components are left out, and the others keep their joint distribution.
    """
    n, m = length(model.size), length(model.width)
    R = scratch(model.width, model.width)
    C = sensor_matrix(model.observation, epoch, int(reading[SENSOR]), model.width, model.size)
    noise = sensor_matrix(model.noise, epoch, int(reading[SENSOR]), model.width, model.width)
    for i in range(m):
        for j in range(n):
            parts[i, j] = C[i, j]
        parts[i, n] = reading[VALUES + i]
        for j in range(m):
            R[i, j] = noise[i, j]
        R[i, i] += reading[ROUNDING]
    count = 0
    for i in range(m):
        if math.isnan(reading[VALUES + i]):
            continue
        for below in range(i + 1, m):
            share = R[below, i] / R[i, i]
            for j in range(n + 1):
                parts[below, j] -= share * parts[i, j]
            for j in range(i + 1, m):
                R[below, j] -= share * R[i, j]
        for j in range(n + 1):
            parts[count, j] = parts[i, j]
        parts[count, n + 1] = R[i, i]
        count += 1
    return count


@kernel
def compare(estimate: Floats, part: Floats, cross: Floats, size: Size) -> tuple[float, float]:
    """A scalar reading's innovation and the variance of its prediction, without noise. Fills `cross` with P h."""
    mean, P = unpack(estimate, size)
    combine(cross, part, P, size)
    return part[length(size)] - dot(part, mean, size), max(dot(part, cross, size), 0.0)


class Correction(NamedTuple):
    step: float  # the mean moves by step * P h
    shrink: float  # the covariance loses shrink * P h h' P
    left: float  # 1 - shrink * h'P h, computed without cancellation


@kernel
def correct(estimate: Floats, part: Floats, cross: Floats, by: Correction, size: Size) -> None:
    n = length(size)
    residue = scratch(size)
    mean, P = unpack(estimate, size)
    for i in range(n):
        mean[i] += by.step * cross[i]
        for j in range(n):
            P[i, j] -= by.shrink * (cross[i] * cross[j])
    if by.left < _CANCELLING:
        # Joseph's form. P h should now be left * cross; taking out what it misses by restores the lost digits.
        for i in range(n):
            residue[i] = dot(P[i], part, size) - by.left * cross[i]
        along = 0.5 * by.shrink * dot(residue, part, size)
        for i in range(n):
            residue[i] -= along * cross[i]
        for i in range(n):
            for j in range(i + 1):
                P[i, j] -= by.shrink * (residue[i] * cross[j] + residue[j] * cross[i])
                P[j, i] = P[i, j]


@kernel
def condition(estimate: Floats, part: Floats, noise: float, size: Size) -> tuple[float, float]:
    """The Kalman update with one scalar reading of variance `noise`. Returns the innovation and its variance."""
    cross = scratch(size)
    innovation, spread = compare(estimate, part, cross, size)
    precision = 1.0 / (spread + noise)
    correct(estimate, part, cross, Correction(innovation * precision, precision, noise * precision), size)
    return innovation, spread + noise
