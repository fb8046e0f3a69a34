"""Eight numbers that compiled code treats as one, so that a scalar formula serves eight cases in each instruction.

Lanes have + - * and /, among themselves and with plain numbers. In Python they are an array of that length.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel import models
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, register_model

from ..arrays import Floats
from .decorators import kernel
from .lowering import DOUBLE, FUSED, LANES, Call, added_up, intrinsic, lowers, picked, repeat, transposed, vector
from .memory import Size, length, resized, view

Lanes = Any
_SHIFT = 1.5 * 2**52 + 1023
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts, of which k times the first is exact


@kernel
def padded(size: Size) -> Size:
    """The length of a row in `scratch`, if all its rows are to start on cache lines. Unrolled ones stay as they are."""
    return resized(size, length(size) + LANES - 1 & -LANES)


def gather(slots: Floats, array: Floats, offset: int, stride: int, count: int, size: Size) -> None:
    """Fill `size` slots from as many numbers of `count` cases, `stride` apart. The last fills any lanes left."""
    starts = offset + stride * np.minimum(np.arange(LANES), count - 1)
    view(slots, 0, size, LANES)[:] = array.reshape(-1)[starts + np.arange(length(size))[:, None]]


def load(array: Floats, slot: int) -> Lanes:
    return view(array, slot * LANES, LANES).copy()


def store(array: Floats, slot: int, lanes: Lanes) -> None:
    array.reshape(-1, LANES)[slot] = lanes


def zero_up_to(limit: Lanes, tested: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(tested <= limit, 0.0, otherwise)


def across(lanes: Lanes) -> float:
    """Their sum. This and the next two take a plain number too."""
    return np.sum(lanes)


def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def decay(lanes: Lanes) -> Lanes:
    """exp(-x) for x from 0 on. Compiled, it is within two units of the last place, and 0 below 1e-307."""
    return np.exp(-lanes)


class _LanesType(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        """A sum may start as 0.0."""
        return self if isinstance(other, types.Float) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


_TYPE, _VECTOR = _LanesType("lanes"), ir.VectorType(DOUBLE, LANES)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return vector(builder, [context.cast(builder, value, given, types.float64)] * LANES)


@lowers(gather, types.none, types.Array, types.Array)
def _gather(call: Call) -> None:
    builder, stride, count, n = call.builder, call.cast(3), call.cast(4), call.length(5)
    first, last = builder.gep(call.data(1), [call.cast(2)]), builder.sub(count, n.type(1))
    cases = (builder.select(builder.icmp_signed("<", i, count), i, last) for i in map(n.type, range(LANES)))
    starts = [builder.gep(first, [builder.mul(case, stride)]) for case in cases]

    def move(index: Any, width: int) -> None:
        rows = [call.numbers(start, index, width) for start in starts]
        while len(rows) > width:  # short rows go side by side, as squares
            pairs = [(row, rows[i + width]) for i, row in enumerate(rows) if not i & width]
            rows = [picked(builder, left, right, range(2 * left.type.count)) for left, right in pairs]
        for i, column in enumerate(transposed(builder, rows)):
            call.store(call.data(0), builder.mul(builder.add(index, n.type(i)), n.type(LANES)), column)

    done, left = n.type(0), call.fixed(5)
    if left is None:
        done = builder.and_(n, n.type(-LANES))
        repeat(builder, done, LANES, lambda i: move(i, LANES))
        repeat(builder, builder.sub(n, done), 1, lambda i: move(builder.add(done, i), 1))
    while left:
        width = min(1 << left.bit_length() - 1, LANES)
        move(done, width)
        done, left = builder.add(done, n.type(width)), left - width


def _slot(call: Call) -> tuple[Any, Any]:
    return call.builder.bitcast(call.data(0), _VECTOR.as_pointer()), call.cast(1)


@lowers(zero_up_to, _TYPE)
def _zero_up_to(call: Call) -> Any:
    limit, tested, otherwise = (call.cast(i, _TYPE) for i in range(3))
    return call.builder.select(call.builder.fcmp_ordered("<=", tested, limit), _VECTOR([0.0] * LANES), otherwise)


@lowers(across, types.float64)
def _across(call: Call) -> Any:
    return added_up(call.builder, call.values[0]) if call.values[0].type == _VECTOR else call.values[0]


@lowers(root, lambda lanes: lanes)
def _root(call: Call) -> Any:
    return intrinsic(call.builder, "sqrt", call.values[0])


@lowers(decay, lambda lanes: lanes)
def _decay(call: Call) -> Any:
    """2^k exp(r), with Taylor's series for the small r in Estrin's order. The library's would take each lane alone."""
    builder, x = call.builder, call.values[0]
    bits = ir.VectorType(ir.IntType(64), LANES) if x.type == _VECTOR else ir.IntType(64)

    def constant(value: float, kind: Any = x.type) -> Any:
        return kind([value] * LANES if x.type == _VECTOR else value)

    def fused(a: Any, b: Any, c: Any) -> Any:
        return intrinsic(builder, "fmuladd", a, b, c)

    shifted = fused(x, constant(-1 / math.log(2)), constant(_SHIFT))  # its last bits are k plus the exponent's bias
    k = builder.fsub(shifted, constant(_SHIFT))
    power = fused(k, constant(-_LOG_2[1]), fused(k, constant(-_LOG_2[0]), builder.fneg(x)))
    terms = [constant(1 / math.factorial(i)) for i in range(14)]
    while len(terms) > 1:
        pairs = [fused(odd, power, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
    scale = builder.bitcast(builder.shl(builder.bitcast(shifted, bits), constant(52, bits)), x.type)
    return builder.select(builder.fcmp_ordered(">", x, constant(707.0)), constant(0.0), builder.fmul(terms[0], scale))


def _define(function: Any, instruction: str) -> None:
    def emit(call: Call) -> Any:
        return getattr(call.builder, instruction)(call.cast(0, _TYPE), call.cast(1, _TYPE), flags=FUSED)

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        lowers(function, lambda left, right: _TYPE if _TYPE in (left, right) else None, *pair)(emit)


lowers(load, _TYPE, types.Array, types.Integer)(lambda call: call.load(*_slot(call), _VECTOR))
lowers(store, types.none, types.Array, types.Integer)(lambda call: call.store(*_slot(call), call.cast(2, _TYPE)))
# There is no += or -=, which in Python would change an array that others hold.
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
