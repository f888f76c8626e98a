"""Load, price and re-route until the gap is closed."""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import pair_name
from toll_opt.network.dynamic.classes import Group
from toll_opt.oracles.dynamic.choice import (
    DepartureChoice,
    Deterministic,
    Logit,
    RouteChoice,
    Split,
)
from toll_opt.oracles.dynamic.finder import PathFinder
from toll_opt.oracles.dynamic.journeys import Costs, travel
from toll_opt.oracles.dynamic.loaders import Loader
from toll_opt.oracles.dynamic.mover import FAR, Mover
from toll_opt.oracles.dynamic.route_kernels import Prices
from toll_opt.oracles.dynamic.routes import Path, Routes
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.dynamic.timing import Timer, Timing, TimingMover
from toll_opt.oracles.dynamic.traffic import Loading
from toll_opt.oracles.dynamic.travellers import Travellers

_STILL = 10  # loadings over which the total time must hold still
_ALL_BUT_EXACT = 0.01  # the share of the gap asked for, within which it need not
_ROUGH = 0.05  # the logit gap below which costs are worth searching for paths
_SEARCH_SPACING = 8  # searches for paths are this many times closer than the run is long ...
_LONGEST_WAIT = 15  # ... but no more loadings apart than this
_ROUND_OFF = 1e-9  # relative
_BANNED = 1e15  # the cost of a link to a class that may not use it
_MOST_PAIRS_TO_EVEN = 20_000
_SCATTER = 3.0  # the most by which a random start multiplies a link's time, or a path's share
_REPORT = 25  # loadings between messages


class Start(NamedTuple):
    """What each path takes of the demand's own departures, by column of `Travellers`.

    A pair's shares sum to 1, unless times of departure are chosen.
    """

    routes: Routes
    share: FloatArray


class Movers(NamedTuple):
    """What moves travellers among paths, and among periods if they may choose."""

    paths: Mover
    times: TimingMover | None


@dataclass(frozen=True, eq=False)
class Point:
    """Choices, and all that follows from them. `tolls` is by link, `least_cost` by OD pair."""

    split: Split
    loading: Loading
    tolls: FloatArray
    least_cost: FloatArray
    gap: float
    total_time: float
    costs: Costs
    timing: Timing | None

    @property
    def start(self) -> Start:
        """The choices alone, from which another run can go on."""
        routes = self.split.routes
        multiple = self.timing.multiple[routes.pair] if self.timing else 1.0
        return Start(routes, self.split.share * multiple)


