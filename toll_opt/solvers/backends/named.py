"""Any other solver that Pyomo knows, named by the user."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from toll_opt.errors import InputError, SolveError, unknown
from toll_opt.solvers.backends.console import diverted
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.backends.ipopt import NAME as IPOPT
from toll_opt.solvers.backends.program import ENDINGS, Answer, Program, seconds_left


def named_solver(name: str) -> Any:
    with diverted(), LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    if name not in pyo.SolverFactory:
        raise unknown("solver", name, dict.fromkeys([HIGHS, IPOPT, *pyo.SolverFactory]))
    raise InputError(f"The solver '{name}' isn't available. Install it, or use {HIGHS} or {IPOPT}.")


def run_named(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    answer = _ask_pyomo(program, name, options, deadline)
    if answer.duals is None:
        return answer
    return replace(answer, duals=_dual_sign(name, program.sense) * answer.duals)


def _ask_pyomo(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    """Solve a copy, so that the model is touched only by an answer that has been checked."""
    copy, solver = Program(program.model.clone()), named_solver(name)
    model, suffix = copy.model, copy.dual_suffix()
    if suffix is not None:
        suffix.clear()
        suffix.direction = pyo.Suffix.LOCAL if copy.integer.any() else pyo.Suffix.IMPORT
    if copy.objective is None:
        model.add_component("toll_opt_objective", pyo.Objective(expr=0.0))
    keywords: dict[str, Any] = (
        {"timelimit": max(seconds_left(deadline), 1e-3)} if deadline < np.inf else {}
    )
    with diverted(), LoggingIntercept(module="pyomo"):
        started = copy.integer.any() and np.isfinite(copy.current_values()).all()
        if started and getattr(solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        try:
            results = solver.solve(model, load_solutions=False, options=dict(options), **keywords)
        except Exception as error:  # each of Pyomo's interfaces has errors of its own
            mend = "Check its options, and that it solves this kind of model."
            raise InputError(f"The solver '{name}' refused: {error}. {mend}") from error
        condition = results.solver.termination_condition.name
        answer = Answer(ENDINGS.get(condition, "failed"), f"{name} says: {condition}.")
        if answer.ending not in ("converged", "time", "stopped") or not len(results.solution):
            return answer
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        rows = np.array([pyo.value(row.body, exception=False) for row in copy.constraints], float)
    values = copy.current_values()
    if np.isnan(values).any() or (answer.ending != "converged" and copy.violated(rows)):
        return answer
    side = results.problem.lower_bound if copy.sense > 0 else results.problem.upper_bound
    bound = float(side) if copy.integer.any() and side is not None and np.isfinite(side) else None
    duals = np.array([suffix.get(row, 0.0) for row in copy.constraints]) if suffix else None
    return replace(answer, values=values, duals=duals, bound=bound)


@cache
def _dual_sign(name: str, sense: int) -> float:
    """Solvers differ in the sign of duals, so ask this one for a dual that is known to be 1."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    model.row = pyo.Constraint(expr=model.x + model.y == 4)
    model.objective = pyo.Objective(expr=model.x, sense=sense)
    model.dual = pyo.Suffix()
    duals = _ask_pyomo(Program(model), name, {}, np.inf).duals
    if duals is None or abs(abs(duals[0]) - 1) > 1e-3:
        raise SolveError(f"The solver '{name}' gives no usable duals. Name another.")
    return float(np.sign(duals[0]))
