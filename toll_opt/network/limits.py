"""A planner's limits on what may be charged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray, require_numbers, set_fields
from toll_opt.network.graph import Network


@dataclass(frozen=True)
class TollLimits:
    """Limits on the charge: the toll plus any constraint cost, which is what a driver pays.

    Attributes:
        untollable: links that must stay free.
        lower, upper: bounds by link.
        shared: groups of links that carry one and the same charge, such as a cordon.
        booth_costs: what a booth costs on each link, where not 1. Schemes that count booths
            minimise the sum of these.
        min_revenue, max_revenue: a range for the revenue.
    """

    untollable: Sequence[str] = ()
    lower: Mapping[str, float] = field(default_factory=dict)
    upper: Mapping[str, float] = field(default_factory=dict)
    shared: Sequence[Sequence[str]] = ()
    booth_costs: Mapping[str, float] = field(default_factory=dict)
    min_revenue: float | None = None
    max_revenue: float | None = None

    def __post_init__(self) -> None:
        if any(isinstance(links, str) for links in (self.untollable, self.shared, *self.shared)):
            raise InputError(
                "Give untollable as a list of links, and shared as a list of lists of links."
            )
        by_link = {"lower": self.lower, "upper": self.upper, "booth_costs": self.booth_costs}
        set_fields(
            self,
            untollable=tuple(map(str, self.untollable)),
            shared=tuple(tuple(map(str, group)) for group in self.shared),
            **{name: {str(k): v for k, v in values.items()} for name, values in by_link.items()},
        )
        revenue = {"min_revenue": self.min_revenue, "max_revenue": self.max_revenue}
        given = {name: value for name, value in revenue.items() if value is not None}
        require_numbers(np.array(list(given.values()), float), "A limit", list(given), "any")

    @property
    def restricts(self) -> bool:
        """Whether any tolls are ruled out. Booth costs rule out none."""
        by_link = self.untollable or self.lower or self.upper or self.shared
        return bool(by_link) or self.min_revenue is not None or self.max_revenue is not None

    def check(self, network: Network) -> None:
        """Raise `InputError` for an unknown link or a number that makes no sense."""
        network.positions([*self.untollable, *(link for group in self.shared for link in group)])
        network.link_vector(self.lower, "A lower bound")
        network.link_vector(self.upper, "An upper bound")
        require_numbers(self.booth_cost(network), "A booth cost", network.links)

    def booth_cost(self, network: Network) -> FloatArray:
        """What a booth costs on every link."""
        cost = np.ones(len(network.links))
        cost[network.positions(self.booth_costs)] = list(self.booth_costs.values())
        return cost
