"""Products of square matrices. Small ones are unrolled row by row.

Large ones go in tiles that stay in the processor's registers, and pass over the columns of the left factor that are
zero throughout a tile's rows. The last tile of a row or column overlaps the one before. An output must be no input.
"""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit.decorators import accessor, kernel, unless_unrolled
from ...core.jit.lanes import LANES
from ...core.jit.memory import Size, clear, fixed, length, scratch, unrolled, unsigned, view
from ...core.jit.rows import add_absolute, add_scaled, copy, dot, rescale, set_scaled, transpose

_TILE, _ONE = fixed(LANES, LANES), fixed(1, 1)


@kernel
def combine(out: Floats, weights: Floats, rows: Floats, size: Size) -> None:
    """out = weights' rows"""
    if unrolled(size):
        set_scaled(out, rows[0], weights[0], size)
    else:
        clear(out, length(size))
    for k in range(1 if unrolled(size) else 0, length(size)):
        if unrolled(size) or weights[k] != 0.0:
            add_scaled(out, rows[k], weights[k], size)


@kernel
def transform(out: Floats, F: Floats, vector: Floats, size: Size) -> None:
    """out = F vector"""
    if unrolled(size):  # a sum of columns needs no sums across a vector
        columns = scratch(size, size)
        transpose(columns, F, size)
        combine(out, vector, columns, size)
    else:
        for i in range(length(size)):
            out[i] = dot(F[i], vector, size)


@kernel
def multiply(out: Floats, left: Floats, right: Floats, size: Size) -> None:
    for i in range(0 if _multiply_tiles(out, left, right, False, size) else length(size)):
        combine(out[i], left[i], right, size)


@kernel
def sandwich(P: Floats, F: Floats, Q: Floats, size: Size) -> None:
    """P = F P F' + Q, symmetric to the last bit."""
    if not _sandwich_tiles(P, F, Q, size):
        product, turned = scratch(size, size), scratch(size, size)
        transpose(product, F, size)
        multiply(turned, P, product, size)
        multiply(product, F, turned, size)
        _symmetrise(product, Q, length(size), turned, size)
        for i in range(length(size)):
            copy(P[i], turned[i], size)


@unless_unrolled
def propagate_diagonal(mean: Floats, P: Floats, F: Floats, Q: Floats, size: Size) -> bool:
    """`transform` in place and `sandwich`, for an F that is diagonal. Returns whether it has done them."""
    scales = scratch(size)
    for i in range(length(size)):
        scales[i] = F[i, i]
        mean[i] *= scales[i]
    for i in range(length(size)):
        rescale(P[i], scales, scales[i], Q[i], size)
    return True


@kernel
def _symmetrise(A: Floats, added: Floats, stride: int, out: Floats, size: Size) -> None:
    """out = (A + A') / 2 + added, whose rows are `stride` apart. It overwrites A."""
    transpose(out, A, size)
    for i in range(length(size)):
        add_scaled(A[i], out[i], 1.0, size)
        copy(out[i], view(added, i * stride, size), size)
        add_scaled(out[i], A[i], 0.5, size)


@unless_unrolled
def _multiply_tiles(out: Floats, left: Floats, right: Floats, transposed: bool, size: Size) -> bool:
    n, tile, turned, space = length(size), scratch(_TILE, _TILE), scratch(_TILE, _TILE), scratch(size)
    for top in range(0, n if n >= LANES else 0, LANES):
        i = min(top, n - LANES)
        rows = view(left, i * n, _TILE, n)
        used = _used_by(rows, space)
        for side in range(0, n, LANES):
            j = min(side, n - LANES)
            _product(tile, rows, used, right, j)
            if transposed:
                transpose(turned, tile, _TILE)
                _put(out, j * n + i, n, turned)
            else:
                _put(out, i * n + j, n, tile)
    return n >= LANES


@unless_unrolled
def _sandwich_tiles(P: Floats, F: Floats, Q: Floats, size: Size) -> bool:
    """Only the tiles on and below the diagonal are worked out."""
    n, right, space = length(size), scratch(size, size), scratch(size)
    tile, turned = scratch(_TILE, _TILE), scratch(_TILE, _TILE)
    for top in range(0, n if _multiply_tiles(right, F, P, True, size) else 0, LANES):
        i = min(top, n - LANES)
        rows = view(F, i * n, _TILE, n)
        used = _used_by(rows, space)
        for side in range(0, top + 1, LANES):
            j = min(side, i)
            _product(tile, rows, used, right, j)
            if j == i:  # it comes last, and so mends what an overlapping tile left unsymmetric
                _symmetrise(tile, view(Q, i * n + j, LANES * n - j), n, turned, _TILE)
            else:
                for r in range(LANES):
                    add_scaled(tile[r], view(Q, (i + r) * n + j, _TILE), 1.0, _TILE)
                _put(P, i * n + j, n, tile)
                transpose(turned, tile, _TILE)
            _put(P, j * n + i, n, turned)
    return n >= LANES


@kernel
def _product(tile: Floats, rows: Floats, used: Ints, right: Floats, j: int) -> None:
    """tile = rows[:, used] right[used, j : j + 8]"""
    clear(view(tile, 0, tile.size), tile.size)
    for place in range(len(used)):
        k = used[place]
        for r in range(len(tile)):
            add_scaled(tile[r], view(right, k * rows.shape[1] + j, _TILE), rows[r, unsigned(k)], _TILE)


@kernel
def _put(out: Floats, first: int, stride: int, tile: Floats) -> None:
    for r in range(LANES):
        copy(view(out, first + r * stride, _TILE), tile[r], _TILE)


@accessor
def _used_by(rows: Floats, space: Floats) -> Ints:
    n, sums = len(space), scratch(_TILE)
    for j in range(0, n, LANES):
        clear(sums, LANES)
        for r in range(LANES):
            add_absolute(sums, view(rows, r * n + min(j, n - LANES), _TILE), _TILE)
        copy(view(space, min(j, n - LANES), _TILE), sums, _TILE)
    return _nonzero(space, space)


@accessor
def _nonzero(weights: Floats, space: Floats) -> Ints:
    """Their places among the first `len(space)`, kept in `space`. That may be `weights`."""
    places, count = space.view(np.int64), 0
    for k in range(len(space)):
        present = weights[k] != 0.0
        places[unsigned(count)] = k
        count += present
    return view(places, 0, count)
