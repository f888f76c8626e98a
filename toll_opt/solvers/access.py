"""Solve a Pyomo model, with the same outcomes and the same sign of duals from every solver."""

import tomllib
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, Self

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from toll_opt import errors
from toll_opt.errors import InputError, SolveError, listing, unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.ipopt import NAME as IPOPT
from toll_opt.solvers.ipopt import driver
from toll_opt.solvers.ipopt.console import deferred_interrupt, diverted
from toll_opt.solvers.ipopt.options import checked
from toll_opt.solvers.ipopt.program import TOLERANCE, Answer, Ending, Program

__all__ = ["Solution", "Solvers", "solve"]

_HIGHS = "highs"
# By the names of HiGHS's model statuses and of Pyomo's termination conditions.
_STATUSES: dict[Ending, str] = {
    "converged": "kOptimal optimal locallyOptimal globallyOptimal",
    "time": "kTimeLimit maxTimeLimit",
    "stopped": "kIterationLimit kSolutionLimit kObjectiveBound kObjectiveTarget kMemoryLimit "
    "feasible maxIterations maxEvaluations minFunctionValue minStepLength resourceInterrupt",
    "infeasible": "kInfeasible infeasible",
    "unbounded": "kUnbounded unbounded",
    "infeasible or unbounded": "kUnboundedOrInfeasible infeasibleOrUnbounded",
}
_ENDINGS = {name: ending for ending, names in _STATUSES.items() for name in names.split()}
_FAILURES = {
    "infeasible": (errors.InfeasibleError, "No point was found that meets the constraints."),
    "unbounded": (errors.UnboundedError, "The objective improves without end. Add a bound."),
    "time": (errors.TimeLimitError, "Time ran out before any answer was found. Allow more."),
}


@dataclass(frozen=True)
class Solvers:
    """The Pyomo solvers for (mixed-integer) linear models and for the rest, with their options."""

    lp: str = _HIGHS
    nlp: str = IPOPT
    lp_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    nlp_options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for role in "lp", "nlp":
            name, options = getattr(self, role), getattr(self, f"{role}_options")
            if not isinstance(name, str) or not isinstance(options, Mapping):
                raise InputError(f"Give {role} as a solver's name and {role}_options as a table.")
            object.__setattr__(self, f"{role}_options", dict(options))
            if name == IPOPT:
                checked(options)
            elif name != _HIGHS:
                _named_solver(name)
            elif options:
                _new_highs(options)

    @classmethod
    def from_file(cls, path: str | Path) -> Self:
        """Read a TOML profile: `version = 1`, and any of this class's fields."""
        try:
            profile = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(f"Can't read {path} as a TOML solver profile: {error}") from error
        keys = ["version", *(item.name for item in fields(cls))]
        try:
            if strange := [key for key in profile if key not in keys]:
                raise unknown("key", strange[0], keys)
            if profile.pop("version", None) != 1:
                raise InputError("Only format version 1 can be read. Begin with: version = 1")
            return cls(**profile)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Solution:
    """A proven optimum ("optimal"), a converged NLP ("local"), or the best found ("feasible").

    No answer is better than `bound`, which is None if nothing is proven.
    """

    status: Literal["optimal", "local", "feasible"]
    objective: float
    bound: float | None
    seconds: float