class Equilibrium:
    """One run. Those of a class who depart in a period choose alike, by its mean costs."""

    def __init__(
        self,
        loader: Loader,
        tariff: Tariff,
        choice: RouteChoice,
        period: int,
        departure: DepartureChoice | None = None,
    ) -> None:
        self.loader = loader
        self.tariff = tariff
        self.choice = choice
        self.departure = departure
        self.problem = loader.problem
        self.finder = PathFinder(self.problem)
        self.travellers = Travellers(self.problem, period)
        self.timer = Timer(self.problem, self.travellers, departure) if departure else None
        self.loadings = 0
        self._blurs = np.random.default_rng(0)  # the same in every run
        self._lag = loader.lag / period

    def cold_start(self, alternatives: int | None = None) -> Start:
        """Equal shares of the given paths, or of the cheapest at free flow."""
        usual = 1 if isinstance(self.choice, Deterministic) else self.choice.alternatives
        paths = self._cheapest(self.loader.free_flow_time, alternatives or usual)
        return self._in_proportion(Routes(paths, self.loader.length.size), np.ones(len(paths)))

    def scattered(self, start: Start) -> Start:
        """Another start: random shares of these paths, and of the cheapest at random times.

        Logit gets no new paths, as its answer depends on them.
        """
        random = np.random.default_rng(1)
        routes = start.routes
        if isinstance(self.choice, Deterministic):
            slower = random.uniform(1.0, _SCATTER, routes.link_count)
            added = self._cheapest(self.loader.free_flow_time * slower, 1)
            routes = routes.changed(range(len(routes)), added)
        return self._in_proportion(routes, random.uniform(1.0, _SCATTER, len(routes)))

    def _cheapest(self, link_time: FloatArray, count: int) -> dict[Path, int]:
        time = np.append(link_time, np.zeros(link_time.size))[:, None]
        paths: dict[Path, int] = {}
        for group in self.travellers.groups:
            prices = self.prices(time, np.zeros((link_time.size, 1)), group)
            paths |= self.finder.quickest(prices, count)
        return paths

    def _in_proportion(self, routes: Routes, weight: FloatArray) -> Start:
        opened = np.outer(weight, np.ones(self.travellers.demand.shape[1]))
        if (banned := self.travellers.banned(routes)) is not None:
            opened[banned] = 0.0
        count = routes.by_pair(np.add, opened)
        if not count.all():
            pairs = self.problem.demand.pairs
            shut = listing(pair_name(pairs[k]) for k in np.flatnonzero(~count.all(axis=1)))
            raise InputError(f"A class is banned from every path of {shut}. Leave it a way.")
        return Start(routes, opened / count[routes.pair])

    def solve(self, start: Start, most_loadings: int, *, eager: bool) -> Point:
        """The first point within the gap, or else the best. Its gap counts every path there is.

        Args:
            eager: look for new paths on the way, and not only once the gap is closed.
        """
        totals = deque[float](maxlen=_STILL)
        best = point = self.load(start)
        movers = self.movers(congestion=self._congestion(point))
        next_search = 0
        try:
            while True:
                totals.append(point.total_time)
                done = self._at_rest(point, totals) or self.loadings >= most_loadings
                due = eager and self.loadings > next_search and self.worth_searching(point)
                if done or due:
                    point = self.widened(point) if done else self.explored(point, movers)
                    wait = min(self.loadings // _SEARCH_SPACING, _LONGEST_WAIT)
                    next_search = self.loadings + wait
                if done and self._at_rest(point, totals):
                    return point
                if len(totals) == 1 or ((done or due) and (point.gap < best.gap or not eager)):
                    best = point
                if self.loadings >= most_loadings or progress.interrupted():
                    return self.widened(best)
                point = self.moved(point, movers)
        except KeyboardInterrupt:
            progress.interrupt()
            return best

    @property
    def _has_rivals(self) -> bool:
        """Whether it can be left open who takes which of two equal paths."""
        return len(self.problem.demand.pairs) * len(self.travellers.groups) > 1

    @property
    def _can_even(self) -> bool:
        """Evening out multiplies the paths, which a very large problem has no memory for."""
        return len(self.problem.demand.pairs) <= _MOST_PAIRS_TO_EVEN

    def is_far(self, start: Start) -> bool:
        """Whether a start is too far from equilibrium to save time."""
        return self._has_rivals and self.load(start).gap > FAR

    def _congestion(self, point: Point) -> float:
        routes = point.split.routes
        free = point.split.flow.sum(axis=1) @ routes.along(self.loader.free_flow_time)
        return float(point.total_time / free - 1) if free else 0.0

    def movers(self, evenness: float | None = None, congestion: float = 0.0) -> Movers:
        """What `moved` remembers from one move to the next. See `Mover` for the arguments."""
        if evenness is None and not (self._has_rivals and self.loader.blocks and self._can_even):
            evenness = 0.0
        paths = Mover(self.choice, self._lag, self.travellers.periods, evenness, congestion)
        return Movers(paths, TimingMover(self.timer) if self.timer else None)

    def moved(self, point: Point, movers: Movers) -> Point:
        """One step nearer the equilibrium, at the cost of a loading."""
        routes = point.split.routes
        share = movers.paths.move(point.split, point.gap)
        if point.timing and movers.times:
            share *= movers.times.move(point.timing)[routes.pair]
        return self.load(Start(routes, share))

    def _at_rest(self, point: Point, totals: deque[float]) -> bool:
        """A small deterministic gap can hide a slow drift, and a small toll's whole effect."""
        gap = self.choice.gap
        if point.gap > gap:
            return False
        if not isinstance(self.choice, Deterministic) or point.gap <= _ALL_BUT_EXACT * gap:
            return True
        return len(totals) == _STILL and max(totals) - min(totals) <= gap * point.total_time

    def worth_searching(self, point: Point) -> bool:
        """Under logit a path keeps some flow for good, so none is taken from a wild iterate."""
        return isinstance(self.choice, Deterministic) or point.gap < _ROUGH

    def prices(self, time: FloatArray, tolls: FloatArray, group: Group) -> Prices:
        """What a class meets on each link, for the search for paths."""
        step = self.problem.time_step
        fixed = group.value_of_time * group.fixed_cost + _BANNED * group.banned
        charge = group.toll_factor * tolls + fixed[:, None]
        return Prices(time / step, charge, group.value_of_time * step)

    def load(self, start: Start) -> Point:
        """The traffic that these choices make, and its costs under the present tariff."""
        cars = self.travellers.cars(*start)
        loading = self.loader.load(start.routes, cars, self.travellers.period)
        point = self.priced(start, loading)
        self.loadings += 1
        if self.loadings % _REPORT == 0:
            progress.report(f"Dynamic equilibrium: loading {self.loadings}, gap {point.gap:.1e}")
        return point

    def priced(self, start: Start, loading: Loading, tolls: FloatArray | None = None) -> Point:
        """The point of a loading that is already made. Its link tolls may be known too."""
        routes, share = start
        travellers = self.travellers
        tolls = self.tariff.on_links(loading) if tolls is None else tolls
        costs = self._costs(routes, loading, tolls)
        cost = self._generalised(routes, costs.time, costs.delay, costs.paid)
        least = routes.by_pair(np.minimum, cost)
        quickest = travellers.value_of_time * travellers.for_all(
            routes.by_pair(np.minimum, costs.time)
        )
        scale = np.maximum(least, quickest).clip(_ROUND_OFF * self.problem.time_step)
        own = routes.pair
        demand = travellers.demand
        if self.departure:
            multiple = routes.by_pair(np.add, share)
            share = share / multiple[own]
            demand = demand * multiple
        excess = cost - least[own]
        split = Split(routes, share, demand[own], excess, scale[own], travellers.banned(routes))
        gap = self.choice.distance(split)
        timing = None
        if self.timer:
            expected = least + self.choice.expected_excess(split)
            timing = self.timer.timing(split, costs, multiple, expected)
            gap += timing.gap
        total_time = float(np.vdot(split.flow, travellers.for_all(costs.time)))
        return Point(split, loading, tolls, least, gap, total_time, costs, timing)

    def _costs(self, routes: Routes, loading: Loading, tolls: FloatArray) -> Costs:
        step = self.problem.time_step
        leaving = self.travellers.leaving
        steps, paid = travel(routes, Prices(loading.time / step, tolls, 0.0), leaving.ravel())
        arrival = steps + leaving.ravel()
        weights = np.full(leaving.shape[1], 1 / leaving.shape[1])

        def mean(table: FloatArray) -> FloatArray:
            means: FloatArray = table.reshape(-1, weights.size) @ weights
            return means.reshape(len(routes), -1)

        time = mean(steps) * step
        delay = self.problem.schedule_delay
        lateness = mean(delay.cost(arrival * step)) if delay else np.zeros(time.shape)
        return Costs(time, lateness, mean(paid) + self.tariff.on_paths(routes)[:, None], arrival)

    def untolled_cost(self, routes: Routes, time: FloatArray, delay: FloatArray) -> FloatArray:
        """By path and column: what a trip costs society, in money."""
        for_all = self.travellers.for_all
        felt = for_all(time) + self.travellers.fixed_cost(routes)
        cost: FloatArray = self.travellers.value_of_time * felt + for_all(delay)
        return cost

    def _generalised(
        self, routes: Routes, time: FloatArray, delay: FloatArray, paid: FloatArray
    ) -> FloatArray:
        travellers = self.travellers
        cost = self.untolled_cost(routes, time, delay)
        cost += travellers.toll_factor * travellers.for_all(paid)
        if (banned := travellers.banned(routes)) is not None:
            cost[banned] = _BANNED
        return cost

    def widened(self, point: Point) -> Point:
        """The same traffic, with all cheaper paths added, unused as yet."""
        return self.with_paths(
            point, self.cheaper_paths(point.split.routes, point.loading, point.tolls)
        )

    def explored(self, point: Point, movers: Movers) -> Point:
        """The same traffic, with each OD pair's most promising new path.

        While paths are evened out, one that is nearly the cheapest is used too. It is found by a
        second search, in which each link's time is wrong by up to the evenness.
        """
        routes = point.split.routes
        added = self.cheaper_paths(
            routes, point.loading, point.tolls, every=isinstance(self.choice, Logit)
        )
        if (blur := movers.paths.evenness) > self.choice.gap and self._can_even:
            error = self._blurs.uniform(0.0, blur, (len(point.loading.time), 1))
            blurred = replace(point.loading, time=point.loading.time * (1 + error))
            added |= self.cheaper_paths(routes, blurred, point.tolls, every=False)
        return self.with_paths(point, added)

    def with_paths(self, point: Point, added: dict[Path, int]) -> Point:
        """The same traffic with more paths, and without those that are of no use."""
        if not added:
            return point
        split = point.split
        useful = ((split.share > 0) | (split.excess == 0)).any(axis=1)
        useful |= not isinstance(self.choice, Deterministic)
        wider = split.routes.changed(np.flatnonzero(useful).tolist(), self.finder.given | added)
        start = Start(wider, wider.carried(point.start.share, split.routes))
        return self.priced(start, point.loading, point.tolls)

    def cheaper_paths(
        self, routes: Routes, loading: Loading, tolls: FloatArray, *, every: bool = True
    ) -> dict[Path, int]:
        """Paths that beat all of `routes` for one who departs in the middle of some period.

        Args:
            every: if false, only the one that gains the most for each OD pair and class.
        """
        travellers = self.travellers
        step = self.problem.time_step
        leaving = travellers.leaving.mean(axis=1)
        steps, paid = travel(routes, Prices(loading.time / step, tolls, 0.0), leaving)
        delay = self.problem.schedule_delay
        lateness = delay.cost((leaving + steps) * step) if delay else np.zeros(steps.shape)
        paid += self.tariff.on_paths(routes)[:, None]
        least = routes.by_pair(np.minimum, self._generalised(routes, steps * step, lateness, paid))
        bar = least - _ROUND_OFF * (np.abs(least) + travellers.value_of_time * step)
        to_beat = travellers.by_class(np.where(travellers.demand > 0, bar, -np.inf))
        found: dict[Path, int] = {}
        for k, group in enumerate(travellers.groups):
            path_tolls = {
                path: (pair, group.toll_factor * toll)
                for path, (pair, toll) in self.tariff.path_tolls.items()
            }
            prices = self.prices(loading.time, tolls, group)
            cheaper = self.finder.cheaper(prices, leaving, to_beat[:, k], path_tolls, every=every)
            found |= {path: pair for path, pair, _ in cheaper if path not in routes.index}
        return found
