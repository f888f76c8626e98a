"""A solved traffic assignment."""

from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False, repr=False)
class Assignment(Result):
    """Flows and trips at a user equilibrium (`ue`) or a system optimum (`so`).

    Attributes:
        tolls, flow: by link, in the network's order.
        trips: by OD pair, in the demand's order.
        origin_flow: a row for each of `problem.origins`, a column for each link.
        multipliers: by side constraint, in the order of `problem.side_rows.names`.
        relative_gap: what travellers could save by changing route or by travelling more or less,
            plus the cost of any broken side constraint, as a share of the total cost.
        converged: whether the gap asked for was reached.
        warm_start: the engine's trees and cycles; `None` if a Pyomo solver found the flows.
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
        """Generalised cost by link, without `tolls`."""
        return read_only(self.time + self.problem.network.fixed_cost)

    @property
    def constraint_cost(self) -> FloatArray:
        """γ by link: what the side constraints' multipliers add to its cost."""
        return np.asarray(self.multipliers @ self.problem.side_rows.links)

    @cached_property
    def marginal_charge(self) -> FloatArray:
        """By link, the cost that one more traveller puts on the others: v·s′(v) + γ."""
        return read_only(self.problem.network.delay.externality(self.flow) + self.constraint_cost)

    @property
    def binds(self) -> BoolArray:
        """Whether each side constraint is at its limit."""
        side = self.problem.side_rows
        value = side.links @ self.flow + side.pairs @ self.trips
        size = abs(side.links) @ self.flow + abs(side.pairs) @ self.trips
        slack = np.minimum(side.upper - value, value - side.lower)
        return np.asarray((slack <= 1e-9 * size) | (self.multipliers != 0))

    @property
    def trip_cost(self) -> float:
        """The mean cost of a trip, by which tolerances scale with the network's units."""
        trips = float(self.trips.sum())
        return self.total_cost / trips if self.total_cost > 0 and trips > 0 else 1.0

    @property
    def total_travel_time(self) -> float:
        return float(self.flow @ self.time)

    @property
    def total_cost(self) -> float:
        """Total generalised cost. Tolls are transfers, and do not count."""
        return float(self.flow @ self.cost)

    @property
    def revenue(self) -> float:
        return float(self.flow @ self.tolls)

    @property
    def user_benefit(self) -> float:
        """What the trips are worth to those who make them; zero under fixed demand."""
        demand = self.problem.demand
        return (
            float(demand.benefit(self.trips).sum()) if isinstance(demand, VariableDemand) else 0.0
        )

    @property
    def net_benefit(self) -> float:
        """User benefit less total cost: what the system optimum maximises."""
        return self.user_benefit - self.total_cost

    @property
    def objective(self) -> float:
        """What the assignment minimises: Beckmann's function or total cost, less user benefit."""
        if self.principle == "so":
            return self.revenue - self.net_benefit
        network = self.problem.network
        beckmann = network.delay.integral(self.flow).sum() + self.flow @ network.fixed_cost
        return float(beckmann) + self.revenue - self.user_benefit

    @property
    def flows(self) -> pd.DataFrame:
        """A row a link: `from`, `to`, `flow`, `time`."""
        return self.problem.network.link_table({"flow": self.flow, "time": self.time})

    def tables(self) -> dict[str, pd.DataFrame]:
        """`flows`; also `trips` under variable demand, and `multipliers` if there are any."""
        tables = {"flows": self.flows}
        if not self.problem.has_fixed_demand:
            pairs = pd.MultiIndex.from_tuples(self.problem.demand.pairs, names=["from", "to"])
            tables["trips"] = pd.DataFrame({"trips": self.trips}, index=pairs)
        if self.multipliers.size:
            names = pd.Index(self.problem.side_rows.names, name="constraint")
            tables["multipliers"] = pd.DataFrame({"multiplier": self.multipliers}, index=names)
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, ready for JSON."""
        return {
            "case": self.problem.name,
            "principle": self.principle,
            "total_travel_time": self.total_travel_time,
            "objective": self.objective,
            "net_benefit": self.net_benefit,
            "revenue": self.revenue,
            "trips": float(self.trips.sum()),
            "intrazonal_trips": self.problem.intrazonal_trips,
            "dropped_trips": self.problem.dropped_trips,
            "relative_gap": self.relative_gap,
            "converged": self.converged,
            "seconds": self.seconds,
        }
