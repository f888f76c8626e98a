"""The value of a second-best design as a function of its parameters, with its derivatives.

A *site* is what takes one decision to toll: a link, or a group of links with one toll. A *level*
is a period, or a period and a class if classes have their own tolls. There is a parameter for
each level and site, level after level.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from toll_opt.errors import UnboundedError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.pricing import Pricing, benefit_per_money, transactions
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best.cases import Case, Cases
from toll_opt.solvers.second_best.derivatives import Derivatives, Term
from toll_opt.solvers.second_best.descent import REVENUE_PENALTY, descend
from toll_opt.solvers.second_best.point import Point

SOFTNESS = 0.01  # of the gain: how far from the worst scenario another still steers the search
_REVENUE_TOLERANCE = 1e-8  # of the total cost
_LEAST_SLOPE = 1e-6  # of the total cost for a toll of a trip's cost, in the Hessian's floor
_RIDGE = 1e-6  # of the Hessian's diagonal, since links in series respond as one
_DIVERSION = 0.3  # of those who would pay: so many leave at a toll of a trip's cost
_HUGE = 10_000_000  # origins × links: a region
# The work of a search's equilibrium with its derivatives: so much, and so much for each entry.
_WORK = (3.0, 1e-4)


class Gaps(NamedTuple):
    """The relative gaps of equilibria during a search, and of those that are reported."""

    search: float
    report: float


# Each holds up to a size, in origins × links. The last digits are dear on a large network, where
# a search never gets near enough to an optimum to need them.
_GAPS = (
    (20_000, Gaps(1e-10, 1e-12)),
    (200_000, Gaps(1e-9, 1e-12)),
    (_HUGE, Gaps(1e-7, 1e-10)),
    (np.inf, Gaps(1e-5, 1e-6)),
)


def size_of(problem: Problem) -> int:
    """Origins × links, with which an equilibrium's time and memory grow."""
    return problem.origins.size * len(problem.network.links)


def is_huge(problem: Problem) -> bool:
    """Whether an equilibrium takes so long that none may be solved twice."""
    return size_of(problem) > _HUGE


def equilibrium_work(problem: Problem) -> float:
    """What one equilibrium of a search counts for, in units of about a millisecond."""
    fixed, per_entry = _WORK
    return fixed + per_entry * size_of(problem)


def gaps_for(problem: Problem) -> Gaps:
    """How tightly to solve a problem of this size."""
    return next(gaps for most, gaps in _GAPS if size_of(problem) <= most)


