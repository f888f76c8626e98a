"""The active part of a Pyomo model as arrays, and a solver's answer to it."""

from collections.abc import Iterable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.domains import nearest_allowed

TOLERANCE = 1e-6  # relative, for a row to hold and for a bound to prove an optimum
_POINT_TOLERANCE = 1e-5  # on bounds and integers: the loosest default among common solvers
_NOT_ALGEBRA = {"Complementarity", "Disjunction", "LogicalConstraint", "SOSConstraint"}

Ending = Literal[
    "converged", "time", "stopped", "infeasible", "unbounded", "infeasible or unbounded", "failed"
]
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
ENDINGS = {name: ending for ending, names in _STATUSES.items() for name in names.split()}


@dataclass(frozen=True)
class Answer:
    """How a solver ended. It has `values` only if it holds them to be feasible."""

    ending: Ending
    message: str
    values: FloatArray | None = None
    duals: FloatArray | None = None
    bound: float | None = None


def seconds_left(deadline: float) -> float:
    """The time until a reading of `perf_counter`, or 0 if that has passed."""
    return max(0.0, deadline - perf_counter())


class Program:
    """Optimise row 0 subject to bounds on the variables and on the other rows.

    Row i is constant[i] + linear[i]·x + nonlinear[i], the last a Pyomo expression if there is one.
    Parameters and fixed variables count as the numbers they are now, so read afresh for each solve.
    The variables in `first` get the first columns, even if no row uses them.
    """

    def __init__(self, model: Any, first: Iterable[Any] = ()) -> None:
        self.model = model
        self.objective = _objective(model)
        self.sense = 1 if self.objective is None else int(self.objective.sense)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self.variables: list[Any] = []
        self.column: dict[int, int] = {}
        self.nonlinear: dict[int, Any] = {}
        for variable in first:
            self._enter(variable)
        self._read_rows()
        self.lower, self.upper = _bounds(variable.bounds for variable in self.variables)
        self.integer = np.array([not v.is_continuous() for v in self.variables], dtype=bool)

    def _read_rows(self) -> None:
        constants = []
        bounds = []
        columns = []
        coefficients = []
        starts = [0]
        for row, component in enumerate([self.objective, *self.constraints]):
            lower, parts, upper = _split(component, row)
            bounds.append((lower, upper))
            constants.append(parts.constant)
            columns += [self._enter(variable) for variable in parts.linear_vars]
            coefficients += parts.linear_coefs
            starts.append(len(columns))
            if parts.nonlinear_expr is not None:
                self.nonlinear[row] = parts.nonlinear_expr
                for variable in identify_variables(parts.nonlinear_expr, include_fixed=False):
                    self._enter(variable)
        self.constant = np.array(constants, dtype=float)
        self.row_lower, self.row_upper = _bounds(bounds[1:])
        self.linear = sparse.csr_array(
            (np.array(coefficients, dtype=float), np.array(columns, dtype=int), starts),
            shape=(len(constants), len(self.variables)),
        )
        broken = ~np.isfinite(self.constant + self.linear.sum(axis=1))
        if broken.any():
            names = listing(self.name(row) for row in np.flatnonzero(broken).tolist())
            raise InputError(f"There is a NaN or an infinity in {names}. Use finite numbers.")

    def _enter(self, variable: Any) -> int:
        column = self.column.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def name(self, row: int) -> str:
        """What the model calls a row, for messages."""
        return str(self.constraints[row - 1].name if row else self.objective.name)

    def other_constraints(self) -> list[str]:
        """The kinds of active constraint that are not rows, such as special ordered sets."""
        kinds = {kind.__name__ for kind in self.model.collect_ctypes(active=True)}
        return sorted(kinds & _NOT_ALGEBRA)

    def require_algebra(self) -> None:
        """Refuse constraints that are not rows, which would otherwise be lost without a word."""
        if kinds := self.other_constraints():
            raise InputError(
                f"The built-in solvers can't read a {listing(kinds)}. "
                "Transform it into plain constraints, or name a solver that can."
            )

    def current_values(self) -> FloatArray:
        """The variables' values, NaN where there is none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def linear_rows(self, values: FloatArray) -> FloatArray:
        """Every row without its nonlinear part, the objective first."""
        return np.asarray(self.linear @ values + self.constant)

    def is_feasible(self, values: FloatArray, rows: FloatArray) -> bool:
        """Whether a point, with these values of rows 1, 2, ..., meets all bounds and domains."""
        allowed = np.clip(np.where(self.integer, np.round(values), values), self.lower, self.upper)
        close = np.abs(values - allowed) <= _POINT_TOLERANCE
        return bool(close.all()) and not self.violated(rows)

    def violated(self, rows: FloatArray) -> list[str]:
        """The constraints that these values of rows 1, 2, ... break."""
        excess = np.maximum(self.row_lower - rows, rows - self.row_upper)
        holds = excess <= TOLERANCE * np.maximum(1, np.abs(rows))
        return [self.name(row + 1) for row in np.flatnonzero(~holds).tolist()]

    def load(self, values: FloatArray, duals: FloatArray | None) -> None:
        """Write an answer into the model, leaving no dual of an earlier one."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for variable in self.model.component_data_objects(pyo.Var, active=True):
            if id(variable) not in self.column and not variable.fixed:
                # Any allowed value is optimal for a variable that no row uses.
                allowed = nearest_allowed(variable, variable.value or 0.0)
                variable.set_value(allowed, skip_validation=True)
        if (suffix := self.dual_suffix()) is not None:
            suffix.clear()
            if duals is not None:
                suffix.update(zip(self.constraints, duals.tolist(), strict=True))

    def dual_suffix(self) -> Any:
        """The Suffix by which the model asks for duals, or None."""
        suffix = self.model.component("dual")
        return suffix if isinstance(suffix, pyo.Suffix) else None


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = listing(objective.name for objective in objectives)
        raise InputError(f"The model has several objectives: {names}. Deactivate all but one.")
    return objectives[0] if objectives else None


def _split(component: Any, row: int) -> tuple[float | None, Any, float | None]:
    """A row's lower bound, standard representation and upper bound."""
    if component is None:
        return None, generate_standard_repn(0.0), None
    try:
        lower, body, upper = (
            component.to_bounded_expression(True) if row else (None, component.expr, None)
        )
        # Products stay factored: multiplying out (x − 10⁶)² would cancel its digits.
        return lower, generate_standard_repn(body, quadratic=False), upper
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(
            f"{component.name} can't be evaluated: {error}. Check the values of its parameters "
            "and fixed variables."
        ) from error


def _bounds(pairs: Iterable[tuple[float | None, float | None]]) -> tuple[FloatArray, FloatArray]:
    lower, upper = np.array(list(pairs), dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
