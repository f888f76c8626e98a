"""Who wins and who loses by a toll: what it changes for each class, from each origin zone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Assignment
from toll_opt.network.demand import VariableDemand

_ROUND_OFF = 1e-9  # of the sums compared


@dataclass(frozen=True, eq=False)
class Incidence:
    """The change from one equilibrium to another, for each group of travellers.

    A group is a layer's travellers from one origin zone. All the tables have these columns:

        trips, people: vehicles and the people in them, before the change.
        time_change: in vehicles' travel time.
        tolls_paid: the rise in what is paid in designed tolls.
        net_gain: the rise in consumer surplus, at the group's own value of time.
        refund: its share of the new revenue, if that is paid back equally to all `people`.
        net_gain_after_refund: the sum of those two.
        net_gain_per_trip: `net_gain` for each of `trips`.

    `net_gain` is unique at an equilibrium. Its parts, time and tolls, can depend on which of two
    equally good routes a group happens to be given.

    Attributes:
        by_group: indexed by `class`, `layer` and `zone`.
        unit: of tolls and gains: "money", or "time" if the problem has no value of time.
    """

    by_group: pd.DataFrame
    unit: str

    @cached_property
    def by_class(self) -> pd.DataFrame:
        """A row a class; one row, `all`, if there are no classes."""
        return self._summed("class")

    @cached_property
    def by_zone(self) -> pd.DataFrame:
        """A row an origin zone."""
        return self._summed("zone")

    def _summed(self, level: str) -> pd.DataFrame:
        return _with_gain_per_trip(self.by_group.groupby(level=level, sort=False).sum())

    @property
    def revenue(self) -> float:
        """The rise in what all travellers pay."""
        return float(self.by_group["tolls_paid"].sum())

    @property
    def losses(self) -> float:
        """What it would take to leave no group worse off."""
        return float(np.maximum(-self.by_group["net_gain"], 0.0).sum())

    @property
    def refund_can_compensate(self) -> bool:
        """Whether the revenue covers the `losses`: then some refund leaves no group worse off."""
        return self.losses - self.revenue <= _ROUND_OFF * (self.losses + abs(self.revenue))

    def tables(self) -> dict[str, pd.DataFrame]:
        """`incidence_by_class`, `incidence_by_zone` and `incidence_by_group`."""
        return {
            "incidence_by_class": self.by_class,
            "incidence_by_zone": self.by_zone,
            "incidence_by_group": self.by_group,
        }

    def to_dict(self) -> dict[str, Any]:
        """The figures by class, and the share of people whose group loses, ready for JSON."""
        table = self.by_group
        round_off = _ROUND_OFF * (self.losses + abs(self.revenue))

        def share_losing(column: str) -> float:
            return float(table["people"][table[column] < -round_off].sum() / table["people"].sum())

        return {
            "unit": self.unit,
            "classes": self.by_class.to_dict("index"),
            "share_losing": share_losing("net_gain"),
            "share_losing_after_refund": share_losing("net_gain_after_refund"),
            "losses": self.losses,
            "refund_can_compensate": self.refund_can_compensate,
        }


def incidence(
    before: Assignment,
    after: Assignment,
    *,
    tolls: FloatArray | None = None,
    class_tolls: FloatArray | None = None,
) -> Incidence:
    """Who wins and who loses between two assignments of the same travellers.

    Travellers bear the price of a side constraint at an equilibrium, as they would a queue.

    Args:
        tolls, class_tolls: first-best tolls under which `after`, an optimum, is an equilibrium.
            They then stand for its own tolls, and for the prices of its side constraints.
    """
    problem = before.problem
    layers = problem.layers
    same_origins = np.array_equal(problem.origins, after.problem.origins)
    if layers.names != after.problem.layers.names or not same_origins:
        raise InputError(
            "Winners and losers need two assignments with the same classes and origins. "
            "Solve the same problem with and without the tolls."
        )
    if tolls is not None or class_tolls is not None:
        for_all = np.zeros(after.flow.size) if tolls is None else np.array(tolls)
        after = replace(after, principle="so", tolls=for_all, class_tolls=class_tolls)

    layer = problem.origin_layer
    trips = np.bincount(problem.pair_row, before.vehicle_trips)
    people = trips * layers.occupancy[layer]
    time_change, tolls_paid, net_gain = _by_origin(after) - _by_origin(before)
    money = problem.value_of_time or 1.0
    refund = tolls_paid.sum() * people / (people.sum() or 1.0)
    class_names = np.array([member.name for member in problem.classes] or layers.names)
    index = pd.MultiIndex.from_arrays(
        [
            class_names[layers.of_class[layer]],
            np.array(layers.names)[layer],
            np.array(problem.network.nodes)[problem.origins],
        ],
        names=["class", "layer", "zone"],
    )
    columns = {
        "trips": trips,
        "people": people,
        "time_change": time_change,
        "tolls_paid": money * tolls_paid,
        "net_gain": money * net_gain,
        "refund": money * refund,
        "net_gain_after_refund": money * (net_gain + refund),
    }
    unit = "money" if problem.classes or problem.value_of_time else "time"
    return Incidence(_with_gain_per_trip(pd.DataFrame(columns, index)), unit)


def _with_gain_per_trip(table: pd.DataFrame) -> pd.DataFrame:
    per_trip = table["net_gain"] / table["trips"].where(table["trips"] > 0)
    return table.assign(net_gain_per_trip=per_trip.fillna(0.0))


def _by_origin(assignment: Assignment) -> FloatArray:
    """Three rows, each by layer and origin: vehicles' time, tolls paid, and consumer surplus."""
    problem = assignment.problem
    layers = problem.layers
    layer = problem.origin_layer
    cost = assignment.layer_cost
    if assignment.principle == "ue":
        cost = cost + assignment.constraint_cost

    def spent(by_layer: FloatArray) -> FloatArray:
        flows = np.split(assignment.origin_flow, np.searchsorted(layer, np.arange(1, len(layers))))
        return np.concatenate([flow @ own for flow, own in zip(flows, by_layer, strict=True)])

    benefit = np.zeros(layer.size)
    if isinstance(problem.stacked_demand, VariableDemand):
        benefit += np.bincount(problem.pair_row, problem.stacked_demand.benefit(assignment.trips))
    paid = spent(assignment.layer_toll)
    surplus = layers.value_of_time[layer] * (benefit - spent(cost)) - paid
    time = assignment.origin_flow @ assignment.time
    return np.array([time, paid, surplus]) / layers.pce[layer]
