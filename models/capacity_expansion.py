"""Spend a budget on capacity, then toll the widened network. The capacities are your variables.

Run it with: python models/capacity_expansion.py [CASE]
"""

import sys
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import toll_opt as to


class Expansion(NamedTuple):
    problem: to.Problem  # on the widened network
    budget_value: float  # the net benefit of one more unit of budget
    links: pd.DataFrame


def expand(problem: to.Problem, price: Mapping[str, float], budget: float) -> Expansion:
    """The capacities that are best under first-best tolls.

        min  total cost − user benefit   s.t.  Σ price_a·(C_a − today's C_a) ≤ budget,  C ≥ today's

    `price` is the cost of a unit of capacity, on each link that may be widened. Tolls will make the
    system optimum an equilibrium, so no equilibrium rows are needed, and the model is convex.
    """
    network = problem.network
    today = dict(zip(price, network.delay.capacity[network.positions(price)], strict=True))
    model = pyo.ConcreteModel()
    model.growth = pyo.Var(list(price), bounds=(1, None), initialize=1)  # near 1 in any units
    capacity = {link: today[link] * model.growth[link] for link in price}
    model.traffic = to.models.assignment(problem, "so", capacity=capacity)
    spent = sum(price[link] * (capacity[link] - today[link]) for link in price)
    model.budget = pyo.Constraint(expr=spent <= budget)
    model.objective = pyo.Objective(expr=model.traffic.objective)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    to.solve(model)

    added = network.link_vector({link: pyo.value(capacity[link]) - today[link] for link in price})
    delay = network.delay.replace(capacity=network.delay.capacity + added)
    widened = problem.replace(network=network.replace(delay=delay))
    budget_value = -model.dual[model.budget]
    return Expansion(widened, budget_value, accounts(widened, added, price, budget_value))


def accounts(
    widened: to.Problem, added: np.ndarray, price: Mapping[str, float], budget_value: float
) -> pd.DataFrame:
    """Mohring and Harwitz's theorem: on a widened link, the congestion toll pays the rent.

    The rent is that of all the link's capacity, old and new, at the budget's shadow price.
    """
    network, flow = widened.network, to.assign(widened, "so").flow
    revenue = flow * network.delay.externality(flow)
    rent = budget_value * network.link_vector(price) * network.delay.capacity
    return network.link_table({"added": added, "flow": flow, "revenue": revenue, "rent": rent})


if __name__ == "__main__":
    problem = to.load(sys.argv[1] if len(sys.argv) > 1 else "nine-node")
    network, before = problem.network, to.assign(problem, "so")
    # Made-up prices: a longer road costs more to widen. The budget is 5% of the roads' worth.
    congested = np.flatnonzero(network.delay.externality(before.flow) > 0)
    price = {network.links[at]: network.delay.free_flow_time[at] for at in congested}
    worth = network.delay.free_flow_time[congested] @ network.delay.capacity[congested]
    plan = expand(problem, price, budget=0.05 * worth)
    comparison = to.compare(plan.problem, ["mscp", "minsys"])

    gain = comparison.system_optimum.net_benefit - before.net_benefit
    print(f"The budget buys {gain:,.1f} of net benefit, and its last unit {plan.budget_value:.4g}.")
    print(plan.links[plan.links["added"] > 1e-4 * plan.links["added"].max()].round(3))
    print(comparison.summary.round(3))
