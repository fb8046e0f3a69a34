"""Who contacts whom, and when. A schedule depends on the seed alone, so every rank can draw it for itself."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..core.arrays import Ints
from ..core.compiled import compiled
from ..core.streams import Streams
from .topology import Topology

SWAP, AGGREGATE, DETECT = range(3)
PURPOSES = ("swap", "aggregate", "detect")
"""What a contact carries: estimates, readings or decision variables."""


class Contacts(NamedTuple):
    """The contacts of consecutive epochs, in order. Those of the i-th are `starts[i]:starts[i + 1]`."""

    starts: Ints
    links: Ints
    purposes: Ints

    @classmethod
    def of(cls, counts: Ints, links: Ints, purposes: Ints | int) -> "Contacts":
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        return cls(starts, links.astype(np.int32), np.full(len(links), purposes, dtype=np.int8))

    def epochs(self) -> Ints:
        """Each contact's epoch, counted from the first of these."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


Timetable = Callable[[range], Contacts]
"""Gives one trial's contacts. It is asked for consecutive ranges of epochs, from 0 on."""
Schedule = Callable[[Streams], Timetable]


def random_contacts(topology: Topology, rates: Mapping[int, float], strict: bool, one_swap: bool = False) -> Schedule:
    """For each purpose in turn, a Poisson number of contacts on uniformly drawn links.

    With `one_swap`, a SWAP is refused if either end has swapped in this epoch. With `strict`, contacts are refused
    once the run so far has spent the sum of the rates for each of its epochs.
    """
    purposes = np.array(list(rates), dtype=np.int8)
    means = np.array(list(rates.values())) * (topology.links > 0)
    limit = float(sum(rates.values())) if strict else np.inf
    name = PURPOSES[DETECT] if DETECT in rates else "contacts"

    def timetable(streams: Streams) -> Timetable:
        how_many, where = streams.open(f"{name}: counts"), streams.open(f"{name}: links")
        spent = 0

        def draw(epochs: range) -> Contacts:
            nonlocal spent
            counts = how_many.poisson(means, (len(epochs), len(means)))
            allowed = _allowance(limit, epochs) - spent
            proposed = where.random(counts.sum())
            contacts = Contacts(
                *_accept(counts, purposes, proposed, topology.ends, topology.sensors * one_swap, allowed)
            )
            spent += len(contacts.links)
            return contacts

        return draw

    return timetable


def rounds(links: Ints, purposes: Ints | int, rate: float, most: int | None = None) -> Schedule:
    """Whole rounds of contacts, each as soon as the budget has saved up for it, and at most `most` in an epoch.

    `links` is (variants, contacts a round), and the variants take turns.
    """
    variants, cost = links.shape
    per_epoch = min(rate / cost, np.inf if most is None else most) if cost else 0.0
    kinds = np.broadcast_to(purposes, cost)

    def draw(epochs: range) -> Contacts:
        done = _allowance(per_epoch, range(epochs.start - 1, epochs.stop)).astype(np.int64)
        turns = np.arange(done[0], done[-1]) % variants
        return Contacts.of(np.diff(done) * cost, links[turns].ravel(), np.tile(kinds, len(turns)))

    return lambda _: draw


def _allowance(rate: float, epochs: range) -> np.ndarray:
    """How much may have been spent by the end of each epoch. The nudge makes 49 * (1 / 49) count as 1."""
    return np.floor(rate * np.arange(epochs.start + 1, epochs.stop + 1) * (1 + 1e-14))


@compiled
def _accept(
    counts: Ints, purposes: Ints, proposed: np.ndarray, ends: Ints, sensors: int, allowed: np.ndarray
) -> tuple[Ints, Ints, Ints]:
    """With `sensors` 0, swaps are not limited."""
    starts = np.zeros(len(counts) + 1, np.int64)
    links, kinds = np.empty(len(proposed), np.int32), np.empty(len(proposed), np.int8)
    swapped_in = np.full(sensors, -1)
    seen = kept = 0
    for epoch in range(len(counts)):
        for column, purpose in enumerate(purposes):
            for _ in range(counts[epoch, column]):
                link = int(proposed[seen] * len(ends))
                seen += 1
                accepted = kept < allowed[epoch]
                if purpose == SWAP and sensors:
                    a, b = ends[link, 0], ends[link, 1]
                    accepted &= (swapped_in[a] != epoch) & (swapped_in[b] != epoch)
                    swapped_in[a] = epoch if accepted else swapped_in[a]
                    swapped_in[b] = epoch if accepted else swapped_in[b]
                links[kept], kinds[kept] = link, purpose
                kept += accepted
        starts[epoch + 1] = kept
    return starts, links[:kept], kinds[:kept]
