"""A second process that compiles into the cache, so that a first run waits for half as long.

The cache lets one process compile an entry while others wait for it. So nothing depends on this one: what it has not
begun, or fails at, the first process compiles.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from ..launcher import cores, launch
from .cache import is_missing

_WORTH_A_PROCESS = 4  # entries; starting it costs about as much as two
_met: set[tuple[Any, ...]] = set()
_PROGRAM = f"from {__name__} import _serve; _serve()"


def compile_ahead(entry: Any, calls: Sequence[tuple[Any, ...]]) -> None:
    """Compile `entry` for these arguments. This process takes the largest first, and the other one the smallest."""
    if (classes := (entry, *(type(arguments[0]) for arguments in calls))) in _met:
        return  # few can be missing, and finding the types would slow each point of a sweep
    _met.add(classes)
    signatures = dict.fromkeys(tuple(map(entry.typeof_pyval, arguments)) for arguments in calls)
    missing = sorted((kinds for kinds in signatures if is_missing(entry, kinds)), key=lambda kinds: len(str(kinds)))
    if len(missing) < _WORTH_A_PROCESS or cores() == 1 or launch() or getattr(sys, "frozen", False):
        return
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, pickle.PickleError, AttributeError):
            _start(stack, pickle.dumps((entry.__module__, entry.__name__, missing[:-1])))
        for kinds in reversed(missing):
            entry.compile(kinds)


def _start(stack: contextlib.ExitStack, order: bytes) -> None:
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    same_packages = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    other = subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], stdin=subprocess.PIPE, env=same_packages, **quiet)
    stack.callback(other.wait)
    stack.callback(other.kill)
    assert other.stdin
    with other.stdin as line:
        line.write(order)


def _serve() -> None:
    module, name, signatures = pickle.load(sys.stdin.buffer)
    for kinds in signatures:
        getattr(__import__(module, fromlist=[name]), name).compile(kinds)
