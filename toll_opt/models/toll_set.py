"""The first-best toll set: every toll vector under which the system optimum is an equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Literal, TypeAlias

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from toll_opt.errors import InputError, unknown
from toll_opt.models.parts import (
    layer_keys,
    new_block,
    origin_keys,
    origin_links,
    pair_keys,
    require_small,
    weighted_sum,
)
from toll_opt.models.payers import Payers
from toll_opt.network import Assignment, TollLimits
from toll_opt.network.arrays import IntArray, require_numbers
from toll_opt.network.demand import VariableDemand
from toll_opt.network.gap import pair_costs
from toll_opt.network.limits import TollRules, as_rules

Multipliers: TypeAlias = Literal["optimal", "free"] | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Target:
    """What a toll set must induce: all that is needed to generate its rows.

    Attributes:
        binding: the side rows that have a multiplier in the block.
        keep_optimal: whether those may vary, but only among the optimum's multipliers.
        traveller_class, margin: as in `toll_set`.
    """

    optimum: Assignment
    binding: IntArray
    keep_optimal: bool
    traveller_class: str | None = None
    margin: float = 0.0

    @cached_property
    def payers(self) -> Payers:
        """The optimum, as those who pay these charges see it."""
        return Payers(self.optimum, self.traveller_class, self.margin)


def toll_set(
    optimum: Assignment,
    limits: TollRules | Sequence[str] | None = None,
    *,
    subsidies: bool = False,
    multipliers: Multipliers = "optimal",
    lazy: bool = False,
    traveller_class: str | None = None,
    margin: float = 0.0,
) -> Any:
    """A block whose feasible points are the first-best tolls (Yildirim and Hearn, 2005, lemma 3).

        s + β + γ ≥ Aᵀρ_o  for each origin,   w_k − θ_k ≤ ρ_k,   (s + β + γ)·v = (w − θ)·t

    Here v and t are the optimum's flows and trips, s and w its costs and inverse demands, ρ node
    potentials, β the tolls, and γ and θ what the side constraints' multipliers add to links and to
    OD pairs. Under fixed demand, ρ_k stands for w_k − θ_k.

    With classes the charges are money, and each class has potentials of its own, in which s and w
    count at its value of time over its toll factor (Yang and Huang, 2004).

    Args:
        limits: what may be tolled, in any of its forms; by default, the problem's own rules.
        subsidies: let tolls be negative, down to where a link's time plus its charge is zero. A
            lower bound in `limits` replaces that floor.
        multipliers: "optimal" lets them range over all of the optimum's. A mapping fixes them, at
            the optimum's value where it names none. "free" asks only that the charge, not the
            toll, be nonnegative, and lets a gravity model's θ adapt.
        lazy: leave out the equilibrium rows, for `toll_opt.solve` to generate as they are needed.
            It works on a network of any size, but no other function may solve the model.
        traveller_class: for tolls by class, the class whose charges these are. Each class that
            pays then needs a block.
        margin: a route that the optimum avoids must be dearer than those in use, by this share of
            its extra marginal cost. At 0 the two may tie.

    Raises:
        InfeasibleError: if exemptions or toll factors leave no first-best tolls.

    Components:
        toll[link], charge[link], multiplier[constraint]: variables. The charge is β + γ.
        revenue: an expression, the charges times the flows.
        limit[description]: the planner's limits.
        optimum: the assignment itself, for objectives that need its flows or costs.
    """
    require_optimum(optimum)
    problem = optimum.problem
    limits = as_rules(problem.limits if limits is None else limits).on(problem.network)
    limits.refuse("A first-best toll set", "booths", "step", "min_toll", "revenue_weight")
    if limits.by_class and traveller_class is None:
        raise InputError("Tolls by class have a toll set for each class. Name its traveller_class.")
    block = new_block()
    block.optimum = optimum
    block.target = _target(Payers(optimum, traveller_class, margin), multipliers)
    _add_multipliers(block, multipliers)
    _add_charges(block)
    _bound_charges(block, limits, subsidies, free=multipliers == "free")
    _add_limits(block, limits)
    if lazy:
        if optimum.warm_start is None:  # an interior point leaves some flow on every link
            raise InputError("A lazy toll set needs the engine's optimum: assign(problem, 'so').")
        block.cycles = pyo.ConstraintList()
        return block
    require_small(optimum.problem, "Pass lazy=True, and solve the model with toll_opt.solve.")
    block.equilibrium = _equilibrium(block, list(block.charge.values()))
    if block.target.keep_optimal:
        externality = (block.target.payers.price * optimum.externality).tolist()
        pairs = zip(externality, _priced(block, optimum.problem.side_rows.links), strict=True)
        block.optimality = _equilibrium(block, [toll + price for toll, price in pairs])
    return block


def variables(*pricings: Any) -> list[Any]:
    """The charges of these toll sets, then their multipliers: the columns of generated rows."""
    charges = [charge for pricing in pricings for charge in pricing.charge.values()]
    return charges + [price for pricing in pricings for price in pricing.multiplier.values()]


def require_optimum(optimum: Assignment) -> None:
    """Raise `InputError` unless this is an untolled system optimum, solved tightly."""
    if optimum.principle != "so" or optimum.tolls.any():
        raise InputError("A toll set needs the untolled system optimum: assign(problem, 'so').")
    if optimum.relative_gap > 1e-8:
        raise InputError(
            f"The system optimum's relative gap is {optimum.relative_gap:.1e}, and an inexact "
            "optimum gives a wrong toll set. Solve it to 1e-10 or better."
        )


def _target(payers: Payers, choice: Multipliers) -> Target:
    if isinstance(choice, str) and choice not in ("optimal", "free"):
        raise unknown("choice of multipliers", choice, ["optimal", "free"])
    payers.require_first_best()
    optimum = payers.optimum
    binding = np.flatnonzero(optimum.binds)
    has_limit_to_price = bool((binding < len(optimum.problem.constraints)).any())
    # The multipliers can be moved only where they are the same charge to everybody.
    is_common = payers.traveller_class is None and payers.marginal_is_first_best
    keep_optimal = choice == "optimal" and has_limit_to_price and is_common
    return Target(optimum, binding, keep_optimal, payers.traveller_class, payers.margin)


def _add_multipliers(block: Any, choice: Multipliers) -> None:
    target: Target = block.target
    optimum = target.optimum
    binding = target.binding
    side = optimum.problem.side_rows
    written = len(optimum.problem.constraints)  # the rows after these are the demand's own
    adapts = choice == "free" and target.traveller_class is None
    block.multiplier = pyo.Var([side.names[row] for row in binding])
    given = {} if isinstance(choice, str) else dict(choice)
    require_numbers(np.array(list(given.values()), float), "A multiplier", list(given), "any")
    for row, variable in zip(binding.tolist(), block.multiplier.values(), strict=True):
        lower = -np.inf if np.isfinite(side.lower[row]) else 0.0
        upper = np.inf if np.isfinite(side.upper[row]) else 0.0
        variable.value = given.pop(side.names[row], float(optimum.multipliers[row]))
        if not lower <= variable.value <= upper:
            raise InputError(f"The multiplier of '{side.names[row]}' has the wrong sign. Flip it.")
        varies = target.keep_optimal or (adapts and row >= written)
        variable.bounds = (lower, upper) if varies else (variable.value, variable.value)
    for name, value in given.items():
        if name not in side.names:
            raise unknown("constraint", name, side.names)
        if value != 0:
            raise InputError(f"'{name}' is slack at the optimum. Give it a multiplier of 0.")


def _priced(block: Any, weights: csr_array) -> list[Any]:
    """What the multipliers add to each link, or to each OD pair."""
    by_column = csr_array(block.target.payers.price * weights[block.target.binding].T)
    multipliers = list(block.multiplier.values())
    priced: list[Any] = [0.0] * by_column.shape[0]
    for at in np.flatnonzero(np.diff(by_column.indptr)).tolist():
        priced[at] = weighted_sum(by_column, at, multipliers)
    return priced


def _add_charges(block: Any) -> None:
    optimum = block.optimum
    links = optimum.problem.network.links
    block.toll = pyo.Var(links)
    priced = zip(links, _priced(block, optimum.problem.side_rows.links), strict=True)
    cost = {link: price for link, price in priced if not isinstance(price, float)}
    # Where no constraint adds a cost, the charge is the toll itself, not a second variable.
    block.constrained_charge = pyo.Var(list(cost))
    block.composition = pyo.Constraint(
        list(cost), rule=lambda b, link: b.constrained_charge[link] == b.toll[link] + cost[link]
    )
    charges = dict(block.toll.items()) | dict(block.constrained_charge.items())
    block.charge = pyo.Reference(charges) if cost else pyo.Reference(block.toll)
    paid = zip(block.target.payers.flow.tolist(), charges.values(), strict=True)
    block.revenue = pyo.Expression(expr=pyo.quicksum(flow * charge for flow, charge in paid))


def _bound_charges(block: Any, limits: TollLimits, subsidies: bool, free: bool) -> None:
    payers: Payers = block.target.payers
    network = payers.optimum.problem.network
    # Where a constraint's cost is no one charge to all who pay, the toll has no sign of its own.
    on_charge = subsidies or free or not payers.marginal_is_first_best
    signed = block.charge if on_charge else block.toll
    floor = -payers.least_time if subsidies else np.zeros(len(network.links))
    # A lower limit on flow can call for a subsidy of any size.
    if not payers.marginal_is_first_best:
        floor[payers.optimum.constraint_cost < 0] = -np.inf
    elif on_charge:
        floor = np.minimum(floor, payers.marginal)
    if subsidies:
        floor[network.positions(limits.lower)] = -np.inf
    for variable, lower in zip(signed.values(), floor.tolist(), strict=True):
        variable.lower = lower
    for at in np.flatnonzero(network.virtual).tolist():
        block.toll[network.links[at]].bounds = (0.0, 0.0)


def _add_limits(block: Any, limits: TollLimits) -> None:
    charge = block.charge
    size = limits.size  # 1, unless the limits are on a rate by distance
    rows = {f"no charge on {link}": charge[link] == 0 for link in limits.untollable}
    for link, least in limits.lower.items():
        rows[f"charge on {link} at least {least:g}"] = charge[link] >= least * size(link)
    for link, most in limits.upper.items():
        rows[f"charge on {link} at most {most:g}"] = charge[link] <= most * size(link)
    for first, *others in filter(None, limits.shared):
        for link in (link for link in others if link != first):
            alike = charge[first] * size(link) == charge[link] * size(first)
            rows[f"same charge on {first} and {link}"] = alike
    rows |= revenue_limits(block.revenue, limits)
    block.limit = pyo.Constraint(list(rows), rule=lambda b, name: rows[name])


def revenue_limits(revenue: Any, limits: TollRules) -> dict[str, Any]:
    """The planner's limits on this expression for the revenue, each under its description."""
    rows = {}
    if limits.min_revenue is not None:
        rows[f"revenue at least {limits.min_revenue:g}"] = revenue >= limits.min_revenue
    if limits.max_revenue is not None:
        rows[f"revenue at most {limits.max_revenue:g}"] = revenue <= limits.max_revenue
    return rows


