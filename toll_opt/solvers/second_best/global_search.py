"""Second-best tolls with a bound, on small networks: refine a relaxation until it meets them."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import InfeasibleError, InputError, SolveError, TimeLimitError
from toll_opt.models.mpec_relaxation import Knots, first_knots, knotted, relaxation
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.pricing import Pricing
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solution, Solvers, solve
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best.homotopy import RELAXATIONS, Homotopy

_ROUNDS = 40
_SAMPLES = 16  # equilibria under random tolls, which give the first cuts
_MARGIN = 1e-5  # every range and cut-off is widened by this share, against the solver's tolerances
_WORTH_NARROWING = 1e-3  # of the total cost: a gain after which the ranges are narrowed again
_STILL_NARROWING = 0.8  # the share of the ranges kept, below which another pass is made
_NARROWEST = 100  # margins: a range that is not narrowed further
# A relaxation is solved to the larger of these shares of the gap: that asked for, and the present.
_OF_THE_GOAL = 0.25
_OF_THE_OPEN_GAP = 0.01
_NEAREST_KNOTS = 1e-4  # of the largest knot


def solve_globally(
    problem: Problem,
    pricing: Pricing,
    *,
    gap: float = 1e-5,
    deadline: Deadline | None = None,
    solvers: Solvers | None = None,
) -> tuple[FloatArray, float]:
    """The best parameters found, and a bound below which no allowed tolls bring `pricing.value`.

    It stops when the two are within `gap`, as a share of the untolled total cost; or at the
    deadline, or on Ctrl-C. The bound is −∞ if no relaxation was solved by then.

    Raises:
        InfeasibleError: if no tolls meet the revenue range.
    """
    if not 0 < gap < np.inf:
        raise InputError(f"The gap must be positive, such as 1e-5; got {gap}.")
    knots = first_knots(problem, pricing)
    search = _Search(Homotopy(problem, pricing, deadline or Deadline(), solvers), knots)
    try:
        search.run(gap)
    except KeyboardInterrupt:
        progress.interrupt()
    return search.local.answer(), search.bound


class _Search:
    """The best tolls come from `local`. The knots always enclose every equilibrium as good."""

    def __init__(self, local: Homotopy, knots: Knots) -> None:
        self.local = local
        self.knots = knots
        self.known: list[Assignment] = []
        self._bounds = [-np.inf]

    @property
    def bound(self) -> float:
        """The best yet. One that some tolls have beaten came from round-off, and is dropped."""
        value = self.local.value
        margin = _MARGIN * self.local.scale
        return min(max(bound for bound in self._bounds if bound <= value + margin), value)

    def run(self, gap: float) -> None:
        local = self.local
        if local.pricing.booths is None:
            local.descend(local.least, RELAXATIONS)
            self._remember(local.least if local.best is None else local.best)
        lower = local.parameters.lower
        upper = local.parameters.upper
        for share in np.random.default_rng(0).random((_SAMPLES, lower.size)):
            self._remember(lower + share**2 * (upper - lower))
        narrowed_at = None
        for turn in range(1, _ROUNDS + 1):
            try:
                if (
                    narrowed_at is None
                    or local.value < narrowed_at - _WORTH_NARROWING * local.scale
                ):
                    narrowed_at = local.value
                    while self._narrow() < _STILL_NARROWING:
                        pass
                self._bound_and_refine(gap)
            except InfeasibleError:
                if local.best is None:
                    raise InfeasibleError(
                        "No tolls meet the revenue range. Widen it or the toll bounds."
                    ) from None
                return  # the best tolls are feasible, so this is round-off, and proves nothing
            except SolveError:
                return
            progress.report(f"Global: round {turn}, best {local.value:.8g}, bound {self.bound:.8g}")
            if local.value - self.bound <= gap * local.scale or local.deadline.passed:
                return

    def _remember(self, point: FloatArray) -> None:
        local = self.local
        if not local.deadline.passed:
            self.known.append(assign(local.problem, tolls=local.parameters.matrix @ point))

    def _model(self) -> Any:
        local = self.local
        model = pyo.ConcreteModel()
        model.mpec = relaxation(local.problem, local.pricing, self.knots, self.known)
        model.objective = pyo.Objective(expr=model.mpec.objective)
        return model

    def _solve(self, model: Any, **options: float) -> Solution:
        deadline = self.local.deadline
        if deadline.passed:
            raise TimeLimitError
        return solve(model, self.local.solvers, time_limit=deadline.left, options=options)

    def _narrow(self) -> float:
        """Cut each range to what the linear relaxation allows. Returns the mean share kept."""
        local = self.local
        model = self._model()
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_binary():
                variable.domain = pyo.UnitInterval
        if local.best is not None:
            model.cut_off = pyo.Constraint(
                expr=model.mpec.objective <= local.value + _MARGIN * local.scale
            )
        self._keep_bound(self._solve(model))
        kept = []
        for k, variable in enumerate(knotted(model.mpec, local.problem)):
            points = self.knots[k]
            width = points[-1] - points[0]
            margin = _MARGIN * (1 + points[-1])
            if width > _NARROWEST * margin and not variable.fixed:
                lower = max(self._least(model, variable) - margin, points[0])
                upper = min(-self._least(model, -variable) + margin, points[-1])
                variable.bounds = lower, upper
                self.knots[k] = _with_knots(np.array([lower, upper]), points)
                kept.append((upper - lower) / width)
        return float(np.mean(kept)) if kept else 1.0

    def _least(self, model: Any, expression: Any) -> float:
        model.objective.set_value(expression)
        least = self._solve(model).bound
        return -np.inf if least is None else least

    def _keep_bound(self, solution: Solution) -> None:
        if solution.bound is not None:
            self._bounds.append(solution.bound)

    def _bound_and_refine(self, gap: float) -> None:
        """Solve the relaxation, try its tolls, and put knots where its flows lie."""
        local = self.local
        model = self._model()
        block = model.mpec
        open_gap = min(local.value - self.bound, local.scale)
        wanted = max(gap * local.scale * _OF_THE_GOAL, open_gap * _OF_THE_OPEN_GAP)
        self._keep_bound(self._solve(model, mip_abs_gap=wanted))
        point = local.tidy([variable.value for variable in block.parameter.values()])
        closed = None
        if local.pricing.booths is not None:
            closed = np.array([booth.value < 0.5 for booth in block.booth.values()])
            point = np.where(closed, 0.0, point)
        self._remember(point)
        local.descend(point, RELAXATIONS[2:], closed)
        for k, variable in enumerate(knotted(block, local.problem)):
            self.knots[k] = _refined(self.knots[k], variable.value)


def _refined(knots: FloatArray, point: float) -> FloatArray:
    """A knot on each side of the point, so that it lies in a segment a quarter as long."""
    after = np.clip(np.searchsorted(knots, point), 1, knots.size - 1)
    reach = (knots[after] - knots[after - 1]) / 8
    return _with_knots(knots, np.array([point - reach, point + reach]))


def _with_knots(knots: FloatArray, more: FloatArray) -> FloatArray:
    """Add those that lie within the range, and not too near another."""
    for point in more:
        if (
            knots[0] < point < knots[-1]
            and np.abs(knots - point).min() > _NEAREST_KNOTS * knots[-1]
        ):
            knots = np.sort(np.append(knots, point))
    return knots
