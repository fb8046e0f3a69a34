"""Sums of readings' information over sensors and epochs, and what they say about the state.

A reading gives u = C' R^-1 y and U = C' R^-1 C. Over the epochs since the last round, a sum gathers z(k) =
Psi(k) z(k-1) + u(k), where Psi carries information forward as the centralised filter does when no reading is missing.
Whichever readings it holds, z is linear in them, so its joint law with the state follows from each epoch's U.

A *sum* is a flat array: the counts named below, z, the covariance that quantisers have added to it, and each
epoch's U, the latest first. Sums of different sensors add.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import accessor, kernel
from ...core.jit.memory import Size, clear, length, scratch, view
from ...core.jit.rows import add_scaled, copy, dot, transpose
from ..models.linear import LinearModel, condition, copy_estimate, estimate_length, matrix_at, predict, unpack
from ..models.products import combine, multiply
from .information import add_moments, add_reading
from .quantiser import Quantiser, decompose, decorrelated, quantise

USED, REJECTED, EXCEPTIONS, COUNTS = range(4)  # values, values, and departures from what the model and graph say
_MOST_WEIGHTS, _MOST_NUMBERS = 5000, 2**24


class Weights(NamedTuple):
    """Psi by epoch. The last `period` of them repeat."""

    matrices: Floats
    period: int


def steady_weights(model: LinearModel, covariance: Floats, epochs: int) -> Weights:
    """From the centralised Riccati recursion, until it has settled."""
    n, C, R = len(covariance), model.observation, model.noise
    period = math.lcm(*map(len, (model.transition, model.process_noise, C, R)))
    sensed = (C.swapaxes(2, 3) @ np.linalg.solve(R, C)).sum(axis=1)
    found, P = [np.eye(n)], covariance
    for k in range(min(epochs, max(min(_MOST_WEIGHTS, _MOST_NUMBERS // n**2), period))):
        F, Q = model.transition[k % len(model.transition)], model.process_noise[k % len(model.process_noise)]
        moved = F @ np.linalg.solve(np.eye(n) + P @ sensed[k % len(sensed)], P)
        P = (moved @ F.T + F @ moved.T) / 2 + Q
        sd = np.sqrt(np.where(np.diag(P) > 0, np.diag(P), 1.0))[:, None]
        found.append(np.linalg.pinv(P / (sd * sd.T), 1e-13, hermitian=True) @ (moved / sd) / sd)
        if not np.abs(P).max() < 1e100 or (k >= period and np.allclose(found[-1], found[-1 - period], 1e-12, 1e-14)):
            break
    return Weights(np.array(found), min(period, len(found)))


@accessor
def _weight(weights: Weights, epoch: int, size: Size) -> Floats:
    settled = len(weights.matrices) - weights.period
    index = epoch if epoch < settled else settled + (epoch - settled) % weights.period
    return view(weights.matrices, index * length(size) ** 2, size, size)


@kernel
def sum_length(size: Size, epochs: int) -> int:
    return COUNTS + estimate_length(size) + epochs * length(size) ** 2


@accessor
def _value(total: Floats, size: Size) -> Floats:
    """z and the quantisers' covariance, laid out like an estimate."""
    return view(total, COUNTS, estimate_length(size))


@accessor
def _information(total: Floats, age: int, size: Size) -> Floats:
    return view(total, sum_length(size, age), size, size)


@kernel
def carry_forward(total: Floats, weights: Weights, epoch: int, size: Size) -> None:
    _transform(_value(total, size), _weight(weights, epoch, size), size)


@kernel
def add_own(total: Floats, model: LinearModel, epoch: int, age: int, predicted: Floats, reading: Floats) -> None:
    """`age` is how many epochs before the round it was read."""
    size, n = model.size, length(model.size)
    information = scratch(estimate_length(size))
    clear(information, len(information))
    add_reading(information, model, epoch, predicted, reading, 1.0)
    add_scaled(_value(total, size), information, 1.0, size)
    copy(view(total, sum_length(size, age), n * n), view(information, n, n * n), n * n)


class Window(NamedTuple):
    """The epochs that a round covers, and the shared estimate before their readings."""

    model: LinearModel
    weights: Weights
    first: int
    last: int
    prior: Floats


@kernel
def quantise_sum(total: Floats, window: Window, quantiser: Quantiser) -> int:
    """Round the sum's innovation. Returns the bits, or -1 if it is out of range and has been left as it was."""
    size = window.model.size
    predicted, innovation, cross = scratch(len(window.prior)), scratch(len(window.prior)), scratch(size, size)
    _joint(total, window, predicted, innovation, cross)
    (error, S), (z, added), kept = unpack(innovation, size), unpack(_value(total, size), size), 1 - quantiser.distortion
    change, units = scratch(size), scratch(size)
    copy(change, error, size)
    for i in range(length(size)):  # S = U P U + U, so this is about U, and z moves by U for a unit of the state
        P = unpack(predicted, size)[1]
        units[i] = 2 * S[i, i] / (1 + math.sqrt(1 + 4 * abs(P[i, i] * S[i, i])))
    bits = quantise(quantiser, change, S, units, added, size)
    if bits >= 0:  # scaled up, it is the sum plus independent noise
        for i in range(length(size)):
            z[i] += change[i] / kept - error[i]
            add_scaled(added[i], S[i], quantiser.distortion / kept, size)
    return bits


