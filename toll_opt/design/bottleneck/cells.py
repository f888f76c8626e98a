"""A commute on the cell-transmission oracle, and the adjustments that polish a schedule there."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import FloatArray, column, require_numbers
from toll_opt.network.bottleneck import Commute, Peak
from toll_opt.network.dynamic import (
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    Quadratic,
    Triangular,
)
from toll_opt.network.dynamic.demand import steps_in
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium
from toll_opt.oracles.interface import Observation, Outcome, Policy, require_signals
from toll_opt.oracles.policies.fixed import TimeOfDayTolls

_RELATIONS = {"triangular": Triangular, "quadratic": Quadratic}
_JAM = 5.0  # jam density × free speed / capacity, as at 150 veh/km, 60 km/h and 1800 veh/h
_MOST_CHANGE = 0.2  # to a toll in polishing, as a share of it or of the highest toll
_MOST_DELAY = 0.05  # to a schedule in polishing, as a share of the peak
_NARROWEST = 0.01  # the least time over which one slot's travellers set out, in steps


def schedule(commute: Commute, tolls: FloatArray) -> TimeOfDayTolls:
    """The tolls of each slot as a policy, with each route's name for a link."""
    by_route = dict(zip(commute.names, tolls.tolist(), strict=True))
    tolled = {name: values for name, values in by_route.items() if any(values)}
    return TimeOfDayTolls(commute.times.tolist(), tolled, interpolate=True)


def slot_tolls(commute: Commute, policy: Policy) -> FloatArray:
    """What a policy charges in the middle of each slot."""
    charge = policy.start(commute.names)
    return np.array([charge(Observation(time)) for time in commute.times.tolist()]).T


@dataclass(frozen=True, eq=False)
class CommuteOnCells:
    """An oracle: people set out as in the point-queue equilibrium, and then meet real queues.

    Each route becomes an approach road, on which queues take up room, and a last cell with the
    bottleneck's capacity and toll. Routes are chosen afresh under cell transmission. Departure
    times are not: they answer the tolls through the point-queue model. The times in an outcome's
    detail count from the first departure.

    Attributes:
        relation: `quadratic` also slows traffic below capacity, which a point queue never does.
        approach_width: the approach's capacity, as a multiple of the bottleneck's.
        gap: of the route choice.
    """

    commute: Commute
    _: KW_ONLY
    relation: Literal["triangular", "quadratic"] = "triangular"
    approach_width: float = 3.0
    gap: float = 1e-3

    def __post_init__(self) -> None:
        if self.relation not in _RELATIONS:
            raise unknown("flow-density relation", self.relation, _RELATIONS)
        numbers = column([self.approach_width, self.gap], 2, "Each setting")
        require_numbers(numbers, "Each setting", ["approach_width", "gap"], "positive")
        if self.approach_width < 1:
            raise InputError("The approach can't be narrower than its bottleneck. Give 1 or more.")

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Find departures by the point-queue model, then load them. Seed and start are unused."""
        require_signals(self, policy, frozenset({"time"}))
        commute = self.commute
        peak = commute.equilibrium(slot_tolls(commute, policy))
        problem, start = self._problem(peak)
        # The toll is paid on entering the last cell, a step before arriving.
        clock = commute.times - start - commute.step
        by_route = dict(zip(commute.names, peak.tolls.tolist(), strict=True))
        tolls = TimeOfDayTolls(clock.tolist(), by_route, interpolate=True)
        oracle = DynamicEquilibrium(problem, choice=Deterministic(self.gap))
        return replace(oracle.evaluate(tolls), state=None)  # each policy has its own departures

    def _problem(self, peak: Peak) -> tuple[DynamicProblem, float]:
        """The peak's departures on a road network, and the time at which its clock starts."""
        commute = self.commute
        step = self.commute.step
        first, last, vehicles = _platoons(peak)
        delay = commute.schedule_delay
        start = min(first.min(), delay.window[0])
        edges = step * np.arange(steps_in(last.max() - start, step) + 1)
        gone = np.clip((start + edges[:, None] - first) / (last - first), 0, 1) @ vehicles
        clearing = commute.travellers / commute.capacity.sum() + commute.free_flow_time.max()
        problem = DynamicProblem(
            self._network(),
            DynamicDemand([("home", "work")], edges, np.diff(gone).clip(0.0) / step),
            time_step=step,
            horizon=edges[-1] + 3 * clearing + 50 * step,
            value_of_time=commute.value_of_time,
            schedule_delay=replace(
                delay, window=(delay.window[0] - start, delay.window[1] - start)
            ),
            paths={name: (f"approach to {name}", name) for name in commute.names},
            name=commute.name,
            time_unit=commute.time_unit,
        )
        return problem, start

    def _network(self) -> DynamicNetwork:
        """Lengths are in units of time, so the free speed is 1."""
        commute = self.commute
        count = len(self.commute.routes)
        necks = [f"neck of {name}" for name in commute.names]
        capacity = np.concatenate([self.approach_width * commute.capacity, commute.capacity])
        approach = np.maximum(commute.free_flow_time - commute.step, 0.0)
        return DynamicNetwork(
            ["home"] * count + necks,
            necks + ["work"] * count,
            np.concatenate([approach, np.full(count, commute.step)]),
            _RELATIONS[self.relation](1.0, capacity, _JAM * capacity),
            links=[*(f"approach to {name}" for name in commute.names), *commute.names],
        )


def _platoons(peak: Peak) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each slot in use: when the first and the last of it set out, and how many do."""
    step = peak.commute.step
    used = peak.flow > 0
    spacing = np.pad(np.diff(peak.departure), ((0, 0), (1, 1)), constant_values=step)
    # The lesser spacing, since nobody sets out in the pause that a jump in the toll leaves.
    width = np.minimum(spacing[:, :-1], spacing[:, 1:]).clip(_NARROWEST * step)[used]
    return peak.departure[used] - width / 2, peak.departure[used] + width / 2, peak.flow[used]


@dataclass(frozen=True, eq=False)
class Adjustments:
    """A family: each tollable route's schedule is scaled, raised and delayed, within its bounds."""

    commute: Commute
    tolls: FloatArray

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Three parameters a tollable route, each free to go either way from zero."""
        commute = self.commute
        highest = float(np.abs(self.tolls).max()) or 1.0
        peak = commute.travellers / float(commute.capacity.sum())
        reach = {
            "growth": _MOST_CHANGE,
            "rise": _MOST_CHANGE * highest,
            "delay": _MOST_DELAY * peak,
        }
        names = [route.name for route in commute.routes if route.tollable]
        return {f"{name} {what}": (-most, most) for name in names for what, most in reach.items()}

    def policy(self, parameters: FloatArray) -> TimeOfDayTolls:
        """The schedules, adjusted and then clipped to their routes' bounds."""
        commute = self.commute
        tolls = self.tolls.copy()
        rows = [k for k, route in enumerate(commute.routes) if route.tollable]
        for k, (growth, rise, delay) in zip(rows, np.reshape(parameters, (-1, 3)), strict=True):
            tolls[k] = (1 + growth) * np.interp(
                commute.times - delay, commute.times, tolls[k]
            ) + rise
        return schedule(commute, np.clip(tolls, *commute.toll_bounds))
