"""Limits in work, by which a search does the same steps on any machine.

Work is reckoned from the size of each step, never read from a clock. The rates below were fitted
on public networks, so that a unit of work is about a millisecond of an ordinary processor.
"""

import math

from toll_opt.progress import Deadline

WORK_PER_SECOND = 1000.0

# Each step costs a fixed amount, and an amount for each entry of its matrix.
_SOLVE = (0.15, 4e-5)
_PIVOT = (0.015, 2.5e-6)
_TREE_SEARCH = (0.7, 1.2e-5)  # its matrix is origins × links
_FIRST_ORDER_STEP = (0.05, 3e-6)
_MILP_ROOT_STEP = (0.0, 5e-3)
_MILP_TREE_STEP = (0.0, 5e-4)


def solve_work(entries: int, pivots: int) -> float:
    """The work of solving a linear program from its last basis."""
    return _work(_SOLVE, entries) + pivots * _work(_PIVOT, entries)


def search_work(entries: int) -> float:
    """The work of one search for broken rows."""
    return _work(_TREE_SEARCH, entries)


def first_order_work(entries: int, steps: int) -> float:
    """The work of some steps of the first-order method."""
    return steps * _work(_FIRST_ORDER_STEP, entries)


def milp_work(entries: int, at_root: bool) -> float:
    """The work between two of HiGHS's calls back from a MILP."""
    return _work(_MILP_ROOT_STEP if at_root else _MILP_TREE_STEP, entries)


def _work(rate: tuple[float, float], entries: int) -> float:
    fixed, per_entry = rate
    return fixed + per_entry * entries


class Budget(Deadline):
    """A deadline whose parts are measured in work, even if the whole is in seconds.

    A search that is proven before its time is up then takes the same steps in every run.

    Attributes:
        planned: the work that the limits are expected to allow.
        spent: the work done so far.
    """

    def __init__(self, seconds: float | None = None, work: float | None = None) -> None:
        super().__init__(seconds, work)
        in_seconds = math.inf if seconds is None else WORK_PER_SECOND * seconds
        self.planned = min(in_seconds, math.inf if work is None else work)
        self.spent = 0.0
        self._root = self
        self._met_the_clock = False

    @classmethod
    def of(cls, deadline: Deadline) -> "Budget":
        """The same limits as any deadline, which is charged for the work done."""
        if isinstance(deadline, cls):
            return deadline
        budget = cls(deadline.left, deadline.work_left)
        budget._whole = deadline
        return budget

    @property
    def passed(self) -> bool:
        """Whether a limit is reached. If it is the clock's, the search is no longer repeatable."""
        passed = super().passed
        if passed and self.work_left > 0:
            self._root._met_the_clock = True
        return passed

    @property
    def repeatable(self) -> bool:
        """Whether neither the clock nor Ctrl-C has ended any part of the work."""
        return not self._root._met_the_clock

    def time_left(self) -> str:
        """The end of a progress message, with about how long there is to go if that is known."""
        seconds = min(self.left, self.work_left / WORK_PER_SECOND)
        return f"; about {seconds:.0f} s left" if math.isfinite(seconds) else ""

    def spend(self, work: float = 1.0) -> None:
        """Count work done, here and in any budget of which this is a part."""
        self.spent += work
        super().spend(work)

    def part(self, work: float, seconds: float = math.inf) -> "Budget":
        """This much of the work, in at most these seconds."""
        part = Budget(min(seconds, self.left), min(work, self.work_left))
        part.planned = min(work, self.planned)
        part._whole = self
        part._root = self._root
        return part

    def all_but(self, share: float) -> "Budget":
        """What remains, less a share of it that is kept for a later step."""
        part = self.part(self.work_left * (1 - share), self.left * (1 - share))
        part.planned = self.planned * (1 - share)
        return part

    def twin(self) -> "Budget":
        """As much again, for work that is done at the same time on another core."""
        twin = self.part(self.work_left)
        twin._whole = None
        return twin
