"""The one description of what may be tolled, within what bounds and in which groups."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeAlias, TypeVar

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, column, require_numbers, set_fields
from toll_opt.network.graph import Network
from toll_opt.network.scalars import require_count, require_positive

Bound: TypeAlias = float | Mapping[str, float] | None
Groups: TypeAlias = Sequence[Sequence[str]] | Mapping[str, Sequence[str]]
_Form = TypeVar("_Form", bound="TollRules")


@dataclass(frozen=True, kw_only=True, repr=False)
class TollRules:
    """What may be tolled, and how. First-best, second-best and every search take it.

    `TollLimits`, `Pricing` and `LinkTolls` are forms of it that differ in their positional
    arguments and defaults. Amounts are money if the problem has classes, and else time.

    Attributes:
        tollable: the links that may be tolled; by default every road.
        untollable: links that must stay free.
        lower, upper: bounds: one number for every tollable link, or numbers by link.
        shared: groups of links with one toll, such as a cordon. A mapping names them. Groups
            that overlap become one.
        booth_costs: what a booth on each link counts for, where not 1.
        min_revenue, max_revenue: a range for the revenue.
        per_distance: bounds, groups and steps speak of a rate on each link's length.
        lengths: by link, the lengths to charge by in place of the network's.
        booths: toll at most this many links.
        step: every toll is a whole multiple of this.
        min_toll: a toll that is not zero is at least this large.
        by_class: each class of traveller has tolls of its own.
        cost_per_booth, cost_per_transaction: what it costs to run a booth for the period that
            the demand covers, and to charge one vehicle at one booth.
        revenue_weight: w in the aim of a second-best design, (1 − w)·net benefit + w·revenue.
    """

    tollable: Sequence[str] | None = None
    untollable: Sequence[str] = ()
    lower: Bound = None
    upper: Bound = None
    shared: Groups = ()
    booth_costs: Mapping[str, float] = field(default_factory=dict)
    min_revenue: float | None = None
    max_revenue: float | None = None
    per_distance: bool = False
    lengths: Mapping[str, float] | None = None
    booths: int | None = None
    step: float | None = None
    min_toll: float | None = None
    by_class: bool = False
    cost_per_booth: float = 0.0
    cost_per_transaction: float = 0.0
    revenue_weight: float = 0.0

    def __post_init__(self) -> None:
        self._read_links()
        self._read_numbers()
        if self.tollable is not None:
            self.require_tollable([link for group in self.group_links for link in group], "shared")
            for name in "lower", "upper", "lengths":
                if isinstance(by_link := getattr(self, name), Mapping):
                    self.require_tollable(by_link, name)

    def _read_links(self) -> None:
        if self.tollable is not None:
            set_fields(self, tollable=link_names(self.tollable, "tollable"))
            if not self.tollable:
                raise InputError("No link is tollable. Name at least one.")
        untollable = tuple(map(str, _listed(self.untollable, "untollable")))
        set_fields(self, untollable=untollable, shared=read_groups(self.shared))

    def _read_numbers(self) -> None:
        for name in "lower", "upper":
            given = getattr(self, name)
            if hasattr(given, "items"):
                set_fields(self, **{name: _numbers_by_link(given, name)})
            elif given is not None:
                set_fields(self, **{name: _number(given, name)})
        set_fields(self, booth_costs=_numbers_by_link(self.booth_costs, "booth_costs"))
        if self.lengths is not None:
            set_fields(self, lengths=_numbers_by_link(self.lengths, "lengths"))
        for name in "min_revenue", "max_revenue":
            if getattr(self, name) is not None:
                set_fields(self, **{name: _number(getattr(self, name), name)})
        for name in "revenue_weight", "cost_per_booth", "cost_per_transaction":
            set_fields(self, **{name: _number(getattr(self, name), name)})
        if not 0 <= self.revenue_weight <= 1:
            raise InputError(f"revenue_weight must be from 0 to 1, not {self.revenue_weight}.")
        if min(self.cost_per_booth, self.cost_per_transaction) < 0:
            raise InputError("cost_per_booth and cost_per_transaction must be 0 or more.")
        require_positive(**{name: getattr(self, name) for name in self.uses("step", "min_toll")})
        if self.booths is not None:
            require_count(0, booths=self.booths)

    def __repr__(self) -> str:
        names = self.uses(*(each.name for each in fields(self) if each.init))
        given = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({given})"

    def uses(self, *names: str) -> list[str]:
        """Those of the named fields that are not at their defaults."""
        defaults = {
            each.name: each.default if each.default_factory is MISSING else each.default_factory()
            for each in fields(self)
        }
        return [name for name in names if getattr(self, name) != defaults[name]]

    def refuse(self, what: str, *names: str) -> None:
        """Raise `InputError` if any of these fields is set, since `what` can't honour it."""
        if used := self.uses(*names):
            raise InputError(
                f"{what} can't honour {listing(used)} in the toll rules. Leave that out, or use "
                "the gradient method of second-best, or the frontier."
            )

    def as_form(self, form: type[_Form], **changes: Any) -> _Form:
        """The same rules as another form, such as `Pricing`, with any fields changed."""
        kept = {each.name: getattr(self, each.name) for each in fields(TollRules)}
        return form(**kept | changes)

    @property
    def group_links(self) -> list[Sequence[str]]:
        """The links of each shared group, whether or not the groups are named."""
        return list(self.shared.values() if isinstance(self.shared, Mapping) else self.shared)

    @property
    def restricts(self) -> bool:
        """Whether any tolls are ruled out. Costs rule out none."""
        bounded = any(bound not in (None, {}) for bound in (self.lower, self.upper))
        others = self.uses("min_revenue", "max_revenue", "booths", "step", "min_toll")
        return bool(bounded or others or self.tollable or self.untollable or self.shared)

    def require_tollable(self, links: Iterable[str], where: str) -> None:
        """Raise `InputError` unless `tollable` lists all these links, which stand in `where`."""
        tollable = set(self.tollable or ())
        if others := [link for link in links if link not in tollable]:
            raise InputError(
                f"Links {listing(others)} are in {where}, but are not tollable. "
                "Make them tollable, or take them out."
            )

    def size(self, link: str) -> float:
        """The toll that a rate of 1 puts on a link. Call `on` first if the rules go by distance."""
        return self.lengths.get(link, 1.0) if self.lengths else 1.0

    def booth_cost(self, network: Network) -> FloatArray:
        """What a booth counts for on every link."""
        cost = np.ones(len(network.links))
        cost[network.positions(self.booth_costs)] = list(self.booth_costs.values())
        return cost

    def check(self, network: Network) -> None:
        """Raise `InputError` for a link that the network lacks, or a negative booth cost."""
        by_link = [each for each in (self.lower, self.upper) if isinstance(each, Mapping)]
        for links in self.tollable or (), self.untollable, *self.group_links, *by_link:
            network.positions(links)
        network.positions(self.lengths or ())
        require_numbers(self.booth_cost(network), "A booth cost", network.links)

    def on(self, network: Network) -> "TollLimits":
        """The same rules, checked and spelled out link by link, as `Problem.limits` holds them.

        `untollable` then lists every link that must stay free, `lower` and `upper` are mappings,
        `shared` is a sequence of groups, and `lengths` is set if the rules go by distance.
        """
        self.check(network)
        named = set(network.roads if self.tollable is None else self.tollable)
        free = dict.fromkeys([*self.untollable, *(a for a in network.roads if a not in named)])
        tollable = [link for link in network.roads if link not in free]
        lengths = self.lengths
        if self.per_distance or lengths:
            own = {link: float(network.length[network.link_index[link]]) for link in tollable}
            lengths = own | dict(lengths or {})
            require_numbers(np.array(list(lengths.values())), "A length", list(lengths))
            # No rate puts a toll on a link without length.
            free |= dict.fromkeys(link for link in tollable if not lengths[link])
        return self.as_form(
            TollLimits,
            tollable=None,
            untollable=tuple(free),
            lower=bound_by_link(self.lower, tollable),
            upper=bound_by_link(self.upper, tollable),
            shared=self.group_links,
            lengths=lengths,
        )


