"""Local search for fewer booths: price one out, and see where the other tolls go."""

from collections import deque
from contextlib import suppress

import numpy as np

from toll_opt.errors import TimeLimitError
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.budget import Budget

_SMALL_CHARGE = (0.003, 0.2)  # the range for `Sparsity.weights`, in hundredths of a trip's cost
_SHAKEN_LINKS = 10
_KICK = 10  # times the greatest weight of a link without a booth
_UPHILL_CHANCE = 0.2  # that a move may cost one booth more
_FURTHEST_UPHILL = 3  # booths more than the best


class LocalSearch:
    """A walk among points of the toll set with few booths. `sparsity` keeps the best it meets."""

    def __init__(self, sparsity: Sparsity) -> None:
        self.sparsity = sparsity
        self._current = sparsity.best

    def move(self, budget: Budget) -> None:
        """Make one booth very dear, and minimise again. Go there if it is no worse, as a rule."""
        sparsity = self.sparsity
        random = sparsity.random
        sparsity.shake(_SHAKEN_LINKS)
        small = np.exp(random.uniform(*np.log(_SMALL_CHARGE)))
        weight = sparsity.weights(self._current, small)
        booths = np.flatnonzero(sparsity.program.booths(self._current))
        kicked = random.permutation(booths)[:1]
        weight[kicked] = _KICK * sparsity.booth_cost.max() / small
        point = sparsity.attempt(weight, small, self._most_to_accept(), budget)
        if point is not None:
            self._current = point

    def _most_to_accept(self) -> float:
        """A step uphill now and then leads out of a local minimum."""
        sparsity = self.sparsity
        one_booth = float(sparsity.booth_cost.mean())
        leeway = one_booth if sparsity.random.random() < _UPHILL_CHANCE else 0.0
        ceiling = sparsity.count + _FURTHEST_UPHILL * one_booth
        return min(sparsity.cost_of(self._current) + leeway, ceiling)


class Scout:
    """A local search on a copy of the program, which notes how much work each find took.

    However far it gets in a given time, what it had found after a given amount of work is the
    same in every run. So the main search asks for its finds by work, and stays repeatable.
    """

    def __init__(self, sparsity: Sparsity, budget: Budget) -> None:
        self._search = LocalSearch(sparsity.copy())
        self._budget = budget.twin()
        self._finds: deque[tuple[float, FloatArray]] = deque()

    @property
    def finished(self) -> bool:
        """Whether it has used up its work or its time."""
        return self._budget.passed

    @property
    def count(self) -> float:
        """What the cheapest booths that it has found cost."""
        return self._search.sparsity.count

    def move(self) -> None:
        """Make one move of the local search."""
        count_before = self.count
        with suppress(TimeLimitError):
            self._search.move(self._budget)
        if self.count < count_before:
            self._finds.append((self._budget.spent, self._search.sparsity.best))

    def finds_within(self, work: float) -> list[FloatArray]:
        """The points found in this much work, and not yet handed over. It catches up if behind."""
        while self._budget.spent < work and not self.finished:
            self.move()
        points = []
        while self._finds and self._finds[0][0] <= work:
            points.append(self._finds.popleft()[1])
        return points
