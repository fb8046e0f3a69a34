"""Calls by address, so that compiled code can run a list of functions that were compiled, and cached, apart."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lowering import Call, lowers

FRAME_WORDS = 1024


@intrinsic
def bind(typing: Any, stage: Any, span: Any, frame: Any) -> Any:
    """The address at which `call` reaches `stage.advance(span)`, a method that returns a bool.

    `stage` is copied into `frame`, and its arrays must be kept alive. `span` only gives its type.
    """
    method = typing.resolve_getattr(stage, "advance")
    inner = typing.resolve_function_type(method, (span,), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept, convention, kinds = values[0].type.as_pointer(), context.call_conv, (types.intp, span)
        assert context.get_abi_sizeof(values[0].type) <= 8 * FRAME_WORDS
        builder.store(values[0], builder.bitcast(context.make_array(frame)(context, builder, values[2]).data, kept))
        entry = ir.Function(builder.module, convention.get_function_type(types.boolean, kinds), "bound")
        entry.linkage = "internal"
        body = ir.IRBuilder(entry.append_basic_block())
        place, argument = convention.decode_arguments(body, kinds, entry)
        result = context.get_function(method, inner)(body, (body.load(body.inttoptr(place, kept)), argument))
        convention.return_value(body, context.get_return_value(body, types.boolean, result))
        return builder.ptrtoint(entry, context.get_value_type(types.intp))

    return types.intp(stage, span, frame), generate


@intrinsic
def call(typing: Any, address: Any, frame: Any, span: Any) -> Any:
    """`frame` is the address of the array that `bind` was given."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (types.intp, span)
        entry = builder.inttoptr(values[0], convention.get_function_type(types.boolean, kinds).as_pointer())
        status, result = convention.call_function(builder, entry, types.boolean, kinds, values[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.boolean(types.intp, types.intp, span), generate


def call_c(address: int, words: tuple[int, ...]) -> int:
    """Call a C function that takes whole numbers and pointers, and returns an int."""
    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * len(words))(int(address))(*map(int, words))


@lowers(call_c, types.int32, types.Integer, types.BaseTuple)
def _call_c(call: Call) -> Any:
    given = zip(cgutils.unpack_tuple(call.builder, call.values[1]), call.signature.args[1], strict=True)
    words = [call.context.cast(call.builder, word, kind, types.intp) for word, kind in given]
    kind = ir.FunctionType(ir.IntType(32), [word.type for word in words])
    return call.builder.call(call.builder.inttoptr(call.cast(0), kind.as_pointer()), words)