@dataclass(frozen=True, repr=False)
class TollLimits(TollRules):
    """`TollRules` that start from every road, and name the exceptions.

    In a first-best design they limit the charge: the toll plus any constraint cost.
    """

    untollable: Sequence[str] = ()
    lower: Any = field(default_factory=dict)
    upper: Any = field(default_factory=dict)
    shared: Sequence[Sequence[str]] = ()
    booth_costs: Mapping[str, float] = field(default_factory=dict)
    min_revenue: float | None = None
    max_revenue: float | None = None


def as_rules(given: TollRules | Iterable[str] | None) -> TollRules:
    """Any form of the rules as it is, a list of links as the tollable ones, `None` as no rule."""
    if isinstance(given, TollRules):
        return given
    if isinstance(given, Mapping) or not (given is None or isinstance(given, Iterable)):
        raise InputError(
            f"Say what may be tolled with TollRules(...) or a list of links, not with {given!r}."
        )
    return TollRules(tollable=None if given is None else link_names(given, "tollable"))


def bound_by_link(bound: Bound, links: Iterable[str]) -> Mapping[str, float]:
    """A bound as a mapping, in which one number stands on each of these links."""
    if isinstance(bound, Mapping):
        return bound
    return {} if bound is None else dict.fromkeys(links, bound)


def link_names(links: Iterable[object], name: str = "links") -> tuple[str, ...]:
    """Link ids as text, each once."""
    names = tuple(map(str, _listed(links, name)))
    if repeated := [link for link, count in Counter(names).items() if count > 1]:
        raise InputError(f"Links are repeated: {listing(repeated)}. Name each once.")
    return names


def read_groups(shared: Groups) -> Groups:
    """Shared groups with their links, and any names, as text."""
    named = isinstance(shared, Mapping)
    given = shared.values() if isinstance(shared, Mapping) else _listed(shared, "shared")
    groups = tuple(tuple(map(str, _listed(group, "each shared group"))) for group in given)
    return dict(zip(map(str, shared), groups, strict=True)) if named else groups


def _listed(items: Any, name: str) -> list[Any]:
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError(f"Give {name} as a list of links, such as ['5-7'], not as {items!r}.")
    return list(items)


def _number(given: Any, name: str) -> float:
    value = column(given, 1, name)
    require_numbers(value, "A number in the toll rules", [name], "any")
    return float(value[0])


def _numbers_by_link(given: Any, name: str) -> dict[str, float]:
    if not hasattr(given, "items"):
        raise InputError(f"Give {name} by link, such as {{'5-7': 2.0}}, not as {given!r}.")
    by_link = {str(link): value for link, value in given.items()}
    values = column(list(by_link.values()), len(by_link), name)
    require_numbers(values, name, list(by_link), "any")
    return dict(zip(by_link, values.tolist(), strict=True))
