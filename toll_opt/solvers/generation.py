"""Solve a user's Pyomo model, generating the rows of any lazy toll sets in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import InputError, TimeLimitError, UnboundedError
from toll_opt.models.parts import weighted_sum
from toll_opt.models.toll_set import Target, variables
from toll_opt.solvers import access
from toll_opt.solvers.access import Solution, Solvers
from toll_opt.solvers.cycles import FAR, CycleRows, Rows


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
    started, deadline = perf_counter(), progress.Deadline(time_limit)
    toll_sets = [_LazySet(block) for block in blocks]

    def generate() -> Solution:
        while True:
            solution = access.solve(model, solvers, time_limit=deadline.left)
            if not sum(toll_set.cut_off() for toll_set in toll_sets):
                return replace(solution, seconds=perf_counter() - started)
            if deadline.passed:
                raise TimeLimitError("Time ran out before the tolls were first-best. Allow more.")
            progress.report(f"Toll set: {sum(len(block.cycles) for block in blocks)} rows")

    try:
        return generate()
    except UnboundedError:  # perhaps only for want of rows, which a point far away reveals
        with _boxed(blocks):
            generate()
        return generate()


def _is_lazy(block: Any) -> bool:
    return isinstance(getattr(block, "target", None), Target) and hasattr(block, "cycles")


class _LazySet:
    def __init__(self, block: Any) -> None:
        self._block, self._variables = block, variables(block)
        self._cycles = CycleRows(block.target)
        self._added: set[tuple[bytes, float, float]] = set()
        if not len(block.cycles):
            self._add(self._cycles.first())

    def cut_off(self) -> int:
        return self._add(self._cycles.broken(np.array([v.value for v in self._variables], float)))

    def _add(self, rows: Rows) -> int:
        """Count only new rows: a solver with a loose tolerance breaks old ones for ever."""
        matrix, before = rows.matrix.sorted_indices(), len(self._added)
        for row, (lower, upper) in enumerate(zip(*(b.tolist() for b in rows[1:]), strict=True)):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = matrix.indices[entries].tobytes() + matrix.data[entries].tobytes()
            key = (terms, float(f"{lower:.10g}"), float(f"{upper:.10g}"))
            if terms and key not in self._added:
                self._added.add(key)
                self._block.cycles.add((lower, weighted_sum(matrix, row, self._variables), upper))
        return len(self._added) - before


@contextmanager
def _boxed(blocks: list[Any]) -> Iterator[None]:
    for block in blocks:
        far = FAR * block.target.optimum.trip_cost
        block.box = pyo.ConstraintList()
        for variable in variables(block):
            block.box.add((-far, variable, far))
    try:
        yield
    finally:
        for block in blocks:
            block.del_component("box")
