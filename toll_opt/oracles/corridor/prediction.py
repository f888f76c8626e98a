"""Travel times in the general lane, predicted from its densities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from toll_opt.errors import InputError, TooLargeError
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Corridor
from toll_opt.network.scalars import require_count
from toll_opt.oracles.corridor import kernels

_LARGEST_NOISE = 100_000_000  # draws, of four bytes each
_NO_SPREAD = 1e-18  # a sum of squared hours that is only round-off


@dataclass(frozen=True, eq=False)
class Traffic:
    """The general lane at one moment.

    Attributes:
        density: by cell, per lane.
        exchange: by cell, the source that the managed lane has lately added. None ignores it.
    """

    time: float
    density: FloatArray
    exchange: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Trips:
    """Trips in the general lane from milepost `start` to `end`, leaving `delay` hours from now."""

    start: FloatArray
    end: FloatArray
    delay: FloatArray


# Gives the hours that the sign will show when each trip leaves, with a row a scenario.
Predictor: TypeAlias = Callable[[Traffic, Trips], FloatArray]


@dataclass(frozen=True, eq=False)
class SimulatedTimes:
    """Simulate the stochastic LWR model from the densities, and drive each trip through it.

    A sign shows the mean time given the traffic at that moment. For a trip that leaves now, that
    is the mean over the scenarios. For a later one it would take a simulation within each
    scenario, so it is estimated by regressing the times taken on the times at the speeds of the
    moment of departure. Every call uses the same draws, so prices don't jitter with the sample.
    """

    corridor: Corridor
    scenarios: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        require_count(scenarios=self.scenarios)
        if self._distinct * self.corridor.look_ahead * self.corridor.cells > _LARGEST_NOISE:
            raise TooLargeError(
                f"{self.scenarios:,} scenarios of {self.corridor.cells:,} cells are too many. "
                "Take fewer, or lengthen cell_length."
            )

    @property
    def _distinct(self) -> int:
        """Without noise, all scenarios are the same."""
        return self.scenarios if self.corridor.grid.volatility.any() else 1

    def __call__(self, traffic: Traffic, trips: Trips) -> FloatArray:
        """The hours that each trip's sign will show, with a row a scenario."""
        corridor = self.corridor
        scenarios = self._distinct
        noise = _noise(self.seed, scenarios, corridor.look_ahead, corridor.cells)
        exchange = np.zeros(corridor.cells) if traffic.exchange is None else traffic.exchange
        now = corridor.step_at(traffic.time), checked_density(corridor, traffic.density), exchange
        delay = np.clip(np.rint(trips.delay / corridor.step), 0, corridor.look_ahead - 1)
        route = delay.astype(np.int64), np.array(trips.start, float), np.array(trips.end, float)
        work = np.empty(corridor.cells), np.empty(noise.shape[1:])
        hours = np.empty((2, scenarios, delay.size))
        kernels.forecast.sized(noise.size)(corridor.grid, now, route, noise, work, hours)
        quickest = (trips.end - trips.start) / corridor.grid.speeds[0]
        return np.asarray(np.maximum(_regressed(hours[0], hours[1]), quickest))


@dataclass(frozen=True, eq=False)
class CurrentSpeeds:
    """One scenario, in which the speeds stay as they are now."""

    corridor: Corridor

    def __call__(self, traffic: Traffic, trips: Trips) -> FloatArray:
        """The hours of each trip at the present speeds, in one row."""
        density = checked_density(self.corridor, traffic.density)
        speed = np.interp(density, *self.corridor.general_lane.speed_density.table)
        return driven(self.corridor, speed[None], trips.start, trips.end)


def driven(corridor: Corridor, speeds: FloatArray, start: Any, end: Any) -> FloatArray:
    """The hours of trips that leave at each step of `speeds`, whose last row lasts for ever."""
    hours = np.empty((len(speeds), len(start)))
    kernel = kernels.trip_times.sized(hours.size * corridor.cells)
    kernel(corridor.grid, speeds, np.array(start, float), np.array(end, float), hours)
    return hours


def predict(predictor: Predictor, traffic: Traffic, trips: Trips) -> FloatArray:
    """Ask a predictor, which may be the user's, and check its answer."""
    hours = np.array(predictor(traffic, trips), float, ndmin=2)
    if hours.shape[1:] != trips.start.shape or not (hours.size and np.isfinite(hours).all()):
        raise InputError(
            f"The predictor must give finite hours, with a row a scenario and a column for each "
            f"of the {trips.start.size} trips. It gave an array of shape {hours.shape}."
        )
    return hours


def checked_density(corridor: Corridor, density: Any) -> FloatArray:
    """A density for each cell, from one number or a list. None may be missing or above jam."""
    values = np.array(density, float)
    jam = corridor.grid.jam_density
    if values.shape not in ((), (corridor.cells,)) or not ((values >= 0) & (values <= jam)).all():
        raise InputError(
            f"Give one density, or one for each of the {corridor.cells} cells, between 0 and the "
            f"jam density, {jam:g}. Fill in any missing reading."
        )
    return np.full(corridor.cells, values)


@lru_cache(maxsize=2)
def _noise(seed: int, *shape: int) -> Any:
    # The 1 keeps these draws apart from those of a simulated day with the same seed.
    return np.random.default_rng([seed, 1]).standard_normal(shape, np.float32)


def _regressed(taken: FloatArray, seen: FloatArray) -> FloatArray:
    """The least-squares estimate of `taken` from `seen`, column by column."""
    seen = seen - seen.mean(axis=0)
    spread = (seen**2).sum(axis=0)
    slope = (seen * taken).sum(axis=0) / np.where(spread > _NO_SPREAD, spread, np.inf)
    return np.asarray(taken.mean(axis=0) + slope * seen)
