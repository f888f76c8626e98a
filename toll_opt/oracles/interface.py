"""The one interface between toll policies, simulators and the searches that tune them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.units import Units

# What a policy can ask of an oracle. All but `paths` are fields of `Observation`; `paths` is the
# means to charge by route.
Signal: TypeAlias = Literal["time", "flow", "density", "travel_time", "paths"]

# All that an `Observation` can hold.
READINGS: frozenset[Signal] = frozenset({"time", "flow", "density", "travel_time"})

# The figures that every `Outcome` has.
FIGURES = ("total_travel_time", "welfare", "revenue", "throughput")


@dataclass(frozen=True)
class Observation:
    """What can be seen at one moment, by link. NaN is a missing reading; None, no such sensor."""

    time: float = 0.0
    free_flow_time: FloatArray | None = None
    travel_time: FloatArray | None = None
    flow: FloatArray | None = None
    density: FloatArray | None = None


# Gives every link's toll from now until the next observation. It may remember earlier ones.
Controller: TypeAlias = Callable[[Observation], FloatArray]


@runtime_checkable
class Policy(Protocol):
    """A rule for setting tolls. It holds no state, so one policy can serve many runs at once."""

    @property
    def needs(self) -> frozenset[Signal]:
        """What it must be given. A policy that needs nothing charges fixed link tolls."""

    def start(self, links: Sequence[str]) -> Controller:
        """A fresh controller for one run on these links."""


class PolicyFamily(Protocol):
    """Maps a bounded vector to a policy. It is all that an outer loop sees of the tolls."""

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """Each parameter's name and range, in the vector's order."""

    def policy(self, parameters: FloatArray) -> Policy:
        """The policy at a point within the bounds."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a policy led to, in the oracle's own units. Any of the four figures may be NaN.

    Attributes:
        welfare: travellers' benefit less their cost. Tolls are transfers, and do not count.
        throughput: trips completed.
        converged: False if the figures can't be trusted; such an outcome never wins a search.
        gap: the distance from equilibrium, or None where the oracle seeks none.
        detail: named tables, by link or by time.
        notes: what a reader of the figures should know.
        state: lets the same oracle start from this outcome. It means nothing to anyone else.
        units: of the figures.
    """

    total_travel_time: float
    welfare: float
    revenue: float
    throughput: float
    converged: bool = True
    gap: float | None = None
    detail: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    state: Any = field(default=None, repr=False)
    units: Units = field(default_factory=Units, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, ready for JSON."""
        return {
            "total_travel_time": self.total_travel_time,
            "welfare": self.welfare,
            "revenue": self.revenue,
            "throughput": self.throughput,
            "converged": self.converged,
            "gap": self.gap,
            "notes": list(self.notes),
        }


@runtime_checkable
class Oracle(Protocol):
    """Anything that can say what a toll policy leads to.

    It may also have `units`, in which it reads tolls and shows observations: see `units_of`.
    """

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Run the policy. The same seed gives the same outcome; a warm start only saves time."""


class UnsupportedPolicyError(InputError):
    """The oracle can't give a policy what it needs."""


def require_signals(oracle: object, policy: Policy, offered: frozenset[Signal]) -> None:
    """Refuse, by name, a policy that needs more than the oracle offers."""
    if lacking := policy.needs - offered:
        kind = type(getattr(policy, "__wrapped__", policy))  # the user's own, if it was restated
        can = f"policies that need only {', '.join(sorted(offered))}" if offered else "fixed tolls"
        raise UnsupportedPolicyError(
            f"{type(oracle).__name__} can't run {kind.__name__}, which needs "
            f"{', '.join(sorted(lacking))}. It runs {can}; choose such a policy or another oracle."
        )
