"""The same stages as Pyomo models: for a named solver, and for objectives that are not linear."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.design.first_best.schemes import DesignOptions, Scheme
from toll_opt.design.first_best.stages import Found
from toll_opt.errors import SolveError
from toll_opt.models.schemes import booths, largest_charge
from toll_opt.models.toll_set import variables
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.generation import solve


def run_stages(model: Any, scheme: Scheme, options: DesignOptions, deadline: Deadline) -> Found:
    pricing, big_m = model.pricing, np.inf
    if scheme.objective == "booths":
        solve(model, options.solvers, time_limit=deadline.left)  # some tolls, to size the big-M
        big_m = _big_m(pricing)
    if not callable(scheme.objective):
        model.objective = pyo.Objective(expr=_goal(model, scheme.objective))
    solution = solve(model, options.solvers, time_limit=deadline.left)
    found = Found(_point(pricing), solution.objective, solution.bound, solution.status, big_m)
    if solution.status == "local":
        return _with_exact_zeros(model, found, options, deadline)
    if not options.break_ties or solution.status != "optimal":
        return found
    deadline, model.held = options.tie_deadline(deadline), pyo.ConstraintList()
    try:
        for goal in scheme.ties:
            slack = 1e-10 * abs(solution.objective)
            model.held.add(model.objective.expr <= solution.objective + slack)
            model.objective.expr = _goal(model, goal)
            solution = solve(model, options.solvers, time_limit=deadline.left)
            found.point = _point(pricing)
            if solution.status != "optimal":
                return found
        found.ties_proven = True
    except KeyboardInterrupt:
        progress.interrupt()
    except SolveError as error:  # the tolls in hand are still good
        found.notes.append(f"Ties were left unbroken. {error}")
    return found


def _with_exact_zeros(
    model: Any, found: Found, options: DesignOptions, deadline: Deadline
) -> Found:
    """An interior point only nears its bounds: fix the faintest charges at zero, at no loss."""
    pricing = model.pricing
    faint = 1e-6 * pricing.optimum.trip_cost
    for charge in pricing.charge.values():
        if abs(charge.value) < faint and (charge.lb or 0.0) <= 0 <= (charge.ub or 0.0):
            charge.bounds = (0.0, 0.0)
    with suppress(SolveError):
        solution = solve(model, options.solvers, time_limit=deadline.left)
        if solution.objective <= found.objective + 1e-7 * abs(found.objective):
            return Found(_point(pricing), solution.objective, None, solution.status)
    return found


def _goal(model: Any, goal: object) -> Any:
    pricing = model.pricing
    if goal == "revenue":
        return pricing.revenue
    if goal == "largest":
        model.largest = largest_charge(pricing)
        return model.largest.value
    costs = pricing.target.optimum.problem.limits.booth_costs
    model.booths = booths(pricing, max_charge=_big_m(pricing), costs=costs)
    return model.booths.count


def _point(pricing: Any) -> Any:
    return np.array([variable.value for variable in variables(pricing)], float)


def _big_m(pricing: Any) -> float:
    known = np.r_[pricing.target.optimum.marginal_charge, _point(pricing)[: len(pricing.charge)]]
    return 2 * float(np.abs(known).max())
