"""Search on a radial basis function fitted to every evaluation, for costly functions.

It follows the stochastic RBF method of Regis and Shoemaker (2007): candidates are scattered
about the best point, and chosen for a mix of low predicted value and distance from known points.
"""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box, levelled

# The weight of the predicted value, against distance, for each point of a batch. The size of a
# batch is fixed, so that the search is the same on any number of workers.
_WEIGHTS = (1.0, 0.95, 0.8, 0.5)
_FIRST_RADIUS, _LAST_RADIUS = 0.2, 1e-4
_MOST_FITTED = 400  # a fit's cost grows with the cube of its points


def surrogate_search(box: Box, random: np.random.Generator) -> None:
    points = np.vstack([box.start, box.sample(2 * box.size + 3, random)])
    while True:
        _converge(box, points, random)
        points = box.sample(2 * box.size + 4, random)


def _converge(box: Box, points: FloatArray, random: np.random.Generator) -> None:
    values, radius, failures = box(points), _FIRST_RADIUS, 0
    while radius > _LAST_RADIUS:
        batch = _propose(points, values, radius, random)
        found = box(batch)
        failures = 0 if found.min() < values.min() else failures + len(batch)
        if failures >= box.size:
            radius, failures = radius / 2, 0
        points, values = np.vstack([points, batch]), np.concatenate([values, found])


def _propose(
    points: FloatArray, values: FloatArray, radius: float, random: np.random.Generator
) -> FloatArray:
    best, size = points[values.argmin()], points.shape[1]
    shape = (min(200 * size, 2000), size)
    moved = random.random(shape) < max(0.8 if size < 6 else 0.0, 5 / size)
    candidates = np.clip(best + radius * moved * random.standard_normal(shape), 0, 1)
    near = np.argsort(np.linalg.norm(points - best, axis=1), kind="stable")
    near = near[: max(_MOST_FITTED, 3 * size)]
    # The slight smoothing keeps the fit solvable when points crowd together.
    model = RBFInterpolator(
        points[near], _unit(levelled(values[near])), kernel="cubic", smoothing=1e-12
    )
    predicted = _unit(model(candidates))
    distance = cdist(candidates, points).min(axis=1)
    batch = []
    for weight in _WEIGHTS:
        score = weight * predicted + (1 - weight) * (1 - _unit(distance))
        batch.append(candidates[np.where(distance > 0.02 * radius, score, np.inf).argmin()])
        distance = np.minimum(distance, np.linalg.norm(candidates - batch[-1], axis=1))
    return np.array(batch)


def _unit(values: FloatArray) -> FloatArray:
    scaled: FloatArray = (values - values.min()) / (np.ptp(values) or 1.0)
    return scaled
