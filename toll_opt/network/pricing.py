"""Toll rules as the parameters of a design: the numbers to choose, and the tolls that they set."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Assignment
from toll_opt.network.demand import Demand, FixedDemand, GravityDemand, VariableDemand
from toll_opt.network.limits import Bound, TollRules, as_rules, bound_by_link
from toll_opt.network.paths import least_costs
from toll_opt.network.problem import Problem

_ROUND_OFF = 1e-9  # of a step

# The fields that only the gradient method and the frontier can honour.
SEARCH_ONLY = ("step", "min_toll", "by_class", "cost_per_booth", "cost_per_transaction")


class Parameters(NamedTuple):
    """The numbers x to choose: tolls = matrix @ x, with lower ≤ x ≤ upper.

    Attributes:
        names: a link, a group's name, or the links of a group joined by `+`.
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


@dataclass(frozen=True, repr=False)
class Pricing(TollRules):
    """`TollRules` that start from a list of tollable links, with no subsidies by default.

    Where neither they nor the problem's limits give an upper bound, `default_upper` does.
    """

    tollable: Sequence[str] = field()
    lower: Bound = field(default=0.0, kw_only=True)

    @classmethod
    def of(cls, rules: TollRules | Iterable[str] | None, problem: Problem) -> "Pricing":
        """Any form of the rules, or by default the problem's limits, with its links listed.

        Such settings as a price step are taken from the problem's limits, if only they have one.
        """
        limits = problem.limits
        rules = limits if rules is None else as_rules(rules)
        rules.check(problem.network)
        changes = _inherited(rules, limits)
        if rules.tollable is None:
            tollable = _open_roads(rules, problem)
            changes |= {"tollable": tollable, "untollable": (), **_on_links(rules, tollable)}
        if isinstance(rules, cls) and not changes:
            return rules
        return rules.as_form(cls, **changes)

    @property
    def has_prices(self) -> bool:
        """Whether a step or a least toll rules out some values within the bounds."""
        return bool(self.step or self.min_toll)

    @property
    def has_costs(self) -> bool:
        """Whether booths or transactions cost anything."""
        return bool(self.cost_per_booth or self.cost_per_transaction)

    def value(self, assignment: Assignment) -> float:
        """The figure to minimise: −(1 − w)·net benefit − w·revenue + the cost of transactions."""
        weight = self.revenue_weight
        money = weight * assignment.revenue if weight else 0.0
        if self.cost_per_transaction:
            money -= self.cost_per_transaction * float(transactions(assignment).sum())
        net_benefit = assignment.net_benefit
        return -(1 - weight) * net_benefit - benefit_per_money(assignment.problem) * money

    def site_costs(self, problem: Problem, parameters: Parameters) -> FloatArray:
        """What the booths of each parameter cost to run, in the unit of the net benefit."""
        booths = self.booth_cost(problem.network) @ (parameters.matrix != 0)
        return np.asarray(self.cost_per_booth * benefit_per_money(problem) * booths)

    def parameters(self, problem: Problem) -> Parameters:
        """The parameters on this problem, within both these rules and `problem.limits`."""
        network = problem.network
        self._check_links(problem)
        if self.by_class and not problem.classes:
            raise InputError("by_class needs classes of traveller. Add them, or leave it out.")
        own = self.on(network)
        both = (own, problem.limits.on(network))
        size = {link: (own if own.lengths else both[1]).size(link) for link in self.tollable}
        if flat := [link for link in self.tollable if not size[link]]:
            raise InputError(
                f"Links {listing(flat)} have no length to charge by. Take them out of tollable."
            )
        groups = join_groups(self, self._equal_groups(both, size))
        place = {link: k for k, group in enumerate(groups.values()) for link in group}
        entries = (network.positions(self.tollable), [place[link] for link in self.tollable])
        matrix = csr_array((list(size.values()), entries), shape=(len(network.links), len(groups)))

        lower = np.full(len(groups), -np.inf)
        upper = np.full(len(groups), np.inf)
        for link, k in place.items():
            for rules in both:
                ratio = rules.size(link) / size[link]
                floor = rules.lower.get(link, 0.0 if rules is own else -np.inf)
                lower[k] = max(lower[k], floor * ratio)
                upper[k] = min(upper[k], rules.upper.get(link, np.inf) * ratio)
        notes = []
        if np.isinf(upper).any():
            most = default_upper(problem)
            rates = np.array([most / max(size[a] for a in group) for group in groups.values()])
            rates = np.maximum(rates, max(self.step or 0.0, self.min_toll or 0.0))
            upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + rates, upper)
            notes.append(
                f"Where no upper bound was given, a toll is at most {most:g} above its least: "
                "twice the cost of the dearest trip on a network loaded to capacity."
            )
        lower, upper = price_range(self, list(groups), lower, upper)
        found = Parameters(tuple(groups), matrix, lower, upper, *_revenue_range(both), tuple(notes))
        forced = found.booths @ ((lower > 0) | (upper < 0))
        if self.booths is not None and forced > self.booths:
            raise InputError(
                f"The bounds force a toll on {forced:g} links, but booths is {self.booths}. "
                "Allow more booths, or let those tolls be zero."
            )
        return found

    def _check_links(self, problem: Problem) -> None:
        network = problem.network
        limits = problem.limits.on(network)
        network.positions(self.tollable)
        faults = {
            "are untollable by the problem's limits": set(limits.untollable),
            "are both tollable and untollable": set(self.untollable),
            "are virtual, and stand for no road": set(network.links).difference(network.roads),
        }
        for fault, marked in faults.items():
            if bad := [link for link in self.tollable if link in marked]:
                raise InputError(f"Links {listing(bad)} {fault}. Take them out of tollable.")
        self.require_tollable(
            _charged(limits), "the problem's limits with bounds that rule out zero"
        )

    def _equal_groups(
        self, both: Sequence[TollRules], size: Mapping[str, float]
    ) -> list[Sequence[str]]:
        """The shared groups of these rules and the problem's that have a tollable link."""
        groups = []
        for rules in both:
            for group in rules.group_links:
                if not any(link in size for link in group):
                    continue
                self.require_tollable(group, "a shared group of the problem's limits")
                if len({size[link] / rules.size(link) for link in group}) > 1:
                    raise InputError(
                        f"The rules give {listing(group)} one toll and one rate, but their "
                        "lengths differ. Turn per_distance off, or remove that group."
                    )
                groups.append(group)
        return groups


