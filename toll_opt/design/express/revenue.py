"""The tolls of most revenue that still hold the lanes' speed.

They are second-best tolls whose aim is revenue alone, less a penalty on the flow above each
segment's limit. Any level that the penalty leaves too low is then raised until it holds.
"""

from dataclasses import replace

import numpy as np

from toll_opt import progress
from toll_opt.design.express.holding import Lanes, Levels, flow_gradient, hold_speed
from toll_opt.design.second_best.gradient import default_starts, multistart
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.network.pricing import Pricing, benefit_per_money
from toll_opt.solvers.second_best.descent import TIGHT
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point

_TIME_FOR_SPEED = 0.2  # of the time: for the least tolls, which are one of the starts
_TIME_FOR_CLIMBING = 0.8  # of what is then left
_STEPS = 60  # of the descent from the least tolls
_PENALTY = 4.0  # for a vehicle too many, in tolls of its segment: more than it can bring in


def most_revenue(lanes: Lanes, deadline: progress.Deadline, seed: int) -> Levels:
    """The best levels found within the bounds. When time is up, the best so far come back."""
    least = hold_speed(lanes, deadline.portion(_TIME_FOR_SPEED))
    landscape = _Takings(lanes, least.levels, deadline.portion(_TIME_FOR_CLIMBING))
    start = landscape.at(least.levels, landscape.origin)
    climbed = landscape.descend(start, np.arange(least.levels.size), _STEPS, TIGHT)
    drawn = multistart(landscape, lanes.untolled, default_starts(landscape), seed)
    best = min(climbed, drawn, key=lambda point: point.value)
    held = hold_speed(lanes._replace(floor=best.parameters), deadline)
    return Levels(held.levels, least.solves + len(landscape.values) + held.solves)


class _Takings(Landscape):
    """Minus the revenue, plus the penalty. There is a parameter for each segment, in order."""

    def __init__(self, lanes: Lanes, least: FloatArray, deadline: progress.Deadline) -> None:
        problem = lanes.untolled.problem
        self._segments = lanes.segments
        tolls = (least + lanes.time_value) * lanes.segments.matrix.sum(axis=0)
        self._penalty = _PENALTY * benefit_per_money(problem) * tolls
        super().__init__(problem, _pricing(lanes), deadline, untolled=(lanes.untolled,))
        self.typical = lanes.time_value

    def _too_many(self, equilibrium: Assignment) -> FloatArray:
        """By segment, the flow above the limit on its fullest link."""
        above = equilibrium.flow - self._segments.flow_limit
        return np.maximum(above[self._segments.fullest(equilibrium.flow)], 0.0)

    def valued(self, parameters: FloatArray, equilibria: tuple[Assignment, ...]) -> Point:
        point = super().valued(parameters, equilibria)
        penalty = float(self._penalty @ self._too_many(point.equilibrium))
        return replace(point, value=point.value + penalty, by_scenario=None)

    def gradient(self, point: Point) -> FloatArray:
        flow = point.equilibrium.flow
        by_link = np.zeros(flow.size)
        is_over = self._too_many(point.equilibrium) > 0
        by_link[self._segments.fullest(flow)] = self._penalty * is_over
        in_tolls = flow_gradient(point.sensitivity, self.problem, by_link)
        return np.asarray(super().gradient(point) + in_tolls @ self._segments.matrix)


def _pricing(lanes: Lanes) -> Pricing:
    """A segment is a group with one rate, on lengths that make the rate its level."""
    segments = lanes.segments
    links = segments.lanes.links
    rows = segments.matrix[segments.network.positions(links)]

    def by_link(values: FloatArray) -> dict[str, float]:
        return dict(zip(links, values.tolist(), strict=True))

    return Pricing(
        links,
        lower=by_link(lanes.floor[rows.argmax(axis=1)]),
        upper=by_link(lanes.cap[rows.argmax(axis=1)]),
        shared=segments.lanes.by_name,
        per_distance=True,
        lengths=by_link(rows.sum(axis=1)),
        revenue_weight=1.0,
    )
