import runpy
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import toll_opt as to


@pytest.fixture(scope="session")
def script():
    """Load one of models/*.py, which are in no package."""
    folder = Path(__file__).parents[2] / "models"
    return lambda name: SimpleNamespace(**runpy.run_path(str(folder / f"{name}.py")))


@pytest.fixture(scope="session")
def nine_node():
    return to.load("nine-node")


@pytest.fixture(scope="session")
def routes(nine_node):
    """Every route of Nine Node, as matrices of routes × links and of routes × OD pairs."""
    graph = nx.DiGraph(tuple(link.split("-")) for link in nine_node.network.links)
    pairs = nine_node.demand.pairs
    found = [(k, r) for k, pair in enumerate(pairs) for r in nx.all_simple_edge_paths(graph, *pair)]
    links = [nine_node.network.link_vector({f"{a}-{b}": 1 for a, b in r}) for _, r in found]
    return np.array(links), np.eye(len(pairs))[[k for k, _ in found]]


@pytest.fixture(scope="session")
def route_toll_set(routes):
    """The toll set by routes, as rows @ (tolls, least costs) ≤ limits. It shares no code."""
    links, pairs = routes

    def rows(optimum):
        matrix = np.vstack([np.c_[-links, pairs], np.r_[optimum.flow, -optimum.trips]])
        return matrix, np.r_[links @ optimum.cost, 1e-8 - optimum.total_cost]

    return rows
