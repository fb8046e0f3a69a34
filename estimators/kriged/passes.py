"""Forward and backward passes over the kriged model, one scalar reading at a time.

With nu = L xi + an independent part, the vector z = (x, xi) makes an epoch's readings independent, and xi is drawn
afresh in each epoch. The forward pass whitens the readings; the backward pass is its transpose (Durbin and Koopman's
univariate smoother). Together they multiply by the inverse of the readings' joint covariance, without forming it.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.jit.decorators import compiled, kernel
from ...core.jit.memory import clear
from ...core.jit.rows import add_scaled, copy, dot, transpose
from ..models.linear import Correction, compare, correct, pack, unpack
from ..models.products import combine, multiply
from .model import KrigedModel, factored


class System(NamedTuple):
    rows: Floats  # (seen places, n): (A, L)
    noise: Floats  # (seen places,): epsilon and the independent part of nu
    transition: Floats
    process_noise: Floats


class Layout(NamedTuple):
    """A model made ready for the places that have readings."""

    system: System
    seen: Bools  # (places,)
    rows: Floats  # (places, n)
    independent: Floats  # (places,): the variance of nu that L leaves out

    @classmethod
    def of(cls, model: KrigedModel, seen: Bools) -> "Layout":
        factor, independent = factored(model.small_scale, seen)
        rows = np.ascontiguousarray(np.hstack([model.basis, factor]))
        system = System(rows[seen], (model.noise + independent)[seen], model.transition, model.process_noise)
        return cls(system, seen, rows, independent)


class Sweep(NamedTuple):
    """What a forward pass leaves."""

    cross: Floats  # (epochs, seen, n): the covariance of z with each reading; one epoch only, unless kept
    weights: Floats  # (epochs, seen): 1 / the innovation's variance, or 0 for a reading not used
    innovations: Floats  # (epochs, seen)
    means: Floats  # (epochs, n), filtered
    covariances: Floats  # (epochs, states, states), filtered
    spreads: Floats  # (epochs, targets): the filtered variances of `targets @ z`
    following: Floats  # the estimate of x predicted for the next epoch

    @property
    def log_likelihood(self) -> float:
        used = self.weights > 0
        weights = self.weights[used]
        return 0.5 * float((np.log(weights / (2 * np.pi)) - weights * self.innovations[used] ** 2).sum())


def start_of(model: KrigedModel) -> Floats:
    return pack(model.initial_mean, model.initial_covariance)


def forward(
    system: System, start: Floats, values: Floats, used: Bools, targets: Floats | None = None, keep: bool = True
) -> Sweep:
    """Filter `values` (epochs, seen) where `used`. Others that are not NaN get an innovation, but have no effect."""
    (epochs, seen), n, states = values.shape, system.rows.shape[1], len(system.transition)
    targets = system.rows[:0] if targets is None else targets
    sweep = Sweep(
        np.zeros((epochs if keep else 1, seen, n)),
        np.zeros((epochs, seen)),
        np.zeros((epochs, seen)),
        np.empty((epochs, n)),
        np.empty((epochs, states, states)),
        np.empty((epochs, len(targets))),
        start.copy(),
    )
    _forward(system, np.ascontiguousarray(values), np.ascontiguousarray(used), targets, sweep)
    return sweep


def backward(system: System, sweep: Sweep, innovations: Floats) -> tuple[Floats, Floats]:
    """The residuals (epochs, seen), and the log-likelihood's gradient in each epoch's predicted z (epochs, n).

    For a reading not used, the residual is its gap from what all the used ones predict. Times the weights,
    the residuals are the inverse covariance times the readings.
    """
    residuals, pulls = innovations.copy(), np.zeros_like(sweep.means)
    _backward(system, sweep, residuals, pulls)
    return residuals, pulls


def precision_times(system: System, sweep: Sweep, vector: Floats) -> Floats:
    """The inverse of the used readings' joint covariance, times `vector` (epochs, seen)."""
    innovations = vector.copy()
    _whiten(system, sweep, innovations, np.zeros((2, system.rows.shape[1])))
    return backward(system, sweep, innovations)[0] * sweep.weights


def curvature(system: System, sweep: Sweep) -> tuple[Floats, Floats]:
    """That inverse's diagonal (epochs, seen), and the pulls' covariance (2, n, n): at epoch 0, and summed after."""
    n = system.rows.shape[1]
    diagonal, totals = np.zeros_like(sweep.weights), np.zeros((2, n, n))
    _curvature(system, sweep, diagonal, totals)
    return diagonal, totals


