"""A covariance kept as P = U' D U, for models in which P itself would lose its small variances to rounding.

After one reading of x0 + x1 from a prior of 1e12, P holds 5e11 everywhere, and the variance 1e-6 of that sum is in
none of its digits. In D it is a number of its own. The factors take P's place in an estimate: D on the diagonal, the
unit triangle U above it, and a mark below. Updates follow Bierman, and sums Gentleman's rotations without roots.

Only code for states of any size knows this form, so the unrolled code for small states pays nothing for it.
"""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, unless_unrolled
from ...core.jit.memory import Size, clear, length, scratch, view
from ...core.jit.rows import copy

_MARK = -math.inf
# A sum that cancels to this share of its terms is zero. Its rounding, times a huge variance, would pass for knowledge.
_CANCELLED = 3e-14


@unless_unrolled
def is_factored(P: Floats, size: Size) -> bool:
    return length(size) > 1 and P[1, 0] == _MARK


@unless_unrolled
def factorise(out: Floats, P: Floats, size: Size) -> None:
    n = length(size)
    clear(view(out, 0, n * n), n * n)
    for j in range(n):
        copy(out[j, j:], P[j, j:], n - j)
        for k in range(j):
            share = out[k, j] * out[k, k]
            for i in range(j, n if share else j):
                out[j, i] -= share * out[k, i]
        if out[j, j] <= _CANCELLED * P[j, j]:
            out[j, j] = 0.0
        for i in range(j + 1, n):
            out[j, i] = out[j, i] / out[j, j] if out[j, j] else 0.0
    out[1, 0] = _MARK


def expanded(held: Floats, transition: Floats | None = None) -> Floats:
    """P, or F P F', for a stack of covariances in either form."""
    n = held.shape[-1]
    if n == 1 or not (marked := held[..., 1:2, :1] == _MARK).any():
        return held if transition is None else transition @ held @ transition.swapaxes(-1, -2)
    roots = (np.triu(held, 1) + np.eye(n)) * np.sqrt(np.abs(held.diagonal(0, -2, -1)))[..., None]
    if transition is not None:
        roots = roots @ transition.swapaxes(-1, -2)
    return np.where(marked, roots.swapaxes(-1, -2) @ roots, expanded(np.where(marked, 0.0, held), transition))


@unless_unrolled
def expand(out: Floats, P: Floats, size: Size) -> None:
    axis = scratch(size)
    for i in range(length(size)):
        clear(axis, length(size))
        axis[i] = 1.0
        project(P, axis, out[i], size)


@unless_unrolled
def variance(P: Floats, i: int, size: Size) -> float:
    total = P[i, i]
    for j in range(i):
        total += P[j, j] * P[j, i] ** 2
    return total


@unless_unrolled
def project(P: Floats, h: Floats, cross: Floats, size: Size) -> float:
    """Returns h'P h, and fills `cross` with P h."""
    n, spread = length(size), 0.0
    clear(cross, n)
    for j in range(n):
        seen = _along(P, j, h, n)
        spread += P[j, j] * seen * seen
        cross[j] += P[j, j] * seen
        for i in range(j + 1, n):
            cross[i] += P[j, j] * seen * P[j, i]
    return spread


@unless_unrolled
def distance(P: Floats, error: Floats, size: Size) -> float:
    """e' P^-1 e, over the directions that have variance. It overwrites `error`."""
    total = 0.0
    for j in range(length(size)):
        total += error[j] ** 2 / P[j, j] if P[j, j] else 0.0
        for i in range(j + 1, length(size)):
            error[i] -= error[j] * P[j, i]
    return total


@unless_unrolled
def reduce(P: Floats, h: Floats, shrink: float, left: float, size: Size) -> None:
    """P loses shrink * P h h' P, and `left` is 1 - shrink * h'P h."""
    n = length(size)
    seen, levels, cross = scratch(n), scratch(n + 1), scratch(n)
    for j in range(n):
        seen[j], cross[j] = _along(P, j, h, n), 0.0
    levels[0], levels[n] = 1.0, left
    for k in range(1, n):  # from the smaller end, so that nothing is subtracted
        if shrink < 0.0:
            levels[k] = levels[k - 1] - shrink * P[k - 1, k - 1] * seen[k - 1] ** 2
        else:
            levels[n - k] = levels[n - k + 1] + shrink * P[n - k, n - k] * seen[n - k] ** 2
    for j in range(n - 1, -1, -1):
        pull = shrink * seen[j] / levels[j + 1] if levels[j + 1] else 0.0
        cross[j] = P[j, j] * seen[j]
        for i in range(j + 1, n):
            P[j, i], cross[i] = _sum(P[j, i], -pull * cross[i]), _sum(cross[i], cross[j] * P[j, i])
        if levels[j]:
            P[j, j] *= levels[j + 1] / levels[j]


@unless_unrolled
def add_outer(P: Floats, row: Floats, weight: float, size: Size) -> None:
    """P gains weight * row row'. It overwrites `row`."""
    for j in range(length(size)):
        lead = row[j]
        if weight * lead * lead != 0.0:
            total = P[j, j] + weight * lead * lead
            kept, taken = P[j, j] / total, weight * lead / total
            P[j, j], weight = total, weight * kept
            for i in range(j + 1, length(size)):
                P[j, i], row[i] = _sum(kept * P[j, i], taken * row[i]), _sum(row[i], -lead * P[j, i])


@unless_unrolled
def blend(P: Floats, own: float, other: Floats, weight: float, size: Size) -> None:
    """P = own * P + weight * other, where both are factors."""
    n = length(size)
    row = scratch(n)
    P[1, 0] = _MARK
    for j in range(n):
        P[j, j] *= own
    for j in range(n):
        for i in range(n):
            row[i] = other[j, i] if i > j else 1.0 * (i == j)
        add_outer(P, row, weight * other[j, j], size)


@unless_unrolled
def propagate(P: Floats, F: Floats, Q: Floats, size: Size) -> None:
    """P = F P F' + Q"""
    n = length(size)
    row, before = scratch(n), scratch(n, n)
    copy(view(before, 0, n * n), view(P, 0, n * n), n * n)
    factorise(P, Q, size)
    for j in range(n):
        for i in range(n):
            row[i] = _along(before, j, F[i], n)
        add_outer(P, row, before[j, j], size)


@kernel
def _along(P: Floats, j: int, h: Floats, n: int) -> float:
    """(U h)_j"""
    total, terms = h[j], abs(h[j])
    for i in range(j + 1, n):
        total, terms = total + P[j, i] * h[i], terms + abs(P[j, i] * h[i])
    return 0.0 if abs(total) < _CANCELLED * terms else total


@kernel
def _sum(a: float, b: float) -> float:
    return 0.0 if abs(a + b) < _CANCELLED * abs(a) else a + b
