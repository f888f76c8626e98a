"""The choice of when to depart: how far it is from equilibrium, and the steps towards that."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic.choice import DepartureChoice, Split
from toll_opt.oracles.dynamic.journeys import Costs
from toll_opt.oracles.dynamic.travellers import Travellers

_FEWEST = 1e-7  # the least multiple of a period's own trips, from which it can soon grow again
_LARGEST_MOVE = 0.5  # in the logarithm of a period's trips
_QUEUED = 0.2  # of a period: the delay at which its whole queue is taken to reach the next
_PASSED_ON = 0.5  # the share of a delay that reaches the next period, for one OD pair among many
_FIRST_STEP = 0.5  # as a share of Newton's
_SHORTEST_STEP = 0.02
_LONGER = 1.1  # the step's change after a move that still looks right
_SHORTER = 0.7  # and after one that doesn't
_REMEMBERED = 12  # moves, from which Anderson's method extrapolates
_RIDGE = 0.1  # relative to the latest move, in that method's least squares
_LEAST_SPACING = 0.05  # of a period


@dataclass(frozen=True, eq=False)
class Timing:
    """When travellers depart. Arrays are by OD pair and column, as in `Travellers`.

    Attributes:
        multiple: of the demand's own trips.
        cost: what a trip is expected to cost, with tolls.
        reluctance: ln(multiple) / dispersion: the cost of departing at other times than wished.
            At equilibrium, cost + reluctance is the same in every period.
        gap: Σ|logit trips − trips| / Σ trips. Under a sharp logit that is divided by dispersion ×
            the cost of a trip, so that it measures a relative error in costs.
        spacing: the time over which a period's departures arrive.
        queued: from 0 to 1, how surely they meet a queue.
        value_of_delay: what a unit of delay costs them, with the change in schedule delay.
    """

    multiple: FloatArray
    cost: FloatArray
    reluctance: FloatArray
    gap: float
    spacing: FloatArray
    queued: FloatArray
    value_of_delay: FloatArray


class Timer:
    """Prices the periods of departure of one problem."""

    def __init__(
        self, problem: DynamicProblem, travellers: Travellers, choice: DepartureChoice
    ) -> None:
        self.problem = problem
        self.travellers = travellers
        self.dispersion = choice.dispersion

    def timing(self, split: Split, costs: Costs, multiple: FloatArray, cost: FloatArray) -> Timing:
        """The state of the choice, given each period's `multiple` of trips and its `cost`."""
        travellers = self.travellers
        routes = split.routes
        step = self.problem.time_step
        length = travellers.steps_in * step

        def mean(by_period: FloatArray) -> FloatArray:
            return routes.by_pair(np.add, split.share * travellers.for_all(by_period))

        arrival = costs.arrival.reshape(len(routes), travellers.periods, -1) * step
        slope = np.zeros(costs.time.shape)
        if delay := self.problem.schedule_delay:
            slope = delay.slope(arrival).mean(axis=2)
        spacing = length * np.ones(costs.time.shape)
        if travellers.periods > 1:
            spacing += np.gradient(costs.time, axis=1)
        waiting = costs.time - routes.along(self.problem.network.free_flow_time)[:, None]
        return Timing(
            multiple=multiple,
            cost=cost,
            reluctance=np.log(multiple) / self.dispersion,
            gap=self._gap(multiple, cost, split.scale[routes.first_path[:-1]]),
            spacing=mean(np.maximum(spacing, _LEAST_SPACING * length)),
            queued=mean(np.clip(waiting / (_QUEUED * length), 0.0, 1.0)),
            value_of_delay=np.maximum(travellers.value_of_time + mean(slope), 0.0),
        )

    def _gap(self, multiple: FloatArray, cost: FloatArray, scale: FloatArray) -> float:
        by_class = self.travellers.by_class
        wished = self.travellers.demand
        cost = by_class(np.where(wished > 0, cost, np.inf))
        least = np.nan_to_num(cost.min(axis=2, keepdims=True), posinf=0.0)
        weight = np.exp(-self.dispersion * (cost - least))
        chosen = self.balanced(weight.reshape(wished.shape))
        trips = multiple * wished
        sharpness = self.dispersion * np.vdot(trips, scale) / trips.sum()
        return float(np.vdot(np.abs(chosen - multiple), wished) / trips.sum() / max(sharpness, 1.0))

    def balanced(self, multiple: FloatArray) -> FloatArray:
        """The same multiples in proportion, such that each OD pair and class keeps its trips."""
        by_class = self.travellers.by_class
        wished = by_class(self.travellers.demand)
        wanted = wished.sum(axis=2, keepdims=True)
        made = (wished * by_class(multiple)).sum(axis=2, keepdims=True)
        scaling = np.divide(wanted, made, out=np.ones(made.shape), where=made > 0)
        scaled = np.where(wished > 0, by_class(multiple) * scaling, 1.0)
        return np.maximum(scaled, _FEWEST).reshape(multiple.shape)


