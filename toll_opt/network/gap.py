"""How far flows are from equilibrium, by SciPy's shortest paths rather than the engine's."""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Assignment, existing_toll_cost
from toll_opt.network.demand import VariableDemand
from toll_opt.network.paths import least_costs
from toll_opt.network.problem import Problem

_NO_DETOUR = 1e-8  # of a layer's cost


def pair_costs(problem: Problem, cost: FloatArray) -> FloatArray:
    """The cheapest route of each layer's OD pairs, within its bans.

    `cost` is by link, or by layer and link.
    """
    layers = problem.layers
    allowed = np.where(layers.banned, np.inf, cost)
    least = np.empty(problem.pair_origin.size)
    for layer, own_cost in enumerate(allowed):
        pairs = layers.pairs_of(layer)
        ends = problem.pair_origin[pairs], problem.pair_destination[pairs]
        least[pairs] = least_costs(problem.network, own_cost, *ends)
    return least


def excess_by_layer(assignment: Assignment, cost: FloatArray, pair_price: FloatArray) -> FloatArray:
    """What each layer could save at these link costs and prices by OD pair.

    That is by taking its cheapest routes, and by making only the trips that are worth their cost.
    `cost` is in time: by link, or by layer and link.
    """
    problem = assignment.problem
    demand = problem.stacked_demand
    trips = assignment.trips
    least = pair_costs(problem, cost)
    spent = (assignment.layer_flow * cost).sum(axis=1)
    excess = np.abs(spent - np.bincount(problem.pair_layer, trips * least))
    if isinstance(demand, VariableDemand):
        paid = least + pair_price
        at_stake = np.maximum(trips, demand.trips_at(paid)) * ~demand.is_fixed
        excess += np.bincount(problem.pair_layer, at_stake * np.abs(paid - demand.inverse(trips)))
    return np.asarray(excess)


def excess_cost(assignment: Assignment, cost: FloatArray, pair_price: FloatArray) -> float:
    """What all layers together could save, as in `excess_by_layer`."""
    return float(excess_by_layer(assignment, cost, pair_price).sum())


def marginal_cost(optimum: Assignment) -> FloatArray:
    """By layer and link, the cost to everybody of one more car equivalent, in the layer's time."""
    problem = optimum.problem
    on_the_road = optimum.time + problem.network.distance_weight * problem.network.length
    on_others = optimum.externality + optimum.constraint_cost + existing_toll_cost(problem)
    in_time = np.outer(1 / problem.layers.weight, on_others)
    return np.asarray(on_the_road + optimum.toll_in_time + in_time)


def exempt_on_detours(optimum: Assignment) -> list[str]:
    """The classes that pay no toll, and yet would change their routes or trips."""
    problem = optimum.problem
    exempt = problem.layers.toll_factor == 0
    if not exempt.any():
        return []
    excess = excess_by_layer(optimum, optimum.layer_cost, np.zeros(optimum.trips.size))
    spent = (optimum.layer_flow * optimum.layer_cost).sum(axis=1)
    detoured = exempt & (excess > _NO_DETOUR * spent)
    return [problem.classes[at].name for at in np.unique(problem.layers.of_class[detoured])]


def relative_gap(assignment: Assignment) -> float:
    """What travellers could save by the assignment's own principle, as a share of the total cost.

    At an optimum they weigh marginal costs. Side constraints are priced, but not checked.
    """
    problem = assignment.problem
    layers = problem.layers
    pair_price = assignment.multipliers @ problem.side_rows.pairs
    if assignment.principle == "ue":
        weight = np.ones(len(layers))
        cost = assignment.layer_cost + assignment.toll_in_time + assignment.constraint_cost
        total = float(np.vdot(assignment.layer_flow, assignment.layer_cost))
    else:
        weight = layers.weight
        cost = marginal_cost(assignment)
        total = assignment.total_cost
    excess = excess_by_layer(assignment, cost, pair_price / weight[problem.pair_layer])
    return float(weight @ excess) / (total or 1.0)
