"""What goes into a solve of a stress test, and what is kept of it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.network.scenarios import Scenario


class Charges(NamedTuple):
    """One scheme: a toll for all by link, and any tolls by class and link on top of it."""

    tolls: FloatArray | None = None
    class_tolls: FloatArray | None = None

    @classmethod
    def of(cls, assignment: Assignment) -> Self:
        """Those under which the assignment was solved."""
        return cls(assignment.tolls, assignment.class_tolls)

    def under(self, scenario: Scenario) -> Self:
        """As drivers meet them in the scenario."""
        return type(self)(*(part if part is None else scenario.charged(part) for part in self))


class Figures(NamedTuple):
    """The totals of one solve. Flows by origin are too large to keep for every scenario."""

    total_travel_time: float
    total_cost: float
    net_benefit: float
    revenue: float
    relative_gap: float
    converged: bool

    @classmethod
    def of(cls, assignment: Assignment) -> Self:
        """The assignment's own figures of these names."""
        return cls(*(getattr(assignment, name) for name in cls._fields))

    @classmethod
    def total(cls, by_period: Sequence[Self], weights: Sequence[float]) -> Self:
        """The weighted sums over some periods, with the worst of their gaps."""
        time, cost, benefit, revenue, gap, converged = np.array(by_period).T
        sums = (float(each @ weights) for each in (time, cost, benefit, revenue))
        return cls._make([*sums, float(gap.max()), bool(converged.all())])
