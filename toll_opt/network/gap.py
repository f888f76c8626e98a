"""How far flows are from equilibrium, by SciPy's shortest paths rather than the engine's."""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Assignment
from toll_opt.network.demand import VariableDemand
from toll_opt.network.paths import least_costs


def excess_cost(assignment: Assignment, cost: FloatArray, pair_price: FloatArray) -> float:
    """What travellers could save at these link costs and prices by OD pair.

    That is by taking their cheapest routes, and by making only the trips that are worth their cost.
    """
    problem, trips = assignment.problem, assignment.trips
    least = least_costs(problem.network, cost, problem.pair_origin, problem.pair_destination)
    excess = abs(assignment.flow @ cost - trips @ least)
    if isinstance(problem.demand, VariableDemand):
        paid = least + pair_price
        at_stake = np.maximum(trips, problem.demand.trips_at(paid))
        excess += at_stake @ np.abs(paid - problem.demand.inverse(trips))
    return float(excess)
