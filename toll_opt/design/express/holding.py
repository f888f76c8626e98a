"""The least tolls that hold the lanes' speed.

A speed is a limit on a link's flow, and the toll is that limit's price. So each segment is either
at its limit, or below it at the floor, or above it at the cap. Newton's method solves these
conditions, with the equilibrium's own derivatives. Flow does not answer to a toll while no class
is on the point of leaving the lane, so each segment's step is kept within a radius, which grows
while the segment stays on one side of its limit and shrinks when it crosses.
"""

from typing import NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.express import Segments
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.engine.sensitivity import Sensitivity

TOLERANCE = 1e-4  # a segment is at its limit if its flow is below it by no more than this share

_AIM = 1 - TOLERANCE / 2  # of the limit
_SETTLED = TOLERANCE / 4  # from the aim, which leaves room for the error of a fresh solve
_MOST_STEPS = 100
_FIRST_RADIUS = 0.25  # of the value of a segment's time when empty
_GROWTH = 2.0
_SHRINKAGE = 0.5  # of the step that crossed the limit
_SMALL = 0.1  # of the radius: after a shorter step, a crossing is the doing of other segments
# Far from the answer, rough equilibria do.
_ROUGHEST_GAP = 1e-4
_GAP_PER_ERROR = 1e-4
_SWEEPS = 300  # over the linear conditions of one step
_NO_ROOM = 1e-100  # stands in for that between a floor and an equal cap


class Lanes(NamedTuple):
    """What a search for one period's levels works on. `floor` and `cap` are by segment."""

    untolled: Assignment
    segments: Segments
    floor: FloatArray
    cap: FloatArray
    gap: float

    @property
    def time_value(self) -> FloatArray:
        """By segment, the level whose toll is worth the time to drive it when empty."""
        worth = self.untolled.problem.layers.money_per_time * self.segments.empty_time
        level = self.segments.total(worth) / self.segments.matrix.sum(axis=0)
        return np.where(level > 0, level, self.cap)


class Levels(NamedTuple):
    """Each segment's level, and how many equilibria it took to find them."""

    levels: FloatArray
    solves: int


def hold_speed(lanes: Lanes, deadline: progress.Deadline) -> Levels:
    """The least levels within the bounds. When time is up, the nearest so far come back."""
    equilibrium, segments, floor, cap, gap = lanes
    levels = floor.copy()
    radius = _Radius(_FIRST_RADIUS * lanes.time_value)
    step = np.zeros(levels.size)
    nearest = Levels(levels, 0)
    least_error = error = np.inf
    solves = 0
    while segments.lanes.has_target and solves < _MOST_STEPS and not deadline.passed:
        rough = max(gap, min(_ROUGHEST_GAP, _GAP_PER_ERROR * error**2))
        tolls = segments.matrix @ levels
        if not np.array_equal(tolls, equilibrium.tolls) or equilibrium.relative_gap > rough:
            equilibrium = assign(
                equilibrium.problem, tolls=tolls, gap=rough, warm_start=equilibrium
            )
            solves += 1
        excess = segments.load(equilibrium.flow) - _AIM
        is_stuck = np.where(excess > 0, levels >= cap, levels <= floor)
        error = float(np.abs(excess[~is_stuck]).max(initial=0.0))
        if error < least_error:
            least_error = error
            nearest = Levels(levels, solves)
        progress.report(f"Express lanes: step {solves}, flows within {error:.1e} of their limits")
        if error <= _SETTLED:
            if rough == gap or equilibrium.relative_gap <= gap:
                return Levels(levels, solves)
            error = 0.0  # so that the same levels are solved tightly
            continue
        radius.adapt(step, excess)
        room = np.maximum(floor - levels, -radius.size), np.minimum(cap - levels, radius.size)
        step = _newton_step(excess, _relief(equilibrium, segments), *room)
        levels = np.select(
            [step <= floor - levels, step >= cap - levels], [floor, cap], levels + step
        )
    return nearest._replace(solves=solves)


def flow_gradient(
    sensitivity: Sensitivity, problem: Problem, weight_by_link: FloatArray
) -> FloatArray:
    """The derivative of a weighted sum of link flows in each link's toll."""
    layers = problem.layers
    gain_by_vehicle = np.outer(layers.pce, weight_by_link)
    return np.asarray(layers.toll_factor @ sensitivity.layer_gradient(0.0, 0.0, -gain_by_vehicle))


class _Radius:
    """By segment, the longest step allowed."""

    def __init__(self, size: FloatArray) -> None:
        self.size = size
        self._crossed = np.zeros(size.size, bool)

    def adapt(self, step: FloatArray, excess: FloatArray) -> None:
        """Learn from the excess that the last step left."""
        length = np.abs(step)
        # To grow straight after a crossing could undo its shrinking, and go round for ever.
        fell_short = (step * excess > 0) & (length >= self.size) & ~self._crossed
        is_far = (np.abs(excess) > _SETTLED) & (length > _SMALL * self.size)
        self._crossed = (step * excess < 0) & is_far
        grown = np.where(fell_short, _GROWTH * self.size, self.size)
        self.size = np.where(self._crossed, _SHRINKAGE * length, grown)


def _relief(equilibrium: Assignment, segments: Segments) -> FloatArray:
    """By how much each segment's load falls for a unit more of each segment's level."""
    sensitivity = Sensitivity(equilibrium)
    rows = []
    for link in segments.fullest(equilibrium.flow).tolist():
        load = np.zeros(equilibrium.flow.size)
        load[link] = 1 / segments.flow_limit[link]
        rows.append(-flow_gradient(sensitivity, equilibrium.problem, load) @ segments.matrix)
    return np.array(rows)


def _newton_step(
    excess: FloatArray, relief: FloatArray, lowest: FloatArray, highest: FloatArray
) -> FloatArray:
    """A step within the bounds that leaves no excess, by projected Gauss-Seidel sweeps."""
    step = np.zeros(excess.size)
    # Where flow does not answer, any excess that matters takes the step to its bound.
    own = np.maximum(np.diag(relief), _SETTLED / np.maximum(highest - lowest, _NO_ROOM))
    for _ in range(_SWEEPS):
        before = step.copy()
        for segment in range(step.size):
            left = excess[segment] - relief[segment] @ step
            wanted = step[segment] + left / own[segment]
            step[segment] = min(max(wanted, lowest[segment]), highest[segment])
        if np.abs((step - before) * own).max() <= _SETTLED / _SWEEPS:
            break
    return step
