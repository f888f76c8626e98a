import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import toll_opt as to


@pytest.fixture(scope="module")
def example(script):
    return script("capacity_expansion")


def test_two_roads_in_series_match_the_closed_form(example):
    # Delay costs Σ a/C with a = T·v², so C ∝ √(a/price), and λ = a/(price·C²).
    network = to.Network("ab", "bc", to.BPR([1, 4], [1, 1], b=1, power=1))
    problem = to.Problem(network, to.FixedDemand([("a", "c")], [6]))
    plan = example.expand(problem, {"a-b": 4, "b-c": 1}, budget=7)
    assert plan.problem.network.delay.capacity == pytest.approx([1.5, 6], rel=1e-6)
    assert plan.budget_value == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_a_search_over_the_split_of_the_budget_agrees(example, case):
    problem = to.load(case)
    network, price, budget = problem.network, {"2-5": 3.0, "5-7": 2.0}, 150

    def loss(share):
        added = {"2-5": share * budget / 3, "5-7": (1 - share) * budget / 2}
        capacity = network.delay.capacity + network.link_vector(added)
        widened = network.replace(delay=network.delay.replace(capacity=capacity))
        return -to.assign(problem.replace(network=widened), "so").net_benefit

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-8})
    plan = example.expand(problem, price, budget)
    assert plan.links["added"]["2-5"] == pytest.approx(best.x * budget / 3, abs=1e-3)
    assert -to.assign(plan.problem, "so").net_benefit == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("conical", [False, True])
def test_tolls_pay_the_rent_of_widened_links_only(example, nine_node, conical):
    network = nine_node.network
    delay, nodes = network.delay, np.array(network.nodes)
    if conical:
        delay = to.Conical(delay.free_flow_time, delay.capacity)
    problem = nine_node.replace(network=to.Network(nodes[network.tail], nodes[network.head], delay))
    price = dict(zip(network.links, delay.free_flow_time, strict=True))
    plans = [example.expand(problem, price, budget) for budget in (99.9, 100, 100.1)]
    links = plans[1].links
    widened, rest = links[links["added"] > 1e-3], links[links["added"] <= 1e-3]
    assert len(widened) >= 2
    assert widened["revenue"].to_numpy() == pytest.approx(widened["rent"].to_numpy(), rel=1e-5)
    assert (rest["revenue"] < rest["rent"]).all()
    assert links["added"] @ delay.free_flow_time == pytest.approx(100, rel=1e-6)

    less, _, more = (to.assign(plan.problem, "so").net_benefit for plan in plans)
    assert plans[1].budget_value == pytest.approx((more - less) / 0.2, rel=1e-4)
    assert to.compare(plans[1].problem, ["minsys"]).schemes["minsys"].verified
