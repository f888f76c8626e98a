"""Tolls for a sign: whole multiples of a step, and none below a least toll.

Rounding each toll on its own loses much of the gain, since tolls on rival routes balance each
other. So the search has two moves.

1. *Dive.* Put a few tolls on prices, the nearest first, let the others make up for it by descent,
   and repeat until all are on prices.
2. *Climb.* Move one toll to its next price, or two at once, in the order that a quadratic model
   expects to gain most. A booth may open, close or move in this way.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.pricing import nearest_price, price_above, price_below
from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.descent import ROUGH, Box, descend
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.quadratic import shortlist

_BATCH = 0.25  # of the tolls that are not yet on prices
_DIVE_STEPS = 3  # of descent after each batch
_FREE_STEPS = 25  # of descent among tolls that are above the least, where there is no step
_NEW_SITES = 20  # at which a climb may open a booth
_PAIRS_TRIED = 60  # in a row without a gain, after which a climb ends
_LEAST_GAIN = 1e-9  # of the total cost


class PriceSearch:
    """Keeps, in its `archive`, the best point on prices for each number of booths."""

    def __init__(self, landscape: Landscape, random: np.random.Generator) -> None:
        self.archive = Archive(landscape)
        self._landscape = landscape
        self._rules = landscape.pricing
        self._random = random

    def round(self, point: Point) -> Point:
        """The nearest prices. It takes one equilibrium, whatever the deadline."""
        prices = nearest_price(self._rules, point.parameters)
        return self.archive.keep(self._landscape.at(prices, point))

    def dive(self, point: Point, noise: float = 0.0) -> Point:
        """Tolls on prices, on the point's sites. `noise` is a share of a step, to vary the dive."""
        landscape = self._landscape
        box = Box(landscape.lower.copy(), landscape.upper.copy())
        chosen = landscape.on_sites(landscape.tolled(point.parameters))
        while (off := self._off_prices(point.parameters)).size:
            if landscape.deadline.passed:
                return point
            parameters = point.parameters.copy()
            below = price_below(self._rules, parameters[off])
            above = price_above(self._rules, parameters[off])
            place = (parameters[off] - below) / (above - below)
            place += noise * self._random.normal(size=off.size)
            batch = np.argsort(-np.abs(place - 0.5), kind="stable")[: ceil(_BATCH * off.size)]
            parameters[off[batch]] = np.where(place < 0.5, below, above)[batch]
            self._hold(box, off[batch], parameters)
            moving = chosen[(box.lower < box.upper)[chosen]]
            point = landscape.at(parameters, point)
            point = descend(landscape, point, moving, _DIVE_STEPS, ROUGH, box=box)
        return self._kept(point)

    def climb(self, point: Point, count: int, like: Point) -> Point:
        """Move to neighbouring prices, with at most so many booths, for as long as that gains.

        A booth may open where the slope promises most, or where the point `like` has one.
        """
        landscape = self._landscape
        while np.isfinite(point.value) and not landscape.deadline.passed:
            better = self._better_neighbour(point, count, landscape.tolled(like.parameters))
            if better is None:
                break
            point = self._kept(better)
        return point

    def _off_prices(self, parameters: FloatArray) -> IntArray:
        return np.flatnonzero(nearest_price(self._rules, parameters) != parameters)

    def _hold(self, box: Box, which: IntArray, parameters: FloatArray) -> None:
        """Narrow the box so that these parameters, which are on prices, stay on prices."""
        value = parameters[which]
        if self._rules.step:
            box.lower[which] = value
            box.upper[which] = value
            return
        least = np.sign(value) * (self._rules.min_toll or 0.0)
        box.lower[which] = np.where(
            value < 0, box.lower[which], np.maximum(box.lower[which], least)
        )
        box.upper[which] = np.where(
            value > 0, box.upper[which], np.minimum(box.upper[which], least)
        )

    def _kept(self, point: Point) -> Point:
        """Keep a point that is on prices, after whatever descent they leave room for."""
        landscape = self._landscape
        if not self._rules.step:
            box = Box(landscape.lower.copy(), landscape.upper.copy())
            charged = np.flatnonzero(point.parameters)
            self._hold(box, charged, point.parameters)
            point = descend(landscape, point, charged, _FREE_STEPS, ROUGH, box=box)
        return self.archive.keep(point)

    def _better_neighbour(self, point: Point, count: int, sites: BoolArray) -> Point | None:
        """Make every single move that gains. If none does, what they lose ranks the pairs."""
        landscape = self._landscape
        slope = landscape.gradient(point)
        sites = sites | landscape.tolled(point.parameters)
        sites |= shortlist(landscape, point, slope, _NEW_SITES, self._random)
        chosen = landscape.on_sites(sites)
        place, price = self._moves(point.parameters, chosen)
        which = chosen[place]
        step = price - point.parameters[which]
        coupling = landscape.hessian(point, chosen)[np.ix_(place, place)] * np.outer(step, step)
        change = slope[which] * step + coupling.diagonal() / 2

        best = point

        def tried(moves: list[int]) -> Point | None:
            parameters = best.parameters.copy()
            parameters[which[moves]] = price[moves]
            if landscape.deadline.passed or landscape.booths(parameters) > count:
                return None
            return landscape.at(parameters, best)

        for move in np.argsort(change, kind="stable").tolist():
            if trial := tried([move]):
                change[move] = trial.value - best.value
                if self._gains(trial, best):
                    best = self.archive.keep(trial)
        if best is not point:
            return best
        pairs = (tried(pair) for pair in _likeliest_pairs(change, coupling, which))
        trials = zip(range(_PAIRS_TRIED), filter(None, pairs), strict=False)
        return next((trial for _, trial in trials if self._gains(trial, point)), None)

    def _gains(self, trial: Point, point: Point) -> bool:
        margin = _LEAST_GAIN * self._landscape.scale
        return (not trial.feasible, trial.value + margin) < point.rank

    def _moves(self, parameters: FloatArray, chosen: IntArray) -> tuple[IntArray, FloatArray]:
        """Each move's place among the chosen, and its price: the next up, the next down, or 0."""
        rules = self._rules
        here = parameters[chosen]
        nudge = (rules.step or rules.min_toll or 0.0) / 2
        prices = np.array(
            [price_above(rules, here + nudge), price_below(rules, here - nudge), 0 * here]
        )
        allowed = (prices >= self._landscape.lower[chosen]) & (prices != here)
        allowed &= prices <= self._landscape.upper[chosen]
        allowed[2] &= prices[:2].all(axis=0)
        return np.nonzero(allowed)[1], prices[allowed]


def _likeliest_pairs(
    change: FloatArray, coupling: FloatArray, which: IntArray
) -> Iterator[list[int]]:
    """Pairs of moves on different parameters, the least expected change of value first."""
    first, second = np.nonzero(which[:, np.newaxis] < which)
    expected = change[first] + change[second] + coupling[first, second]
    for pair in np.argsort(expected, kind="stable").tolist():
        yield [int(first[pair]), int(second[pair])]
