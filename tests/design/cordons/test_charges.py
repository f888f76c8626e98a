"""Charges by the trip, against an equilibrium on a list of every route with its own price."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import toll_opt as to
from tests.classes import mixed_fleet
from tests.random_problems import random_problem


def routes(problem, member, origin, destination):
    """A row a route without loops, which marks its links."""
    network = problem.network
    graph = nx.MultiDiGraph()
    for at, link in enumerate(network.links):
        tail = network.nodes[network.tail[at]]
        if link not in member.banned and (network.through[network.tail[at]] or tail == origin):
            graph.add_edge(tail, network.nodes[network.head[at]], at)
    paths = nx.all_simple_edge_paths(graph, origin, destination)
    return np.array([np.isin(range(len(network.links)), [e[2] for e in path]) for path in paths])


def listed_equilibrium(problem, price):
    """Link loads, and each class's payments and surplus. `price` gives a route's charge."""
    network = problem.network
    demand = problem.demand
    classes = problem.classes or [to.TravellerClass("all", 1.0, share=1.0)]
    groups = [(member, at) for member in classes for at in range(len(demand.pairs))]
    lists = [routes(problem, member, *demand.pairs[at]) for member, at in groups]
    uses = np.vstack(lists).astype(float)
    group = np.repeat(range(len(groups)), [len(own) for own in lists])
    adds = (group == np.arange(len(groups))[:, np.newaxis]).astype(float)
    pce, value, factor, share = (
        np.array([getattr(member, name) for member, _ in groups], float)
        for name in ("pce", "value_of_time", "toll_factor", "share")
    )
    paid = factor[group] * np.array([price(route) for route in uses])
    fixed = uses @ network.fixed_cost + paid / value[group]
    pair = [at for _, at in groups]
    is_fixed = problem.has_fixed_demand
    most = pce * share * (demand.trips if is_fixed else demand.potential)[pair]
    steep = np.zeros(most.size) if is_fixed else 1 / (pce * share * demand.sensitivity[pair])

    def beckmann(cars):
        load = cars @ uses
        made = adds @ cars
        total = (
            network.delay.integral(load).sum() + fixed @ cars - steep @ (made * (most - made / 2))
        )
        return total, uses @ network.delay.time(load) + fixed - (steep * (most - made)) @ adds

    all_made = {"type": "eq", "fun": lambda cars: adds @ cars - most, "jac": lambda _: adds}
    cars = minimize(
        beckmann,
        (most / adds.sum(axis=1))[group],
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * group.size,
        constraints=[all_made] if is_fixed else [],
        options={"ftol": 1e-13, "maxiter": 2000},
    ).x
    made = adds @ cars
    spent = adds @ (cars * (uses @ network.delay.time(cars @ uses) + fixed))
    surplus = value / pce * (steep * made * (most - made / 2) - spent)
    by_class = np.array([adds @ (cars * paid) / pce, surplus]).reshape(2, len(classes), -1)
    return cars @ uses, *by_class.sum(axis=2)


@pytest.mark.parametrize("kind", ["fixed", "linear"])
@pytest.mark.parametrize("seed", range(4))
def test_each_charge_is_that_of_listed_routes(seed, kind):
    problem = random_problem(seed, kind)
    if seed % 2:
        problem = mixed_fleet(problem)
    network = problem.network
    area = [["1", "4"], ["0", "3"], ["2", "b", "5"], ["1", "2", "a"]][seed]
    inside = np.isin(network.nodes, area)
    starts = inside[network.tail]
    ends = inside[network.head]
    length = network.length * (starts / 2 + ends / 2)
    prices = {
        "cordon": lambda route: 2.0 * route @ (ends & ~starts),
        "area": lambda route: 3.0 * (route @ (starts | ends) > 0),
        "distance": lambda route: min(1.5 * route @ length, 4.0),
    }
    found = to.cordons(problem, area, cordon_charge=2, area_charge=3, rate=1.5, cap=4, booths=0)
    *_, before = listed_equilibrium(problem, lambda route: 0.0)
    for name, price in prices.items():
        load, paid, surplus = listed_equilibrium(problem, price)
        scheme = found.schemes[name]
        assert scheme.verified
        assert scheme.equilibrium.flow == pytest.approx(load, abs=2e-3)
        assert scheme.revenue == pytest.approx(paid.sum(), abs=2e-2)
        gains = scheme.incidence.by_class["net_gain"]
        assert gains.tolist() == pytest.approx(surplus - before, abs=5e-2)
    assert len({round(scheme.revenue, 2) for scheme in found.schemes.values()}) == 3


@pytest.mark.parametrize("kind", ["capacity", "budget", "gravity", "exponential"])
def test_a_cap_that_nobody_meets_leaves_link_tolls(kind):
    problem = random_problem(1, kind)
    area = to.Area(["0", "3"])
    found = to.cordons(problem, area, ["distance"], rate=1.5, cap=1e3, booths=0).schemes["distance"]
    plain = to.assign(problem, tolls=1.5 * area.links(problem.network).length)
    assert found.verified
    assert found.equilibrium.flow == pytest.approx(plain.flow, abs=1e-4)
    assert found.totals.net_benefit == pytest.approx(plain.net_benefit, rel=1e-6)


def test_the_copy_keeps_other_delay_functions_and_the_tolls_that_exist():
    problem = mixed_fleet(random_problem(2))
    delay = problem.network.delay
    conical = to.Conical(delay.free_flow_time, delay.capacity)
    network = problem.network.replace(delay=conical, existing_toll=0.4, toll_weight=1)
    cars, *others = problem.classes
    cars = cars.replace(existing_tolls=dict.fromkeys(network.links[:4], 3.0))
    problem = problem.replace(network=network, classes=[cars, *others])
    # Every trip drives in an area that is the whole network, so no route changes.
    found = to.cordons(problem, network.nodes, ["area"], area_charge=2).schemes["area"]
    assert found.equilibrium.flow == pytest.approx(to.assign(problem).flow, abs=1e-4)
    assert found.revenue == pytest.approx(2 * problem.demand.trips.sum() * (0.6 + 3 * 0.15))
