"""A problem's travellers as the solvers see them: layers of like travellers on one network.

A layer is a class, or one group of a class whose value of time varies. A problem without classes
has one layer, whose money is time. Layers count their trips and flows in car equivalents.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, Literal, TypeAlias

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network.arrays import ALL, BoolArray, FloatArray, Index, IntArray
from toll_opt.network.classes import TravellerClass
from toll_opt.network.constraints import Pair, SideConstraint
from toll_opt.network.demand import Demand, FixedDemand, VariableDemand
from toll_opt.network.graph import Network

Objective: TypeAlias = Literal["time", "money"]


class Layers:
    """Each attribute has an entry a layer, in the order of the classes.

    Attributes:
        names: the class's name, with the group's number if it has several.
        of_class: the class's position.
        demands: the layer's own trips, in car equivalents.
        value_of_time, pce, occupancy, toll_factor: the class's, for a vehicle.
        time_per_money: what a toll of 1 costs the layer, in time.
        weight: what a unit of one car equivalent's time counts for in the net benefit.
        banned: a column a link.
        pair_start: where each layer's OD pairs start among those of all, and where the last end.
    """

    def __init__(
        self,
        network: Network,
        demand: Demand,
        classes: Sequence[TravellerClass],
        objective: Objective,
        closed: Sequence[str],
    ) -> None:
        classes = classes or [TravellerClass("all", 1.0, share=1.0)]
        all_shares = sum(member.share or 0.0 for member in classes)
        names, of_class, demands, values = [], [], [], []
        for position, member in enumerate(classes):
            own = member.demand or demand
            cars = member.pce * (1.0 if member.share is None else member.share / all_shares)
            group_shares, group_values = member.groups()
            for number, share in enumerate(group_shares.tolist(), 1):
                names.append(member.name if group_shares.size == 1 else f"{member.name} #{number}")
                of_class.append(position)
                demands.append(own if cars * share == 1 else own.scaled(cars * share))
            values += group_values.tolist()
        self.names = tuple(names)
        self.of_class: IntArray = np.array(of_class)
        self.demands = tuple(demands)
        self.value_of_time: FloatArray = np.array(values)
        self.pce = self._by_layer([member.pce for member in classes])
        self.occupancy = self._by_layer([member.occupancy for member in classes])
        self.toll_factor = self._by_layer([member.toll_factor for member in classes])
        self.time_per_money = self.toll_factor / self.value_of_time
        self.weight = self.value_of_time / self.pce if objective == "money" else np.ones(len(names))
        self.banned: BoolArray = _bans(network, classes, closed)[self.of_class]
        self.pair_start: IntArray = np.cumsum([0, *(len(own.pairs) for own in demands)])

    def __len__(self) -> int:
        return len(self.names)

    def _by_layer(self, by_class: Sequence[float]) -> FloatArray:
        return np.array(by_class, float)[self.of_class]

    def pairs_of(self, layer: int) -> slice:
        """Where a layer's OD pairs stand among those of all layers."""
        return slice(int(self.pair_start[layer]), int(self.pair_start[layer + 1]))

    def vehicles_by_class(self, layer_flow: FloatArray) -> FloatArray:
        """From car equivalents with a row a layer, to vehicles with a row a class."""
        membership = self.of_class == np.arange(self.of_class[-1] + 1)[:, np.newaxis]
        return np.asarray(membership / self.pce @ layer_flow)

    @cached_property
    def share(self) -> FloatArray:
        """Each layer's share of all car equivalents; a rough one where demand varies."""
        volume = np.array([own.volume for own in self.demands])
        return np.asarray(volume / volume.sum())

    @cached_property
    def money_per_time(self) -> float:
        """The toll that costs a unit of time, on average over those who pay."""
        return self._mean_reciprocal(self.time_per_money)

    @cached_property
    def money_per_benefit(self) -> float:
        """The toll that costs a car equivalent a unit of net benefit, on average."""
        return self._mean_reciprocal(self.weight * self.time_per_money)

    def _mean_reciprocal(self, rate: FloatArray) -> float:
        pays = rate > 0
        return float(np.average(1 / rate[pays], weights=self.share[pays])) if pays.any() else 1.0


def _bans(network: Network, classes: Sequence[TravellerClass], closed: Sequence[str]) -> BoolArray:
    banned = np.zeros((len(classes), len(network.links)), bool)
    banned[:, network.positions(closed)] = True
    for row, member in zip(banned, classes, strict=True):
        try:
            row[network.positions(member.banned)] = True
        except InputError as error:
            raise InputError(f"In the bans of class '{member.name}': {error}") from None
    return banned


def stacked(layers: Layers) -> Demand:
    """The layers' demands end to end, as one. An OD pair stands once for each layer that has it."""
    if len(layers) == 1:
        return layers.demands[0]
    if all(isinstance(own, FixedDemand) for own in layers.demands):
        return _FixedStack(layers)
    return _VariableStack(layers)


class _Stack(Demand):
    def __init__(self, layers: Layers) -> None:
        self._layers = layers

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:  # type: ignore[override]
        return tuple(chain.from_iterable(own.pairs for own in self._layers.demands))

    @cached_property
    def is_fixed(self) -> BoolArray:
        return np.concatenate([own.is_fixed for own in self._layers.demands])


class _FixedStack(_Stack, FixedDemand):
    def __init__(self, layers: Layers) -> None:
        super().__init__(layers)
        self.trips = np.concatenate([own.trips for own in layers.demands])  # type: ignore[attr-defined]


class _VariableStack(_Stack, VariableDemand):
    """Some layers may be fixed: their trips never change, and count for no benefit."""

    def _parts(self, values: FloatArray) -> Iterator[tuple[Demand, FloatArray]]:
        for layer, own in enumerate(self._layers.demands):
            yield own, values[self._layers.pairs_of(layer)]

    def trips_at(self, cost: FloatArray) -> FloatArray:
        return np.concatenate([own.trips_at(part) for own, part in self._parts(cost)])

    def inverse(self, trips: FloatArray) -> FloatArray:
        return np.concatenate(
            [
                own.inverse(part) if isinstance(own, VariableDemand) else np.zeros(part.size)
                for own, part in self._parts(trips)
            ]
        )

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        if isinstance(at, slice):
            return np.concatenate(
                [
                    own.benefit(part) if isinstance(own, VariableDemand) else np.zeros(part.size)
                    for own, part in self._parts(trips)
                ]
            )
        layer = int(np.searchsorted(self._layers.pair_start, at, side="right")) - 1
        own = self._layers.demands[layer]
        if not isinstance(own, VariableDemand):
            return 0.0
        return own.benefit(trips, at - int(self._layers.pair_start[layer]), math)


def own_constraints(layers: Layers) -> Iterator[tuple[int, SideConstraint]]:
    """The equations of each layer's demand model, named for the layer if there are several."""
    for layer, own in enumerate(layers.demands):
        for row in own.constraints:
            name = f"{row.name} ({layers.names[layer]})"
            yield layer, row if len(layers) == 1 else replace(row, name=name)
