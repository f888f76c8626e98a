"""Second-best tolls as a mathematical program with equilibrium constraints (MPEC)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from scipy.sparse import csr_array

from toll_opt.models.assignment import add_costs, add_flows, add_side_constraints
from toll_opt.models.parts import new_block, require_small, weighted_sum
from toll_opt.network import Assignment, Problem
from toll_opt.network.demand import VariableDemand
from toll_opt.network.limits import TollRules
from toll_opt.network.paths import least_costs
from toll_opt.network.pricing import Parameters, Pricing

TOO_LARGE = "Use the gradient method, which has no such limit."


def mpec(problem: Problem, pricing: TollRules | Sequence[str] | None = None) -> Any:
    """A block whose `objective`, when minimised, gives the best tolls that `pricing` allows.

        min  −(1 − w)·(user benefit − total cost) − w·β·v     over β = matrix·parameter
        s.t. v = Σ_o x_o,  each x_o carries origin o's trips t,  revenue and side constraints
             0 ≤ x_oa ⊥ s_a(v_a) + β_a + γ_a + π_o,tail − π_o,head ≥ 0     (route choice)
             0 ≤ t_k  ⊥ π_k + θ_k − w_k(t_k) ≥ 0                           (demand)
             each side constraint's multiplier ⊥ its spare room

    s is the generalised cost, w_k the inverse demand, π a least cost from the origin, and γ and θ
    what the multipliers add to a link and to an OD pair. The products of the ⊥ pairs are all
    nonnegative, so one row holds them: `gap` ≤ `relaxation`. At 0, the default, flows are an exact
    equilibrium, but no constraint qualification holds: lower it by steps.

    Components:
        parameter[name]: the variables that set `toll[link]`.
        flow, origin_flow, trips, time, total_travel_time, total_cost, user_benefit, side: as in
            the assignment block.
        potential[origin, node], excess[origin, link], multiplier[name]: the equilibrium's prices.
        revenue, gap, objective: expressions, in trips × time.
        relaxation: a mutable parameter.
        booth[name]: binary variables, only if `pricing.booths` is set.
    """
    require_small(problem, TOO_LARGE)
    pricing = Pricing.of(pricing, problem)
    block, parameters = new_block(), pricing.parameters(problem)
    add_flows(block, problem)
    add_side_constraints(block, problem)
    add_costs(block, problem, {})
    add_tolls(block, problem, pricing, parameters)
    block.revenue = pyo.Expression(expr=sum(t * block.flow[a] for a, t in block.toll.items()))
    add_objective(block, pricing, parameters)

    side_gap = _add_multipliers(block, problem)
    _add_link_costs(block, problem)
    add_route_choice(block, problem)
    route_gap = sum(block.origin_flow[key] * excess for key, excess in block.excess.items())
    block.gap = pyo.Expression(expr=route_gap + _add_demand_choice(block, problem) + side_gap)
    block.relaxation = pyo.Param(initialize=0.0, mutable=True, within=pyo.NonNegativeReals)
    block.complementarity = pyo.Constraint(expr=block.gap <= block.relaxation)
    return block


def add_tolls(block: Any, problem: Problem, pricing: Pricing, parameters: Parameters) -> None:
    """The parameters within their bounds, the tolls they set, and any limit on booths."""
    names, index = parameters.names, problem.network.link_index
    ranges = zip(parameters.lower.tolist(), parameters.upper.tolist(), strict=True)
    bounds = dict(zip(names, ranges, strict=True))
    start = {name: min(max(0.0, lower), upper) for name, (lower, upper) in bounds.items()}
    block.parameter = pyo.Var(names, bounds=bounds, initialize=start)
    variables = list(block.parameter.values())
    block.toll = pyo.Expression(
        pricing.tollable, rule=lambda _, a: weighted_sum(parameters.matrix, index[a], variables)
    )
    if pricing.booths is None:
        return
    block.booth = pyo.Var(names, within=pyo.Binary)
    block.only_at_booths = pyo.ConstraintList()
    for name, (lower, upper) in bounds.items():
        block.only_at_booths.add(block.parameter[name] >= lower * block.booth[name])
        block.only_at_booths.add(block.parameter[name] <= upper * block.booth[name])
    booths = zip(parameters.booths.tolist(), block.booth.values(), strict=True)
    block.booths = pyo.Constraint(expr=sum(n * booth for n, booth in booths) <= pricing.booths)


def add_objective(block: Any, pricing: Pricing, parameters: Parameters) -> None:
    """`Pricing.value`, and the range of the revenue."""
    weight, net_benefit = pricing.revenue_weight, block.user_benefit - block.total_cost
    block.objective = pyo.Expression(expr=-(1 - weight) * net_benefit - weight * block.revenue)
    least, most = parameters.min_revenue, parameters.max_revenue
    if np.isfinite([least, most]).any():
        block.revenue_range = pyo.Constraint(expr=(least, block.revenue, most))


def add_route_choice(block: Any, problem: Problem) -> None:
    """`excess`: what a link, at `cost`, adds to the least cost of reaching its head."""
    network = problem.network

    def ends(link: str) -> tuple[str, str]:
        at = network.link_index[link]
        return network.nodes[network.tail[at]], network.nodes[network.head[at]]

    def price(block: Any, origin: str, link: str) -> Any:
        tail, head = ends(link)
        rise = block.potential[origin, head] - block.potential[origin, tail]
        return block.excess[origin, link] == block.cost[link] - rise

    usable = [key for key, flow in block.origin_flow.items() if not flow.fixed]
    nodes = dict.fromkeys((origin, node) for origin, link in usable for node in ends(link))
    block.potential = pyo.Var(list(nodes), initialize=0.0)
    for at in problem.origins.tolist():
        block.potential[network.nodes[at], network.nodes[at]].fix(0.0)
    block.excess = pyo.Var(usable, within=pyo.NonNegativeReals, initialize=1.0)
    block.route_choice = pyo.Constraint(usable, rule=price)


def _add_multipliers(block: Any, problem: Problem) -> Any:
    """The side constraints' multipliers and `spare` room. Returns their part of the gap."""
    side = problem.side_rows
    unequal = np.flatnonzero(side.lower < side.upper).tolist()
    block.multiplier = pyo.Var(side.names, initialize=0.0)
    block.spare = pyo.Var([side.names[row] for row in unequal], initialize=0.0)
    for row in unequal:
        name, capped = side.names[row], np.isfinite(side.upper[row])
        limit = float(side.upper[row] if capped else side.lower[row])
        block.multiplier[name].bounds = block.spare[name].bounds = (
            (0, None) if capped else (None, 0)
        )
        block.side[name] = block.spare[name] == limit - block.side[name].body
    for name in side.names:
        if not block.side[name].active:
            block.multiplier[name].fix()
    return sum(block.multiplier[name] * spare for name, spare in block.spare.items())