def solve(
    model: Any,
    solvers: Solvers | None = None,
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve with the solver that fits the model, and load the values, or raise a `SolveError`.

    A Suffix named `dual` gets d(objective)/d(right-hand side), unless there are integer variables.
    `options` are defaults for HiGHS or the built-in Ipopt, whichever fits; those in `solvers` win.
    """
    started, solvers = perf_counter(), solvers or Solvers()
    deadline = started + (np.inf if time_limit is None else time_limit)
    if np.isnan(deadline):
        raise InputError("The time limit is NaN. Give a number of seconds.")
    program = Program(model)
    name, built_in, chosen = (
        (solvers.nlp, IPOPT, solvers.nlp_options)
        if program.nonlinear
        else (solvers.lp, _HIGHS, solvers.lp_options)
    )
    settings = {**(options or {}), **chosen} if name == built_in else chosen
    answer = _run(program, name, settings, deadline)
    if answer.values is None:
        kind, message = _FAILURES.get(answer.ending, (SolveError, "The solver found no answer."))
        raise kind(f"{message} {answer.message}")
    program.load(answer.values, None if program.integer.any() else answer.duals)
    objective = 0.0 if program.objective is None else float(pyo.value(program.objective))
    seconds, converged, bound = perf_counter() - started, answer.ending == "converged", answer.bound
    if program.nonlinear:
        return Solution("local" if converged else "feasible", objective, None, seconds)
    if converged and not program.integer.any():
        bound = objective
    return Solution(
        "optimal" if _meets(objective, bound) else "feasible", objective, bound, seconds
    )


def _meets(objective: float, bound: float | None) -> bool:
    return bound is not None and abs(objective - bound) <= TOLERANCE * (1 + abs(objective))


def _left(deadline: float) -> float:
    return max(0.0, deadline - perf_counter())


def _run(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    if name == IPOPT or not program.variables:
        return driver.run(program, options if name == IPOPT else {}, _left(deadline))
    if program.nonlinear:
        return _run_named(program, name, options, deadline)
    if name == _HIGHS:
        program.require_algebra()
        answer = _run_highs(program, options, deadline)
    else:
        answer = _run_named(program, name, options, deadline)
    if answer.ending == "infeasible or unbounded":
        return _tell_apart(program, deadline)
    if answer.values is not None and program.integer.any():
        return _with_whole_numbers(program, answer, options if name == _HIGHS else None, deadline)
    return answer


def _tell_apart(program: Program, deadline: float) -> Answer:
    """A model that is infeasible or unbounded is unbounded if any point is feasible."""
    answer = _run_highs(program, {}, deadline, optimise=False)
    if answer.values is not None:
        return Answer("unbounded", "The constraints can be met, but there is no optimum.")
    return Answer("time" if answer.ending == "time" else "infeasible", answer.message)


def _with_whole_numbers(
    program: Program, answer: Answer, highs_options: Mapping[str, Any] | None, deadline: float
) -> Answer:
    """Make the integers exact: x ≤ M·y lets x be large when y is only nearly 0."""
    values, broken = _rounded(program, answer)
    if not broken or (values is not None and _meets(_cost(program, values), answer.bound)):
        return replace(answer, values=values)
    found = [] if values is None else [replace(answer, values=values)]
    if highs_options is not None:
        strict = _run_highs(program, {**highs_options, "mip_feasibility_tolerance": 1e-9}, deadline)
        if strict.values is not None and (values := _rounded(program, strict)[0]) is not None:
            found.insert(0, replace(strict, values=values))
    if found:
        return min(found, key=lambda other: program.sense * _cost(program, other.values))
    return Answer(
        "failed" if _left(deadline) else "time",
        f"The solver's point breaks {listing(broken)} once its integers are rounded. "
        "A big-M is probably too large: use the smallest that is valid.",
    )


def _rounded(program: Program, answer: Answer) -> tuple[FloatArray | None, list[str]]:
    """A feasible point with the answer's integers rounded, and the rows that rounding broke."""
    values = np.array(answer.values)
    values[program.integer] = np.round(values[program.integer]) + 0.0
    broken = program.violated((program.linear @ values + program.constant)[1:])
    if broken:
        return _run_highs(program, {}, np.inf, integers=values).values, broken
    return values, broken


def _cost(program: Program, values: FloatArray | None) -> float:
    return float((program.linear @ values + program.constant)[0])


def _new_highs(options: Mapping[str, Any]) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    # The log goes on last, or HiGHS would print its complaints.
    for name, value in sorted(options.items(), key=lambda option: option[0] == "output_flag"):
        status, default = highs.getOptionValue(name)
        if status != highspy.HighsStatus.kOk:
            raise unknown("HiGHS option", name, [n for n in dir(highs.getOptions()) if n[0] != "_"])
        if highs.setOptionValue(name, str(value)) != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS's option {name} can't be {value!r}. Give a value of the same kind as its "
                f"default, {default!r}, within the range in HiGHS's manual."
            )
    return highs


