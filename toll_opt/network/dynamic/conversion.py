"""Make a dynamic problem from a static one."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, get_args

import numpy as np

from toll_opt.errors import InputError, InputWarning, listing, unknown
from toll_opt.network.arrays import FloatArray, column, require_numbers
from toll_opt.network.classes import TravellerClass
from toll_opt.network.constraints import Pair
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
from toll_opt.network.values_of_time import Distribution, ValueTable

Shape: TypeAlias = Literal["triangular", "trapezoidal", "quadratic", "smulders"]

_HOUR = 60.0
_STEPS = (1.0, 0.5, 0.25, 0.1)  # minutes, from which the default is chosen
_SHORT_ROADS = 0.25  # the share of the roads that may be crossed within that step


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
        time_step: minutes. By default the longest of 1, 1/2, 1/4 and 1/10 within which no more
            than a quarter of the roads are crossed, or else the last.
        horizon: minutes. By default four times the duration plus an hour.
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
    time_step: float | None = None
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
        _refuse_preload(problem)
        demand = self._demand(problem)
        most_cars = max((member.pce for member in problem.classes), default=1.0)
        network = self._network(problem, most_cars * float(demand.rates.sum(axis=0).max()))
        value = problem.value_of_time
        return DynamicProblem(
            network,
            demand,
            time_step=self.time_step or _suited_step(network.free_flow_time),
            horizon=self.horizon or 4 * self.duration + _HOUR,
            value_of_time=1.0 if value is None else value / self.minutes_per_time_unit,
            name=problem.name,
            classes=[self._class(member) for member in problem.classes],
            closed=problem.closed,
            penalties=self._penalties(problem),
        )

    def _demand(self, problem: Problem) -> DynamicDemand:
        """The vehicles of all classes together."""
        parts = [member.demand for member in problem.classes if member.demand]
        if not problem.classes or len(parts) < len(problem.classes):
            parts.append(problem.demand)
        trips: dict[Pair, float] = defaultdict(float)
        for static in parts:
            if not isinstance(static, FixedDemand):
                raise InputError(
                    f"A dynamic problem needs fixed demand, and {problem.name} has "
                    f"{type(static).__name__}. Use a fixed trip matrix, such as an assignment's "
                    "trips."
                )
            for pair, count in zip(static.pairs, static.trips.tolist(), strict=True):
                if count > 0:
                    trips[pair] += count
        profile = column(self.profile, len(self.profile), "The demand profile")
        rates = np.array(list(trips.values())) * self.demand_scale / self.flow_period
        times = np.linspace(0.0, self.duration, profile.size + 1)
        return DynamicDemand(list(trips), times, np.outer(rates, profile))

    def _class(self, member: TravellerClass) -> TravellerClass:
        """With its value of time by the minute, and any trips of its own over the duration."""
        value = member.value_of_time
        per_minute = 1 / self.minutes_per_time_unit
        periods = self.duration / self.flow_period * float(np.mean(self.profile))
        return member.replace(
            value_of_time=value.scaled(per_minute)
            if isinstance(value, Distribution | ValueTable)
            else value * per_minute,
            demand=member.demand and member.demand.scaled(self.demand_scale * periods),
        )

    def _penalties(self, problem: Problem) -> dict[str, float]:
        """Classes feel distance alike but existing tolls differently, so the two are kept apart."""
        static = problem.network
        if not (problem.classes and static.distance_weight):
            return {}
        minutes = static.distance_weight * static.length * self.minutes_per_time_unit
        return dict(zip(static.links, minutes.tolist(), strict=True))

    def _network(self, problem: Problem, peak_rate: float) -> DynamicNetwork:
        static = problem.network
        minutes = static.delay.free_flow_time * self.minutes_per_time_unit
        speed = np.full(minutes.size, self.free_speed / _HOUR)
        if self.km_per_length_unit is not None:
            measured = (minutes > 0) & (static.length > 0)
            speed[measured] = static.length[measured] * self.km_per_length_unit / minutes[measured]
        capacity = static.delay.capacity * self.capacity_scale / self.flow_period
        limited = np.isfinite(capacity) & (capacity > 0) & ~static.virtual
        existing = static.fixed_cost * self.minutes_per_time_unit
        if problem.classes:
            existing = static.toll_weight * static.existing_toll
        return DynamicNetwork(
            [static.nodes[i] for i in static.tail],
            [static.nodes[i] for i in static.head],
            minutes * speed,
            self._relation(speed, np.where(limited, capacity, peak_rate + capacity[limited].sum())),
            links=static.links,
            existing_toll=existing,
            toll_weight=1.0,
            no_through=[static.nodes[i] for i in np.flatnonzero(~static.through)],
            virtual=static.virtual,
            coordinates=static.coordinates,
            geometry=static.geometry,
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


def _refuse_preload(problem: Problem) -> None:
    network = problem.network
    if (loaded := np.flatnonzero(network.delay.preload)).size:
        raise InputError(
            f"Links {listing(network.links[at] for at in loaded)} have a preload, which has no "
            "path or time in a dynamic problem. Add it to the demand, or take it off the capacity."
        )


def _suited_step(minutes: FloatArray) -> float:
    """Connectors take no time at any step, and so have no say."""
    roads = minutes[minutes > 0]
    short = np.quantile(roads, _SHORT_ROADS) if roads.size else np.inf
    return next((step for step in _STEPS if step <= short), _STEPS[-1])
