"""Arithmetic on the rows of matrices, as vector instructions.

Left to itself, the compiler makes scalar code of short loops and several versions of the others, which is slow to run
and to compile. Each function has its plain Python meaning first, and the compiled one below. Arrays must be contiguous.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..arrays import Floats
from .lowering import DOUBLE, FUSED, INDEX, LANES, Call, added_up, intrinsic, lowers, picked, repeat, transposed, vector
from .memory import Size, length, view

RANK = 4


def copy(target: Floats, source: Floats, size: Size) -> None:
    target[: length(size)] = source[: length(size)]


def set_scaled(target: Floats, source: Floats, factor: float, size: Size) -> None:
    target[: length(size)] = factor * source[: length(size)]


def add_scaled(target: Floats, source: Floats, factor: float, size: Size) -> None:
    target[: length(size)] += factor * source[: length(size)]


def add_rows(targets: Floats, weights: Floats, rows: Floats, count: Size, size: Size) -> None:
    """targets += weights rows, for `count` targets and RANK rows, which are fetched once for all."""
    for k in range(RANK):
        view(targets, 0, count, size)[:] += weights[: length(count), k, None] * rows[k, : length(size)]


def add_outer(P: Floats, row: Floats, weight: float, size: Size) -> None:
    """The row's numbers meet first, which keeps P exactly symmetric."""
    view(P, 0, size, size)[:] += weight * np.outer(row[: length(size)], row[: length(size)])


def add_absolute(target: Floats, source: Floats, size: Size) -> None:
    target[: length(size)] += np.abs(source[: length(size)])


def rescale(target: Floats, scales: Floats, factor: float, added: Floats, size: Size) -> None:
    target[: length(size)] = factor * scales[: length(size)] * target[: length(size)] + added[: length(size)]


def dot(left: Floats, right: Floats, size: Size) -> float:
    return (left[: length(size)] * right[: length(size)]).sum()


def total(row: Floats, count: int) -> float:
    """In any order."""
    return row[:count].sum()


def transpose(target: Floats, source: Floats, size: Size) -> None:
    """For two different square matrices."""
    target[:] = source.T


class _Piece:
    """Some numbers of a row that is being compiled, with arithmetic that writes instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Piece") -> "_Piece":
        return _Piece(self.builder, self.builder.fadd(self.value, other.value, flags=FUSED))

    def __mul__(self, other: "_Piece") -> "_Piece":
        return _Piece(self.builder, self.builder.fmul(self.value, other.value, flags=FUSED))

    def __abs__(self) -> "_Piece":
        return _Piece(self.builder, intrinsic(self.builder, "fabs", self.value))


def _piece(call: Call, formula: Callable[..., _Piece], index: Any, width: int) -> Any:
    """`formula` of the call's arguments but the size, for `width` numbers from `index` on."""
    values = [
        call.numbers(call.data(i), index, width)
        if isinstance(kind, types.Array)
        else vector(call.builder, [call.cast(i, types.float64)] * width)
        for i, kind in enumerate(call.signature.args[:-1])
    ]
    return formula(*(_Piece(call.builder, value) for value in values)).value


def _fill(call: Call, targets: list[Any], pieces: Callable[[Any, int], list[Any]]) -> None:
    """Write some rows, given what gives so many numbers of each from an index on."""
    builder, n = call.builder, call.length(-1)

    def write(index: Any, values: list[Any]) -> None:
        for target, value in zip(targets, values, strict=True):
            call.store(target, index, value)

    if known := call.fixed(-1):
        return write(n.type(0), pieces(n.type(0), known))
    end = builder.sub(n, n.type(LANES))
    with builder.if_else(builder.icmp_signed("<", end, n.type(0))) as (short, long):
        with short:
            repeat(builder, n, 1, lambda i: write(i, pieces(i, 1)))
        with long:  # the last vector overlaps the one before, so it is worked out before that is written
            last = pieces(end, LANES)
            repeat(builder, end, LANES, lambda i: write(i, pieces(i, LANES)))
            write(end, last)
    return None


def _elementwise(function: Any, formula: Callable[..., _Piece]) -> None:
    @lowers(function, types.none, types.Array, types.Array)
    def emit(call: Call) -> None:
        _fill(call, [call.data(0)], lambda index, width: [_piece(call, formula, index, width)])


_elementwise(set_scaled, lambda _, source, factor: factor * source)
_elementwise(add_scaled, lambda target, source, factor: target + factor * source)
_elementwise(add_absolute, lambda target, source: target + abs(source))
_elementwise(rescale, lambda target, scales, factor, added: factor * scales * target + added)


