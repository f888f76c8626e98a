"""Families of dynamic tolls. Those on links enrich a `LinkTolls`, within its groups and bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, column, set_fields
from toll_opt.network.scalars import require_positive
from toll_opt.oracles.interface import Observation
from toll_opt.oracles.policies.dynamic import DensityTolls, FixedPathTolls, RuleTolls
from toll_opt.oracles.policies.fixed import LinkTolls, TimeOfDayTolls

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class PathTolls:
    """A constant toll on each of some paths, from 0 to `upper`."""

    paths: Sequence[str]
    upper: float

    def __post_init__(self) -> None:
        if isinstance(self.paths, str) or len(set(self.paths)) < len(self.paths):
            raise InputError("Give the paths as a list, each once.")
        set_fields(self, paths=tuple(map(str, self.paths)))

    @property
    def bounds(self) -> Bounds:
        """A parameter for each path, under the path's name."""
        return dict.fromkeys(self.paths, (0.0, self.upper))

    def policy(self, parameters: FloatArray) -> FixedPathTolls:
        """Each parameter is its path's toll."""
        values = column(parameters, len(self.paths), "The parameters").tolist()
        return FixedPathTolls(dict(zip(self.paths, values, strict=True)))


@dataclass(frozen=True)
class TimeOfDayFamily:
    """A toll for each group of `tolls` at each of `times`: in steps, or piecewise linear.

    Attributes:
        max_rate: from one of the times to the next, a toll changes by at most this × the time
            between them. If the first time is after 0, the toll rises from nothing at time 0.
    """

    tolls: LinkTolls
    times: Sequence[float]
    interpolate: bool = False
    max_rate: float | None = None

    def __post_init__(self) -> None:
        set_fields(self, times=TimeOfDayTolls(self.times, {}).times)
        if self.max_rate is None:
            return
        require_positive(max_rate=self.max_rate)
        if rounded := self.tolls.uses("step", "min_toll"):
            raise InputError(f"Rounding could break max_rate. Leave out {listing(rounded)}, or it.")
        nearest = np.clip(0.0, *np.array(list(self.tolls.bounds.values())).T)
        if 0 < self.times[0] < np.abs(nearest).max() / self.max_rate:
            raise InputError("At max_rate a toll can't reach its bounds by the first time.")

    def gentle(self, table: FloatArray) -> FloatArray:
        """A table of tolls, with a column for each time, smoothed until it keeps to `max_rate`.

        It is the mean of the highest such table below it and the lowest above it.
        """
        if self.max_rate is None:
            return table
        times = np.array(self.times)
        most = self.max_rate * np.abs(times[:, None] - times)
        below = (table[:, None, :] + most).min(axis=2)
        above = (table[:, None, :] - most).max(axis=2)
        reach = self.max_rate * times if times[0] > 0 else np.inf
        smoothed: FloatArray = np.clip((below + above) / 2, -reach, reach)
        return smoothed

    @property
    def bounds(self) -> Bounds:
        """Parameters such as `16-10 at 15`, by group and then by time."""
        groups = self.tolls.bounds.items()
        return {f"{name} at {time:.10g}": span for name, span in groups for time in self.times}

    def policy(self, parameters: FloatArray) -> TimeOfDayTolls:
        """The schedule, with each group's tolls on all of its links. It keeps to `max_rate`."""
        size = len(self.tolls.bounds) * len(self.times)
        table = self.gentle(column(parameters, size, "The parameters").reshape(-1, len(self.times)))
        fixed = [self.tolls.policy(values).tolls for values in table.T]
        by_link = {link: [tolls[link] for tolls in fixed] for link in self.tolls.links}
        return TimeOfDayTolls(self.times, by_link, self.interpolate)


@dataclass(frozen=True)
class DensityFamily:
    """toll = base + slope × density, within the bounds of `tolls`: two parameters a group."""

    tolls: LinkTolls
    slope: tuple[float, float]

    @property
    def bounds(self) -> Bounds:
        """Every group's base, then every group's slope."""
        return {
            **{f"{name} base": span for name, span in self.tolls.bounds.items()},
            **{f"{name} slope": self.slope for name in self.tolls.bounds},
        }

    def policy(self, parameters: FloatArray) -> DensityTolls:
        """The rule, whose tolls are clipped to the bounds of `tolls`."""
        base, slope = column(parameters, len(self.bounds), "The parameters").reshape(2, -1)
        policy = self.tolls.policy
        return DensityTolls(policy(base).tolls, policy(slope).tolls, *_limits(self.tolls))


@dataclass(frozen=True)
class RuleFamily:
    """toll = base + rule(seen, **parameters), within the bounds of `tolls`.

    Each group has a base, and all share the rule's `parameters`, which are given with their bounds.
    `seen` is an `Observation` of `tolls.links`. If the rule gives zero when its parameters are
    zero, the family holds every uniform toll.
    """

    tolls: LinkTolls
    rule: Callable[..., ArrayLike]
    parameters: Bounds

    def __post_init__(self) -> None:
        if taken := [name for name in self.parameters if name.endswith(" base")]:
            raise InputError(f"Names that end in ' base' are taken. Rename {listing(taken)}.")

    @property
    def bounds(self) -> Bounds:
        """Every group's base, then the rule's own parameters."""
        bases = {f"{name} base": span for name, span in self.tolls.bounds.items()}
        return {**bases, **self.parameters}

    def policy(self, parameters: FloatArray) -> RuleTolls:
        """The rule with these parameters bound, and its tolls clipped to their bounds."""
        values = column(parameters, len(self.bounds), "The parameters")
        groups = self.tolls.bounds
        own = dict(zip(self.parameters, values[len(groups) :].tolist(), strict=True))
        by_link = (self.tolls.policy(values[: len(groups)]).tolls, *_limits(self.tolls))
        table = np.array([[tolls[link] for link in self.tolls.links] for tolls in by_link])
        return RuleTolls(self.tolls.links, partial(_bounded, partial(self.rule, **own), table))


def _bounded(rule: Callable[..., ArrayLike], table: FloatArray, seen: Observation) -> FloatArray:
    base, lower, upper = table
    tolls: FloatArray = np.clip(base + column(rule(seen), base.size, "A rule's toll"), lower, upper)
    return tolls


def _limits(tolls: LinkTolls) -> tuple[dict[str, float], dict[str, float]]:
    """The least and the greatest toll of each link."""
    lower, upper = (
        {
            link: tolls.bounds[name][end] * (tolls.lengths[link] if tolls.lengths else 1.0)
            for name, group in tolls.groups.items()
            for link in group
        }
        for end in (0, 1)
    )
    return lower, upper
