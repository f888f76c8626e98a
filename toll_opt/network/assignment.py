"""A solved traffic assignment."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from toll_opt.network.arrays import BoolArray, FloatArray, read_only
from toll_opt.network.demand import VariableDemand
from toll_opt.network.problem import Problem
from toll_opt.network.warm_start import WarmStart
from toll_opt.results import Result

Principle: TypeAlias = Literal["ue", "so"]

_NO_SLACK = 1e-9  # of a side constraint's value
_SAME_RATE = 1e-12  # relative, to allow for round-off


@dataclass(frozen=True, eq=False, repr=False)
class Assignment(Result):
    """Flows and trips at a user equilibrium (`ue`) or a system optimum (`so`).

    Attributes:
        tolls, flow: by link, in the network's order. With classes, tolls are in money, and all
            flows and trips but `class_flow` are in car equivalents.
        trips: by OD pair, in the order of `problem.stacked_demand`.
        origin_flow: a row for each of `problem.origins`, a column for each link.
        multipliers: by side constraint, in the order of `problem.side_rows.names`.
        relative_gap: what travellers could save by changing route or by travelling more or less,
            plus the cost of any broken side constraint, as a share of the total cost.
        converged: whether the gap asked for was reached.
        warm_start: the engine's trees and cycles; `None` if a Pyomo solver found the flows.
        class_tolls: a row a class: what each of its vehicles pays on top of `tolls`, if anything.
        is_split: whether an optimum's loads were divided among the classes so that one toll for
            all supports them.
        level_error: under a continuous value of time, Σ|change in flow| / Σ flow between half
            of its levels and all of them. It is measured only from a cold start.
    """

    problem: Problem
    principle: Principle
    tolls: FloatArray
    flow: FloatArray
    trips: FloatArray
    origin_flow: FloatArray
    multipliers: FloatArray
    relative_gap: float
    converged: bool
    seconds: float
    warm_start: WarmStart | None = None
    _: KW_ONLY
    class_tolls: FloatArray | None = None
    is_split: bool = False
    level_error: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.tolls, self.flow, self.trips, self.origin_flow, self.multipliers):
            read_only(array)

    def __deepcopy__(self, memo: Any) -> Self:
        """It never changes, so cloning a model that holds one need not copy the network."""
        return self

    def __repr__(self) -> str:
        return (
            f"Assignment({self.problem.name}, {self.principle}, "
            f"total_travel_time={self.total_travel_time:.10g}, "
            f"relative_gap={self.relative_gap:.1e})"
        )

    @cached_property
    def time(self) -> FloatArray:
        """Travel time by link."""
        return read_only(self.problem.network.delay.time(self.flow))

    @cached_property
    def cost(self) -> FloatArray:
        """Generalised cost by link, in time and without `tolls`. With classes it is their mean."""
        problem = self.problem
        return read_only(self.time + problem.layers.share @ problem.fixed_cost)

    @property
    def layer_cost(self) -> FloatArray:
        """Each layer's generalised cost by link, in time and without designed tolls."""
        return self.time + self.problem.fixed_cost

    @property
    def layer_toll(self) -> FloatArray:
        """What one vehicle of each layer pays on each link."""
        return layer_tolls(self.problem, self.tolls, self.class_tolls)

    @property
    def toll_in_time(self) -> FloatArray:
        """What the designed tolls cost each layer on each link, in time."""
        return self.layer_toll / self.problem.layers.value_of_time[:, np.newaxis]

    @cached_property
    def layer_flow(self) -> FloatArray:
        """Each layer's flow by link."""
        if len(self.problem.layers) == 1:
            return self.flow[np.newaxis]
        return read_only(self.problem.by_layer(self.origin_flow))

    @property
    def class_flow(self) -> FloatArray:
        """Each class's vehicles by link. Classes that tolls don't tell apart could trade them."""
        return self.problem.layers.vehicles_by_class(self.layer_flow)

    @cached_property
    def tolled_flow(self) -> FloatArray:
        """By link, how many full tolls are paid: vehicles times their toll factors."""
        layers = self.problem.layers
        return read_only(layers.toll_factor / layers.pce @ self.layer_flow)

    @cached_property
    def weighted_flow(self) -> FloatArray:
        """By link, what one more unit of time on it takes from the net benefit."""
        return read_only(self.problem.layers.weight @ self.layer_flow)

    @property
    def constraint_cost(self) -> FloatArray:
        """γ by link: what the side constraints' multipliers add to its cost.

        It is in time at an equilibrium, and in the unit of the net benefit at an optimum.
        """
        return np.asarray(self.multipliers @ self.problem.side_rows.links)

    @cached_property
    def externality(self) -> FloatArray:
        """By link, the net benefit that one more car equivalent takes from the others."""
        delay = self.problem.network.delay
        if not self.problem.counts_money:
            return read_only(delay.externality(self.flow))
        return read_only(self.weighted_flow * delay.slope(self.flow))

    @cached_property
    def marginal_charge(self) -> FloatArray:
        """By link, the cost that one more traveller puts on the others, as a toll: v·s′(v) + γ.

        With classes it is turned into money at their mean rate, and is seldom first-best.
        """
        in_benefit = self.externality + self.constraint_cost
        return read_only(in_benefit * self.problem.layers.money_per_benefit)

    @property
    def binds(self) -> BoolArray:
        """Whether each side constraint is at its limit."""
        side = self.problem.side_rows
        value = side.links @ self.flow + side.pairs @ self.trips
        size = abs(side.links) @ self.flow + abs(side.pairs) @ self.trips
        slack = np.minimum(side.upper - value, value - side.lower)
        return np.asarray((slack <= _NO_SLACK * size) | (self.multipliers != 0))

    @property
    def trip_cost(self) -> float:
        """The mean cost of a trip, in time, by which tolerances scale with the network's units."""
        trips = float(self.trips.sum())
        cost = float(self.flow @ self.cost)
        return cost / trips if cost > 0 and trips > 0 else 1.0

    @property
    def trip_value(self) -> float:
        """The same in the unit of tolls, which with classes is money."""
        return self.trip_cost * self.problem.layers.money_per_time

    @property
    def total_travel_time(self) -> float:
        """Of all vehicles, each counted once whatever its size."""
        return float(1 / self.problem.layers.pce @ self.layer_flow @ self.time)

    @property
    def total_cost(self) -> float:
        """Total generalised cost, as the objective counts it. Designed tolls are transfers."""
        problem = self.problem
        if not problem.classes:
            return float(self.flow @ self.cost)
        on_the_road = self.time + problem.network.distance_weight * problem.network.length
        return float(self.weighted_flow @ on_the_road + self.flow @ existing_toll_cost(problem))

    @property
    def revenue(self) -> float:
        """What the designed tolls raise, in their own unit."""
        if self.class_tolls is None:
            return float(self.tolled_flow @ self.tolls)
        return float(self.tolled_flow @ self.tolls + (self.class_flow * self.class_tolls).sum())

    @property
    def user_benefit(self) -> float:
        """What the trips are worth to those who make them; zero under fixed demand."""
        return float(self.problem.layers.weight @ self._layer_benefit)

    @property
    def _layer_benefit(self) -> FloatArray:
        problem = self.problem
        if not isinstance(problem.stacked_demand, VariableDemand):
            return np.zeros(len(problem.layers))
        by_pair = problem.stacked_demand.benefit(self.trips)
        return np.asarray(np.bincount(problem.pair_layer, by_pair), float)

    @property
    def net_benefit(self) -> float:
        """User benefit less total cost: what the system optimum maximises."""
        return self.user_benefit - self.total_cost

    def beckmann(self, layer_toll: FloatArray) -> float:
        """The function that an equilibrium under these tolls, by layer and link, minimises."""
        problem = self.problem
        per_car = problem.fixed_cost + layer_toll / problem.layers.value_of_time[:, np.newaxis]
        congestion = problem.network.delay.integral(self.flow).sum()
        return float(congestion + (self.layer_flow * per_car).sum() - self._layer_benefit.sum())

    @property
    def objective(self) -> float:
        """What the assignment minimises: Beckmann's function or total cost, less user benefit."""
        if self.principle == "ue":
            return self.beckmann(self.layer_toll)
        layers = self.problem.layers
        paid = layers.weight / layers.value_of_time @ (self.layer_flow * self.layer_toll)
        return float(paid.sum()) - self.net_benefit

    @property
    def flows(self) -> pd.DataFrame:
        """A row a link: `from`, `to`, `flow`, `time`; then each class's vehicles."""
        columns = {"flow": self.flow, "time": self.time}
        columns |= class_columns(self.problem, self.layer_flow)
        return self.problem.network.link_table(columns)

    @property
    def vehicle_trips(self) -> FloatArray:
        """`trips`, in vehicles."""
        return self.trips / self.problem.layers.pce[self.problem.pair_layer]

    def _trip_table(self) -> pd.DataFrame:
        problem = self.problem
        pairs = pd.MultiIndex.from_tuples(problem.stacked_demand.pairs, names=["from", "to"])
        table = pd.DataFrame({"trips": self.vehicle_trips}, index=pairs)
        if not problem.classes:
            return table
        names = np.array([member.name for member in problem.classes])
        table["class"] = names[problem.layers.of_class[problem.pair_layer]]
        return table.groupby(["class", "from", "to"], sort=False).sum()

    def _class_table(self) -> pd.DataFrame:
        problem = self.problem
        layers = problem.layers
        vehicles = self.layer_flow / layers.pce[:, np.newaxis]
        by_layer = {
            "trips": np.bincount(problem.pair_layer, self.vehicle_trips),
            "travel_time": vehicles @ self.time,
            "person_time": layers.occupancy * (vehicles @ self.time),
            "tolls_paid": (vehicles * self.layer_toll).sum(axis=1),
        }
        columns = {name: np.bincount(layers.of_class, row) for name, row in by_layer.items()}
        names = pd.Index([member.name for member in problem.classes], name="class")
        return pd.DataFrame(columns, names)

    def tables(self) -> dict[str, pd.DataFrame]:
        """`flows`; also `trips` if they vary, and `classes` and `multipliers` if there are any."""
        tables = {"flows": self.flows}
        if self.problem.classes:
            tables["classes"] = self._class_table()
        if not self.problem.has_fixed_demand:
            tables["trips"] = self._trip_table()
        if self.multipliers.size:
            names = pd.Index(self.problem.side_rows.names, name="constraint")
            tables["multipliers"] = pd.DataFrame({"multiplier": self.multipliers}, index=names)
        return tables

    def preview(self) -> list[pd.DataFrame]:
        """The flows, and each class's totals."""
        return [self.flows, self._class_table()] if self.problem.classes else [self.flows]

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, ready for JSON."""
        figures: dict[str, Any] = {
            "case": self.problem.name,
            "principle": self.principle,
            "total_travel_time": self.total_travel_time,
            "objective": self.objective,
            "net_benefit": self.net_benefit,
            "revenue": self.revenue,
            "trips": float(self.vehicle_trips.sum()),
            "intrazonal_trips": self.problem.intrazonal_trips,
            "dropped_trips": self.problem.dropped_trips,
            "relative_gap": self.relative_gap,
            "converged": self.converged,
            "seconds": self.seconds,
        }
        if self.problem.classes:
            figures["benefit_unit"] = "money" if self.problem.counts_money else "time"
            figures["classes"] = self._class_table().to_dict("index")
            figures["notes"] = list(self.notes)
        if self.level_error is not None:
            figures["level_error"] = self.level_error
        return figures


def layer_tolls(problem: Problem, tolls: FloatArray, class_tolls: FloatArray | None) -> FloatArray:
    """What one vehicle of each layer pays on each link, under a toll for all and tolls by class."""
    paid = np.outer(problem.layers.toll_factor, tolls)
    return paid if class_tolls is None else paid + class_tolls[problem.layers.of_class]


def class_columns(problem: Problem, layer_flow: FloatArray) -> dict[str, FloatArray]:
    """For a link table, each class's vehicles as `flow_<name>`. Without classes there are none."""
    vehicles = problem.layers.vehicles_by_class(layer_flow)
    return {f"flow_{member.name}": vehicles[at] for at, member in enumerate(problem.classes)}


def existing_toll_cost(problem: Problem) -> FloatArray:
    """What the network's own tolls take from the net benefit, for each car equivalent.

    All classes count at one rate, so that the total doesn't depend on who takes which route.
    """
    network = problem.network
    return network.toll_weight * network.existing_toll / problem.layers.money_per_benefit


def marginal_charge_supports(problem: Problem) -> bool:
    """Whether a toll takes the same net benefit from every car equivalent, as with one class.

    Then marginal-cost tolls are first-best.
    """
    if any(member.existing_tolls for member in problem.classes):
        return False
    rate = problem.layers.weight * problem.layers.time_per_money
    return bool(rate.min() > 0 and np.ptp(rate) <= _SAME_RATE * rate.max())
