"""A walk among sets of sites, which takes one equilibrium for each step.

Each step goes to the best point of a quadratic model. The model blends the derivatives of the
last few points with those of a *beacon*, the point of marginal-cost tolls. The beacon knows the
routes that an optimum uses, and so shows the worth of a toll that must be large before anyone
diverts. A step is taken even if it loses, since the model learns from that too.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.derivatives import Derivatives
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.quadratic import Blend, LocalModel

FIRST_BATCH = 8  # sites

_MEMORY = 5  # points
_FADING = 0.8  # the weight of each point in the blend, beside the one after it
_BEACON = 0.25  # its weight, times the square of the share of the gain that the walk has reached
_LEAST_SHARE = 0.3  # which stands in for a smaller one there
_LETTING_GO = 0.3  # the factor on its pull at each step of a stay
_DAMPING = 0.05
_EXCHANGE = 0.3  # of the booths: so many more are added in the model, and as many dropped
_SHRINK = 0.83  # the least share of the booths that one step keeps


class Walk:
    """The present point, and what is remembered of those before it.

    Every point met is offered to the archive.
    """

    def __init__(
        self,
        landscape: Landscape,
        archive: Archive,
        start: Point,
        random: np.random.Generator,
        beacon: Derivatives | None,
        pull: float = 1.0,
        noise: float = 0.0,
    ) -> None:
        """`pull` multiplies the beacon's weight, and `noise` is that of `LocalModel.resize`."""
        self.point = start
        self._landscape = landscape
        self._archive = archive
        self._random = random
        self._beacon = beacon
        self._pull = pull
        self._noise = noise
        self._memory = deque[Derivatives](maxlen=_MEMORY)

    @property
    def booths(self) -> int:
        """At the present point."""
        return self._landscape.booths(self.point.parameters)

    def step(self, count: int, damping: float = _DAMPING) -> None:
        """Go to the model's best point with at most so many booths."""
        landscape = self._landscape
        if landscape.deadline.passed or not np.isfinite(self.point.value):
            return
        top = max(count, self.booths + ceil(_EXCHANGE * self.booths))
        model = LocalModel(
            landscape,
            self.point,
            self._random,
            blend=self._blend(),
            to_add=top - self.booths,
            damping=damping,
        )
        model.resize(top, self._noise)
        model.resize(count)
        if np.array_equal(model.parameters, self.point.parameters):
            return
        reached = self._archive.keep(landscape.at(model.parameters, self.point))
        if np.isfinite(reached.value):
            self.point = reached

    def climb(self, count: int) -> None:
        """Step up to so many booths, at most doubling them each time."""
        for rung in rungs(self.booths, [count]):
            self.step(rung)

    def come_down(self, count: int) -> None:
        """Step down to so many booths, a few at a time."""
        booths = self.booths
        while booths > count:
            booths = max(count, int(_SHRINK * min(booths, self.booths)))
            self.step(booths)

    def stay(self, count: int, steps: int) -> Point:
        """Take some steps at one count. Gives the best point among them and the present one."""
        best = self.point
        pull = self._pull
        for _ in range(steps):
            self._pull *= _LETTING_GO
            self.step(count)
            best = min(best, self.point, key=lambda point: point.rank)
        self._pull = pull
        return best

    def _blend(self) -> Blend:
        here = self._landscape.derivatives(self.point)
        if not self._memory or self._memory[0] is not here:
            self._memory.appendleft(here)
        weights = _FADING ** np.arange(len(self._memory))
        beacon = self._beacon_weight()
        blend = list(zip((1 - beacon) * weights / weights.sum(), self._memory, strict=True))
        return [*blend, (beacon, self._beacon)] if self._beacon and beacon else blend

    def _beacon_weight(self) -> float:
        """The nearer the walk is to the optimum, the more the beacon's routes are like its own."""
        if self._beacon is None:
            return 0.0
        landscape = self._landscape
        gain = landscape.origin.value - self.point.value
        share = gain / landscape.cases.mean_gain if landscape.cases.mean_gain > 0 else 0.0
        return self._pull * _BEACON * float(np.clip(share, _LEAST_SHARE, 1.0)) ** 2


def rungs(start: int, counts: Sequence[int]) -> Iterator[int]:
    """The counts in order, with others between wherever one is more than twice the last."""
    for count in sorted(counts):
        halves = [count]
        while halves[-1] > max(2 * start, FIRST_BATCH):
            halves.append((halves[-1] + 1) // 2)
        if count > start:
            yield from reversed(halves)
            start = count
