"""Second-best tolls by descent on the adjoint gradient.

The objective has a kink wherever a route comes into use or drops out, and optima sit on kinks.
BFGS with a weak Wolfe line search follows such valleys (Lewis and Overton, 2013): a step across a
kink teaches it a steep curvature there. It starts from the Gauss-Newton Hessian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from toll_opt.errors import UnboundedError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.pricing import Pricing
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.engine.sensitivity import Sensitivity

ROUGH, TIGHT = 1e-6, 1e-10  # gains, as shares of the total cost, at which a descent stops
_GAP = 1e-10
REVENUE_PENALTY = 20.0  # on each unit of revenue outside its range
_TRIALS = 12  # in one line search


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, their equilibrium, and its value with any penalty; infinite if it failed."""

    parameters: FloatArray
    equilibrium: Assignment
    value: float
    feasible: bool

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.equilibrium)

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.feasible, self.value


class Landscape:
    """A pricing problem's value as a function of its parameters.

    Attributes:
        origin: the point nearest to no toll.
        values: that of every equilibrium solved so far.
    """

    def __init__(
        self, problem: Problem, pricing: Pricing, deadline: Deadline, threads: int | None = None
    ) -> None:
        self.problem, self.pricing, self.deadline = problem, pricing, deadline
        self.bounds, self._threads = pricing.parameters(problem), threads
        self.values: list[float] = []
        self._transposed = self.bounds.matrix.T.tocsr()
        self.origin = self.at(np.zeros(len(self.bounds.names)))
        self.scale = self.origin.equilibrium.total_cost or 1.0

    def at(self, parameters: FloatArray, near: Point | None = None) -> Point:
        bounds, start = self.bounds, near.equilibrium if near else None
        parameters = np.clip(parameters, bounds.lower, bounds.upper)
        tolls = bounds.matrix @ parameters
        try:
            found = assign(
                self.problem, tolls=tolls, gap=_GAP, threads=self._threads, warm_start=start
            )
        except UnboundedError:  # subsidies that pay for driving in circles
            if start is None:
                raise
            return Point(parameters, start, np.inf, False)
        miss = bounds.revenue_miss(found.revenue)
        value = self.pricing.value(found) + REVENUE_PENALTY * miss if found.converged else np.inf
        self.values.append(value)
        return Point(parameters, found, value, found.converged and miss <= 1e-8 * found.total_cost)

    def nearest(self, tolls: FloatArray) -> FloatArray:
        """The parameters, bounds aside, whose tolls are nearest to these."""
        return np.asarray((self._transposed @ tolls) / self._transposed.power(2).sum(axis=1))

    def _weights(self, point: Point) -> tuple[float, float]:
        """On net benefit and on revenue, with the penalty's slope."""
        weight, revenue = self.pricing.revenue_weight, point.equilibrium.revenue
        side = int(revenue < self.bounds.min_revenue) - int(revenue > self.bounds.max_revenue)
        return 1 - weight, weight + REVENUE_PENALTY * side

    def gradient(self, point: Point) -> FloatArray:
        return np.asarray(self._transposed @ -point.sensitivity.gradient(*self._weights(point)))

    def descend(self, start: Point, chosen: IntArray, steps: int, tolerance: float) -> Point:
        """Move the `chosen` parameters, for some steps or until they gain under `tolerance`.

        That is a share of the total cost. Gives the best point met.
        """
        if not chosen.size or not np.isfinite(start.value):
            return start
        best, point, slope, idle = start, start, self.gradient(start)[chosen], 0
        hessian = self.hessian(start, chosen)
        for _ in range(steps):
            direction = self._direction(point, chosen, slope, hessian)
            if self.deadline.passed or -slope @ direction <= 0.1 * tolerance * self.scale:
                break
            tried, accepted = self._line_search(point, chosen, slope, direction)
            best = min([best, *tried], key=lambda other: other.rank)
            # Even a step that fails has seen the far side of a kink.
            probe = accepted or min(tried, key=lambda other: other.value)
            if not np.isfinite(probe.value):
                break
            step = (probe.parameters - point.parameters)[chosen]
            change = self.gradient(probe)[chosen] - slope
            if step @ change > 0:
                pulled = hessian @ step
                hessian += np.outer(change, change) / (step @ change)
                hessian -= np.outer(pulled, pulled) / (step @ pulled)
            idle = idle + 1 if point.value - probe.value <= tolerance * self.scale else 0
            if accepted:
                point, slope = accepted, slope + change
            if idle > 2:
                break
        return best

    def hessian(self, point: Point, chosen: IntArray) -> FloatArray:
        """Gauss-Newton's, among these parameters, made positive definite."""
        directions = self._transposed[chosen].toarray().T
        hessian = point.sensitivity.curvature(directions, *self._weights(point))
        # Where flows don't respond, this keeps a step to about the cost of a trip.
        reach = point.equilibrium.trip_cost / directions.max(axis=0)
        least = np.abs(self.gradient(point)[chosen] * reach).max() + 1e-6 * self.scale
        return np.asarray(hessian + np.diag(least / reach**2 + 1e-6 * np.abs(hessian.diagonal())))

    def _direction(
        self, point: Point, chosen: IntArray, slope: FloatArray, hessian: FloatArray
    ) -> FloatArray:
        """The quasi-Newton step among the parameters that it does not push through a bound."""
        here = point.parameters[chosen]
        low, high = here <= self.bounds.lower[chosen], here >= self.bounds.upper[chosen]
        free = ~((low & (slope >= 0)) | (high & (slope <= 0)))
        while True:
            direction = np.zeros(chosen.size)
            try:
                direction[free] = -np.linalg.solve(hessian[np.ix_(free, free)], slope[free])
            except np.linalg.LinAlgError:  # a kink has made it singular: the descent is over
                return direction
            blocked = (low & (direction < 0)) | (high & (direction > 0))
            if not blocked.any():
                return direction
            free &= ~blocked

    def _line_search(
        self, point: Point, chosen: IntArray, slope: FloatArray, direction: FloatArray
    ) -> tuple[list[Point], Point | None]:
        """The points tried, and the last that fell enough, if any did."""
        short, long, length, rate = 0.0, np.inf, 1.0, slope @ direction
        tried: list[Point] = []
        accepted = None
        for _ in range(_TRIALS):
            parameters = point.parameters.copy()
            parameters[chosen] += length * direction
            tried.append(trial := self.at(parameters, point))
            step = (trial.parameters - point.parameters)[chosen]
            if not trial.value < point.value + 1e-4 * min(float(slope @ step), 0.0):
                long = length
            else:
                accepted = trial
                at_bound = not np.array_equal(trial.parameters, parameters)
                if at_bound or self.gradient(trial)[chosen] @ direction >= 0.9 * rate:
                    break
                short = length
            if self.deadline.passed:
                break
            length = 2 * short if np.isinf(long) else (short + long) / 2 if short else long / 3
        return tried, accepted
