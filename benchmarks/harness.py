"""Timing and memory helpers, and the rows of the benchmark table."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    value: Any  # a number, or one for each round
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        value = float(np.median(self.value))
        met = (self.at_least is None or value >= self.at_least) and (self.at_most is None or value <= self.at_most)
        target = f"≥ {self.at_least:g}" if self.at_least else f"≤ {self.at_most:g}" if self.at_most else ""
        spread = f" ({_short(min(self.value))} to {_short(max(self.value))})" if np.ndim(self.value) else ""
        return f"| {self.what} | {_short(value)}{spread} | {target}{'' if met else ', missed'} |"


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def race(*runners: Callable[[], object], rounds: int = 5) -> list[np.ndarray]:
    """Each runner's seconds in each round, warm. They take turns, so a ratio within a round spans only a short time."""
    times = np.empty((len(runners), rounds + 1))
    for lap in range(rounds + 1):
        for i, runner in enumerate(runners):
            start = time.perf_counter()
            runner()
            times[i, lap] = time.perf_counter() - start
    return list(times[:, 1:])


def peak_bytes(runner: Callable[[], object]) -> int:
    """The most that `runner` has allocated at once."""
    tracemalloc.start()
    try:
        runner()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Usage(NamedTuple):
    seconds: float
    mebibytes: float


def output_of(*words: object, env: dict[str, str] | None = None) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(list(map(str, words)), env=os.environ | {"PATH": path} | (env or {}), capture_output=True)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return done.stdout.decode()


def launch(*words: object, env: dict[str, str] | None = None) -> Usage:
    """The wall time and peak memory of a command."""
    # A child's peak starts at its parent's size, so it is started from a small one.
    watch = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    seconds, peak = map(float, output_of(sys.executable, "-c", watch, *words, env=env).split())
    return Usage(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))
