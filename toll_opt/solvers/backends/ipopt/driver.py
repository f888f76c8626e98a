"""Run Ipopt on a program."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.console import deferred_interrupt, diverted
from toll_opt.solvers.backends.ipopt.evaluator import Evaluator, Positions
from toll_opt.solvers.backends.ipopt.options import DEFAULTS, checked
from toll_opt.solvers.backends.program import Answer, Ending, Program

_INFINITY = 1e20  # as Ipopt writes it
_SHORTEST = 1e-9  # seconds: Ipopt refuses a limit of 0
_BOUND_PUSH = 1e-2  # Ipopt's default for how far a start is moved inside the bounds
_WARM_BOUND_PUSH = 1e-3
_RUNAWAY = 1e16  # here floats are more than 1 apart, so no row can be met to a tolerance
_JUST_INSIDE = 1e-30  # a bound of 0: at the very next float, a derivative would overflow

# By Ipopt's ApplicationReturnStatus.
_DIVERGED = 4
_ENDINGS: dict[int, tuple[Ending, str]] = {
    0: ("converged", "Ipopt converged."),
    1: ("converged", "Ipopt converged to its acceptable tolerances."),
    2: ("infeasible", "Ipopt's search is local: if the model isn't convex, try another start."),
    3: ("stopped", "Ipopt's steps became too small. Rescale the model or loosen tol."),
    _DIVERGED: ("unbounded", "Ipopt's iterates diverged."),
    -1: ("stopped", "Ipopt ran out of iterations. Raise max_iter or give a better start."),
    -2: ("stopped", "Ipopt could not restore feasibility. Try another start."),
    -4: ("time", "Ipopt ran out of processor time."),
    -5: ("time", "Ipopt ran out of time."),
    -13: ("failed", "A function or a derivative has no finite value. Add bounds or a start."),
}


def run(program: Program, options: Mapping[str, Any], time_limit: float | None = None) -> Answer:
    """Solve from the variables' current values, leaving the model as it is."""
    program.require_algebra()
    _require_continuous(program)
    settings = {**DEFAULTS, **checked(options)}
    if time_limit is not None:
        own_limit = settings.get("max_wall_time", _INFINITY)
        settings["max_wall_time"] = min(own_limit, max(float(time_limit), _SHORTEST))
    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        return Answer("infeasible", "A lower bound is above its upper bound.")
    task = _Task(program, settings)
    if broken := task.broken_constant_rows():
        return Answer("infeasible", f"No free variable can mend {listing(broken)}.")
    with diverted() if settings["print_level"] else nullcontext():
        return task.solve()


def _require_continuous(program: Program) -> None:
    if program.integer.any():
        names = listing(program.variables[i].name for i in np.flatnonzero(program.integer))
        raise InputError(
            f"Ipopt can't solve for integer variables: {names}. Fix or relax them, "
            "or name a mixed-integer solver."
        )


def _start(program: Program, settings: Mapping[str, Any]) -> FloatArray:
    """The current values, moved inside the bounds as Ipopt would move them.

    Ipopt scales the model by its gradients before it does so, and on a bound they may be infinite.
    """
    prefix = "warm_start_" if settings.get("warm_start_init_point") == "yes" else ""
    default = _WARM_BOUND_PUSH if prefix else _BOUND_PUSH
    push = settings.get(f"{prefix}bound_push", default)
    room = settings.get(f"{prefix}bound_frac", default) * (program.upper - program.lower)
    lower, upper = (
        bound + side * np.minimum(push * np.clip(np.abs(bound), 1, _INFINITY), room)
        for side, bound in ((1, program.lower), (-1, program.upper))
    )
    return np.asarray(np.clip(np.nan_to_num(program.current_values()), lower, upper))


