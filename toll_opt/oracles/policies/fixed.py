"""Toll policies that look at nothing but the clock, and the family of fixed link tolls."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray, column, read_only, require_numbers, set_fields
from toll_opt.oracles.interface import Controller, Observation, Policy, Signal, require_signals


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
        return frozenset()

    def start(self, links: Sequence[str]) -> Controller:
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
        return frozenset({"time"})

    def start(self, links: Sequence[str]) -> Controller:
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


@dataclass(frozen=True)
class LinkTolls:
    """The family of fixed tolls on some links: a parameter for each link, or for each group.

    Attributes:
        lower, upper: one bound for all, or bounds by link. A link that `lower` omits has 0.
        shared: groups of links that charge one toll, such as a cordon, within the bounds of all
            its links. Give a mapping to name them.
        lengths: by link. With them, parameters and bounds are tolls per unit of length.
    """

    links: Sequence[str]
    lower: float | Mapping[str, float] = 0.0
    upper: float | Mapping[str, float] = np.inf
    _: KW_ONLY
    shared: Sequence[Sequence[str]] | Mapping[str, Sequence[str]] = ()
    lengths: Mapping[str, float] | None = None
    groups: Mapping[str, tuple[str, ...]] = field(init=False, repr=False)
    bounds: Mapping[str, tuple[float, float]] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        groups = _groups(link_names(self.links), self.shared)
        links = tuple(link for group in groups.values() for link in group)
        lower = _numbers(self.lower, links, "A lower bound", 0.0)
        upper = _numbers(self.upper, links, "An upper bound", np.inf)
        bounds = {
            name: (max(lower[link] for link in group), min(upper[link] for link in group))
            for name, group in groups.items()
        }
        if empty := [name for name, (least, most) in bounds.items() if least > most]:
            raise InputError(f"The lower bound is above the upper for {listing(empty)}. Mend them.")
        set_fields(self, links=links, groups=groups, bounds=bounds)
        if self.lengths is not None:
            lengths = _numbers(self.lengths, links, "A length", np.nan)
            require_numbers(np.array(list(lengths.values())), "A length", links)
            if not any(lengths.values()):
                raise InputError("A toll by distance needs lengths, and these links have none.")
            set_fields(self, lengths=lengths)

    @classmethod
    def by_distance(
        cls, network: Network, links: Sequence[str], lower: float = 0.0, upper: float = np.inf
    ) -> "LinkTolls":
        """One parameter, `rate`: each link charges the rate times its length."""
        names = link_names(links)
        lengths = dict(zip(names, network.length[network.positions(names)].tolist(), strict=True))
        return cls(names, lower, upper, shared={"rate": names}, lengths=lengths)

    def policy(self, parameters: FloatArray) -> FixedTolls:
        values = column(parameters, len(self.groups), "The parameters")
        return FixedTolls(
            {
                link: value * (self.lengths[link] if self.lengths else 1.0)
                for group, value in zip(self.groups.values(), values.tolist(), strict=True)
                for link in group
            }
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


def link_names(links: Iterable[object]) -> tuple[str, ...]:
    """Link ids as text, each once."""
    if isinstance(links, str):
        raise InputError(f"Give links as a list, such as ['{links}'], and groups as lists of them.")
    names = tuple(map(str, links))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Links are named twice: {listing(repeated)}. Give each one toll.")
    return names


def _groups(
    links: tuple[str, ...], shared: Sequence[Sequence[str]] | Mapping[str, Sequence[str]]
) -> dict[str, tuple[str, ...]]:
    """Each parameter's links, in the order of `links`."""
    if isinstance(shared, Mapping):
        named = [(str(name), link_names(group)) for name, group in shared.items()]
    else:
        named = [("+".join(group), group) for group in map(link_names, shared)]
    if not all(group for _, group in named):
        raise InputError("A shared group has no links. Name its links, or remove it.")
    grouped = link_names(link for _, group in named for link in group)
    owner = {link: (name, group) for name, group in named for link in group}
    groups = dict(owner.get(link, (link, (link,))) for link in (*links, *grouped))
    if not groups:
        raise InputError("There are no links to toll. Name at least one.")
    if sum(map(len, groups.values())) < len({*links, *grouped}):
        raise InputError("A shared group has the name of a tolled link. Rename the group.")
    return groups


def _numbers(
    given: float | Mapping[str, float], links: Sequence[str], name: str, default: float
) -> dict[str, float]:
    by_link = _by_link(given) if hasattr(given, "items") else dict.fromkeys(links, given)
    if strange := [link for link in by_link if link not in links]:
        raise InputError(f"{name} is given for untolled links: {listing(strange)}. Remove it.")
    values = column([by_link.get(link, default) for link in links], len(links), name)
    require_numbers(values, name, links, "any")
    return dict(zip(links, values.tolist(), strict=True))