class TimingMover:
    """Newton's method on a model in which each OD pair's travellers share one queue.

    Moving towards the cheaper periods alone would never settle: those who depart earlier delay all
    who follow, and the peak would rock to and fro. So a move allows for that. If a period's trips
    grow by the share δ, and everyone else's do too, its queue lasts δ × `spacing` longer. That
    delay passes from period to period while there is a queue. One sweep through the periods then
    gives the δ at which cost + reluctance would be level. A pair's classes share that queue.

    With one OD pair that model is right, and only the step is adapted. Several don't all move
    alike, so only part of a delay is passed on, and Anderson's method corrects the model.
    """

    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        trips = timer.travellers.demand.sum(axis=1, keepdims=True)
        self._passed_on = _PASSED_ON + (1 - _PASSED_ON) * trips / trips.sum()
        self._step = _FIRST_STEP
        self._last: FloatArray | None = None
        self._targets = deque[FloatArray](maxlen=_REMEMBERED)
        self._moves = deque[FloatArray](maxlen=_REMEMBERED)

    def move(self, timing: Timing) -> FloatArray:
        """The next multiples."""
        timer = self._timer
        by_class = timer.travellers.by_class
        trips = by_class(timing.multiple * timer.travellers.demand)
        level = by_class(timing.cost + timing.reluctance)
        level = np.where(trips > 0, level - _mean(level, trips), 0.0)
        change = self._balanced_sweep(timing, trips, -level)
        is_alone = len(trips) == 1
        if is_alone:
            self._adapt(change, trips)
        target = self._changed(timing.multiple, self._step * change.reshape(timing.multiple.shape))
        if is_alone:
            return target
        self._targets.append(np.log(target))
        self._moves.append(np.log(target / timing.multiple).ravel() * np.sqrt(trips.ravel()))
        return self._changed(timing.multiple, self._extrapolated() - np.log(timing.multiple))

    def _adapt(self, change: FloatArray, trips: FloatArray) -> None:
        if self._last is not None:
            right = np.vdot(self._last * trips, change) > 0
            step = self._step * (_LONGER if right else _SHORTER)
            self._step = min(max(step, _SHORTEST_STEP), 1.0)
        self._last = change.clip(-_LARGEST_MOVE, _LARGEST_MOVE)

    def _changed(self, multiple: FloatArray, change: FloatArray) -> FloatArray:
        return self._timer.balanced(multiple * np.exp(change.clip(-_LARGEST_MOVE, _LARGEST_MOVE)))

    def _extrapolated(self) -> FloatArray:
        """The mixture of the latest targets whose moves, mixed alike, most nearly cancel."""
        moves = np.array(self._moves)
        products = moves @ moves.T
        if not products[-1, -1] > 0:
            return self._targets[-1]
        ridge = _RIDGE * products[-1, -1] * np.eye(len(moves))
        weights = np.linalg.lstsq(products + ridge, np.ones(len(moves)))[0]
        return np.tensordot(weights / weights.sum(), np.array(self._targets), 1)

    def _balanced_sweep(self, timing: Timing, trips: FloatArray, rise: FloatArray) -> FloatArray:
        """The sweep, with each class's level lifted by as much as keeps its number of trips."""
        classes = trips.shape[1]
        pushed = self._sweep(timing, trips, rise)
        lifts = np.eye(classes)[:, None, :, None] * (trips > 0)
        lifted = np.stack([self._sweep(timing, trips, lift) for lift in lifts], axis=-1)
        gained = np.stack([_mean(lifted[..., k], trips)[..., 0] for k in range(classes)], axis=-1)
        gained += np.eye(classes) * (trips.sum(axis=2) == 0)[..., None]
        heights = np.linalg.solve(gained, _mean(pushed, trips))
        change: FloatArray = pushed - np.einsum("pctk,pk->pct", lifted, heights[..., 0])
        return change

    def _sweep(self, timing: Timing, trips: FloatArray, rise: FloatArray) -> FloatArray:
        """The δ that raise each period's cost + reluctance by `rise`."""
        timer = self._timer
        by_class = timer.travellers.by_class
        cars = trips * timer.travellers.pce.reshape(trips.shape[1:])
        weight = cars / np.maximum(cars.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        spacing = (weight * by_class(timing.spacing)).sum(axis=1)
        queued = self._passed_on * (weight * by_class(timing.queued)).sum(axis=1)
        # What each class would do if the delay stayed, and what a unit of delay deters.
        eager = timer.dispersion * rise
        deterred = timer.dispersion * by_class(timing.value_of_delay)
        all_eager = (weight * eager).sum(axis=1)
        all_deterred = (weight * deterred).sum(axis=1)
        delay = np.zeros(spacing.shape)
        passed_on = np.zeros(len(spacing))
        for period in range(rise.shape[2]):
            at = np.s_[:, period]
            longer = queued[at] * passed_on + spacing[at] * all_eager[at]
            delay[at] = longer / (1 + spacing[at] * all_deterred[at])
            passed_on = queued[at] * delay[at]
        return eager - deterred * delay[:, None]


def _mean(values: FloatArray, trips: FloatArray) -> FloatArray:
    """Over the periods of each OD pair and class."""
    total = trips.sum(axis=2, keepdims=True)
    weighted = np.where(trips > 0, values * trips, 0.0).sum(axis=2, keepdims=True)
    mean: FloatArray = weighted / np.where(total > 0, total, 1.0)
    return mean
