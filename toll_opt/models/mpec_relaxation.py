"""A mixed-integer linear relaxation of the MPEC: every equilibrium is feasible in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse.csgraph import NegativeCycleError

from toll_opt.errors import InputError, TooLargeError, listing
from toll_opt.models.assignment import add_flows
from toll_opt.models.mpec import add_objective, add_route_choice, add_tolls
from toll_opt.models.mpec_enclosure import Curve, bend, enclose
from toll_opt.models.parts import new_block, origin_links
from toll_opt.network import Assignment, FixedDemand, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.paths import least_costs
from toll_opt.network.pricing import Parameters, Pricing

LARGEST = 400  # origins × links: each takes a binary variable
_CUT_MARGIN = 1e-7  # of the total cost, against round-off

# For each link's flow and then, under variable demand, each OD pair's trips: increasing points,
# of which the first and the last bound it.
Knots = list[FloatArray]


def first_knots(problem: Problem, pricing: Pricing) -> Knots:
    """Ranges that hold at every equilibrium under the tolls allowed."""
    _require_supported(problem)
    network = problem.network
    demand = problem.demand
    parameters = pricing.parameters(problem)
    ends = (problem.pair_origin, problem.pair_destination)
    cheapest = network.cost(np.zeros(len(network.links))) + parameters.matrix @ parameters.lower
    try:
        least = least_costs(network, cheapest, *ends)
    except NegativeCycleError:
        raise InputError(
            "The lower bounds allow subsidies that pay for driving in circles, so the global "
            "method can't bound the flows. Raise them."
        ) from None
    most_trips = demand.trips_at(least) if isinstance(demand, VariableDemand) else _trips(problem)
    most_flow = np.zeros(cheapest.size)
    for origin, link in origin_links(problem):
        own = problem.pair_origin == network.node_index[origin]
        most_flow[network.link_index[link]] += most_trips[own].sum()
    knots = [np.array([0.0, most]) for most in most_flow]
    if isinstance(demand, VariableDemand):
        dearest = network.cost(most_flow) + parameters.matrix @ parameters.upper
        knots += list(np.c_[demand.trips_at(least_costs(network, dearest, *ends)), most_trips])
    _require_one_bend(problem, knots)
    return knots


def relaxation(
    problem: Problem, pricing: Pricing, knots: Knots, known: Sequence[Assignment]
) -> Any:
    """A linear block whose least `objective` bounds the MPEC's, for flows within the knots.

    Whether an origin uses a link is a binary variable, with each big-M taken from the least and
    the greatest costs that the knots allow. Each curve is enclosed. Revenue needs no product of
    variables: at an equilibrium it is what all trips cost their makers, less the total cost.

    Each of the `known` equilibria gives a cut: under any tolls, the equilibrium has no greater
    value of Beckmann's objective than those flows have.
    """
    block = new_block()
    parameters = pricing.parameters(problem)
    add_flows(block, problem)
    add_tolls(block, problem, pricing, parameters)
    block.cost = pyo.Var(problem.network.links)
    add_route_choice(block, problem)
    block.rows = pyo.ConstraintList()
    block.enclosure = pyo.Block(range(len(knots)))
    _add_link_curves(block, problem, knots)
    _add_used_links(block, problem, parameters, knots)
    block.revenue = pyo.Expression(expr=_add_demand(block, problem, knots) - block.total_cost)
    add_objective(block, pricing, parameters)
    _add_receipts(block, problem, parameters)
    beckmann = sum(block.area.values()) + sum(block.receipts.values()) - block.user_benefit
    for other in known:
        flow = dict(zip(problem.network.links, other.flow.tolist(), strict=True))
        paid = sum(toll * flow[link] for link, toll in block.toll.items())
        block.rows.add(
            beckmann <= other.objective - other.revenue + paid + _CUT_MARGIN * other.total_cost
        )
    return block


def knotted(block: Any, problem: Problem) -> list[Any]:
    """The variables that the knots stand for."""
    return [*block.flow.values(), *(() if problem.has_fixed_demand else block.trips.values())]


def _require_supported(problem: Problem) -> None:
    problem.require_one_class("The global method")
    if names := problem.side_rows.names:
        raise InputError(
            "The global method takes neither side constraints nor gravity demand, since no bound "
            f"is known on the multipliers of {listing(names)}. Use the MPEC or an outer loop."
        )
    origins = problem.origins.size
    links = len(problem.network.links)
    if origins * links > LARGEST:
        raise TooLargeError(
            f"The global method needs a binary variable for each of {origins:,} origins × "
            f"{links:,} links, above its limit of {LARGEST}. Use the MPEC or the gradient method."
        )


def _require_one_bend(problem: Problem, knots: Knots) -> None:
    names = [*problem.network.links, *problem.demand.pairs]
    bad = [
        names[k]
        for k, points in enumerate(knots)
        if any(bend(function, points) is None for function in _functions(problem, k))
    ]
    if bad:
        raise InputError(
            "The global method needs delay and demand curves that are convex or concave "
            f"throughout, unlike those of {listing(bad)}. Use the MPEC or an outer loop."
        )


def _trips(problem: Problem) -> FloatArray:
    assert isinstance(problem.demand, FixedDemand)
    return problem.demand.trips


def _functions(problem: Problem, k: int) -> list[Any]:
    """A link's cost, total cost and integral; or a pair's inverse demand, spending and benefit."""
    network = problem.network
    demand = problem.demand
    at = k - len(problem.network.links)
    if at < 0:

        def cost(flow: FloatArray) -> Any:
            return network.delay.time(flow, k) + network.fixed_cost[k]

        def area(flow: FloatArray) -> Any:
            return network.delay.integral(flow, k) + network.fixed_cost[k] * flow

        return [cost, lambda flow: flow * cost(flow), area]
    assert isinstance(demand, VariableDemand)

    def worth(trips: FloatArray) -> FloatArray:
        return demand.inverse(np.repeat(trips[:, None], len(demand.pairs), axis=1))[:, at]

    return [worth, lambda trips: trips * worth(trips), lambda trips: demand.benefit(trips, at)]


def _enclose(block: Any, problem: Problem, knots: Knots, k: int, heights: list[Any]) -> None:
    variable = knotted(block, problem)[k]
    functions = _functions(problem, k)
    variable.bounds = float(knots[k][0]), float(knots[k][-1])
    curves = [Curve(*curve) for curve in zip(heights, functions, strict=True)]
    enclose(block.enclosure[k], variable, knots[k], curves)


def _add_link_curves(block: Any, problem: Problem, knots: Knots) -> None:
    links = problem.network.links
    tolls = dict(block.toll.items())
    block.link_cost = pyo.Var(links)
    block.area = pyo.Var(links)
    for at, link in enumerate(links):
        untolled = block.cost[link] - tolls.get(link, 0.0)
        _enclose(block, problem, knots, at, [untolled, block.link_cost[link], block.area[link]])
    block.total_cost = pyo.Expression(expr=sum(block.link_cost.values()))


def _add_used_links(block: Any, problem: Problem, parameters: Parameters, knots: Knots) -> None:
    """An origin's flow on a link, or else the link's excess cost, is zero."""
    network = problem.network
    node = problem.network.node_index
    least, most = np.array([points[[0, -1]] for points in knots]).T
    links = len(network.links)
    cheapest = network.cost(least[:links]) + parameters.matrix @ parameters.lower
    dearest = network.cost(most[:links]) + parameters.matrix @ parameters.upper
    ends = np.array([(node[origin], node[end]) for origin, end in block.potential]).T
    ranges = np.c_[least_costs(network, cheapest, *ends), least_costs(network, dearest, *ends)]
    for (origin, end), (lower, upper) in zip(block.potential, ranges.tolist(), strict=True):
        block.potential[origin, end].bounds = (0.0, 0.0) if origin == end else (lower, upper)
    trips = _trips(problem) if problem.has_fixed_demand else most[links:]
    leaving = np.bincount(problem.pair_origin, trips)
    block.used = pyo.Var(list(block.excess), within=pyo.Binary)
    for (origin, link), used in block.used.items():
        at = network.link_index[link]
        tail, head = (
            block.potential[origin, network.nodes[n[at]]] for n in (network.tail, network.head)
        )
        most_flow = float(min(most[at], leaving[node[origin]]))
        most_excess = max(float(dearest[at]) + tail.ub - head.lb, 0.0)
        block.rows.add(block.origin_flow[origin, link] <= most_flow * used)
        block.rows.add(block.excess[origin, link] <= most_excess * (1 - used))


def _add_demand(block: Any, problem: Problem, knots: Knots) -> Any:
    """Trips are made until the last is worth its cost. Returns what all trips cost their makers."""
    demand = problem.demand
    if isinstance(demand, FixedDemand):
        block.user_benefit = pyo.Expression(expr=0.0)
        return sum(block.trips[pair].value * block.potential[pair] for pair in demand.pairs)
    block.worth, block.spending, block.benefit = (pyo.Var(demand.pairs) for _ in range(3))
    block.travels = pyo.Var(demand.pairs, within=pyo.Binary)
    for k, pair in enumerate(demand.pairs, len(problem.network.links)):
        worth = block.worth[pair]
        cost = block.potential[pair]
        travels = block.travels[pair]
        _enclose(block, problem, knots, k, [worth, block.spending[pair], block.benefit[pair]])
        if knots[k][0] > 0:
            travels.fix(1)
        deterrence = max(cost.ub - float(_functions(problem, k)[0](knots[k][:1])[0]), 0.0)
        block.rows.add(worth <= cost)
        block.rows.add(cost - worth <= deterrence * (1 - travels))
        block.rows.add(block.trips[pair] <= float(knots[k][-1]) * travels)
    block.user_benefit = pyo.Expression(expr=sum(block.benefit.values()))
    return sum(block.spending.values())


def _add_receipts(block: Any, problem: Problem, parameters: Parameters) -> None:
    """Revenue is also Σ toll × flow. McCormick's planes on that tighten the linear relaxation."""
    lower = parameters.matrix @ parameters.lower
    upper = parameters.matrix @ parameters.upper
    block.receipts = pyo.Var(list(block.toll))
    for link, receipts in block.receipts.items():
        at = problem.network.link_index[link]
        toll = block.toll[link]
        flow = block.flow[link]
        for toll_side, toll_end in (-1, float(lower[at])), (1, float(upper[at])):
            for flow_side, flow_end in (-1, flow.lb), (1, flow.ub):
                plane = toll_end * flow + flow_end * toll - toll_end * flow_end
                block.rows.add(toll_side * flow_side * (receipts - plane) >= 0)
    block.rows.add(block.revenue == sum(block.receipts.values()))
