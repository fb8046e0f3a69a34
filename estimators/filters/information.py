"""Estimates in information form, (q, J) = (P^-1 x, P^-1), laid out like (x, P); and ways to fuse them."""

import math

from ...core.arrays import Floats
from ...core.jit.decorators import kernel, unless_unrolled
from ...core.jit.lanes import LANES, load, padded, store
from ...core.jit.memory import Size, clear, length, scratch, unrolled, view
from ...core.jit.rows import add_outer, add_scaled, copy, dot, set_scaled
from ..models.linear import LinearModel, copy_estimate, estimate_length, unpack
from ..models.products import combine, multiply

_SINGULAR = 1e-11  # a pivot below this share of its diagonal entry is rounding noise
_FLAT = 1e-8
# The trace may have a pole just beyond w = 0 or 1, from which each of Newton's steps gains only half its distance.
# Steps of this share or more give way to a geometric mean.
_CREEPING = 0.4


@kernel
def invert(out: Floats, given: Floats, size: Size) -> None:
    """From moments to information, or back. `out` may be `given`."""
    (vector, P), (result, J), n = unpack(given, size), unpack(out, size), length(size)
    A, moved = scratch(size, padded(size)), scratch(size)  # a small copy stays in registers
    for i in range(n):
        clear(A[i, n:], A.shape[1] - n)
        copy(A[i], P[i], size)
    _sweep(A, size)
    for i in range(n):
        set_scaled(J[i], A[i], -1.0, size)
        for j in range(0 if unrolled(size) else i):
            J[i, j] = -A[j, i]
    combine(moved, vector, J, size)
    copy(result, moved, size)


@kernel
def _sweep(A: Floats, size: Size) -> None:
    """The sweep operator, which keeps A symmetric and ends with minus its inverse. Of a large A, it keeps only half."""
    pivot = scratch(padded(size))
    for k in range(length(size)):
        copy(pivot, A[k], padded(size))
        for i in range(0 if unrolled(size) else k):
            pivot[i] = A[i, k]
        inverse = 1.0 / pivot[k]
        if not _add_upper_outer(A, pivot, -inverse, size):
            add_outer(A, pivot, -inverse, size)
        for i in range(length(size)):
            A[i, k] = A[k, i] = pivot[i] * inverse
        A[k, k] = -inverse


