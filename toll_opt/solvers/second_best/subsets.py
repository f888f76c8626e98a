"""The best links to toll for each number of booths: an answer for all early, then better ones.

1. *Grow.* From no toll, add the sites that a quadratic model ranks highest, in batches that at
   most double the count. Each batch costs a few equilibria, so this soon ends on any network.
2. *Prune.* Many gains need several links at once, which growing misses. So also start from the
   largest of some first-best tolls, and drop sites from the top down.
3. *Shake.* Round each count in turn, take its best point or a neighbour's, add and drop a few
   sites at random, and keep the result if it is better.
4. *Polish* the best tolls of each count, and put them on the prices that the rules allow.

Every choice follows from the seed and from values, so only a limit in seconds can make two runs
differ.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.descent import ROUGH, descend
from toll_opt.solvers.second_best.landscape import Landscape, Point
from toll_opt.solvers.second_best.polish import polish, polish_share, until_interrupted
from toll_opt.solvers.second_best.quadratic import LocalModel

DEFAULT_SECONDS = 60.0

_FIRST_BATCH = 8  # sites
_OVERGROWTH = 3  # times the largest count: how far to grow before pruning
_WAVE = 2  # times its count: the most booths that a shake adds
_SMALL = 2  # booths, up to which a shake moves them one at a time
_WAVE_NOISE = 0.5  # as `_NOISE`, for larger shakes
_PASSING_STEPS = 2  # at a count that nobody asked for
_STEPS = 25  # at the others, for as long as the point may become the best
_DAMPINGS = (0.3, 3.0, 30.0)  # tried in turn until a batch gains
_FEW_SITES = 150  # up to which a descent on all of them is a start for pruning
_NEAR_THE_TOP = 0.75  # of the first-best count, from where other first-best tolls are tried too
_ONE_IN = 6  # a batch of a shake, or of pruning, is at most one in so many of the booths
_NEIGHBOURS = (-2, -1, -1, 0, 0, 0, 1, 2)  # where a shake starts, in batches from its count
_FEW_COUNTS = 4  # with fewer asked for, the two above each are kept up too, as starts
_NOISE = 1.0  # the spread of the lognormal factor on each site's promise in a shake
_LEAP = 0.45  # how often one site is added at a guessed toll, rather than by the model
_FROM_ARCHIVE = 0.7  # how often that guess is another count's toll, not the marginal-cost one
_SIZE_BIAS = 0.3  # the power of a guessed toll with which its site's chance grows
_GUESS_RANGE = (0.5, 1.5)  # of the factor on a guessed toll
_SMALL_GUESS = 0.1  # of a trip's cost: the most that is guessed for a site that nobody tolls
_DROPS_TRIED = 3  # the least missed sites, whose loss is measured and not just estimated
_PATIENCE = 40  # rounds without any gain, after which the search ends early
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
        self._patient = False
        self._landscape = landscape
        self._random = np.random.default_rng(seed)
        self._archive = Archive(landscape)
        self._marginal = landscape.marginal(optima)
        self._forced = landscape.tolled(landscape.origin.parameters)
        self._wanted: list[int] = []
        simple = len(landscape.cases.members) == 1 and not landscape.pricing.revenue_weight
        self._floor = -optima[0].net_benefit if simple else -np.inf

    def grow(self, counts: Sequence[int]) -> None:
        """The first pass, which `run` makes too if it has not been made."""
        with until_interrupted():
            booths = self._landscape.booths(self._landscape.origin.parameters)
            for count in _rungs(booths, counts):
                if self._landscape.deadline.passed:
                    return
                self._report("adding booths", count)
                self._grow_to(count)
            self.swept = True

    def run(self, counts: Sequence[int], first_best: Sequence[FloatArray] = ()) -> dict[int, Point]:
        """The best point with at most each count, until the deadline, Ctrl-C or a long stall.

        `first_best` has tolls on few links to work down from, those on the fewest first.
        """
        landscape = self._landscape
        more = range(3 if len(counts) < _FEW_COUNTS and max(counts) < 8 else 1)
        self._wanted = sorted({count + extra for count in counts for extra in more if count})
        if not self.swept:
            self.grow(counts)
        whole = Budget.of(landscape.deadline)
        landscape.deadline = whole.all_but(polish_share(landscape))
        with until_interrupted():
            self._prune(counts, [landscape.nearest(tolls) for tolls in first_best])
            self._shake(counts)
        landscape.deadline = whole
        return polish(landscape, self._archive, counts, self._random)

    def best(self, count: int) -> Point:
        """The best point so far with at most so many booths, before any polish."""
        return self._archive.best(count)

    def _grow_to(self, count: int) -> None:
        point = self._archive.solved(count)
        for damping in _DAMPINGS:
            trial = self._step(point, count, damping=damping)
            if trial is point or trial.rank < point.rank:
                return

    def _prune(self, counts: Sequence[int], sources: Sequence[FloatArray]) -> None:
        landscape = self._landscape
        top = _OVERGROWTH * max(counts)
        self._walk(self._walk(self._archive.solved(top), top), min(counts))
        self._patient = True
        if landscape.deadline.passed:
            return
        if sources:
            start = landscape.at(sources[0], landscape.origin)
        elif len(landscape.bounds.names) <= _FEW_SITES:
            every = np.arange(landscape.site.size)
            start = descend(landscape, landscape.origin, every, _STEPS, ROUGH)
        else:
            return
        self._walk(self._archive.keep(start), min(counts))
        for tolls in *sources[:1], self._marginal:
            self._keep_largest(tolls, counts)
        for tolls in sources[1:]:  # near the top, no swap leads from one such set to another
            top = landscape.booths(sources[0])
            self._keep_largest(tolls, [count for count in counts if count >= _NEAR_THE_TOP * top])
        for count in reversed(self._wanted):
            self._drop(self._archive.solved(count + 1), count, noise=0.0)

    def _step(
        self, point: Point, count: int, noise: float = 0.0, damping: float = _DAMPINGS[0]
    ) -> Point:
        """Go where the model says, with this many booths. It takes one equilibrium."""
        landscape = self._landscape
        if self._is_stuck(point):
            return point
        to_add = max(count - landscape.booths(point.parameters), 0)
        model = LocalModel(landscape, point, self._random, to_add=to_add, damping=damping)
        model.resize(count, noise)
        if np.array_equal(model.parameters, point.parameters):
            return point
        return self._archive.keep(landscape.at(model.parameters, point))

    def _walk(self, point: Point, goal: int, noise: float = 0.0) -> Point:
        """Step up or down to `goal` booths, settling on the way down at each wanted count."""
        count = self._landscape.booths(point.parameters)
        while count < goal:
            count = min(max(2 * count, _FIRST_BATCH), goal)
            point = self._step(point, count, noise)
        while count > max(goal, 1) and not self._is_stuck(point):
            self._report("removing booths", count)
            next_wanted = max((other for other in self._wanted if other < count), default=0)
            count = max(next_wanted, goal, count - max(1, count // _ONE_IN))
            point = self._step(point, count)
            count = min(count, self._landscape.booths(point.parameters))
            if count in self._wanted and self._patient:
                point = self._settle(point)
        return point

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
            self._settle(landscape.at(tolls * kept[landscape.site], self._archive.best(count)))

    def _shake(self, counts: Sequence[int]) -> None:
        landscape = self._landscape
        idle = 0
        self._patient = True
        while idle < _PATIENCE and not landscape.deadline.passed:
            before = sum(self.best(count).value for count in counts)
            for count in self._random.permutation(self._wanted).tolist():
                best = self.best(count)
                is_optimal = best.value <= self._floor + _AT_THE_OPTIMUM * landscape.scale
                if not (best.feasible and is_optimal) and not landscape.deadline.passed:
                    self._report("swapping booths", count)
                    self._swap(count)
            gain = before - sum(self.best(count).value for count in counts)
            idle = 0 if gain > ROUGH * landscape.scale else idle + 1

    def _swap(self, count: int) -> None:
        """One shake: from this count's best point or a neighbour's, up a little, and back down."""
        random = self._random
        extra = round((_WAVE * count) ** random.random())
        if extra > _SMALL:
            point = self._walk(self._archive.solved(count), count + extra, _WAVE_NOISE)
            self._walk(point, count)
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

    def _add(self, point: Point, count: int) -> Point:
        """Toll more sites, of those that promise a gain, up to this many booths."""
        landscape = self._landscape
        to_add = count - landscape.booths(point.parameters)
        if to_add <= 0 or self._is_stuck(point):
            return point
        model = LocalModel(landscape, point, self._random, to_add=to_add, at_rest=True)
        model.resize(count, _NOISE)
        if not (landscape.tolled(model.parameters) & ~landscape.tolled(point.parameters)).any():
            return point
        return self._settle(landscape.at(model.parameters, point))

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
        return self._settle(landscape.at(parameters, point))

    def _drop(self, point: Point, count: int, noise: float) -> Point:
        """Free the sites that are least missed, down to this many booths."""
        landscape = self._landscape
        to_drop = landscape.booths(point.parameters) - count
        if to_drop <= 0 or self._is_stuck(point):
            return point
        model = LocalModel(landscape, point, self._random, at_rest=True)
        if to_drop > 1:
            model.resize(count, noise / 2)
            return self._settle(landscape.at(model.parameters, point))
        starts = []
        for place in model.least_missed(noise)[:_DROPS_TRIED].tolist():
            site, adapted = model.without(place)
            starts += [adapted, point.parameters * (landscape.site != site)]
        if not starts:
            return point
        trials = (landscape.at(start, point) for start in starts)
        return self._settle(min(trials, key=lambda trial: trial.value))

    def _settle(self, point: Point) -> Point:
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


def _rungs(start: int, counts: Sequence[int]) -> Iterator[int]:
    """The counts in order, with others between wherever one is more than twice the last."""
    for count in sorted(counts):
        halves = [count]
        while halves[-1] > max(2 * start, _FIRST_BATCH):
            halves.append((halves[-1] + 1) // 2)
        if count > start:
            yield from reversed(halves)
            start = count
