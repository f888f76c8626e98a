"""The first-best toll set: every toll vector under which the system optimum is an equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from toll_opt.errors import InputError, unknown
from toll_opt.models.parts import new_block, origin_links, require_small, weighted_sum
from toll_opt.network import Assignment, TollLimits
from toll_opt.network.arrays import FloatArray, IntArray, require_numbers
from toll_opt.network.demand import VariableDemand
from toll_opt.network.limits import TollRules, as_rules
from toll_opt.network.paths import least_costs

Multipliers: TypeAlias = Literal["optimal", "free"] | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Target:
    """What a toll set must induce: all that is needed to generate its rows.

    Attributes:
        binding: the side rows that have a multiplier in the block.
        keep_optimal: whether those may vary, but only among the optimum's multipliers.
    """

    optimum: Assignment
    binding: IntArray
    keep_optimal: bool

    @property
    def reference(self) -> FloatArray:
        """Charges that are known to be first-best: those of marginal-cost pricing."""
        return self.optimum.marginal_charge


def toll_set(
    optimum: Assignment,
    limits: TollRules | Sequence[str] | None = None,
    *,
    subsidies: bool = False,
    multipliers: Multipliers = "optimal",
    lazy: bool = False,
) -> Any:
    """A block whose feasible points are the first-best tolls (Yildirim and Hearn, 2005, lemma 3).

        s + β + γ ≥ Aᵀρ_o  for each origin,   w_k − θ_k ≤ ρ_k,   (s + β + γ)·v = (w − θ)·t

    Here v and t are the optimum's flows and trips, s and w its costs and inverse demands, ρ node
    potentials, β the tolls, and γ and θ what the side constraints' multipliers add to links and to
    OD pairs. Under fixed demand, ρ_k stands for w_k − θ_k.

    Args:
        limits: what may be tolled, in any of its forms; by default, the problem's own rules.
        subsidies: let tolls be negative, down to where a link's time plus its charge is zero. A
            lower bound in `limits` replaces that floor.
        multipliers: "optimal" lets them range over all of the optimum's. A mapping fixes them, at
            the optimum's value where it names none. "free" asks only that the charge, not the
            toll, be nonnegative, and lets a gravity model's θ adapt.
        lazy: leave out the equilibrium rows, for `toll_opt.solve` to generate as they are needed.
            It works on a network of any size, but no other function may solve the model.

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
    block = new_block()
    _add_multipliers(block, optimum, multipliers)
    _add_charges(block, optimum)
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
        externality = optimum.problem.network.delay.externality(optimum.flow).tolist()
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


def _add_multipliers(block: Any, optimum: Assignment, choice: Multipliers) -> None:
    if isinstance(choice, str) and choice not in ("optimal", "free"):
        raise unknown("choice of multipliers", choice, ["optimal", "free"])
    side = optimum.problem.side_rows
    written = len(optimum.problem.constraints)  # the rows after these are the demand's own
    binding = np.flatnonzero(optimum.binds)
    keep_optimal = choice == "optimal" and bool((binding < written).any())
    block.optimum = optimum
    block.target = Target(optimum, binding, keep_optimal)
    block.multiplier = pyo.Var([side.names[row] for row in binding])
    given = {} if isinstance(choice, str) else dict(choice)
    require_numbers(np.array(list(given.values()), float), "A multiplier", list(given), "any")
    for row, variable in zip(binding.tolist(), block.multiplier.values(), strict=True):
        lower = -np.inf if np.isfinite(side.lower[row]) else 0.0
        upper = np.inf if np.isfinite(side.upper[row]) else 0.0
        variable.value = given.pop(side.names[row], float(optimum.multipliers[row]))
        if not lower <= variable.value <= upper:
            raise InputError(f"The multiplier of '{side.names[row]}' has the wrong sign. Flip it.")
        varies = keep_optimal or (choice == "free" and row >= written)
        variable.bounds = (lower, upper) if varies else (variable.value, variable.value)
    for name, value in given.items():
        if name not in side.names:
            raise unknown("constraint", name, side.names)
        if value != 0:
            raise InputError(f"'{name}' is slack at the optimum. Give it a multiplier of 0.")


def _priced(block: Any, weights: csr_array) -> list[Any]:
    """What the multipliers add to each link, or to each OD pair."""
    by_column = csr_array(weights[block.target.binding].T)
    multipliers = list(block.multiplier.values())
    priced: list[Any] = [0.0] * by_column.shape[0]
    for at in np.flatnonzero(np.diff(by_column.indptr)).tolist():
        priced[at] = weighted_sum(by_column, at, multipliers)
    return priced


def _add_charges(block: Any, optimum: Assignment) -> None:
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
    paid = zip(optimum.flow.tolist(), charges.values(), strict=True)
    block.revenue = pyo.Expression(expr=pyo.quicksum(flow * charge for flow, charge in paid))


def _bound_charges(block: Any, limits: TollLimits, subsidies: bool, free: bool) -> None:
    optimum = block.target.optimum
    network = optimum.problem.network
    signed = block.charge if subsidies or free else block.toll
    floor = -optimum.time if subsidies else np.zeros(len(network.links))
    if subsidies or free:  # a lower limit on flow can call for a subsidy of any size
        floor = np.minimum(floor, optimum.marginal_charge)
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
    """The rows that make the optimum an equilibrium under these charges."""
    optimum: Assignment = block.target.optimum
    problem = optimum.problem
    network = problem.network
    cost = [time + charge for time, charge in zip(optimum.cost.tolist(), charges, strict=True)]
    rows = new_block()
    usable = origin_links(problem)
    ends = {
        link: (network.nodes[network.tail[at]], network.nodes[network.head[at]])
        for at, link in enumerate(network.links)
    }
    nodes = dict.fromkeys((origin, node) for origin, link in usable for node in ends[link])
    rows.potential = pyo.Var(list(nodes))
    for origin in problem.origins.tolist():
        rows.potential[network.nodes[origin], network.nodes[origin]].fix(0.0)

    def no_shortcut(rows: Any, origin: str, link: str) -> Any:
        tail, head = (rows.potential[origin, node] for node in ends[link])
        return head - tail - cost[network.link_index[link]] <= 0

    rows.no_shortcut = pyo.Constraint(usable, rule=no_shortcut)
    # Slack here would admit tolls that are far from first-best, so the rows give way only by what
    # the marginal-cost tolls themselves miss at this optimum.
    marginal = optimum.cost + optimum.marginal_charge
    measured: FloatArray = least_costs(
        network, marginal, problem.pair_origin, problem.pair_destination
    )
    worth = [rows.potential[pair] for pair in problem.demand.pairs]
    if isinstance(problem.demand, VariableDemand):
        price = optimum.multipliers @ problem.side_rows.pairs
        measured = np.minimum(measured, problem.demand.inverse(optimum.trips) - price)
        prices = _priced(block, problem.side_rows.pairs)
        net = [w - theta for w, theta in zip((measured + price).tolist(), prices, strict=True)]
        rows.no_more_trips = pyo.Constraint(range(len(net)), rule=lambda b, k: worth[k] >= net[k])
        worth = net
    flow, trips = (values / (optimum.trips.sum() or 1) for values in (optimum.flow, optimum.trips))
    residual = max(float(flow @ marginal - trips @ measured), 0.0)
    spent = pyo.quicksum(v * c for v, c in zip(flow.tolist(), cost, strict=True))
    gained = pyo.quicksum(t * w for t, w in zip(trips.tolist(), worth, strict=True))
    if optimum.flow.any():
        rows.no_excess = pyo.Constraint(expr=spent - gained <= residual)
    return rows
