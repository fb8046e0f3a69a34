"""Larger states: the ring's network at rate 16, with a dense transition, beside the FilterPy loop."""

from collections.abc import Iterator
from functools import partial

from .harness import Row
from .peers import filterpy_loop, ring
from .speed import EPOCHS, ours, repeated, seconds_each

# A run repeats up to twenty of its trials without gossip, so few trials cost twice as much each.
CASES = (
    (8, 400, None),
    (12, 100, None),
    (13, 100, None),
    (24, 100, None),
    (40, 100, 6),
    (40, 20, None),
    (100, 2, None),
)


def multiply_adds(n: int) -> float:
    """For an agent's epoch: F P and half of (F P) F', two readings, and the factor for NEES."""
    return 1.5 * n**3 + 2 * n**2 + n**3 / 6


def rows() -> Iterator[Row]:
    for size, trials, target in CASES:
        world, case = ring(size), f"{size} states, {trials} trials"
        own = ours(trials, {"model": {"transition": world.F, "process_noise": 0.1}})
        took = seconds_each({"filterpy": repeated(2, partial(filterpy_loop, world, EPOCHS)), "batch": own}, rounds=3)
        yield Row(f"{case}: multiply-adds an agent-epoch", multiply_adds(size))
        yield Row(f"{case}: µs an agent-epoch", took["batch"] * 1e6)
        yield Row(f"{case}: times the FilterPy loop", took["filterpy"] / took["batch"], target)
