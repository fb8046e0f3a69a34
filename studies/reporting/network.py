"""The network, drawn."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from ...core.arrays import Floats, Ints
from ..results import Result
from .canvas import Plate, colour_bar, panels, plain_text
from .points import curves

_ERRORS = {
    "filtered_mse": "filtered mean squared error",
    "reading_mae": "mean absolute error of its readings",
    "detection_error": "error probability at the end",
    "delay": "mean delay (epochs)",
}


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


def network_plates(result: Result) -> Iterator[Plate]:
    error = next((key for key in _ERRORS if "sensors" in result and key in result["sensors"]), None)
    if error is None:
        return
    shown = curves(result, "sensors")
    curve = shown[(len(shown) - 1) // 2]
    sensors, links = curve.table, result["links"]
    links = links[links["point"] == sensors["point"].iloc[0]] if "point" in links else links
    ends = link_ends(sensors, links)
    where, large = places(sensors, ends), len(sensors) > 300
    figure, (axes,) = panels(height=4.4)
    axes.add_collection(
        LineCollection(
            list(where[ends]), colors="#bbbbbb", linewidths=0.2 if large else 0.7, zorder=1, rasterized=large
        )
    )
    values = sensors[error].where(sensors[error] < 1e200)
    area = float(np.clip(4000 / len(sensors), 2, 130))
    dots = axes.scatter(
        where[:, 0],
        where[:, 1],
        c=values,
        s=area,
        cmap="viridis",
        linewidths=0,
        zorder=2,
        rasterized=large,
        plotnonfinite=True,
    )
    if len(sensors) <= 60:
        for name, point in zip(sensors["sensor"], where, strict=True):
            axes.annotate(plain_text(name), point, xytext=(5, 5), textcoords="offset points", fontsize=7)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    colour_bar(axes, dots, _ERRORS[error])
    at = f", at {', '.join(result.summary['varied'])} = {curve.label}" if "sweep" in result else ""
    yield Plate("network", f"The network, coloured by each agent's error{at}.", figure)
