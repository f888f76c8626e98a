"""A static equilibrium each day, under tolls set from the day before (Sharon et al., Model A)."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.errors import InputError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.scalars import require_count
from toll_opt.oracles.interface import Observation, Outcome, Policy, require_signals
from toll_opt.oracles.units import units_of
from toll_opt.solvers.engine.assign import assign

_SLOW_DAY = 0.05  # seconds of work, from which each day is reported


@dataclass(frozen=True)
class DayToDayOracle:
    """Repeats the same demand daily until the tolls settle, and reports the last day.

    The policy sees each day's travel times, and its flows with any preload. With classes its tolls
    are money. The outcome has the tables `days` and `links`. The seed has no effect.

    Attributes:
        days: the most to run. If the tolls still move then, the outcome is not `converged`.
        tolerance: tolls have settled once none moves in a day by more than this share of the
            largest.
        gap: the relative gap of each day's equilibrium, which starts from the day before's.
    """

    problem: Problem
    _: KW_ONLY
    days: int = 1000
    tolerance: float = 1e-5
    gap: float = 1e-10

    def __post_init__(self) -> None:
        require_count(days=self.days)
        if not 0 <= self.tolerance < 1:
            raise InputError(f"tolerance must be at least 0 and below 1, not {self.tolerance}.")

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Run from a day without tolls. A warm start serves the first day's equilibrium."""
        require_signals(self, policy, frozenset({"flow", "travel_time"}))
        network = self.problem.network
        controller = policy.start(network.links)
        preload = network.delay.preload
        free_flow_time = network.delay.time(-preload)

        def charge(day: int, flow: FloatArray) -> FloatArray:
            time = network.delay.time(flow)
            return controller(Observation(float(day), free_flow_time, time, flow + preload))

        tolls = charge(0, np.zeros(preload.size))  # after a day on which nobody drove
        state = warm_start.state if warm_start else None
        first = today = self._equilibrium(tolls, state if isinstance(state, Assignment) else None)
        days = []
        for day in range(1, self.days + 1):
            tolls = charge(day, today.flow)
            change = _relative_change(today.tolls, tolls)
            average = today.total_travel_time / max(today.vehicle_trips.sum(), np.finfo(float).tiny)
            days.append((today.total_travel_time, average, today.revenue, change))
            if change <= self.tolerance or day == self.days or progress.interrupted():
                break
            today = self._equilibrium(tolls, today)
            if today.seconds > _SLOW_DAY:
                progress.report(f"Day {day}: tolls moved by {change:.1e} of the largest")
        columns = ["total_travel_time", "average_travel_time", "revenue", "toll_change"]
        history = pd.DataFrame(days, pd.RangeIndex(1, len(days) + 1, name="day"), columns)
        return self._outcome(today, history, first)

    def _equilibrium(self, tolls: FloatArray, start: Assignment | None) -> Assignment:
        return assign(self.problem, tolls=tolls, gap=self.gap, warm_start=start)

    def _outcome(self, last: Assignment, days: pd.DataFrame, first: Assignment) -> Outcome:
        change = days["toll_change"].iloc[-1]
        notes = []
        if change > self.tolerance:
            notes.append(
                f"After {len(days)} days the tolls still moved by {change:.1e} of the largest in "
                "a day, so these are the last day's figures and no steady state."
            )
        if not last.converged:
            notes.append(f"The last day's equilibrium stopped at a gap of {last.relative_gap:.1e}.")
        links = {"flow": last.flow, "time": last.time, "toll": last.tolls}
        return Outcome(
            total_travel_time=last.total_travel_time,
            welfare=last.net_benefit,
            revenue=last.revenue,
            throughput=float(last.vehicle_trips.sum()),
            converged=not notes,
            gap=last.relative_gap,
            detail={"days": days, "links": self.problem.network.link_table(links)},
            notes=tuple(notes),
            state=first,
            units=units_of(self),
        )


def _relative_change(before: FloatArray, after: FloatArray) -> float:
    largest = max(np.abs(before).max(), np.abs(after).max())
    return float(np.abs(after - before).max() / largest) if largest else 0.0
