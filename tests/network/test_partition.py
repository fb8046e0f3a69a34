"""Blocks of sensors for MPI ranks."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipsense.network.partition import partition
from gossipsense.network.topology import Topology


def shuffled(graph, seed=0):
    number = dict(zip(graph, np.random.default_rng(seed).permutation(len(graph)).tolist(), strict=True))
    return Topology.of(list(map(str, graph)), [(number[a], number[b], 1.0) for a, b in graph.edges])


@given(st.integers(1, 40), st.floats(0, 0.3), st.integers(1, 50), st.integers(0, 99))
def test_blocks_differ_by_one_sensor_at_most_even_in_a_graph_of_many_parts(sensors, density, blocks, seed):
    sizes = np.bincount(partition(shuffled(nx.gnp_random_graph(sensors, density, seed)), blocks), minlength=blocks)
    assert len(sizes) == blocks and sizes.sum() == sensors and np.ptp(sizes) <= 1


@pytest.mark.parametrize(
    ("graph", "blocks", "least"),
    [
        (nx.path_graph(500), 7, 6),
        (nx.cycle_graph(500), 2, 2),
        (nx.grid_2d_graph(40, 40), 4, 80),
        (nx.grid_2d_graph(40, 40, periodic=True), 2, 80),
        (nx.grid_2d_graph(40, 40, periodic=True), 16, 320),
    ],
)
def test_whatever_the_order_of_names_the_cut_is_at_most_twice_that_of_straight_lines(graph, blocks, least):
    topology = shuffled(graph)
    first, second = partition(topology, blocks)[topology.ends].T
    assert np.count_nonzero(first != second) <= 2 * least
