"""Local second-best tolls: relax the MPEC's complementarity, and tighten it by steps on Ipopt."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import InfeasibleError, InputError, SolveError, TimeLimitError, UnboundedError
from toll_opt.models.mpec import TOO_LARGE, mpec, start_at
from toll_opt.models.parts import require_small
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.pricing import Pricing
from toll_opt.network.scalars import require_count
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers, solve
from toll_opt.solvers.engine.assign import assign

# The equilibrium's gap, as a share of the untolled total cost.
RELAXATIONS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-10)
REVENUE_TOLERANCE = 1e-7  # as a share of the same
_LEAST_GAIN = 1e-11  # as a share of the same
_WORST_GAP = 1e-9  # of an equilibrium that judges tolls
_FIRST_BARRIER = 0.1  # of the relaxation, for each complementary pair
_ROUND_OFF = 1e-8  # of a parameter's range


def solve_mpec(
    problem: Problem,
    pricing: Pricing,
    *,
    starts: int = 4,
    seed: int = 0,
    deadline: Deadline | None = None,
    solvers: Solvers | None = None,
) -> FloatArray:
    """The best parameters found, in the order of `pricing.parameters(problem)`. Nothing is proven.

    The first start is from no toll, under a relaxation so loose that flows may near the system
    optimum. The others are from random tolls, under tighter ones that keep them apart. At the
    deadline, or on Ctrl-C, the best so far comes back.
    """
    require_count(starts=starts)
    require_small(problem, TOO_LARGE)
    if pricing.booths is not None and pricing.booths < len(pricing.tollable):
        raise InputError(
            "The MPEC's homotopy can't choose booths. Use the global method or the booth frontier."
        )
    search = Homotopy(problem, pricing, deadline or Deadline(), solvers)
    random = np.random.default_rng(seed)
    try:
        search.descend(search.least, RELAXATIONS)
        for start in range(1, starts):
            if search.deadline.passed:
                break
            progress.report(f"MPEC: start {start + 1} of {starts}, best {search.value:.8g}")
            # Small tolls are favoured: large ones empty their links, and leave no slope to follow.
            far = random.uniform(search.parameters.lower, search.parameters.upper)
            begin = search.least + random.random(far.size) * (far - search.least)
            search.descend(begin, RELAXATIONS[1 + (start - 1) % 3 :])
    except KeyboardInterrupt:
        progress.interrupt()
    point = search.answer()
    if search.failure and not search.solved and not search.deadline.passed:
        raise SolveError(f"No relaxation of the MPEC could be solved. {search.failure}")
    return point


class Homotopy:
    """Descents on one MPEC. It keeps the best parameters, as judged by fresh equilibria."""

    def __init__(
        self, problem: Problem, pricing: Pricing, deadline: Deadline, solvers: Solvers | None
    ) -> None:
        self.problem = problem
        self.pricing = pricing
        self.deadline = deadline
        self.solvers = solvers
        self.parameters = pricing.parameters(problem)
        self.least: FloatArray = np.clip(0.0, self.parameters.lower, self.parameters.upper)
        self.scale = assign(problem).total_cost or 1.0
        self.best: FloatArray | None = None
        self.value = np.inf
        self.failure: SolveError | None = None
        self.solved = False
        self._latest: tuple[FloatArray, Assignment] | None = None
        self.judge(self.least)

    @cached_property
    def _model(self) -> Any:
        model = pyo.ConcreteModel()
        model.mpec = mpec(self.problem, replace(self.pricing, booths=None))
        model.objective = pyo.Objective(expr=model.mpec.objective)
        return model

    def judge(self, point: FloatArray) -> Assignment | None:
        """The equilibrium under these parameters, which are kept if they are the best yet."""
        if self._latest and np.array_equal(point, self._latest[0]):
            return self._latest[1]
        try:
            found = assign(self.problem, tolls=self.parameters.matrix @ point)
        except UnboundedError:  # subsidies on a circuit: there is no equilibrium
            return None
        self._latest = point, found
        value = self.pricing.value(found)
        miss = self.parameters.revenue_miss(found.revenue)
        # Round-off alone must not replace the simpler tolls that came first.
        better = value < self.value - _LEAST_GAIN * self.scale
        if better and found.relative_gap <= _WORST_GAP and miss <= REVENUE_TOLERANCE * self.scale:
            self.best = point
            self.value = value
        return found

    def descend(
        self, start: FloatArray, relaxations: Sequence[float], closed: BoolArray | None = None
    ) -> None:
        """Follow the relaxations from `start`, holding the parameters marked `closed` there."""
        equilibrium = self.judge(start)
        if equilibrium is None or self.deadline.passed:
            return
        block = self._model.mpec
        start_at(block, equilibrium)
        for k, variable in enumerate(block.parameter.values()):
            variable.set_value(float(start[k]), skip_validation=True)
            variable.fixed = closed is not None and bool(closed[k])
        for relaxation in relaxations:
            if not self.deadline.passed and self._tighten(relaxation * self.scale):
                self.judge(self.tidy([variable.value for variable in block.parameter.values()]))

    def _tighten(self, gap: float) -> bool:
        block = self._model.mpec
        block.relaxation = gap
        # The barrier must start well within the relaxation, or Ipopt forgets where it was.
        options = {
            "mu_init": _FIRST_BARRIER * gap / len(block.excess),
            "bound_push": 1e-8,
            "bound_frac": 1e-8,
            "bound_mult_init_method": "mu-based",
            "max_iter": 300,
        }
        try:
            solve(self._model, self.solvers, time_limit=self.deadline.left, options=options)
        except SolveError as error:  # the next relaxation, or the next start, may fare better
            self.failure = error
            return False
        self.solved = True
        return True

    def tidy(self, values: Sequence[float]) -> FloatArray:
        """A solver's parameters, with those within round-off of a bound or of zero put there."""
        lower = self.parameters.lower
        upper = self.parameters.upper
        point = np.clip(values, lower, upper)
        for mark in lower, upper, self.least:
            near = np.abs(point - mark) <= _ROUND_OFF * np.minimum(
                upper - lower, np.abs(point).max() + 1
            )
            point = np.where(near, mark, point)
        return np.asarray(point)

    def answer(self) -> FloatArray:
        """The best parameters, or the error that says why there are none."""
        if self.best is None and self.deadline.passed:
            raise TimeLimitError("Time ran out before any tolls met the revenue range. Allow more.")
        if self.best is None:
            raise InfeasibleError(
                "No tolls were found that meet the revenue range. Widen it or the toll bounds."
            )
        return self.best
