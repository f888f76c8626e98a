"""Second-best tolls as a mathematical program with equilibrium constraints (MPEC)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from scipy.sparse import csr_array

from toll_opt.models.assignment import add_costs, add_flows, add_side_constraints
from toll_opt.models.parts import (
    layer_keys,
    new_block,
    origin_keys,
    pair_keys,
    require_small,
    weighted_sum,
)
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.limits import TollRules
from toll_opt.network.paths import least_costs
from toll_opt.network.pricing import SEARCH_ONLY, Parameters, Pricing, benefit_per_money

TOO_LARGE = "Use the gradient method, which has no such limit."
_NUDGE = 1e-9  # of the dearest link's cost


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

    With classes, each layer has its own flows and prices, with its name as their first index. β is
    then in money, and costs a layer toll_factor × β / value_of_time.

    Components:
        parameter[name]: the variables that set `toll[link]`.
        flow, origin_flow, trips, time, total_travel_time, total_cost, user_benefit, side: as in
            the assignment block.
        potential[origin, node], excess[origin, link], multiplier[name]: the equilibrium's prices.
        revenue, gap, objective: expressions. The gap is in trips × time.
        relaxation: a mutable parameter.
        booth[name]: binary variables, only if `pricing.booths` is set.
    """
    pricing = Pricing.of(pricing, problem)
    pricing.refuse("The MPEC", *SEARCH_ONLY)
    parameters = pricing.parameters(problem)
    block = new_block()
    add_tolls(block, problem, pricing, parameters)
    block.relaxation = pyo.Param(initialize=0.0, mutable=True, within=pyo.NonNegativeReals)
    add_equilibrium(block, problem, block.toll, block.relaxation)
    add_objective(block, pricing, parameters, benefit_per_money(problem))
    return block


def add_equilibrium(block: Any, problem: Problem, toll: Any, relaxation: Any) -> None:
    """Flows and prices that are within `relaxation` of an equilibrium under `toll[link]`."""
    require_small(problem, TOO_LARGE)
    add_flows(block, problem)
    add_side_constraints(block, problem)
    add_costs(block, problem, {})
    block.revenue = pyo.Expression(expr=sum(toll[a] * _payers(block, problem, a) for a in toll))

    side_gap = _add_multipliers(block, problem)
    _add_link_costs(block, problem, toll)
    add_route_choice(block, problem)
    route_gap = sum(block.origin_flow[key] * excess for key, excess in block.excess.items())
    block.gap = pyo.Expression(expr=route_gap + _add_demand_choice(block, problem) + side_gap)
    block.complementarity = pyo.Constraint(expr=block.gap <= relaxation)


def _payers(block: Any, problem: Problem, link: str) -> Any:
    """How many full tolls are paid on a link."""
    if not problem.classes:
        return block.flow[link]
    layers = problem.layers
    rates = zip(layers.names, (layers.toll_factor / layers.pce).tolist(), strict=True)
    return sum(rate * block.layer_flow[name, link] for name, rate in rates if rate)


def add_tolls(block: Any, problem: Problem, pricing: Pricing, parameters: Parameters) -> None:
    """The parameters within their bounds, the tolls they set, and any limit on booths."""
    names = parameters.names
    index = problem.network.link_index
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


def add_objective(block: Any, pricing: Pricing, parameters: Parameters, money: float = 1.0) -> None:
    """`Pricing.value`, in which a unit of revenue counts for `money`, and the revenue's range."""
    weight = pricing.revenue_weight
    net_benefit = block.user_benefit - block.total_cost
    revenue = money * block.revenue
    block.objective = pyo.Expression(expr=-(1 - weight) * net_benefit - weight * revenue)
    least = parameters.min_revenue
    most = parameters.max_revenue
    if np.isfinite([least, most]).any():
        block.revenue_range = pyo.Constraint(expr=(least, block.revenue, most))


def add_route_choice(block: Any, problem: Problem) -> None:
    """`excess`: what a link, at `cost`, adds to the least cost of reaching its head."""
    network = problem.network

    def ends(link: str) -> tuple[str, str]:
        at = network.link_index[link]
        return network.nodes[network.tail[at]], network.nodes[network.head[at]]

    def price(block: Any, *key: str) -> Any:
        *layer, origin, link = key
        tail, head = ends(link)
        rise = block.potential[*layer, origin, head] - block.potential[*layer, origin, tail]
        return block.excess[key] == block.cost[*layer, link] - rise

    usable = [key for key, flow in block.origin_flow.items() if not flow.fixed]
    nodes = dict.fromkeys((*key[:-1], node) for key in usable for node in ends(key[-1]))
    block.potential = pyo.Var(list(nodes), initialize=0.0)
    for key in origin_keys(problem):
        block.potential[*key, key[-1]].fix(0.0)
    block.excess = pyo.Var(usable, within=pyo.NonNegativeReals, initialize=1.0)
    block.route_choice = pyo.Constraint(usable, rule=price)


