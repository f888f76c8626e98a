"""Demand that varies in time, and the cost of arriving early or late."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray, column, read_only, require_numbers
from toll_opt.network.demand import Demand, Pairs, pair_name


class DynamicDemand(Demand):
    """Each OD pair's departures in a unit of time, constant within each period.

    Args:
        times: the periods' bounds, rising: one more than there are periods.
        rates: a row an OD pair, a column a period. One row stands for all pairs.
    """

    def __init__(self, pairs: Pairs, times: ArrayLike, rates: ArrayLike) -> None:
        super().__init__(pairs)
        self.times: FloatArray = column(times, int(np.size(times)), "The demand's times")
        require_numbers(self.times, "A time", [f"time {i + 1}" for i in range(self.times.size)])
        if self.times.size < 2 or (np.diff(self.times) <= 0).any():
            raise InputError("The demand needs two or more times, each later than the one before.")
        shape = (len(self.pairs), self.times.size - 1)
        try:
            self.rates: FloatArray = read_only(np.array(np.broadcast_to(rates, shape), float))
        except (TypeError, ValueError):
            raise InputError(
                f"{self.times.size} times bound {shape[1]} periods. Give {shape[1]} demand rates "
                f"for each of the {shape[0]} OD pairs."
            ) from None
        names = [pair_name(pair) for pair in self.pairs]
        for extreme in (self.rates.min(axis=1), self.rates.max(axis=1)):
            require_numbers(extreme, "A demand rate", names)
        if not self.rates.any():
            raise InputError("There is no demand: every rate is zero. Give some trips.")

    @classmethod
    def sampled(
        cls, pairs: Pairs, rate: Callable[[FloatArray], ArrayLike], end: float, period: float
    ) -> Self:
        """Demand from a function of time, read at the middle of each period from 0 to `end`."""
        require_numbers(np.array([end, period], float), "A time", ["end", "period"], "positive")
        times = np.minimum(period * np.arange(steps_in(end, period) + 1), end)
        return cls(pairs, times, rate((times[:-1] + times[1:]) / 2))

    @property
    def trips(self) -> FloatArray:
        """All the trips of each OD pair."""
        return self.rates @ np.diff(self.times)

    @property
    def end(self) -> float:
        """When the last vehicle departs."""
        return float(self.times[np.flatnonzero(self.rates.any(axis=0))[-1] + 1])

    def departures(self, time_step: float) -> FloatArray:
        """Vehicles that leave in each step from time 0 to `end`: a row an OD pair."""
        edges = time_step * np.arange(steps_in(self.end, time_step) + 1)
        so_far = np.zeros((len(self.pairs), self.times.size))
        so_far[:, 1:] = np.cumsum(self.rates * np.diff(self.times), axis=1)
        return np.diff([np.interp(edges, self.times, row) for row in so_far]).clip(0.0)


@dataclass(frozen=True)
class ScheduleDelay:
    """The cost of arriving outside a window: early·(start − arrival), or late·(arrival − end).

    `early` and `late` are Vickrey's β and γ, in money a unit of time. The window may be one moment.
    """

    early: float
    late: float
    window: tuple[float, float]

    def __post_init__(self) -> None:
        window = column(self.window, 2, "The arrival window")
        numbers = np.array([self.early, self.late, *window], float)
        require_numbers(numbers, "Schedule delay", ["early", "late", "window start", "window end"])
        if window[0] > window[1]:
            raise InputError(f"The arrival window {self.window} ends before it starts. Swap them.")
        object.__setattr__(self, "window", tuple(window.tolist()))

    def slope(self, arrival: FloatArray) -> FloatArray:
        """What arriving a unit of time later adds to the cost, for each time of arrival."""
        start, end = self.window
        return np.where(arrival < start, -self.early, np.where(arrival > end, self.late, 0.0))

    def cost(self, arrival: FloatArray) -> FloatArray:
        """In money, for each time of arrival."""
        start, end = self.window
        return self.early * np.maximum(start - arrival, 0) + self.late * np.maximum(
            arrival - end, 0
        )


def steps_in(duration: float, time_step: float) -> int:
    """The steps that cover a duration, with no extra one for a rounding error."""
    return max(ceil(duration / time_step - 1e-9), 1)
