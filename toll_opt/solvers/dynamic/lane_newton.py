"""A primal-dual interior-point method for a line's program, with all its scenarios at once.

Scenarios are tied together only by the first entrance's few demands. So a Newton step is one
small system a scenario, with a row an entrance, and one more for those demands.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Line

_ITERATIONS = 80
_TOLERANCE = 1e-8  # in money, on the mean complementarity product and on stationarity


class _Point(NamedTuple):
    """By scenario. A demand is `above` of the way up its range, and `below` from the top of it.

    The multipliers are for those two bounds, and for the room that is `spare` at each entrance.
    """

    above: FloatArray
    below: FloatArray
    spare: FloatArray
    lower_multiplier: FloatArray
    upper_multiplier: FloatArray
    shadow_price: FloatArray


def shadow_prices(line: Line) -> FloatArray | None:
    """The expected value of one more vehicle's room at each entrance, or None if it stalls."""
    program = _Program(line)
    point, length = program.start(), 0.5
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            products = [point[i] * point[i + 3] for i in range(3)]
            gap = sum(p.sum() for p in products) / sum(p.size for p in products)
            gradient, curvature = program.derivatives(point)
            if gap < _TOLERANCE and program.imbalance(point, gradient) < 100 * _TOLERANCE:
                return np.asarray(line.probability * point.shadow_price.sum(axis=0))
            target = max(gap * max((1 - length) ** 2, 0.03), _TOLERANCE / 10)
            try:
                change = program.newton_step(point, gradient, curvature, target)
            except np.linalg.LinAlgError:
                return None
            shrinkage = max(float((-d / v).max()) for v, d in zip(point, change, strict=True))
            length = 0.99 / max(shrinkage, 0.99)
            point = _Point(*(v + length * d for v, d in zip(point, change, strict=True)))
    return None


class _Program:
    """The program with flows in units of the largest potential.

    The first entrance's demands are repeated in every scenario's row, and move together.
    """

    def __init__(self, line: Line) -> None:
        least, most = line.demand_range()
        unit = max(float(line.potential.max()), 1.0)
        fixed = most == least
        self._line, self._own = line, line.own
        self._passes = line.passes.astype(float)
        self._width = (most - least) / unit
        self._room = np.where(line.overloaded, 1.0, (line.room - least @ self._passes.T) / unit)
        # A fixed demand has no width, so any finite slope will do for it.
        self._least = np.where(fixed, 1.0, least / unit)
        self._unserved = np.where(fixed, 1.0, (line.potential - most) / unit)
        # The first entrance earns in the scenarios that were left out, too.
        self._weight = np.ones(len(line.pairs))
        self._weight[: line.own] = 1 / (line.probability * len(least))

    def start(self) -> _Point:
        """A point well inside the constraints."""
        load = self._width @ self._passes.T
        fits = 0.7 * self._room / np.maximum(load, self._room)
        above = np.where(self._line.passes, fits[:, :, None], 0.7).min(axis=1)
        above[:, : self._own] = above[:, : self._own].min(axis=0)
        spare = self._room - (self._width * above) @ self._passes.T
        product = 0.1 * (1 + self._line.vehicle_value)
        return _Point(
            above, 1 - above, spare, product / above, product / (1 - above), product / spare
        )

    def derivatives(self, point: _Point) -> tuple[FloatArray, FloatArray]:
        """The objective's gradient, and its second derivatives with their sign changed."""
        line, width = self._line, self._width
        served, unserved = self._least + width * point.above, self._unserved + width * point.below
        markup = 1 + served / unserved
        margin = (np.log(unserved / served) - line.reluctance - markup) / line.eta
        scale = self._weight * width
        return scale * (margin + line.vehicle_value), scale * width * markup**2 / served / line.eta

    def imbalance(self, point: _Point, gradient: FloatArray) -> float:
        """How far the Lagrangian is from stationary."""
        force = gradient - self._width * (point.shadow_price @ self._passes)
        force += point.lower_multiplier - point.upper_multiplier
        force[:, : self._own] = force[:, : self._own].mean(axis=0)
        return float(np.abs(force).max())

    def newton_step(
        self, point: _Point, gradient: FloatArray, curvature: FloatArray, target: float
    ) -> _Point:
        """Towards the point at which every complementarity product equals `target`."""
        above, below, spare, lower, upper, shadow = point
        stiffness = curvature + lower / above + upper / below
        force = gradient + target / above - target / below - self._width * (shadow @ self._passes)
        move, repricing = self._solve(stiffness, force, spare / shadow, target / shadow - spare)
        return _Point(
            move,
            -move,
            target / shadow - spare - spare / shadow * repricing,
            (target - lower * move) / above - lower,
            (target + upper * move) / below - upper,
            repricing,
        )

    def _solve(
        self, stiffness: FloatArray, force: FloatArray, give: FloatArray, excess: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Solve stiffness·x + Bᵀy = force and give·y − B·x = excess, where B·x is the load."""
        own, passes = self._own, self._passes
        reach = self._width / stiffness
        reach[:, :own] = 0
        rows = (passes * (reach * self._width)[:, None]) @ passes.T
        inverse = np.linalg.inv(rows + give[:, :, None] * np.eye(len(passes)))
        pressure = (inverse @ (excess + (reach * force) @ passes.T)[:, :, None])[:, :, 0]
        load = passes[:, :own] * self._width[0, :own]
        first = np.linalg.solve(
            np.diag(stiffness[:, :own].sum(axis=0)) + load.T @ inverse.sum(axis=0) @ load,
            force[:, :own].sum(axis=0) - pressure.sum(axis=0) @ load,
        )
        repricing = pressure + inverse @ (load @ first)
        move = (force - self._width * (repricing @ passes)) / stiffness
        move[:, :own] = first
        return move, repricing
