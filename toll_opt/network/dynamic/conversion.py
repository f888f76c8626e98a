"""Make a dynamic problem from a static one."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, get_args

import numpy as np

from toll_opt.errors import InputError, InputWarning, unknown
from toll_opt.network.arrays import FloatArray, column, require_numbers
from toll_opt.network.demand import FixedDemand
from toll_opt.network.dynamic.demand import DynamicDemand
from toll_opt.network.dynamic.flow_density import (
    FlowDensity,
    Quadratic,
    Smulders,
    Trapezoidal,
    Triangular,
)
from toll_opt.network.dynamic.graph import DynamicNetwork
from toll_opt.network.dynamic.problem import DynamicProblem
from toll_opt.network.problem import Problem

Shape: TypeAlias = Literal["triangular", "trapezoidal", "quadratic", "smulders"]

_HOUR = 60.0


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """What a static problem leaves unsaid. The result is in minutes, kilometres and vehicles.

    Free-flow times and capacities are kept. A link whose time ignores its capacity, and which has
    none, gets one that never binds.

    Attributes:
        duration: minutes during which vehicles depart.
        profile: the departure rate in equal parts of the duration, as multiples of the static one.
        demand_scale, capacity_scale: multiply all trips, and all capacities.
        minutes_per_time_unit: the static problem's unit of time.
        flow_period: the minutes over which its trips and capacities are counted.
        km_per_length_unit: its unit of length. If not given, its lengths are not trusted, and a
            link is as long as `free_speed` covers in its free-flow time.
        free_speed: km/h, where lengths don't give it.
        lane_capacity, lane_jam_density: veh/h and veh/km a lane. Capacity gives the lanes.
        relation: the shape. `trapezoidal` has waves half as fast again as the triangle's;
            `smulders` has a critical speed of 3/4 of the free speed, and a least one of 1/10.
        time_step, horizon: minutes. The horizon is four times the duration plus an hour by default.
    """

    duration: float = 60.0
    profile: Sequence[float] = (1.0,)
    demand_scale: float = 1.0
    capacity_scale: float = 1.0
    minutes_per_time_unit: float = 1.0
    flow_period: float = _HOUR
    km_per_length_unit: float | None = None
    free_speed: float = 60.0
    lane_capacity: float = 1800.0
    lane_jam_density: float = 150.0
    relation: Shape = "triangular"
    time_step: float = 0.25
    horizon: float | None = None

    def __post_init__(self) -> None:
        if self.relation not in get_args(Shape):
            raise unknown("flow-density relation", self.relation, get_args(Shape))
        given = {f.name: getattr(self, f.name) for f in fields(self)}
        names = [k for k, v in given.items() if v is not None and k not in ("profile", "relation")]
        numbers = column([given[name] for name in names], len(names), "Each setting")
        require_numbers(numbers, "Each setting of a conversion", names, "positive")
        if not len(self.profile):
            raise InputError("The demand profile is empty. Give one or more multiples, such as 1.")

    def apply(self, problem: Problem) -> DynamicProblem:
        """The dynamic problem. Its tolls are in minutes, or in money if `problem` values time."""
        if problem.constraints:
            message = "A dynamic problem has no side constraints, so those given are left out."
            warnings.warn(message, InputWarning, stacklevel=2)
        demand = self._demand(problem)
        value = problem.value_of_time
        return DynamicProblem(
            self._network(problem, peak_rate=float(demand.rates.sum(axis=0).max())),
            demand,
            time_step=self.time_step,
            horizon=self.horizon or 4 * self.duration + _HOUR,
            value_of_time=1.0 if value is None else value / self.minutes_per_time_unit,
            name=problem.name,
        )

    def _demand(self, problem: Problem) -> DynamicDemand:
        static = problem.demand
        if not isinstance(static, FixedDemand):
            raise InputError(
                f"A dynamic problem needs fixed demand, and {problem.name} has "
                f"{type(static).__name__}. Use a fixed trip matrix, such as an assignment's trips."
            )
        used = static.trips > 0
        profile = column(self.profile, len(self.profile), "The demand profile")
        return DynamicDemand(
            [pair for pair, kept in zip(static.pairs, used, strict=True) if kept],
            np.linspace(0.0, self.duration, profile.size + 1),
            np.outer(static.trips[used] * self.demand_scale / self.flow_period, profile),
        )

    def _network(self, problem: Problem, peak_rate: float) -> DynamicNetwork:
        static = problem.network
        minutes = static.delay.free_flow_time * self.minutes_per_time_unit
        speed = np.full(minutes.size, self.free_speed / _HOUR)
        if self.km_per_length_unit is not None:
            measured = (minutes > 0) & (static.length > 0)
            speed[measured] = static.length[measured] * self.km_per_length_unit / minutes[measured]
        capacity = static.delay.capacity * self.capacity_scale / self.flow_period
        limited = np.isfinite(capacity) & (capacity > 0) & ~static.virtual
        return DynamicNetwork(
            [static.nodes[i] for i in static.tail],
            [static.nodes[i] for i in static.head],
            minutes * speed,
            self._relation(speed, np.where(limited, capacity, peak_rate + capacity[limited].sum())),
            links=static.links,
            existing_toll=static.fixed_cost * self.minutes_per_time_unit,
            toll_weight=1.0,
            no_through=[static.nodes[i] for i in np.flatnonzero(~static.through)],
            virtual=static.virtual,
            coordinates=static.coordinates,
        )

    def _relation(self, speed: FloatArray, capacity: FloatArray) -> FlowDensity:
        jam = capacity * _HOUR / self.lane_capacity * self.lane_jam_density
        # On a very slow link, keep the waves no faster than the traffic, whatever the shape.
        jam = np.maximum(jam, (4 if self.relation == "quadratic" else 2.5) * capacity / speed)
        if self.relation == "quadratic":
            return Quadratic(speed, capacity, jam)
        if self.relation == "smulders":
            return Smulders(speed, capacity, jam, 0.75 * speed, 0.1 * speed)
        triangle = Triangular(speed, capacity, jam)
        if self.relation == "trapezoidal":
            return Trapezoidal(speed, capacity, jam, 1.5 * triangle.congested.speed)
        return triangle
