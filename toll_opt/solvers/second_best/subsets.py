"""The best links to toll for each number of booths, by local search among sets of links.

Adding one link at a time stalls, since many gains need two new links at once. So the search also
works down from first-best tolls, and swaps links. Whatever is found for one count is a start for
its neighbours.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.second_best.descent import ROUGH, TIGHT, Landscape, Point

DEFAULT_SECONDS = 60.0
_SHORTLIST = 150  # links whose gain is estimated, of those with a slope
_PATIENCE = 40  # moves for each count without any gain, after which the search ends early


class SubsetSearch:
    """Keeps the best point met for each number of booths."""

    def __init__(self, landscape: Landscape, optimum: Assignment, seed: int = 0) -> None:
        self._landscape, self._random = landscape, np.random.default_rng(seed)
        bounds = landscape.bounds
        self._forced = (bounds.lower > 0) | (bounds.upper < 0)
        self._marginal = landscape.nearest(optimum.marginal_charge)
        self._typical = landscape.nearest(np.full(optimum.flow.size, optimum.trip_cost))
        self._floor = -np.inf if landscape.pricing.revenue_weight else -optimum.net_benefit
        self._booths = bounds.booths
        self._best: dict[int, Point] = {}
        self._keep(landscape.origin)
        self.swept = False  # whether there was time to visit every count

    def run(self, counts: Sequence[int], first_best: Sequence[FloatArray] = ()) -> dict[int, Point]:
        """The best point with at most each count, until the deadline, Ctrl-C or a long stall.

        `first_best` has tolls on few links to work down from, those on the fewest first.
        """
        landscape = self._landscape
        whole, landscape.deadline = landscape.deadline, landscape.deadline.portion(0.9)
        try:
            self._sweep(counts, first_best)
            self.swept = not landscape.deadline.passed
            self._shake(counts)
            landscape.deadline = whole
            for steps in 8, 100:
                for point in {self.best(count): None for count in counts}:
                    self._keep(landscape.descend(point, self._tolled(point), steps, TIGHT))
        except KeyboardInterrupt:
            progress.interrupt()
        return {count: self.best(count) for count in counts}

    def best(self, count: int) -> Point:
        """More booths must gain something to be worth having."""
        best = self._landscape.origin
        for booths in sorted(self._best):
            point = self._best[booths]
            gains = (not point.feasible, point.value + 1e-9 * self._landscape.scale) < best.rank
            best = point if booths <= count and gains else best
        return best

    def _count(self, parameters: FloatArray) -> int:
        return int(self._booths @ (parameters != 0))

    def _tolled(self, point: Point) -> IntArray:
        return np.flatnonzero(point.parameters)

    def _keep(self, point: Point) -> Point:
        count = self._count(point.parameters)
        if count not in self._best or point.rank < self._best[count].rank:
            self._best[count] = point
        return point

    def _settle(self, point: Point, chosen: Iterable[int] = ()) -> Point:
        """A few steps of descent, and more for as long as the point looks like a winner."""
        landscape = self._landscape
        chosen = np.union1d(self._tolled(point), np.array(list(chosen), int))
        before = point.value
        point = landscape.descend(point, chosen, 3, ROUGH)
        rival = self.best(self._count(point.parameters))
        if not rival.feasible or point.value - 0.3 * (before - point.value) < rival.value:
            point = landscape.descend(point, chosen, 25, ROUGH)
        return self._keep(point)

    def _truncate(self, tolls: FloatArray, counts: Iterable[int]) -> None:
        """Re-optimise the largest of these parameters."""
        landscape, order = self._landscape, np.lexsort((-np.abs(tolls), ~self._forced))
        for count in counts:
            if landscape.deadline.passed:
                return
            chosen = order[np.cumsum(self._booths[order]) <= count]
            point = landscape.at(tolls * np.isin(np.arange(tolls.size), chosen), self.best(count))
            self._keep(landscape.descend(point, chosen, 25, ROUGH))
            self._report("largest tolls", count)

    def _sweep(self, counts: Sequence[int], first_best: Sequence[FloatArray]) -> None:
        """First the largest of some first-best tolls, then up from none and down from the top."""
        landscape = self._landscape
        sources = [landscape.nearest(tolls) for tolls in first_best]
        if sources:
            self._keep(landscape.at(sources[0], landscape.origin))
        elif self._marginal.size <= _SHORTLIST:
            every = np.arange(self._marginal.size)
            self._keep(landscape.descend(landscape.origin, every, 25, ROUGH))
        for tolls in *sources[:1], self._marginal:
            self._truncate(tolls, counts)
        for tolls in sources[1:]:  # near the top, no swap leads from one such set to another
            self._truncate(tolls, [k for k in counts if k >= 0.75 * self._count(sources[0])])
        for count in range(1, max(counts) + 1):
            self._add(self.best(count - 1), greedy=True)
            self._report("adding booths", count)
        point = self.best(max(*self._best, *counts))
        while self._count(point.parameters) > min(counts) and not landscape.deadline.passed:
            fewer = self._count(point.parameters) - 1
            self._drop(point)
            if (point := self.best(fewer)) is landscape.origin:
                break
            self._report("removing booths", fewer)

    def _shake(self, counts: Sequence[int]) -> None:
        """Random moves round each count in turn: in from a neighbour, or a swap of one or two."""
        landscape, random, idle = self._landscape, self._random, 0
        # With few counts asked for, the larger ones next to them are worth knowing too.
        nearby = (
            sorted({count + more for count in counts for more in range(3)})
            if len(counts) < 4
            else counts
        )
        while idle < _PATIENCE and not landscape.deadline.passed:
            before = sum(self.best(count).value for count in counts)
            for count in random.permutation(nearby).tolist():
                best = self.best(count)
                solved = best.feasible and best.value <= self._floor + 1e-9 * landscape.scale
                if count == 0 or solved or landscape.deadline.passed:
                    continue
                point = self.best(count + int(random.choice([-2, -1, -1, 0, 0, 0, 1, 2])))
                target = count + int(random.integers(2)) + (point is best)
                for _ in range(min(target - self._count(point.parameters), 3)):
                    point = self._add(point)
                for _ in range(self._count(point.parameters) - count):
                    point = self._drop(point)
                self._report("swapping booths", count)
            gain = before - sum(self.best(count).value for count in counts)
            idle = 0 if gain > ROUGH * landscape.scale else idle + 1

    def _add(self, point: Point, greedy: bool = False) -> Point:
        """Toll one more link: one that promises a gain, or one that serves well elsewhere."""
        landscape, random = self._landscape, self._random
        free = point.parameters == 0
        if landscape.deadline.passed or not free.any() or not np.isfinite(point.value):
            return point
        promise, parameters = self._promise(point), point.parameters.copy()
        if promise.any() and (greedy or random.random() < 0.55):
            link = int(np.argmax(promise * (1.0 if greedy else random.random(free.size) ** 3)))
            return self._settle(point, [link])
        # A toll may have to be large before anyone diverts, and then no slope shows its worth.
        others = [other.parameters for other in self._best.values()]
        donor = others[random.integers(len(others))] if random.random() < 0.7 else self._marginal
        if not (donor * free).any():
            donor = self._marginal + 0.1 * self._typical * random.random(free.size)
        link = int(np.argmax(np.abs(donor) ** 0.3 * free * random.random(free.size)))
        parameters[link] = donor[link] * random.uniform(0.5, 1.5)
        return self._settle(landscape.at(parameters, point))

    def _promise(self, point: Point) -> FloatArray:
        """The gain from tolling each free link, to second order, as the other tolls adapt."""
        landscape, bounds = self._landscape, self._landscape.bounds
        slope, tolled = landscape.gradient(point), self._tolled(point)
        open_to = np.where(slope < 0, bounds.upper > 0, bounds.lower < 0) & (point.parameters == 0)
        steep = np.abs(slope) * self._typical * open_to
        links = np.argsort(-steep)[: min(_SHORTLIST, np.count_nonzero(steep))]
        promise = np.zeros(slope.size)
        if links.size:
            hessian, held = landscape.hessian(point, np.r_[tolled, links]), tolled.size
            coupling = np.linalg.solve(hessian[:held, :held], hessian[:held, held:])
            own = hessian.diagonal()[held:] - (coupling * hessian[:held, held:]).sum(axis=0)
            promise[links] = slope[links] ** 2 / own
        return promise

    def _drop(self, point: Point) -> Point:
        """Free one link. The least useful few are tried, with the other tolls adapting or not."""
        landscape, tolled = self._landscape, self._tolled(point)
        optional = np.flatnonzero(~self._forced[tolled])
        if landscape.deadline.passed or not optional.size or not np.isfinite(point.value):
            return point
        inverse = np.linalg.inv(landscape.hessian(point, tolled))
        tolls = point.parameters[tolled]
        loss = tolls**2 / inverse.diagonal() * self._random.lognormal(0.0, 1.0, tolled.size)
        trials = []
        for at in optional[np.argsort(loss[optional])[:4]].tolist():
            for adapting in 0.0, 1.0:
                parameters = point.parameters.copy()
                parameters[tolled] -= adapting * inverse[at] * tolls[at] / inverse[at, at]
                parameters[tolled[at]] = 0.0
                trials.append(landscape.at(parameters, point))
        return self._settle(min(trials, key=lambda trial: trial.value))

    def _report(self, move: str, count: int) -> None:
        progress.report(f"Frontier: {move} at {count}, {len(self._landscape.values)} equilibria")
