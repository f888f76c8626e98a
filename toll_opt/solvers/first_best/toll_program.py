"""A linear model round a lazy toll set, held in HiGHS so that each solve starts from the last."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from toll_opt.errors import InfeasibleError, SolveError, TimeLimitError, UnboundedError
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.highs import new_highs
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.first_best.cycles import FAR, NOISE, CycleRows, Rows

_TRIP_COST = 100.0  # in the program's units, where HiGHS's tolerance of 1e-7 is then half of NOISE
ZERO = NOISE * _TRIP_COST
_BOX = FAR * _TRIP_COST
_MANY_ROWS = 200
_PRICED = 1e-9  # a smaller dual value is round-off
# Keep the basis, and choose primal simplex after a change of cost, dual after new rows.
_WARM = {"presolve": "off", "simplex_strategy": 0}
_EDGE_WEIGHTS = "simplex_dual_edge_weight_strategy"
_Status = highspy.HighsModelStatus


class TollProgram:
    """Its first columns are the links' charges, then the multipliers, in units of `unit`."""

    def __init__(
        self, program: Program, pricing: Any, options: Mapping[str, Any], threads: int | None = None
    ) -> None:
        self.unit = pricing.target.optimum.trip_cost / _TRIP_COST
        self.links, self.options = len(pricing.charge), options
        self._cycles = CycleRows(pricing.target, threads)
        self.marginal = self._cycles.marginal / self.unit
        self.lower, self.upper = program.lower / self.unit, program.upper / self.unit
        self.highs = new_highs({**_WARM, **options})
        self.highs.addVars(self.lower.size, self.lower, self.upper)
        self._droppable = np.zeros(0, bool)  # by row: whether it would be generated again
        self._most_rows = np.inf  # a set that never needed many rows at once keeps them all
        self._largest: int | None = None
        constant = program.constant[1:]
        lower, upper = program.row_lower - constant, program.row_upper - constant
        self.add_rows(self._scaled(Rows(program.linear[1:], lower, upper)))
        self.add_rows(self._scaled(first := self._cycles.first()))
        is_large = first.lower.size > 1.5 * _MANY_ROWS
        self._reaches = np.geomspace(0.8, 0.1, 9).tolist() if is_large else []

    @property
    def columns(self) -> int:
        return len(self.lower)

    @property
    def rows(self) -> Rows:
        """The rows that HiGHS holds now."""
        self.highs.ensureRowwise()
        lp = self.highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        matrix = sparse.csr_array(entries, shape=(lp.num_row_, lp.num_col_))
        return Rows(matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))

    def booths(self, point: FloatArray) -> BoolArray:
        return np.abs(point[: self.links]) > ZERO

    def add_columns(self, count: int) -> IntArray:
        """New nonnegative variables."""
        lower, upper = np.zeros(count), np.full(count, np.inf)
        self.highs.addVars(count, lower, upper)
        self.lower, self.upper = np.r_[self.lower, lower], np.r_[self.upper, upper]
        return np.arange(self.columns - count, self.columns)

    def pick(self, columns: IntArray) -> sparse.csr_array:
        """The matrix that takes these columns from a point, a row each."""
        return sparse.eye_array(self.columns, format="csr")[columns]

    def largest_charge(self) -> FloatArray:
        """The cost whose minimum is the least largest absolute charge."""
        if self._largest is None:
            self._largest = int(self.add_columns(1)[0])
            for sign, reach in (1.0, self.upper), (-1.0, -self.lower):
                links = np.flatnonzero(reach[: self.links] > 0)
                excess = sign * self.pick(links) - self.pick(np.full(links.size, self._largest))
                self.add_rows(Rows(excess, np.full(links.size, -np.inf), np.zeros(links.size)))
        return np.eye(1, self.columns, self._largest)[0, :]

    def hold_optimum(self) -> None:
        """Keep only the optima of the last solve, by complementary slackness.

        A row that bounds the objective would need slack, which later stages would spend.
        """
        solution, rows = self.highs.getSolution(), self.rows
        held, point = np.abs(solution.col_dual) > _PRICED, np.array(solution.col_value)
        self.lower, self.upper = (np.where(held, point, b) for b in (self.lower, self.upper))
        if self._largest is not None:
            charges, largest = slice(self.links), point[self._largest]
            self.lower[charges] = np.maximum(self.lower[charges], -largest)
            self.upper[charges] = np.maximum(
                np.minimum(self.upper[charges], largest), self.lower[charges]
            )
        self.bound(self.lower, self.upper)
        dual = np.array(solution.row_dual)
        for row in np.flatnonzero(np.abs(dual) > _PRICED).tolist():
            side = rows.lower[row] if dual[row] > 0 else rows.upper[row]
            if np.isfinite(side):
                self.highs.changeRowBounds(row, side, side)
                self._droppable[row] = False

    def add_rows(self, rows: Rows, droppable: bool = False) -> None:
        add_rows(self.highs, rows)
        self._droppable = np.r_[self._droppable, np.full(rows.lower.size, droppable)]

    def _scaled(self, rows: Rows) -> Rows:
        return Rows(rows.matrix, rows.lower / self.unit, rows.upper / self.unit)

    def bound(self, lower: FloatArray, upper: FloatArray) -> None:
        """Bounds on every column for the solves to come. `self.lower` and `self.upper` stay."""
        self.highs.changeColsBounds(lower.size, np.arange(lower.size), lower, upper)

    def holds(self, point: FloatArray) -> bool:
        """Whether the point meets every bound and row, those not yet generated too."""
        if point.size != self.columns:
            return False
        rows = self.rows
        value = np.r_[point, rows.matrix @ point]
        lower, upper = np.r_[self.lower, rows.lower], np.r_[self.upper, rows.upper]
        within = ((lower - ZERO <= value) & (value <= upper + ZERO)).all()
        return bool(within and not self._cycles.broken(point * self.unit).lower.size)

    def cut_off(self, point: FloatArray) -> int:
        """Add rows of the toll set that the point breaks, and count them."""
        rows = self._cycles.broken(point * self.unit)
        if rows.lower.size > _MANY_ROWS or self._droppable.size > self._most_rows:
            self._drop_slack_rows()
        if rows.lower.size:
            self.add_rows(self._scaled(rows), droppable=True)
        return rows.lower.size

    def _drop_slack_rows(self) -> None:
        """Most rows found far from the answer never bind again, and slow every pivot."""
        if not self.highs.getBasis().valid:
            return
        basic = self.highs.getBasicVariables()[1]
        slack = np.sort(-1 - basic[basic < 0])
        slack = slack[self._droppable[slack]]
        self.highs.deleteRows(slack.size, slack)
        self._droppable = np.delete(self._droppable, slack)
        self._most_rows = self._droppable.size + 4 * _MANY_ROWS

    def aim(self, cost: FloatArray) -> None:
        """Set the cost, scaled to a largest entry of 1. It may stop short of the last column."""
        cost = np.r_[cost, np.zeros(self.columns - cost.size)] / (np.abs(cost).max() or 1.0)
        self.highs.changeColsCost(cost.size, np.arange(cost.size), cost)

    @contextmanager
    def short_solves(self) -> Iterator[None]:
        """For solves of a few pivots, which never repay the setting up of steepest-edge weights."""
        usual = self.highs.getOptionValue(_EDGE_WEIGHTS)[1]
        self.highs.setOptionValue(_EDGE_WEIGHTS, self.options.get(_EDGE_WEIGHTS, 0))
        try:
            yield
        finally:
            self.highs.setOptionValue(_EDGE_WEIGHTS, usual)

    def minimise(self, cost: FloatArray, deadline: Deadline) -> FloatArray:
        """The best point of the toll set."""
        self.aim(cost)
        try:
            return self._generate(deadline)
        except UnboundedError:  # perhaps only for want of rows, which a point far away reveals
            self.bound(np.maximum(self.lower, -_BOX), np.minimum(self.upper, _BOX))
            try:
                self._generate(deadline)
            finally:
                self.bound(self.lower, self.upper)
            return self._generate(deadline)

    def _generate(self, deadline: Deadline) -> FloatArray:
        point = self.relaxed(deadline)
        # The first answers are far outside the set, and break rows that won't matter. Those broken
        # part of the way there from the marginal-cost tolls are likelier to bind in the end.
        while self._reaches:
            way = point[: self.marginal.size] - self.marginal
            if self.cut_off(self.marginal + self._reaches.pop() * way):
                point = self.relaxed(deadline)
        while self.cut_off(point):
            before, point = point, self.relaxed(deadline)
            if np.array_equal(point, before):  # the new rows are broken by round-off alone
                break
        return point

    def relaxed(self, deadline: Deadline) -> FloatArray:
        """The best point under the last cost and the rows so far."""
        for _ in range(2):
            if deadline.passed:
                break
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + deadline.left)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == _Status.kOptimal:
                return np.array(self.highs.getSolution().col_value)
            if status == _Status.kInfeasible:
                raise InfeasibleError("No first-best tolls meet the limits.")
            if status == _Status.kUnbounded:
                raise UnboundedError("The objective improves without end. Bound the tolls.")
            if status == _Status.kTimeLimit:
                break
            self.highs.clearSolver()  # a warm start can end in numerical trouble
        else:
            raise SolveError(f"HiGHS says: {self.highs.modelStatusToString(status).lower()}.")
        raise TimeLimitError("Time ran out before any first-best tolls were found. Allow more.")


def add_rows(highs: Any, rows: Rows) -> None:
    """Give HiGHS these rows, each scaled so that its largest coefficient is 1."""
    matrix, count = rows.matrix, rows.lower.size
    row, size = np.repeat(np.arange(count), np.diff(matrix.indptr)), np.zeros(count)
    np.maximum.at(size, row, np.abs(matrix.data))
    size[size == 0] = 1.0
    entries = matrix.indptr[:-1], matrix.indices, matrix.data / size[row]
    highs.addRows(count, rows.lower / size, rows.upper / size, matrix.nnz, *entries)