def _add_link_costs(block: Any, problem: Problem) -> None:
    """What a traveller pays on each link. As a variable, it keeps the rows by origin linear."""
    network, multipliers = problem.network, list(block.multiplier.values())
    prices = csr_array(problem.side_rows.links.T)

    def paid(block: Any, link: str) -> Any:
        at = network.link_index[link]
        cost = block.time[link] + float(network.fixed_cost[at])
        cost += weighted_sum(prices, at, multipliers)
        return block.cost[link] == (cost + block.toll[link] if link in block.toll else cost)

    block.cost = pyo.Var(network.links, initialize=1.0)
    block.paid = pyo.Constraint(network.links, rule=paid)


def _add_demand_choice(block: Any, problem: Problem) -> Any:
    """`deterrence`: a trip's cost less its worth. Returns the demand's part of the gap."""
    demand, multipliers = problem.demand, list(block.multiplier.values())
    if not isinstance(demand, VariableDemand):
        return 0.0
    prices = csr_array(problem.side_rows.pairs.T)
    block.deterrence = pyo.Var(demand.pairs, within=pyo.NonNegativeReals, initialize=0.0)
    block.demand_choice = pyo.Constraint(demand.pairs)
    for at, pair in enumerate(demand.pairs):
        cost = block.potential[pair] + weighted_sum(prices, at, multipliers)
        trips = block.trips[pair]
        worth = reverse_sd(demand.benefit(trips, at, pyo))[trips]
        block.demand_choice[pair] = block.deterrence[pair] == cost - worth
    return sum(block.trips[pair] * block.deterrence[pair] for pair in demand.pairs)


def start_at(block: Any, equilibrium: Assignment) -> None:
    """Give an MPEC block's flows and prices the values of a user equilibrium."""
    problem = equilibrium.problem
    network, node = problem.network, problem.network.node_index
    cost = equilibrium.cost + equilibrium.tolls + equilibrium.constraint_cost
    row = {network.nodes[origin]: k for k, origin in enumerate(problem.origins.tolist())}
    carried = [equilibrium.origin_flow[row[o], network.link_index[a]] for o, a in block.origin_flow]
    origins, nodes = np.array([(node[o], node[n]) for o, n in block.potential]).T
    # A circuit that subsidies make free must not turn negative by round-off.
    nudged = cost + 1e-9 * np.abs(cost).max() * (cost.min() < 0)
    _load(block.potential, least_costs(network, nudged, origins, nodes))
    _load(block.origin_flow, carried)
    _load(block.flow, equilibrium.flow)
    _load(block.trips, equilibrium.trips)
    _load(block.cost, cost)
    for multiplier, value in zip(block.multiplier.values(), equilibrium.multipliers, strict=True):
        multiplier.set_value(float(value), skip_validation=True)  # the fixed ones too
    _load_slack(block.spare, block.side)
    _load_slack(block.excess, block.route_choice)
    if not problem.has_fixed_demand:
        _load_slack(block.deterrence, block.demand_choice)


def _load(variables: Any, values: Any) -> None:
    for variable, value in zip(variables.values(), values, strict=True):
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)


def _load_slack(slack: Any, rows: Any) -> None:
    """Solve each row `slack == expression` for its slack."""
    _load(slack, [pyo.value(rows[key].expr.args[1]) for key in slack])
