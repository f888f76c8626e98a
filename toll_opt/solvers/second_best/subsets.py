"""The best links to toll for each number of booths: an answer for all early, then better ones.

1. *Grow.* From no toll, walk up in batches that at most double the count. Each takes one
   equilibrium, so this soon ends on any network.
2. *Prune.* Many gains need several links at once, which growing misses. So walk on to more booths
   than are wanted, and back down. Do the same from first-best tolls on few links.
3. *Shake.* Round each count in turn, walk up and down again with some noise, or swap a site or
   two with a neighbouring count's best point. Keep the result if it is better.
4. *Polish* the best tolls of each count, and put them on the prices that the rules allow.

Every choice follows from the seed and from values, so only a limit in seconds can make two runs
differ.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.derivatives import Derivatives
from toll_opt.solvers.second_best.descent import ROUGH, descend
from toll_opt.solvers.second_best.landscape import Landscape, size_of
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.polish import polish, polish_share, until_interrupted
from toll_opt.solvers.second_best.quadratic import LocalModel
from toll_opt.solvers.second_best.walk import FIRST_BATCH, Walk, rungs

DEFAULT_SECONDS = 60.0

_OVERGROWTH = 2  # times the largest count: how far to grow before pruning
_WAVE = 2  # times its count: the most booths that a shake adds
_SMALL = 2  # booths, up to which a shake moves them one at a time
_WAVE_NOISE = 0.3  # as `_NOISE`, for larger shakes
_WAVE_PULLS = (-1.5, 0.3)  # the powers of ten between which a shake's pull is drawn
_WAVES_AMONG_MANY = 0.1  # how often such a shake is made if the next counts are wanted too
_WORTH_SPREADING = 5e-4  # of the gain
# On a large network a descent is dear beside a walk, so shakes are mostly walks alone.
_LARGE = 500_000  # origins × links
_WALKED_WELL = 16  # booths, up to which a walk finds their best levels too
_SWAPS_IF_LARGE = 0.1  # how often a small shake is made there, when one is drawn
_WAVES_WITHOUT_PULL = 0.5  # how often a larger shake there leaves the beacon out
_STAY = 3  # steps at a count that was asked for, unless its neighbours were too
_PASSING_STEPS = 2  # of descent, at a count that nobody asked for
_STEPS = 25  # at the others, for as long as the point may become the best
_DAMPINGS = (1.0, 10.0)  # tried in turn, if a batch of the first pass gains nothing
_FEW_SITES = 150  # up to which a descent on all of them is a start for pruning
_EVERY_FEW = 3  # counts, at which each further set of first-best tolls is tried
_NEIGHBOURS = (-2, -1, -1, 0, 0, 0, 1, 2)  # where a shake starts, in booths from its count
_FEW_COUNTS = 4  # with fewer asked for, the two above each are kept up too, as starts
_NOISE = 1.0  # the spread of the lognormal factor on each site's promise in a shake
_BY_BEACON = 0.6  # how often the model that adds one site has the beacon in its blend
_BEACON_WEIGHTS = (0.05, 0.5)
_LEAP = 0.45  # how often one site is added at a guessed toll, rather than by the model
_FROM_ARCHIVE = 0.7  # how often that guess is another count's toll, not the marginal-cost one
_SIZE_BIAS = 0.3  # the power of a guessed toll with which its site's chance grows
_GUESS_RANGE = (0.5, 1.5)  # of the factor on a guessed toll
_SMALL_GUESS = 0.1  # of a trip's cost: the most that is guessed for a site that nobody tolls
_DROPS_TRIED = 4  # the least missed sites, whose loss is measured and not just estimated
_PATIENCE = 5  # shakes for each site without any gain, after which the search ends early
_AT_THE_OPTIMUM = 1e-9  # of the total cost


class SubsetSearch:
    """The search over sets of sites.

    Attributes:
        swept: whether the first pass reached every count.
    """

    def __init__(
        self, landscape: Landscape, optimum: Assignment | Sequence[Assignment], seed: int = 0
    ) -> None:
        """`optimum` is the system optimum, or one for each period."""
        optima = [optimum] if isinstance(optimum, Assignment) else optimum
        self.swept = False
        self._landscape = landscape
        self._random = np.random.default_rng(seed)
        self._archive = Archive(landscape)
        self._marginal = landscape.marginal(optima)
        # Marginal-cost tolls give flows near to the optimum's, so those are the best start.
        is_own = [each.problem for each in optima] == [c.problem for c in landscape.cases.members]
        self._near_optimum = replace(landscape.origin, equilibria=tuple(optima) if is_own else ())
        self._forced = landscape.tolled(landscape.origin.parameters)
        self._gain = landscape.cases.mean_gain
        self._is_large = size_of(landscape.problem) > _LARGE
        self._tried_for = Counter[int]()
        self._beacon: Derivatives | None = None
        self._wanted: list[int] = []
        simple = len(landscape.cases.members) == 1 and not landscape.pricing.revenue_weight
        self._floor = -optima[0].net_benefit if simple else -np.inf

    def run(self, counts: Sequence[int], first_best: Sequence[FloatArray] = ()) -> dict[int, Point]:
        """The best point with at most each count, until the deadline, Ctrl-C or a long stall.

        `first_best` has tolls on few links to work down from, those on the fewest first.
        """
        landscape = self._landscape
        more = range(3 if len(counts) < _FEW_COUNTS and max(counts) < FIRST_BATCH else 1)
        self._wanted = sorted({count + extra for count in counts for extra in more if count})
        whole = Budget.of(landscape.deadline)
        with until_interrupted():
            walk = self._grow(counts)
            landscape.deadline = whole.all_but(polish_share(landscape))
            self._descend_from(walk, counts)
            del walk
            self._prune(counts, [landscape.nearest(tolls) for tolls in first_best])
            self._shake(counts)
        landscape.deadline = whole
        return polish(landscape, self._archive, counts, self._random)

    def best(self, count: int) -> Point:
        """The best point so far with at most so many booths, before any polish."""
        return self._archive.best(count)

    def _walk(self, start: Point, pull: float = 1.0, noise: float = 0.0) -> Walk:
        return Walk(self._landscape, self._archive, start, self._random, self._beacon, pull, noise)

    def _grow(self, counts: Sequence[int]) -> Walk:
        """The first pass."""
        landscape = self._landscape
        if not (landscape.deadline.passed or landscape.pricing.revenue_weight):
            beacon = landscape.at(self._marginal, self._near_optimum)
            if np.isfinite(beacon.value):
                self._beacon = landscape.derivatives(beacon)
            del beacon
        walk = self._walk(landscape.origin)
        for count in rungs(walk.booths, counts):
            if landscape.deadline.passed:
                return walk
            self._report("adding booths", count)
            before = self.best(count)
            walk.step(count)
            for damping in _DAMPINGS:
                if count in counts and self.best(count) is before:
                    self._walk(self._archive.solved(count), pull=0.0).step(count, damping)
        self.swept = True
        return walk

    def _descend_from(self, walk: Walk, counts: Sequence[int]) -> None:
        """Go on to more booths than are wanted, and come back down through every count."""
        walk.climb(_OVERGROWTH * max(counts))
        walk.step(_OVERGROWTH * max(counts))
        self._come_down(walk, min(counts), tune=False)

    def _come_down(self, walk: Walk, goal: int, tune: bool = True) -> None:
        """Stop at each wanted count on the way to `goal`."""
        for count in reversed([each for each in self._wanted if goal <= each <= walk.booths]):
            self._report("removing booths", count)
            walk.come_down(count)
            point = walk.stay(count, 0 if count + 1 in self._wanted else _STAY)
            is_worth_it = point is self.best(count) and count > _WALKED_WELL
            if tune and (is_worth_it or not self._is_large):
                walk.point = self._tune_levels(point)

    def _prune(self, counts: Sequence[int], sources: Sequence[FloatArray]) -> None:
        landscape = self._landscape
        if landscape.deadline.passed:
            return
        if sources:
            start = landscape.at(sources[0], landscape.origin)
            if self._floor == -np.inf:  # they are first-best for the forecast, but that is not all
                start = descend(landscape, start, self._tolled(start), _STEPS, ROUGH)
            self._thin_out(start, min(counts))
        elif len(landscape.bounds.names) <= _FEW_SITES:
            every = np.arange(landscape.site.size)
            self._thin_out(descend(landscape, landscape.origin, every, _STEPS, ROUGH), min(counts))
        elif self._is_large:
            self._grow_unguided([count for count in counts if 0 < count <= _WALKED_WELL])
            return
        for tolls in sources[:1]:
            self._keep_largest(tolls, counts)
        self._keep_largest(
            self._marginal, counts[:: 1 if len(counts) < _FEW_COUNTS else _EVERY_FEW]
        )
        for turn, tolls in enumerate(sources[1:]):  # no swap leads from one such set to another
            self._keep_largest(tolls, counts[turn % _EVERY_FEW :: _EVERY_FEW])
        for count in reversed(self._wanted):
            self._spread(count)

    def _grow_unguided(self, counts: Sequence[int]) -> None:
        """Grow and prune again, without the beacon, whose routes a few tolls come nowhere near."""
        if counts:
            self._descend_from(self._walk(self._landscape.origin, pull=0.0), counts)

    def _thin_out(self, start: Point, goal: int) -> None:
        """Work down from a point with many booths: one at a time, where each count is wanted."""
        point = self._archive.keep(start)
        booths = self._landscape.booths(point.parameters)
        while booths - 1 in self._wanted and not self._is_stuck(point):
            self._report("removing booths", booths)
            booths -= 1
            point = self._drop(point, booths, noise=0.0)
        self._come_down(self._walk(point, pull=0.0), goal)

    def _spread(self, count: int) -> None:
        """Offer a count's best point to its neighbours, and theirs on, for as long as they gain."""
        for way in -1, 1:
            other = count + way
            while other in self._wanted and not self._landscape.deadline.passed:
                before = self.best(other).value
                start = self._archive.solved(other - way)
                if way < 0:
                    self._drop(start, other, noise=0.0)
                else:
                    self._add(start, other, noise=0.0)
                if before - self.best(other).value <= _WORTH_SPREADING * self._gain:
                    break
                other += way

    def _keep_largest(self, tolls: FloatArray, counts: Iterable[int]) -> None:
        """For each count, descend from the largest of these parameters."""
        landscape = self._landscape
        size = np.bincount(landscape.site, np.abs(tolls))
        order = np.lexsort((-size, ~self._forced))
        for count in counts:
            if landscape.deadline.passed:
                return
            self._report("largest tolls", count)
            kept = np.zeros(size.size, bool)
            kept[order[np.cumsum(landscape.bounds.booths[order]) <= count]] = True
            self._tune_levels(landscape.at(tolls * kept[landscape.site], self._archive.best(count)))

    def _shake(self, counts: Sequence[int]) -> None:
        landscape = self._landscape
        idle = 0
        while idle < _PATIENCE * len(landscape.bounds.names):
            before = sum(self.best(count).value for count in counts)
            unfinished = [count for count in self._wanted if not self._is_optimal(count)]
            if landscape.deadline.passed or not unfinished:
                return
            for count in self._turns(unfinished):
                if not landscape.deadline.passed:
                    self._report("swapping booths", count)
                    value = self.best(count).value
                    self._swap(count)
                    if value - self.best(count).value > _WORTH_SPREADING * self._gain:
                        self._spread(count)
            gain = before - sum(self.best(count).value for count in counts)
            idle = 0 if gain > ROUGH * landscape.scale else idle + len(unfinished)

    def _turns(self, counts: list[int]) -> Iterator[int]:
        """One round. On a large network the counts share the work evenly, and not the turns."""
        if not self._is_large:
            yield from self._random.permutation(counts).tolist()
            return
        tried = self._landscape.values
        for _ in counts:
            count = min(counts, key=self._tried_for.__getitem__)
            before = len(tried)
            yield count
            self._tried_for[count] += len(tried) - before + 1

    def _is_optimal(self, count: int) -> bool:
        best = self.best(count)
        return best.feasible and best.value <= self._floor + _AT_THE_OPTIMUM * self._landscape.scale

    def _swap(self, count: int) -> None:
        """One shake: from this count's best point or a neighbour's, up a little, and back down."""
        random = self._random
        extra = round((_WAVE * count) ** random.random())
        if self._is_large and random.random() > _SWAPS_IF_LARGE:
            extra = max(extra, _SMALL + 1, count // 2)
        has_neighbours = count - 1 in self._wanted or count + 1 in self._wanted
        if extra > _SMALL and not (has_neighbours and random.random() > _WAVES_AMONG_MANY):
            pull = 10 ** random.uniform(*_WAVE_PULLS)
            if self._is_large and random.random() < _WAVES_WITHOUT_PULL:
                pull = 0.0
            noise = _WAVE_NOISE if pull else 2 * _WAVE_NOISE
            walk = self._walk(self._archive.solved(count), pull, noise)
            walk.climb(count + extra)
            walk.step(count + extra)
            self._come_down(walk, count)
            return
        point = self._archive.solved(count + int(random.choice(_NEIGHBOURS)))
        top = count + int(random.integers(2)) + (point is self.best(count))
        for _ in range(min(top - self._landscape.booths(point.parameters), 3)):
            booths = self._landscape.booths(point.parameters)
            added = point if random.random() < _LEAP else self._add(point, booths + 1)
            point = self._leap(point) if added is point else added
        for _ in range(self._landscape.booths(point.parameters) - count):
            booths = self._landscape.booths(point.parameters)
            point = self._drop(point, max(booths - 1, count), _NOISE)

    def _add(self, point: Point, count: int, noise: float = _NOISE) -> Point:
        """Toll more sites, of those that promise a gain, up to this many booths."""
        landscape = self._landscape
        to_add = count - landscape.booths(point.parameters)
        if to_add <= 0 or self._is_stuck(point):
            return point
        blend = []
        if self._beacon and self._random.random() < _BY_BEACON:
            weight = self._random.uniform(*_BEACON_WEIGHTS)
            blend = [(1 - weight, landscape.derivatives(point)), (weight, self._beacon)]
        model = LocalModel(landscape, point, self._random, blend=blend, to_add=to_add, at_rest=True)
        model.resize(count, noise)
        if not (landscape.tolled(model.parameters) & ~landscape.tolled(point.parameters)).any():
            return point
        return self._tune_levels(landscape.at(model.parameters, point))

    def _leap(self, point: Point) -> Point:
        """Toll one more site, at a toll that serves well elsewhere.

        A toll may have to be large before anyone diverts, and then no slope shows its worth.
        """
        landscape = self._landscape
        random = self._random
        is_free = ~landscape.tolled(point.parameters)[landscape.site]
        if not is_free.any() or self._is_stuck(point):
            return point
        others = self._archive.points or [point]
        guess = others[random.integers(len(others))].parameters
        if random.random() > _FROM_ARCHIVE:
            guess = self._marginal
        if not (guess * is_free).any():
            guess = self._marginal + _SMALL_GUESS * landscape.typical * random.random(guess.size)
        chance = np.abs(guess) ** _SIZE_BIAS * is_free * random.random(guess.size)
        is_new = landscape.site == landscape.site[chance.argmax()]
        parameters = np.where(is_new, guess * random.uniform(*_GUESS_RANGE), point.parameters)
        return self._tune_levels(landscape.at(parameters, point))

    def _drop(self, point: Point, count: int, noise: float) -> Point:
        """Free the sites that are least missed, down to this many booths."""
        landscape = self._landscape
        to_drop = landscape.booths(point.parameters) - count
        if to_drop <= 0 or self._is_stuck(point):
            return point
        model = LocalModel(landscape, point, self._random, at_rest=True)
        if to_drop > 1:
            model.resize(count, noise / 2)
            return self._tune_levels(landscape.at(model.parameters, point))
        starts = []
        for place in model.least_missed(noise)[:_DROPS_TRIED].tolist():
            site, adapted = model.without(place)
            starts += [adapted, point.parameters * (landscape.site != site)]
        if not starts:
            return point
        trials = (landscape.at(start, point) for start in starts)
        return self._tune_levels(min(trials, key=lambda trial: trial.value))

    def _tune_levels(self, point: Point) -> Point:
        """Descend on the point's own sites, and note the result."""
        landscape = self._landscape
        booths = landscape.booths(point.parameters)
        rival = self.best(booths)
        steps = _STEPS if booths in self._wanted else _PASSING_STEPS
        value = rival.value if rival.feasible else np.inf
        point = descend(landscape, point, self._tolled(point), steps, ROUGH, rival=value)
        return self._archive.keep(point)

    def _tolled(self, point: Point) -> IntArray:
        return self._landscape.on_sites(self._landscape.tolled(point.parameters))

    def _is_stuck(self, point: Point) -> bool:
        return self._landscape.deadline.passed or not np.isfinite(point.value)

    def _report(self, move: str, count: int) -> None:
        deadline = self._landscape.deadline
        left = f", {deadline.left:.0f} s left" if np.isfinite(deadline.left) else ""
        progress.report(f"Booths: {move} at {count}, {len(self._landscape.values)} tried{left}")
