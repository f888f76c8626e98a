"""A second-best pricing problem: which links may be tolled, how, and to what end."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, column, require_numbers, set_fields
from toll_opt.network.assignment import Assignment
from toll_opt.network.demand import FixedDemand, GravityDemand, VariableDemand
from toll_opt.network.paths import least_costs
from toll_opt.network.problem import Problem
from toll_opt.network.scalars import require_count


class Parameters(NamedTuple):
    """The numbers x to choose: tolls = matrix @ x, with lower ≤ x ≤ upper.

    Attributes:
        names: a link, or the links of a group joined by `+`.
        matrix: a row for each link of the network, a column for each parameter.
        min_revenue, max_revenue: infinite where there is no limit.
        notes: states the default upper bound, if it applies.
    """

    names: tuple[str, ...]
    matrix: csr_array
    lower: FloatArray
    upper: FloatArray
    min_revenue: float
    max_revenue: float
    notes: tuple[str, ...]

    @property
    def booths(self) -> FloatArray:
        """How many links each parameter tolls."""
        return np.bincount(self.matrix.indices, minlength=len(self.names)).astype(float)

    def revenue_miss(self, revenue: float) -> float:
        """How far a revenue lies outside the range."""
        return max(self.min_revenue - revenue, revenue - self.max_revenue, 0.0)


@dataclass(frozen=True)
class Pricing:
    """The tolls that may be set, in the network's units of time, and the aim.

    Attributes:
        tollable: the links that may be tolled.
        lower, upper: bounds on the parameters: one number, or by link. Where neither this nor the
            problem's limits give an upper bound, `default_upper` does.
        shared: groups of links with one parameter, such as a cordon.
        per_distance: a parameter is a rate on the link's length, not a toll.
        revenue_weight: w in `value`. At 0 only net benefit counts, and at 1 only revenue.
        booths: toll at most this many of the tollable links.
    """

    tollable: Sequence[str]
    _: KW_ONLY
    lower: float | Mapping[str, float] = 0.0
    upper: float | Mapping[str, float] | None = None
    shared: Sequence[Sequence[str]] = ()
    per_distance: bool = False
    min_revenue: float | None = None
    max_revenue: float | None = None
    revenue_weight: float = 0.0
    booths: int | None = None

    def __post_init__(self) -> None:
        if any(isinstance(links, str) for links in (self.tollable, self.shared, *self.shared)):
            raise InputError(
                "Give tollable as a list of links, and shared as a list of lists of links."
            )
        shared = tuple(tuple(map(str, group)) for group in self.shared)
        set_fields(self, tollable=tuple(map(str, self.tollable)), shared=shared)
        if not self.tollable:
            raise InputError("No link is tollable. Name at least one.")
        if repeated := [link for link, count in Counter(self.tollable).items() if count > 1]:
            raise InputError(f"Tollable links are repeated: {listing(repeated)}. Name each once.")
        self._require_tollable([link for group in shared for link in group], "shared")
        for name in "lower", "upper", "min_revenue", "max_revenue", "revenue_weight":
            self._settle_numbers(name)
        if not 0 <= self.revenue_weight <= 1:
            raise InputError(f"revenue_weight must be from 0 to 1, not {self.revenue_weight}.")
        if self.booths is not None:
            require_count(0, booths=self.booths)

    def _settle_numbers(self, name: str) -> None:
        given = getattr(self, name)
        if isinstance(given, Mapping) and name in ("lower", "upper"):
            links = list(map(str, given))
            self._require_tollable(links, name)
            values = column(list(given.values()), len(links), name)
            require_numbers(values, name, links, "any")
            set_fields(self, **{name: dict(zip(links, values.tolist(), strict=True))})
        elif given is not None or name in ("lower", "revenue_weight"):
            values = column(given, 1, name)
            require_numbers(values, "A pricing setting", [name], "any")
            set_fields(self, **{name: float(values[0])})

    def _require_tollable(self, links: Sequence[str], where: str) -> None:
        tollable = set(self.tollable)
        if others := [link for link in links if link not in tollable]:
            raise InputError(
                f"Links {listing(others)} are in {where}, but are not tollable. "
                "Make them tollable, or take them out."
            )

    def value(self, assignment: Assignment) -> float:
        """The figure to minimise: −(1 − w)·net benefit − w·revenue."""
        weight = self.revenue_weight
        return -(1 - weight) * assignment.net_benefit - weight * assignment.revenue

    def parameters(self, problem: Problem) -> Parameters:
        """The parameters on this problem, within both these limits and `problem.limits`."""
        network, limits = problem.network, problem.limits
        at = network.positions(self.tollable)
        self._check_links(problem)
        size = dict.fromkeys(self.tollable, 1.0)
        if self.per_distance:
            size = dict(zip(self.tollable, network.length[at].tolist(), strict=True))
        groups = self._groups(problem, size)
        names = tuple("+".join(group) for group in groups)
        place = {link: k for k, group in enumerate(groups) for link in group}
        entries = (list(size.values()), (at, [place[link] for link in self.tollable]))
        matrix = csr_array(entries, shape=(len(network.links), len(groups)))

        def bounds(own: Any, limit: Mapping[str, float], group: list[str]) -> list[float]:
            by_link = own if isinstance(own, Mapping) else dict.fromkeys(group, own)
            found = [by_link[link] for link in group if by_link.get(link) is not None]
            return found + [limit[link] / size[link] for link in group if link in limit]

        floor = self.lower
        if isinstance(floor, Mapping):
            floor = {**dict.fromkeys(self.tollable, 0.0), **floor}
        lower = np.array([max(bounds(floor, limits.lower, group)) for group in groups])
        upper = np.array([min(bounds(self.upper, limits.upper, g), default=np.inf) for g in groups])
        notes = []
        if np.isinf(upper).any():
            most = default_upper(problem)
            rates = np.array([most / max(size[link] for link in group) for group in groups])
            upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + rates, upper)
            notes.append(
                f"Where no upper bound was given, a toll is at most {most:g} above its least: "
                "twice the cost of the dearest trip on a network loaded to capacity."
            )
        if (crossed := np.flatnonzero(lower > upper)).size:
            ranges = listing(f"{names[k]} ({lower[k]:g} > {upper[k]:g})" for k in crossed)
            raise InputError(f"The lower bound is above the upper one on {ranges}. Widen them.")
        found = Parameters(names, matrix, lower, upper, *self._revenue_range(problem), tuple(notes))
        forced = found.booths @ ((lower > 0) | (upper < 0))
        if self.booths is not None and forced > self.booths:
            raise InputError(
                f"The bounds force a toll on {forced:g} links, but booths is {self.booths}. "
                "Allow more booths, or let those tolls be zero."
            )
        return found

    def _check_links(self, problem: Problem) -> None:
        network, limits = problem.network, problem.limits
        faults = {
            "are untollable by the problem's limits": np.isin(network.links, limits.untollable),
            "are virtual, and stand for no road": network.virtual,
            "have no length to charge by": (network.length == 0) & self.per_distance,
        }
        for fault, marked in faults.items():
            if bad := [link for link in self.tollable if marked[network.link_index[link]]]:
                raise InputError(f"Links {listing(bad)} {fault}. Take them out of tollable.")
        charged = [link for link, least in limits.lower.items() if least > 0]
        charged += [link for link, most in limits.upper.items() if most < 0]
        self._require_tollable(charged, "the problem's limits with bounds that rule out zero")

    def _groups(self, problem: Problem, size: Mapping[str, float]) -> list[list[str]]:
        """The links of each parameter. Groups that overlap become one."""
        equal = [group for group in problem.limits.shared if any(link in size for link in group)]
        for group in equal:
            self._require_tollable(group, "a shared group of the problem's limits")
            if len({size[link] for link in group}) > 1:
                raise InputError(
                    f"The problem's limits give {listing(group)} one toll, but their lengths "
                    "differ. Turn per_distance off, or remove that group."
                )
        joined = DisjointSet(self.tollable)
        for group in (*self.shared, *equal):
            for link in group[1:]:
                joined.merge(group[0], link)
        groups: dict[str, list[str]] = {}
        for link in self.tollable:
            groups.setdefault(joined[link], []).append(link)
        return list(groups.values())

    def _revenue_range(self, problem: Problem) -> tuple[float, float]:
        both = (self, problem.limits)
        least = max((s.min_revenue for s in both if s.min_revenue is not None), default=-np.inf)
        most = min((s.max_revenue for s in both if s.max_revenue is not None), default=np.inf)
        if least > most:
            raise InputError(
                f"min_revenue ({least:g}) is above max_revenue ({most:g}). Widen them."
            )
        return least, most


def default_upper(problem: Problem) -> float:
    """Twice the cost of the dearest trip with every link at capacity, to two figures.

    If the trips exceed what the whole network carries at capacity, flows are raised to match; and
    no link carries less than a quarter of the largest OD pair's trips.
    """
    network, ends = problem.network, (problem.pair_origin, problem.pair_destination)
    capacity = np.nan_to_num(network.delay.capacity, nan=0.0, posinf=0.0)
    empty = network.cost(np.zeros(capacity.size))
    least = least_costs(network, empty, *ends)
    trips = _rough_trips(problem, least)
    load = max(1.0, float(trips @ least) / (float(capacity @ empty) or 1.0))
    flow = np.maximum(load * capacity, trips.max() / 4)
    dearest = least_costs(network, network.cost(flow), *ends).max()
    return float(f"{2 * dearest:.2g}") or 1.0


def _rough_trips(problem: Problem, cost: FloatArray) -> FloatArray:
    demand = problem.demand
    if isinstance(demand, FixedDemand):
        return demand.trips
    if isinstance(demand, GravityDemand):
        return np.full(cost.size, sum(demand.productions.values()) / cost.size)
    assert isinstance(demand, VariableDemand)
    return demand.trips_at(cost)
