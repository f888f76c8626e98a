"""Any other solver that Pyomo knows, named by the user."""

import subprocess
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from toll_opt.errors import InputError, SolveError, unknown
from toll_opt.solvers.backends import dialects
from toll_opt.solvers.backends.console import diverted
from toll_opt.solvers.backends.domains import has_levels, nearest_allowed
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.backends.highs import prepare_threads
from toll_opt.solvers.backends.ipopt import NAME as IPOPT
from toll_opt.solvers.backends.program import Answer, Program, seconds_left

_BOUND_ROUNDING = 1e-5  # relative: Pyomo reads some bounds from logs that have six digits
_DUAL_TOLERANCE = 1e-3


def named_solver(name: str) -> Any:
    """A new instance of Pyomo's solver, or an `InputError` if it is unknown or not installed."""
    with diverted(), LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        available = solver.available(exception_flag=False)
        _release(solver)
    if available:
        return solver
    if name not in pyo.SolverFactory:
        raise unknown("solver", name, dict.fromkeys([HIGHS, IPOPT, *pyo.SolverFactory]))
    raise InputError(f"The solver '{name}' isn't available. Install it, or use {HIGHS} or {IPOPT}.")


def run_named(
    program: Program,
    name: str,
    options: Mapping[str, Any],
    deadline: float,
    *,
    optimise: bool = True,
) -> Answer:
    """Solve, leaving the model as it is. Without `optimise`, any feasible point will do.

    The solver is always asked to minimise, since solvers and their versions differ in the signs
    that they give to the bound and the duals of a maximum.
    """
    weight = program.sense if optimise else 0
    answer = _minimise(_copy_to_minimise(program, weight), name, options, deadline)
    if answer.bound is not None:
        answer = replace(answer, bound=weight * answer.bound + 0.0)
    if answer.duals is not None:
        answer = replace(answer, duals=weight * _dual_sign(name) * answer.duals)
    return answer


def _copy_to_minimise(program: Program, weight: int) -> Program:
    """The same columns and rows in a new model, whose objective is weight × the program's."""
    copies: dict[int, Any] = {}
    model = program.model.clone(copies)
    cost = 0.0
    if program.objective is not None:
        objective = copies[id(program.objective)]
        objective.deactivate()
        cost = weight * objective.expr if weight else 0.0
    model.add_component(unique_component_name(model, "toll_opt_cost"), pyo.Objective(expr=cost))
    copy = Program(model, [copies.get(id(variable), variable) for variable in program.variables])
    for variable in model.component_data_objects(pyo.Var):
        if id(variable) not in copy.column and has_levels(variable):
            variable.domain = pyo.Reals  # no row uses it, yet some interfaces would refuse it
    if (suffix := copy.dual_suffix()) is not None:
        suffix.clear()
        wanted = weight and not copy.integer.any()
        suffix.direction = pyo.Suffix.IMPORT if wanted else pyo.Suffix.LOCAL
    return copy


def _minimise(copy: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    if not seconds_left(deadline):
        return Answer("time", f"No time was left for {name}.")
    solver = named_solver(name)
    try:
        results = _call(solver, name, copy, options, deadline)
    except subprocess.TimeoutExpired:
        return Answer("time", f"{name} ran past its time limit, and was stopped.")
    ending = dialects.ending(name, solver, results)
    message = f"{name} says: {results.solver.termination_condition.name}."
    if ending != "converged" and not seconds_left(deadline):
        ending = "time"  # CBC and GLPK call a model infeasible if they are stopped early enough
    answer = Answer(ending, message)
    if ending in ("converged", "time", "stopped") and len(results.solution):
        return _with_point(answer, copy, results)
    return answer


def _call(
    solver: Any, name: str, copy: Program, options: Mapping[str, Any], deadline: float
) -> Any:
    """Pyomo's results, not yet loaded."""
    keywords = dialects.keywords(name, solver, options, seconds_left(deadline))
    if dialects.family(name) == HIGHS:
        prepare_threads(options.get("threads", 0), in_doubt=True)
    with diverted(), LoggingIntercept(module="pyomo"):
        has_start = copy.integer.any() and np.isfinite(copy.current_values()).all()
        if has_start and getattr(solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        try:
            if isinstance(solver, PersistentSolver):
                solver.set_instance(copy.model)
                keywords["save_results"] = True
            return solver.solve(copy.model, load_solutions=False, **keywords)
        except subprocess.TimeoutExpired:
            raise
        except Exception as error:  # each of Pyomo's interfaces has errors of its own
            mend = "Check its options, and that it solves this kind of model."
            raise InputError(f"The solver '{name}' refused: {error}. {mend}") from error
        finally:
            _release(solver)


def _release(solver: Any) -> None:
    """Give a licence back now. Left to the garbage collector, that prints on standard output."""
    if hasattr(type(solver), "release_license"):
        solver.release_license()


def _with_point(answer: Answer, copy: Program, results: Any) -> Answer:
    """Add the solver's point, bound and duals. A point at a limit counts only if it is feasible."""
    with LoggingIntercept(module="pyomo"):
        results.solver.status = pyo.SolverStatus.ok
        copy.model.solutions.load_from(results)
        for variable in copy.variables:
            if variable.value is None:  # solvers are not told of a variable that no row uses
                variable.set_value(nearest_allowed(variable, 0.0), skip_validation=True)
        rows = np.array([pyo.value(row.body, exception=False) for row in copy.constraints], float)
    values = copy.current_values()
    converged = answer.ending == "converged"
    if not (converged or copy.is_feasible(values, rows)):
        return answer
    if copy.integer.any():
        bound = _credible(results.problem.lower_bound, pyo.value(copy.objective))
        return replace(answer, values=values, bound=bound)
    suffix = copy.dual_suffix()
    if converged and suffix:
        duals = np.array([suffix.get(row, 0.0) for row in copy.constraints])
        return replace(answer, values=values, duals=duals)
    return replace(answer, values=values)


def _credible(bound: float | None, cost: float) -> float | None:
    """A lower bound is never above a cost that has been reached."""
    if bound is None or not np.isfinite(bound) or bound > cost + _BOUND_ROUNDING * (1 + abs(cost)):
        return None
    return float(min(bound, cost))


@cache
def _dual_sign(name: str) -> float:
    """Solvers differ in the sign of duals, so ask this one for a dual that is known to be 1."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9))
    model.y = pyo.Var(bounds=(0, 1))
    model.row = pyo.Constraint(expr=model.x + model.y == 4)
    model.objective = pyo.Objective(expr=model.x)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    duals = _minimise(Program(model), name, {}, np.inf).duals
    if duals is None or abs(abs(duals[0]) - 1) > _DUAL_TOLERANCE:
        raise SolveError(f"The solver '{name}' gives no usable duals. Name another.")
    return float(np.sign(duals[0]))
