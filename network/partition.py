"""Cutting a network into blocks of equal size with few links between them."""

import numpy as np

from ..core.arrays import Ints
from .topology import Topology


def partition(topology: Topology, blocks: int) -> Ints:
    """Each sensor's block. Parts are halved again and again, each along its breadth-first (Cuthill-McKee) order."""
    sensors = topology.sensors
    owners = np.arange(sensors) * blocks // sensors
    if blocks == 1 or blocks >= sensors:
        return owners
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    arcs = topology.ends.ravel(), topology.ends[:, ::-1].ravel()
    graph = csr_array((np.ones(2 * topology.links, bool), arcs), shape=(sensors, sensors))
    order, starts, parts = np.arange(sensors), np.searchsorted(owners, np.arange(blocks + 1)), [(0, blocks)]
    for first, stop in parts:
        if stop - first > 1:
            part = order[starts[first] : starts[stop]]
            part[:] = part[reverse_cuthill_mckee(graph[part][:, part], symmetric_mode=True)]
            parts += [(first, (first + stop) // 2), ((first + stop) // 2, stop)]
    return owners[np.argsort(order)]
