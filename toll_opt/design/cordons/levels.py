"""Find the levels of one charge that give the greatest net benefit.

Net benefit has kinks and several peaks in the level, and ends in a plateau once all who can avoid
the area do. So a ladder of levels is tried first, and its best rungs are then refined without
derivatives. A slight cost on the level picks the least of those that are equally good.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from toll_opt import progress
from toll_opt.design.cordons.charges import Charge, Charged, Levels
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.engine.equilibrium import Effort

_LADDER = 2.0 ** np.arange(-7, 2.5, 0.5)  # what a typical trip pays, in mean costs of a trip
_FIRST_RUNGS = _LADDER[[8, 4, 12]]  # the likeliest, in case time runs out
_SHORT_LADDER = _LADDER[2::2]  # for two levels at once
_REACHES = (0.5, 1.0, 2.0, 8.0)  # where the cap is met, in typical distances inside
_HIGHEST = 64.0  # in the ladder's unit: how far it is extended while its top rung is best
_ZOOMS = 2  # times that the rungs near the best are doubled, since two peaks may lie between two
_NEAR = 2  # rungs on each side
_PEAKS = 2  # of the ladder, that are refined
_PLANE_PEAKS = 3
_SAME_LOSS = 1e-7  # of the total cost
_PRECISION = 1e-4  # relative, of a level
_FIRST_STEP = 0.3  # of the simplex, in the logarithm of a level
_SIMPLEX_SOLVES = 60  # for each peak
_COST_OF_LEVEL = 1e-6  # of the total cost, for each unit of the ladder


class Scale(NamedTuple):
    """The untolled equilibrium, and the distance that a trip in the area typically drives there."""

    untolled: Assignment
    distance: float


class _TimeUp(Exception):
    pass


class LevelSearch:
    """The search for those of a charge's levels that are not `given`."""

    def __init__(
        self, charge: Charge, given: Levels, scale: Scale, gap: float, deadline: progress.Deadline
    ) -> None:
        self._charge = charge
        self._given = given
        self._scale = scale
        self._effort = Effort(gap)
        self._deadline = deadline
        self._free = [name for name in charge.parameters if name not in given]
        trip = scale.untolled.trip_value
        self._unit = np.array([trip / (scale.distance if n == "rate" else 1) for n in self._free])
        self._losses: dict[tuple[float, ...], float] = {}
        self._latest: Charged | None = None
        self.finished = True

    @property
    def solves(self) -> int:
        """How many equilibria it has solved."""
        return len(self._losses)

    @property
    def best(self) -> Levels:
        """The best levels tried, with the given ones."""
        zero = (0.0,) * len(self._free)
        return self._levels(np.array(min(self._losses, key=self._losses.__getitem__, default=zero)))

    def run(self, guesses: Iterable[Levels] = ()) -> Levels:
        """Search, from these guesses too. When time is up, the best so far comes back."""
        if not self._free:
            return self._given
        with suppress(_TimeUp):
            self._loss(np.zeros(len(self._free)))
            if len(self._free) == 1:
                self._along_a_line()
            else:
                self._over_a_plane([[own[n] for n in self._free] / self._unit for own in guesses])
        return self.best

    def _levels(self, point: FloatArray) -> Levels:
        levels = dict(self._given)
        levels.update(zip(self._free, (point * self._unit).tolist(), strict=True))
        return {name: levels[name] for name in self._charge.parameters}

    def _loss(self, point: FloatArray) -> float:
        """The net benefit lost beside no charge, as a share of the total cost."""
        key = tuple(point.tolist())
        if key not in self._losses:
            if self._deadline.passed:
                self.finished = False
                raise _TimeUp
            untolled = self._scale.untolled
            levels = self._levels(point)
            self._latest = self._charge.solve(untolled.problem, levels, self._effort, self._latest)
            if progress.interrupted():  # the solve was cut short, and would mislead
                self.finished = False
                raise _TimeUp
            lost = untolled.net_benefit - self._latest.equilibrium.net_benefit
            self._losses[key] = lost / untolled.total_cost + _COST_OF_LEVEL * point[-1]
            progress.report(f"Area charges: {self.solves} levels tried")
        return self._losses[key]

    def _along_a_line(self) -> None:
        def loss(level: float) -> float:
            return self._loss(np.array([level]))

        rungs = [0.0, *_LADDER]
        for rung in _FIRST_RUNGS:
            loss(rung)
        while min(rungs, key=loss) == rungs[-1] < _HIGHEST:
            rungs.append(2 * rungs[-1])
        for _ in range(_ZOOMS):
            best = rungs.index(min(rungs, key=loss))
            near = rungs[max(best - _NEAR, 0) : best + _NEAR + 1]
            rungs = sorted([*rungs, *((low + high) / 2 for low, high in pairwise(near))])
        for peak in _peaks([loss(rung) for rung in rungs]):
            bounds = rungs[max(peak - 1, 0)], rungs[min(peak + 1, len(rungs) - 1)]
            options = {"xatol": _PRECISION * bounds[1]}
            minimize_scalar(loss, bounds=bounds, method="bounded", options=options)

    def _over_a_plane(self, guesses: Sequence[FloatArray]) -> None:
        """Rates and caps: refine the best rung of each of the best reaches."""
        ladders = [[np.array([rung, rung * reach]) for rung in _SHORT_LADDER] for reach in _REACHES]
        starts = sorted((guess for guess in guesses if guess.all()), key=self._loss)
        starts += [min(ladder, key=self._loss) for ladder in ladders]
        # Where every payer meets the cap the rate is idle, and several starts are then one.
        distinct = {round(self._loss(start) / _SAME_LOSS): start for start in starts}
        for start in sorted(distinct.values(), key=self._loss)[:_PLANE_PEAKS]:
            simplex = np.log(start) + _FIRST_STEP * np.vstack([np.zeros(2), np.eye(2)])
            minimize(
                lambda logarithms: self._loss(np.exp(logarithms)),
                simplex[0],
                method="Nelder-Mead",
                options={
                    "initial_simplex": simplex,
                    "maxfev": _SIMPLEX_SOLVES,
                    "xatol": _PRECISION,
                    "fatol": np.inf,
                },
            )


def _peaks(losses: Sequence[float]) -> list[int]:
    """The best few rungs among those that are no worse than their neighbours."""
    padded = [np.inf, *losses, np.inf]
    local = [at for at, loss in enumerate(losses) if loss <= min(padded[at], padded[at + 2])]
    return sorted(local, key=losses.__getitem__)[:_PEAKS]
