"""Who makes each choice of path: the travellers of one class who depart in one period."""

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic.routes import Routes

_MOST_PROBES = 5  # departures that are followed, to find a period's mean cost


class Travellers:
    """The columns of every table of shares: each period of the first class, then of the next.

    Attributes:
        groups: the classes, each with one value of time.
        period: by step of departure.
        leaving: in steps, the departures by which each period is priced, with a row a period.
        departures: the problem's own vehicles, by OD pair and period.
        demand: the same by OD pair and column.
        value_of_time, toll_factor, pce: by column.
    """

    def __init__(self, problem: DynamicProblem, steps_in_period: int) -> None:
        self.groups = problem.groups
        steps = problem.departures.shape[1]
        firsts = np.arange(0, steps, steps_in_period)
        self.periods = firsts.size
        self.period: IntArray = np.arange(steps) // steps_in_period
        self.steps_in: IntArray = np.bincount(self.period)
        probes = min(steps_in_period, _MOST_PROBES)
        spread = (np.arange(probes) + 0.5) / probes
        self.leaving: FloatArray = np.outer(self.steps_in.astype(float), spread) + firsts[:, None]
        self.departures: FloatArray = np.add.reduceat(problem.departures, firsts, axis=1)
        self.demand = np.hstack([group.share[:, None] * self.departures for group in self.groups])
        self.value_of_time = np.repeat([g.value_of_time for g in self.groups], self.periods)
        self.toll_factor = np.repeat([g.toll_factor for g in self.groups], self.periods)
        self.pce = np.repeat([g.pce for g in self.groups], self.periods)
        self._cars = np.column_stack([group.pce * group.share for group in self.groups])

    def by_class(self, table: FloatArray) -> FloatArray:
        """A view whose axes are the table's row, the class and the period."""
        return table.reshape(len(table), len(self.groups), self.periods)

    def for_all(self, by_period: FloatArray) -> FloatArray:
        """A table by period, repeated for each class."""
        return by_period if len(self.groups) == 1 else np.tile(by_period, len(self.groups))

    def cars(self, routes: Routes, share: FloatArray) -> FloatArray:
        """By path and period: the load in passenger cars, for each of its OD pair's departures."""
        cars: FloatArray = np.einsum("pck,pc->pk", self.by_class(share), self._cars[routes.pair])
        return cars

    def fixed_cost(self, routes: Routes) -> FloatArray | float:
        """By path and column, in time."""
        if not any(group.fixed_cost.any() for group in self.groups):
            return 0.0
        by_class = [routes.along(group.fixed_cost) for group in self.groups]
        return np.repeat(np.column_stack(by_class), self.periods, axis=1)

    def banned(self, routes: Routes) -> BoolArray | None:
        """By path and column: where a class with trips to make may not take it."""
        if not any(group.banned.any() for group in self.groups):
            return None
        by_class = [
            (routes.along(group.banned.astype(float)) > 0) & (group.share[routes.pair] > 0)
            for group in self.groups
        ]
        return np.repeat(np.column_stack(by_class), self.periods, axis=1)
