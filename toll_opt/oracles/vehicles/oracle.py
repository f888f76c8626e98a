"""Cell transmission with individual vehicles (Sharon et al., Model B), as an oracle."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray, IntArray, column, require_numbers, set_fields
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.problem import require_dynamic
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.interface import (
    READINGS,
    Controller,
    Observation,
    Outcome,
    Policy,
    require_signals,
)
from toll_opt.oracles.travellers import Spread, require_spread, trip_table, trips_outcome
from toll_opt.oracles.units import Units, units_of
from toll_opt.oracles.vehicles import kernels, layout
from toll_opt.oracles.vehicles.kernels import Traffic
from toll_opt.oracles.vehicles.signals import Green, seconds_per_unit, webster_signals

_RECORDS = 240  # about how many moments the table of tolls holds
_MANY = 100_000  # vehicles, for a run long enough to report on


@dataclass(frozen=True, eq=False)
class VehicleOracle:
    """Moves vehicles through cells, first in, first out, under tolls that may change each step.

    At each node a vehicle takes the path of least toll + its value of time × measured time, and
    pays a link's toll as it enters. Times are in the problem's unit, and so are tolls, at the mean
    value of time. The seed draws departures and values of time. The outcome has the tables
    `trips`, `links` and `tolls` (by time and link).

    Attributes:
        signals: the green of each signalled link; `"webster"` for `webster_signals`; or None.
        update_seconds: how often the policy is asked for tolls, to the nearest step; by default
            every step.
        patience_seconds: once a link has admitted nobody for this long, vehicles waiting for it
            take the best path that avoids it, if there is one.
        latest: a link's measured time is the mean over this many of the last vehicles to leave.
        values_of_time: "dagum" spreads them as incomes are spread. "equal" gives everyone the
            same, as the equilibrium models do.
    """

    problem: DynamicProblem
    _: KW_ONLY
    signals: Mapping[str, Green] | Literal["webster"] | None = "webster"
    update_seconds: float | None = None
    patience_seconds: float = 96.0
    latest: int = 5
    values_of_time: Spread = "dagum"
    _greens: Mapping[str, Green] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        require_dynamic(self.problem)
        layout.check_size(self.problem)
        seconds_per_unit(self.problem)
        if self.update_seconds is not None:
            require_positive(update_seconds=self.update_seconds)
        if not self.patience_seconds > 0:
            raise InputError(f"patience_seconds must be positive, not {self.patience_seconds}.")
        require_count(latest=self.latest)
        require_spread(self.values_of_time)
        greens = webster_signals(self.problem) if self.signals == "webster" else self.signals or {}
        if not isinstance(greens, Mapping) or any(type(g) is not Green for g in greens.values()):
            raise InputError("signals must be 'webster', None, or a Green for each link by its id.")
        self.problem.network.positions(greens)
        set_fields(self, _greens=dict(greens))

    @property
    def update_steps(self) -> int:
        """Time steps from one toll update to the next."""
        step = self.problem.time_step * seconds_per_unit(self.problem)
        return max(round((self.update_seconds or step) / step), 1)

    @property
    def units(self) -> Units:
        """The problem's unit of time, for tolls too, even if the problem counts money."""
        return replace(units_of(self.problem), tolls="time", welfare="time")

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Simulate from empty roads, to the horizon or until all have arrived."""
        require_signals(self, policy, READINGS)
        controller = policy.start(self.problem.network.links)
        roads = layout.empty_roads(self.problem, self._greens, self.latest)
        vehicles = layout.draw_vehicles(self.problem, seed, self.values_of_time)
        traffic = roads._replace(vehicles=vehicles)
        traffic.counts["patience"] = self.patience_seconds / seconds_per_unit(self.problem)
        tolls = self._run(traffic, controller)
        detail = {"links": self._link_table(traffic), "tolls": tolls}
        return trips_outcome(self._trip_table(traffic), detail, self._notes(), self.units)

    def _run(self, traffic: Traffic, controller: Controller) -> pd.DataFrame:
        """Run to the horizon, or until all have arrived. Gives a record of the tolls."""
        network = self.problem.network
        steps = self.problem.steps + 1
        stride = self.update_steps
        advance = kernels.advance.sized(traffic.cells.size * steps)
        record_every = max(steps // stride // _RECORDS, 1)
        unit = self.problem.time_unit
        record = {}
        left = traffic.links["left"].copy()
        for update, step in enumerate(range(0, steps, stride)):
            observation = self._observe(traffic, step, left)
            tolls = traffic.links["toll"] = self._checked(controller(observation))
            if update % record_every == 0:
                record[observation.time] = tolls[~network.virtual]
                if traffic.vehicles.size > _MANY:
                    progress.report(f"Vehicles: {observation.time:.0f} {unit} simulated")
            left = traffic.links["left"].copy()
            advance(traffic, step, min(step + stride, steps))
            if traffic.counts["arrived"][0] == traffic.vehicles.size:
                break
        roads = pd.Index(network.roads, name="link")
        return pd.DataFrame(np.array(list(record.values())), pd.Index(record, name="time"), roads)

    def _observe(self, traffic: Traffic, step: int, left_before: IntArray) -> Observation:
        links = traffic.links
        cells = self.problem.cells
        time_step = self.problem.time_step
        return Observation(
            time=step * time_step,
            free_flow_time=links["free_flow_time"].copy(),
            travel_time=links["time"].copy(),
            flow=(links["left"] - left_before) / (self.update_steps * time_step),
            density=(links["entered"] - links["left"]) / (cells.per_link * cells.length),
        )

    def _checked(self, tolls: FloatArray) -> FloatArray:
        links = self.problem.network.links
        tolls = column(tolls, len(links), "A policy's tolls")
        # For someone who values time little, any subsidy would pay for driving in circles.
        require_numbers(tolls, "A toll on vehicles that re-route", links)
        return tolls

    def _trip_table(self, traffic: Traffic) -> pd.DataFrame:
        vehicles = traffic.vehicles
        nodes = self.problem.network.nodes
        columns = {key: vehicles[key] for key in ("departure", "arrival", "value_of_time", "toll")}
        trips = trip_table(**columns, end=self.problem.steps * self.problem.time_step)
        for end in ("origin", "destination"):
            trips[end] = pd.Categorical.from_codes(vehicles[end], pd.Index(nodes))
        return trips

    def _link_table(self, traffic: Traffic) -> pd.DataFrame:
        links = traffic.links
        with np.errstate(invalid="ignore"):
            columns = {
                "entered": links["entered"],
                "left": links["left"],
                "time": links["total_time"] / links["left"],
                "toll": links["revenue"] / links["entered"],
                "diverted": links["diverted"],
            }
        return self.problem.network.link_table(columns)

    def _notes(self) -> list[str]:
        problem = self.problem
        notes = []
        if short := int((problem.cells.stretched & ~problem.network.virtual).sum()):
            notes.append(f"{short} links take less than a time step, and were made one step long.")
        if problem.value_of_time != 1:
            notes.append(f"Tolls are in {problem.time_unit} at the mean value of time, not money.")
        if problem.paths or problem.schedule_delay:
            notes.append("Vehicles choose any route, and ignore named paths and schedule delay.")
        return notes