@unless_unrolled
def _add_upper_outer(A: Floats, vector: Floats, weight: float, size: Size) -> bool:
    """`add_outer` on and above the diagonal."""
    for strip in range(len(vector) // LANES):
        part = load(vector, strip)
        for i in range(min((strip + 1) * LANES, length(size))):
            store(A[i], strip, load(A[i], strip) + weight * (vector[i] * part))
    return True


@kernel
def add_moments(out: Floats, other: Floats, weight: float, size: Size) -> None:
    for i in range(length(size) + 1):
        add_scaled(view(out, i * length(size), size), view(other, i * length(size), size), weight, size)


@kernel
def add_reading(
    information: Floats, model: LinearModel, epoch: int, predicted: Floats, reading: Floats, weight: float
) -> None:
    """Add `weight` times a reading's information, (C' R^-1 y, C' R^-1 C), linearised at `predicted` if need be."""
    size, n = model.size, length(model.size)
    parts = scratch(model.width, model.part)
    q, J = unpack(information, size)
    for r in range(model.sensing.split_about(model, epoch, predicted, reading, parts)):
        precision = weight / parts[r, n + 1]
        add_scaled(q, parts[r], parts[r, n] * precision, size)
        add_outer(J, parts[r], precision, size)


@kernel
def nearest_mean(mean: Floats, information: Floats, size: Size) -> None:
    """Move `mean` to a solution of J x = q. If J is singular, only as many components move as its rank."""
    n = length(size)
    space, floor = scratch(estimate_length(size)), scratch(size)
    copy_estimate(space, information, size)
    residual, A = unpack(space, size)
    for i in range(n):
        residual[i] -= dot(A[i], mean, size)
        floor[i] = _SINGULAR * A[i, i]
    for _ in range(n):  # Gauss-Jordan on the largest pivot, with a margin so that rounding decides no tie
        k, pivot = -1, 0.0
        for i in range(n):
            if A[i, i] > max(floor[i], 1.01 * pivot):
                k, pivot = i, A[i, i]
        if k < 0:
            break
        floor[k] = math.inf
        for i in range(n):
            if i != k:
                share = A[i, k] / pivot
                add_scaled(A[i], A[k], -share, size)
                residual[i] -= share * residual[k]
    for i in range(n):
        if floor[i] == math.inf:
            mean[i] += residual[i] / A[i, i]


@kernel
def widen(J: Floats, variance: float, size: Size) -> None:
    """J becomes (J^-1 + variance I)^-1, which has a meaning even if J is singular."""
    column = scratch(size)
    for k in range(length(size)):
        copy(column, J[k], size)
        add_outer(J, column, -variance / (1 + variance * column[k]), size)


@kernel
def intersect(estimate: Floats, other: Floats, size: Size, inverse: bool) -> None:
    """Fuse two estimates whose correlation is unknown, with the weight w that gives the least trace.

    Covariance intersection (Julier and Uhlmann):        J = (1 - w) J_own + w J_other
    The `inverse` one (Noack, Sijs, Reinhardt, Hanebeck): J = J_own + J_other - (w P_own + (1 - w) P_other)^-1
    """
    extent = estimate_length(size)
    base, gap, common = scratch(extent), scratch(extent), scratch(extent)
    once, twice, PGD = scratch(size, size), scratch(size, size), scratch(size, size)
    invert(base, estimate, size)
    invert(gap, other, size)
    if inverse:
        add_moments(base, gap, 1.0, size)
        copy_estimate(gap, estimate, size)
    add_moments(gap, other if inverse else base, -1.0, size)
    P, D, G = unpack(estimate, size)[1], unpack(gap, size)[1], unpack(common, size)[1]
    w, low, high = 0.5, -1.0, 2.0
    for _ in range(40):  # Newton's method within a bracket; the trace is convex in w
        copy_estimate(estimate, base, size)
        if inverse:
            copy_estimate(common, other, size)
            add_moments(common, gap, w, size)
            invert(common, common, size)
        add_moments(estimate, common if inverse else gap, -1.0 if inverse else w, size)
        invert(estimate, estimate, size)
        if inverse:  # dJ/dw is G D G in place of D
            multiply(once, P, G, size)
            multiply(PGD, once, D, size)
        multiply(once, PGD if inverse else P, G if inverse else D, size)
        multiply(twice, once, P, size)
        trace = slope = curvature = 0.0
        for i in range(length(size)):
            trace, slope, curvature = trace + P[i, i], slope - twice[i, i], curvature + 2 * dot(once[i], twice[i], size)
        for i in range(length(size) if inverse else 0):  # J itself bends, by -2 G D dJ/dw
            curvature += 2 * dot(once[i], PGD[i], size)
        # Where the trace is flat, rounding would pick w. So the plain rule's released runs hang on its last bits, and
        # it can neither stop there nor hasten its steps.
        flat = inverse and w == 0.5 and max(abs(slope), curvature) < _FLAT * trace
        if flat or not curvature > 1e-16 * trace:  # the covariances are equal, and any w is as good
            break
        low, high = (low, w) if slope > 0 else (w, high)
        step = min(max(w - slope / curvature, 0.0), 1.0)
        if abs(step - w) < 1e-11:
            break
        if not low < step < high:
            step = (max(low, 0.0) + min(high, 1.0)) / 2
        elif inverse and low >= 0 and high <= 1 and abs(step - w) > _CREEPING * min(w, 1 - w):
            step = math.sqrt(step * high) if slope < 0 else 1 - math.sqrt((1 - step) * (1 - low))
        w = step


@kernel
def divergence(estimate: Floats, reference: Floats, size: Size) -> float:
    """The Kullback-Leibler divergence of `reference` from `estimate`."""
    n = length(size)
    inverted, gap, weighted = scratch(estimate_length(size)), scratch(size), scratch(size)
    invert(inverted, reference, size)
    (mean, P), J = unpack(estimate, size), unpack(inverted, size)[1]
    copy(gap, mean, size)
    add_scaled(gap, reference, -1.0, size)
    combine(weighted, gap, J, size)
    total = dot(gap, weighted, size) - n
    for k in range(n):
        total += dot(J[k], P[k], size)
    return 0.5 * (total + _log_determinant(inverted, reference, size) - _log_determinant(inverted, estimate, size))


@kernel
def _log_determinant(space: Floats, estimate: Floats, size: Size) -> float:
    copy_estimate(space, estimate, size)
    A, total = unpack(space, size)[1], 0.0
    for k in range(length(size)):
        total += math.log(A[k, k])
        for i in range(k + 1, length(size)):
            add_scaled(A[i], A[k], -A[i, k] / A[k, k], size)
    return total