def _equilibrium(block: Any, charges: list[Any]) -> Any:
    """The rows that make the optimum an equilibrium under these charges, for those who pay."""
    payers: Payers = block.target.payers
    problem = payers.optimum.problem
    network = problem.network
    cost = {
        key: [time + charge for time, charge in zip(own.tolist(), charges, strict=True)]
        for key, own, pays in zip(layer_keys(problem), payers.cost, payers.pays, strict=True)
        if pays
    }
    # An index is the layer if there are classes, then the origin, then a link or a node.
    usable = [index for index in origin_links(problem) if index[:-2] in cost]
    ends = {
        link: (network.nodes[network.tail[at]], network.nodes[network.head[at]])
        for at, link in enumerate(network.links)
    }
    rows = new_block()
    nodes = dict.fromkeys((*origin, node) for *origin, link in usable for node in ends[link])
    rows.potential = pyo.Var(list(nodes))
    for origin in origin_keys(problem):
        if origin[:-1] in cost:
            rows.potential[(*origin, origin[-1])].fix(0.0)

    def no_shortcut(rows: Any, *index: str) -> Any:
        *origin, link = index
        tail, head = (rows.potential[(*origin, node)] for node in ends[link])
        return head - tail - cost[index[:-2]][network.link_index[link]] <= 0

    rows.no_shortcut = pyo.Constraint(usable, rule=no_shortcut)
    _add_no_excess(rows, block, list(cost.values()))
    return rows