def benefit_per_money(problem: Problem) -> float:
    """What a unit of money counts for beside the net benefit.

    It is 1, unless there are classes and the net benefit is in time. Then it goes by their mean
    value of time.
    """
    if problem.counts_money or not problem.classes:
        return 1.0
    layers = problem.layers
    return 1 / float(layers.share @ (layers.value_of_time / layers.pce))


def transactions(assignment: Assignment, everywhere: bool = False) -> FloatArray:
    """By layer and link, the vehicles that are charged, or would be by a toll `everywhere`."""
    vehicles = assignment.layer_flow / assignment.problem.layers.pce[:, np.newaxis]
    return vehicles if everywhere else vehicles * (assignment.layer_toll != 0)


def join_groups(rules: TollRules, groups: Iterable[Sequence[str]]) -> dict[str, tuple[str, ...]]:
    """Each parameter's name and links, in the order of `rules.tollable`."""
    links = rules.tollable or ()
    joined = DisjointSet(links)
    for group in groups:
        for link in group[1:]:
            joined.merge(group[0], link)
    members: dict[str, list[str]] = {}
    for link in links:
        members.setdefault(joined[link], []).append(link)
    named = rules.shared if isinstance(rules.shared, Mapping) else {}
    names = {joined[group[0]]: name for name, group in named.items() if group}
    found = {names.get(root, "+".join(group)): tuple(group) for root, group in members.items()}
    if len(found) < len(members):
        raise InputError("A shared group has the name of a tolled link. Rename the group.")
    return found


