"""Solve a user's Pyomo model, generating the rows of any lazy toll sets in it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import InfeasibleError, InputError, TimeLimitError, UnboundedError
from toll_opt.models.parts import weighted_sum
from toll_opt.models.toll_set import Target, variables
from toll_opt.solvers.backends import access
from toll_opt.solvers.backends.access import Solution, Solvers
from toll_opt.solvers.backends.rows import Rows
from toll_opt.solvers.first_best.cycles import FAR, CycleRows

_LATE = "Time ran out before the tolls were first-best. Allow more."
# Of the time left, what one MILP may take. Until there is an answer, most is kept for the next try.
_FIRST_TRY = 0.3
_LATER_TRY = 0.9


def solve(
    model: Any, solvers: Solvers | None = None, *, time_limit: float | None = None
) -> Solution:
    """Solve any Pyomo model with the solver that fits it, and load the answer into it.

    Each `toll_set(..., lazy=True)` in the model gets the rows that the answer breaks, until it
    breaks none. A Suffix named `dual` gets d(objective)/d(right-hand side).

    Raises:
        InfeasibleError, UnboundedError, TimeLimitError: if there is no answer.
    """
    blocks = [b for b in model.block_data_objects(active=True) if _is_lazy(b)]
    if not blocks:
        return access.solve(model, solvers, time_limit=time_limit)
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"The time limit must be a number of seconds, not {time_limit}.")
    started = perf_counter()
    generation = _Generation(model, blocks, solvers, time_limit)
    try:
        solution = generation.run()
    except UnboundedError:  # perhaps only for want of rows, which a point far away reveals
        with _boxed(blocks):
            generation.run()
        solution = generation.run()
    return replace(solution, seconds=perf_counter() - started)


class _Generation:
    """Solve, add the rows that the answer breaks, and solve again."""

    def __init__(
        self, model: Any, blocks: list[Any], solvers: Solvers | None, time_limit: float | None
    ) -> None:
        self._model = model
        self._solvers = solvers
        self._deadline = progress.Deadline(time_limit)
        self._toll_sets = [_LazySet(block) for block in blocks]
        self._variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
        self._integers = [v for v in self._variables if not v.is_continuous()]

    def run(self) -> Solution:
        if not self._integers:
            return self._generate()
        with self._continuous(fixed=False):  # rows are far cheaper to find without branching
            self._generate()
        return self._branch()

    def _cut_off(self) -> int:
        return sum(toll_set.cut_off() for toll_set in self._toll_sets)

    def _generate(self) -> Solution:
        while True:
            solution = access.solve(self._model, self._solvers, time_limit=self._deadline.left)
            if not (rows := self._cut_off()):
                return solution
            if self._deadline.passed:
                raise TimeLimitError(_LATE)
            progress.report(f"Toll set: {rows} more rows")

    def _branch(self) -> Solution:
        """Each MILP gives a bound. With the tolls mended, its integers may give an answer."""
        objective = next(self._model.component_data_objects(pyo.Objective, active=True), None)
        sense = 1 if objective is None else int(objective.sense)
        best = np.inf
        bound = -np.inf
        values: list[float] = []
        while not self._deadline.passed and not (values and access.meets(best, bound)):
            this_try = self._deadline.portion(_LATER_TRY if values else _FIRST_TRY)
            try:
                relaxed = access.solve(self._model, self._solvers, time_limit=this_try.left)
                bound = max(bound, -np.inf if relaxed.bound is None else sense * relaxed.bound)
                is_first_best = not self._cut_off()
                with suppress(InfeasibleError), self._continuous(fixed=True):
                    if (value := sense * self._generate().objective) < best:
                        best = value
                        values = [variable.value for variable in self._variables]
            except TimeLimitError:
                break
            self._load(values)  # the next MILP starts from them
            if is_first_best and values and not this_try.passed:  # it ended of its own accord
                break
        if not values:
            raise TimeLimitError(_LATE)
        self._load(values)
        return Solution(
            status="optimal" if access.meets(best, bound) else "feasible",
            objective=sense * best,
            bound=sense * bound if np.isfinite(bound) else None,
            seconds=0.0,
        )

    def _load(self, values: list[float]) -> None:
        for variable, value in zip(self._variables, values, strict=False):
            variable.set_value(value, skip_validation=True)

    @contextmanager
    def _continuous(self, fixed: bool) -> Iterator[None]:
        """Relax the integers, or hold them where they are."""
        before = [(v.domain, v.lower, v.upper) for v in self._integers]
        for variable in self._integers:
            bounds = (variable.value,) * 2 if fixed else variable.bounds
            variable.domain = pyo.Reals
            variable.bounds = bounds
        try:
            yield
        finally:
            for variable, (domain, lower, upper) in zip(self._integers, before, strict=True):
                variable.domain = domain
                variable.bounds = (lower, upper)
                if not fixed:
                    variable.set_value(None)


def _is_lazy(block: Any) -> bool:
    return isinstance(getattr(block, "target", None), Target) and hasattr(block, "cycles")


class _LazySet:
    """A lazy toll set in a Pyomo model, and the rows that it has been given."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self._variables = variables(block)
        self._cycles = CycleRows(block.target)
        self._added: set[tuple[bytes, float, float]] = set()
        if not len(block.cycles):
            self._add(self._cycles.first())

    def cut_off(self) -> int:
        return self._add(self._cycles.broken(np.array([v.value for v in self._variables], float)))

    def _add(self, rows: Rows) -> int:
        """Count only new rows: a solver with a loose tolerance breaks old ones for ever."""
        matrix = rows.matrix.sorted_indices()
        before = len(self._added)
        bounds = zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)
        for row, (lower, upper) in enumerate(bounds):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = matrix.indices[entries].tobytes() + matrix.data[entries].tobytes()
            key = (terms, float(f"{lower:.10g}"), float(f"{upper:.10g}"))
            if terms and key not in self._added:
                self._added.add(key)
                self._block.cycles.add((lower, weighted_sum(matrix, row, self._variables), upper))
        return len(self._added) - before


@contextmanager
def _boxed(blocks: list[Any]) -> Iterator[None]:
    """Hold every charge and multiplier within a very large range for a while."""
    for block in blocks:
        far = FAR * block.target.optimum.trip_value
        block.box = pyo.ConstraintList()
        for variable in variables(block):
            block.box.add((-far, variable, far))
    try:
        yield
    finally:
        for block in blocks:
            block.del_component("box")
