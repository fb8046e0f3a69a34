"""Arrays that cost nothing in compiled code: views of flat memory, and scratch space.

Each function here has a plain Python meaning and a compiled one.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from ..arrays import Floats
from .decorators import kernel
from .lowering import DOUBLE, Call, lowers

Size = int | tuple[bool, ...]
"""A length. As a tuple of that length it is part of the type, so the compiler unrolls the loops over it."""

unsigned: Any = np.uint64
"""An index of this type spares compiled code the test for a negative one."""

_MOST_ON_STACK = 64 * 64  # numbers in one scratch array; a thread's whole stack may be as small as 512 KiB
_LINE = 64  # bytes. A vector that straddles two cache lines takes twice as long to fetch


def fixed(count: int, up_to: int) -> Size:
    return (False,) * count if count <= up_to else count


def length(size: Size) -> int:
    return len(size) if isinstance(size, tuple) else size


def unrolled(size: Size) -> bool:
    return isinstance(size, tuple)


def resized(size: Size, count: int) -> Size:
    """`count`, for a size that is a number. An unrolled one stays as it is."""
    return size if isinstance(size, tuple) else count


def view(array: np.ndarray, offset: int, *shape: Size) -> np.ndarray:
    """The numbers of a contiguous array from `offset` on, in a new shape. Compiled, it checks no bounds."""
    lengths = [length(size) for size in shape]
    return array.reshape(-1)[offset : offset + math.prod(lengths)].reshape(lengths)


def scratch(*shape: Size) -> Floats:
    """Uninitialised space, on a cache line, that lasts until the calling function returns. Call it outside loops."""
    return np.empty([length(size) for size in shape])


def remainder(count: int, period: int) -> int:
    """`count % period` for numbers from 0 to 2^32, without the tests of sign that Python's rule costs."""
    return count % period


def bits_of(number: float) -> Any:
    return np.float64(number).view(np.uint64)


def from_bits(word: Any) -> float:
    return np.uint64(word).view(np.float64)


def ones_in(word: Any) -> int:
    return int(word).bit_count()


def rarely(condition: bool) -> bool:
    """Tells the compiler to spend its registers on the other case."""
    return condition


@kernel
def clear(target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


def _array_of(item: Any, *shape: Any) -> Any:
    return types.Array(item, sum(size is not None for size in shape), "C")


def _wrap(call: Call, data: Any, shape: list[Any]) -> Any:
    context, builder, kind = call.context, call.builder, call.signature.return_type
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    header = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True)
    array = context.make_array(kind)(context, builder, ref=header)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return builder.load(header)


lowers(length, types.intp)(lambda call: call.length(0))
lowers(unrolled, types.boolean)(lambda call: call.context.get_constant(types.boolean, call.fixed(0) is not None))
lowers(resized, lambda size, count: size)(lambda call: call.values[0] if call.fixed(0) else call.cast(1))
lowers(bits_of, types.uint64)(lambda call: call.builder.bitcast(call.values[0], ir.IntType(64)))
lowers(from_bits, types.float64)(lambda call: call.builder.bitcast(call.values[0], DOUBLE))
lowers(ones_in, types.intp)(lambda call: call.builder.ctpop(call.values[0]))


@lowers(rarely, types.boolean)
def _rarely(call: Call) -> Any:
    bit = ir.IntType(1)
    expect = cgutils.get_or_insert_function(call.builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1")
    return call.builder.call(expect, [call.cast(0, types.boolean), bit(0)])


@lowers(remainder, types.intp, types.Integer, types.Integer)
def _remainder(call: Call) -> Any:
    narrow = call.builder.urem(call.cast(0, types.uint32), call.cast(1, types.uint32))
    return call.context.cast(call.builder, narrow, types.uint32, types.intp)


@lowers(view, lambda array, offset, a, b=None, c=None: _array_of(array.dtype, a, b, c), types.Array)
def _view(call: Call) -> Any:
    offset, *shape = map(call.length, range(1, len(call.values)))
    return _wrap(call, call.builder.gep(call.data(0), [offset]), shape)


@lowers(scratch, lambda a, b=None: _array_of(types.float64, a, b))
def _scratch(call: Call) -> Any:
    builder, kinds = call.builder, call.signature.args
    shape = [call.length(i) for i in range(len(kinds))]
    if all(isinstance(kind, types.BaseTuple) for kind in kinds):
        stack = cgutils.alloca_once(builder, DOUBLE, size=math.prod(map(len, kinds)))
        stack.align = _LINE
        return _wrap(call, stack, shape)
    count = builder.mul(*shape) if len(shape) == 2 else shape[0]
    large = builder.icmp_signed(">", count, count.type(_MOST_ON_STACK))
    stack = builder.alloca(DOUBLE, size=builder.select(large, count.type(0), count))
    stack.align = _LINE
    heap = cgutils.alloca_once(builder, stack.type)  # null from the function's start
    with builder.if_then(large, likely=False):
        kind = ir.FunctionType(stack.type, [stack.type, count.type])
        allocate = cgutils.get_or_insert_function(builder.module, kind, "PyMem_RawRealloc")
        needed = builder.add(builder.mul(count, count.type(8)), count.type(_LINE))
        builder.store(builder.call(allocate, [builder.load(heap), needed]), heap)
    _free_on_return(builder, heap)
    beyond = builder.add(builder.ptrtoint(builder.load(heap), count.type), count.type(_LINE - 1))
    on_line = builder.inttoptr(builder.and_(beyond, count.type(-_LINE)), stack.type)
    return _wrap(call, builder.select(large, on_line, stack), shape)


def _free_on_return(builder: Any, heap: Any) -> None:
    """numba has no hook for a function's exits, but writes each of those that follow with this builder's `ret`."""
    leave, kind = builder.ret, ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()])

    def free_and_leave(status: Any) -> Any:
        with builder.if_then(cgutils.is_not_null(builder, block := builder.load(heap)), likely=False):
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "PyMem_RawFree"), [block])
        return leave(status)

    builder.ret = free_and_leave
