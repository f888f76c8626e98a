"""First-best tolls on a region, where one round of the simplex method takes many seconds.

1. A first-order method heads for the least cost, and after each short run fetches the rows that
   its point breaks. The point is soon nearly first-best, and nearly the cheapest.
2. Now and then a copy of the point is *repaired*: moved a little towards the marginal-cost tolls,
   which lie inside the set, and then brought into the set at no regard to cost. That takes few
   steps. Each repaired point is first-best, and the later ones are moved less.
3. The rows that have a price at the end go to the simplex method, which gives a bound, and in
   time the optimum.
"""

from collections.abc import Iterator

import numpy as np

from toll_opt import progress
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.first_order import FirstOrder
from toll_opt.solvers.backends.rows import Rows
from toll_opt.solvers.first_best.budget import Budget, first_order_work
from toll_opt.solvers.first_best.toll_program import ZERO, TollProgram

_STEPS = 500  # in one run; they take about as long as the search for rows that follows
_REACH = 0.5  # times the mean toll over the mean cost
_NEARLY_TIGHT = 0.1  # hundredths of a trip's cost: such a row is kept, though it has no price
_NEWS = 0.99  # the share of the known rows that a new one must be broken by more than
_MOST_RUNS_TO_REPAIR = 12
# The optimum's own error can leave a few rows broken, by this much.
_HOLDS_WITHIN = 5 * ZERO
_FEW_ROWS = 100

# How many more runs come before each repair, and the share of the way to marginal cost.
_SCHEDULE = ((12, 0.2), (12, 0.05))


class Approach:
    """The first-order method on a program's rows and bounds."""

    def __init__(self, program: TollProgram, budget: Budget) -> None:
        self._program = program
        self._budget = budget
        self._inside = program.extended(program.marginal)
        self._method = FirstOrder(program.rows, _bounds(program), self._inside)
        self._own_rows = self._method.rows.size
        self._typical = float(np.abs(program.marginal[: program.charges]).mean()) or 1.0

    @property
    def point(self) -> FloatArray:
        """Where the method stands, which is not quite in the toll set."""
        return self._method.point

    def points(self, cost: FloatArray) -> Iterator[FloatArray]:
        """Points of the toll set that come ever nearer to the least cost."""
        for runs, share in _SCHEDULE:
            if self.head_for(cost, runs):
                yield self.point
                return
            start = self.point + share * (self._inside - self.point)
            if (point := self.repaired(start, np.zeros(cost.size))) is not None:
                yield point

    def head_for(self, cost: FloatArray, runs: int) -> bool:
        """Make some runs towards the least cost. True if the point ends in the toll set."""
        cost = self._scaled(cost)
        is_in_set = False
        for _ in range(runs):
            if self._budget.passed:
                break
            progress.report(f"Approaching the best tolls{self._budget.time_left()}")
            is_in_set = self._run(self._method, cost)
        return is_in_set

    def repaired(self, start: FloatArray, cost: FloatArray) -> FloatArray | None:
        """A point of the toll set near `start`, if one is soon found. `cost` steers the way."""
        method = self._method.from_point(start)
        cost = self._scaled(cost)
        for _ in range(_MOST_RUNS_TO_REPAIR):
            if self._budget.passed:
                break
            if self._run(method, cost):
                return method.point
        return None

    def hand_over(self) -> None:
        """Give the program the rows that have a price."""
        wanted = self._method.prices != 0
        wanted[: self._own_rows] = False
        self._program.add_likely_rows(self._method.rows.take(wanted))

    def _scaled(self, cost: FloatArray) -> FloatArray:
        cost = np.r_[cost, np.zeros(self._program.columns - cost.size)]
        return np.asarray(_REACH * self._typical * cost / (np.abs(cost).mean() or 1.0))

    def _run(self, method: FirstOrder, cost: FloatArray) -> bool:
        """One run, and then new rows for old. True if the point is in the toll set."""
        method.run(cost, _STEPS)
        self._budget.spend(first_order_work(method.rows.matrix.nnz, _STEPS))
        broken = self._program.broken(method.point, self._budget)
        broken = broken.widened(method.point.size)
        slack = method.rows.slack(method.point)
        excess = -broken.slack(method.point)
        kept = (method.prices != 0) | (slack < _NEARLY_TIGHT)
        kept[: self._own_rows] = True
        # A row that is broken no more than the known ones mostly follows from them.
        is_news = excess > np.quantile(-slack, _NEWS) if slack.size else excess > 0
        method.renew(kept, _not_among(broken.take(is_news), method.rows.take(kept)))
        return broken.size < _FEW_ROWS and bool(np.r_[0.0, -slack, excess].max() <= _HOLDS_WITHIN)


def _bounds(program: TollProgram) -> tuple[FloatArray, FloatArray]:
    """The columns' bounds, with those that stand as rows. Unlike rows, bounds hold exactly."""
    rows = program.rows
    single = rows.take(np.diff(rows.matrix.indptr) == 1)
    ends = np.sort([single.lower / single.matrix.data, single.upper / single.matrix.data], axis=0)
    lower = program.lower.copy()
    upper = program.upper.copy()
    np.maximum.at(lower, single.matrix.indices, ends[0])
    np.minimum.at(upper, single.matrix.indices, ends[1])
    return lower, upper


def _not_among(rows: Rows, known: Rows) -> Rows:
    """Those of the rows that the known ones don't already hold."""
    return rows.take(~np.isin(_keys(rows), np.r_[_keys(known), _keys(known.negated())]))


def _keys(rows: Rows) -> FloatArray:
    """A number for each row, the same for rows with the same coefficients and bounds."""
    weights = np.random.default_rng(0).random(rows.matrix.shape[1] + 2)
    bounds = weights[0] * np.arctan(rows.lower) + weights[1] * np.arctan(rows.upper)
    return np.asarray(np.round(rows.matrix @ weights[2:] + bounds, 8))