def _add_multipliers(block: Any, problem: Problem) -> Any:
    """The side constraints' multipliers and `spare` room. Returns their part of the gap."""
    side = problem.side_rows
    unequal = np.flatnonzero(side.lower < side.upper).tolist()
    block.multiplier = pyo.Var(side.names, initialize=0.0)
    block.spare = pyo.Var([side.names[row] for row in unequal], initialize=0.0)
    for row in unequal:
        name = side.names[row]
        capped = np.isfinite(side.upper[row])
        limit = float(side.upper[row] if capped else side.lower[row])
        block.multiplier[name].bounds = block.spare[name].bounds = (
            (0, None) if capped else (None, 0)
        )
        block.side[name] = block.spare[name] == limit - block.side[name].body
    for name in side.names:
        if not block.side[name].active:
            block.multiplier[name].fix()
    return sum(block.multiplier[name] * spare for name, spare in block.spare.items())


def _add_link_costs(block: Any, problem: Problem, toll: Any) -> None:
    """What each layer pays on each link. As a variable, it keeps the rows by origin linear."""
    network = problem.network
    multipliers = list(block.multiplier.values())
    prices = csr_array(problem.side_rows.links.T)
    layer_of = {key: layer for layer, key in enumerate(layer_keys(problem))}

    def paid(block: Any, *key: str) -> Any:
        layer = layer_of[key[:-1]]
        link = key[-1]
        at = network.link_index[link]
        cost = block.time[link] + float(problem.fixed_cost[layer, at])
        cost += weighted_sum(prices, at, multipliers)
        if link in toll:
            cost += float(problem.layers.time_per_money[layer]) * toll[link]
        return block.cost[key] == cost

    keys = [(*layer, link) if layer else link for layer in layer_of for link in network.links]
    block.cost = pyo.Var(keys, initialize=1.0)
    block.paid = pyo.Constraint(keys, rule=paid)


def _add_demand_choice(block: Any, problem: Problem) -> Any:
    """`deterrence`: a trip's cost less its worth. Returns the demand's part of the gap."""
    demand = problem.stacked_demand
    if not isinstance(demand, VariableDemand):
        return 0.0
    multipliers = list(block.multiplier.values())
    prices = csr_array(problem.side_rows.pairs.T)
    varying = {key: at for at, key in enumerate(pair_keys(problem)) if not demand.is_fixed[at]}
    block.deterrence = pyo.Var(list(varying), within=pyo.NonNegativeReals, initialize=0.0)
    block.demand_choice = pyo.Constraint(list(varying))
    for pair, at in varying.items():
        cost = block.potential[pair] + weighted_sum(prices, at, multipliers)
        trips = block.trips[pair]
        worth = reverse_sd(demand.benefit(trips, at, pyo))[trips]
        block.demand_choice[pair] = block.deterrence[pair] == cost - worth
    return sum(block.trips[pair] * block.deterrence[pair] for pair in varying)


def start_at(block: Any, equilibrium: Assignment) -> None:
    """Give an MPEC block's flows and prices the values of a user equilibrium."""
    problem = equilibrium.problem
    tolls = equilibrium.layer_toll / problem.layers.value_of_time[:, np.newaxis]
    cost = equilibrium.layer_cost + tolls + equilibrium.constraint_cost
    row = {key: position for position, key in enumerate(origin_keys(problem))}
    column = problem.network.link_index
    carried = [equilibrium.origin_flow[row[key[:-1]], column[key[-1]]] for key in block.origin_flow]
    _load_potentials(block, problem, cost)
    _load(block.origin_flow, carried)
    _load(block.flow, equilibrium.flow)
    _load(block.trips, equilibrium.trips)
    _load(block.cost, cost.ravel())
    for multiplier, value in zip(block.multiplier.values(), equilibrium.multipliers, strict=True):
        multiplier.set_value(float(value), skip_validation=True)  # the fixed ones too
    _load_slack(block.spare, block.side)
    _load_slack(block.excess, block.route_choice)
    if not problem.has_fixed_demand:
        _load_slack(block.deterrence, block.demand_choice)


def _load_potentials(block: Any, problem: Problem, cost: FloatArray) -> None:
    """Each layer's least costs from its origins, at these costs by layer and link."""
    network = problem.network
    # A circuit that subsidies make free must not turn negative by round-off.
    nudged = cost + _NUDGE * np.abs(cost).max() * (cost.min() < 0)
    for layer, own in zip(
        layer_keys(problem), np.where(problem.layers.banned, np.inf, nudged), strict=True
    ):
        keys = [key for key in block.potential if key[:-2] == layer]
        origins, nodes = (network.node_positions(key[end] for key in keys) for end in (-2, -1))
        _load(
            {key: block.potential[key] for key in keys}, least_costs(network, own, origins, nodes)
        )


def _load(variables: Any, values: Any) -> None:
    for variable, value in zip(variables.values(), values, strict=True):
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)


def _load_slack(slack: Any, rows: Any) -> None:
    """Solve each row `slack == expression` for its slack."""
    _load(slack, [pyo.value(rows[key].expr.args[1]) for key in slack])
