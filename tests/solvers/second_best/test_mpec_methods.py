"""The MPEC's homotopy and the global method, against closed forms and brute force."""

from itertools import combinations, product

import numpy as np
import pytest

from toll_opt.design.loading import load
from toll_opt.errors import InfeasibleError, InputError, TooLargeError
from toll_opt.network import (
    BPR,
    Conical,
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    LinearDemand,
    Network,
    Problem,
    SideConstraint,
)
from toll_opt.network.pricing import Pricing
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best import homotopy
from toll_opt.solvers.second_best.global_search import solve_globally
from toll_opt.solvers.second_best.homotopy import solve_mpec


def locally(problem, pricing):
    return solve_mpec(problem, pricing, starts=2)


def globally(problem, pricing):
    point, bound = solve_globally(problem, pricing, gap=1e-5)
    assert 0 <= value(problem, pricing, point) - bound <= 1e-5 * assign(problem).total_cost
    return point


both = pytest.mark.parametrize("method", [locally, globally])


def under(problem, pricing, point):
    return assign(problem, tolls=pricing.parameters(problem).matrix @ np.asarray(point))


def value(problem, pricing, point):
    return pricing.value(under(problem, pricing, point))


def brute_force(problem, pricing, points):
    found = pricing.parameters(problem)
    grid = product(*np.linspace(found.lower, found.upper, points).T)
    return min(value(problem, pricing, point) for point in grid)


def pigou(*constraints):
    """One trip, on a road that takes 1 + v or on one that takes 2."""
    network = Network("oo", "dd", BPR([1, 2], 1, [1, 0], 1), links=["fast", "wide"], length=4)
    return Problem(network, FixedDemand([("o", "d")], 1), constraints)


def diamond(delay, demand):
    """Trips from o and from a. Zone z offers a short cut that is closed to through traffic."""
    network = Network("ooaabbaoz", "abbdddzzd", delay, links="pqrstuvwx", no_through=["z"])
    return Problem(network, demand)


TIMES, CAPACITIES = [2, 5, 1, 6, 2, 3, 1, 1, 1], [4, 6, 3, 7, 3, 2, 9, 9, 9]
PAIRS = [("o", "d"), ("a", "d")]


@both
def test_pigou(method):
    assert method(pigou(), Pricing(["fast"])) == pytest.approx([0.5], abs=1e-4)
    assert method(pigou(), Pricing(["fast"], per_distance=True)) == pytest.approx([1 / 8], abs=1e-4)
    assert method(pigou(), Pricing(["wide"], lower=-1)) == pytest.approx([-0.5], abs=1e-4)
    assert method(pigou(), Pricing(["wide"])).tolist() == [0]
    assert method(pigou(), Pricing(["fast"], upper=0.2)).tolist() == [0.2]


@both
def test_revenue_limits_on_pigou(method):
    """A toll τ raises τ·(1 − τ), and a toll on both roads raises what it likes."""
    [toll] = method(pigou(), Pricing(["fast"], upper=0.6, max_revenue=0.16))
    assert toll == pytest.approx(0.2, abs=1e-5)
    tolls = method(pigou(), Pricing(["fast", "wide"], min_revenue=1.25, max_revenue=1.25))
    assert tolls == pytest.approx([1.5, 1.0], abs=1e-4)
    with pytest.raises(InfeasibleError, match="revenue range"):
        method(pigou(), Pricing(["fast"], min_revenue=0.3))


@both
def test_braess(method):
    delay = BPR([1, 46, 46, 1, 0], 100, [1, 0, 0, 1, 0], 1)
    problem = Problem(Network("sasba", "atbtb", delay), FixedDemand([("s", "t")], 4000))
    pricing = Pricing(["a-b"])
    point = method(problem, pricing)
    assert point == pytest.approx([22.5], abs=1e-3)
    assert value(problem, pricing, point) == pytest.approx(266_750)


@both
@pytest.mark.parametrize(("weight", "share"), [(0, -1), (1, 1)])
def test_two_routes_with_one_free_under_elastic_demand(method, weight, share):
    """τ = v·s′ − u·s′·b/(s′ + b) for welfare, and v·s′ + v·s′·b/(s′ + b) for revenue."""
    slope, b = 0.02, 0.01
    network = Network("oo", "dd", BPR([20, 20], 1000, 1, 1), links=["tolled", "free"])
    problem = Problem(network, LinearDemand([("o", "d")], 5000, 1 / b))
    spill = share * slope * b / (slope + b)
    rule = [slope + weight * spill, (1 - weight) * spill, -1]
    *_, toll = np.linalg.solve([[slope + b, b, 1], [b, slope + b, 0], rule], [30, 30, 0])
    point = method(problem, Pricing(["tolled"], revenue_weight=weight))
    assert point == pytest.approx([toll], abs=1e-3)


@pytest.mark.parametrize(
    ("tollable", "best"),
    [
        (["5-7"], 2361.164),
        (["7-3", "7-4"], 2451.043),
        (["2-5", "6-8", "9-7"], 2419.872),
        (["2-5", "5-7", "8-4"], 2281.718),
    ],
)
def test_the_homotopy_matches_a_global_search_on_nine_node(tollable, best):
    problem, pricing = load("nine-node"), Pricing(tollable, upper=20)
    assert round(value(problem, pricing, solve_mpec(problem, pricing, starts=1)), 3) <= best


