"""The search for the fewest booths. It always holds first-best tolls, and a bound.

1. Reweighted L1 minimisation moves the tolls onto few links (`sparsity`).
2. Sets of links that can't all stay free give a first bound (`cores`).
3. A local search prices one booth out at a time (`local`).
4. A MILP raises the bound in a thread of its own (`milp`), while a scout goes on with the local
   search. The MILP lacks some rows, so its booths are tried on the whole toll set. If they fail,
   that gives a new core, and when the MILP ends it is run again with those.

It ends when the bound meets the count, or at its limit. Each step gets an amount of work rather
than of time, and the MILP and the scout are heard in order of work done. So which of them is the
faster on the day changes nothing, unless it is the clock that ends the search.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from toll_opt import progress
from toll_opt.errors import TimeLimitError
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.booths.cores import add_cores
from toll_opt.solvers.first_best.booths.flatten import flatten
from toll_opt.solvers.first_best.booths.local import LocalSearch, Scout
from toll_opt.solvers.first_best.booths.milp import BoothMilp, Report, hitting_bound
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.first_best.toll_program import TollProgram

# The charges that count as nearly no booth in each round of step 1, in hundredths of a trip's cost.
_SMALL_CHARGES = np.geomspace(3.0, 0.03, 6)
_STEP_SHARE = 0.1  # of the planned work, for each of steps 2 and 3
_STEP_TIME_SHARE = 0.6  # of the time left: a backstop for those steps on a slow machine
_MOST_CORE_WORK = 3000.0
_MOST_CORES = 300
_MOST_FIRST_MOVES = 1000
_BIG_M = 2.0  # times the largest charge of marginal-cost pricing, or of the best tolls
_SCOUT_LAG = 0.25  # its finds are heard up to this share of the MILP's work, so it is seldom behind
_WAIT = 0.1  # seconds for a report, when there is nothing else to do
_GAP = 1e-6  # a bound this near the count, as a share of it, is a proof
_BOUND_ROUND_OFF = 1e-5  # of a booth


class BoothSearch:
    """Seeks the cheapest booths in a program's toll sets, from one of its points.

    Attributes:
        sparsity: holds the best point so far, and what its booths cost.
        bound: no tolls have cheaper booths.
        big_m: if the bound holds only among charges up to some size, that size.
    """

    def __init__(
        self, program: TollProgram, booth_cost: FloatArray, start: FloatArray, seed: int = 0
    ) -> None:
        self.sparsity = Sparsity(program, booth_cost, start, seed)
        self.bound = 0.0
        self.big_m = float("inf")
        self._costs_are_whole = bool((booth_cost == np.round(booth_cost)).all())
        self._milp_work = 0.0

    @property
    def optimal(self) -> bool:
        """Whether the bound has met the count."""
        return self.bound >= self.sparsity.count * (1 - _GAP)

    proven = optimal  # its name in release 0.1

    def run(self, deadline: Deadline, hints: Sequence[FloatArray] = ()) -> None:
        """Search until the proof or the deadline. `hints` are charges whose booths may do."""
        budget = Budget.of(deadline)
        step_work = _STEP_SHARE * budget.planned
        with suppress(TimeLimitError):
            self._descend(hints, budget)
            core_work = min(step_work, _MOST_CORE_WORK)
            self._find_cores(budget.part(core_work, _STEP_TIME_SHARE * budget.left))
            self._search_locally(budget.part(step_work, _STEP_TIME_SHARE * budget.left))
            if not self.optimal and not budget.passed:
                self._branch_and_scout(budget)

    def lower_largest(self, deadline: Deadline) -> bool:
        """Make the largest charge as small as booths no dearer allow. True if that is optimal."""
        return flatten(self.sparsity, Budget.of(deadline), other_booths=self.optimal)

    def _descend(self, hints: Sequence[FloatArray], budget: Budget) -> None:
        sparsity = self.sparsity
        progress.report(f"Searching for fewer booths than {sparsity.count:g}")
        sparsest = min([sparsity.best, *hints], key=sparsity.cost_of)
        sparsity.descend(sparsity.weights(sparsest, _SMALL_CHARGES[0]), _SMALL_CHARGES, budget)
        for hint in hints:
            if sparsity.cost_of(hint) < sparsity.count:  # if its booths will do, this keeps them
                sparsity.core_within(~sparsity.program.booths(hint), budget)

    def _find_cores(self, budget: Budget) -> None:
        """Cover the cores with shares of booths, and find cores that those shares leave short."""
        sparsity = self.sparsity
        share = np.zeros(sparsity.program.links)
        with suppress(TimeLimitError):
            while len(sparsity.cores) < _MOST_CORES and not self.optimal:
                if not add_cores(sparsity, share, budget):
                    break
                bound, share = hitting_bound(sparsity)
                self._raise_bound(bound)
        self._raise_bound(hitting_bound(sparsity)[0])

    def _search_locally(self, budget: Budget) -> None:
        """A good start spares the MILP much branching."""
        search = LocalSearch(self.sparsity)
        booths = int(self.sparsity.program.booths(self.sparsity.best).sum())
        with suppress(TimeLimitError):
            for _ in range(min(booths**2, _MOST_FIRST_MOVES)):
                if self.optimal:
                    break
                search.move(budget)

    def _branch_and_scout(self, budget: Budget) -> None:
        scout = Scout(self.sparsity, budget)
        try:
            with suppress(TimeLimitError):
                while self._branch(scout, budget):
                    pass
        except KeyboardInterrupt:
            progress.interrupt()
        if not self.optimal and budget.passed:  # the scout has the rest of its own budget
            self._hear(scout, np.inf)

    def _branch(self, scout: Scout, budget: Budget) -> bool:
        """Run the MILP once. True if new cores make it worth running again."""
        sparsity = self.sparsity
        cores_before = len(sparsity.cores)
        big_m, bound_holds_within = self._big_m()
        milp = BoothMilp(sparsity, big_m)
        milp.start(budget)
        try:
            while not self.optimal and not budget.passed:
                report = milp.next_report(_WAIT if scout.finished else 0.0)
                if report is None:
                    scout.move()
                    self._say_progress(scout, budget)
                    continue
                self._raise_bound(report.bound, bound_holds_within)
                self._read(report, scout, budget)
                if report.is_last:
                    has_new_cores = len(sparsity.cores) > cores_before
                    return milp.finished and has_new_cores and not self.optimal
        finally:
            milp.stop()
            if not budget.repeatable:  # then nothing is lost by taking its very latest bound
                self._raise_bound(milp.bound, bound_holds_within)
        return False

    def _big_m(self) -> tuple[float, float]:
        """The MILP's big-M, and the charges among which its bound holds: all, if none is larger."""
        sparsity = self.sparsity
        program = sparsity.program
        reach = sparsity.largest(np.maximum(program.upper, -program.lower))
        big_m = _BIG_M * max(sparsity.largest(program.marginal), sparsity.largest(sparsity.best))
        return (big_m, big_m) if big_m < reach else (reach, np.inf)

    def _read(self, report: Report, scout: Scout, budget: Budget) -> None:
        budget.spend(report.work)
        self._milp_work += report.work
        self._hear(scout, _SCOUT_LAG * self._milp_work)
        if report.booths is not None:
            self._try_booths(report.booths, budget)

    def _hear(self, scout: Scout, work: float) -> None:
        for point in scout.finds_within(work):
            self.sparsity.offer(point)

    def _try_booths(self, booths: BoolArray, budget: Budget) -> None:
        """Keep tolls on these booths if there are any. Otherwise keep the core that they miss."""
        sparsity = self.sparsity
        if sparsity.booth_cost @ booths >= sparsity.count:
            return
        core = sparsity.core_within(~booths, budget)
        if core is not None and core.any():
            sparsity.add_core(core, sparsity.random.random(core.size), budget)

    def _raise_bound(self, bound: float, big_m: float = np.inf) -> None:
        if self._costs_are_whole:
            bound = float(np.ceil(bound - _BOUND_ROUND_OFF))
        if bound > self.bound:
            self.bound = min(bound, self.sparsity.count)
            self.big_m = big_m

    def _say_progress(self, scout: Scout, budget: Budget) -> None:
        count = min(self.sparsity.count, scout.count)
        gap = f"{count:g} booths, at least {self.bound:g}"
        progress.report(f"Searching for fewer booths: {gap}{budget.time_left()}")
