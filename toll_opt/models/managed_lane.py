"""The scenario program that prices one entrance of a managed lane."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt.models.parts import new_block
from toll_opt.network.corridor import Line


def lane_pricing(line: Line) -> Any:
    """A block whose `objective`, when maximised, gives an entrance's demands and prices.

        max  Σ_own (p(D) + value)·D + Σ_k probability·Σ_later (p_k(D_k) + value)·D_k
        s.t. Σ D over the pairs that pass an entrance ≤ its room,  in every scenario k
             D(max_price) ≤ D ≤ D(min_price)

    where p(D) = (ln(A/D − 1) − reluctance)/η inverts the logit demand. This is program 26 of
    Yang, Saigal and Zhou, written in demands: revenue is then concave and the constraints are
    linear, so a local optimum is the global one.

    Components:
        demand[pair]: the entrance's own flows, chosen before the scenario is known.
        later_demand[scenario, pair]: the flows at the entrances beyond it.
        price[pair], revenue, throughput, objective: expressions. The totals are expected rates.
        free_flow[scenario, entrance]: the capacity constraints.
    """
    block = new_block()
    flows = add_demands(block, line)
    add_free_flow(block, line, flows)
    add_objective(block, line, flows)
    return block


def add_demands(block: Any, line: Line) -> list[list[Any]]:
    """Add the variables, and return them by scenario and pair."""
    own = line.pairs[: line.own]
    later = line.pairs[line.own :]
    scenarios = range(len(line.potential))
    block.demand = pyo.Var(own)
    block.later_demand = pyo.Var(scenarios, later)
    flows = [
        [*block.demand.values(), *(block.later_demand[scenario, pair] for pair in later)]
        for scenario in scenarios
    ]
    least, most = (bound.tolist() for bound in line.demand_range())
    for row in zip(flows, least, most, strict=True):
        for flow, lower, upper in zip(*row, strict=True):
            flow.bounds = lower, upper
            flow.set_value((lower + upper) / 2, skip_validation=True)
            flow.fixed = lower == upper
    return flows


def add_free_flow(block: Any, line: Line, flows: list[list[Any]]) -> None:
    """An overloaded entrance gets no constraint: all that pass it are held at the top price."""
    block.free_flow = pyo.Constraint(range(len(flows)), line.entrances)
    passing = [np.flatnonzero(row).tolist() for row in line.passes]
    for scenario, at in np.argwhere(~line.overloaded).tolist():
        if at or not scenario:  # the first entrance's constraint is the same in every scenario
            load = sum(flows[scenario][pair] for pair in passing[at])
            block.free_flow[scenario, line.entrances[at]] = load <= float(line.room[at])


def add_objective(block: Any, line: Line, flows: list[list[Any]]) -> None:
    """Add the prices that the demands imply, and then revenue, throughput and the objective."""
    potential = line.potential.tolist()
    reluctance = line.reluctance.tolist()
    eta = line.eta.tolist()

    def price(scenario: int, pair: int) -> Any:
        flow = flows[scenario][pair]
        if flow.fixed:
            return line.max_price
        odds = potential[scenario][pair] / flow - 1
        return (pyo.log(odds) - reluctance[scenario][pair]) / eta[pair]

    sales = [(1.0, 0, pair) for pair in range(line.own)]
    sales += [
        (line.probability, scenario, pair)
        for scenario in range(len(flows))
        for pair in range(line.own, len(line.pairs))
    ]
    own = {name: price(0, pair) for pair, name in enumerate(line.pairs[: line.own])}
    block.price = pyo.Expression(list(own), initialize=own)
    block.revenue = pyo.Expression(
        expr=sum(weight * flows[k][pair] * price(k, pair) for weight, k, pair in sales)
    )
    block.throughput = pyo.Expression(
        expr=sum(weight * flows[k][pair] for weight, k, pair in sales)
    )
    block.objective = pyo.Expression(expr=block.revenue + line.vehicle_value * block.throughput)
