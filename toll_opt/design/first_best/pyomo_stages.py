"""The same stages as Pyomo models: for a named solver, and for objectives that are not linear."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.design.first_best.stages import Found
from toll_opt.errors import InputError, SolveError
from toll_opt.models.schemes import booths, largest_charge
from toll_opt.models.toll_set import variables
from toll_opt.network.arrays import FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.budget import WORK_PER_SECOND
from toll_opt.solvers.first_best.generation import solve

_BIG_M = 2.0  # times the largest charge of marginal-cost pricing, or of the tolls in hand
_HELD_WITHIN = 1e-10  # the share by which a later stage may worsen an earlier one's objective
_FAINT = 1e-6  # of a trip's cost: a charge that an interior point may have meant to be zero
_NO_LOSS = 1e-7  # of the objective


def run_stages(model: Any, scheme: Scheme, options: DesignOptions, deadline: Deadline) -> Found:
    """Minimise the scheme's objective over a `scheme_model`, and then its ties if it is linear."""
    if options.work_limit is not None:
        raise InputError(
            "work_limit needs the built-in HiGHS and a linear objective, since no other solver's "
            "work is counted. Give a time_limit instead."
        )
    deadline = _by_the_clock(deadline)
    big_m = np.inf
    if scheme.objective == "booths":
        solve(model, options.solvers, time_limit=deadline.left)  # some tolls, to size the big-M
        big_m = _big_m(model)
    if scheme.objective in ("booths", "largest"):
        model.objective = pyo.Objective(expr=_goal(model, scheme.objective))
    solution = solve(model, options.solvers, time_limit=deadline.left)
    found = Found(_point(model), solution.objective, solution.bound, solution.status, big_m)
    if found.status == "local":
        return _with_exact_zeros(model, found, options, deadline)
    found.repeatable = found.status == "optimal"
    if options.break_ties and found.status == "optimal":
        _break_ties(model, scheme, found, options, _by_the_clock(options.tie_deadline(deadline)))
        found.repeatable = found.ties_proven
    return found


def _by_the_clock(deadline: Deadline) -> Deadline:
    """A default limit in work, as the seconds that it stands for."""
    seconds = min(deadline.left, deadline.work_left / WORK_PER_SECOND)
    return Deadline(seconds if math.isfinite(seconds) else None)


def _break_ties(
    model: Any, scheme: Scheme, found: Found, options: DesignOptions, deadline: Deadline
) -> None:
    model.held = pyo.ConstraintList()
    reached = found.objective
    try:
        for goal in scheme.ties:
            model.held.add(model.objective.expr <= reached + _HELD_WITHIN * abs(reached))
            model.objective.expr = _goal(model, goal)
            solution = solve(model, options.solvers, time_limit=deadline.left)
            found.point = _point(model)
            if solution.status != "optimal":
                return
            reached = solution.objective
        found.ties_proven = True
    except KeyboardInterrupt:
        progress.interrupt()
    except SolveError as error:  # the tolls in hand are still good
        found.notes.append(f"Ties were left unbroken. {error}")


def _with_exact_zeros(
    model: Any, found: Found, options: DesignOptions, deadline: Deadline
) -> Found:
    """An interior point only nears its bounds: fix the faintest charges at zero, at no loss."""
    faint = _FAINT * model.pricing.optimum.trip_value
    for charge in _charges(model):
        if abs(charge.value) < faint and (charge.lb or 0.0) <= 0 <= (charge.ub or 0.0):
            charge.bounds = (0.0, 0.0)
    with suppress(SolveError):
        solution = solve(model, options.solvers, time_limit=deadline.left)
        if solution.objective <= found.objective + _NO_LOSS * abs(found.objective):
            return Found(_point(model), solution.objective, None, solution.status)
    return found


def _goal(model: Any, goal: object) -> Any:
    """The measure of a goal, with the block that it needs added to the model."""
    if goal == "revenue":
        return model.revenue
    if goal == "largest":
        model.largest = largest_charge(*model.pricings)
        return model.largest.value
    costs = model.pricing.optimum.problem.limits.booth_costs
    model.booths = booths(*model.pricings, max_charge=_big_m(model), costs=costs)
    return model.booths.count


def _charges(model: Any) -> list[Any]:
    return [charge for pricing in model.pricings for charge in pricing.charge.values()]


def _point(model: Any) -> FloatArray:
    return np.array([variable.value for variable in variables(*model.pricings)], float)


def _big_m(model: Any) -> float:
    in_hand = [charge.value for charge in _charges(model)]
    known = np.concatenate([in_hand, *(each.target.payers.marginal for each in model.pricings)])
    return _BIG_M * float(np.abs(known).max())
