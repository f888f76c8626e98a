"""A linear model round lazy toll sets, held in HiGHS so that each solve starts from the last."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

import highspy
import numpy as np
from scipy import sparse

from toll_opt.errors import InfeasibleError, SolveError, TimeLimitError, UnboundedError
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.highs import new_highs
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.backends.rows import Rows, add_rows, at_most_zero
from toll_opt.solvers.first_best.budget import solve_work
from toll_opt.solvers.first_best.cycles import FAR, NOISE
from toll_opt.solvers.first_best.toll_sets import TollSets

_TRIP_COST = 100.0  # in the program's units, where HiGHS's tolerance of 1e-7 is then half of NOISE
ZERO = NOISE * _TRIP_COST
_BOX = FAR * _TRIP_COST
_PRICED = 1e-9  # a smaller dual value is round-off
_MANY_ROWS = 200  # so many new rows at once are a reason to drop the slack ones
_ROWS_BETWEEN_DROPS = 800
_LARGE_SET = 300  # equations, from which it pays to approach the first answer by steps
_VAST_SET = 30_000  # entries of those equations
_FIRST_STEPS = np.geomspace(0.1, 0.8, 9)  # shares of the way to it
# Keep the basis, and choose primal simplex after a change of cost, dual after new rows.
_WARM = {"presolve": "off", "simplex_strategy": 0}
_SHORT = {"simplex_dual_edge_weight_strategy": 0}
_AFRESH = {"solver": "ipm", "presolve": "on"}
OUT_OF_TIME = "Time ran out before any first-best tolls were found. Allow more."
_Status = highspy.HighsModelStatus


class TollProgram:
    """A linear program that fetches the rows of its toll sets as they are needed.

    A point has the charges of each toll set, then the sets' multipliers, then any other variables,
    all in multiples of `unit`. Toll sets in one program share their booths.

    Attributes:
        unit: a hundredth of what a trip costs.
        links, charges: how many links there are, and how many charges over all the sets.
        marginal: the charges and multipliers of marginal-cost pricing.
        lower, upper: each column's bounds.
        is_vast: whether the simplex method would take many seconds for each round of rows.
        last: the answer of the last solve. It breaks rows yet to be found, so its cost is a bound.
    """

    def __init__(
        self, program: Program, pricing: Any, options: Mapping[str, Any], threads: int | None = None
    ) -> None:
        """`pricing` is a lazy toll set, or a list of them. Its `variables` lead the `program`'s."""
        pricings: Sequence[Any] = pricing if isinstance(pricing, list) else [pricing]
        self.unit = pricings[0].target.optimum.trip_value / _TRIP_COST
        self.options = options
        self.links = len(pricings[0].charge)
        self.charges = len(pricings) * self.links
        self._sets = TollSets([each.target for each in pricings], self.unit, threads)
        self.marginal = self._sets.marginal
        self.lower = program.lower / self.unit
        self.upper = program.upper / self.unit
        self.highs = new_highs({**_WARM, **options})
        self.highs.addVars(self.columns, self.lower, self.upper)
        self._droppable = np.zeros(0, bool)  # by row: whether it would be generated again
        self._most_rows = np.inf  # a set that never needed many rows at once keeps them all
        self._largest: int | None = None  # the column of the largest charge, once there is one

        constant = program.constant[1:]
        lower = (program.row_lower - constant) / self.unit
        upper = (program.row_upper - constant) / self.unit
        self.add_rows(Rows(program.linear[1:], lower, upper))
        equations = self._sets.first()
        self.add_rows(equations)
        self._steps = _FIRST_STEPS.tolist() if equations.size > _LARGE_SET else []
        self.is_vast = equations.matrix.nnz > _VAST_SET
        self.last: FloatArray | None = None

    def copy(self) -> Self:
        """The same program and basis, to be changed and solved apart from this one."""
        other = copy.copy(self)
        other._sets = self._sets.copy()
        other._steps = list(self._steps)
        other._droppable = self._droppable.copy()
        other.lower = self.lower.copy()
        other.upper = self.upper.copy()
        other.highs = new_highs({**_WARM, **self.options})
        other.highs.passModel(self.highs.getLp())
        if self.highs.getBasis().valid:
            other.highs.setBasis(self.highs.getBasis())
        return other

    @property
    def columns(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def rows(self) -> Rows:
        """The rows that HiGHS holds now."""
        self.highs.ensureRowwise()
        lp = self.highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        matrix = sparse.csr_array(entries, shape=(lp.num_row_, lp.num_col_))
        return Rows(matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))

    def sizes(self, point: FloatArray) -> FloatArray:
        """By link, its largest absolute charge in any of the toll sets."""
        return np.asarray(np.abs(point[: self.charges]).reshape(-1, self.links).max(axis=0))

    def booths(self, point: FloatArray) -> BoolArray:
        """Whether each link has a charge that is more than round-off."""
        return self.sizes(point) > ZERO

    def add_columns(self, count: int) -> IntArray:
        """New nonnegative variables."""
        lower = np.zeros(count)
        upper = np.full(count, np.inf)
        self.highs.addVars(count, lower, upper)
        self.lower = np.r_[self.lower, lower]
        self.upper = np.r_[self.upper, upper]
        return np.arange(self.columns - count, self.columns)

    def add_rows(self, rows: Rows, droppable: bool = False) -> None:
        """Add rows in the program's units. Droppable ones may be removed when they are slack."""
        add_rows(self.highs, rows)
        self._droppable = np.r_[self._droppable, np.full(rows.size, droppable)]

    def add_likely_rows(self, rows: Rows) -> None:
        """Add rows that are known to bind near the next answer, which then needs no first steps."""
        self.add_rows(rows, droppable=True)
        self._steps = []

    def extended(self, point: FloatArray) -> FloatArray:
        """Charges and multipliers as a whole point: with its largest charge, and else zeros."""
        whole: FloatArray = np.r_[point, np.zeros(self.columns - point.size)]
        if self._largest is not None:
            whole[self._largest] = self.sizes(point).max()
        return whole

    def pick(self, columns: IntArray) -> sparse.csr_array:
        """The matrix that takes these columns from a point, a row each."""
        return sparse.eye_array(self.columns, format="csr")[columns]

    def largest_charge(self) -> FloatArray:
        """The cost whose minimum is the least largest absolute charge."""
        if self._largest is None:
            self._largest = int(self.add_columns(1)[0])
            for sign, reach in (1.0, self.upper), (-1.0, -self.lower):
                charges = np.flatnonzero(reach[: self.charges] > 0)
                largest = self.pick(np.full(charges.size, self._largest))
                self.add_rows(at_most_zero(sign * self.pick(charges) - largest))
        return np.eye(1, self.columns, self._largest)[0, :]

    def hold_optimum(self) -> None:
        """Keep only the optima of the last solve, by complementary slackness.

        A row that bounds the objective would need slack, which later stages would spend.
        """
        solution = self.highs.getSolution()
        point = np.array(solution.col_value)
        held = np.abs(solution.col_dual) > _PRICED
        self.lower = np.where(held, point, self.lower)
        self.upper = np.where(held, point, self.upper)
        if self._largest is not None:
            largest = point[self._largest]
            lower = np.maximum(self.lower[: self.charges], -largest)
            upper = np.minimum(self.upper[: self.charges], largest)
            self.lower[: self.charges] = lower
            self.upper[: self.charges] = np.maximum(upper, lower)
        self.bound(self.lower, self.upper)

        rows = self.rows
        dual = np.array(solution.row_dual)
        for row in np.flatnonzero(np.abs(dual) > _PRICED).tolist():
            side = rows.lower[row] if dual[row] > 0 else rows.upper[row]
            if np.isfinite(side):
                self.highs.changeRowBounds(row, side, side)
                self._droppable[row] = False

    def bound(self, lower: FloatArray, upper: FloatArray) -> None:
        """Bounds on every column for the solves to come. `self.lower` and `self.upper` stay."""
        self.highs.changeColsBounds(lower.size, np.arange(lower.size), lower, upper)

    @contextmanager
    def within(self, lower: FloatArray, upper: FloatArray) -> Iterator[None]:
        """Solve under these bounds for a while, as far as the program's own allow."""
        self.bound(np.clip(lower, self.lower, self.upper), np.clip(upper, self.lower, self.upper))
        try:
            yield
        finally:
            self.bound(self.lower, self.upper)

    def holds(self, point: FloatArray) -> bool:
        """Whether the point meets every bound and row, those not yet generated too."""
        if point.size != self.columns:
            return False
        rows = self.rows
        value = np.r_[point, rows.matrix @ point]
        lower = np.r_[self.lower, rows.lower]
        upper = np.r_[self.upper, rows.upper]
        within = ((lower - ZERO <= value) & (value <= upper + ZERO)).all()
        return bool(within and not self._sets.broken(point).size)

    def broken(self, point: FloatArray, deadline: Deadline | None = None) -> Rows:
        """The rows of the toll sets that the point breaks most."""
        if deadline is not None:
            deadline.spend(self._sets.work)
        return self._sets.broken(point)

    def cut_off(self, point: FloatArray, deadline: Deadline | None = None) -> int:
        """Add rows of the toll sets that the point breaks, and count them."""
        rows = self.broken(point, deadline)
        if rows.size > _MANY_ROWS or self._droppable.size > self._most_rows:
            self._drop_slack_rows()
        if rows.size:
            self.add_rows(rows, droppable=True)
        return rows.size

    def _drop_slack_rows(self) -> None:
        """Most rows found far from the answer never bind again, and slow every pivot."""
        if not self.highs.getBasis().valid:
            return
        basic = self.highs.getBasicVariables()[1]
        slack = np.sort(-1 - basic[basic < 0])  # HiGHS numbers the rows −1, −2, ...
        slack = slack[self._droppable[slack]]
        self.highs.deleteRows(slack.size, slack)
        self._droppable = np.delete(self._droppable, slack)
        self._most_rows = self._droppable.size + _ROWS_BETWEEN_DROPS

    def aim(self, cost: FloatArray) -> None:
        """Set the cost, scaled to a largest entry of 1. It may stop short of the last column."""
        cost = np.r_[cost, np.zeros(self.columns - cost.size)] / (np.abs(cost).max() or 1.0)
        self.highs.changeColsCost(cost.size, np.arange(cost.size), cost)

    def short_solves(self) -> AbstractContextManager[None]:
        """For solves of a few pivots, which never repay the setting up of steepest-edge weights."""
        return self._with_options(_SHORT)

    def fresh_solves(self) -> AbstractContextManager[None]:
        """For a large solve far from the last basis, where an interior point is quicker."""
        return self._with_options(_AFRESH)

    @contextmanager
    def _with_options(self, options: Mapping[str, Any]) -> Iterator[None]:
        """These options of HiGHS for a while, where the user has not set them."""
        usual = {name: self.highs.getOptionValue(name)[1] for name in options}
        for name, value in options.items():
            self.highs.setOptionValue(name, self.options.get(name, value))
        try:
            yield
        finally:
            for name, value in usual.items():
                self.highs.setOptionValue(name, value)

    def minimise(self, cost: FloatArray, deadline: Deadline) -> FloatArray:
        """The best point of the toll sets."""
        self.aim(cost)
        try:
            return self._generate(deadline)
        except UnboundedError:  # perhaps only for want of rows, which a point far away reveals
            box = np.full(self.columns, _BOX)
            with self.within(-box, box):
                self._generate(deadline)
            return self._generate(deadline)

    def _generate(self, deadline: Deadline) -> FloatArray:
        point = self.relaxed(deadline)
        # The first answers are far outside the set, and break rows that won't matter. Those broken
        # part of the way there from the marginal-cost tolls are likelier to bind in the end.
        while self._steps:
            way = point[: self.marginal.size] - self.marginal
            if self.cut_off(self.marginal + self._steps.pop(0) * way, deadline):
                point = self.relaxed(deadline)
        while (mended := self.mended(point, deadline)) is not None:
            point = mended
        return point

    def mended(self, point: FloatArray, deadline: Deadline) -> FloatArray | None:
        """Add the rows that the last answer breaks, and solve again. `None` if it breaks none."""
        if not self.cut_off(point, deadline):
            return None
        again = self.relaxed(deadline)
        broken_by_round_off = np.array_equal(again, point)
        return None if broken_by_round_off else again

    def relaxed(self, deadline: Deadline) -> FloatArray:
        """The best point under the last cost and the rows so far."""
        status = self._run(deadline)
        if status not in (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded):
            self.highs.clearSolver()  # a warm start can end in numerical trouble
            status = self._run(deadline)
        if status == _Status.kInfeasible:
            raise InfeasibleError("No first-best tolls meet the limits.")
        if status == _Status.kUnbounded:
            raise UnboundedError("The objective improves without end. Bound the tolls.")
        if status != _Status.kOptimal:
            raise SolveError(f"HiGHS says: {self.highs.modelStatusToString(status).lower()}.")
        self.last = np.array(self.highs.getSolution().col_value)
        return self.last

    def _run(self, deadline: Deadline) -> Any:
        highs = self.highs
        while not deadline.passed:
            highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)
            highs.run()
            pivots = highs.getInfoValue("simplex_iteration_count")[1]
            deadline.spend(solve_work(highs.getNumNz(), max(pivots, 0)))
            if highs.getModelStatus() != _Status.kTimeLimit:
                return highs.getModelStatus()
        raise TimeLimitError(OUT_OF_TIME)
