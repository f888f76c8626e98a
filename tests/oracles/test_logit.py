import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from toll_opt.design.loading import load
from toll_opt.errors import InputError
from toll_opt.network import BPR, FixedDemand, Network, Problem, TravellerClass
from toll_opt.oracles import FixedTolls, LogitEquilibrium, check_oracle
from toll_opt.solvers.engine.assign import assign


def flows(outcome):
    return outcome.detail["flows"]["flow"].to_numpy()


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_it_conforms(case):
    check_oracle(LogitEquilibrium(load(case), 0.5), FixedTolls({"5-7": 3}))


def test_parallel_links_of_constant_time_split_by_the_logit_formula():
    problem = Problem(Network("aaa", "bbb", BPR([1, 2, 4], 1, 0)), FixedDemand([("a", "b")], 10))
    outcome = LogitEquilibrium(problem, 0.7).evaluate(FixedTolls({"a-b": 2}))
    utility = -0.7 * np.array([3, 2, 4])
    assert flows(outcome) == pytest.approx(10 * softmax(utility))
    assert outcome.welfare == pytest.approx(10 * logsumexp(utility) / 0.7 + outcome.revenue)


def test_two_congested_routes_solve_their_one_equation():
    delay = BPR([10, 15], [20, 30])
    problem = Problem(Network("aa", "bb", delay), FixedDemand([("a", "b")], 70))

    def excess(flow):
        first, second = delay.time(np.array([flow, 70 - flow]))
        return flow - 70 * expit(0.3 * (second - first - 4))

    outcome = LogitEquilibrium(problem, 0.3).evaluate(FixedTolls({"a-b": 4}))
    assert flows(outcome)[0] == pytest.approx(brentq(excess, 0, 70), rel=1e-9)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_listing_every_route_gives_the_same_fixed_point(case):
    problem = load(case)
    network = problem.network
    reference = np.random.default_rng(0).uniform(1, 2, len(network.links))
    tolls = {"5-7": 6.0, "2-5": -1.0}
    outcome = LogitEquilibrium(problem, 0.4, reference_cost=reference).evaluate(FixedTolls(tolls))
    cost = network.cost(flows(outcome)) + network.link_vector(tolls)
    graph = nx.DiGraph()
    for k, link in enumerate(network.links):
        graph.add_edge(*link.split("-"), weight=reference[k], position=k)
    loaded, logsums = np.zeros(cost.size), []
    trips = outcome.detail["trips"]["trips"]
    for origin, destination in problem.demand.pairs:
        far = nx.single_source_dijkstra_path_length(graph, origin)
        routes = [
            [graph.edges[edge]["position"] for edge in route]
            for route in nx.all_simple_edge_paths(graph, origin, destination)
            if all(far[tail] < far[head] for tail, head in route)
        ]
        assert len(routes) > 2
        utility = np.array([-0.4 * cost[route].sum() for route in routes])
        logsums.append(-logsumexp(utility) / 0.4)
        for route, share in zip(routes, softmax(utility), strict=True):
            loaded[route] += share * trips[origin, destination]
    assert flows(outcome) == pytest.approx(loaded, abs=1e-6)
    demand = problem.demand
    wanted = demand.trips if problem.has_fixed_demand else demand.trips_at(np.array(logsums))
    assert trips.to_numpy() == pytest.approx(wanted, abs=1e-6)


def test_a_closed_node_is_not_crossed_and_free_links_are():
    delay = BPR([1, 1, 0, 0, 9], 1, 0)
    network = Network("azacd", "zbcdb", delay, no_through=["z"])
    problem = Problem(network, FixedDemand([("a", "b"), ("a", "z"), ("z", "b")], [5, 2, 1]))
    assert flows(LogitEquilibrium(problem, 1).evaluate(FixedTolls())) == pytest.approx(
        [2, 1, 5, 5, 5]
    )


def test_sharp_perception_approaches_wardrop():
    problem = load("nine-node")
    outcome = LogitEquilibrium(problem, 1000).evaluate(FixedTolls())
    assert outcome.converged
    assert flows(outcome) == pytest.approx(assign(problem).flow, abs=0.02)


def test_marginal_cost_tolls_maximise_welfare():
    problem = load("nine-node-ed")
    oracle, network = LogitEquilibrium(problem, 0.5), problem.network

    def run(tolls):
        return oracle.evaluate(FixedTolls(dict(zip(network.links, tolls, strict=True))))

    tolls = np.zeros(len(network.links))
    for _ in range(60):
        tolls += 0.3 * (network.delay.externality(flows(run(tolls))) - tolls)
    nudges = np.random.default_rng(0).normal(0, 0.02, (10, tolls.size))
    assert max(run(tolls + nudge).welfare for nudge in [*nudges, *-nudges]) < run(tolls).welfare


def test_it_converges_on_winnipeg(networks):
    problem = load(networks / "Winnipeg")
    network = problem.network
    oracle = LogitEquilibrium(problem, 1.0, reference_cost=network.delay.free_flow_time)
    outcome = oracle.evaluate(FixedTolls())
    assert outcome.gap <= 1e-10
    size, trips = len(network.nodes), problem.demand.trips
    arriving = np.bincount(network.head, flows(outcome), size)
    ending = np.bincount(problem.pair_destination, trips, size)
    starting = np.bincount(problem.pair_origin, trips, size)
    assert arriving - ending == pytest.approx(
        np.bincount(network.tail, flows(outcome), size) - starting, abs=1e-6
    )
    assert arriving[~network.through] == pytest.approx(ending[~network.through])


@pytest.mark.parametrize(
    ("case", "dispersion", "message"),
    [
        ("nine-node-edc", 1, "side constraints"),
        ("nine-node-cdam", 1, "gravity"),
        ("nine-node", 0, "dispersion"),
    ],
)
def test_what_it_cannot_honour_is_refused(case, dispersion, message):
    with pytest.raises(InputError, match=message):
        LogitEquilibrium(load(case), dispersion)


def test_each_class_splits_by_its_own_costs():
    classes = [
        TravellerClass("cars", 0.5, share=0.8),
        TravellerClass("lorries", 2, share=0.2, pce=2, toll_factor=3, banned=["a-b#3"]),
    ]
    network = Network("aaa", "bbb", BPR([1, 2, 4], 1, 0))
    problem = Problem(network, FixedDemand([("a", "b")], 10), classes=classes)
    check_oracle(LogitEquilibrium(problem, 0.7), FixedTolls({"a-b": 1}))
    outcome = LogitEquilibrium(problem, 0.7).evaluate(FixedTolls({"a-b": 1}))
    cars = 8 * softmax(-0.7 * np.array([3, 2, 4]))
    lorries = 2 * softmax(-0.7 * np.array([2.5, 2, np.inf]))
    assert flows(outcome) == pytest.approx(cars + 2 * lorries)
    assert outcome.revenue == pytest.approx(cars[0] + 3 * lorries[0])
    assert outcome.total_travel_time == pytest.approx((cars + lorries) @ [1, 2, 4])
