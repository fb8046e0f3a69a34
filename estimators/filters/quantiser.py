"""A uniform quantiser for a Gaussian vector whose covariance both ends know."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import kernel
from ...core.jit.memory import Size, length, scratch
from ...core.jit.rows import add_scaled, copy, set_scaled
from ..models.products import combine

_LEAST_LIMIT = 4.5


class Quantiser(NamedTuple):
    """In standard deviations. With the best step, what is lost is uncorrelated with what is kept (Max, 1960)."""

    bits: int  # for each number; 0 is no quantiser
    step: float
    distortion: float  # the share of the variance that is lost
    limit: float  # a number beyond this overloads it
    grid: float = 0.0  # in place of those three, a step in the state's units


@functools.cache
def best_quantiser(bits: int) -> Quantiser:
    from scipy import optimize, special

    def distortion(step: float) -> float:
        edges = np.append(step * np.arange(2 ** (bits - 1)), np.inf)
        mass, moment = -np.diff(special.ndtr(-edges)), -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi)
        levels = edges[:-1] + step / 2
        return 1 + 2 * float(levels @ (levels * mass - 2 * moment))

    bounds = (2 / 2**bits, 14 / 2**bits)
    step = float(optimize.minimize_scalar(distortion, bounds=bounds, options={"xatol": 1e-6 / 2**bits}).x)
    step = float(f"{step:.3g}")  # so that no machine's rounding moves the levels
    return Quantiser(bits, step, distortion(step), max(step * 2 ** (bits - 1) + 1, _LEAST_LIMIT))


@kernel
def quantise(quantiser: Quantiser, values: Floats, covariance: Floats, units: Floats, noise: Floats, size: Size) -> int:
    """Round `values` in place, and return the bits. Directions without variance cost none.

    A grid is scaled by `units`, and adds its covariance to `noise`. If a number is out of range, nothing changes, and
    -1 is returned.
    """
    rows, pivots, parts, grids = scratch(size, size), scratch(size), scratch(size), scratch(size)
    rank, top = decompose(rows, pivots, covariance, 1e-9, size), 2.0 ** (quantiser.bits - 1)
    shift = 0.0 if quantiser.grid else 0.5  # a grid has a level at zero
    copy(parts, values, size)
    decorrelated(parts, rows, size)
    for i in range(length(size)):
        sd, grid = math.sqrt(pivots[i]), quantiser.grid * units[i]
        for j in range(i + 1, length(size) if grid else 0):  # a row can be long, and no component may move by more
            grid = min(grid, quantiser.grid * units[j] / abs(rows[i, j])) if rows[i, j] else grid
        grids[i] = grid
        step = quantiser.step * sd + grid
        if sd and not abs(parts[i]) <= quantiser.limit * sd + grid * top:
            return -1
        parts[i] = (min(max(np.floor(parts[i] / step + 0.5 - shift), -top), top - 1) + shift) * step if sd else 0.0
    combine(values, parts, rows, size)
    for i in range(length(size) if quantiser.grid else 0):
        for j in range(length(size)):
            add_scaled(noise[j], rows[i], rows[i, j] * grids[i] ** 2 / 12, size)
    return rank * quantiser.bits


@kernel
def decompose(rows: Floats, pivots: Floats, matrix: Floats, tiny: float, size: Size) -> int:
    """matrix = the sum of pivots[i] rows[i] rows[i]'. Returns the rank; pivots below `tiny` of the diagonal are 0."""
    n, rank = length(size), 0
    for i in range(n):
        copy(rows[i], matrix[i], size)
    for i in range(n):
        pivots[i] = rows[i, i] if rows[i, i] > tiny * matrix[i, i] > 0 else 0.0
        set_scaled(rows[i], rows[i], 1 / pivots[i] if pivots[i] else 0.0, size)
        for j in range(i):
            rows[i, j] = 0.0
        for j in range(i + 1, n if pivots[i] else 0):
            add_scaled(rows[j], rows[i], -pivots[i] * rows[i, j], size)
        rank += pivots[i] > 0
    return rank


@kernel
def decorrelated(values: Floats, rows: Floats, size: Size) -> None:
    """Replace a vector by its weights on the `rows` of a decomposition."""
    for i in range(length(size)):
        for j in range(i + 1, length(size)):
            values[j] -= rows[i, j] * values[i]
