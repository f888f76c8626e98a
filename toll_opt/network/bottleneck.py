"""Vickrey's commute: parallel routes, each ending in a point queue, and a wished arrival time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, TooLargeError, listing, unknown
from toll_opt.network.arrays import FloatArray, column, read_only, require_numbers, set_fields
from toll_opt.network.dynamic import ScheduleDelay

_STEPS_IN_PEAK = 120
_MOST_SLOTS = 1_000_000
_TIE = 1e-7  # costs closer than this share of the price are equal, since a solver made the tolls


@dataclass(frozen=True)
class Bottleneck:
    """A route: a free-flow run, then a queue served at `capacity`, where any toll is paid.

    Attributes:
        lower, upper: bounds on the toll. By default the upper one is the untolled price of a
            trip, plus any positive `lower`. That is enough to remove any queue.
    """

    name: str
    capacity: float
    free_flow_time: float = 0.0
    _: KW_ONLY
    tollable: bool = True
    lower: float = 0.0
    upper: float | None = None

    def __post_init__(self) -> None:
        set_fields(self, name=str(self.name))
        given = [self.capacity, self.free_flow_time, self.lower, self.upper or 0.0]
        numbers = column(given, 4, f"Each setting of route {self.name}")
        name = [self.name]
        require_numbers(numbers[:1], "A route's capacity", name, "positive")
        require_numbers(numbers[1:2], "A route's free-flow time", name)
        require_numbers(numbers[2:], "A toll bound", name * 2, "any")
        if self.upper is not None and self.lower > self.upper:
            raise InputError(f"Route {self.name}'s lower bound is above its upper one. Swap them.")
        if not self.tollable and (self.lower or self.upper):
            raise InputError(f"Route {self.name} is not tollable, so remove its toll bounds.")


@dataclass(frozen=True, eq=False)
class Commute:
    """Travellers who choose a route and a time, in any consistent units.

    A trip costs value_of_time × (free-flow time + queue) + schedule delay + toll. Time is divided
    into steps by when the bottleneck is passed, which is also the arrival. A route in one step is
    a slot, and arrays have a row a route and a column a step.

    Attributes:
        time_step: by default 1/120 of the time that all routes together need to serve everyone.
        period: the earliest and the latest arrival. By default it reaches to twice the schedule
            delay that anyone accepts without tolls.
        time_unit: a label for tables and plots.
    """

    routes: Sequence[Bottleneck]
    travellers: float
    schedule_delay: ScheduleDelay
    _: KW_ONLY
    value_of_time: float = 1.0
    time_step: float | None = None
    period: tuple[float, float] | None = None
    name: str = "commute"
    time_unit: str = "h"

    def __post_init__(self) -> None:
        set_fields(self, routes=tuple(self.routes))
        if not self.routes:
            raise InputError("There are no routes. Give at least one.")
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"Route names are repeated: {listing(repeated)}. Rename them.")
        delay = self.schedule_delay
        given = {"travellers": self.travellers, "value_of_time": self.value_of_time}
        given |= {"early": delay.early, "late": delay.late}
        given |= {} if self.time_step is None else {"time_step": self.time_step}
        numbers = column(list(given.values()), len(given), "Each setting")
        require_numbers(numbers, "Each setting of a commute", list(given), "positive")
        if delay.early >= self.value_of_time:
            raise InputError(
                f"Being early ({delay.early:g}) must cost less than queueing "
                f"({self.value_of_time:g}), or there is no equilibrium. Lower it."
            )
        if self.period is not None:
            require_numbers(
                column(self.period, 2, "The period"), "The period", ["start", "end"], "any"
            )
        if self.slot_capacity.sum() < self.travellers:
            raise InputError("The routes can't serve everyone within the period. Lengthen it.")

    def replace(self, **changes: Any) -> "Commute":
        """A copy with some fields changed."""
        return replace(self, **changes)

    @property
    def names(self) -> tuple[str, ...]:
        """The routes' names, in the order of every array's rows."""
        return tuple(route.name for route in self.routes)

    @cached_property
    def capacity(self) -> FloatArray:
        """Vehicles a unit of time, by route."""
        return read_only(np.array([route.capacity for route in self.routes], float))

    @cached_property
    def free_flow_time(self) -> FloatArray:
        """The run before the queue, by route."""
        return read_only(np.array([route.free_flow_time for route in self.routes], float))

    @property
    def step(self) -> float:
        """The time step in use."""
        return self.time_step or self.travellers / float(self.capacity.sum()) / _STEPS_IN_PEAK

    @cached_property
    def times(self) -> FloatArray:
        """The middle of each step."""
        start, end = self.period or self._default_period()
        count = max(ceil((end - start) / self.step - 1e-9), 0)
        if count * len(self.routes) > _MOST_SLOTS:
            raise TooLargeError(f"The period has {count:,} steps. Lengthen the time step.")
        return read_only(start + self.step * (np.arange(count) + 0.5))

    def _default_period(self) -> tuple[float, float]:
        delay = self.schedule_delay
        order = np.argsort(self.free_flow_time)
        delta = delay.early * delay.late / (delay.early + delay.late)
        detour = self.value_of_time * (self.free_flow_time[order] - self.free_flow_time.min())
        # Nobody accepts more than if the k fastest routes were all as slow as the kth.
        most = 2 * (detour + delta * self.travellers / np.cumsum(self.capacity[order])).min()
        before, after = (self.step * ceil(most / c / self.step) for c in (delay.early, delay.late))
        return delay.window[0] - before, delay.window[1] + after

    @cached_property
    def slot_capacity(self) -> FloatArray:
        """The vehicles that can pass in each slot."""
        return read_only(np.outer(self.capacity * self.step, np.ones(self.times.size)))

    @cached_property
    def base_cost(self) -> FloatArray:
        """What a trip in each slot costs without queue or toll."""
        running = self.value_of_time * self.free_flow_time[:, None]
        return read_only(running + self.schedule_delay.cost(self.times))

    @cached_property
    def toll_bounds(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest toll in each slot."""
        price = self.equilibrium().price
        steps = np.ones(self.times.size)
        lower = [route.lower for route in self.routes]
        upper = [
            (max(route.lower, 0) + price if route.upper is None else route.upper) * route.tollable
            for route in self.routes
        ]
        return read_only(np.outer(lower, steps)), read_only(np.outer(upper, steps))

    def equilibrium(self, tolls: Mapping[str, ArrayLike] | FloatArray | None = None) -> "Peak":
        """Fill the cheapest slots; queues then raise the cost of each to that of the last.

        Tolls go by route: one number, or one for each of `times`. Of slots that tie, those with
        the higher toll fill first, as they would if every toll were a hair smaller.
        """
        toll = self._toll_table({} if tolls is None else tolls)
        cost = self.base_cost + toll
        base = self.base_cost
        room = self.slot_capacity
        price = _level(cost, room, self.travellers)
        tie = _TIE * (abs(price) + np.abs(toll[cost <= price]).max())
        rank = np.where(cost < price - tie, -1.0, np.where(cost > price + tie, np.inf, base))
        last = _level(rank, room, self.travellers)
        flow = room * (rank < last)
        flow += room * (rank == last) * (self.travellers - flow.sum()) / room[rank == last].sum()
        queue = np.where(rank < 0, price - cost, 0.0) / self.value_of_time
        return Peak(self, read_only(toll), read_only(flow), read_only(queue), price)

    def _toll_table(self, tolls: Mapping[str, ArrayLike] | FloatArray) -> FloatArray:
        if not isinstance(tolls, Mapping):
            if np.shape(tolls) != self.base_cost.shape:
                raise InputError(f"Give tolls by route, or as a {self.base_cost.shape} array.")
            tolls = dict(zip(self.names, tolls, strict=True))
        table = np.zeros(self.base_cost.shape)
        for name, values in tolls.items():
            if name not in self.names:
                raise unknown("route", name, self.names)
            table[self.names.index(name)] = column(values, self.times.size, f"The toll of {name}")
        require_numbers(table.sum(axis=1), "A toll", self.names, "any")
        return table


