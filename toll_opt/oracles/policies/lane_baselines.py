"""Simple ways to price a managed lane, and the families in which `tune` finds the best of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, column
from toll_opt.network.corridor import Corridor
from toll_opt.network.scalars import require_positive
from toll_opt.oracles.corridor.lanes import require_pairs
from toll_opt.oracles.interface import Controller, Observation, Signal
from toll_opt.oracles.policies.fixed import TimeOfDayTolls

_SATURATION = 1.25  # the highest occupancy read: a long queue would wind the price up too far

# The ranges that a search covers. A price of 1/η changes the odds of paying by a factor e, so it
# is the unit of the gains and of the base price.
_TARGETS = (0.5, 1.1)
_MOST_GAIN = 2
_MOST_RESPONSE = 6
_MOST_BASE_PRICE = 4  # above the least price
_FACTORS = (0.5, 1.5)  # on a schedule's prices


@dataclass(frozen=True, eq=False)
class OccupancyFeedback:
    """Raise a pair's price while the fullest point of its trip is too full, and lower it if not.

    Occupancy is the managed lane's density as a share of its density at capacity. Each step,

        surcharge ← surcharge + gain·(occupancy − target) + response·(the rise in occupancy)
        price = base_price + surcharge·(the pair's length / the longest pair's)^taper

    The surcharge is never negative, and the price stays within the corridor's bounds.
    """

    corridor: Corridor
    target: float = 0.9
    gain: float = 0.5
    response: float = 2.0
    base_price: float = 0.0
    taper: float = 1.0

    def __post_init__(self) -> None:
        require_positive(target=self.target)
        names = "gain", "response", "base_price", "taper"
        if wrong := [name for name in names if not 0 <= getattr(self, name) < np.inf]:
            raise InputError(f"{listing(wrong)} must be zero or more.")

    @property
    def needs(self) -> frozenset[Signal]:
        """Only the managed lane's density."""
        return frozenset({"density"})

    def start(self, links: Sequence[str]) -> Controller:
        """A controller that starts at the base price, with an empty lane."""
        corridor = self.corridor
        pairs = self.corridor.pairs
        require_pairs(self, corridor, links)
        full = corridor.capacities[pairs.entrance] / corridor.free_flow_speed
        on_trip = pairs.passes[pairs.entrance]
        scale = (corridor.free_flow_time / corridor.free_flow_time.max()) ** self.taper
        lowest = min(max(self.base_price, corridor.min_price), corridor.max_price)
        price = np.full(len(links), lowest, float)
        before = np.zeros(len(links))

        def charge(seen: Observation) -> FloatArray:
            assert seen.density is not None
            occupancy = (on_trip * (seen.density / full)[:, None]).max(axis=0)
            occupancy = np.minimum(occupancy, _SATURATION)
            change = self.gain * (occupancy - self.target) + self.response * (occupancy - before)
            price[:] = np.minimum(np.maximum(price + scale * change, lowest), corridor.max_price)
            before[:] = occupancy
            return price.copy()

        return charge


@dataclass(frozen=True, eq=False)
class FeedbackRules:
    """The family of `OccupancyFeedback` policies on a corridor."""

    corridor: Corridor

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """A range for each of the rule's settings, scaled to the drivers' response to price."""
        corridor = self.corridor
        unit = 1 / float(self.corridor.demand.eta.min())
        return {
            "target": _TARGETS,
            "gain": (0.0, _MOST_GAIN * unit),
            "response": (0.0, _MOST_RESPONSE * unit),
            "base_price": (
                corridor.min_price,
                min(corridor.min_price + _MOST_BASE_PRICE * unit, corridor.max_price),
            ),
            "taper": (0.0, 1.0),
        }

    def policy(self, parameters: FloatArray) -> OccupancyFeedback:
        """The rule with these settings, in the order of `bounds`."""
        values = column(parameters, len(self.bounds), "The parameters")
        return OccupancyFeedback(self.corridor, *values.tolist())


@dataclass(frozen=True, eq=False)
class PriceSchedules:
    """The family of schedules made from one by scaling it, within the corridor's price bounds.

    There is a factor for each of its times, so the search does not grow with the pairs.
    """

    corridor: Corridor
    schedule: TimeOfDayTolls

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The range of the factor at each of the schedule's times."""
        return {f"factor at {time:.6g} h": _FACTORS for time in self.schedule.times}

    def policy(self, parameters: FloatArray) -> TimeOfDayTolls:
        """The schedule with every pair's price at each time scaled by that time's factor."""
        corridor = self.corridor
        schedule = self.schedule
        factors = column(parameters, len(schedule.times), "The parameters")
        tolls = {
            pair: np.clip(factors * prices, corridor.min_price, corridor.max_price).tolist()
            for pair, prices in schedule.tolls.items()
        }
        return TimeOfDayTolls(schedule.times, tolls, schedule.interpolate)
