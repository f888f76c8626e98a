import networkx as nx
import pandas as pd
import pytest

from toll_opt.errors import InputError
from toll_opt.io import from_frames, from_networkx

LINKS = pd.DataFrame(
    {"from": [1, 2, 1], "to": [2.0, 3, 3], "time": [1.5, 2.25, 6], "capacity": [1200, 800, 500]}
)
TRIPS = {(1, 3): 1500.5, (2, 3): 20}
LISTED = pd.DataFrame({"origin": [1, 2], "destination": [3, 3], "trips": [1500.5, 20]})
SQUARE = pd.DataFrame([[20, 0, 0], [1500.5, 0, None], [0, 0, 0]], [2, 1, 3], [3, 2, 1])


@pytest.mark.parametrize(
    "demand", [TRIPS, LISTED, LISTED.set_index(["origin", "destination"]), SQUARE]
)
def test_frames_read_like_files(is_triangle, demand):
    is_triangle(from_frames(LINKS, demand))


def test_a_named_index_is_a_column():
    links = LINKS.set_axis(pd.Index(["a", "b", "c"], name="link"))
    nodes = pd.DataFrame({"x": [1.234], "y": [2]}, pd.Index([1], name="node"))
    network = from_frames(links, TRIPS, nodes).network
    assert (network.links, network.coordinates) == (("a", "b", "c"), {"1": (1.234, 2)})


def test_messages_count_rows_from_zero():
    with pytest.raises(InputError, match="links frame, row 1: capacity is '-8'"):
        from_frames(LINKS.assign(capacity=[1, -8, 1]), TRIPS)


@pytest.mark.parametrize(
    ("kind", "links"),
    [(nx.DiGraph, ("a-b",)), (nx.Graph, ("a-b", "b-a")), (nx.MultiDiGraph, ("a-b", "a-b#2"))],
)
def test_graphs(kind, links):
    graph = kind()
    graph.add_node("a", pos=(1, 2), colour="red")
    graph.add_edges_from([("a", "b")] * 2, free_flow_time=2, capacity=9, geometry=object())
    network = from_networkx(graph, {("a", "b"): 1}).network
    assert (network.links, network.coordinates) == (links, {"a": (1, 2)})
    assert network.delay.capacity.tolist() == [9] * len(links)


def test_a_grid_graph_has_tuples_for_nodes():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_edge_attributes(graph, {edge: {"time": 1, "capacity": 5} for edge in graph.edges})
    assert from_networkx(graph, {((0, 0), (1, 1)): 3}).demand.pairs == (("(0, 0)", "(1, 1)"),)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_frames("links.csv", TRIPS), "DataFrame, not a str"),
        (lambda: from_frames(LINKS, {1: 3}), "must be a pair"),
        (lambda: from_networkx(LINKS, TRIPS), "networkx graph"),
        (lambda: from_networkx(nx.DiGraph(), TRIPS), "no edges"),
        (lambda: from_networkx(nx.DiGraph([(1, "1")]), TRIPS), "same id"),
        (lambda: from_networkx(nx.DiGraph([(1, 3)]), TRIPS), "no column for free_flow_time"),
    ],
)
def test_wrong_arguments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
