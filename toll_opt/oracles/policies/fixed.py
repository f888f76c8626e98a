"""Toll policies that look at nothing but the clock, and the family of fixed link tolls."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network import Network, Problem
from toll_opt.network.arrays import FloatArray, column, read_only, require_numbers, set_fields
from toll_opt.network.limits import Bound, TollRules, as_rules, bound_by_link
from toll_opt.network.limits import link_names as link_names
from toll_opt.network.pricing import Pricing, join_groups, nearest_price, price_range
from toll_opt.oracles.interface import (
    Controller,
    Observation,
    Policy,
    PolicyFamily,
    Signal,
    require_signals,
)

# Rules that a family of policies can't hold: it sees neither the outcome nor the aim.
_NEED_OUTCOME = (
    *("min_revenue", "max_revenue", "revenue_weight", "booths", "by_class"),
    *("cost_per_booth", "cost_per_transaction"),
)


@dataclass(frozen=True)
class FixedTolls:
    """The same toll at all times on each link named. `FixedTolls()` charges nothing."""

    tolls: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = _by_link(self.tolls)
        values = column(list(given.values()), len(given), "Each link's toll")
        require_numbers(values, "A toll", list(given), "any")
        set_fields(self, tolls=dict(zip(given, values.tolist(), strict=True)))

    @property
    def needs(self) -> frozenset[Signal]:
        """Nothing: every oracle can run it."""
        return frozenset()

    def start(self, links: Sequence[str]) -> Controller:
        """A controller that gives these tolls, in the order of `links`, whatever it sees."""
        tolls = np.zeros(len(links))
        tolls[_positions(self.tolls, links)] = list(self.tolls.values())
        return lambda _: tolls.copy()


@dataclass(frozen=True)
class TimeOfDayTolls:
    """A schedule: each link has a toll for each of `times`, which holds until the next.

    Nothing is charged before the first time, and the last toll holds for ever. With
    `interpolate`, a toll moves in a straight line from each time to the next.
    """

    times: Sequence[float]
    tolls: Mapping[str, Sequence[float]]
    interpolate: bool = False

    def __post_init__(self) -> None:
        times = column(self.times, int(np.size(self.times)), "times")
        if not (times.size and np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError(f"A schedule's times must be finite and rising, not {self.times}.")
        tolls = {}
        for link, given in _by_link(self.tolls).items():
            if np.size(given) != times.size:
                raise InputError(f"Give link {link} one toll for each of the {times.size} times.")
            values = column(given, times.size, f"The tolls of link {link}")
            require_numbers(values, f"The toll of link {link}", times.tolist(), "any")
            tolls[link] = tuple(values.tolist())
        set_fields(self, times=tuple(times.tolist()), tolls=tolls)

    @property
    def needs(self) -> frozenset[Signal]:
        """The clock."""
        return frozenset({"time"})

    def start(self, links: Sequence[str]) -> Controller:
        """A controller that looks the time up in the schedule."""
        times = np.array(self.times)
        table = np.zeros((times.size, len(links)))
        for position, tolls in zip(_positions(self.tolls, links), self.tolls.values(), strict=True):
            table[:, position] = tolls

        def charge(seen: Observation) -> FloatArray:
            step = int(np.searchsorted(times, seen.time, side="right")) - 1
            if step < 0:
                return np.zeros(len(links))
            tolls: FloatArray = table[step].copy()
            if self.interpolate and step + 1 < times.size:
                share = (seen.time - times[step]) / (times[step + 1] - times[step])
                tolls += share * (table[step + 1] - table[step])
            return tolls

        return charge


@dataclass(frozen=True, repr=False)
class _Links:
    """Puts `links` first among the arguments of `LinkTolls`."""

    links: Sequence[str]


@dataclass(frozen=True, repr=False)
class LinkTolls(TollRules, _Links):
    """`TollRules` as a family of fixed tolls: a parameter for each link, or for each group.

    It needs no network, so every link needs an upper bound, and tolls by distance need `lengths`.
    The links of a shared group are tolled whether or not `links` names them.

    Attributes:
        groups, bounds: each parameter's links and range, by its name.
    """

    lower: float | Mapping[str, float] = 0.0
    upper: float | Mapping[str, float] = np.inf
    tollable: Sequence[str] = field(init=False)
    groups: Mapping[str, tuple[str, ...]] = field(init=False)
    bounds: Mapping[str, tuple[float, float]] = field(init=False)

    def __post_init__(self) -> None:
        links = _in_groups(link_names(self.links), TollRules(shared=self.shared).group_links)
        if isinstance(self.upper, float) and self.upper == np.inf:
            raise InputError("An upper bound must be finite. Give one, as in upper=20.")
        set_fields(self, links=links, tollable=links)
        rules = self.as_form(TollRules)
        rules.refuse("A search over fixed tolls", "by_class")
        groups = join_groups(rules, rules.group_links)
        floor = _each_link(rules.lower, links, "A lower bound", 0.0)
        cap = _each_link(rules.upper, links, "An upper bound", np.inf)
        lower = np.array([max(floor[link] for link in group) for group in groups.values()])
        upper = np.array([min(cap[link] for link in group) for group in groups.values()])
        lower, upper = price_range(rules, list(groups), lower, upper)
        ranges = zip(lower.tolist(), upper.tolist(), strict=True)
        set_fields(self, groups=groups, bounds=dict(zip(groups, ranges, strict=True)))
        set_fields(self, untollable=rules.untollable, booth_costs=rules.booth_costs)
        if clash := [link for link in links if link in rules.untollable]:
            raise InputError(f"Links {listing(clash)} are both tollable and untollable. Choose.")
        if self.per_distance or self.lengths is not None:
            if not any((rules.lengths or {}).values()):
                raise InputError("A toll by distance needs lengths, and these links have none.")
            lengths = _each_link(rules.lengths, links, "A length", np.nan)
            require_numbers(np.array(list(lengths.values())), "A length", links)
            set_fields(self, lengths=lengths)

    @classmethod
    def of(cls, rules: TollRules | Sequence[str], problem: Problem | None = None) -> "LinkTolls":
        """Any form of the rules as a family to search, within the problem's limits if given.

        Raises:
            InputError: for rules that a family can't hold, since they depend on the outcome.
        """
        rules = as_rules(rules) if problem is None else Pricing.of(rules, problem)
        for each in (rules,) if problem is None else (rules, problem.limits):
            each.refuse("A search over fixed tolls", *_NEED_OUTCOME)
        if isinstance(rules, cls):
            return rules
        if problem is not None and isinstance(rules, Pricing):
            rules = _within(rules, problem)
        if rules.tollable is None or rules.upper is None:
            raise InputError("Without a static network, the toll rules need tollable and upper.")
        return cls(
            rules.tollable,
            rules.lower or 0.0,
            rules.upper,
            untollable=rules.untollable,
            shared=rules.shared,
            per_distance=rules.per_distance,
            lengths=rules.lengths,
            step=rules.step,
            min_toll=rules.min_toll,
        )

    @classmethod
    def by_distance(
        cls, network: Network, links: Sequence[str], lower: float = 0.0, upper: float = np.inf
    ) -> "LinkTolls":
        """One parameter, `rate`: each link charges the rate times its length."""
        names = link_names(links)
        lengths = dict(zip(names, network.length[network.positions(names)].tolist(), strict=True))
        return cls(names, lower, upper, shared={"rate": names}, lengths=lengths)

    def policy(self, parameters: FloatArray) -> FixedTolls:
        """The tolls of these parameters, each at the nearest price that the rules allow."""
        values = nearest_price(self, column(parameters, len(self.groups), "The parameters"))
        return FixedTolls(
            {
                link: value * self.size(link)
                for group, value in zip(self.groups.values(), values.tolist(), strict=True)
                for link in group
            }
        )


def as_family(
    family: PolicyFamily | TollRules | Sequence[str], oracle: object = None
) -> PolicyFamily:
    """A policy family as it is, and toll rules as the family of fixed tolls that they allow.

    If the oracle has a static problem, that supplies the links, their lengths and any limits.
    """
    if isinstance(family, LinkTolls):
        return LinkTolls.of(family)
    if hasattr(family, "policy"):
        if isinstance(within := getattr(family, "tolls", None), LinkTolls):
            LinkTolls.of(within)  # refuses a limit on booths, and the like
        return cast(PolicyFamily, family)
    problem = getattr(oracle, "problem", None)
    return LinkTolls.of(family, problem if isinstance(problem, Problem) else None)


def _within(pricing: Pricing, problem: Problem) -> TollRules:
    """The rules with their groups, bounds and lengths as they are on this problem."""
    found = pricing.parameters(problem)
    entries = found.matrix[problem.network.positions(pricing.tollable)]
    place = dict(zip(pricing.tollable, entries.indices.tolist(), strict=True))
    groups: dict[str, list[str]] = {name: [] for name in found.names}
    for link, k in place.items():
        groups[found.names[k]].append(link)
    by_distance = pricing.per_distance or (entries.data != 1).any()
    return pricing.as_form(
        TollRules,
        lower={link: found.lower[k] for link, k in place.items()},
        upper={link: found.upper[k] for link, k in place.items()},
        shared=groups,
        per_distance=False,
        lengths=dict(zip(place, entries.data.tolist(), strict=True)) if by_distance else None,
    )


def fixed_tolls(oracle: object, policy: Policy, links: Sequence[str]) -> FloatArray:
    """Each link's toll, for an oracle that runs only fixed tolls and refuses all else."""
    require_signals(oracle, policy, frozenset())
    tolls = column(policy.start(links)(Observation()), len(links), "A policy's tolls")
    require_numbers(tolls, "A toll", links, "any")
    return read_only(tolls)


def _by_link(values: object) -> dict[str, Any]:
    if not hasattr(values, "items"):
        raise InputError("Give values by link, such as {'5-7': 8.0}.")
    return {str(link): value for link, value in values.items()}


def _positions(named: Iterable[str], links: Sequence[str]) -> list[int]:
    index = {link: i for i, link in enumerate(links)}
    try:
        return [index[link] for link in named]
    except KeyError as error:
        raise unknown("link", error.args[0], links) from None


def _in_groups(links: Sequence[str], groups: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """The links and those of the groups, with each group where its first link stood."""
    if not all(groups):
        raise InputError("A shared group has no links. Name its links, or remove it.")
    group_of = {link: group for group in groups for link in group}
    ordered = (member for link in (*links, *group_of) for member in group_of.get(link, [link]))
    if not (names := tuple(dict.fromkeys(ordered))):
        raise InputError("There are no links to toll. Name at least one.")
    return names


def _each_link(given: Bound, links: Sequence[str], name: str, default: float) -> dict[str, float]:
    by_link = dict.fromkeys(links, default) | dict(bound_by_link(given, links))
    require_numbers(np.array(list(by_link.values())), name, links, "any")
    return by_link
