"""Load, price and re-route until the gap is closed."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic.choice import Deterministic, RouteChoice, Split
from toll_opt.oracles.dynamic.finder import PathFinder
from toll_opt.oracles.dynamic.loaders import Loader
from toll_opt.oracles.dynamic.mover import Mover
from toll_opt.oracles.dynamic.route_kernels import Prices, follow
from toll_opt.oracles.dynamic.routes import Routes
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.dynamic.traffic import Loading

_SETTLING = 10  # loadings over which the total time must hold still
_ROUGH = 0.05  # the logit gap below which costs are worth searching for paths


class Start(NamedTuple):
    routes: Routes
    share: FloatArray


@dataclass(frozen=True, eq=False)
class Point:
    """Path shares, and all that follows from them. `tolls` is by link, `least_cost` by OD pair."""

    split: Split
    loading: Loading
    tolls: FloatArray
    least_cost: FloatArray
    gap: float
    total_time: float


class Equilibrium:
    """One run. Departures share a choice of path in periods, priced at their middle."""

    def __init__(self, loader: Loader, tariff: Tariff, choice: RouteChoice, period: int) -> None:
        self.loader = loader
        self.tariff = tariff
        self.choice = choice
        self.problem = problem = loader.problem
        self.finder = PathFinder(problem)
        steps = problem.departures.shape[1]
        firsts = np.arange(0, steps, period)
        self.period = np.arange(steps) // period
        self.leaving: FloatArray = (firsts + np.minimum(firsts + period, steps)) / 2
        self.demand: FloatArray = np.add.reduceat(problem.departures, firsts, axis=1)
        self._lag = loader.lag / period
        self.loadings = 0

    def cold_start(self) -> Start:
        """Equal shares of the given paths, or of the cheapest at free flow."""
        links = self.loader.length.size
        time = np.append(self.loader.free_flow_time, np.zeros(links))[:, None]
        count = 1 if isinstance(self.choice, Deterministic) else self.choice.alternatives
        routes = Routes(self.finder.quickest(self.prices(time, np.zeros((links, 1))), count), links)
        share = 1 / np.diff(routes.first_path)[routes.pair]
        return Start(routes, np.repeat(share[:, None], self.leaving.size, axis=1))

    def solve(self, start: Start, most_loadings: int, *, eager: bool) -> Point:
        """The first point within the gap, or else the best. Its gap counts every path there is.

        Args:
            eager: look for new paths on the way, and not only once the gap is closed.
        """
        mover = Mover(self.choice, self._lag)
        totals = deque[float](maxlen=_SETTLING)
        best = point = self._widened(self._load(*start)) if eager else self._load(*start)
        searched = eager
        next_search = 1
        try:
            while True:
                totals.append(point.total_time)
                done = self._settled(point, totals) or self.loadings >= most_loadings
                due = eager and self.loadings > next_search and self._worth_searching(point)
                if not searched and (done or due):
                    point = self._widened(point)
                    searched = True
                    next_search = self.loadings + min(self.loadings // 8, 15)
                if searched and self._settled(point, totals):
                    return point
                if searched and (point.gap < best.gap or not eager):
                    best = point
                if self.loadings >= most_loadings or progress.interrupted():
                    return best
                share = mover.move(point.split, point.gap)
                point = self._load(point.split.routes, share)
                searched = False
        except KeyboardInterrupt:
            progress.interrupt()
            return best

    def _settled(self, point: Point, totals: deque[float]) -> bool:
        """A small deterministic gap can hide a slow drift, and a small toll's whole effect."""
        if point.gap > self.choice.gap:
            return False
        if not isinstance(self.choice, Deterministic) or point.gap <= self.choice.gap / 100:
            return True
        spread = max(totals) - min(totals)
        return len(totals) == _SETTLING and spread <= self.choice.gap * point.total_time

    def _worth_searching(self, point: Point) -> bool:
        """Under logit a path keeps some flow for good, so none is taken from a wild iterate."""
        return isinstance(self.choice, Deterministic) or point.gap < _ROUGH

    def prices(self, time: FloatArray, tolls: FloatArray) -> Prices:
        problem = self.problem
        charge = tolls + problem.value_of_time * problem.network.fixed_cost[:, None]
        return Prices(time / problem.time_step, charge, problem.value_of_time * problem.time_step)

    def _load(self, routes: Routes, share: FloatArray) -> Point:
        loading = self.loader.load(routes, share, self.period)
        point = self._price(routes, share, loading, self.tariff.on_links(loading))
        self.loadings += 1
        if self.loadings % 25 == 0:
            progress.report(f"Dynamic equilibrium: loading {self.loadings}, gap {point.gap:.1e}")
        return point

    def _price(
        self, routes: Routes, share: FloatArray, loading: Loading, tolls: FloatArray
    ) -> Point:
        problem = self.problem
        steps, cost = travel(routes, self.prices(loading.time, tolls), self.leaving)
        time = steps * problem.time_step
        cost += problem.value_of_time * time + self.tariff.on_paths(routes)[:, None]
        if problem.schedule_delay:
            cost += problem.schedule_delay.cost(self.leaving * problem.time_step + time)
        least = routes.by_pair(np.minimum, cost)
        scale = np.maximum(least, problem.value_of_time * routes.by_pair(np.minimum, time))
        own = routes.pair
        split = Split(routes, share, self.demand[own], cost - least[own], scale[own])
        total_time = float(np.vdot(split.flow, time))
        return Point(split, loading, tolls, least, self.choice.distance(split), total_time)

    def _widened(self, point: Point) -> Point:
        """The same traffic, with any cheaper paths added, unused as yet."""
        split = point.split
        routes = point.split.routes
        bar = point.least_cost - 1e-9 * split.scale[routes.first_path[:-1]]
        to_beat = np.where(self.demand > 0, bar, -np.inf)
        prices = self.prices(point.loading.time, point.tolls)
        found = self.finder.cheaper(prices, self.leaving, to_beat, self.tariff.path_tolls)
        added = {path: pair for path, pair, _ in found if path not in routes.index}
        if not added:
            return point
        useful = ((split.share > 0) | (split.excess == 0)).any(axis=1)
        useful |= not isinstance(self.choice, Deterministic)
        wider = routes.changed(np.flatnonzero(useful).tolist(), self.finder.given | added)
        return self._price(wider, wider.carried(split.share, routes), point.loading, point.tolls)


def travel(routes: Routes, prices: Prices, leaving: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The steps that each path takes and what its links charge, for each moment of departure."""
    clock = np.tile(leaving, (len(routes), 1))
    paid = np.zeros_like(clock)
    follow.sized(clock.size)(routes.first_element, routes.elements, prices, clock, paid)
    return clock - leaving, paid
