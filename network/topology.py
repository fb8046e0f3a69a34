"""Who can talk to whom."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.deferred import nx

Arcs = Iterable[tuple[int, int, float]] | Floats
"""Rows of (sender, receiver, delivery probability)."""


class Trace(NamedTuple):
    """Delivery probabilities that change in time, and repeat."""

    starts: Floats  # (states + 1,): when each begins, and last the period
    delivery: Floats  # (states, links, 2)


@dataclass(frozen=True)
class Topology:
    """Sensors are numbered as `names` lists them. Links are sorted, so the order they came in changes nothing."""

    names: tuple[str, ...]
    ends: Ints  # (links, 2), the lower number first
    delivery: Floats  # (links, 2): the probability that a message from that end arrives
    positions: Floats | None = None  # (sensors, 2), for drawing
    directed: bool = False  # then a direction whose probability is 0 does not exist
    trace: Trace | None = None  # of which `delivery` is the mean
    kept: Ints | None = None  # if these are only some of a network's links, their numbers there
    tracks: Floats | None = None  # (epochs, sensors, 2), if the sensors move
    present: Bools | None = None  # (epochs, links), if links come and go; `ends` then lists all that ever exist

    @classmethod
    def of(cls, names: Sequence[str], arcs: Arcs, positions: Floats | None = None) -> "Topology":
        """A link given in one direction is the same in the other."""
        table = np.asarray(arcs if isinstance(arcs, np.ndarray) else list(arcs), float).reshape(-1, 3)
        a, b, p = table[table[:, 0] != table[:, 1]].T
        codes, link = np.unique(np.minimum(a, b) * len(names) + np.maximum(a, b), return_inverse=True)
        delivery, end = np.empty((len(codes), 2)), (a > b).astype(int)
        delivery[link, 1 - end] = p
        delivery[link, end] = p
        ends = np.column_stack(np.divmod(codes.astype(np.int64), len(names)))
        return cls(tuple(names), ends.astype(np.int32), delivery, positions)

    @property
    def sensors(self) -> int:
        return len(self.names)

    @property
    def links(self) -> int:
        return len(self.ends)

    @property
    def exists(self) -> Bools:
        """For each direction of each link."""
        return (self.delivery > 0) | (not self.directed)

    @property
    def presence(self) -> Bools:
        """`present` for compiled code: without rows if the links are fixed."""
        return np.ones((0, self.links), bool) if self.present is None else self.present

    @cached_property
    def mean_links(self) -> float:
        """In an epoch."""
        return self.links if self.present is None else np.count_nonzero(self.present) / len(self.present)

    @cached_property
    def degrees_by_epoch(self) -> Ints:
        """(epochs, sensors), or one row if the links are fixed."""
        if self.present is None:
            return self.degrees[None]
        return np.array([np.bincount(self.ends[now].ravel(), minlength=self.sensors) for now in self.present])

    def two_way(self) -> "Topology":
        kept = np.flatnonzero(self.exists.all(axis=1))
        return replace(self, ends=self.ends[kept], delivery=self.delivery[kept], trace=None, kept=kept)

    @cached_property
    def arcs_by_sender(self) -> Ints:
        """Each sensor's arcs in turn, in the order of their receivers. Arc 2 l + e leaves end e of link l."""
        return np.lexsort((self.ends[:, ::-1].ravel(), self.ends.ravel()))

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.ends.ravel(), minlength=self.sensors)

    @cached_property
    def graph(self) -> "nx.Graph":
        """Nodes are the sensors' numbers, and each edge knows its own as `link`."""
        graph = nx.empty_graph(self.sensors)
        graph.add_edges_from((a, b, {"link": link}) for link, (a, b) in enumerate(self.ends.tolist()))
        return graph

    def laplacian_radius(self) -> float:
        """The Laplacian's largest eigenvalue or, in a large network, a bound on it that is at most twice that."""
        if self.sensors > 300 or not self.links:
            return float(self.degrees[self.ends].sum(axis=1).max(initial=0))
        laplacian = np.diag(self.degrees.astype(float))
        laplacian[self.ends[:, 1], self.ends[:, 0]] = -1
        return float(np.linalg.eigvalsh(laplacian, "L")[-1])

    def components(self) -> list[list[int]]:
        """The parts in which everyone can reach everyone, the largest first."""
        if self.exists.all():
            lowest = self._lowest_reached()
            order = lowest.argsort(stable=True)
            parts = [part.tolist() for part in np.split(order, np.flatnonzero(np.diff(lowest[order])) + 1)]
        else:
            graph = nx.empty_graph(self.sensors, nx.DiGraph)
            graph.add_edges_from(np.stack([self.ends, self.ends[:, ::-1]], axis=1)[self.exists].tolist())
            parts = nx.strongly_connected_components(graph)
        return sorted(map(sorted, parts), key=len, reverse=True)

    def _lowest_reached(self) -> Ints:
        """By each sensor. Every run asks, and NetworkX would have to load, and to build a dictionary a link."""
        lowest = np.arange(self.sensors)
        while np.diff(ends := np.sort(lowest[self.ends])).any():
            np.minimum.at(lowest, ends[:, 1], ends[:, 0])
            while (lowest[lowest] != lowest).any():
                lowest = lowest[lowest]
        return lowest