def _level(cost: FloatArray, room: FloatArray, wanted: float) -> float:
    """The least cost at which the slots that cost no more have the room wanted."""
    order = np.argsort(cost, axis=None)
    return float(cost.flat[order[np.searchsorted(room.flat[order].cumsum(), wanted * (1 - 1e-9))]])


@dataclass(frozen=True, eq=False)
class Peak:
    """An equilibrium of a commute.

    Attributes:
        tolls, flow, queue: by slot. Flow counts vehicles, and the queue is each one's wait.
        price: what every trip costs, with its toll.
    """

    commute: Commute
    tolls: FloatArray
    flow: FloatArray
    queue: FloatArray
    price: float

    @property
    def queueing_time(self) -> float:
        """The waits of all travellers together."""
        return float((self.flow * self.queue).sum())

    @property
    def total_travel_time(self) -> float:
        """All time on the road: queueing and running."""
        return self.queueing_time + float(self.commute.free_flow_time @ self.flow.sum(axis=1))

    @property
    def schedule_cost(self) -> float:
        """What arriving early or late costs all travellers, in money."""
        return float(self.flow.sum(axis=0) @ self.commute.schedule_delay.cost(self.commute.times))

    @property
    def total_cost(self) -> float:
        """Travel time and schedule delay, in money. Tolls are transfers, and do not count."""
        return self.commute.value_of_time * self.total_travel_time + self.schedule_cost

    @property
    def revenue(self) -> float:
        """Tolls paid less subsidies received."""
        return float((self.flow * self.tolls).sum())

    @property
    def departure(self) -> FloatArray:
        """When those in the middle of each slot set out."""
        return self.commute.times - self.queue - self.commute.free_flow_time[:, None]

    @property
    def first_in_first_out(self) -> bool:
        """False if a toll falls so fast that some wait for it, and let others pass."""
        return bool((np.diff(self.departure) >= -1e-5 * self.commute.step).all())
