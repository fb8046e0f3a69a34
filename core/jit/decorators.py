"""The three ways in which functions are compiled.

`kernel`    a formula. Compiled code inlines it; called from Python, it runs as plain Python.
`loop`      an entry point built from kernels. Like them it allocates nothing, so it needs no reference counts.
`compiled`  an entry point that may allocate arrays.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types
from numba.extending import overload, overload_method, register_jitable

from .cache import keep_on_disk
from .inlining import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the one liberty taken with floating point: NaN must keep meaning "missing".
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
# numba has no public switch for reference counts, and they would slow every call that passes an array.
_INLINED = {**_OPTIONS, "_nrt": False, "forceinline": True}
_KERNEL = {**_INLINED, "pipeline_class": KernelCompiler}
_methods: set[str] = set()


def kernel(function: Function) -> Function:
    if list(inspect.signature(function).parameters)[-1:] == ["size"]:
        return _by_size(function, unrolled=function, general=function)
    return register_jitable(**_KERNEL)(function)


def accessor(function: Function) -> Function:
    """A kernel that returns a view, which numba allows only with reference counting on."""
    return register_jitable(**_KERNEL | {"_nrt": True})(function)


def unless_unrolled(function: Function) -> Function:
    """A kernel whose last argument is a `Size`. Where that is part of the type, it is a mere False."""

    def skip(*_: Any) -> bool:
        return False

    @functools.wraps(function)
    def uncompiled(*arguments: Any) -> Any:
        return not isinstance(arguments[-1], tuple) and function(*arguments)

    return _by_size(cast(Function, uncompiled), unrolled=skip, general=function)


def _by_size(function: Function, unrolled: Callable[..., Any], general: Callable[..., Any]) -> Function:
    """Code for any size has loops of its own, so inlining it everywhere gains nothing and takes long to compile."""

    def small(*kinds: Any) -> Any:
        return unrolled if isinstance(kinds[-1], types.BaseTuple) else None

    def large(*kinds: Any) -> Any:
        return None if isinstance(kinds[-1], types.BaseTuple) else general

    overload(function, strict=False, jit_options=_KERNEL)(small)
    overload(function, strict=False, jit_options=_KERNEL | {"forceinline": False})(large)
    return function


def loop(function: Function) -> Function:
    return function if config.DISABLE_JIT else keep_on_disk(njit(nogil=True, **_INLINED)(function), bare=True)


def compiled(function: Function) -> Function:
    return function if config.DISABLE_JIT else keep_on_disk(njit(nogil=True, **_OPTIONS)(function), bare=False)


def method(function: Function) -> Function:
    """A kernel that is a method of a NamedTuple. Compiled code picks it by the tuple's class, at no cost.

    The tuple needs at least one field, and all such methods of one name must take the same arguments.
    """
    name = function.__name__

    @functools.wraps(function)  # numba folds a call's arguments by this signature
    def resolve(self: Any, *_: Any) -> Any:
        return getattr(self.instance_class, name, None)

    if name not in _methods:
        _methods.add(name)
        overload_method(types.BaseNamedTuple, name, strict=False, jit_options=_KERNEL)(resolve)
    return function


def specialised(entry: Any, *arguments: Any) -> Callable[..., Any]:
    """`entry` compiled for arguments of these types, without the type check that otherwise precedes each call."""
    return entry if config.DISABLE_JIT else entry.compile(tuple(map(entry.typeof_pyval, arguments)))


def plain(entry: Any) -> Callable[..., Any]:
    """The Python source of an entry point, for arguments that cannot be compiled."""
    return entry if config.DISABLE_JIT else entry.py_func


def compiles(value: Any) -> bool:
    """Whether compiled code can take `value`. It cannot where a user's Python is part of it."""
    if isinstance(value, tuple):
        return all(map(compiles, value))
    return isinstance(value, np.ndarray | np.generic | int | float) and not config.DISABLE_JIT
