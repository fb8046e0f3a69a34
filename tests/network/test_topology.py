"""What is worked out without NetworkX, against it."""

import networkx as nx
import pytest

from gossipsense.network.topology import Topology
from gossipsense.scenarios.graphs import NetworkOptions, lay_out
from gossipsense.scenarios.sites import Sites


def names(count):
    return tuple(map(str, range(count)))


@pytest.mark.parametrize(("sensors", "links"), [(1, 0), (5, 0), (30, 12), (30, 25), (300, 200), (300, 900)])
def test_the_parts_of_a_network_are_its_connected_components(sensors, links):
    for seed in range(10):
        graph = nx.gnm_random_graph(sensors, links, seed)
        parts = Topology.of(names(sensors), [(a, b, 1.0) for a, b in graph.edges]).components()
        assert parts == sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)


@pytest.mark.parametrize("sensors", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("degree", [2, 4, 10])
def test_a_ring_is_a_circulant_graph(sensors, degree):
    ring = lay_out(NetworkOptions(generator="ring", degree=degree), Sites(names(sensors))).topology
    edges = nx.circulant_graph(sensors, range(1, degree // 2 + 1)).edges
    assert ring.ends.tolist() == sorted(sorted(edge) for edge in edges if edge[0] != edge[1])


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 2), (1, 5), (2, 2), (2, 3), (3, 2), (4, 5)])
@pytest.mark.parametrize("generator", ["grid", "torus"])
def test_a_grid_has_networkxs_links_and_stands_on_its_columns_and_rows(rows, columns, generator):
    grid = lay_out(NetworkOptions(generator=generator, rows=rows), Sites(names(rows * columns))).topology
    graph = nx.grid_2d_graph(rows, columns, periodic=generator == "torus")
    edges = nx.convert_node_labels_to_integers(graph, ordering="sorted").edges
    assert grid.ends.tolist() == sorted(map(sorted, edges))
    assert grid.positions.tolist() == [[column, row] for row, column in sorted(graph)]


def test_a_link_has_each_direction_as_given_and_else_as_the_other():
    topology = Topology.of("abcd", iter([(3, 1, 0.2), (2, 2, 1.0), (1, 0, 0.5), (0, 1, 0.9), (2, 3, 0.0)]))
    assert topology.ends.tolist() == [[0, 1], [1, 3], [2, 3]]
    assert topology.delivery.tolist() == [[0.9, 0.5], [0.2, 0.2], [0.0, 0.0]]
