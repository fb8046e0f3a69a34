"""The engines beside their peers, on the ring at rate 16. Ratios are of time per agent and epoch."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gossipsense.studies import run

from .harness import Row, race
from .peers import filterpy_loop, numpy_script, ring, stone_soup_loop

EPOCHS, SENSORS = 500, 20
ROBUST = {"markov": 200, "sparse": None, "fault-bucket": None, "student-t": 100}


class Runner(NamedTuple):
    trials: float
    call: Callable[[], float]  # returns the mean predicted trace


def ours(trials: int, changes: dict[str, Any] | None = None, **options: Any) -> Runner:
    """A whole call of `run`: checks, all scores, and the centralised and silent references."""
    changes, options = {"trials": trials, **(changes or {})}, {"jobs": 1} | options
    return Runner(trials, lambda: run("ring", changes, **options).summary["predicted_trace_mean"])


def repeated(times: int, trial: Callable[[], float]) -> Runner:
    return Runner(times, lambda: [trial() for _ in range(times)][-1])


def seconds_each(runners: dict[str, Runner], rounds: int = 7) -> dict[str, np.ndarray]:
    """For one agent and epoch. All runners must have come to the same answer."""
    traces: dict[str, float] = {}
    times = race(*(lambda name=name: traces.update({name: runners[name].call()}) for name in runners), rounds=rounds)
    kalman = [trace for name, trace in traces.items() if name not in ROBUST]
    assert max(kalman) < 1.1 * min(kalman), f"the runners do different work: {traces}"
    return {name: time / (runners[name].trials * SENSORS * EPOCHS) for name, time in zip(runners, times, strict=True)}


def rows() -> Iterator[Row]:
    world = ring()
    # Each takes about two seconds, so that all meet the machine's busy and quiet spells alike.
    took = seconds_each(
        {
            "filterpy": repeated(5, lambda: filterpy_loop(world, EPOCHS)),
            "batch": ours(2000),
            "two cores": ours(4000, jobs=2),
            "scored": repeated(4, lambda: filterpy_loop(world, EPOCHS, scores=True)),
            "numpy": Runner(200, lambda: numpy_script(world, EPOCHS, 200)),
            "soup": Runner(1, lambda: stone_soup_loop(world, EPOCHS)),
            "simpy": ours(20, engine="simpy"),
            "rounded": ours(2000, {"radio.resolution": 1e-3}),
            **{kind: ours(1000, {"filter.kind": kind}) for kind in ROBUST},
        }
    )
    filterpy, batch = took["filterpy"], took["batch"]
    yield Row("FilterPy loop, µs an agent-epoch", filterpy * 1e6)
    yield Row("Batch on one core, ns an agent-epoch", batch * 1e9)
    yield Row("Batch on one core, times the FilterPy loop", filterpy / batch, at_least=450)
    yield Row("Batch on one core, times the FilterPy loop with all our scores", took["scored"] / batch)
    yield Row("Batch on one core, times NumPy vectorised over trials", took["numpy"] / batch, at_least=10)
    yield Row("Batch on one core, times Stone Soup", took["soup"] / batch)
    yield Row("Batch on two cores, times the FilterPy loop", filterpy / took["two cores"], at_least=850)
    yield Row("Batch on two cores, times one core", batch / took["two cores"], at_least=1.7)
    yield Row("Batch on one core with rounding, times the FilterPy loop", filterpy / took["rounded"], at_least=300)
    yield Row("SimPy, times the FilterPy loop", filterpy / took["simpy"], at_least=3)
    for kind, target in ROBUST.items():
        yield Row(f"Filter {kind}: batch on one core, times the plain FilterPy loop", filterpy / took[kind], target)
