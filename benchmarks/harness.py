"""Timing and memory helpers, and the rows of the benchmark table."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        met = (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )
        target = f"≥ {self.at_least:g}" if self.at_least else f"≤ {self.at_most:g}" if self.at_most else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.what} | {value} | {target}{'' if met else ', missed'} |"


def race(*runners: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each runner's best time in seconds, warm. They take turns, so a busy spell on the machine hits all."""
    best = [float("inf")] * len(runners)
    for lap in range(rounds + 1):
        for i, runner in enumerate(runners):
            start = time.perf_counter()
            runner()
            if lap:
                best[i] = min(best[i], time.perf_counter() - start)
    return best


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


def launch(*words: object, env: dict[str, str] | None = None) -> Usage:
    """The wall time and peak memory of a command."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # A child's peak starts at its parent's size, so it is started from a small one.
    watch = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", watch, *map(str, words)],
        env=os.environ | {"PATH": path} | (env or {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))
