"""A scheme's objective, and then its ties, on the linear program that HiGHS holds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from pyomo.repn import generate_standard_repn

from toll_opt import progress
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.errors import SolveError, TimeLimitError, UnboundedError
from toll_opt.network.arrays import FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.first_best.approach import Approach
from toll_opt.solvers.first_best.booths.region import thin_out
from toll_opt.solvers.first_best.booths.search import BoothSearch
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.first_best.toll_program import OUT_OF_TIME, TollProgram

# Of a booth search's budget, what is kept for the last tie, the largest charge.
_KEPT_IF_BOOTHS_COUNT = 0.05
_KEPT_IF_BOOTHS_ARE_A_TIE = 0.2


@dataclass
class Found:
    """The best tolls so far, as the toll sets' `variables`, and what is known of them.

    The fields are those of `TollDesign`.
    """

    point: FloatArray
    objective: float
    bound: float | None
    status: str
    big_m: float = np.inf
    ties_proven: bool = False
    notes: list[str] = field(default_factory=list)
    repeatable: bool = True


class Stages:
    """Each stage searches only among the optima of those before it."""

    def __init__(self, arrays: Program, scheme: Scheme, options: DesignOptions) -> None:
        self._arrays = arrays
        self._scheme = scheme
        self._options = options
        pricings = arrays.model.pricings
        self._program = TollProgram(arrays, pricings, options.solvers.lp_options, options.threads)
        problem = pricings[0].optimum.problem
        self._booth_cost = problem.limits.booth_cost(problem.network)

    def run(self, deadline: Deadline, hints: Sequence[FloatArray]) -> Found:
        """`hints` are other designs, as the toll sets' `variables`, whose booths may do."""
        budget = Budget.of(deadline)
        hints = sorted((hint / self._program.unit for hint in hints), key=self._booths_of)
        if self._scheme.objective == "booths":
            found = self._fewest_booths(budget, hints)
        else:
            found = self._least_cost(budget, hints)
        found.repeatable = budget.repeatable
        return found

    def _fewest_booths(self, budget: Budget, hints: Sequence[FloatArray]) -> Found:
        program = self._program
        start = next(filter(program.holds, hints), None)
        if program.is_vast:
            return self._few_booths_on_a_region(budget, start)
        if start is None:  # any point will do to start from, and small tolls are sparse
            cost = np.where(program.lower[: program.charges] >= 0, 1.0, 0.0)
            start = program.minimise(cost, budget)
        search = BoothSearch(program, self._booth_cost, start, self._options.seed)
        found = Found(start, np.nan, None, "feasible")
        self._search(search, found, budget, _KEPT_IF_BOOTHS_COUNT, hints)
        found.objective = search.sparsity.count
        found.bound = min(search.bound, found.objective)
        found.status = "optimal" if search.optimal else "feasible"
        found.big_m = search.big_m * program.unit
        return found

    def _few_booths_on_a_region(self, budget: Budget, start: FloatArray | None) -> Found:
        point, bound = thin_out(self._program, self._booth_cost, self._options.seed, budget)
        known = [each for each in (point, start) if each is not None]
        if not known:
            raise TimeLimitError(OUT_OF_TIME)
        best = min(known, key=self._booths_of)
        return Found(self._in_own_units(best), self._booths_of(best), bound, "feasible")

    def _least_cost(self, budget: Budget, hints: Sequence[FloatArray]) -> Found:
        program = self._program
        if self._scheme.objective == "largest":
            cost = program.largest_charge()
        else:
            cost = self._arrays.linear[:1].toarray().ravel()
        in_hand: list[FloatArray] = []
        try:
            if program.is_vast:
                self._approach(cost, budget, in_hand)
            point = program.minimise(cost, budget)
        except (TimeLimitError, KeyboardInterrupt) as stop:
            if not in_hand:
                raise
            if isinstance(stop, KeyboardInterrupt):
                progress.interrupt()
            return self._best_in_hand(cost, in_hand)
        value = self._value(cost, point)
        found = Found(self._in_own_units(point), value, value, "optimal")
        if self._options.break_ties and not program.is_vast:  # where each move takes seconds
            program.hold_optimum()
            if "revenue" in self._scheme.ties:
                point = self._least_revenue(point, budget)
            search = BoothSearch(program, self._booth_cost, point, self._options.seed)
            ties = self._options.tie_deadline(budget)
            self._search(search, found, ties, _KEPT_IF_BOOTHS_ARE_A_TIE, hints)
        return found

    def _approach(self, cost: FloatArray, budget: Budget, in_hand: list[FloatArray]) -> None:
        """Gather first-best tolls `in_hand`, and leave the program with nearly the right rows."""
        program = self._program
        program.aim(cost)
        with suppress(UnboundedError):
            program.relaxed(budget)  # a first bound
        approach = Approach(program, budget)
        in_hand.extend(approach.points(cost))
        approach.hand_over()
        with suppress(UnboundedError), program.fresh_solves():
            program.relaxed(budget)

    def _best_in_hand(self, cost: FloatArray, in_hand: Sequence[FloatArray]) -> Found:
        program = self._program
        best = min(in_hand, key=lambda point: self._value(cost, point))
        bound = None if program.last is None else self._value(cost, program.last)
        note = (
            "Time ran out before the optimum was reached. These tolls are first-best all the same."
        )
        value = self._value(cost, best)
        return Found(self._in_own_units(best), value, bound, "feasible", notes=[note])

    def _value(self, cost: FloatArray, point: FloatArray) -> float:
        return float(cost @ point[: cost.size] * self._program.unit + self._arrays.constant[0])

    def _least_revenue(self, point: FloatArray, budget: Budget) -> FloatArray:
        """Keep only the cheapest tolls, or stay at `point` if there is no time to find them."""
        cost = np.zeros(self._program.columns)
        terms = generate_standard_repn(self._arrays.model.revenue)
        cost[[self._arrays.column[id(each)] for each in terms.linear_vars]] = terms.linear_coefs
        with suppress(TimeLimitError):
            point = self._program.minimise(cost, budget)
            self._program.hold_optimum()
        return point

    def _search(
        self,
        search: BoothSearch,
        found: Found,
        budget: Budget,
        kept: float,
        hints: Sequence[FloatArray],
    ) -> None:
        """Seek fewer booths, and with a `kept` share of the budget a smaller largest charge."""
        options = self._options
        try:
            if options.break_ties and self._scheme.objective != "largest":
                search.run(budget.all_but(kept), hints)
                found.ties_proven = search.lower_largest(options.tie_deadline(budget))
            else:
                search.run(budget, hints)
                found.ties_proven = options.break_ties and search.optimal
        except KeyboardInterrupt:
            progress.interrupt()
        except SolveError as error:  # the tolls in hand are still good
            found.notes.append(f"The search for fewer booths stopped early. {error}")
        found.point = self._in_own_units(search.sparsity.best)

    def _in_own_units(self, point: FloatArray) -> FloatArray:
        return np.asarray(point[: self._program.marginal.size] * self._program.unit)

    def _booths_of(self, point: FloatArray) -> float:
        return float(self._booth_cost @ self._program.booths(point))
