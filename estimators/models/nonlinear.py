"""A nonlinear function of the state as a straight line with noise, which is all that the filters see of it."""

import math
from typing import NamedTuple, Protocol

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, method
from ...core.jit.memory import Size, clear, length, scratch, view
from ...core.jit.rows import copy, dot, total
from .linear import LinearModel, matrix_at, phase, propagate, unpack

# Van der Merwe's sigma points with alpha = 1, beta = 2 and kappa = 3 - n, whose covariance cannot turn negative.
_SPREAD, _BETA = 3.0, 2.0


class Law(Protocol):
    """A function of the state, for each of several sensors or, with `who` = 0, for the motion."""

    @property
    def reach(self) -> int:
        """It depends on the first so many components only."""

    def evaluate(self, epoch: int, who: int, state: Floats, values: Floats) -> None: ...

    def differentiate(self, epoch: int, who: int, state: Floats, slope: Floats) -> None:
        """Fill in the Jacobian. `slope` comes as zeros."""

    def wrapped(self, who: int, i: int, value: float) -> float:
        """Value `i`, or a difference of two, brought within half a turn if it is an angle."""


class Line(NamedTuple):
    """Near x0, a law is about values + slope (x - x0), and misses that by `bends` times standard normal numbers.

    Those numbers are the same for all laws that were fitted to one estimate. A tangent leaves `bends` unwritten.
    """

    values: Floats  # (m,)
    slope: Floats  # (m, n)
    bends: Floats  # (m, reach + 1)


@kernel
def wrap(angle: float) -> float:
    turns = angle / (2 * math.pi)
    return angle - 2 * math.pi * ((turns + 0.5) // 1.0) if abs(turns) > 0.5 else angle


@kernel
def fit_line(law: Law, epoch: int, who: int, estimate: Floats, unscented: bool, line: Line, size: Size) -> None:
    """The tangent at the estimate's mean, or the regression through its sigma points."""
    values, slope, _ = line
    clear(view(slope, 0, slope.size), slope.size)
    law.evaluate(epoch, who, estimate, values)
    if unscented:
        _regress(law, epoch, who, estimate, line, size)
    else:
        law.differentiate(epoch, who, estimate, slope)


@kernel
def _regress(law: Law, epoch: int, who: int, estimate: Floats, line: Line, size: Size) -> None:
    """With a triangular root, the sigma points beyond the law's reach all give the central value, and are spared."""
    (mean, P), (values, slope, bends) = unpack(estimate, size), line
    d, m, far = law.reach, len(values), math.sqrt(_SPREAD)
    root, point, seen = scratch(d, d), scratch(size), scratch(m)
    _cholesky(root, P)
    clear(view(bends, 0, bends.size), bends.size)
    for j in range(d):
        for sign in range(-1, 2, 2):
            copy(point, mean, size)
            for k in range(j, d):
                point[k] += sign * far * root[k, j]
            law.evaluate(epoch, who, point, seen)
            for i in range(m):
                change = law.wrapped(who, i, seen[i] - values[i]) / (2 * far)
                slope[i, j] += sign * change
                bends[i, j] += change
    for i in range(m):
        shift = total(bends[i], d) / far
        values[i] += shift
        bends[i, d] = math.sqrt(_BETA - 1) * shift
        for j in range(d - 1, -1, -1):  # from a slope along the root's columns to one along the axes
            for k in range(j + 1, d):
                slope[i, j] -= slope[i, k] * root[k, j]
            slope[i, j] = slope[i, j] / root[j, j] if root[j, j] else 0.0


@kernel
def _cholesky(root: Floats, P: Floats) -> None:
    """The lower triangle, for as many leading components as `root` has rows. P may be singular."""
    for j in range(len(root)):
        for i in range(j, len(root)):
            rest = P[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = math.sqrt(rest) if rest > 1e-14 * P[j, j] else 0.0
            else:
                root[i, j] = rest / root[j, j] if root[j, j] else 0.0


class NonlinearMotion(NamedTuple):
    """The law moves the components within its reach. The others, the sensors' offsets, stay."""

    law: Law
    unscented: bool

    @method
    def move(self, model: LinearModel, epoch: int, state: Floats, moved: Floats) -> None:
        copy(moved, state, model.size)
        self.law.evaluate(epoch, 0, state, view(moved, 0, self.law.reach))

    @method
    def forecast(self, model: LinearModel, epoch: int, estimate: Floats) -> None:
        size, n, d = model.size, length(model.size), self.law.reach
        F, Q, u, bends = scratch(size, size), scratch(size, size), scratch(size), scratch(d, d + 1)
        clear(view(F, 0, n * n), n * n)
        fit_line(self.law, epoch, 0, estimate, self.unscented, Line(view(u, 0, d), view(F, 0, d, size), bends), size)
        noise, inputs = matrix_at(model.process_noise, epoch, size), model.inputs[phase(model.inputs, epoch)]
        for i in range(n):
            copy(Q[i], noise[i], size)
            if i < d:
                u[i] += inputs[i] - dot(F[i], estimate, size)
                for j in range(d if self.unscented else 0):
                    Q[i, j] += dot(bends[i], bends[j], d + 1)
            else:
                u[i], F[i, i] = inputs[i], 1.0
        propagate(estimate, F, Q, u, False, size)