@kernel
def _sandwich(out: Floats, outer: Floats, inner: Floats, spare: Floats) -> None:
    """out = outer inner outer', for a symmetric `inner`."""
    multiply(out, outer, inner, len(outer))
    transpose(spare, out, len(outer))
    multiply(out, outer, spare, len(outer))


@compiled
def _forward(system: System, values: Floats, used: Bools, targets: Floats, out: Sweep) -> None:
    n, states = system.rows.shape[1], len(system.transition)
    joint, part, squares = np.empty(n * (n + 1)), np.empty(n + 1), np.empty((2, states, states))
    (x, P), (z, Z) = unpack(out.following, states), unpack(joint, n)
    for t in range(len(values)):
        clear(joint, len(joint))
        copy(z, x, states)
        for i in range(states):
            copy(Z[i], P[i], states)
        for i in range(states, n):
            Z[i, i] = 1.0
        for k in range(values.shape[1]):
            if np.isnan(values[t, k]):
                continue
            cross = out.cross[min(t, len(out.cross) - 1), k]
            copy(part, system.rows[k], n)
            part[n] = values[t, k]
            innovation, spread = compare(joint, part, cross, n)
            out.innovations[t, k] = innovation
            if used[t, k]:
                weight = out.weights[t, k] = 1.0 / (spread + system.noise[k])
                correct(joint, part, cross, Correction(innovation * weight, weight, system.noise[k] * weight), n)
        for k in range(len(targets)):
            combine(part, targets[k], Z, n)
            out.spreads[t, k] = max(dot(part, targets[k], n), 0.0)
        copy(out.means[t], z, n)
        for i in range(states):
            copy(out.covariances[t, i], Z[i], states)
            x[i] = dot(system.transition[i], z, states)
        _sandwich(squares[0], system.transition, out.covariances[t], squares[1])
        for i in range(states):
            for j in range(states):
                P[i, j] = 0.5 * (squares[0, i, j] + squares[0, j, i]) + system.process_noise[i, j]


@compiled
def _whiten(system: System, sweep: Sweep, values: Floats, work: Floats) -> None:
    """Replace values by their innovations, for a prior mean of zero."""
    n, states = system.rows.shape[1], len(system.transition)
    for t in range(len(values)):
        z, following = work[t % 2], work[1 - t % 2]
        for k in range(values.shape[1]):
            values[t, k] -= dot(system.rows[k], z, n)
            add_scaled(z, sweep.cross[t, k], values[t, k] * sweep.weights[t, k], n)
        clear(following, n)
        for i in range(states):
            following[i] = dot(system.transition[i], z, states)


@compiled
def _backward(system: System, sweep: Sweep, values: Floats, pulls: Floats) -> None:
    n, states = system.rows.shape[1], len(system.transition)
    for t in range(len(values) - 1, -1, -1):
        if t + 1 < len(values):
            combine(pulls[t], pulls[t + 1], system.transition, states)
        for k in range(values.shape[1] - 1, -1, -1):
            values[t, k] -= dot(sweep.cross[t, k], pulls[t], n)
            add_scaled(pulls[t], system.rows[k], values[t, k] * sweep.weights[t, k], n)


@compiled
def _curvature(system: System, sweep: Sweep, diagonal: Floats, totals: Floats) -> None:
    n, states, N = system.rows.shape[1], len(system.transition), totals[0]
    h, squares = np.empty(n), np.empty((4, states, states))
    turned = squares[3]
    transpose(turned, system.transition, states)
    for t in range(len(diagonal) - 1, -1, -1):
        for i in range(n):
            add_scaled(totals[1, i], N[i], 1.0, n)
            if i < states:
                copy(squares[0, i], N[i], states)
            clear(N[i], n)
        _sandwich(squares[1], turned, squares[0], squares[2])
        for i in range(states):
            for j in range(states):
                N[i, j] = 0.5 * (squares[1, i, j] + squares[1, j, i])
        for k in range(diagonal.shape[1] - 1, -1, -1):
            w, b = sweep.weights[t, k], system.rows[k]
            if w > 0.0:
                combine(h, sweep.cross[t, k], N, n)
                diagonal[t, k] = w + w * max(w * dot(h, sweep.cross[t, k], n), 0.0)
                for i in range(n):
                    add_scaled(N[i], b, diagonal[t, k] * b[i] - w * h[i], n)
                    add_scaled(N[i], h, -w * b[i], n)
