"""Search on a radial basis function fitted to every evaluation, for costly functions.

It follows the stochastic RBF method of Regis and Shoemaker (2007): candidates are scattered
about the best point, and chosen for a mix of low predicted value and distance from known points.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box, levelled

# The weight of the predicted value, against distance, for each point of a batch. The size of a
# batch is fixed, so that the search is the same on any number of workers.
_WEIGHTS = (1.0, 0.95, 0.8, 0.5)
_FIRST_RADIUS = 0.2  # of the scatter, in the unit cube
_LAST_RADIUS = 1e-4
_CANDIDATES_A_COORDINATE = 200
_MOST_CANDIDATES = 2000
_MOVED_COORDINATES = 5  # of a candidate, on average: with many, moving all of them seldom gains
_NEAREST = 0.02  # of the radius: a candidate closer to a known point would teach nothing
_MOST_FITTED = 400  # a fit's cost grows with the cube of its points
_LEAST_FITTED_A_COORDINATE = 3
_SMOOTHING = 1e-12  # keeps the fit solvable when points crowd together


def surrogate_search(box: Box, random: np.random.Generator) -> None:
    """Close in on a minimum from a small sample, again and again, until the budget is spent."""
    count = 2 * (box.size + 2)  # about twice what it takes to fit a plane
    points = np.vstack([box.start, box.sample(count - 1, random)])
    while True:
        _converge(box, points, random)
        points = box.sample(count, random)


def _converge(box: Box, points: FloatArray, random: np.random.Generator) -> None:
    """Halve the radius whenever as many points in a row fail to gain as there are coordinates."""
    values = box(points)
    radius = _FIRST_RADIUS
    failures = 0
    while radius > _LAST_RADIUS:
        batch = _propose(points, values, radius, random)
        found = box(batch)
        failures = 0 if found.min() < values.min() else failures + len(batch)
        if failures >= box.size:
            radius = radius / 2
            failures = 0
        points = np.vstack([points, batch])
        values = np.concatenate([values, found])


def _propose(
    points: FloatArray, values: FloatArray, radius: float, random: np.random.Generator
) -> FloatArray:
    best = points[values.argmin()]
    candidates = _scatter(best, radius, random)
    predicted = _unit(_fit_near(best, points, values)(candidates))
    distance = cdist(candidates, points).min(axis=1)
    batch = []
    for weight in _WEIGHTS:
        score = weight * predicted + (1 - weight) * (1 - _unit(distance))
        batch.append(candidates[np.where(distance > _NEAREST * radius, score, np.inf).argmin()])
        distance = np.minimum(distance, np.linalg.norm(candidates - batch[-1], axis=1))
    return np.array(batch)


def _scatter(centre: FloatArray, radius: float, random: np.random.Generator) -> FloatArray:
    shape = (min(_CANDIDATES_A_COORDINATE * centre.size, _MOST_CANDIDATES), centre.size)
    moved = random.random(shape) < _MOVED_COORDINATES / centre.size
    return np.clip(centre + radius * moved * random.standard_normal(shape), 0, 1)


def _fit_near(
    centre: FloatArray, points: FloatArray, values: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    nearest_first = np.argsort(np.linalg.norm(points - centre, axis=1), kind="stable")
    near = nearest_first[: max(_MOST_FITTED, _LEAST_FITTED_A_COORDINATE * centre.size)]
    heights = _unit(levelled(values[near]))
    model: Callable[[FloatArray], FloatArray] = RBFInterpolator(
        points[near], heights, kernel="cubic", smoothing=_SMOOTHING
    )
    return model


def _unit(values: FloatArray) -> FloatArray:
    scaled: FloatArray = (values - values.min()) / (np.ptp(values) or 1.0)
    return scaled