def _add_no_excess(rows: Any, block: Any, cost: list[list[Any]]) -> None:
    """Those who pay spend no more than their trips are worth. `cost` has a list for each layer."""
    payers: Payers = block.target.payers
    optimum = payers.optimum
    problem = optimum.problem
    pairs = np.flatnonzero(payers.pays[problem.pair_layer])
    keys = pair_keys(problem)
    worth = [rows.potential[keys[pair]] for pair in pairs.tolist()]
    # Slack here would admit tolls that are far from first-best, so the rows give way only by what
    # marginal-cost charges themselves miss at this optimum. A split among classes is exact.
    at_marginal = payers.cost + np.outer(payers.pays, payers.marginal)
    measured = pair_costs(problem, at_marginal)[pairs]
    demand = problem.stacked_demand
    if isinstance(demand, VariableDemand):
        varies = ~demand.is_fixed[pairs]
        price = payers.price * (optimum.multipliers @ problem.side_rows.pairs)[pairs]
        last_trip = (payers.time_value[problem.pair_layer] * demand.inverse(optimum.trips))[pairs]
        measured = np.where(varies, np.minimum(measured, last_trip - price), measured)
        prices = _priced(block, problem.side_rows.pairs[:, pairs])
        rows.no_more_trips = pyo.Constraint(range(pairs.size))
        for k in np.flatnonzero(varies).tolist():
            net = float(measured[k] + price[k]) - prices[k]
            rows.no_more_trips[k] = worth[k] >= net
            worth[k] = net
    all_trips = optimum.trips.sum() or 1
    flow = optimum.layer_flow[payers.pays] / all_trips
    trips = optimum.trips[pairs] / all_trips
    missed = float((flow * at_marginal[payers.pays]).sum() - trips @ measured)
    residual = max(missed, 0.0) if payers.marginal_is_first_best else 0.0
    on_links = zip(flow.ravel().tolist(), chain.from_iterable(cost), strict=True)
    spent = pyo.quicksum(v * c for v, c in on_links)
    gained = pyo.quicksum(t * w for t, w in zip(trips.tolist(), worth, strict=True))
    if flow.any():
        rows.no_excess = pyo.Constraint(expr=spent - gained <= residual)