def price_range(
    rules: TollRules, names: Sequence[str], lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The bounds, drawn in to the nearest prices that the step and the least toll allow."""
    if (crossed := np.flatnonzero(lower > upper)).size:
        ranges = listing(f"{names[k]} ({lower[k]:g} > {upper[k]:g})" for k in crossed.tolist())
        raise InputError(f"The lower bound is above the upper one on {ranges}. Widen them.")
    lower = price_above(rules, lower)
    upper = price_below(rules, upper)
    if (empty := np.flatnonzero(lower > upper)).size:
        where = listing(names[k] for k in empty.tolist())
        raise InputError(
            f"No toll within the bounds of {where} meets step and min_toll. Widen the bounds, or "
            "make those smaller."
        )
    return lower, upper


def price_above(rules: TollRules, values: FloatArray) -> FloatArray:
    """For each value, the least price at or above it that the step and the least toll allow."""
    if rules.min_toll:
        too_small = np.abs(values) < rules.min_toll
        values = np.where(too_small, rules.min_toll * (values > 0), values)
    if rules.step:
        # Rounding to figures makes three steps of 0.1 the 0.3 that a sign would show.
        figures = 12 - int(np.log10(rules.step))
        values = np.round(np.ceil(values / rules.step - _ROUND_OFF) * rules.step, figures)
    if rules.min_toll:  # a step up from a subsidy may have ended short of the least one
        values = np.where(np.abs(values) < rules.min_toll * (1 - _ROUND_OFF), 0.0, values)
    return values + 0.0


def price_below(rules: TollRules, values: FloatArray) -> FloatArray:
    """For each value, the greatest price at or below it that the step and the least toll allow."""
    return 0.0 - price_above(rules, -values)


def nearest_price(rules: TollRules, values: FloatArray) -> FloatArray:
    """For each value, the nearest price that the step and the least toll allow."""
    below = price_below(rules, values)
    above = price_above(rules, values)
    return np.where(values - below <= above - values, below, above)


def _inherited(rules: TollRules, limits: TollRules) -> dict[str, object]:
    """The settings that the problem's limits add to these rules."""
    changes: dict[str, object] = {}
    for name in limits.uses(
        *("booths", "step", "min_toll", "by_class", "booth_costs"),
        *("cost_per_booth", "cost_per_transaction", "revenue_weight"),
    ):
        theirs = getattr(limits, name)
        ours = getattr(rules, name)
        if not rules.uses(name):
            changes[name] = theirs
        elif name in ("booths", "min_toll"):
            changes[name] = min(ours, theirs) if name == "booths" else max(ours, theirs)
        elif ours != theirs:
            raise InputError(
                f"{name} is {ours} here, but {theirs} in the problem's limits. Give it once."
            )
    return changes


def _open_roads(rules: TollRules, problem: Problem) -> list[str]:
    """The roads that neither these rules nor the problem's limits keep free."""
    both = [each.on(problem.network) for each in (rules, problem.limits)]
    free = {link for each in both for link in each.untollable}
    groups = [group for each in both for group in each.shared]
    for _ in groups:  # a link that shares its toll with a free one is free
        free = free.union(*(group for group in groups if free.intersection(group)))
    if clash := [link for link in _charged(both[0]) if link in free]:
        raise InputError(
            f"Links {listing(clash)} must stay free, but their bounds rule out zero. Drop one rule."
        )
    return [link for link in problem.network.roads if link not in free]


def _on_links(rules: TollRules, links: Sequence[str]) -> dict[str, object]:
    """The fields that name links, without those that are not among `links`."""
    kept = set(links)
    changes: dict[str, object] = {
        name: {link: value for link, value in by_link.items() if link in kept}
        for name in ("lower", "upper", "lengths")
        if isinstance(by_link := getattr(rules, name), Mapping)
    }
    if isinstance(rules.shared, Mapping):
        changes["shared"] = {name: g for name, g in rules.shared.items() if kept.issuperset(g)}
    else:
        changes["shared"] = [group for group in rules.shared if kept.issuperset(group)]
    return changes


def _charged(limits: TollRules) -> list[str]:
    """The links whose own bounds rule out zero."""
    above = [link for link, least in bound_by_link(limits.lower, ()).items() if least > 0]
    return above + [link for link, most in bound_by_link(limits.upper, ()).items() if most < 0]


def _revenue_range(both: Sequence[TollRules]) -> tuple[float, float]:
    least = max((s.min_revenue for s in both if s.min_revenue is not None), default=-np.inf)
    most = min((s.max_revenue for s in both if s.max_revenue is not None), default=np.inf)
    if least > most:
        raise InputError(f"min_revenue ({least:g}) is above max_revenue ({most:g}). Widen them.")
    return least, most


def default_upper(problem: Problem) -> float:
    """Twice the cost of the dearest trip with every link at capacity, to two figures.

    If the trips exceed what the whole network carries at capacity, flows are raised to match; and
    no link carries less than a quarter of the largest OD pair's trips. With classes that cost
    is turned into money at their mean rate.
    """
    network = problem.network
    ends = problem.pair_origin, problem.pair_destination
    capacity = np.nan_to_num(network.delay.capacity, nan=0.0, posinf=0.0)
    empty = network.cost(np.zeros(capacity.size))
    least = least_costs(network, empty, *ends)
    layers = problem.layers
    trips = np.concatenate(
        [_rough_trips(own, least[layers.pairs_of(k)]) for k, own in enumerate(layers.demands)]
    )
    load = max(1.0, float(trips @ least) / (float(capacity @ empty) or 1.0))
    flow = np.maximum(load * capacity, trips.max() / 4)
    dearest = least_costs(network, network.cost(flow), *ends).max()
    return float(f"{2 * dearest * layers.money_per_time:.2g}") or 1.0


def _rough_trips(demand: Demand, cost: FloatArray) -> FloatArray:
    if isinstance(demand, FixedDemand):
        return demand.trips
    if isinstance(demand, GravityDemand):
        return np.full(cost.size, sum(demand.productions.values()) / cost.size)
    assert isinstance(demand, VariableDemand)
    return demand.trips_at(cost)