def test_the_global_method_closes_nine_node():
    problem, pricing = load("nine-node"), Pricing(["2-5", "5-7", "8-4"], upper=20)
    point, bound = solve_globally(problem, pricing, gap=1e-4)
    assert point == pytest.approx([4, 8, 4], abs=1e-2)
    assert 2281.718 - 0.25 < bound < 2281.718


@pytest.mark.parametrize(
    ("delay", "demand"),
    [
        (BPR(TIMES, CAPACITIES), FixedDemand(PAIRS, [8, 3])),
        (BPR(TIMES, CAPACITIES, 1, 0.5), LinearDemand(PAIRS, [14, 2], 0.6)),
        (Conical(TIMES, CAPACITIES), ExponentialDemand(PAIRS, [14, 6], 0.08)),
        (BPR(TIMES, CAPACITIES, 1, 2), ConstantElasticityDemand(PAIRS, [6, 3], 9, [0.5, 1])),
    ],
)
def test_both_methods_against_brute_force(delay, demand):
    problem = diamond(delay, demand)
    pricing = Pricing(["p", "t", "u"], shared=[["t", "u"]], lower=-0.5, upper=5)
    best = brute_force(problem, pricing, 7)
    point, bound = solve_globally(problem, pricing, gap=1e-3)
    assert bound <= value(problem, pricing, point) <= best
    assert value(problem, pricing, point) - bound <= 1e-3 * assign(problem).total_cost
    assert bound <= value(problem, pricing, locally(problem, pricing)) <= best


def test_the_global_method_chooses_the_booths():
    problem, links = diamond(BPR(TIMES, CAPACITIES), FixedDemand(PAIRS, [8, 3])), list("prtu")
    pricing = Pricing(links, upper=8, booths=2)
    point, bound = solve_globally(problem, pricing, gap=1e-4)
    pairs = [Pricing(pair, upper=8) for pair in combinations(links, 2)]
    best = min(value(problem, pair, solve_mpec(problem, pair, starts=1)) for pair in pairs)
    assert np.count_nonzero(point) <= 2
    assert bound <= best
    assert value(problem, pricing, point) == pytest.approx(best, rel=1e-4)


def test_the_homotopy_takes_side_constraints_and_gravity_demand():
    # Held to 0.7, the fast road has a queue until the toll exceeds 0.3.
    capped = pigou(SideConstraint("cap", 0.7, {"fast": 1}))
    assert locally(capped, Pricing(["fast"])) == pytest.approx([0.5], abs=1e-4)
    floored = pigou(SideConstraint("floor", 0.7, {"fast": 1}, sense=">="))
    pricing = Pricing(["fast"], upper=1)
    assert under(floored, pricing, locally(floored, pricing)).flow[0] == pytest.approx(0.7)
    problem, pricing = load("nine-node-cdam"), Pricing(["5-7"], upper=20)
    assert (
        value(problem, pricing, locally(problem, pricing))
        <= brute_force(problem, pricing, 9) + 1e-6
    )


@pytest.mark.slow
def test_the_homotopy_on_sioux_falls(networks, monkeypatch):
    monkeypatch.setattr(homotopy, "RELAXATIONS", (1e-3, 1e-5))  # to keep the test short
    problem, pricing = load(networks / "SiouxFalls"), Pricing(["10-16", "16-10"])
    point = solve_mpec(problem, pricing, starts=1)
    assert value(problem, pricing, point) <= brute_force(
        problem, Pricing(["10-16", "16-10"], upper=8), 3
    )


def test_a_stop_returns_the_best_so_far(monkeypatch):
    pricing = Pricing(["fast"])
    assert solve_mpec(pigou(), pricing, deadline=Deadline(0)).tolist() == [0]
    point, bound = solve_globally(pigou(), pricing, deadline=Deadline(0))
    assert (point.tolist(), bound) == ([0], -np.inf)
    real, calls = homotopy.solve, []

    def interrupted(*arguments, **options):
        calls.append(1)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(homotopy, "solve", interrupted)
    assert value(pigou(), pricing, solve_mpec(pigou(), pricing)) < 1.8


def test_refusals():
    with pytest.raises(InputError, match="can't choose booths"):
        solve_mpec(pigou(), Pricing(["fast", "wide"], booths=1))
    with pytest.raises(InputError, match="starts"):
        solve_mpec(pigou(), Pricing(["fast"]), starts=0)
    with pytest.raises(InputError, match="productions of 1"):
        solve_globally(load("nine-node-cdam"), Pricing(["5-7"]))
    with pytest.raises(InputError, match="driving in circles"):
        solve_globally(load("nine-node"), Pricing(["5-6"], lower=-20))
    many = Network("o" * 401, "d" * 401, BPR(np.ones(401), 1))
    with pytest.raises(TooLargeError, match="401 links"):
        solve_globally(Problem(many, FixedDemand([("o", "d")], 1)), Pricing(["o-d"]))
