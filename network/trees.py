"""Spanning trees. In to a central link and out again, 2N - 3 contacts tell everyone everything."""

import heapq
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.deferred import nx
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


class Tree(NamedTuple):
    """A shortest-path tree for each part of a graph, and each sensor's neighbours."""

    parents: Ints  # -1 at a root
    roots: Ints
    ranks: Ints  # by distance from the root, so a parent's is below its children's
    distances: Floats  # in expected tries
    starts: Ints  # sensor s has the places `starts[s]:starts[s + 1]` in the next two
    neighbours: Ints
    tries: Floats  # that it takes on average to get a message there and an answer back


def shortest_tree(topology: Topology, delivery: Floats) -> Tree:
    """`delivery` is (links, 2)."""
    tries = 1 / np.maximum(delivery.prod(axis=1), 1e-4)
    parents, distances = np.full(topology.sensors, -1), np.zeros(topology.sensors)
    roots = parents.copy()
    for part in topology.components():
        roots[part] = root = _centre(topology, part, tries)
        before, far = nx.dijkstra_predecessor_and_distance(
            topology.graph, root, weight=lambda a, b, edge: tries[edge["link"]]
        )
        # Among equals the last is taken, which gathers children under few parents, and so under few broadcasts.
        parents[part], distances[part] = [(before[s] or [-1])[-1] for s in part], [far[s] for s in part]
    arcs, ranks = topology.arcs_by_sender, np.argsort(np.argsort(distances, kind="stable"))
    neighbours = topology.ends.ravel()[arcs ^ 1].astype(np.int64)
    return Tree(parents, roots, ranks, distances, np.r_[0, topology.degrees.cumsum()], neighbours, tries[arcs >> 1])
