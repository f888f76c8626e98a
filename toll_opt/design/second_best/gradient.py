"""The gradient method: descents from several starts, or a search for booths if they are limited."""

from collections.abc import Iterator, Sequence

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.descent import ROUGH
from toll_opt.solvers.second_best.landscape import Landscape, size_of
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.polish import polish, polish_share, until_interrupted

_CHEAP = 50_000  # origins × links, below which an equilibrium costs next to nothing
_MANY_STARTS = 12
_FEW_STARTS = 3
_STEPS = 60  # of one descent
_SCALES = (-1.3, 0.2)  # the powers of ten, times a trip's cost, between which tolls are drawn
_SHAKE = 0.5  # of a drawn scale, round the best tolls

_MOST_SCANNED = 6  # parameters
_SCAN_LEVELS = 24
_LEAST_LEVEL = 0.02  # of a trip's cost
_DIPS_TRIED = 3  # on one line


def default_starts(landscape: Landscape) -> int:
    """Many where an equilibrium costs next to nothing."""
    return _MANY_STARTS if size_of(landscape.problem) < _CHEAP else _FEW_STARTS


def multistart(
    landscape: Landscape, optimum: Assignment | Sequence[Assignment], starts: int, seed: int
) -> Point:
    """Start from no toll, from marginal-cost tolls, and then from random ones.

    Those are drawn on many scales: small tolls may divert nobody, large ones empty their links,
    and neither leaves a slope to follow. A few tolls on a small network are then also scanned,
    one at a time, for a basin that no start fell into. `optimum` may be one for each period.
    """
    random = np.random.default_rng(seed)
    every = np.arange(landscape.site.size)
    most = int(landscape.bounds.booths.sum())
    archive = Archive(landscape)
    whole = Budget.of(landscape.deadline)
    landscape.deadline = whole.all_but(polish_share(landscape))
    with until_interrupted():
        for start in range(starts):
            if landscape.deadline.passed:
                break
            best = archive.solved(most)
            progress.report(
                f"Gradient method: start {start + 1} of {starts}, best {best.value:.8g}"
            )
            if start == 1:
                best = landscape.at(landscape.marginal(optimum), best)
            elif start:
                best = landscape.at(_drawn(landscape, best, start % 2 == 1, random), best)
            archive.keep(landscape.descend(best, every, _STEPS, ROUGH))
        if starts > 1 and every.size <= _MOST_SCANNED and size_of(landscape.problem) < _CHEAP:
            _scan(landscape, archive, most)
    landscape.deadline = whole
    return polish(landscape, archive, [most], random)[most]


def _drawn(
    landscape: Landscape, best: Point, near_best: bool, random: np.random.Generator
) -> FloatArray:
    scale = landscape.typical * 10 ** random.uniform(*_SCALES)
    scale = np.minimum(scale, landscape.upper - landscape.lower)
    if near_best:
        return np.asarray(best.parameters + _SHAKE * random.normal(size=scale.size) * scale)
    return np.asarray(random.uniform(-1.0 * (landscape.lower < 0), 1.0) * scale)


def _scan(landscape: Landscape, archive: Archive, most: int) -> None:
    """Descend from the dips along each parameter: from no toll, then from each new best."""
    every = np.arange(landscape.site.size)
    centre = landscape.origin
    while not landscape.deadline.passed:
        for parameter in every.tolist():
            for dip in _dips(landscape, centre, parameter):
                archive.keep(landscape.descend(dip, every, _STEPS, ROUGH))
        best = archive.solved(most)
        if centre.feasible and best.value >= centre.value - ROUGH * landscape.scale:
            return
        if best is centre:
            return
        centre = best


def _dips(landscape: Landscape, centre: Point, parameter: int) -> list[Point]:
    """The lowest of the points on a line that are below the one before, and not above the next."""
    line = list(_line(landscape, centre, parameter))
    values = np.array([np.inf, *(point.value for point in line), np.inf])
    noise = ROUGH * landscape.scale
    is_dip = (values[1:-1] < values[:-2] - noise) & (values[1:-1] <= values[2:] + noise)
    dips = [point for point, dip in zip(line, is_dip, strict=True) if dip]
    return sorted(dips, key=lambda point: point.value)[:_DIPS_TRIED]


def _line(landscape: Landscape, centre: Point, parameter: int) -> Iterator[Point]:
    lower = landscape.lower[parameter]
    upper = landscape.upper[parameter]
    least = _LEAST_LEVEL * landscape.typical[parameter]
    # Even on this scale, levels are about evenly spaced up to `least`, and in ratio beyond it.
    first, last = np.arcsinh(np.array([lower, upper]) / least)
    point = centre
    for level in np.unique(least * np.sinh(np.linspace(first, last, _SCAN_LEVELS))):
        if landscape.deadline.passed:
            return
        parameters = centre.parameters.copy()
        parameters[parameter] = level
        point = landscape.at(parameters, point)
        yield point
