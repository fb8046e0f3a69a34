"""The engines beside their peers, on the ring at rate 16. Ratios are of time per agent and epoch."""

from collections.abc import Callable, Iterator
from typing import Any

from gossipsense.studies import run

from .harness import Row, race
from .peers import filterpy_loop, frequencies, growth, numpy_script, ring, stone_soup_loop

EPOCHS = 500
ROBUST = ("markov", "student-t", "sparse", "fault-bucket")


def ours(trials: int, changes: dict[str, Any] | None = None, **options: Any) -> Callable[[], float]:
    """A whole call of `run`: checks, all scores, and the centralised and silent references."""
    options = {"jobs": 1} | options
    return lambda: run("ring", {"trials": trials, **(changes or {})}, **options).summary["predicted_trace_mean"]


def rows() -> Iterator[Row]:
    world = ring()
    runners = [
        lambda: filterpy_loop(world, EPOCHS),
        lambda: filterpy_loop(world, EPOCHS, scores=True),
        lambda: numpy_script(world, EPOCHS, 200),
        lambda: stone_soup_loop(world, EPOCHS // 2),
        ours(2000),
        ours(2000, jobs=2),
        ours(20, engine="simpy"),
        *(ours(200, {"filter.kind": kind}) for kind in ROBUST),
    ]
    traces: dict[int, float] = {}
    times = race(*(lambda i=i: traces.update({i: runners[i]()}) for i in range(len(runners))), rounds=2)
    kalman = [traces[i] for i in range(len(runners) - len(ROBUST))]
    assert max(kalman) < 1.1 * min(kalman), f"the runners do different work: {kalman}"
    trials = (1, 1, 200, 0.5, 2000, 2000, 20, *[200] * len(ROBUST))
    filterpy, scored, numpy, soup, batch, both, simpy, *robust = (t / n for t, n in zip(times, trials, strict=True))
    yield Row("FilterPy loop, µs an agent-epoch", filterpy / (20 * EPOCHS) * 1e6)
    yield Row("Batch on one core, ns an agent-epoch", batch / (20 * EPOCHS) * 1e9)
    yield Row("Batch on one core, times the FilterPy loop", filterpy / batch, at_least=300)
    yield Row("Batch on one core, times the FilterPy loop with all our scores", scored / batch)
    yield Row("Batch on one core, times NumPy vectorised over trials", numpy / batch, at_least=10)
    yield Row("Batch on one core, times Stone Soup", soup / batch)
    yield Row("Batch on two cores, times the FilterPy loop", filterpy / both)
    yield Row("Batch on two cores, times one core", batch / both, at_least=1.7)
    yield Row("SimPy, times the FilterPy loop", filterpy / simpy, at_least=3)
    for kind, own in zip(ROBUST, robust, strict=True):
        yield Row(f"Filter {kind}: batch on one core, times the plain FilterPy loop", filterpy / own)
    for size, trials in ((2, 1000), (12, 200), (40, 20)):
        changes = {"model.frequencies": frequencies(size), "model.growth": growth(size)}
        peer, own = race(lambda size=size: filterpy_loop(ring(size), EPOCHS), ours(trials, changes), rounds=2)
        yield Row(f"State size {size}: batch on one core, times the FilterPy loop", peer * trials / own)
