"""Second-best design and the booth frontier."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest
from scipy.optimize import brentq

import toll_opt as to
from tests.random_problems import KINDS, random_problem
from toll_opt.solvers.engine import stiffness
from toll_opt.solvers.engine.sensitivity import Sensitivity

BEST_KNOWN = {
    "5-7": 2361.164,
    "7-3,7-4": 2451.043,
    "2-5,6-8,9-7": 2419.872,
    "2-5,5-7,8-4": 2281.718,
}


@pytest.fixture(scope="module")
def nine_node():
    return to.load("nine-node")


@pytest.mark.parametrize("most_dense", [0, 1000])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_matches_finite_differences(kind, most_dense, monkeypatch):
    monkeypatch.setattr(stiffness, "_MOST_DENSE", most_dense)
    problem, random = random_problem(1, kind), np.random.default_rng(0)
    tolls = random.uniform(0, 1, len(problem.network.links))
    equilibrium = to.assign(problem, tolls=tolls)

    def value(change):
        found = to.assign(problem, tolls=tolls + change, gap=1e-14, warm_start=equilibrium)
        return found.net_benefit + 0.3 * found.revenue

    steps = 1e-4 * np.eye(tolls.size)
    differences = [(value(step) - value(-step)) / 2e-4 for step in steps]
    assert Sensitivity(equilibrium).gradient(1, 0.3) == pytest.approx(differences, abs=1e-4)


@pytest.mark.parametrize("method", ["gradient", "mpec", "evolution"])
@pytest.mark.parametrize(("links", "best"), BEST_KNOWN.items())
def test_the_best_known_values(nine_node, method, links, best):
    found = to.second_best(nine_node, to.Pricing(links.split(","), upper=20), method)
    assert found.total_travel_time <= best + 5e-4
    assert found.status == "local"
    assert found.bound == pytest.approx(2253.918, abs=5e-4)
    assert found.total_travel_time == to.assign(nine_node, tolls=found.tolls).total_travel_time


@pytest.mark.slow
def test_the_global_method_proves(nine_node):
    found = to.second_best(nine_node, to.Pricing(["5-7"], upper=20), "global")
    assert found.status == "proven"
    assert 2361.13 <= found.bound <= found.total_travel_time <= 2361.1645


def two_routes(demand):
    """Times of 1 + v and 2 + v/2."""
    network = to.Network("aa", "bb", to.BPR([1, 2], [1, 4], b=1, power=1), length=[2, 5])
    return to.Problem(network, demand)


def test_pigou():
    network = to.Network("aa", "bb", to.BPR([1, 2], 1, b=[1, 0], power=1))
    found = to.second_best(to.Problem(network, to.FixedDemand([("a", "b")], 1)), ["a-b"])
    assert found.tolls["a-b"] == pytest.approx(0.5, abs=1e-5)
    assert (found.total_travel_time, found.status) == (pytest.approx(1.75), "proven")


def test_braess(networks):
    found = to.second_best(to.load(networks / "Braess-Example"), ["3-4"])
    assert found.user_equilibrium.total_travel_time == pytest.approx(552)
    assert found.total_travel_time == pytest.approx(498)
    assert found.tolls["3-4"] >= 13 - 1e-4


def test_one_untolled_route_under_elastic_demand():
    """Verhoef, Nijkamp and Rietveld: τ = v₁·s₁′ − v₂·s₂′·|w′|/(s₂′ + |w′|)."""
    found = to.second_best(two_routes(to.LinearDemand([("a", "b")], 20, 2)), ["a-b"])
    tolled, free = found.equilibrium.flow
    assert found.tolls["a-b"] == pytest.approx(tolled - free * 0.5 * 0.5 / (0.5 + 0.5), abs=1e-5)


def test_revenue_as_the_aim_and_as_a_limit():
    """With 10 trips, the first route takes v = (6 − τ)/1.5."""
    problem = two_routes(to.FixedDemand([("a", "b")], 10))
    richest = to.second_best(problem, to.Pricing(["a-b"], revenue_weight=1))
    assert richest.tolls["a-b"] == pytest.approx(3, abs=1e-4)
    floor = to.second_best(problem, to.Pricing(["a-b"], min_revenue=5))
    least = brentq(lambda toll: toll * (6 - toll) / 1.5 - 5, 0, 3)
    assert floor.tolls["a-b"] == pytest.approx(least, abs=1e-4)
    with pytest.raises(to.InfeasibleError, match="revenue from 7 to inf"):
        to.second_best(problem, to.Pricing(["a-b"], min_revenue=7))


def test_one_rate_by_distance():
    """A rate r moves 3r/1.5 trips to the short route, and the optimum wants 1/3 fewer there."""
    problem = two_routes(to.FixedDemand([("a", "b")], 10))
    links = ["a-b", "a-b#2"]
    found = to.second_best(problem, to.Pricing(links, lower=-1, shared=[links], per_distance=True))
    assert list(found.tolls.values()) == pytest.approx([-2 / 6, -5 / 6], abs=1e-5)


def test_choosing_booths(nine_node):
    found = to.second_best(
        nine_node, to.Pricing(nine_node.network.links, booths=3), work_limit=5000
    )
    assert np.count_nonzero(list(found.tolls.values())) == 3
    assert found.total_travel_time <= 2281.7185


def test_the_frontier_of_nine_node(nine_node):
    frontier = to.frontier(nine_node, time_limit=600)
    best = [2455.870, 2361.164, 2361.164, 2281.718, 2281.718, 2253.918]
    assert [point.booths for point in frontier.points] == list(range(6))
    for point, known in zip(frontier.points, best, strict=True):
        assert point.total_travel_time <= known + 5e-4
        assert len(point.tolls) <= point.booths
        again = to.assign(nine_node, tolls=point.tolls, solvers=to.Solvers())
        assert again.total_travel_time == pytest.approx(point.total_travel_time, abs=1e-3)
    assert list(frontier.summary["status"]) == ["proven", *["local"] * 4, "proven"]
    assert frontier.points[-1].share_of_gain == pytest.approx(1)


@pytest.mark.parametrize("kind", ["fixed", "linear"])
def test_the_frontier_matches_trying_every_pair(kind):
    problem = random_problem(3, kind, nodes=4, extra=4)
    point = to.frontier(problem, [2], work_limit=2000).points[0]
    pairs = combinations(problem.network.links, 2)
    best = max(
        to.second_best(problem, pair, starts=1, stress=False).equilibrium.net_benefit
        for pair in pairs
    )
    assert point.net_benefit >= best - 1e-3


def test_the_frontier_keeps_to_the_limits(nine_node):
    limits = to.TollLimits(untollable=["5-7"], upper={"2-5": 1}, shared=[["7-3", "7-4"]])
    frontier = to.frontier(nine_node.replace(limits=limits), [1, 2, 4], time_limit=3)
    assert frontier.first_best_booths is None
    for point in frontier.points:
        assert len(point.tolls) <= point.booths
        assert "5-7" not in point.tolls
        assert point.tolls.get("2-5", 0) <= 1
        assert point.tolls.get("7-3") == point.tolls.get("7-4")
    assert all(b.net_benefit >= a.net_benefit for a, b in pairwise(frontier.points))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: to.second_best(p, ["5-77"]), "Did you mean '5-7'"),
        (lambda p: to.second_best(p, ["5-7"], "newton"), "no method 'newton'"),
        (lambda p: to.second_best(p, ["5-7"], time_limit=0), "must be positive"),
        (lambda p: to.second_best(p, to.Pricing(["5-7", "6-8"], booths=1), "cma"), "choose booths"),
        (lambda p: to.frontier(p, [-1]), "whole numbers"),
    ],
)
def test_bad_requests(nine_node, call, message):
    with pytest.raises(to.InputError, match=message):
        call(nine_node)


def with_free_flow_times(problem, times):
    delay = problem.network.delay.replace(free_flow_time=times)
    return problem.replace(network=problem.network.replace(delay=delay))


def test_a_basin_that_no_slope_leads_to(nine_node):
    times = nine_node.network.delay.free_flow_time.copy()
    times[nine_node.network.link_index["9-8"]] = 3
    found = to.second_best(with_free_flow_times(nine_node, times), ["7-3", "7-4"], stress=False)
    assert found.total_travel_time == pytest.approx(2443.882, abs=1e-3)
    assert list(found.tolls.values()) == pytest.approx([3.370, 0], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_seeded_variants_of_nine_node_against_a_grid(nine_node, seed):
    random = np.random.default_rng(seed)
    times = nine_node.network.delay.free_flow_time * random.uniform(0.4, 1.6, 18)
    problem = with_free_flow_times(nine_node, times)
    used = np.array(problem.network.links)[to.assign(problem).flow > 0]
    links = random.choice(used, 2, replace=False).tolist()
    grid = (dict(zip(links, pair, strict=True)) for pair in product(range(14), repeat=2))
    best = min(to.assign(problem, tolls=tolls, gap=1e-10).total_travel_time for tolls in grid)
    assert to.second_best(problem, links, stress=False).total_travel_time <= best + 1e-4


def test_a_limit_in_work_gives_the_same_tolls_again(networks):
    problem = to.load(networks / "SiouxFalls")
    first, second = (to.frontier(problem, [3, 8], work_limit=1000, stress=False) for _ in "ab")
    assert first.repeatable
    assert first.points == second.points
    assert first.points[1].share_of_gain > 0.5
