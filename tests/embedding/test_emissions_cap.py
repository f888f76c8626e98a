import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import toll_opt as to


@pytest.fixture(scope="module")
def example(script):
    return script("emissions_cap")


@pytest.fixture(scope="module")
def running(nine_node):
    return dict(zip(nine_node.network.links, nine_node.network.delay.free_flow_time, strict=True))


def test_one_road_matches_the_closed_form(example):
    # s = 1 + v and w = 20 − v. E = 2v + v²/2 = 16 at v = 4, where the toll is w − s = 11.
    network = to.Network("a", "b", to.BPR([1], [1], b=1, power=1))
    problem = to.Problem(network, to.LinearDemand([("a", "b")], [20], [1]))
    price, links = example.price_cap(problem, example.Emissions({"a-b": 2}, 0.5), cap=16)
    assert links.loc["a-b", ["flow", "toll"]].tolist() == pytest.approx([4, 11], rel=1e-6)
    assert price == pytest.approx((11 - 4) / (2 + 4), rel=1e-6)


def test_scipy_over_routes_agrees_on_flows_and_price(example, nine_node, running, routes):
    (links, pairs), delay, trips = routes, nine_node.network.delay, nine_node.demand.trips

    def time(route_flow):
        return route_flow @ links @ delay.time(route_flow @ links)

    def best(cap):
        def spare(route_flow):
            return cap - 0.8 * route_flow @ links @ delay.free_flow_time - 0.2 * time(route_flow)

        rows = [LinearConstraint(pairs.T, trips, trips), {"type": "ineq", "fun": spare}]
        start, bounds = pairs @ (trips / pairs.sum(axis=0)), [(0, None)] * len(links)
        settings = {"method": "SLSQP", "jac": "3-point", "options": {"ftol": 1e-10, "maxiter": 500}}
        return minimize(time, start, bounds=bounds, constraints=rows, **settings)

    price, table = example.price_cap(nine_node, example.Emissions(running, 0.2), cap=1900)
    assert table["flow"].to_numpy() == pytest.approx(best(1900).x @ links, abs=1e-3)
    assert price == pytest.approx(best(1899.5).fun - best(1900.5).fun, rel=1e-3)


@pytest.mark.parametrize(("case", "cap"), [("nine-node", 1900), ("nine-node-ed", 700)])
def test_the_tolls_alone_keep_to_the_cap(example, running, case, cap):
    problem, emissions = to.load(case), example.Emissions(running, 0.2)
    price, links = example.price_cap(problem, emissions, cap)
    tolled = to.assign(problem, tolls=links["toll"])
    assert price > 0.1
    assert tolled.flow == pytest.approx(links["flow"].to_numpy(), abs=1e-4)
    assert emissions.total(problem.network, tolled.flow, tolled.time) == pytest.approx(cap)


def test_a_linear_cap_has_the_engines_multiplier(example, nine_node, running):
    capped = nine_node.replace(constraints=[to.SideConstraint("emissions", 1800, running)])
    price, _ = example.price_cap(nine_node, example.Emissions(running, 0), cap=1800)
    assert price > 0.1
    assert price == pytest.approx(to.assign(capped, "so").multipliers[0], rel=1e-5)


def test_a_slack_cap_is_free_and_an_impossible_one_is_refused(example, nine_node, running):
    emissions = example.Emissions(running, 0.2)
    price, links = example.price_cap(nine_node, emissions, cap=3000)
    assert price == pytest.approx(0, abs=1e-7)
    assert np.allclose(links["toll"], to.assign(nine_node, "so").marginal_charge, atol=1e-4)
    with pytest.raises(to.InfeasibleError):
        example.price_cap(nine_node, emissions, example.least_emissions(nine_node, emissions) - 10)
