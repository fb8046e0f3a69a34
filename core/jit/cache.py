"""A disk cache for compiled code, with one file for each function and signature. It may be absent.

Unlike numba's, it is keyed on all the source that a function reaches, checks entries, and has one writer at a time.
"""

import contextlib
import functools
import gc
import hashlib
import inspect
import os
import pickle
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import compile_result
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import lookup_environment
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

on_compile: list[Callable[[], None]] = []
"""Called when something is about to be compiled, so that a command line can say why it pauses."""

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_on_disk(dispatcher: Any, bare: bool) -> Any:
    """`bare` code is arithmetic, which loads without the 0.3 s that numba takes to import its implementations."""
    compile_now = dispatcher.compile

    def compile_or_load(signature: Any) -> Any:
        kinds = tuple(signature)
        with global_compiler_lock:
            if kinds in dispatcher.overloads:
                return dispatcher.overloads[kinds].entry_point
            # Of twenty ranks that need the same code, one compiles it and the others load it.
            with _locked(entry := _entry(dispatcher, kinds)):
                with contextlib.suppress(Exception):  # a missing or bad entry, or a full disk, only costs a compilation
                    if entry:
                        return _load(entry, dispatcher, kinds, bare)
                for listener in on_compile:
                    listener()
                with _garbage_kept():
                    entry_point = compile_now(kinds)
                library = dispatcher.overloads[kinds].library
                # Kernels that were compiled in find their Python constants, as `print` needs them, through these.
                names = re.findall(r"(?m)^@(\w+NumbaEnv\w+) =", library.get_llvm_str())
                inner = [found for found in map(lookup_environment, names) if found is not None]
                _attach(library, inner)
                with contextlib.suppress(Exception):
                    if entry:
                        _save(entry, dispatcher.overloads[kinds], [one for one in inner if one.can_cache()])
                return entry_point

    dispatcher.compile = compile_or_load
    return dispatcher


def is_missing(dispatcher: Any, kinds: tuple[Any, ...]) -> bool:
    """Whether it has yet to be compiled, and can then be kept."""
    return kinds not in dispatcher.overloads and (entry := _entry(dispatcher, kinds)) is not None and not entry.exists()


def _entry(dispatcher: Any, kinds: tuple[Any, ...]) -> Path | None:
    function, classes = dispatcher.py_func, list(_classes(kinds))
    folder = _folder(frozenset(Path(inspect.getfile(source)) for source in (function, *classes)))
    with contextlib.suppress(Exception):  # a closure whose values do not pickle has no key
        captured = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        what = function.__module__, function.__qualname__, function.__code__.co_firstlineno, captured, kinds, classes
        where = dispatcher.targetctx.codegen().magic_tuple(), numba.__version__, llvmlite.__version__, sys.version
        return folder and folder / f"{hashlib.sha256(repr((what, where)).encode()).hexdigest()[:32]}.code"
    return None


def _classes(kinds: Iterable[Any]) -> Iterator[type]:
    """The named tuples among some argument types, whose methods get compiled in."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class
        if isinstance(kind, numba.types.BaseTuple):
            yield from _classes(kind.types)


def _attach(library: Any, environments: list[Any]) -> None:
    for environment in environments:
        library.codegen.set_env(environment.env_name, environment)


def _save(entry: Path, result: Any, inner: list[Any]) -> None:
    library, description = result.library, result.fndesc
    if library.has_dynamic_globals:
        warnings.warn(f"{description.qualname} holds addresses of this process, so it is not cached.", stacklevel=1)
        return
    description.typemap = description.calltypes = None  # needed only while compiling, and may not pickle
    payload = dumps((library.serialize_using_object_code(), description, result.signature, result.environment, inner))
    with tempfile.TemporaryDirectory(dir=entry.parent) as drafts:
        Path(drafts, entry.name).write_bytes(hashlib.sha256(payload).digest() + payload)
        Path(drafts, entry.name).replace(entry)


def _load(entry: Path, dispatcher: Any, kinds: tuple[Any, ...], bare: bool) -> Any:
    content, context = entry.read_bytes(), dispatcher.targetctx
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        raise ValueError(f"{entry} is damaged.")  # LLVM would abort the process
    rtsys.initialize(context) if bare else context.refresh()
    code, description, signature, environment, inner = pickle.loads(content[32:])
    if signature.args != kinds:
        raise ValueError(f"{entry} is for other types of the same names.")
    library = context.codegen().unserialize_library(code)
    entry_point = context.get_executable(library, description, environment)
    _attach(library, inner)
    context.insert_user_function(entry_point, description, [library])  # so that compiled code can call it
    parts = {"library": library, "fndesc": description, "signature": signature, "entry_point": entry_point}
    scope = {"target_context": context, "environment": environment, "referenced_envs": inner}
    dispatcher.add_overload(compile_result(**parts, **scope, objectmode=False, lifted=()))
    return entry_point


@functools.cache
def _folder(sources: frozenset[Path]) -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    chosen = os.environ.get("GOSSIPSENSE_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gossipsense")
    spare = Path(tempfile.gettempdir(), f"gossipsense-{user}")
    for root in (Path(chosen) if chosen else usual, spare):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root == spare and root.stat().st_uid != user:
                continue  # the cache holds code, so another user's folder is not to be trusted
            folder = root / _digest(sources)
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _digest(sources: frozenset[Path]) -> str:
    reached, waiting = set(), list(sources)
    while waiting:
        path = waiting.pop()
        if path not in reached:
            reached.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256("".join(sorted(_read(path)[0] for path in reached)).encode()).hexdigest()[:16]


@functools.cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """A source file's text, and the files of this package that it imports."""
    text = path.read_text(encoding="utf-8")
    imported = []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        imported += [base.with_suffix(".py"), base / "__init__.py"]
        imported += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return text, [file for file in imported if file.is_file()]


@contextlib.contextmanager
def _locked(entry: Path | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if entry and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # some network file systems cannot lock
                fcntl.flock(stack.enter_context(open(entry.with_suffix(".lock"), "a")), fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _garbage_kept() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage takes an eighth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
