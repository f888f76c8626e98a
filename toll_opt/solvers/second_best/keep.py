"""The fewest booths, or the least revenue, that keep a share of the first-best gain.

Every point that is met is offered to a ledger, so the search has an answer whenever it is stopped.

1. *Trim* some first-best tolls by bisection: scale them down, or drop those of least effect.
2. *Price allowances.* Let each link carry a little more than it does at the optimum, and take the
   prices of those limits as tolls. That finds tolls far from the first ones in a few solves.
3. *Thin* the best tolls so far, by steps on the loss plus a price on revenue or on booths.
4. Where there are few tolls, go on with methods that are dense in their number: the frontier's
   search for booths, or sequential quadratic programming from several starts for revenue.
   Otherwise shake the best tolls, and thin them again.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import Bounds, minimize

from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.second_best.allowances import price_allowances, suits_allowances
from toll_opt.solvers.second_best.descent import ROUGH, TIGHT
from toll_opt.solvers.second_best.ledger import Ledger
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.polish import until_interrupted
from toll_opt.solvers.second_best.subsets import SubsetSearch
from toll_opt.solvers.second_best.thinning import thin

_CUTS = 4  # of a bisection
_CUT_FOR_TRIMS = 0.7  # of the interval: most of the tolls are needed
_CUT_FOR_MENDING = 0.3  # and little of the best ones
_FOR_ALLOWANCES = 0.6  # of what is left of the limits
_BEFORE_CHOOSING = 0.15  # of the limits: for steps 2 and 3, if the search for booths follows
_FEW_TOLLS = 300  # parameters, up to which a method may be dense in them
_VERY_FEW_TOLLS = 40  # up to which SLSQP copes with the kinks, and allowances add nothing
_SHAKE = 0.3  # the spread of the factor on each toll, times the root of the share that may be lost
_PATIENCE = 3  # shakes without a gain
_LEAST_GAIN = 1e-3  # of the cost
_EVERY_COUNT = 60  # booths: so many counts below the best are searched together, at first
_FOR_EVERY_COUNT = 0.5  # of what is left
_NEXT_COUNTS = 2  # below the best, that are searched after that
_STARTS = 12  # of the dense descents
_STEPS = 60  # of each
_INSIDE = 1e-5  # of the allowed loss: how far within it a descent aims
_DUST = 1e-9  # of a trip's cost: a smaller toll is a solver's round-off
_SCALES = (-1.3, 0.0)  # the powers of ten, times a trip's cost, between which starts are drawn


class _TimeUp(Exception):
    pass


def keep_share(
    ledger: Ledger, optima: Sequence[Assignment], starts: Sequence[FloatArray], seed: int
) -> None:
    """Fill the ledger, until its landscape's deadline, Ctrl-C or a stall.

    Args:
        optima: each period's system optimum.
        starts: parameters that are first-best, or near to it.
    """
    landscape = ledger.landscape
    whole = Budget.of(landscape.deadline)
    random = np.random.default_rng(seed)
    with until_interrupted():
        for start in starts:
            ledger.try_near(start, optima)
        if not ledger.best_cost:
            return
        if not ledger.keeps(ledger.best) and landscape.site.size <= _FEW_TOLLS:
            _descend_from_many(ledger, starts, random)
        _trim(ledger, random)
        if ledger.goal == "booths" and np.count_nonzero(ledger.best.parameters) <= _FEW_TOLLS:
            landscape.deadline = whole.all_but(1 - _BEFORE_CHOOSING)
        _price_and_thin(ledger, optima, random)
        landscape.deadline = whole
        if ledger.goal == "booths" and np.count_nonzero(ledger.best.parameters) <= _FEW_TOLLS:
            _choose_booths(ledger, optima, starts, seed)
        elif ledger.goal == "revenue" and landscape.site.size <= _VERY_FEW_TOLLS:
            _lower_revenue(ledger, starts, random)
        else:
            _thin_again(ledger, random)
    landscape.deadline = whole


def _price_and_thin(
    ledger: Ledger, optima: Sequence[Assignment], random: np.random.Generator
) -> None:
    landscape = ledger.landscape
    latest = ledger.best
    if suits_allowances(landscape) and landscape.site.size > _VERY_FEW_TOLLS:
        whole = Budget.of(landscape.deadline)
        landscape.deadline = whole.all_but(1 - _FOR_ALLOWANCES)
        latest = price_allowances(ledger, optima)
        landscape.deadline = whole
        latest = _mended(ledger, latest)
    thin(ledger, latest, random)


def most_gain(
    ledger: Ledger, optima: Sequence[Assignment], starts: Sequence[FloatArray], seed: int
) -> None:
    """Fill a ledger that allows no loss, so that its best point is the nearest to the optimum."""
    landscape = ledger.landscape
    random = np.random.default_rng(seed)
    with until_interrupted():
        for start in starts:
            ledger.try_near(start, optima)
        thin(ledger, ledger.best, random)
        if landscape.site.size <= _FEW_TOLLS:
            _descend_from_many(ledger, starts, random)
            every = np.arange(landscape.site.size)
            ledger.offer(landscape.descend(ledger.best, every, _STEPS, TIGHT))


def _descend_from_many(
    ledger: Ledger, starts: Sequence[FloatArray], random: np.random.Generator
) -> None:
    """Lower the loss, whatever the cost, until some point keeps the share."""
    landscape = ledger.landscape
    every = np.arange(landscape.site.size)
    for start in _more_starts(ledger, starts, random):
        if landscape.deadline.passed or ledger.keeps(ledger.best):
            return
        ledger.offer(landscape.descend(landscape.at(start, ledger.best), every, _STEPS, ROUGH))


def _trim(ledger: Ledger, random: np.random.Generator) -> None:
    """A first answer short of first-best, for a few solves."""
    landscape = ledger.landscape
    start = ledger.best
    if not ledger.keeps(start) or landscape.deadline.passed:
        return
    trimmed: Callable[[float], FloatArray] = partial(np.multiply, start.parameters)
    if ledger.goal == "booths":
        curvature = landscape.derivatives(start).rough_curvature(start.emphasis, random)
        curvature += landscape.unseen_curvature(start)
        by_site = np.bincount(landscape.site, curvature * start.parameters**2)
        effect = by_site[landscape.site].astype(float)
        trimmed = partial(_of_most_effect, start.parameters, effect)
    _bisect(ledger, trimmed, start, _CUT_FOR_TRIMS)


def _mended(ledger: Ledger, point: Point) -> Point:
    """The point to go on from, after one that may be cheaper than the best but lose too much.

    Revenue is mended by taking a little of the best tolls. That would bring back all their booths.
    """
    best = ledger.best
    if not np.isfinite(point.value) or ledger.cost(point) >= ledger.best_cost:
        return best
    if ledger.goal == "booths" or not ledger.keeps(best):
        return point
    difference = best.parameters - point.parameters
    _bisect(ledger, lambda share: point.parameters + share * difference, point, _CUT_FOR_MENDING)
    return ledger.best


def _bisect(ledger: Ledger, along: Callable[[float], FloatArray], near: Point, cut: float) -> None:
    """Narrow down where a line, from 0 to 1, starts to keep the share. `cut` says where to look."""
    too_little = 0.0
    enough = 1.0
    for _ in range(_CUTS):
        if ledger.landscape.deadline.passed:
            return
        share = too_little + cut * (enough - too_little)
        near = ledger.offer(ledger.landscape.at(along(share), near))
        if ledger.keeps(near):
            enough = share
        else:
            too_little = share


def _of_most_effect(parameters: FloatArray, effect: FloatArray, share: float) -> FloatArray:
    least = np.quantile(effect[parameters != 0], 1 - share)
    return np.where(effect >= least, parameters, 0.0)


def _thin_again(ledger: Ledger, random: np.random.Generator) -> None:
    """Shake the best tolls and thin them, for as long as that gains."""
    landscape = ledger.landscape
    idle = 0
    while idle < _PATIENCE and not landscape.deadline.passed:
        before = ledger.best_cost
        factors = random.lognormal(0.0, _SHAKE * np.sqrt(ledger.share_allowed), landscape.site.size)
        thin(ledger, landscape.at(factors * ledger.best.parameters, ledger.best), random)
        idle = 0 if ledger.best_cost < (1 - _LEAST_GAIN) * before else idle + 1


def _choose_booths(
    ledger: Ledger, optima: Sequence[Assignment], starts: Sequence[FloatArray], seed: int
) -> None:
    """Search all the counts below the best, and then the next few for as long as one will do."""
    landscape = ledger.landscape
    whole = Budget.of(landscape.deadline)
    search = SubsetSearch(landscape, optima, seed)
    landscape.deadline = whole.all_but(1 - _FOR_EVERY_COUNT)
    is_first = True
    while not whole.passed:
        best = ledger.best
        known = ledger.keeps(best)
        top = landscape.booths(best.parameters) - 1 if known else int(landscape.bounds.booths.sum())
        counts = range(max(top - (_EVERY_COUNT if is_first else _NEXT_COUNTS), 0) + 1, top + 1)
        if not counts:
            return
        sources = sorted([best.parameters, *starts], key=landscape.booths)
        found = search.run(counts, [landscape.tolls(each).mean(axis=1) for each in sources])
        for point in found.values():
            if ledger.keeps(point):
                ledger.offer(point if point.equilibria else landscape.at(point.parameters, best))
        if ledger.best is best and not is_first:
            return
        landscape.deadline = whole.all_but(0.0)
        is_first = False


def _lower_revenue(
    ledger: Ledger, starts: Sequence[FloatArray], random: np.random.Generator
) -> None:
    with suppress(_TimeUp):
        for start in _more_starts(ledger, starts, random):
            _least_revenue_from(ledger, start)
        _least_revenue_from(ledger, ledger.best.parameters)


def _more_starts(
    ledger: Ledger, starts: Sequence[FloatArray], random: np.random.Generator
) -> list[FloatArray]:
    """The best point, the given ones, no toll, and then tolls drawn on many scales."""
    landscape = ledger.landscape
    found = [ledger.best.parameters, *starts, landscape.origin.parameters]
    while len(found) < _STARTS:
        scale = landscape.typical * 10 ** random.uniform(*_SCALES)
        found.append(scale * random.random(scale.size))
    return found


def _least_revenue_from(ledger: Ledger, start: FloatArray) -> None:
    """SLSQP, with each toll in units of a trip's cost. The ledger notes every point on the way."""
    landscape = ledger.landscape
    first = ledger.offer(landscape.at(start, ledger.best))
    if not np.isfinite(first.value):
        return
    unit = landscape.typical
    revenue_unit = abs(ledger.cost(ledger.best)) or landscape.scale

    @lru_cache(maxsize=1)
    def solved(scaled: tuple[float, ...]) -> Point:
        if landscape.deadline.passed:
            raise _TimeUp
        parameters = unit * np.where(np.abs(scaled) > _DUST, scaled, 0.0)
        return ledger.offer(landscape.at(parameters, ledger.best))

    def revenue(scaled: FloatArray) -> tuple[float, FloatArray]:
        point = solved(tuple(scaled))
        slope = unit * ledger.revenue_gradient(point)
        return ledger.cost(point) / revenue_unit, slope / revenue_unit

    def spare(scaled: FloatArray) -> float:
        loss = min(ledger.loss(solved(tuple(scaled))), landscape.scale)
        return 1 - _INSIDE - loss / ledger.allowed

    def spare_slope(scaled: FloatArray) -> FloatArray:
        return np.asarray(-unit * landscape.gradient(solved(tuple(scaled))) / ledger.allowed)

    minimize(
        revenue,
        first.parameters / unit,
        jac=True,
        method="SLSQP",
        bounds=Bounds(landscape.lower / unit, landscape.upper / unit),
        constraints={"type": "ineq", "fun": spare, "jac": spare_slope},
        options={"maxiter": _STEPS, "ftol": _INSIDE / 10},
    )
