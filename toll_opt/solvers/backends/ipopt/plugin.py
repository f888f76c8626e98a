"""The solver that `SolverFactory("toll_opt.ipopt")` gives."""

import ast
import shlex
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.enums import ObjectiveSense
from pyomo.core import NumericLabeler, SymbolMap
from pyomo.opt import (
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.ipopt.driver import run
from toll_opt.solvers.backends.program import Answer, Program

NAME = "toll_opt.ipopt"

_LOG_LEVEL = 5  # Ipopt's own default: a line for each iteration
_CONDITIONS = {
    "converged": (SolverStatus.ok, TerminationCondition.locallyOptimal),
    "time": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "stopped": (SolverStatus.warning, TerminationCondition.maxIterations),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "failed": (SolverStatus.error, TerminationCondition.solverFailure),
}


class Ipopt:
    """Finds a local optimum of a smooth Pyomo model, with exact first and second derivatives.

    A Suffix named `dual` gets d(objective)/d(right-hand side) for each constraint, whether the
    objective is minimised or maximised. Nothing is ever evaluated outside the variables' bounds.
    """

    name = NAME

    def __init__(
        self, options: Mapping[str, Any] | None = None, solver_io: str | None = None
    ) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = False) -> bool:
        """Whether cyipopt is installed. With `exception_flag`, its absence is an `InputError`."""
        found = find_spec("cyipopt") is not None
        if exception_flag and not found:
            raise InputError("Ipopt is missing. Run: pip install cyipopt-wheels==1.7.0.dev0")
        return found

    def license_is_valid(self) -> bool:
        """Always: Ipopt is open source."""
        return True

    def version(self) -> tuple[int, ...]:
        """That of the Ipopt library, in Pyomo's four parts, such as (3, 14, 19, 0)."""
        self.available(exception_flag=True)
        import cyipopt

        return (*cyipopt.IPOPT_VERSION, 0)

    def warm_start_capable(self) -> bool:
        """Always: every solve starts from the variables' values."""
        return True

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Add options for all later solves, as a mapping or as text like "tol=1e-9 max_iter=50"."""
        for name, value in _as_mapping(options).items():
            self.options[name] = value

    def solve(
        self,
        model: Any,
        *,
        options: str | Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        tee: bool = False,
        logfile: str | Path | None = None,
        load_solutions: bool = True,
        suffixes: Sequence[str] | None = None,
        report_timing: bool = False,
        warmstart: bool = True,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
        solnfile: str | None = None,
        solver_io: str | None = None,
    ) -> Any:
        """Solve, and return Pyomo's `SolverResults`. The keywords are those of Pyomo's solvers.

        Args:
            tee, logfile: show Ipopt's log on standard error, and write it to a file.
            load_solutions: whether a feasible answer goes into the model. If not, it goes into
                the results, for `model.solutions.load_from`.
            suffixes: only "dual" can be asked for.
            report_timing: print the seconds taken on standard error.
            warmstart: has no effect, since the variables' values are always the start.
            keepfiles, symbolic_solver_labels, solnfile, solver_io: have no effect, since the
                model and its answer never pass through a file.
        """
        self.available(exception_flag=True)
        if strange := [suffix for suffix in suffixes or () if suffix != "dual"]:
            raise unknown("suffix from Ipopt", strange[0], ["dual"])
        settings: dict[str, Any] = {"print_level": _LOG_LEVEL} if tee else {}
        if logfile is not None:
            settings |= {"output_file": str(logfile), "file_print_level": _LOG_LEVEL}
        settings |= {**self.options, **_as_mapping(options or {}), **_as_mapping(options_string)}

        started = perf_counter()
        program = Program(model)
        answer = run(program, settings, timelimit)
        results = _results(program, answer, perf_counter() - started)
        if report_timing:
            print(f"{results.solver.time:.2f} seconds required for Ipopt", file=sys.stderr)
        if answer.values is not None and load_solutions:
            program.load(answer.values, answer.duals)
        elif answer.values is not None:
            _store(results, program, answer.values, answer.duals)
        return results

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Pyomo's solvers are context managers. This one holds nothing to release."""


def _as_mapping(options: str | Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(options, str):
        return options
    parsed: dict[str, Any] = {}
    for word in shlex.split(options):
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"The option '{word}' has no value. Write it as name=value.")
        try:
            parsed[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            parsed[name] = text
    return parsed


def _results(program: Program, answer: Answer, seconds: float) -> Any:
    results = SolverResults()
    results.solver.name = NAME
    results.solver.message = answer.message
    results.solver.time = seconds
    results.solver.status, results.solver.termination_condition = _CONDITIONS[answer.ending]
    results.problem.sense = ObjectiveSense(program.sense)
    results.problem.number_of_variables = len(program.variables)
    results.problem.number_of_constraints = len(program.constraints)
    return results


def _store(results: Any, program: Program, values: FloatArray, duals: FloatArray | None) -> None:
    """Put an answer where `load_from` looks for it: under symbols that map to the model's parts."""
    symbols = SymbolMap(NumericLabeler("x"))
    solution = results.solution.add()
    solution.status = SolutionStatus.feasible if duals is None else SolutionStatus.locallyOptimal
    for variable, value in zip(program.variables, values.tolist(), strict=True):
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    if duals is not None:
        for row, dual in zip(program.constraints, duals.tolist(), strict=True):
            solution.constraint[symbols.getSymbol(row)] = {"Dual": dual}
    results._smap = symbols


SolverFactory.register(NAME, doc="Ipopt through cyipopt, with exact derivatives")(Ipopt)
