"""Schedules along spanning trees: in to a central link and out again, 2N - 3 contacts that tell everyone everything."""

import heapq

import numpy as np

from ..core.arrays import Floats, Ints
from .topology import Topology


def tree_rounds(topology: Topology, variants: int = 1) -> Ints:
    """The links of one round, in order, for each of several trees: (variants, contacts).

    Trees prefer short paths over reliable links. Later ones avoid the links of earlier ones, so that together they
    route around a failure. A graph in several parts gets a tree for each.
    """
    expected_tries = 1 / np.maximum(topology.delivery.min(axis=1), 1e-3)
    used = np.zeros(topology.links)
    parts = [part for part in topology.components() if len(part) > 1]
    orders = []
    for variant in range(variants):
        order: list[int] = []
        for part in parts:
            outward = _grow(topology, _centre(topology, part, expected_tries), expected_tries, used)
            order += outward[::-1] + outward[1:]
        used[order] += 1
        orders.append(order)
        if variant and used.all():
            break
    return np.array(orders, dtype=np.int32).reshape(len(orders), -1)


def _centre(topology: Topology, part: list[int], costs: Floats) -> int:
    """The middle of a longest shortest path, found by two sweeps."""
    import networkx as nx

    path = [part[0]]
    for _ in range(2):
        before, far = nx.dijkstra_predecessor_and_distance(
            topology.graph, path[0], weight=lambda a, b, edge: costs[edge["link"]]
        )
        path = [max(far, key=far.__getitem__)]
        while before[path[-1]]:
            path.append(before[path[-1]][0])
    return path[len(path) // 2]


def _grow(topology: Topology, root: int, costs: Floats, used: Floats) -> list[int]:
    """A spanning tree's links, each after its parent's: the least used first, then the nearest to the root.

    An unused link beats a used one whatever the path, which brings every link into some tree early.
    """
    reached: set[int] = set()
    tree: list[int] = []
    frontier = [(0.0, 0.0, root, -1)]
    while frontier:
        _, distance, node, link = heapq.heappop(frontier)
        if node not in reached:
            reached.add(node)
            tree.append(link)
            for other, edge in topology.graph[node].items():
                heapq.heappush(frontier, (used[edge["link"]], distance + costs[edge["link"]], other, edge["link"]))
    return tree[1:]