class _Task:
    """The program as cyipopt wants it: minimised, without constant rows, and with callbacks."""

    def __init__(self, program: Program, settings: Mapping[str, Any]) -> None:
        self._program = program
        self._settings = settings
        self._evaluator = evaluator = Evaluator(program)
        self._start = _start(program, settings)
        self._pending: list[BaseException] = []
        free = program.lower < program.upper
        self._rows = np.setdiff1d(evaluator.jacobian_rows[free[evaluator.jacobian_columns]], [0])
        self._entries = np.isin(evaluator.jacobian_rows, self._rows)
        self._in_objective = evaluator.jacobian_rows == 0
        # Ipopt refuses more equations than variables, and ignores the objective if there are as
        # many, though some may be redundant. Idle variables make up the number.
        equations = (program.row_lower == program.row_upper)[self._rows - 1].sum()
        self._idle = max(0, int(equations - free.sum()) + 1)
        # Ipopt may move a bound by a rounding error, so every point is put back, just inside.
        lower = np.maximum(program.lower + _JUST_INSIDE, np.nextafter(program.lower, np.inf))
        upper = np.minimum(program.upper - _JUST_INSIDE, np.nextafter(program.upper, -np.inf))
        self._inside = np.minimum(lower, program.upper), np.maximum(upper, program.lower)

    def broken_constant_rows(self) -> list[str]:
        rows = self._evaluator.rows(self._start)[1:]
        met = np.clip(0, self._program.row_lower, self._program.row_upper)
        rows[self._rows - 1] = met[self._rows - 1]
        return self._program.violated(rows)

    def solve(self) -> Answer:
        import cyipopt

        logging.getLogger("cyipopt").setLevel(logging.WARNING)  # it logs every callback as INFO
        program = self._program
        idle = np.ones(self._idle)
        problem = cyipopt.Problem(
            n=self._start.size + self._idle,
            m=self._rows.size,
            problem_obj=self,
            lb=np.append(program.lower, -idle),
            ub=np.append(program.upper, idle),
            cl=program.row_lower[self._rows - 1],
            cu=program.row_upper[self._rows - 1],
        )
        try:
            for name, value in self._settings.items():
                problem.add_option(name, value)
            with deferred_interrupt() as self._pending:
                point, result = problem.solve(np.append(self._start, 0 * idle))
        finally:
            problem.close()
        return self._answer(self._values(point), result)

    def _answer(self, values: FloatArray, result: Mapping[str, Any]) -> Answer:
        program = self._program
        failure: tuple[Ending, str] = "failed", f"Ipopt says: {result['status_msg'].decode()}"
        ending, message = _ENDINGS.get(result["status"], failure)
        if ending == "converged":
            duals = np.zeros(len(program.constraints))
            # Ipopt's Lagrangian is sense·f + λ·(g − b).
            duals[self._rows - 1] = -program.sense * result["mult_g"]
            return Answer(ending, message, values, duals)
        if ending == "stopped" and self._has_run_away(values):
            return Answer(*_ENDINGS[_DIVERGED])
        usable = ending in ("time", "stopped") and not program.violated(
            self._evaluator.rows(values)[1:]
        )
        return Answer(ending, message, values if usable else None)

    def _has_run_away(self, values: FloatArray) -> bool:
        """Whether a variable grew, with no bound ahead, until rounding stalled the search."""
        unbounded = np.isinf(np.where(values > 0, self._program.upper, self._program.lower))
        return bool((unbounded & (np.abs(values) > _RUNAWAY) & (abs(self._start) < _RUNAWAY)).any())

    def _values(self, point: FloatArray) -> FloatArray:
        return np.clip(point[: self._start.size], *self._inside)

    def objective(self, point: FloatArray) -> float:
        value = _finite(self._evaluator.rows(self._values(point))[:1])
        return self._program.sense * float(value[0])

    def gradient(self, point: FloatArray) -> FloatArray:
        entries = self._evaluator.jacobian(self._values(point))[self._in_objective]
        gradient = np.zeros(point.size)
        gradient[self._evaluator.jacobian_columns[self._in_objective]] = _finite(entries)
        return self._program.sense * gradient

    def constraints(self, point: FloatArray) -> FloatArray:
        return _finite(self._evaluator.rows(self._values(point))[self._rows])

    def jacobianstructure(self) -> tuple[Positions, Positions]:
        rows = np.searchsorted(self._rows, self._evaluator.jacobian_rows[self._entries])
        return rows, self._evaluator.jacobian_columns[self._entries]

    def jacobian(self, point: FloatArray) -> FloatArray:
        return _finite(self._evaluator.jacobian(self._values(point))[self._entries])

    def hessianstructure(self) -> tuple[Positions, Positions]:
        return self._evaluator.hessian_rows, self._evaluator.hessian_columns

    def hessian(self, point: FloatArray, multipliers: FloatArray, factor: float) -> FloatArray:
        weights = np.zeros(self._program.constant.size)
        weights[0] = self._program.sense * factor
        weights[self._rows] = multipliers
        try:
            entries = self._evaluator.hessian(self._values(point), weights)
        except BaseException as error:  # cyipopt drops whatever this one callback raises
            self._pending.append(error)
            entries = np.zeros(self._evaluator.hessian_rows.size)
        return _finite(entries)

    def intermediate(self, *progress: float) -> bool:
        """Whether Ipopt should go on."""
        return not self._pending


def _finite(values: FloatArray) -> FloatArray:
    """Pass values on, or have Ipopt shorten its step."""
    if not np.isfinite(values).all():
        from cyipopt import CyIpoptEvaluationError

        raise CyIpoptEvaluationError
    return values
