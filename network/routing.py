"""Which links each end-to-end path crosses, and which paths are best to monitor."""

import itertools
import math
from collections.abc import Hashable
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, covariance, dimensions, numbers, square_root
from ..core.deferred import nx
from ..core.errors import InputError


class Routing(NamedTuple):
    matrix: Floats  # (paths, links): 1 where the path crosses the link
    paths: list[tuple[Hashable, Hashable]]  # source and destination
    links: list[tuple[Hashable, Hashable]]  # directed


def routing_matrix(graph: "nx.Graph", *, weight: str | None = None) -> Routing:
    """Shortest paths between all ordered pairs of nodes, by hops or by the edge attribute `weight`.

    An undirected edge is two links, and parallel edges count as the shortest. Order and ties follow the nodes' labels.
    """
    nodes = sorted(graph, key=lambda node: (0, node, "") if isinstance(node, Real) else (1, 0, str(node)))
    if len(nodes) < 2:
        raise InputError("graph must have at least 2 nodes.")
    number, lengths = {node: i for i, node in enumerate(nodes)}, dict[tuple[int, int], float]()
    for a, b, details in graph.to_directed().edges(data=True):
        length = 1 if weight is None else details.get(weight)
        if not isinstance(length, int | float | np.number) or not 0 < length < math.inf:
            raise InputError(f"graph: the link {a} to {b} has the {weight} {length!r}, but needs a positive number.")
        if a != b:
            lengths[number[a], number[b]] = min(float(length), lengths.get((number[a], number[b]), math.inf))
    columns = {link: j for j, link in enumerate(sorted(lengths))}
    ordered = nx.empty_graph(len(nodes), nx.DiGraph)
    ordered.add_weighted_edges_from((*link, lengths[link]) for link in columns)
    routes, pairs = dict(nx.all_pairs_dijkstra_path(ordered)), list(itertools.permutations(range(len(nodes)), 2))
    matrix = np.zeros((len(pairs), len(columns)))
    for row, (i, j) in zip(matrix, pairs, strict=True):
        if j not in routes[i]:
            raise InputError(f"graph has no path from {nodes[i]} to {nodes[j]}. Every node must reach every other.")
        row[[columns[link] for link in itertools.pairwise(routes[i][j])]] = 1.0
    return Routing(matrix, [(nodes[i], nodes[j]) for i, j in pairs], [(nodes[i], nodes[j]) for i, j in columns])


def select_paths(matrix: ArrayLike, count: int, *, link_covariance: ArrayLike | None = None) -> Ints:
    """The indices of `count` rows of a routing matrix (paths, links) that best span its leading singular vectors.

    Subset selection by QR with column pivoting, as in Chua, Kolaczyk and Crovella's network kriging.
    `link_covariance` (links, links) favours the paths whose links vary most.
    """
    from scipy.linalg import qr

    rows = numbers(matrix, "matrix")
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"matrix is {dimensions(rows.shape)}, but must be paths x links.")
    if link_covariance is not None:
        spread = numbers(link_covariance, "link_covariance")
        if spread.shape != (rows.shape[1],) * 2:
            raise InputError(f"link_covariance is {dimensions(spread.shape)}, but matrix has {rows.shape[1]} links.")
        rows = rows @ square_root(covariance(spread, "link_covariance"))
    rank = np.linalg.matrix_rank(rows)
    if not isinstance(count, int | np.integer) or not 1 <= count <= rank:
        raise InputError(f"count is {count!r}, but must be a whole number from 1 to {rank}: that many paths fix all.")
    leading = np.linalg.svd(rows, full_matrices=False)[0][:, :count]
    # Routing matrices are full of exact ties. The tilt settles them by order, where rounding would by machine.
    tilt = 1 - 1e-9 * np.linspace(0, 1, len(rows))
    return np.sort(qr(leading.T * tilt, mode="r", pivoting=True)[1][:count])
