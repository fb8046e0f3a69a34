"""Who can talk to whom."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats, Ints

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Topology:
    """Sensors are numbered as `names` lists them. Links are sorted, so the order they came in changes nothing."""

    names: tuple[str, ...]
    ends: Ints  # (links, 2), the lower number first
    delivery: Floats  # (links, 2): the probability that a message from that end arrives
    positions: Floats | None = None  # (sensors, 2), for drawing

    @classmethod
    def of(
        cls, names: Sequence[str], arcs: Iterable[tuple[int, int, float]], positions: Floats | None = None
    ) -> "Topology":
        """From (sender, receiver, delivery probability). A link given in one direction is the same in the other."""
        delivery = {(a, b): p for a, b, p in arcs if a != b}
        pairs = sorted({(min(pair), max(pair)) for pair in delivery})
        both = [
            (delivery.get(pair, delivery.get(pair[::-1])), delivery.get(pair[::-1], delivery.get(pair)))
            for pair in pairs
        ]
        ends = np.array(pairs, dtype=np.int32).reshape(-1, 2)
        return cls(tuple(names), ends, np.array(both, dtype=float).reshape(-1, 2), positions)

    @property
    def sensors(self) -> int:
        return len(self.names)

    @property
    def links(self) -> int:
        return len(self.ends)

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.ends.ravel(), minlength=self.sensors)

    @cached_property
    def graph(self) -> "nx.Graph":
        """Nodes are the sensors' numbers, and each edge knows its own as `link`."""
        import networkx as nx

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
        """The connected parts, the largest first."""
        import networkx as nx

        return sorted((sorted(part) for part in nx.connected_components(self.graph)), key=len, reverse=True)
