"""Larger states: the ring's network at rate 16, with a dense transition, beside the FilterPy loop."""

from collections.abc import Iterator
from functools import partial

from .harness import Row
from .peers import filterpy_loop, ring
from .speed import EPOCHS, ours, repeated, seconds_each

TARGETS = {40: 6}


def multiply_adds(n: int) -> float:
    """For an agent's epoch: F P and half of (F P) F', two readings, and the factor for NEES."""
    return 1.5 * n**3 + 2 * n**2 + n**3 / 6


def rows() -> Iterator[Row]:
    for size in (8, 12, 13, 24, 40, 100):
        world = ring(size)
        own = ours(max(40_000 // size**2, 2), {"model": {"transition": world.F, "process_noise": 0.1}})
        took = seconds_each({"filterpy": repeated(1, partial(filterpy_loop, world, EPOCHS)), "batch": own}, rounds=5)
        # Each trial, up to twenty, is also run without gossip.
        yield Row(f"{size} states: µs an agent-epoch", took["batch"] * 1e6)
        yield Row(f"{size} states: floor, multiply-adds", multiply_adds(size))
        yield Row(f"{size} states: times the FilterPy loop", took["filterpy"] / took["batch"], TARGETS.get(size))
