"""How a plain Python function gets a compiled meaning, written in LLVM's instructions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

DOUBLE, INDEX, FUSED = ir.DoubleType(), ir.IntType(32), ("contract",)
LANES = 8  # numbers in the widest vector registers; narrower processors take several steps


class Call(NamedTuple):
    """A call that is being compiled. Its arguments are named by position."""

    context: Any
    builder: Any
    signature: Any
    values: Any

    def cast(self, position: int, kind: Any = types.intp) -> Any:
        return self.context.cast(self.builder, self.values[position], self.signature.args[position], kind)

    def array(self, position: int) -> Any:
        return self.context.make_array(self.signature.args[position])(self.context, self.builder, self.values[position])

    def data(self, position: int) -> Any:
        """A pointer to an array's first number."""
        return self.array(position).data

    def fixed(self, position: int) -> int | None:
        """A `Size`, if it is part of the type."""
        kind = self.signature.args[position]
        return len(kind) if isinstance(kind, types.BaseTuple) else None

    def length(self, position: int) -> Any:
        known = self.fixed(position)
        return self.cast(position) if known is None else self.context.get_constant(types.intp, known)

    def load(self, data: Any, index: Any, kind: Any) -> Any:
        """The number, or the vector, that starts at `data[index]`."""
        return self.builder.load(self.builder.bitcast(self.builder.gep(data, [index]), kind.as_pointer()), align=8)

    def numbers(self, data: Any, index: Any, count: int) -> Any:
        return self.load(data, index, ir.VectorType(DOUBLE, count))

    def store(self, data: Any, index: Any, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(self.builder.gep(data, [index]), value.type.as_pointer()), 8)


def vector(builder: Any, numbers: list[Any]) -> Any:
    whole = ir.Constant(ir.VectorType(DOUBLE, len(numbers)), ir.Undefined)
    for i, number in enumerate(numbers):
        whole = builder.insert_element(whole, number, INDEX(i))
    return whole


def picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    """Some numbers of two vectors, counted through both."""
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(places))(list(places)))


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of a square matrix or, if its side is a power of two, of several that lie side by side."""
    n = len(rows)
    if n & n - 1:
        return [vector(builder, [builder.extract_element(row, INDEX(i)) for row in rows]) for i in range(n)]
    width = rows[0].type.count
    for bit in (1 << k for k in range(n.bit_length() - 1)):  # swap this bit of the row's and the column's number
        picks = [[j & ~bit | i & bit | width * bool(j & bit) for j in range(width)] for i in range(n)]
        rows = [picked(builder, rows[i & ~bit], rows[i | bit], picks[i]) for i in range(n)]
    return rows


def added_up(builder: Any, numbers: Any) -> Any:
    """A vector's sum, by halves."""
    while (count := numbers.type.count) % 2 == 0:
        halves = range(count // 2), range(count // 2, count)
        numbers = builder.fadd(*(picked(builder, numbers, numbers, half) for half in halves))
    terms = [builder.extract_element(numbers, INDEX(i)) for i in range(count)]
    while len(terms) > 1:
        terms = [*terms[2:], builder.fadd(terms[0], terms[1])]
    return terms[0]


def intrinsic(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's functions of numbers, or of vectors."""
    kind = values[0].type
    name = f"llvm.{name}.{f'v{kind.count}' if isinstance(kind, ir.VectorType) else ''}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(values)), name)
    return builder.call(function, values)


def repeat(builder: Any, stop: Any, step: int, body: Callable[[Any], Any]) -> None:
    """A loop from 0, which the compiler is told neither to unroll nor to vectorise."""
    with builder.if_then(builder.icmp_signed(">", stop, stop.type(0))):
        before, inside, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(inside)
        builder.position_at_end(inside)
        index = builder.phi(stop.type)
        body(index)
        following = builder.add(index, stop.type(step))
        index.add_incoming(stop.type(0), before)
        index.add_incoming(following, builder.block)
        hint = builder.module.add_metadata(["llvm.loop.disable_nonforced"])
        name = ir.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
        name.operands = (name, hint)  # LLVM knows a loop by a node that refers to itself
        builder.cbranch(builder.icmp_signed("<", following, stop), inside, after).set_metadata("llvm.loop", name)
        builder.position_at_end(after)


def lowers(function: Any, returns: Any, *kinds: Any) -> Callable[[Callable[[Call], Any]], None]:
    """Register the code for `function`, on first arguments of these `kinds`. `returns` is a type, or finds one."""
    typer = functools.wraps(function)(lambda *_, **__: returns) if isinstance(returns, types.Type) else returns

    def register(emit: Callable[[Call], Any]) -> None:
        def lower(context: Any, *call: Any) -> Any:
            value = emit(Call(context, *call))
            return context.get_dummy_value() if value is None else value

        type_callable(function)(lambda _: typer)
        lower_builtin(function, *kinds, types.VarArg(types.Any))(lower)

    return register
