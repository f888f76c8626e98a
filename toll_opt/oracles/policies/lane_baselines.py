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
        return frozenset({"density"})

    def start(self, links: Sequence[str]) -> Controller:
        corridor, pairs = self.corridor, self.corridor.pairs
        require_pairs(self, corridor, links)
        full = corridor.capacities[pairs.entrance] / corridor.free_flow_speed
        on_trip = pairs.passes[pairs.entrance]
        scale = (corridor.free_flow_time / corridor.free_flow_time.max()) ** self.taper
        lowest = min(max(self.base_price, corridor.min_price), corridor.max_price)
        price, before = np.full(len(links), lowest, float), np.zeros(len(links))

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
        # A price of 1/η changes the odds of paying by a factor e, so it is the gains' own unit.
        corridor, unit = self.corridor, 1 / float(self.corridor.demand.eta.min())
        return {
            "target": (0.5, 1.1),
            "gain": (0.0, 2 * unit),
            "response": (0.0, 6 * unit),
            "base_price": (
                corridor.min_price,
                min(corridor.min_price + 4 * unit, corridor.max_price),
            ),
            "taper": (0.0, 1.0),
        }

    def policy(self, parameters: FloatArray) -> OccupancyFeedback:
        return OccupancyFeedback(self.corridor, *column(parameters, 5, "The parameters").tolist())


@dataclass(frozen=True, eq=False)
class PriceSchedules:
    """The family of schedules made from one by scaling it, within the corridor's price bounds.

    There is a factor for each of its times, so the search does not grow with the pairs.
    """

    corridor: Corridor
    schedule: TimeOfDayTolls

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return {f"factor at {time:.6g} h": (0.5, 1.5) for time in self.schedule.times}

    def policy(self, parameters: FloatArray) -> TimeOfDayTolls:
        corridor, schedule = self.corridor, self.schedule
        factors = column(parameters, len(schedule.times), "The parameters")
        tolls = {
            pair: np.clip(factors * prices, corridor.min_price, corridor.max_price).tolist()
            for pair, prices in schedule.tolls.items()
        }
        return TimeOfDayTolls(schedule.times, tolls, schedule.interpolate)
