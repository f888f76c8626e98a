"""Tolls by path, and tolls that follow the traffic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray, column, set_fields
from toll_opt.oracles.interface import READINGS, Controller, Observation, Policy, Signal
from toll_opt.oracles.policies.fixed import FixedTolls

Rule: TypeAlias = Callable[[Observation], ArrayLike]


@dataclass(frozen=True)
class FixedPathTolls:
    """A toll for the whole of each path named, on top of whatever `links` charges.

    A path goes by its name in the problem, or by its links, as in `1-3 > 3-4`.
    """

    tolls: Mapping[str, float]
    links: Policy = field(default_factory=FixedTolls)

    def __post_init__(self) -> None:
        set_fields(self, tolls=FixedTolls(self.tolls).tolls)

    @property
    def needs(self) -> frozenset[Signal]:
        """The means to charge by route, and whatever the link tolls need."""
        return self.links.needs | {"paths"}

    def start(self, links: Sequence[str]) -> Controller:
        """The controller of the link tolls alone. An oracle reads the path tolls itself."""
        return self.links.start(links)


@dataclass(frozen=True)
class DensityTolls:
    """toll = base + slope × density, kept within bounds (Staňková and Bliemer, their 20).

    `base` and `slope` are by link, and zero where not given. A bound is one number, or by link.
    """

    base: Mapping[str, float]
    slope: Mapping[str, float]
    lower: float | Mapping[str, float] = 0.0
    upper: float | Mapping[str, float] = np.inf

    def __post_init__(self) -> None:
        set_fields(self, base=FixedTolls(self.base).tolls, slope=FixedTolls(self.slope).tolls)
        if not (self._bound(self.lower, 0.0) <= self._bound(self.upper, np.inf)).all():
            raise InputError("A toll's lower bound must not be above its upper. Mend them.")

    @property
    def needs(self) -> frozenset[Signal]:
        """Densities only: the rule ignores the clock."""
        return frozenset({"density"})

    @property
    def links(self) -> list[str]:
        """Those with a base or a slope."""
        return list({**self.base, **self.slope})

    def start(self, links: Sequence[str]) -> Controller:
        """The controller also takes the densities of many moments at once, a row each."""
        at = _positions(self.links, links)
        base, slope = (self._bound(values, 0.0) for values in (self.base, self.slope))
        lower = self._bound(self.lower, 0.0)
        upper = self._bound(self.upper, np.inf)

        def charge(seen: Observation) -> FloatArray:
            assert seen.density is not None
            tolls = np.zeros(seen.density.shape)
            density = np.nan_to_num(seen.density[..., at])
            tolls[..., at] = np.clip(base + slope * density, lower, upper)
            return tolls

        return charge

    def _bound(self, given: float | Mapping[str, float], default: float) -> FloatArray:
        links = self.links
        values = [given.get(k, default) for k in links] if isinstance(given, Mapping) else given
        return column(values, len(links), "A toll's bound")


@dataclass(frozen=True)
class RuleTolls:
    """The user's own rule. It sees only `links`, in their order, and gives their tolls.

    Attributes:
        needs: the readings that the rule uses. Naming fewer saves time, and suits more oracles.
    """

    links: Sequence[str]
    rule: Rule
    needs: frozenset[Signal] = READINGS

    def __post_init__(self) -> None:
        if isinstance(self.links, str) or not callable(self.rule):
            raise InputError("Give a list of links, and a function of an Observation as the rule.")
        set_fields(self, links=tuple(map(str, self.links)), needs=frozenset(self.needs))

    def start(self, links: Sequence[str]) -> Controller:
        """A controller that shows the rule its own links, and leaves all others free."""
        at = _positions(self.links, links)
        names = [f.name for f in fields(Observation) if f.name != "time"]

        def charge(seen: Observation) -> FloatArray:
            own = {k: v[at] for k in names if (v := getattr(seen, k)) is not None}
            tolls = np.zeros(len(links))
            tolls[at] = column(self.rule(Observation(seen.time, **own)), len(at), "A rule's toll")
            return tolls

        return charge


def _positions(named: Sequence[str], links: Sequence[str]) -> list[int]:
    FixedTolls(dict.fromkeys(named, 0.0)).start(links)  # refuses an unknown link by name
    return [links.index(link) for link in named]
