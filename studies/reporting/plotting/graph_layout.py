"""Where the sensors are drawn."""

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints
from ....core.deferred import nx


def link_ends(sensors: pd.DataFrame, links: pd.DataFrame) -> Ints:
    index = pd.Index(sensors["sensor"])
    return np.column_stack([index.get_indexer(links[end]) for end in ("first", "second")])


def places(sensors: pd.DataFrame, ends: Ints) -> Floats:
    """The sensors' positions or, without any, a drawing of the graph that takes linear time if it is large."""
    if "x" in sensors:
        return sensors[["x", "y"]].to_numpy(float)
    count = len(sensors)
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if (
        count < 4
        or not len(ends)
        or np.mean(np.linalg.norm(circle[ends[:, 0]] - circle[ends[:, 1]], axis=1) < 0.65) > 0.97
    ):
        return circle  # neighbours in number are neighbours in the graph
    graph = nx.empty_graph(count)
    graph.add_edges_from(ends.tolist())
    if count <= 150:
        drawn = nx.spring_layout(graph, pos=dict(enumerate(circle)), iterations=200, seed=0)
        return np.array([drawn[node] for node in range(count)])
    # The main axes of the hop distances to a few far-apart sensors.
    hops, pivot = [], 0
    for _ in range(12):
        reached = nx.single_source_shortest_path_length(graph, pivot)
        beyond = max(reached.values()) + 1
        hops.append([reached.get(node, beyond) for node in range(count)])
        pivot = int(np.min(hops, axis=0).argmax())
    centred = np.transpose(hops) - np.mean(hops, axis=1)
    return np.linalg.svd(centred, full_matrices=False)[0][:, :2]