def _run_highs(
    program: Program,
    options: Mapping[str, Any],
    deadline: float,
    *,
    optimise: bool = True,
    integers: FloatArray | None = None,
) -> Answer:
    """Solve on a new instance, which can't miss a change. `integers` fixes them at its values."""
    highs = _new_highs(options)
    highs.setOptionValue("time_limit", min(highs.getOptions().time_limit, _left(deadline)))
    mixed = integers is None and bool(program.integer.any())
    with diverted() if "output_flag" in options else nullcontext():
        _pass_model(highs, program, program.sense * optimise, integers)
        if mixed and np.isfinite(start := program.current_values()).all():
            highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
        if "threads" in options:
            highs.resetGlobalScheduler(True)
        with deferred_interrupt() as pending:
            for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt:
                callback.subscribe(lambda event: event.interrupt(bool(pending)))
            highs.run()
    status, info, point = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    ending = _ENDINGS.get(status.name, "failed")
    answer = Answer(ending, f"HiGHS says: {highs.modelStatusToString(status).lower()}.")
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if ending != "converged" and not (feasible and ending in ("time", "stopped")):
        return answer
    answer = replace(answer, values=np.clip(point.col_value, program.lower, program.upper))
    if mixed and np.isfinite(info.mip_dual_bound):
        return replace(answer, bound=program.sense * info.mip_dual_bound + 0.0)
    duals = program.sense * np.array(point.row_dual) if ending == "converged" else None
    return replace(answer, duals=duals)


def _pass_model(highs: Any, program: Program, weight: int, integers: FloatArray | None) -> None:
    lp, rows = highspy.HighsLp(), program.linear[1:].tocsc()
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_ = weight * program.linear[:1].toarray().ravel()
    lp.offset_ = weight * program.constant[0]
    lp.col_lower_, lp.col_upper_ = (
        bound if integers is None else np.where(program.integer, integers, bound)
        for bound in (program.lower, program.upper)
    )
    lp.row_lower_ = program.row_lower - program.constant[1:]
    lp.row_upper_ = program.row_upper - program.constant[1:]
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    if integers is None and program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.integer]
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise InputError("HiGHS refuses the model. Keep coefficients below 1e15 and bounds finite.")


def _named_solver(name: str) -> Any:
    with diverted(), LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    if name not in pyo.SolverFactory:
        raise unknown("solver", name, dict.fromkeys([_HIGHS, IPOPT, *pyo.SolverFactory]))
    raise InputError(
        f"The solver '{name}' isn't available. Install it, or use {_HIGHS} or {IPOPT}."
    )


def _run_named(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    answer = _ask_pyomo(program, name, options, deadline)
    if answer.duals is None:
        return answer
    return replace(answer, duals=_dual_sign(name, program.sense) * answer.duals)


def _ask_pyomo(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    """Solve a copy, so that the model is touched only by an answer that has been checked."""
    copy, solver = Program(program.model.clone()), _named_solver(name)
    model, suffix = copy.model, copy.dual_suffix()
    if suffix is not None:
        suffix.clear()
        suffix.direction = pyo.Suffix.LOCAL if copy.integer.any() else pyo.Suffix.IMPORT
    if copy.objective is None:
        model.add_component("toll_opt_objective", pyo.Objective(expr=0.0))
    keywords: dict[str, Any] = (
        {"timelimit": max(_left(deadline), 1e-3)} if deadline < np.inf else {}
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
        answer = Answer(_ENDINGS.get(condition, "failed"), f"{name} says: {condition}.")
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
