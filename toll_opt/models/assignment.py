"""The system optimum and the user equilibrium of the general variable-demand model."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy.linalg import qr

from toll_opt.errors import unknown
from toll_opt.models.parts import new_block, origin_links, require_small, weighted_sum
from toll_opt.network import FixedDemand, LinearDemand, Problem
from toll_opt.network.assignment import Principle
from toll_opt.network.demand import VariableDemand

_END = -1  # a node behind every destination; the network's own nodes are text


def assignment(
    problem: Problem,
    principle: Principle = "so",
    *,
    tolls: Mapping[str, Any] | None = None,
    capacity: Mapping[str, Any] | None = None,
) -> Any:
    """A block whose `objective`, when minimised, gives the system optimum or the equilibrium.

        min  Σ_a S_a(v_a) + β·v − Σ_k ∫ w_k(t_k)
        s.t. v = Σ_o x_o,  each x_o ≥ 0 carries origin o's trips,  side constraints on v and t

    S_a is v·s(v) for `so` and ∫ s for `ue`, where s is the generalised cost and w the inverse
    demand (Yildirim and Hearn, 2005, section 2). `tolls` (β) and `capacity` go by link, and may
    hold your own variables; a new capacity scales the flow in the delay function.

    Components:
        flow[link], origin_flow[origin, link], trips[origin, destination]: the variables.
        time[link], total_travel_time, total_cost, user_benefit, objective: expressions.
        side[name]: the side constraints. An equation that follows from the others is inactive.
    """
    if principle not in ("ue", "so"):
        raise unknown("principle", principle, ["ue", "so"])
    problem.network.positions([*(tolls or {}), *(capacity or {})])
    block = new_block()
    add_flows(block, problem)
    add_side_constraints(block, problem)
    add_costs(block, problem, capacity or {})
    cost = block.total_cost if principle == "so" else _beckmann(block, problem, capacity or {})
    paid = sum(toll * block.flow[str(link)] for link, toll in (tolls or {}).items())
    block.objective = pyo.Expression(expr=cost + paid - block.user_benefit)
    return block


def add_flows(block: Any, problem: Problem) -> None:
    """Trips, flows by origin that carry them, and the link flows that those add up to."""
    require_small(problem, "Use toll_opt.assign, whose engine has no such limit.")
    network, demand = problem.network, problem.demand
    usable = origin_links(problem)
    block.flow = pyo.Var(network.links, within=pyo.NonNegativeReals, initialize=1.0)
    block.origin_flow = pyo.Var(usable, within=pyo.NonNegativeReals, initialize=1.0)
    # Inverse demands other than the linear one are infinite at zero trips.
    least = 0.0 if isinstance(demand, FixedDemand | LinearDemand) else 1e-14
    block.trips = pyo.Var(demand.pairs, bounds=(least, None), initialize=1.0)
    if isinstance(demand, FixedDemand):
        for pair, trips in zip(demand.pairs, demand.trips.tolist(), strict=True):
            block.trips[pair].fix(trips)

    on_link, arriving = defaultdict(list), defaultdict(list)
    for origin, link in usable:
        flow, at = block.origin_flow[origin, link], network.link_index[link]
        on_link[link].append(flow)
        arriving[origin, network.nodes[network.head[at]]].append(flow)
        arriving[origin, network.nodes[network.tail[at]]].append(-flow)
    for pair in demand.pairs:
        arriving[pair].append(-block.trips[pair])
    for link in network.links:
        if not on_link[link]:
            block.flow[link].fix(0.0)
    used = [link for link in network.links if on_link[link]]
    block.total = pyo.Constraint(used, rule=lambda b, link: b.flow[link] == sum(on_link[link]))
    # An origin's own balance follows from the others, and would make the rows dependent.
    nodes = [(origin, node) for origin, node in arriving if node != origin]
    block.balance = pyo.Constraint(nodes, rule=lambda b, *node: sum(arriving[node]) == 0)
    _close_dead_ends(block, problem)


def _close_dead_ends(block: Any, problem: Problem) -> None:
    """Fix at zero each flow that leads to no destination. Left free, it has no interior."""
    network, graphs = problem.network, defaultdict[str, Any](nx.DiGraph)
    heads = {link: network.nodes[at] for link, at in zip(network.links, network.head, strict=True)}
    for origin, link in block.origin_flow:
        graphs[origin].add_edge(network.nodes[network.tail[network.link_index[link]]], heads[link])
    for origin, destination in problem.demand.pairs:
        graphs[origin].add_edge(destination, _END)
    live = {origin: nx.ancestors(graph, _END) for origin, graph in graphs.items()}
    carrying = {link for origin, link in block.origin_flow if heads[link] in live[origin]}
    for (origin, link), flow in block.origin_flow.items():
        if heads[link] not in live[origin]:
            flow.fix(0.0)
        if link not in carrying:
            block.flow[link].fix(0.0)


def add_side_constraints(block: Any, problem: Problem) -> None:
    side = problem.side_rows
    flows, trips = list(block.flow.values()), list(block.trips.values())
    block.side = pyo.Constraint(side.names)
    for row, name in enumerate(side.names):
        value = weighted_sum(side.links, row, flows) + weighted_sum(side.pairs, row, trips)
        block.side[name] = (float(side.lower[row]), value, float(side.upper[row]))
    for name in _redundant_equations(problem):
        block.side[name].deactivate()


def _redundant_equations(problem: Problem) -> list[str]:
    """Those that follow from the others, as one of a gravity model's does. They mislead Ipopt."""
    side = problem.side_rows
    equal = np.flatnonzero(side.lower == side.upper)
    if not equal.size:
        return []
    rows = np.c_[side.links[equal].toarray(), side.pairs[equal].toarray(), side.lower[equal]]
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    return [side.names[row] for row in equal[order[(pivots > 1e-11 * pivots[0]).sum() :]]]


def add_costs(block: Any, problem: Problem, capacity: Mapping[str, Any]) -> None:
    """Travel times, and the totals that objectives are made of."""
    network, demand = problem.network, problem.demand

    def time(block: Any, link: str) -> Any:
        stretch = _stretch(problem, capacity, link)
        return network.delay.time(block.flow[link] / stretch, network.link_index[link], pyo)

    block.time = pyo.Expression(network.links, rule=time)
    block.total_travel_time = pyo.Expression(
        expr=sum(block.flow[link] * block.time[link] for link in network.links)
    )
    block.total_cost = pyo.Expression(expr=block.total_travel_time + _fixed_cost(block, problem))
    block.user_benefit = pyo.Expression(expr=0.0)
    if isinstance(demand, VariableDemand):
        trips = enumerate(block.trips.values())
        block.user_benefit.set_value(sum(demand.benefit(t, at, pyo) for at, t in trips))


def _beckmann(block: Any, problem: Problem, capacity: Mapping[str, Any]) -> Any:
    total = _fixed_cost(block, problem)
    for at, link in enumerate(problem.network.links):
        stretch = _stretch(problem, capacity, link)
        total += stretch * problem.network.delay.integral(block.flow[link] / stretch, at, pyo)
    return total


def _fixed_cost(block: Any, problem: Problem) -> Any:
    cost, links = problem.network.fixed_cost, problem.network.links
    return sum(float(cost[at]) * block.flow[links[at]] for at in np.flatnonzero(cost).tolist())


def _stretch(problem: Problem, capacity: Mapping[str, Any], link: str) -> Any:
    """A link's new capacity as a multiple of the network's."""
    if link not in capacity:
        return 1
    return capacity[link] / float(problem.network.delay.capacity[problem.network.link_index[link]])
