"""The gradient method: descents from several starts."""

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.solvers.second_best.descent import ROUGH, TIGHT
from toll_opt.solvers.second_best.landscape import Landscape, Point


def default_starts(landscape: Landscape) -> int:
    """Many where an equilibrium costs next to nothing."""
    problem = landscape.problem
    return 12 if problem.origins.size * len(problem.network.links) < 50_000 else 3


def multistart(landscape: Landscape, optimum: Assignment, starts: int, seed: int) -> Point:
    """Start from no toll, from marginal-cost tolls, and then from random ones.

    Those are drawn on many scales: small tolls may divert nobody, large ones empty their links,
    and neither leaves a slope to follow.
    """
    random, bounds = np.random.default_rng(seed), landscape.bounds
    best, every = landscape.origin, np.arange(len(bounds.names))
    marginal = landscape.nearest(optimum.marginal_charge)
    typical = landscape.nearest(np.full(optimum.flow.size, optimum.trip_cost))
    try:
        for start in range(starts):
            if landscape.deadline.passed:
                break
            progress.report(
                f"Gradient method: start {start + 1} of {starts}, best {best.value:.8g}"
            )
            size = np.minimum(
                typical * 10 ** random.uniform(-1.3, 0.2), bounds.upper - bounds.lower
            )
            drawn = random.uniform(-1.0 * (bounds.lower < 0), 1.0) * size
            shaken = best.parameters + 0.5 * random.normal(size=every.size) * size
            begin = marginal if start == 1 else shaken if start % 2 else drawn
            point = landscape.at(begin, best) if start else landscape.origin
            best = min(best, landscape.descend(point, every, 60, ROUGH), key=lambda p: p.rank)
        best = landscape.descend(best, every, 200, TIGHT)
    except KeyboardInterrupt:
        progress.interrupt()
    return best
