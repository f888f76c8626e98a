"""A problem: a network, its travellers, side constraints and the planner's limits."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy.sparse import csr_array, hstack

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network.arrays import FloatArray, IntArray, set_fields
from toll_opt.network.classes import TravellerClass, check_together
from toll_opt.network.constraints import Pair, SideConstraint
from toll_opt.network.demand import Demand, FixedDemand, SummedDemand, pair_name
from toll_opt.network.graph import Network
from toll_opt.network.layers import Layers, Objective, own_constraints, stacked
from toll_opt.network.limits import TollLimits, TollRules, as_rules
from toll_opt.network.paths import has_route, least_costs
from toll_opt.network.values_of_time import Distribution


class SideRows(NamedTuple):
    """lower ≤ links·flow + pairs·trips ≤ upper: the user's constraints, then the demand's."""

    names: tuple[str, ...]
    links: csr_array
    pairs: csr_array
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a toll design starts from. It is checked when made, and never changed.

    With `classes`, every toll is in money, and flows and side constraints count car equivalents.
    Arrays by OD pair and by origin then go through the `layers` in turn.

    Attributes:
        demand: the trips, of which classes take shares. Leave it out if each has its own.
        classes: travellers who differ. Without them all are alike, and tolls are in time.
        objective: with classes, what the system optimum and the net benefit count: "time", by
            car equivalents, or "money", at each class's value of time. By default it is time
            under fixed demand, and money where demand varies.
        closed: links that nobody may use. They keep their place in the tables.
        intrazonal_trips: trips within a zone that the input had, which use no link.
        dropped_trips: trips without a route that the user chose to leave out.
        value_of_time: without classes, money per unit of time, to show tolls in money.
        sources: every file that was read to make it.
    """

    network: Network
    demand: Demand = field(default_factory=lambda: SummedDemand([]))
    constraints: Sequence[SideConstraint] = ()
    _: KW_ONLY
    classes: Sequence[TravellerClass] = ()
    objective: Objective | None = None
    closed: Sequence[str] = ()
    limits: TollRules = field(default_factory=TollLimits)
    name: str = "problem"
    intrazonal_trips: float = 0.0
    dropped_trips: float = 0.0
    value_of_time: float | None = None
    sources: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.closed, str):
            raise InputError(f"Give closed as a list of links, such as ['{self.closed}'].")
        set_fields(self, constraints=tuple(self.constraints))
        set_fields(self, classes=tuple(self.classes))
        set_fields(self, closed=tuple(map(str, self.closed)))
        self._check_classes()
        set_fields(self, classes=tuple(map(self._with_levels, self.classes)))
        self._require_routes()
        for member in self.classes:
            self.network.link_vector(member.existing_tolls, f"An existing toll of '{member.name}'")
        if repeated := [name for name, n in Counter(self.side_rows.names).items() if n > 1]:
            raise InputError(f"Constraint names are repeated: {listing(repeated)}. Rename them.")
        if self.value_of_time is not None and not 0 < self.value_of_time < np.inf:
            raise InputError(f"The value of time must be positive, not {self.value_of_time}.")
        set_fields(self, limits=as_rules(self.limits).on(self.network))

    def _check_classes(self) -> None:
        check_together(self.classes)
        if self.objective not in (None, *get_args(Objective)):
            raise unknown("objective", self.objective, get_args(Objective))
        if self.objective == "money" and not self.classes:
            raise InputError("The objective 'money' needs classes. Add them, or leave it out.")
        if self.classes and self.value_of_time is not None:
            raise InputError(
                "The unit of tolls is unclear: the problem has a value_of_time, and so has class "
                f"'{self.classes[0].name}'. With classes every toll is in money already, so "
                "leave out the problem's value_of_time (--value-of-time)."
            )
        own = [member.demand for member in self.classes if member.demand]
        if not self.classes or len(own) < len(self.classes):
            if not self.demand.pairs:
                raise InputError("There is no demand. Give some, or give each class its own.")
        elif isinstance(self.demand, SummedDemand):
            set_fields(self, demand=SummedDemand(own))
        else:
            raise InputError(
                "Every class has a demand of its own, so nobody would make the problem's trips. "
                "Give a class a share of them, or leave the problem's demand out."
            )

    def _with_levels(self, member: TravellerClass) -> TravellerClass:
        spread = member.value_of_time
        if not isinstance(spread, Distribution) or spread.levels is not None:
            return member
        origins = {origin for origin, _ in (member.demand or self.demand).pairs}
        return member.replace(
            value_of_time=spread.sized_for(len(origins) * len(self.network.links))
        )

    def _require_routes(self) -> None:
        own = [member.demand for member in self.classes if member.demand]
        for demand in self.demand, *own:
            routed = has_route(self.network, demand.pairs)
            if not routed.all():
                raise InputError(
                    "These OD pairs have no route, or name a zone that no link touches: "
                    f"{_pair_names(demand, ~routed)}. Mend the network, or set drop_unreachable "
                    "(--drop-unreachable) to leave them out."
                )
        layers = self.layers
        for position, layer in enumerate(np.unique(layers.of_class, return_index=True)[1]):
            if not layers.banned[layer].any():
                continue
            pairs = layers.pairs_of(layer)
            cost = np.where(layers.banned[layer], np.inf, 1.0)
            ends = self.pair_origin[pairs], self.pair_destination[pairs]
            cut_off = np.isinf(least_costs(self.network, cost, *ends))
            if cut_off.any():
                raise self._cut_off(position, _pair_names(layers.demands[layer], cut_off))

    def _cut_off(self, position: int, pairs: str) -> InputError:
        if not self.classes or not self.classes[position].banned:
            return InputError(
                f"Closing links {listing(self.closed)} leaves these OD pairs no route: {pairs}. "
                "Keep one of them open, or take those trips out."
            )
        return InputError(
            f"The bans of class '{self.classes[position].name}' leave it no route for these OD "
            f"pairs: {pairs}. Lift a ban, or give the class a demand without those trips."
        )

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some fields changed."""
        return replace(self, **changes)

    def require_one_class(self, feature: str) -> None:
        """Refuse classes and closed links for a feature that would otherwise ignore them."""
        if self.classes:
            names = listing(member.name for member in self.classes)
            raise InputError(f"{feature} can't take classes of traveller ({names}). Remove them.")
        if self.closed:
            raise InputError(
                f"{feature} can't take closed links ({listing(self.closed)}). "
                "Take them out of the network instead."
            )

    @cached_property
    def has_fixed_demand(self) -> bool:
        """Whether every traveller's trips are the same at any cost."""
        demands = [member.demand or self.demand for member in self.classes] or [self.demand]
        return all(isinstance(demand, FixedDemand) for demand in demands)

    @property
    def counts_money(self) -> bool:
        """Whether the net benefit is in money rather than in time."""
        if self.objective is None:
            return bool(self.classes) and not self.has_fixed_demand
        return self.objective == "money"

    @cached_property
    def layers(self) -> Layers:
        """The classes as the solvers see them; one layer if there are none."""
        objective: Objective = "money" if self.counts_money else "time"
        return Layers(self.network, self.demand, self.classes, objective, self.closed)

    @cached_property
    def stacked_demand(self) -> Demand:
        """Every layer's demand in turn, in car equivalents. Without classes it is `demand`."""
        return stacked(self.layers)

    @cached_property
    def fixed_cost(self) -> FloatArray:
        """By layer and link, the cost in time that depends on neither flow nor designed tolls."""
        network = self.network
        layers = self.layers
        tolls = np.outer(layers.time_per_money, network.toll_weight * network.existing_toll)
        for position, member in enumerate(self.classes):
            links = network.positions(member.existing_tolls)
            paid = network.link_vector(member.existing_tolls, "An existing toll")[links]
            own = np.flatnonzero(layers.of_class == position)
            tolls[np.ix_(own, links)] = np.outer(1 / layers.value_of_time[own], paid)
        return np.asarray(network.distance_weight * network.length + tolls)

    @cached_property
    def pair_layer(self) -> IntArray:
        """Each OD pair's layer."""
        return np.repeat(np.arange(len(self.layers)), np.diff(self.layers.pair_start))

    @cached_property
    def pair_origin(self) -> IntArray:
        """Each OD pair's origin, by node position."""
        return self._pair_ends(0)

    @cached_property
    def pair_destination(self) -> IntArray:
        """Each OD pair's destination, by node position."""
        return self._pair_ends(1)

    def _pair_ends(self, end: int) -> IntArray:
        # Layers mostly share their list of pairs, which is long.
        lists = {id(own.pairs): own.pairs for own in self.layers.demands}
        nodes = {
            key: self.network.node_positions(pair[end] for pair in pairs)
            for key, pairs in lists.items()
        }
        return np.concatenate([nodes[id(own.pairs)] for own in self.layers.demands])

    @cached_property
    def _rows(self) -> tuple[IntArray, IntArray]:
        key = self.pair_layer * len(self.network.nodes) + self.pair_origin
        return np.unique(key, return_inverse=True)

    @cached_property
    def origins(self) -> IntArray:
        """Each layer's distinct origins, by node position: the rows of the flows by origin."""
        return self._rows[0] % len(self.network.nodes)

    @cached_property
    def origin_layer(self) -> IntArray:
        """The layer of each of `origins`."""
        return self._rows[0] // len(self.network.nodes)

    @cached_property
    def pair_row(self) -> IntArray:
        """Each OD pair's place in `origins`."""
        return self._rows[1]

    def by_layer(self, origin_flow: FloatArray) -> FloatArray:
        """Flows by origin, added up to a row for each layer."""
        start = np.searchsorted(self.origin_layer, np.arange(1, len(self.layers)))
        return np.array([rows.sum(axis=0) for rows in np.split(origin_flow, start)])

    @cached_property
    def side_rows(self) -> SideRows:
        """The side constraints as arrays. A user's limit on an OD pair holds for all layers."""
        owned = list(own_constraints(self.layers))
        rows = [*self.constraints, *(row for _, row in owned)]
        self._require_known(self.constraints)
        on_pairs = []
        for layer, demand in enumerate(self.layers.demands):
            weights = [row.pairs for row in self.constraints]
            weights += [row.pairs if owner == layer else {} for owner, row in owned]
            on_pairs.append(_matrix(weights, demand.pairs))
        return SideRows(
            tuple(row.name for row in rows),
            _matrix([row.links for row in rows], self.network.links),
            csr_array(hstack(on_pairs, format="csr")),
            np.array([-np.inf if row.sense == "<=" else row.limit for row in rows], float),
            np.array([np.inf if row.sense == ">=" else row.limit for row in rows], float),
        )

    def _require_known(self, rows: Sequence[SideConstraint]) -> None:
        pairs: set[Pair] = set()
        if any(row.pairs for row in rows):
            pairs.update(*(demand.pairs for demand in self.layers.demands))
        for row in rows:
            strange = [link for link in row.links if link not in self.network.link_index]
            strange += [pair_name(pair) for pair in row.pairs if pair not in pairs]
            if strange:
                raise InputError(
                    f"Constraint '{row.name}' names links or OD pairs that the problem lacks: "
                    f"{listing(strange)}. Correct or remove them."
                )


def _pair_names(demand: Demand, marked: Iterable[bool]) -> str:
    return listing(pair_name(pair) for pair, bad in zip(demand.pairs, marked, strict=True) if bad)


def _matrix(rows: Sequence[Mapping[Any, float]], keys: Sequence[Any]) -> csr_array:
    """A column for each of `keys`. Weights on any other key are left out."""
    index = {key: k for k, key in enumerate(keys)} if any(rows) else {}
    kept = [{index[key]: weight for key, weight in row.items() if key in index} for row in rows]
    weights = np.array([weight for row in kept for weight in row.values()], float)
    columns = np.array([column for row in kept for column in row], np.int64)
    starts = np.cumsum([0, *map(len, kept)])
    return csr_array((weights, columns, starts), shape=(len(rows), len(keys)))
