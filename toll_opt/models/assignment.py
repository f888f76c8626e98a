"""The system optimum and the user equilibrium of the general variable-demand model."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from scipy.linalg import qr

from toll_opt.errors import InputError, unknown
from toll_opt.models.parts import (
    layer_keys,
    new_block,
    origin_links,
    pair_keys,
    require_small,
    weighted_sum,
)
from toll_opt.network import FixedDemand, LinearDemand, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle, existing_toll_cost
from toll_opt.network.demand import VariableDemand

_END = -1  # a node behind every destination; the network's own nodes are text
_LEAST_TRIPS = 1e-14  # inverse demands other than the linear one are infinite at zero trips
_DEPENDENT = 1e-11  # of the largest pivot: an equation with a smaller one follows from the others


def assignment(
    problem: Problem,
    principle: Principle = "so",
    *,
    tolls: Mapping[str, Any] | None = None,
    capacity: Mapping[str, Any] | None = None,
    class_tolls: Mapping[str, Mapping[str, Any]] | None = None,
) -> Any:
    """A block whose `objective`, when minimised, gives the system optimum or the equilibrium.

        min  Σ_a S_a(v_a) + β·v − Σ_k ∫ w_k(t_k)
        s.t. v = Σ_o x_o,  each x_o ≥ 0 carries origin o's trips,  side constraints on v and t

    S_a is v·s(v) for `so` and ∫ s for `ue`, where s is the generalised cost and w the inverse
    demand (Yildirim and Hearn, 2005, section 2). `tolls` (β) and `capacity` go by link, and may
    hold your own variables; a new capacity scales the flow in the delay function.

    With classes, flows and trips are in car equivalents, and `origin_flow` and `trips` have the
    layer's name as their first index. Tolls are in money, and cost a class toll_factor × toll /
    value_of_time. `class_tolls`, by class and link, are paid on top. If the problem counts money,
    the optimum weighs each class's time and trips by its value of time, and is not convex.

    Components:
        flow[link], origin_flow[origin, link], trips[origin, destination]: the variables.
        layer_flow[layer, link]: with classes, each layer's flow.
        time[link], total_travel_time, total_cost, user_benefit, objective: expressions.
        side[name]: the side constraints. An equation that follows from the others is inactive.
    """
    if principle not in ("ue", "so"):
        raise unknown("principle", principle, ["ue", "so"])
    capacity = capacity or {}
    problem.network.positions(capacity)
    block = new_block()
    add_flows(block, problem)
    add_side_constraints(block, problem)
    add_costs(block, problem, capacity)
    if principle == "so":
        weight = problem.layers.weight
        cost = block.total_cost - block.user_benefit
    else:
        weight = np.ones(len(problem.layers))
        cost = _beckmann(block, problem, capacity) - _benefit(block, problem, weight)
    paid = _tolls_paid(block, problem, weight, tolls or {}, class_tolls or {})
    block.objective = pyo.Expression(expr=cost + paid)
    return block


def add_flows(block: Any, problem: Problem) -> None:
    """Trips, flows by origin that carry them, and the link flows that those add up to."""
    require_small(problem, "Use toll_opt.assign, whose engine has no such limit.")
    network = problem.network
    block.flow = pyo.Var(network.links, within=pyo.NonNegativeReals, initialize=1.0)
    block.origin_flow = pyo.Var(origin_links(problem), within=pyo.NonNegativeReals, initialize=1.0)
    _add_trips(block, problem)

    on_link = defaultdict(list)
    on_layer = defaultdict(list)
    arriving = defaultdict(list)
    for (*layer, origin, link), flow in block.origin_flow.items():
        tail, head = _ends(problem, link)
        on_link[link].append(flow)
        on_layer[*layer, link].append(flow)
        arriving[*layer, origin, head].append(flow)
        arriving[*layer, origin, tail].append(-flow)
    for pair, trips in block.trips.items():
        arriving[pair].append(-trips)

    used = [link for link in network.links if on_link[link]]
    block.total = pyo.Constraint(used, rule=lambda b, link: b.flow[link] == sum(on_link[link]))
    # An origin's own balance follows from the others, and would make the rows dependent.
    nodes = [key for key in arriving if key[-1] != key[-2]]
    block.balance = pyo.Constraint(nodes, rule=lambda b, *node: sum(arriving[node]) == 0)
    if problem.classes:
        block.layer_flow = pyo.Expression(
            problem.layers.names, network.links, rule=lambda b, *key: sum(on_layer[key])
        )
    _close_dead_ends(block, problem)


def _add_trips(block: Any, problem: Problem) -> None:
    keys = pair_keys(problem)
    block.trips = pyo.Var(keys, bounds=(0.0, None), initialize=1.0)
    for layer, demand in enumerate(problem.layers.demands):
        for at, key in enumerate(keys[problem.layers.pairs_of(layer)]):
            if isinstance(demand, FixedDemand):
                block.trips[key].fix(float(demand.trips[at]))
            elif not isinstance(demand, LinearDemand):
                block.trips[key].setlb(_LEAST_TRIPS)


def _ends(problem: Problem, link: str) -> tuple[str, str]:
    network = problem.network
    at = network.link_index[link]
    return network.nodes[network.tail[at]], network.nodes[network.head[at]]


def _close_dead_ends(block: Any, problem: Problem) -> None:
    """Fix at zero each flow that leads to no destination. Left free, it has no interior."""
    graphs = defaultdict[tuple[str, ...], Any](nx.DiGraph)
    for key in block.origin_flow:
        graphs[key[:-1]].add_edge(*_ends(problem, key[-1]))
    for key in block.trips:
        graphs[key[:-1]].add_edge(key[-1], _END)
    live = {origin: nx.ancestors(graph, _END) for origin, graph in graphs.items()}
    carrying = set()
    for key, flow in block.origin_flow.items():
        _, head = _ends(problem, key[-1])
        if head in live[key[:-1]]:
            carrying.add(key[-1])
        else:
            flow.fix(0.0)
    for link, flow in block.flow.items():
        if link not in carrying:
            flow.fix(0.0)


def add_side_constraints(block: Any, problem: Problem) -> None:
    """A row of `side` for each of the user's constraints, and for each of the demand model's."""
    side = problem.side_rows
    flows = list(block.flow.values())
    trips = list(block.trips.values())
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
    rank = (pivots > _DEPENDENT * pivots[0]).sum()
    return [side.names[row] for row in equal[order[rank:]]]


def add_costs(block: Any, problem: Problem, capacity: Mapping[str, Any]) -> None:
    """Travel times, and the totals that objectives are made of."""
    network = problem.network
    layers = problem.layers

    def time(block: Any, link: str) -> Any:
        flow = _at_own_capacity(problem, capacity, link, block.flow[link])
        return network.delay.time(flow, network.link_index[link], pyo)

    def total_time(weight: FloatArray) -> Any:
        return sum(_weighted(block, problem, weight, a) * block.time[a] for a in network.links)

    block.time = pyo.Expression(network.links, rule=time)
    block.total_travel_time = pyo.Expression(expr=total_time(1 / layers.pce))
    distance = np.outer(layers.weight, network.distance_weight * network.length)
    fixed = _linear_cost(block, problem, distance + existing_toll_cost(problem))
    block.total_cost = pyo.Expression(expr=total_time(layers.weight) + fixed)
    block.user_benefit = pyo.Expression(expr=_benefit(block, problem, layers.weight))


def _weighted(block: Any, problem: Problem, weight: FloatArray, link: str) -> Any:
    """The sum over the layers of weight × flow on a link."""
    if np.ptp(weight) == 0:
        return float(weight[0]) * block.flow[link]
    terms = zip(weight.tolist(), layer_keys(problem), strict=True)
    return sum(factor * block.layer_flow[*key, link] for factor, key in terms if factor)


def _linear_cost(block: Any, problem: Problem, cost: FloatArray) -> Any:
    """The sum of cost × flow, for costs by layer and link."""
    links = problem.network.links
    costly = np.flatnonzero(cost.any(axis=0)).tolist()
    return sum(_weighted(block, problem, cost[:, at], links[at]) for at in costly)


def _benefit(block: Any, problem: Problem, weight: FloatArray) -> Any:
    trips = list(block.trips.values())
    total = 0.0
    for layer, demand in enumerate(problem.layers.demands):
        if isinstance(demand, VariableDemand):
            own = enumerate(trips[problem.layers.pairs_of(layer)])
            total += float(weight[layer]) * sum(demand.benefit(t, at, pyo) for at, t in own)
    return total


def _tolls_paid(
    block: Any,
    problem: Problem,
    weight: FloatArray,
    tolls: Mapping[str, Any],
    class_tolls: Mapping[str, Mapping[str, Any]],
) -> Any:
    """What the tolls cost those who pay them, in each layer's time times its weight."""
    layers = problem.layers
    names = [member.name for member in problem.classes]
    if class_tolls and not names:
        raise InputError("Tolls by class need a problem with classes. Add them, or give `tolls`.")
    charges = [(weight * layers.time_per_money, tolls)]
    for name, own in class_tolls.items():
        if name not in names:
            raise unknown("class", name, names)
        pays = layers.of_class == names.index(name)
        charges.append((pays * weight / layers.value_of_time, own))
    paid = 0.0
    for rate, by_link in charges:
        problem.network.positions(by_link)
        paid += sum(toll * _weighted(block, problem, rate, str(a)) for a, toll in by_link.items())
    return paid


def _beckmann(block: Any, problem: Problem, capacity: Mapping[str, Any]) -> Any:
    delay = problem.network.delay
    total = _linear_cost(block, problem, problem.fixed_cost)
    for at, link in enumerate(problem.network.links):
        area = delay.integral(_at_own_capacity(problem, capacity, link, block.flow[link]), at, pyo)
        if link in capacity and delay.preload[at]:
            area -= delay.integral(_at_own_capacity(problem, capacity, link, 0.0), at, pyo)
        total += _stretch(problem, capacity, link) * area
    return total


def _at_own_capacity(problem: Problem, capacity: Mapping[str, Any], link: str, flow: Any) -> Any:
    """The flow that would be as slow on the network's link as this one is at the new capacity."""
    if link not in capacity:
        return flow
    preload = float(problem.network.delay.preload[problem.network.link_index[link]])
    return (flow + preload) / _stretch(problem, capacity, link) - preload


def _stretch(problem: Problem, capacity: Mapping[str, Any], link: str) -> Any:
    """A link's new capacity as a multiple of the network's."""
    if link not in capacity:
        return 1
    return capacity[link] / float(problem.network.delay.capacity[problem.network.link_index[link]])
