"""Descend on a table of tolls, by the derivative that the loading's adjoint gives.

A step moves the tolls and lets travellers follow for a few loadings, so both approach their rest
together. The derivative is rough where queues form and clear. So, as in Adam (Kingma and Ba), a
toll moves by the running mean of its derivative over that derivative's running size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.design.dynamic.follower import Follower
from toll_opt.design.dynamic.schedules import Schedules, opened_in
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.oracles.dynamic.equilibrium import Point
from toll_opt.oracles.dynamic.sensitivity import EVENNESS
from toll_opt.progress import Deadline

_LOADINGS_A_STEP = 12
_LOADINGS_A_JUMP = 48
_STRIDE = 0.08  # a first step, as a share of what congestion adds to the mean trip's cost
_LEAST_CONGESTION = 0.02  # as a share of that cost, for the stride's sake
_LAST_STRIDE = 0.15  # as a share of the first
_MOMENTUM = 0.6
_SIZE_MEMORY = 0.9
_DAMPING = 0.3  # of the mean size: a toll that matters far less than the rest moves less

_ROUND = 30  # steps
_MOST_ROUNDS = 6
_FINER = 0.6  # each round's stride and smoothing, as a share of the last one's
_LEAST_EVENNESS = 0.02
_WORTHWHILE = 0.01  # the share of the gain so far that a round must add, for another to follow


class Trial(NamedTuple):
    """A table of tolls, and roughly where travellers are under it."""

    table: FloatArray
    point: Point
    loss: float

    @property
    def opened(self) -> BoolArray:
        """The groups that charge at some time."""
        return opened_in(self.table)


class Stepper:
    """The running means of one descent."""

    def __init__(self, schedules: Schedules) -> None:
        self._schedules = schedules
        self._mean = np.zeros(schedules.lower.shape)
        self._square = np.zeros(schedules.lower.shape)
        self._steps = 0

    def moved(self, table: FloatArray, slope: FloatArray, stride: float) -> FloatArray:
        """The next table. A toll whose derivative is steady moves by about `stride`."""
        schedules = self._schedules
        pinned = np.where(slope > 0, table <= schedules.lower, table >= schedules.upper)
        slope = np.where(pinned, 0.0, slope)
        if not slope.any():
            return table
        slope = slope / np.linalg.norm(slope)
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (slope - self._mean)
        self._square += (1 - _SIZE_MEMORY) * (slope**2 - self._square)
        size = np.sqrt(self._square / (1 - _SIZE_MEMORY**self._steps))
        move = self._mean / (size + _DAMPING * size[size > 0].mean())
        return schedules.allowed(table - stride * move)


class Descent:
    """The trials of one family. Each costs a unit of a deadline's work.

    Attributes:
        stride: the length of a first step, in money.
        untolled: the loss without tolls.
        tried: each table, with its figures.
        best: of the trials within the limit on booths.
    """

    def __init__(self, follower: Follower, schedules: Schedules) -> None:
        self.follower = follower
        self.schedules = schedules
        self.untolled = follower.loss(follower.origin)
        self.tried: list[tuple[FloatArray, dict[str, float]]] = []
        self.best: Trial | None = None
        reach = float((schedules.upper - schedules.lower).max())
        if follower.goal != "revenue":
            problem = schedules.problem
            least = _LEAST_CONGESTION * problem.free_flow_cost / problem.departures.sum()
            reach = min(reach, max(follower.congestion(), least))
        self.stride = _STRIDE * reach

    def jump(
        self, table: FloatArray, point: Point, deadline: Deadline, loadings: int = _LOADINGS_A_JUMP
    ) -> Trial:
        """Try a table that is far from the latest, starting from this point."""
        policy = self.schedules.policy(table)
        point = self.follower.followed(policy, point, loadings, jump=True)
        return self._recorded(table, point, deadline)

    def step(self, table: FloatArray, point: Point, deadline: Deadline) -> Trial:
        """Try a table that is near the latest."""
        point = self.follower.followed(self.schedules.policy(table), point, _LOADINGS_A_STEP)
        return self._recorded(table, point, deadline)

    def _recorded(self, table: FloatArray, point: Point, deadline: Deadline) -> Trial:
        deadline.spend()
        trial = Trial(table, point, self.follower.loss(point))
        self.tried.append((table, self.follower.figures(point)))
        if self.schedules.fits(table) and (self.best is None or trial.loss < self.best.loss):
            self.best = trial
        progress.report(
            f"Descent: trial {len(self.tried)}, {self.schedules.count(trial.opened):g} booths, "
            f"gain about {self.untolled - trial.loss:.4g}"
        )
        return trial

    def slope(self, trial: Trial) -> FloatArray:
        """The derivative of the loss in each entry of the table."""
        return self.schedules.in_table(self.follower.slope(trial.point))

    def descended(
        self, trial: Trial, free: BoolArray, steps: int, deadline: Deadline, boldness: float = 1.0
    ) -> Trial:
        """The best trial of a descent on the `free` groups, in strides that shorten.

        Travellers lag behind the tolls, most of all while strides are long. So a trial of the
        first half can't be the best.
        """
        stepper = Stepper(self.schedules)
        best = trial
        for done in stages(steps, deadline):
            stride = boldness * self.stride * (1 - done * (1 - _LAST_STRIDE))
            table = stepper.moved(trial.table, self.slope(trial) * free[:, None], stride)
            if np.array_equal(table, trial.table):
                break
            trial = self.step(table, trial.point, deadline)
            if done >= 1 / 2 and trial.loss < best.loss:
                best = trial
        return min(best, trial, key=lambda each: each.loss)

    def refined(self, trial: Trial, free: BoolArray, deadline: Deadline) -> Trial:
        """Rounds of descent, each finer than the last, until one adds little."""
        for turn in range(_MOST_ROUNDS):
            if deadline.passed:
                break
            if turn:
                self.follower.smooth_by(max(EVENNESS * _FINER**turn, _LEAST_EVENNESS))
                trial = self.jump(trial.table, trial.point, deadline, 2 * _LOADINGS_A_STEP)
            before = trial.loss
            trial = self.descended(trial, free, _ROUND, deadline, _FINER**turn)
            if turn and before - trial.loss <= _WORTHWHILE * abs(self.untolled - trial.loss):
                break
        return trial


def stages(steps: int, deadline: Deadline) -> Iterator[float]:
    """Before each step, the share that is used of the steps, seconds or work: the greatest."""
    seconds = deadline.left
    work = deadline.work_left
    for step in range(steps):
        if deadline.passed:
            return
        limits = (deadline.left, seconds), (deadline.work_left, work)
        used = [1 - left / whole for left, whole in limits if np.isfinite(whole)]
        yield max([step / steps, *used])
