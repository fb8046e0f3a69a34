"""Arithmetic on the rows of small matrices, as vector instructions where the length is fixed at compile time.

Left to itself, the compiler makes scalar code of such short loops, at three times the cost. Each function has its
plain Python meaning first, and the compiled one below. Arrays must be contiguous, and two rows are either the
same or apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .arrays import Floats
from .memory import Size, length


def copy(target: Floats, source: Floats, size: Size) -> None:
    target[: length(size)] = source[: length(size)]


def set_scaled(target: Floats, source: Floats, factor: float, size: Size) -> None:
    target[: length(size)] = factor * source[: length(size)]


def add_scaled(target: Floats, source: Floats, factor: float, size: Size) -> None:
    target[: length(size)] += factor * source[: length(size)]


def dot(left: Floats, right: Floats, size: Size) -> float:
    return (left[: length(size)] * right[: length(size)]).sum()


def transpose(target: Floats, source: Floats, size: Size) -> None:
    """For two different square matrices."""
    target[:] = source.T


type_callable(copy)(lambda _: lambda target, source, size: types.none)
type_callable(set_scaled)(lambda _: lambda target, source, factor, size: types.none)
type_callable(add_scaled)(lambda _: lambda target, source, factor, size: types.none)
type_callable(dot)(lambda _: lambda left, right, size: types.float64)
type_callable(transpose)(lambda _: lambda target, source, size: types.none)

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FUSED = ("contract",)


_LANES = 8


class _Piece(NamedTuple):
    """Where one vector instruction works in a row."""

    start: Any
    lanes: int
    mask: Any = None  # which lanes lie inside the row, if not all


class _Operands:
    """The two arrays of a call, and its length: `fixed` if it is known now, and else `count`."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds = signature.args
        self.builder = builder
        self.first, self.second = (context.make_array(kinds[i])(context, builder, values[i]).data for i in (0, 1))
        self.fixed = len(kinds[-1]) if isinstance(kinds[-1], types.BaseTuple) else 0
        self.count: Any = None if self.fixed else context.cast(builder, values[-1], kinds[-1], types.intp)
        self.factor = context.cast(builder, values[2], kinds[2], types.float64) if len(values) == 4 else None

    def each(self, body: Callable[[_Piece], Any]) -> None:
        """Cover the row: at once if its length is fixed, and else in whole vectors and a masked last one."""
        if self.fixed:
            body(_Piece(_INDEX(0), self.fixed))
            return
        builder, number = self.builder, self.count.type
        rest = builder.and_(self.count, number(_LANES - 1))
        whole = builder.sub(self.count, rest)
        with cgutils.for_range_slice(builder, number(0), whole, number(_LANES)) as (start, _):
            body(_Piece(start, _LANES))
        with builder.if_then(builder.icmp_signed(">", rest, number(0))):
            lanes = self.vector([number(i) for i in range(_LANES)])
            body(_Piece(whole, _LANES, builder.icmp_signed("<", lanes, self.vector([rest] * _LANES))))

    def load(self, data: Any, piece: _Piece) -> Any:
        if piece.mask is None:
            return self.builder.load(self._pointer(data, piece), align=8)
        zeros = self.vector([_DOUBLE(0)] * piece.lanes)
        return self._masked("load", zeros.type, [self._pointer(data, piece), _INDEX(8), piece.mask, zeros])

    def store(self, value: Any, piece: _Piece) -> None:
        if piece.mask is None:
            self.builder.store(value, self._pointer(self.first, piece), align=8)
        else:
            self._masked("store", ir.VoidType(), [value, self._pointer(self.first, piece), _INDEX(8), piece.mask])

    def vector(self, numbers: list[Any]) -> Any:
        row = ir.Constant(ir.VectorType(numbers[0].type, len(numbers)), ir.Undefined)
        for i, number in enumerate(numbers):
            row = self.builder.insert_element(row, number, _INDEX(i))
        return row

    def scaled(self, piece: _Piece) -> Any:
        return self.builder.fmul(self.vector([self.factor] * piece.lanes), self.load(self.second, piece), flags=_FUSED)

    def _pointer(self, data: Any, piece: _Piece) -> Any:
        kind = ir.VectorType(_DOUBLE, piece.lanes)
        return self.builder.bitcast(self.builder.gep(data, [piece.start]), kind.as_pointer())

    def _masked(self, action: str, result: Any, arguments: list[Any]) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{action}.v{_LANES}f64.p0"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)


def _lowers(function: Any) -> Callable[[Callable[[_Operands], Any]], None]:
    def register(emit: Callable[[_Operands], Any]) -> None:
        @lower_builtin(function, types.Array, types.Array, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Operands(context, builder, signature, values))
            return context.get_dummy_value() if value is None else value

    return register


@_lowers(copy)
def _copy(o: _Operands) -> None:
    o.each(lambda i: o.store(o.load(o.second, i), i))


@_lowers(set_scaled)
def _set_scaled(o: _Operands) -> None:
    o.each(lambda i: o.store(o.scaled(i), i))


@_lowers(add_scaled)
def _add_scaled(o: _Operands) -> None:
    o.each(lambda i: o.store(o.builder.fadd(o.load(o.first, i), o.scaled(i), flags=_FUSED), i))


@_lowers(dot)
def _dot(o: _Operands) -> Any:
    builder, lanes = o.builder, o.fixed or _LANES
    sums = cgutils.alloca_once_value(builder, o.vector([_DOUBLE(-0.0)] * lanes))

    def add(piece: _Piece) -> None:
        product = builder.fmul(o.load(o.first, piece), o.load(o.second, piece), flags=_FUSED)
        builder.store(builder.fadd(builder.load(sums), product, flags=_FUSED), sums)

    o.each(add)
    terms = [builder.extract_element(builder.load(sums), _INDEX(i)) for i in range(lanes)]
    while len(terms) > 1:
        terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
    return terms[0]


@_lowers(transpose)
def _transpose(o: _Operands) -> None:
    builder, n = o.builder, o.fixed
    if n:
        rows = [o.load(o.second, _Piece(_INDEX(i * n), n)) for i in range(n)]
        for i in range(n):
            o.store(o.vector([builder.extract_element(row, _INDEX(i)) for row in rows]), _Piece(_INDEX(i * n), n))
        return
    with cgutils.for_range(builder, o.count) as row, cgutils.for_range(builder, o.count) as column:
        here, there = (builder.add(builder.mul(a.index, o.count), b.index) for a, b in ((row, column), (column, row)))
        o.store(o.load(o.second, _Piece(there, 1)), _Piece(here, 1))