@lowers(add_rows, types.none, types.Array, types.Array)
def _add_rows(call: Call) -> None:
    builder, n, count = call.builder, call.length(-1), call.fixed(3) or 0
    stride = builder.extract_value(call.array(2).shape, 1)
    targets = [builder.gep(call.data(0), [builder.mul(n, n.type(i))]) for i in range(count)]
    rows = [builder.gep(call.data(2), [builder.mul(stride, n.type(k))]) for k in range(RANK)]
    weights = [[call.load(call.data(1), INDEX(i * RANK + k), DOUBLE) for k in range(RANK)] for i in range(count)]

    def pieces(index: Any, width: int) -> list[Any]:
        sums = [_Piece(builder, call.numbers(target, index, width)) for target in targets]
        for k, row in enumerate(rows):
            term = _Piece(builder, call.numbers(row, index, width))
            sums = [
                s + _Piece(builder, vector(builder, [w[k]] * width)) * term for s, w in zip(sums, weights, strict=True)
            ]
        return [s.value for s in sums]

    _fill(call, targets, pieces)


@lowers(add_outer, types.none, types.Array, types.Array)
def _add_outer(call: Call) -> None:
    builder, P, row, n, known = call.builder, call.data(0), call.data(1), call.length(-1), call.fixed(-1)

    def updated(place: Any, index: Any, left: Any, right: Any) -> Any:
        weight = vector(builder, [call.cast(2, types.float64)] * left.type.count)
        return intrinsic(builder, "fmuladd", weight, builder.fmul(left, right), call.load(place, index, left.type))

    def add_to_row(i: Any) -> None:
        place, own = builder.gep(P, [builder.mul(i, n)]), call.load(row, i, DOUBLE)
        _fill(
            call,
            [place],
            lambda j, width: [updated(place, j, vector(builder, [own] * width), call.numbers(row, j, width))],
        )

    if not known:
        return repeat(builder, n, 1, add_to_row)
    whole, step = call.numbers(row, INDEX(0), known), max(LANES // known, 1) * known  # as many rows as fit in a vector
    for first in range(0, known**2, step):
        pairs = [divmod(place, known) for place in range(first, min(first + step, known**2))]
        left, right = (picked(builder, whole, whole, side) for side in zip(*pairs, strict=True))
        call.store(P, INDEX(first), updated(P, INDEX(first), left, right))
    return None


@lowers(copy, types.none, types.Array, types.Array)
def _copy(call: Call) -> None:
    if n := call.fixed(-1):
        call.store(call.data(0), INDEX(0), _piece(call, lambda _, source: source, INDEX(0), n))
    else:
        cgutils.raw_memmove(call.builder, call.data(0), call.data(1), call.length(-1), 8, align=8)


def _summed(function: Any, formula: Callable[..., _Piece]) -> None:
    @lowers(function, types.float64, types.Array)
    def emit(call: Call) -> Any:
        builder, n = call.builder, call.length(-1)

        def add(first: Any, count: Any, width: int) -> Any:
            found = cgutils.alloca_once_value(builder, ir.VectorType(DOUBLE, width)([0.0] * width))

            def step(i: Any) -> None:
                term = _piece(call, formula, builder.add(first, i), width)
                builder.store(builder.fadd(builder.load(found), term, flags=FUSED), found)

            repeat(builder, count, width, step)
            return added_up(builder, builder.load(found))

        if known := call.fixed(-1):
            return added_up(builder, _piece(call, formula, INDEX(0), known))
        whole = builder.and_(n, n.type(-LANES))
        return builder.fadd(add(n.type(0), whole, LANES), add(whole, builder.sub(n, whole), 1))


_summed(dot, lambda left, right: left * right)
_summed(total, lambda row: row)


@lowers(transpose, types.none, types.Array, types.Array)
def _transpose(call: Call) -> None:
    builder, target, source, n = call.builder, call.data(0), call.data(1), call.length(-1)
    if known := call.fixed(-1):
        rows = [call.numbers(source, INDEX(i * known), known) for i in range(known)]
        for i, column in enumerate(transposed(builder, rows)):
            call.store(target, INDEX(i * known), column)
        return

    def move(i: Any, j: Any) -> None:
        number = call.load(source, builder.add(builder.mul(j, n), i), DOUBLE)
        call.store(target, builder.add(builder.mul(i, n), j), number)

    repeat(builder, n, 1, lambda i: repeat(builder, n, 1, lambda j: move(i, j)))
