import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from toll_opt.errors import InputError
from toll_opt.network import BPR, FixedDemand, Network, Problem, SideConstraint, TollLimits
from toll_opt.network.paths import has_route, least_costs

DEMAND = FixedDemand([(1, 3)], 4)


def chain(**options):
    return Network([1, 2, 2], [2, 3, 3], BPR([1, 2, 3], 5), **options)


def test_values_by_link():
    network = chain(length=[1, 2, 3], distance_weight=2, existing_toll=1, toll_weight=0.5)
    assert network.cost(np.zeros(3)).tolist() == [3.5, 6.5, 9.5]
    for values in ({"2-3#2": -4}, pd.Series({"2-3#2": -4, "1-2": 0}), [0, 0, -4]):
        assert network.link_vector(values).tolist() == [0, 0, -4]


def test_a_problem_is_frozen_and_pickles():
    problem = Problem(chain(), DEMAND, [SideConstraint("c", 2, {"2-3": 3}, sense=">=")])
    with pytest.raises(ValueError, match="read-only"):
        problem.network.delay.capacity[0] = 1
    rows = pickle.loads(pickle.dumps(problem)).side_rows
    assert (rows.links.toarray().tolist(), *rows.lower, *rows.upper) == ([[0, 3, 0]], 2, np.inf)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Network([], [], BPR([], [])), "no links"),
        (lambda: Network([1], [2, 3], BPR([1], 1)), "one of each"),
        (lambda: chain(links="aab"), "repeated: a"),
        (lambda: chain(length=[1, -1, 1]), r"Length.*2-3 \(-1\)"),
        (lambda: chain(toll_weight=np.nan), "toll_weight"),
        (lambda: chain().link_vector({"2-4": 1}), "no link '2-4'. Did you mean"),
        (lambda: chain().link_vector([0, np.inf, 0]), "must be finite"),
        (lambda: Problem(chain(), FixedDemand([(3, 1), (1, 9)], 1)), "3→1, 1→9"),
        (lambda: Problem(chain(no_through=[2]), DEMAND), "no route"),
        (lambda: Problem(chain(), DEMAND, value_of_time=0), "value of time"),
        (lambda: Problem(chain(), DEMAND, [SideConstraint("c", 1, {"x": 1})]), "lacks: x"),
        (lambda: Problem(chain(), DEMAND, [SideConstraint("c", 1, {"1-2": 1})] * 2), "repeated"),
        (lambda: Problem(chain(), DEMAND, limits=TollLimits(upper={"x": 1})), "no link 'x'"),
        (lambda: SideConstraint("c", 1), "limits nothing"),
        (lambda: SideConstraint("c", 1, {"1-2": 1}, sense="<"), "constraint sense"),
        (lambda: TollLimits(untollable="1-2"), "list of links"),
    ],
)
def test_wrong_data_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("seed", range(15))
def test_routes_match_networkx(seed):
    """Random graphs with loops, parallel links, free links and closed nodes."""
    rng = np.random.default_rng(seed)
    tails, heads, cost = rng.integers(0, 7, (3, 16))
    network = Network(tails, heads, BPR(cost, 1), no_through=rng.choice(7, 2))
    for origin, end in itertools.permutations(range(len(network.nodes)), 2):
        graph = nx.MultiDiGraph()
        graph.add_nodes_from([origin, end])
        links = np.c_[network.tail, network.head, cost]
        graph.add_weighted_edges_from(a for a in links if network.through[a[0]] or a[0] == origin)
        expected = nx.single_source_dijkstra_path_length(graph, origin).get(end, np.inf)
        assert least_costs(network, cost * 1.0, np.array([origin]), np.array([end])) == expected
        pair = (network.nodes[origin], network.nodes[end])
        assert has_route(network, [pair]) == np.isfinite(expected)
