"""A dynamic problem: a network, its demand over time, and how time is divided."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, IntArray, read_only, require_numbers, set_fields
from toll_opt.network.classes import TravellerClass, check_together
from toll_opt.network.constraints import Pair
from toll_opt.network.demand import pair_name
from toll_opt.network.dynamic.classes import Group, groups_of
from toll_opt.network.dynamic.demand import DynamicDemand, ScheduleDelay, steps_in
from toll_opt.network.dynamic.graph import Cells, DynamicNetwork
from toll_opt.network.paths import has_route, least_costs


@dataclass(frozen=True, eq=False)
class DynamicProblem:
    """What a dynamic toll design starts from. The network is empty at time 0.

    A trip costs value_of_time × travel time + schedule delay + tolls.

    Attributes:
        horizon: the latest time to simulate. A run stops sooner once every vehicle has arrived.
        value_of_time: money a unit of time. At 1, tolls are in units of time.
        paths: the links of each named path. An OD pair with paths here uses only those; the paths
            of any other pair are generated.
        time_unit: a label for tables and plots.
        classes: travellers who differ, each with its own value of time. `demand` counts the
            vehicles of all. A class with a demand of its own takes that many of each OD pair's
            trips, and those with shares divide the rest. Capacities count car equivalents.
        closed: links that nobody may use.
        penalties: by link, a cost in time that every traveller feels but does not spend.
    """

    network: DynamicNetwork
    demand: DynamicDemand
    _: KW_ONLY
    time_step: float
    horizon: float
    value_of_time: float = 1.0
    schedule_delay: ScheduleDelay | None = None
    paths: Mapping[str, Sequence[str]] = field(default_factory=dict)
    name: str = "problem"
    time_unit: str = "min"
    classes: Sequence[TravellerClass] = ()
    closed: Sequence[str] = ()
    penalties: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = ["time_step", "horizon", "value_of_time"]
        numbers = np.array([getattr(self, name) for name in names], float)
        require_numbers(numbers, "Each setting", names, "positive")
        if self.horizon < self.demand.end * (1 - 1e-9):
            raise InputError(
                f"Vehicles depart until {self.demand.end:g}, after the horizon of "
                f"{self.horizon:g}. Lengthen the horizon."
            )
        routed = has_route(self.network, self.demand.pairs)
        if not routed.all():
            stranded = listing(pair_name(self.demand.pairs[k]) for k in np.flatnonzero(~routed))
            raise InputError(
                f"These OD pairs have no route, or name a node that no link touches: {stranded}. "
                "Mend the network, or leave them out."
            )
        if any(isinstance(links, str) for links in self.paths.values()):
            raise InputError("Give each path as a list of links.")
        set_fields(self, paths={str(k): tuple(map(str, links)) for k, links in self.paths.items()})
        if len(set(self.paths.values())) < len(self.paths):
            raise InputError("Two paths have the same links. Give each path once.")
        for name, links in self.paths.items():
            self.path_pair(name, links)
        self._check_travellers()

    def _check_travellers(self) -> None:
        if isinstance(self.closed, str):
            raise InputError(f"Give closed as a list of links, such as ['{self.closed}'].")
        set_fields(self, classes=tuple(self.classes))
        set_fields(self, closed=tuple(map(str, self.closed)))
        check_together(self.classes)
        if self.classes and self.value_of_time != 1:
            raise InputError(
                "The problem has a value_of_time, and so has each class. Leave out the problem's."
            )
        ends = self.pair_origin, self.pair_destination
        for group in {group.name: group for group in self.groups if group.banned.any()}.values():
            cost = least_costs(self.network, np.where(group.banned, np.inf, 1.0), *ends)
            if (cut_off := np.flatnonzero(np.isinf(cost) & (group.share > 0))).size:
                pairs = listing(pair_name(self.demand.pairs[k]) for k in cut_off)
                raise InputError(
                    f"Bans and closed links leave class '{group.name}' no route for these OD "
                    f"pairs: {pairs}. Open a link, or take those trips out."
                )

    def replace(self, **changes: Any) -> "DynamicProblem":
        """A copy with some fields changed."""
        return replace(self, **changes)

    @property
    def steps(self) -> int:
        """Time steps up to the horizon."""
        return steps_in(self.horizon, self.time_step)

    @cached_property
    def cells(self) -> Cells:
        """The network's links, divided for this time step."""
        return self.network.cells(self.time_step)

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The classes, split by value of time. Without classes, all travellers are one group."""
        network = self.network
        closed = np.zeros(len(network.links), bool)
        closed[network.positions(self.closed)] = True
        penalty = network.link_vector(self.penalties)
        if self.classes:
            groups = list(groups_of(self.classes, network, self.demand))
        else:
            everyone = [TravellerClass("all", self.value_of_time, share=1.0)]
            (group,) = groups_of(everyone, network, self.demand)
            groups = [group._replace(fixed_cost=network.fixed_cost)]
        return tuple(
            group._replace(banned=group.banned | closed, fixed_cost=group.fixed_cost + penalty)
            for group in groups
        )

    @property
    def mean_value_of_time(self) -> float:
        """Over the vehicles of all classes."""
        vehicles = [group.share @ self.demand.trips for group in self.groups]
        return float(np.average([group.value_of_time for group in self.groups], weights=vehicles))

    @cached_property
    def free_flow_cost(self) -> float:
        """All trips' cost in money on empty roads, without schedule delay. None can be lower."""
        ends = self.pair_origin, self.pair_destination
        total = 0.0
        for group in self.groups:
            time = np.where(group.banned, np.inf, self.network.free_flow_time + group.fixed_cost)
            trips = group.share * self.demand.trips
            least = least_costs(self.network, time, *ends)
            total += group.value_of_time * float(trips[trips > 0] @ least[trips > 0])
        return total

    def with_demand_times(self, factor: float) -> "DynamicProblem":
        """A copy in which every rate of departure is multiplied by this."""
        demand = self.demand
        return self.replace(
            demand=DynamicDemand(demand.pairs, demand.times, factor * demand.rates),
            classes=[
                member.replace(demand=member.demand and member.demand.scaled(factor))
                for member in self.classes
            ],
        )

    def require_one_class(self, feature: str) -> None:
        """Refuse classes, closed links and penalties for a feature that would ignore them."""
        if used := [name for name in ("classes", "closed", "penalties") if getattr(self, name)]:
            raise InputError(f"{feature} can't honour the problem's {listing(used)}. Remove them.")

    @cached_property
    def departures(self) -> FloatArray:
        """Vehicles that leave: a row an OD pair, a column a step, until the last departure."""
        return read_only(self.demand.departures(self.time_step))

    @cached_property
    def pair_origin(self) -> IntArray:
        """Each OD pair's origin, by node position."""
        return self.network.node_positions(o for o, _ in self.demand.pairs)

    @cached_property
    def pair_destination(self) -> IntArray:
        """Each OD pair's destination, by node position."""
        return self.network.node_positions(d for _, d in self.demand.pairs)

    @cached_property
    def _pair_index(self) -> dict[Pair, int]:
        return {pair: k for k, pair in enumerate(self.demand.pairs)}

    def path_pair(self, name: str, links: Sequence[str]) -> int:
        """The position of the OD pair that a path serves. Raises `InputError` if it is no path."""
        network = self.network
        at = network.positions(links)
        if at.size == 0 or (network.head[at[:-1]] != network.tail[at[1:]]).any():
            raise InputError(
                f"The links of path '{name}' don't join up: {listing(links) or 'it has none'}. "
                "List them in order, each starting where the one before ends."
            )
        nodes = [network.tail[at[0]], *network.head[at]]
        if len(set(nodes)) < len(nodes) or not network.through[nodes[1:-1]].all():
            raise InputError(
                f"Path '{name}' passes a node twice, or one closed to through traffic. Reroute it."
            )
        pair = (network.nodes[nodes[0]], network.nodes[nodes[-1]])
        if pair not in self._pair_index:
            raise InputError(
                f"Path '{name}' serves {pair_name(pair)}, which has no demand. Remove the path."
            )
        return self._pair_index[pair]


def require_dynamic(problem: object, *, classes: bool = False) -> None:
    """Refuse a static problem, and say how to convert it. Classes too, unless they are taken."""
    if not isinstance(problem, DynamicProblem):
        raise InputError(
            f"This needs a DynamicProblem, not a {type(problem).__name__}. "
            "Conversion().apply(problem) makes one from a static problem."
        )
    if not classes:
        problem.require_one_class("This model")