@kernel
def estimate_from(estimate: Floats, total: Floats, window: Window, quantiser: Quantiser) -> int:
    """The best linear estimate given the sum, with its change quantised. Returns the bits, or -1 if it is not."""
    size, n = window.model.size, length(window.model.size)
    if window.first == window.last and not quantiser.bits:
        copy_estimate(estimate, window.prior, size)
        _condition_on_sum(estimate, total, window.model)
        return -1
    innovation, change, cross = scratch(len(estimate)), scratch(len(estimate)), scratch(size, size)
    rows, pivots = scratch(size, size), scratch(size)
    _joint(total, window, estimate, innovation, cross)
    (error, S), (step, gained), (mean, P) = unpack(innovation, size), unpack(change, size), unpack(estimate, size)
    decompose(rows, pivots, S, 1e-11, size)
    decorrelated(error, rows, size)
    clear(change, len(change))
    for i in range(n):
        for j in range(i + 1, n):
            add_scaled(cross[j], cross[i], -rows[i, j], size)
        for j in range(n if pivots[i] else 0):
            step[j] += cross[i, j] * error[i] / pivots[i]
            for k in range(n):
                gained[j, k] += cross[i, j] * cross[i, k] / pivots[i]
    units = scratch(size)
    units[:] = 1.0
    bits = quantise(quantiser, step, gained, units, P, size) if quantiser.bits else -1
    for i in range(n):
        mean[i] += step[i]
        add_scaled(P[i], gained[i], quantiser.distortion * (bits >= 0) - 1, size)
    return bits


@kernel
def allow_for_jump(estimate: Floats, total: Floats, window: Window, recovery: float) -> None:
    """As a robust filter's `inflate`, but from the share of rejected values alone, which is all that a sum tells."""
    size, epochs = window.model.size, window.last - window.first + 1
    P, Q = unpack(estimate, size)[1], matrix_at(window.model.process_noise, window.last, size)
    growth, believed, driven = (1 + recovery * total[REJECTED] / (total[USED] + total[REJECTED])) ** epochs - 1, 0.0, 0
    for i in range(length(size)):
        believed, driven = believed + (P[i, i] / Q[i, i] if Q[i, i] else 0.0), driven + (Q[i, i] > 0)
    for i in range(length(size)):
        add_scaled(P[i], Q[i] if driven else P[i], growth * believed / driven if driven else growth, size)


@kernel
def _condition_on_sum(estimate: Floats, total: Floats, model: LinearModel) -> None:
    """One epoch's sum is at most n independent readings. Taking them in turn loses fewer digits than `_joint`."""
    size, n = model.size, length(model.size)
    rows, pivots, error, start, part = (
        scratch(size, size),
        scratch(size),
        scratch(size),
        scratch(size),
        scratch(model.part),
    )
    decompose(rows, pivots, _information(total, 0, size), 1e-13, size)
    copy(start, estimate, size)
    for i in range(n):
        error[i] = total[COUNTS + i] - dot(_information(total, 0, size)[i], start, size)
    decorrelated(error, rows, size)
    for i in range(n):
        if pivots[i]:
            copy(part, rows[i], size)
            part[n] = dot(rows[i], start, size) + error[i] / pivots[i]
            condition(estimate, part, 1 / pivots[i], size)


@kernel
def _joint(total: Floats, window: Window, predicted: Floats, innovation: Floats, cross: Floats) -> None:
    """The state predicted without readings; z less its prediction, with its covariance; and `cross`, Cov(z, x)."""
    model, size, n = window.model, window.model.size, length(window.model.size)
    product, turned = scratch(size, size), scratch(size, size)
    (mean, P), (expected, S) = unpack(predicted, size), unpack(innovation, size)
    copy_estimate(predicted, window.prior, size)
    clear(innovation, len(innovation))
    clear(view(cross, 0, n * n), n * n)
    for epoch in range(window.first, window.last + 1):
        if epoch > window.first:
            _transform(innovation, _weight(window.weights, epoch, size), size)
            transpose(turned, matrix_at(model.transition, epoch - 1, size), size)
            multiply(product, cross, turned, size)
            multiply(cross, _weight(window.weights, epoch, size), product, size)
            predict(model, epoch - 1, predicted)
        U = _information(total, window.last - epoch, size)
        multiply(product, U, P, size)
        for i in range(n):  # S gains U P U + U X' + X U + U, which is B + B' + U with B = (X + U P / 2) U
            expected[i] -= dot(U[i], mean, size)
            add_scaled(cross[i], product[i], 0.5, size)
            combine(turned[i], cross[i], U, size)
            add_scaled(cross[i], product[i], 0.5, size)
        for i in range(n):
            for j in range(n):
                S[i, j] += (turned[i, j] + turned[j, i]) + U[i, j]
    add_moments(innovation, _value(total, size), 1.0, size)


@kernel
def _transform(moments: Floats, matrix: Floats, size: Size) -> None:
    """A vector and its covariance, times a matrix."""
    moved, product, turned = scratch(size), scratch(size, size), scratch(size, size)
    vector, covariance = unpack(moments, size)
    transpose(turned, matrix, size)
    combine(moved, vector, turned, size)
    copy(vector, moved, size)
    multiply(product, covariance, turned, size)
    multiply(covariance, matrix, product, size)