class Landscape:
    """A pricing problem's value as a function of its parameters.

    Each equilibrium that it solves is charged to the deadline as `equilibrium_work`.

    Attributes:
        bounds: the sites, with their links and limits.
        lower, upper, site: by parameter.
        typical: by parameter, the amount at which its toll equals a mean trip's cost.
        origin: the point nearest to no toll.
        scale: the total cost there, by which tolerances go.
        point_work: what it counts for to solve one point.
        values: the value of every point tried so far.
    """

    def __init__(
        self,
        problem: Problem,
        pricing: Pricing,
        deadline: Deadline,
        threads: int | None = None,
        *,
        cases: Cases | None = None,
        untolled: tuple[Assignment, ...] = (),
    ) -> None:
        """`cases` is by default the problem alone. `untolled` has their equilibria, if known."""
        self.problem = problem
        self.pricing = pricing
        self.deadline = deadline
        self.cases = cases or Cases((Case(problem),))
        # The default upper bound goes by the traffic, so the busiest period sets it.
        periods = [case.problem for case in self.cases.members[: self.cases.periods]]
        problems = periods if len(periods) > 1 else [problem]
        self.bounds = max(map(pricing.parameters, problems), key=lambda own: own.upper.sum())
        self.softness = SOFTNESS
        self.point_work = sum(equilibrium_work(case.problem) for case in self.cases.members)
        self.values: list[float] = []
        self._threads = threads
        self._derivatives = WeakKeyDictionary[Point, Derivatives]()
        self._gap = gaps_for(problem).search
        self._groups = len(problem.classes) if pricing.by_class else 1
        self.levels = self.cases.periods * self._groups
        self.site = np.tile(np.arange(len(self.bounds.names)), self.levels)
        pays = np.repeat(np.tile(self._paying_groups(), self.cases.periods), len(self.bounds.names))
        self.lower = self.bounds.lower[self.site] * pays
        self.upper = self.bounds.upper[self.site] * pays
        self._paid = [self._payments(case) for case in self.cases.members]
        self._on_sites = self.bounds.matrix.T.tocsr()
        site_cost = pricing.site_costs(problem, self.bounds)
        # A search compares designs of one size, so only what a booth costs above the least matters.
        self._least_booth_cost = float((site_cost / self.bounds.booths).min())
        self._surcharge = site_cost - self._least_booth_cost * self.bounds.booths

        no_toll = np.zeros(self.site.size)
        self.origin = self._first_point(no_toll, untolled)
        total_costs = self.cases.totals([each.total_cost for each in self.origin.equilibria])
        self.scale = float(total_costs.mean()) or 1.0
        longest = self._on_sites.max(axis=1).toarray().ravel()
        self.typical = self.origin.equilibrium.trip_value / longest[self.site]

    def _first_point(self, no_toll: FloatArray, untolled: tuple[Assignment, ...]) -> Point:
        """Equilibria that are at hand serve as they are, unless the bounds force a toll."""
        if not untolled:
            return self.at(no_toll)
        is_solved = all(each.relative_gap <= self._gap and not each.revenue for each in untolled)
        if not is_solved or np.clip(no_toll, self.lower, self.upper).any():
            return self.at(no_toll, Point(no_toll, untolled, np.inf, False))
        point = self.valued(no_toll, untolled)
        self.values.append(point.value)
        return point

    def _paying_groups(self) -> BoolArray:
        """For each level of a period, whether anybody pays it: an exempt class does not."""
        if not self.pricing.by_class:
            return np.ones(1, bool)
        return np.array([member.toll_factor > 0 for member in self.problem.classes])

    def _payments(self, case: Case) -> csr_array:
        """What a vehicle pays, with a row for each layer and link, and a column a parameter."""
        layers = case.problem.layers
        share = np.zeros((len(layers), self.levels))
        if self.pricing.by_class:
            share[np.arange(len(layers)), case.period * self._groups + layers.of_class] = 1.0
        else:
            share[:, case.period] = layers.toll_factor
        return csr_array(sparse.kron(csr_array(share), self.bounds.matrix, format="csr"))

    def tolls(self, parameters: FloatArray) -> FloatArray:
        """By period, by class if tolls differ by class (or else in one row), and by link."""
        by_level = self.bounds.matrix @ parameters.reshape(self.levels, -1).T
        return np.asarray(by_level.T.reshape(self.cases.periods, self._groups, -1))

    def solve(
        self, case: Case, parameters: FloatArray, gap: float, start: Assignment | None = None
    ) -> Assignment:
        """A case's equilibrium under these parameters."""
        tolls = self.tolls(parameters)[case.period]
        return assign(
            case.problem,
            tolls=None if self.pricing.by_class else tolls[0],
            class_tolls=tolls if self.pricing.by_class else None,
            gap=gap,
            threads=self._threads,
            warm_start=start,
        )

    def at(self, parameters: FloatArray, near: Point | None = None) -> Point:
        """The point at these parameters, within their bounds, solved from `near`'s equilibria."""
        parameters = np.clip(parameters, self.lower, self.upper)
        members = self.cases.members
        starts = (near.equilibria or self.origin.equilibria) if near else [None] * len(members)
        self.deadline.spend(self.point_work)
        try:
            found = tuple(
                self.solve(case, parameters, self._gap, start)
                for case, start in zip(members, starts, strict=True)
            )
        except UnboundedError:  # subsidies that pay for driving in circles
            if near is None or not self.values:
                raise
            return Point(parameters, near.equilibria, np.inf, False)
        point = self.valued(parameters, found)
        self.values.append(point.value)
        return point

    def valued(self, parameters: FloatArray, equilibria: tuple[Assignment, ...]) -> Point:
        """The point that has these equilibria."""
        cases = self.cases
        if any(each.relative_gap > self._gap for each in equilibria):
            return Point(parameters, equilibria, np.inf, False)
        revenues = cases.totals([each.revenue for each in equilibria])
        miss = np.array([self.bounds.revenue_miss(revenue) for revenue in revenues])
        values = cases.totals([self.pricing.value(each) for each in equilibria])
        values += REVENUE_PENALTY * benefit_per_money(self.problem) * miss
        values += self._surcharge @ self.tolled(parameters)
        value, emphasis = cases.combine(values, self.softness)
        feasible = miss.max() <= _REVENUE_TOLERANCE * equilibria[0].total_cost
        return Point(parameters, equilibria, value, bool(feasible), emphasis, values)

    def sharpened(self, softness: float) -> "Landscape":
        """The same landscape, with the worst of the scenarios smoothed less."""
        sharper = copy(self)
        sharper.softness = softness
        sharper.origin = sharper.revalued(self.origin)
        return sharper

    def revalued(self, point: Point) -> Point:
        """A point of a landscape with another softness, with its value on this one."""
        if point.by_scenario is None:
            return point
        value, emphasis = self.cases.combine(point.by_scenario, self.softness)
        return replace(point, value=value, emphasis=emphasis)

    def tolled(self, parameters: FloatArray) -> BoolArray:
        """Whether each site has a toll at any level."""
        return np.asarray(parameters.reshape(self.levels, -1).any(axis=0))

    def on_sites(self, sites: BoolArray) -> IntArray:
        """The parameters of the marked sites, at every level."""
        return np.flatnonzero(sites[self.site])

    def booths(self, parameters: FloatArray) -> int:
        """How many links have a toll at any level."""
        return int(self.bounds.booths @ self.tolled(parameters))

    def rank_with_booths(self, point: Point) -> tuple[bool, float]:
        """The point's rank among those of any size, with the whole cost of its booths."""
        cost = self._least_booth_cost * self.booths(point.parameters)
        return not point.feasible, point.value + cost * float(point.emphasis @ self.cases.stretch)

    def marginal(self, optimum: Assignment | Sequence[Assignment]) -> FloatArray:
        """The parameters nearest to the marginal-cost tolls of the optimum, or of each period's."""
        optima = [optimum] if isinstance(optimum, Assignment) else optimum
        return self.nearest(np.array([each.marginal_charge for each in optima]))

    def nearest(self, tolls: FloatArray) -> FloatArray:
        """The parameters, bounds aside, nearest to these tolls by link, or by period and link."""
        by_period = np.broadcast_to(tolls, (self.cases.periods, tolls.shape[-1]))
        fitted = (self._on_sites @ by_period.T).T / self._on_sites.power(2).sum(axis=1)
        return np.asarray(np.repeat(fitted, self._groups, axis=0).ravel())

    def derivatives(self, point: Point) -> Derivatives:
        """Those of the point's value. They are kept for as long as the point is."""
        if point not in self._derivatives:
            self._derivatives[point] = Derivatives(point.parameters, list(self._terms(point)))
        return self._derivatives[point]

    def _terms(self, point: Point) -> Iterator[Term]:
        revenues = self.cases.totals([each.revenue for each in point.equilibria])
        too_little = (revenues < self.bounds.min_revenue).astype(float)
        too_much = (revenues > self.bounds.max_revenue).astype(float)
        on_revenue = self.pricing.revenue_weight + REVENUE_PENALTY * (too_little - too_much)
        for index, case in enumerate(self.cases.members):
            weight = case.weight * self.cases.stretch[case.scenario]
            money = weight * benefit_per_money(case.problem)
            is_charged = point.equilibria[index].layer_toll != 0
            yield Term(
                case.scenario,
                point.sensitivities[index],
                self._paid[index],
                benefit=weight * (1 - self.pricing.revenue_weight),
                revenue=money * on_revenue[case.scenario],
                handling=money * self.pricing.cost_per_transaction * is_charged,
            )

    def gradient(self, point: Point) -> FloatArray:
        """The value's derivative in every parameter."""
        return np.asarray(point.emphasis @ self.derivatives(point).slopes)

    def hessian(self, point: Point, chosen: IntArray) -> FloatArray:
        """Gauss-Newton's, among these parameters, made positive definite."""
        own = self.derivatives(point)
        curvature = own.curvature(chosen, point.emphasis)
        return self.completed(curvature, own.slopes, point.emphasis, chosen)

    def completed(
        self, curvature: FloatArray, slopes: FloatArray, emphasis: FloatArray, chosen: IntArray
    ) -> FloatArray:
        """The Hessian that goes with the scenarios' weighted curvature, and with their slopes."""
        slopes = slopes[:, chosen]
        slope = emphasis @ slopes
        hessian = (curvature + curvature.T) / 2
        if self.cases.takes_worst:  # a step that favours one scenario soon makes another the worst
            spread = slopes - slope
            width = self.softness * self.cases.mean_gain
            hessian += spread.T @ (emphasis[:, np.newaxis] * spread) / width
        # Where flows don't respond, this keeps a step to about the cost of a trip.
        reach = self.typical[chosen]
        steepest = np.abs(slope * reach).max(initial=0.0) + _LEAST_SLOPE * self.scale
        floor = steepest / reach**2 + _RIDGE * np.abs(hessian.diagonal())
        return np.asarray(hessian + np.diag(floor))

    def unseen_curvature(self, point: Point) -> FloatArray:
        """By parameter, a guess at the curvature from routes that are not yet in use."""
        paying = sum(vehicles @ paid for vehicles, paid in self._passing(point))
        return np.asarray(_DIVERSION * paying / self.typical)

    def entry_cost(self, point: Point) -> FloatArray:
        """By parameter, what running costs add to the value as soon as it is not zero."""
        cost = self._surcharge[self.site] / self.levels
        if self.pricing.cost_per_transaction:
            charged = sum(vehicles @ (paid != 0) for vehicles, paid in self._passing(point))
            cost = cost + self.pricing.cost_per_transaction * charged
        return np.asarray(cost)

    def _passing(self, point: Point) -> Iterator[tuple[FloatArray, csr_array]]:
        """Each case's vehicles by layer and link, weighted as their money is, and what they pay."""
        cases = zip(self.cases.members, point.equilibria, self._paid, strict=True)
        for case, equilibrium, paid in cases:
            weight = (point.emphasis * self.cases.stretch)[case.scenario] * case.weight
            vehicles = transactions(equilibrium, everywhere=True).ravel()
            yield weight * benefit_per_money(case.problem) * vehicles, paid

    def descend(self, start: Point, chosen: IntArray, steps: int, tolerance: float) -> Point:
        """The best point met by `descend`, within the parameters' own bounds."""
        return descend(self, start, chosen, steps, tolerance)
