"""Solve the assignment's Pyomo block with a nonlinear solver: the cross-check on the engine."""

import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from toll_opt.errors import InfeasibleError
from toll_opt.models.assignment import assignment
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.gap import excess_cost
from toll_opt.solvers.backends.access import Solvers, solve
from toll_opt.solvers.engine.equilibrium import Effort

_TIGHT = {"tol": 1e-12, "compl_inf_tol": 1e-11, "acceptable_tol": 1e-9}


def solve_formulation(
    problem: Problem, principle: Principle, tolls: FloatArray, effort: Effort, solvers: Solvers
) -> Assignment:
    started, network = time.perf_counter(), problem.network
    model = pyo.ConcreteModel()
    by_link = {network.links[at]: float(tolls[at]) for at in np.flatnonzero(tolls).tolist()}
    model.traffic = traffic = assignment(problem, principle, tolls=by_link)
    model.objective, model.dual = pyo.Objective(expr=traffic.objective), pyo.Suffix()
    try:
        solve(model, solvers, time_limit=effort.time_limit, options=_TIGHT)
    except InfeasibleError as error:
        mend = "Loosen the side constraints, or lower the demand."
        raise InfeasibleError(f"The demand can't be carried. {mend} {error}") from None
    row = {network.nodes[origin]: i for i, origin in enumerate(problem.origins.tolist())}
    origin_flow = np.zeros((len(row), tolls.size))
    for (origin, link), variable in traffic.origin_flow.items():
        origin_flow[row[origin], network.link_index[link]] = variable.value
    trips = np.array([variable.value for variable in traffic.trips.values()], float)
    prices = np.array([-model.dual.get(side, 0.0) for side in traffic.side.values()], float)
    flows = origin_flow.sum(axis=0), trips, origin_flow
    found = Assignment(problem, principle, tolls, *flows, prices, np.nan, False, 0.0)
    cost = (
        found.cost + tolls + (found.marginal_charge if principle == "so" else found.constraint_cost)
    )
    gap = excess_cost(found, cost, prices @ problem.side_rows.pairs) / (found.total_cost or 1.0)
    seconds = time.perf_counter() - started
    return replace(found, relative_gap=gap, converged=gap <= effort.gap, seconds=seconds)
