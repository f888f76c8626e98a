"""Speed-density functions. Densities and flows are per lane."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor.profile import increasing
from toll_opt.network.dynamic import flow_density
from toll_opt.network.scalars import require_positive

_PIECES = 512  # of the table, on each side of the critical density
_ZOOMS = 4  # in the search for the critical density, each on a grid round the last one's peak
_ZOOM_STEPS = 1000
_ROUND_OFF = 1e-9  # of the free-flow speed


class SpeedDensity(ABC):
    """A speed v(ρ) that falls to zero at `jam_density`, and whose flow ρ·v(ρ) has one peak.

    To use another function, subclass this with `jam_density` and `speed`.
    """

    jam_density: float

    @abstractmethod
    def speed(self, density: FloatArray) -> FloatArray:
        """v(ρ)."""

    @cached_property
    def critical_density(self) -> float:
        """The density of the greatest flow."""
        lower, upper = 0.0, self.jam_density
        for _ in range(_ZOOMS):
            density = np.linspace(lower, upper, _ZOOM_STEPS + 1)
            peak = int(np.argmax(density * self.speed(density)))
            lower, upper = density[max(peak - 1, 0)], density[min(peak + 1, _ZOOM_STEPS)]
        return float(density[peak])

    @cached_property
    def table(self) -> tuple[FloatArray, FloatArray]:
        """Densities, evenly spaced on each side of the critical one, and their speeds."""
        corners = [0, self.critical_density, self.jam_density]
        density = np.interp(np.arange(2 * _PIECES + 1), [0, _PIECES, 2 * _PIECES], corners)
        speed = np.array(self.speed(density), float)
        rise = np.diff(density * speed)
        rounding = _ROUND_OFF * speed[0]
        falls = speed[0] > 0 and (np.diff(speed) <= rounding).all() and abs(speed[-1]) <= rounding
        if not falls or (rise[:_PIECES] < -rounding).any() or (rise[_PIECES:] > rounding).any():
            raise InputError(
                "Speed must fall with density, to zero at the jam density, and density × speed "
                "must have one peak. Correct the speed-density function."
            )
        return density, speed

    @property
    def fastest_wave(self) -> float:
        """The greatest |dQ/dρ|, which limits the time step."""
        density, speed = self.table
        return float(np.abs(np.diff(density * speed) / np.diff(density)).max())


@dataclass(frozen=True)
class Greenshields(SpeedDensity):
    """v(ρ) = free_flow_speed·(1 − ρ/jam_density)."""

    free_flow_speed: float
    jam_density: float

    def __post_init__(self) -> None:
        require_positive(free_flow_speed=self.free_flow_speed, jam_density=self.jam_density)

    def speed(self, density: FloatArray) -> FloatArray:
        """A straight fall from the free-flow speed to zero."""
        return self.free_flow_speed * (1 - density / self.jam_density)


@dataclass(frozen=True)
class TriangularSpeeds(SpeedDensity):
    """The speeds of one lane under the `Triangular` relation of flow to density."""

    free_flow_speed: float
    jam_density: float
    capacity: float

    def __post_init__(self) -> None:
        require_positive(
            free_flow_speed=self.free_flow_speed,
            jam_density=self.jam_density,
            capacity=self.capacity,
        )
        if self.capacity >= self.free_flow_speed * self.jam_density:
            raise InputError(
                "capacity must be below free_flow_speed × jam_density. Give one lane's."
            )

    def speed(self, density: FloatArray) -> FloatArray:
        """The free-flow speed up to the critical density, then the falling flow over density."""
        relation = flow_density.Triangular(self.free_flow_speed, self.capacity, self.jam_density)
        critical = float(relation.critical_density[0])
        wave = float(relation.congested.speed[0])
        return wave * (self.jam_density / np.maximum(density, critical) - 1)


class MeasuredSpeeds(SpeedDensity):
    """Speeds at some densities, joined by straight lines of flow. The last speed is zero."""

    def __init__(self, densities: Sequence[float], speeds: Sequence[float]) -> None:
        density = increasing(densities, "densities")
        if np.shape(speeds) != density.shape or density[0] < 0 or (density > 0).sum() < 2:
            raise InputError("Give two or more positive densities, and a speed for each.")
        self._density = density[density > 0]
        self._flow = self._density * np.array(speeds, float)[density > 0]
        self.jam_density = float(density[-1])

    def speed(self, density: FloatArray) -> FloatArray:
        """The interpolated flow over density. Below the first density, the first speed holds."""
        density = np.maximum(density, self._density[0])
        return np.asarray(np.interp(density, self._density, self._flow) / density)
