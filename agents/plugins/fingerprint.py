"""A digest of all that compiled code takes from a user's functions, which may lie in any file or in none."""

import dis
import functools
import hashlib
import pickle
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ...core.errors import InputError
from .checks import source_of

_LIBRARIES = {"gossipsense", "numpy", "numba"}
_first_seen: dict[FunctionType, bytes] = {}
_source = functools.cache(source_of)  # an edit does not change a function that is loaded already


def fingerprint(functions: list[FunctionType]) -> str:
    return hashlib.sha256(b"".join([_package(), *(_of_function(one, ()) for one in functions)])).hexdigest()[:24]


def _of_function(function: FunctionType, callers: tuple[Any, ...]) -> bytes:
    """Its file, its instructions, and the values of the outer names that it reads, which compiling freezes."""
    codes = list(_nested(function.__code__))
    steps = [step for code in codes for step in dis.get_instructions(code)]
    names = sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"} & set(function.__globals__))
    outer = [function.__globals__[name] for name in names] + [one.cell_contents for one in function.__closure__ or ()]
    attributes = sorted({name for code in codes for name in code.co_names})
    own = [(step.opname, step.arg, "" if isinstance(step.argval, CodeType) else step.argrepr) for step in steps]
    parts = [repr((function.__module__, _source(function, ""), own)).encode()]
    parts += [_of(value, attributes, (*callers, function)) for value in (*outer, function.__defaults__)]
    digest = hashlib.sha256(repr(parts).encode()).digest()
    if _first_seen.setdefault(function, digest) != digest:  # numba would keep its old code, under the new name
        raise InputError(
            f"{function.__qualname__} is compiled, but something that it reads has changed since it was first used."
            " Run its definition again, and make a setting of what is to vary."
        )
    return digest


def _of(value: Any, attributes: list[str], callers: tuple[Any, ...]) -> bytes:
    value = getattr(value, "py_func", value)
    if isinstance(value, ModuleType | FunctionType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if (home or "").partition(".")[0] in _LIBRARIES or value in callers:
            return f"{home}.{value.__name__}".encode()
        if isinstance(value, FunctionType):
            return _of_function(value, callers)
        parts = [_of(getattr(value, name, None), attributes, (*callers, value)) for name in attributes]
        return repr((value.__name__, getattr(value, "_fields", ()), parts)).encode()
    if isinstance(value, tuple):
        return repr((getattr(value, "_fields", ()), [_of(item, attributes, callers) for item in value])).encode()
    try:
        return pickle.dumps(value)
    except Exception:
        return repr(value).encode()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.cache
def _package() -> bytes:
    """All of the layers that a protocol can call on."""
    root = Path(__file__).parents[2]
    files = [file for layer in ("core", "estimators", "network", "agents") for file in (root / layer).rglob("*.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).digest()
