"""The points met in a search for cheap tolls that lose no more than is allowed of the gain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from toll_opt import progress
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.second_best.derivatives import Derivatives
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point

Goal: TypeAlias = Literal["booths", "revenue"]


class Entry(NamedTuple):
    """Parameters that keep the share, with their cost and with what they lose of the gain."""

    cost: float
    loss: float
    parameters: FloatArray


class Ledger:
    """A point's *loss* is the net benefit that it lacks of the optimum's. Its *cost* is the `goal`.

    Attributes:
        allowed: the most loss.
        best: the cheapest point that loses no more; or if there is none, the one that loses least.
        entries: all that lose no more, but for those that another beats on both counts.
    """

    def __init__(self, landscape: Landscape, goal: Goal, allowed: float) -> None:
        """The landscape has one scenario, whose cases know the net benefits of their optima."""
        self.landscape = landscape
        self.goal = goal
        self.allowed = allowed
        self.entries: list[Entry] = []
        cases = landscape.cases
        self._least_value = -float(cases.totals([each.best_benefit for each in cases.members])[0])
        problem = landscape.problem
        tolled = landscape.bounds.matrix != 0
        self.booth_cost: FloatArray = problem.limits.booth_cost(problem.network) @ tolled
        self.best = landscape.origin
        self.offer(landscape.origin)

    def loss(self, point: Point) -> float:
        """It is infinite if an equilibrium failed."""
        return point.value - self._least_value

    @property
    def share_allowed(self) -> float:
        """The most loss, as a share of the gain."""
        return self.allowed / max(self.landscape.cases.mean_gain, self.allowed)

    def keeps(self, point: Point) -> bool:
        """Whether the point is within the limits on tolls, and loses no more than is allowed."""
        return point.feasible and self.loss(point) <= self.allowed

    def cost(self, point: Point) -> float:
        """Its booths, each at its cost, or its revenue over all periods."""
        if self.goal == "booths":
            return float(self.booth_cost @ self.landscape.tolled(point.parameters))
        return float(self.landscape.cases.totals([each.revenue for each in point.equilibria])[0])

    @property
    def best_cost(self) -> float:
        """It is infinite until some point keeps the share."""
        return self.cost(self.best) if self.keeps(self.best) else np.inf

    def revenue_gradient(self, point: Point) -> FloatArray:
        """The derivative of the revenue over all periods, in every parameter."""
        terms = self.landscape.derivatives(point).terms
        on_revenue = [
            term._replace(benefit=0.0, revenue=case.weight, handling=np.zeros(1))
            for term, case in zip(terms, self.landscape.cases.members, strict=True)
        ]
        return -Derivatives(point.parameters, on_revenue).slopes.ravel()

    def offer(self, point: Point) -> Point:
        """Note the point, and hand it back."""
        if self._rank(point) < self._rank(self.best):
            self.best = point
        if self.keeps(point):
            new = Entry(self.cost(point), self.loss(point), point.parameters)
            if not any(_beats(old, new) for old in self.entries):
                self.entries = [*(old for old in self.entries if not _beats(new, old)), new]
        tried = len(self.landscape.values)
        progress.report(f"Short of first-best: {tried} tried, {self._standing()}")
        return point

    def try_near(self, parameters: FloatArray, near: Sequence[Assignment]) -> Point:
        """Offer the point at these parameters, solved from these assignments of its cases."""
        start = replace(self.landscape.origin, equilibria=tuple(near))
        return self.offer(self.landscape.at(parameters, start))

    def _rank(self, point: Point) -> tuple[bool, float, float]:
        cost = self.cost(point) if self.keeps(point) else np.inf
        return not point.feasible, cost, self.loss(point)

    def _standing(self) -> str:
        if self.keeps(self.best):
            return f"{self.goal} {self.best_cost:.6g}"
        return f"share {1 - self.loss(self.best) / (self.landscape.cases.mean_gain or 1.0):.4f}"


def _beats(one: Entry, other: Entry) -> bool:
    return one.cost <= other.cost and one.loss <= other.loss
