"""Spreading tasks that hold Python's lock over forked copies of this process, which know all that users defined."""

import contextlib
import gc
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from ...core.jit.cache import on_compile
from .threads import Done, Progress, Task

_GENERATORS = {np.random.Generator, np.random.RandomState, np.random.SeedSequence, random.Random}


def may_fork() -> bool:
    """A copy is unsafe on macOS and beside MPI. In a caller's own threads or pool, the cores are taken already."""
    spread = threading.current_thread() is not threading.main_thread() or multiprocessing.current_process().daemon
    return sys.platform == "linux" and "mpi4py.MPI" not in sys.modules and not spread


def in_processes(
    work: Callable[[Task, Progress], Done], tasks: Sequence[Task], workers: int, progress: Progress
) -> Generator[Done, None, None]:
    """This process takes the first task, and then takes turns with its copies. Results come in the tasks' order.

    From a task that a copy gives up, it goes on alone. So an error is raised here, just as on one core.
    """
    workers, done = min(workers, len(tasks)), 0
    if workers > 1 and may_fork():
        generators = [one for one in gc.get_objects() if type(one) in _GENERATORS]
        with contextlib.ExitStack() as copies:
            lines: list[Connection] = []
            with contextlib.suppress(OSError):  # at a limit on processes, the others' tasks are done here
                for turn in range(1, workers):
                    lines.append(_start(copies, (work, tasks[turn::workers], generators), lines))
            for task in tasks:
                if 0 < done % workers <= len(lines):
                    try:
                        share, result = lines[done % workers - 1].recv()
                    except (EOFError, OSError):
                        break
                    progress(share)
                else:
                    result = work(task, progress)
                yield result
                done += 1
    yield from (work(task, progress) for task in tasks[done:])


def _start(copies: contextlib.ExitStack, given: tuple[Any, ...], others: list[Connection]) -> Connection:
    """The line on which a new copy sends its results. It lives until `copies` closes."""
    ours, theirs = multiprocessing.Pipe()
    copies.enter_context(ours)
    copy = multiprocessing.get_context("fork").Process(target=_serve, args=(*given, theirs, [ours, *others]))
    with theirs:
        copy.start()
    copies.callback(copy.join)
    copies.callback(copy.kill)
    return ours


def _serve(
    work: Callable[[Task, Progress], Any],
    tasks: Sequence[Task],
    generators: list[Any],
    line: Connection,
    not_ours: list[Connection],
) -> None:
    """A copy's whole life. It gives up by ending."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends its copies
    gc.freeze()  # the parent's garbage may own files, which are not ours to flush or delete
    on_compile.clear()
    for other in not_ours:
        other.close()
    parent, states = multiprocessing.parent_process(), pickle.dumps(generators)
    shares: list[float] = []

    def tell(share: float) -> None:
        if parent and os.getppid() != parent.pid:
            sys.exit()
        shares.append(share)

    with contextlib.suppress(Exception):
        for task in tasks:
            shares.clear()
            result = work(task, tell)
            # Every copy would repeat the same draws from a generator that outlives a task.
            if pickle.dumps(generators) != states:
                return
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            line.send((sum(shares), result))
