"""Flow-density relations: the flow that a link carries at each density."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import ALL, BoolArray, FloatArray, Index, column, require_numbers

_CRAWL = 0.1  # the whole-link model's least speed, as a share of the free speed, unless given


class Branch(NamedTuple):
    """One side of a relation, by link: speed·x − bend·x², level from x = reach on."""

    speed: FloatArray
    bend: FloatArray
    reach: FloatArray

    def flow(self, x: Any, at: Index = ALL) -> Any:
        """The flow at each x, on all links or on those at these positions."""
        x = np.clip(x, 0.0, self.reach[at])
        return (self.speed[at] - self.bend[at] * x) * x


class FlowDensity(ABC):
    """A concave relation Q(k) on every link. One number stands for all links.

    It is held as two branches. `free`, in the density k, rises to the capacity and is the sending
    flow. `congested`, in the room left, jam density − k, is the receiving flow. Q is their minimum.
    """

    def __init__(
        self, free_speed: ArrayLike, capacity: ArrayLike, jam_density: ArrayLike, *others: Any
    ) -> None:
        self.size = max(int(np.size(v)) for v in (free_speed, capacity, jam_density, *others))
        self.free_speed: FloatArray = column(free_speed, self.size, "free_speed")
        self.capacity: FloatArray = column(capacity, self.size, "capacity")
        self.jam_density: FloatArray = column(jam_density, self.size, "jam_density")

    @property
    def critical_density(self) -> FloatArray:
        """The least density at which the flow is the capacity."""
        return self.capacity / self.free_speed

    @property
    def min_speed(self) -> FloatArray:
        """The speed at jam density in the whole-link model, where traffic never stops."""
        return np.minimum(_CRAWL * self.free_speed, self.capacity / self.critical_density)

    @property
    def free(self) -> Branch:
        """The rising side, in the density."""
        critical = self.critical_density
        bend = np.maximum(self.free_speed * critical - self.capacity, 0.0) / critical**2
        return Branch(self.free_speed, bend, critical)

    @property
    @abstractmethod
    def congested(self) -> Branch:
        """Its speed is that of the fastest wave that runs upstream."""

    def sending(self, density: Any, at: Index = ALL) -> Any:
        """The most that can leave a cell at this density: Q(min(k, critical density))."""
        return self.free.flow(density, at)

    def receiving(self, density: Any, at: Index = ALL) -> Any:
        """The most that can enter a cell at this density: Q(max(k, critical density))."""
        return self.congested.flow(self.jam_density[at] - density, at)

    def flow(self, density: Any, at: Index = ALL) -> Any:
        """Q(k)."""
        return np.minimum(self.sending(density, at), self.receiving(density, at))

    def check(self, links: Sequence[str]) -> None:
        """Raise `InputError` for parameters that make no sense, naming the links."""
        require_numbers(self.free_speed, "Free speed", links, "positive")
        require_numbers(self.capacity, "Capacity", links, "positive")
        require_numbers(self.jam_density, "Jam density", links, "positive")
        critical = self.critical_density
        require_numbers(critical, "Critical density", links, "positive")
        _refuse(critical >= self.jam_density, links, "Jam density must exceed critical density")
        ratio = critical * self.free_speed / self.capacity
        _refuse(
            (ratio < 1 - 1e-9) | (ratio > 2 + 1e-9),
            links,
            "The speed at capacity must lie between half the free speed and the free speed",
        )

    def _straight(self, reach: FloatArray) -> Branch:
        return Branch(self.capacity / reach, np.zeros(reach.size), reach)


class Triangular(FlowDensity):
    """Free speed up to capacity, then a straight fall to zero at jam density."""

    def __init__(self, free_speed: ArrayLike, capacity: ArrayLike, jam_density: ArrayLike) -> None:
        super().__init__(free_speed, capacity, jam_density)

    @property
    def congested(self) -> Branch:
        """A straight line from capacity to jam density."""
        return self._straight(self.jam_density - self.critical_density)


class Trapezoidal(FlowDensity):
    """Q(k) = min(free speed·k, capacity, wave speed·(jam density − k)), after Daganzo."""

    def __init__(
        self,
        free_speed: ArrayLike,
        capacity: ArrayLike,
        jam_density: ArrayLike,
        wave_speed: ArrayLike,
    ) -> None:
        super().__init__(free_speed, capacity, jam_density, wave_speed)
        self.wave_speed: FloatArray = column(wave_speed, self.size, "wave_speed")

    @property
    def congested(self) -> Branch:
        """A straight line at the wave speed."""
        return self._straight(self.capacity / self.wave_speed)

    def check(self, links: Sequence[str]) -> None:
        """Also refuse waves too slow to leave room for the level top."""
        super().check(links)
        require_numbers(self.wave_speed, "Wave speed", links, "positive")
        _refuse(
            self.critical_density + self.congested.reach > self.jam_density * (1 + 1e-9),
            links,
            "The wave speed must be at least capacity / (jam density − capacity / free speed)",
        )


class Quadratic(FlowDensity):
    """Two parabolas that meet at capacity q and critical density c (Stewart and Ge, their 2.5).

    Q(k) = v·k + (q − v·c)(k/c)² up to c, then q·(1 − ((k − c)/(jam density − c))²). The critical
    density is 2q/v unless given, which makes Q smooth.
    """

    def __init__(
        self,
        free_speed: ArrayLike,
        capacity: ArrayLike,
        jam_density: ArrayLike,
        critical_density: ArrayLike | None = None,
    ) -> None:
        super().__init__(free_speed, capacity, jam_density, critical_density)
        if critical_density is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                critical_density = 2 * self.capacity / self.free_speed
        self._critical: FloatArray = column(critical_density, self.size, "critical_density")

    @property
    def critical_density(self) -> FloatArray:
        """As given, or twice the capacity over the free speed."""
        return self._critical

    @property
    def congested(self) -> Branch:
        """A parabola that is level at capacity."""
        reach = self.jam_density - self.critical_density
        return Branch(2 * self.capacity / reach, self.capacity / reach**2, reach)


class Smulders(FlowDensity):
    """Speed falls linearly to the critical speed at capacity, then hyperbolically to `min_speed`.

    This is equation 2 of Staňková and Bliemer. Cell transmission needs a full cell to stop
    traffic, so there the least speed is zero and the congested branch is straight.
    """

    def __init__(
        self,
        free_speed: ArrayLike,
        capacity: ArrayLike,
        jam_density: ArrayLike,
        critical_speed: ArrayLike,
        min_speed: ArrayLike,
    ) -> None:
        super().__init__(free_speed, capacity, jam_density, critical_speed, min_speed)
        self.critical_speed: FloatArray = column(critical_speed, self.size, "critical_speed")
        self._min_speed: FloatArray = column(min_speed, self.size, "min_speed")

    @property
    def critical_density(self) -> FloatArray:
        """The capacity over the critical speed."""
        return self.capacity / self.critical_speed

    @property
    def min_speed(self) -> FloatArray:
        """As given."""
        return self._min_speed

    @property
    def congested(self) -> Branch:
        """A straight line from capacity to jam density."""
        return self._straight(self.jam_density - self.critical_density)

    def check(self, links: Sequence[str]) -> None:
        """Also refuse speeds that are not positive, or are out of order."""
        require_numbers(self.critical_speed, "Critical speed", links, "positive")
        require_numbers(self.min_speed, "Minimum speed", links, "positive")
        too_fast = self.min_speed > self.critical_speed
        _refuse(too_fast, links, "Minimum speed must not exceed critical speed")
        super().check(links)


def _refuse(bad: BoolArray, links: Sequence[str], rule: str) -> None:
    if bad.any():
        names = listing(links[i] for i in np.flatnonzero(bad).tolist())
        raise InputError(f"{rule}. Correct it for links: {names}.")
