"""Generated graphs, each on a given number of sensors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.deferred import nx


class Shape(NamedTuple):
    n: int
    degree: int
    probability: float | None
    rows: int | None
    seed: int


class Links(NamedTuple):
    """A graph that need not wait for NetworkX to load, or to build a dictionary for each link."""

    ends: Ints  # they may repeat, or be one sensor
    positions: Floats | None = None


class Generator(NamedTuple):
    make: Callable[[Shape], nx.Graph | Links]
    links: Callable[[Shape], float] = lambda s: s.n * max(s.degree, 4) / 2  # about how many, to refuse too many
    degree: int = 2  # the default


def _grid(s: Shape, periodic: bool = False) -> Links:
    rows = s.rows or max(r for r in range(1, math.isqrt(s.n) + 1) if s.n % r == 0)
    if s.n % rows:
        raise nx.NetworkXError(f"{rows} rows do not divide them")
    own = np.arange(s.n).reshape(rows, -1)
    ends = np.vstack([np.column_stack([own.ravel(), np.roll(own, -1, axis).ravel()]) for axis in range(2)])
    return Links(ends[periodic | (ends[:, 0] < ends[:, 1])], np.indices(own.shape, float)[::-1].reshape(2, -1).T)


def _ring(s: Shape) -> Links:
    if s.degree % 2:
        raise nx.NetworkXError("the degree must be even")
    own, step = np.indices((s.n, s.degree // 2)).reshape(2, -1)
    return Links(np.column_stack([own, (own + step + 1) % s.n]))


def _hypercube(s: Shape) -> nx.Graph:
    return nx.hypercube_graph(s.n.bit_length() - 1)


def _density(s: Shape) -> float:
    return min(1.0, 2 * math.log(s.n) / s.n) if s.probability is None else s.probability


def _all_pairs(s: Shape) -> float:
    return s.n * s.n / 2


GENERATORS = {
    "ring": Generator(_ring),
    "cycle": Generator(_ring),
    "path": Generator(lambda s: nx.path_graph(s.n)),
    "star": Generator(lambda s: nx.star_graph(s.n - 1)),
    "wheel": Generator(lambda s: nx.wheel_graph(s.n)),
    "ladder": Generator(lambda s: nx.ladder_graph(s.n // 2)),
    "grid": Generator(_grid),
    "torus": Generator(lambda s: _grid(s, periodic=True)),
    "hypercube": Generator(_hypercube, lambda s: s.n * math.log2(s.n) / 2),
    "tree": Generator(lambda s: nx.full_rary_tree(s.degree, s.n)),
    "random-tree": Generator(lambda s: nx.random_labeled_tree(s.n, seed=s.seed)),
    "complete": Generator(lambda s: nx.complete_graph(s.n), _all_pairs),
    "barbell": Generator(lambda s: nx.barbell_graph(s.n // 2, s.n % 2), lambda s: _all_pairs(s) / 2),
    "lollipop": Generator(lambda s: nx.lollipop_graph(s.n - s.n // 2, s.n // 2), lambda s: _all_pairs(s) / 4),
    "erdos-renyi": Generator(
        lambda s: nx.fast_gnp_random_graph(s.n, _density(s), s.seed), lambda s: _all_pairs(s) * _density(s)
    ),
    "watts-strogatz": Generator(
        lambda s: nx.watts_strogatz_graph(s.n, s.degree, 0.1 if s.probability is None else s.probability, s.seed),
        degree=4,
    ),
    "barabasi-albert": Generator(lambda s: nx.barabasi_albert_graph(s.n, s.degree, s.seed), lambda s: s.n * s.degree),
    "random-regular": Generator(lambda s: nx.random_regular_graph(s.degree, s.n, s.seed), degree=4),
}


def pairs_within(points: Floats, radius: float, most: int) -> Ints | None:
    """The pairs of points no more than `radius` apart, or None if there are more than `most`."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    if (tree.count_neighbors(tree, radius) - len(points)) / 2 > most:
        return None
    return tree.query_pairs(radius, output_type="ndarray")


def nearest_pairs(points: Floats, count: int) -> Ints:
    """Each point paired with its `count` nearest others."""
    from scipy.spatial import KDTree

    _, nearest = KDTree(points).query(points, list(range(1, min(count + 1, len(points)) + 1)))
    own = np.broadcast_to(np.arange(len(points))[:, None], nearest.shape)
    return np.column_stack([own.ravel(), nearest.ravel()])
