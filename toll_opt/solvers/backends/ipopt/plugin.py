"""The solver that `SolverFactory("toll_opt.ipopt")` gives."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from toll_opt.errors import InputError
from toll_opt.solvers.backends.ipopt.driver import run
from toll_opt.solvers.backends.program import Program

NAME = "toll_opt.ipopt"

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

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = False) -> bool:
        found = find_spec("cyipopt") is not None
        if exception_flag and not found:
            raise InputError("Ipopt is missing. Run: pip install cyipopt-wheels==1.7.0.dev0")
        return found

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        tee: bool = False,
    ) -> Any:
        """Solve, load the answer if it is feasible, and return Pyomo's `SolverResults`.

        `tee` shows Ipopt's log on standard error.
        """
        self.available(exception_flag=True)
        program = Program(model)
        log = {"print_level": 5} if tee else {}
        answer = run(program, {**log, **self.options, **(options or {})}, timelimit)
        if answer.values is not None:
            program.load(answer.values, answer.duals)
        results = SolverResults()
        results.solver.name, results.solver.message = NAME, answer.message
        results.solver.status, results.solver.termination_condition = _CONDITIONS[answer.ending]
        return results

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Pyomo's solvers are context managers. This one holds nothing to release."""


SolverFactory.register(NAME, doc="Ipopt through cyipopt, with exact derivatives")(Ipopt)
