"""Second-best tolls by descent on the adjoint gradient.

The objective has a kink wherever a route comes into use or drops out, and optima sit on kinks.
BFGS with a weak Wolfe line search follows such valleys (Lewis and Overton, 2013): a step across a
kink teaches it a steep curvature there. It starts from the Gauss-Newton Hessian.
"""

from typing import NamedTuple, Protocol

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.progress import Deadline
from toll_opt.solvers.second_best.point import Point

# Gains, as shares of the total cost, at which a descent stops.
ROUGH = 1e-6
TIGHT = 1e-10
REVENUE_PENALTY = 20.0  # on each unit of revenue outside its range

_TRIALS = 12  # in one line search
_ROUGH_FAILURES = 3  # in one of many descents, where a step that fails teaches enough
_REACH = 2.0  # times the last step's length: the first that a rough line search tries
_ENOUGH_FALL = 1e-4  # Wolfe's first condition: the share of the predicted fall to be reached
_ENOUGH_FLATTENING = 0.9  # his second: the share of the slope that may be left
_BACKTRACK = 3.0  # the factor by which a step that was too long is cut
_IDLE_STEPS = 3  # in a row without a gain, after which a descent ends
_LEAST_PROMISE = 0.1  # of the tolerance: a step that promises less is not tried
_PACE_STEPS = 2  # the latest steps, whose gain is a descent's pace
_HOPE = 2.0  # times its pace: the most that a descent is expected still to gain


class Surface(Protocol):
    """What a descent needs of a `Landscape`, which says what each of these is."""

    lower: FloatArray
    upper: FloatArray
    scale: float
    deadline: Deadline

    def at(self, parameters: FloatArray, near: Point | None = None) -> Point:
        """Solve a point."""

    def gradient(self, point: Point) -> FloatArray:
        """In every parameter."""

    def hessian(self, point: Point, chosen: IntArray) -> FloatArray:
        """Among the chosen parameters."""

    def unseen_curvature(self, point: Point) -> FloatArray:
        """By parameter, what to add to the Hessian's diagonal."""


class Box(NamedTuple):
    """Bounds on every parameter."""

    lower: FloatArray
    upper: FloatArray


def descend(
    landscape: Surface,
    start: Point,
    chosen: IntArray,
    steps: int,
    tolerance: float,
    *,
    box: Box | None = None,
    rival: float = np.inf,
) -> Point:
    """Move the `chosen` parameters, for some steps or until they gain under `tolerance`.

    That is a share of the total cost. The descent is given up as soon as its pace leaves it no
    hope of reaching the value `rival`. Gives the best point met.
    """
    if not chosen.size or not np.isfinite(start.value) or landscape.deadline.passed:
        return start
    descent = _Descent(landscape, start, chosen, box or Box(landscape.lower, landscape.upper))
    del start  # on a large network its flows are worth freeing
    descent.is_rough = tolerance >= ROUGH and np.isfinite(rival)
    descent.run(steps, tolerance * landscape.scale, rival)
    return descent.best


def newton_step(
    hessian: FloatArray, slope: FloatArray, at_lower: BoolArray, at_upper: BoolArray
) -> FloatArray:
    """Newton's step among the parameters that it does not push through a bound."""
    free = ~((at_lower & (slope >= 0)) | (at_upper & (slope <= 0)))
    while True:
        step = np.zeros(slope.size)
        try:
            step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], slope[free])
        except np.linalg.LinAlgError:  # a kink has made it singular: the descent is over
            return step
        blocked = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not blocked.any():
            return step
        free &= ~blocked


class _Descent:
    """The present point with its slope, what has been learnt of the curvature, and the best yet."""

    def __init__(self, landscape: Surface, start: Point, chosen: IntArray, box: Box) -> None:
        self.best = start
        self.is_rough = False
        self._length = 1.0
        self._landscape = landscape
        self._chosen = chosen
        self._lower = box.lower[chosen]
        self._upper = box.upper[chosen]
        self._point = start
        self._slope = landscape.gradient(start)[chosen]
        self._hessian = landscape.hessian(start, chosen)
        self._hessian += np.diag(landscape.unseen_curvature(start)[chosen])

    def run(self, steps: int, least_gain: float, rival: float) -> None:
        """Take steps until they gain under `least_gain`, or have no hope of reaching `rival`."""
        idle = 0
        values = [self.best.value]
        for _ in range(steps):
            here = self._point.parameters[self._chosen]
            direction = newton_step(
                self._hessian, self._slope, here <= self._lower, here >= self._upper
            )
            promise = -self._slope @ direction
            if self._landscape.deadline.passed or promise <= _LEAST_PROMISE * least_gain:
                return
            gain = self._step(direction)
            idle = idle + 1 if gain <= least_gain else 0
            if idle == _IDLE_STEPS or not np.isfinite(gain):
                return
            values.append(self.best.value)
            if len(values) > _PACE_STEPS:
                pace = values[-1 - _PACE_STEPS] - values[-1]
                if values[-1] - _HOPE * pace > rival:
                    return

    def _step(self, direction: FloatArray) -> float:
        """Search along the direction, and learn from it. Gives the gain, which may be a loss."""
        trial, slope = self._line_search(direction)
        gain = self._point.value - trial.value
        if not np.isfinite(trial.value):
            return gain
        # Even a step that fails has seen the far side of a kink.
        seen = self._landscape.gradient(trial)[self._chosen] if slope is None else slope
        step = (trial.parameters - self._point.parameters)[self._chosen]
        change = seen - self._slope
        if step @ change > 0:
            pulled = self._hessian @ step
            self._hessian += np.outer(change, change) / (step @ change)
            self._hessian -= np.outer(pulled, pulled) / (step @ pulled)
        if slope is not None:
            self._point = trial
            self._slope = slope
        return gain

    def _line_search(self, direction: FloatArray) -> tuple[Point, FloatArray | None]:
        """The last point that fell enough, with its slope; or else the lowest tried, with none."""
        here = self._point.parameters[self._chosen]
        failures = 0
        too_short = 0.0
        too_long = np.inf
        length = min(_REACH * self._length, 1.0) if self.is_rough else 1.0
        found: tuple[Point, FloatArray | None] | None = None
        for _ in range(_TRIALS):
            self._length = length
            wanted = here + length * direction
            reached = np.clip(wanted, self._lower, self._upper)
            trial = self._try(reached)
            predicted = min(float(self._slope @ (reached - here)), 0.0)
            if trial.value < self._point.value + _ENOUGH_FALL * predicted:
                slope = self._landscape.gradient(trial)[self._chosen]
                found = trial, slope
                flatter = slope @ direction >= _ENOUGH_FLATTENING * (self._slope @ direction)
                if flatter or not np.array_equal(reached, wanted):
                    break
                too_short = length
            else:
                if found is None or (found[1] is None and trial.value < found[0].value):
                    found = trial, None
                too_long = length
                failures += 1
            if self._landscape.deadline.passed or (self.is_rough and failures == _ROUGH_FAILURES):
                break
            length = _next_length(too_short, too_long)
        assert found is not None
        return found

    def _try(self, values: FloatArray) -> Point:
        parameters = self._point.parameters.copy()
        parameters[self._chosen] = values
        trial = self._landscape.at(parameters, self._point)
        if trial.rank < self.best.rank:
            self.best = trial
        return trial


def _next_length(too_short: float, too_long: float) -> float:
    if np.isinf(too_long):
        return 2 * too_short
    return (too_short + too_long) / 2 if too_short else too_long / _BACKTRACK
