"""Linear rows as arrays, for programs that go to HiGHS without Pyomo."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from toll_opt.errors import SolveError
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline

_TIGHT = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-8}
_KEY_BITS = 62  # of the random integers whose sums tell rows apart


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper."""

    matrix: sparse.csr_array
    lower: FloatArray
    upper: FloatArray

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.lower.size

    def take(self, chosen: BoolArray) -> "Rows":
        """The rows that are marked."""
        return Rows(self.matrix[np.flatnonzero(chosen)], self.lower[chosen], self.upper[chosen])

    def slack(self, point: FloatArray) -> FloatArray:
        """By row, how far the point is within it. It is negative where the row is broken."""
        value = self.matrix @ point
        return np.asarray(np.minimum(self.upper - value, value - self.lower))

    def widened(self, columns: int) -> "Rows":
        """The same rows in a program that has more columns after these."""
        entries = self.matrix.data, self.matrix.indices, self.matrix.indptr
        return self._replace(matrix=sparse.csr_array(entries, shape=(self.size, columns)))

    def negated(self) -> "Rows":
        """The same conditions, with the sign of every coefficient turned."""
        return Rows(-self.matrix, -self.upper, -self.lower)


def stack(parts: Sequence[Rows]) -> Rows:
    """The rows of all the parts, in order."""
    if len(parts) == 1:
        return parts[0]
    matrices, lower, upper = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csr"), np.hstack(lower), np.hstack(upper))


def at_most_zero(matrix: sparse.csr_array) -> Rows:
    """The rows matrix·x ≤ 0."""
    count = matrix.shape[0]
    return Rows(matrix, np.full(count, -np.inf), np.zeros(count))


def merged(rows: Rows) -> Rows:
    """One row for all that have the same whole coefficients, with the tightest of their bounds."""
    column_key = np.random.default_rng(0).integers(2**_KEY_BITS, size=rows.matrix.shape[1])
    key = rows.matrix.astype(np.int64) @ column_key
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    lower = np.full(first.size, -np.inf)
    upper = np.full(first.size, np.inf)
    np.maximum.at(lower, group, rows.lower)
    np.minimum.at(upper, group, rows.upper)
    return Rows(rows.matrix[first], lower, upper)


def add_rows(highs: Any, rows: Rows) -> None:
    """Give HiGHS these rows, each scaled so that its largest coefficient is 1."""
    matrix = rows.matrix
    row_of_entry = np.repeat(np.arange(rows.size), np.diff(matrix.indptr))
    scale = np.zeros(rows.size)
    np.maximum.at(scale, row_of_entry, np.abs(matrix.data))
    scale[scale == 0] = 1.0
    entries = matrix.indptr[:-1], matrix.indices, matrix.data / scale[row_of_entry]
    highs.addRows(rows.size, rows.lower / scale, rows.upper / scale, matrix.nnz, *entries)


def least_in_turn(
    costs: Sequence[FloatArray], rows: Rows, time_limit: float | None
) -> FloatArray | None:
    """The vertex x ≥ 0 of least first cost, then of least second cost, and so on.

    It is `None` if time runs out.
    """
    from toll_opt.solvers.backends.highs import new_highs  # it brings in Pyomo, which is slow

    deadline = Deadline(time_limit)
    count = rows.matrix.shape[1]
    if not count:
        return np.zeros(0)
    highs = new_highs(_TIGHT)
    highs.addVars(count, np.zeros(count), np.full(count, np.inf))
    add_rows(highs, rows)
    held = None
    for cost in [cost for cost in costs if cost.any()] or costs[:1]:
        if held is not None:
            add_rows(highs, held)
        highs.changeColsCost(count, np.arange(count), cost / (np.abs(cost).max() or 1.0))
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)
        highs.run()
        status = highs.getModelStatus()
        if status.name == "kTimeLimit":
            return None
        if status.name != "kOptimal":
            raise SolveError(f"HiGHS says: {highs.modelStatusToString(status).lower()}.")
        point = np.array(highs.getSolution().col_value)
        held = Rows(
            sparse.csr_array(cost[np.newaxis]), np.array([-np.inf]), cost[np.newaxis] @ point
        )
    return point
