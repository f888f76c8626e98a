"""Delay functions: a link's travel time as a function of its own flow."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import ALL, FloatArray, Index, column, rebuilt, require_numbers

_LEAST_RATIO = 1e-30  # of flow to capacity

# A slope is checked by differences, at two ratios of flow to capacity where a kink is unlikely.
_TRIAL_RATIOS = (0.537, 0.871)
_TRIAL_STEP = 1e-5  # of the flow
_SLOPE_ERROR = 1e-3  # relative
_TIME_ROUND_OFF = 1e-12  # relative


class Delay(ABC):
    """Travel time s(v) on every link: nondecreasing, with v·s(v) convex.

    Subclass it to use another function. `time` and `integral` serve NumPy and Pyomo alike: they
    get all the flows with `at=ALL` and `math=numpy`, or one link's variable with `at` its position
    and `math=pyomo.environ`. So index parameters by `at`, and take `log` or `sqrt` from `math`.
    """

    def __init__(self, free_flow_time: ArrayLike, capacity: ArrayLike) -> None:
        size = int(np.size(free_flow_time))
        self.free_flow_time: FloatArray = column(free_flow_time, size, "free_flow_time")
        self.capacity: FloatArray = column(capacity, size, "capacity")

    @property
    def preload(self) -> FloatArray:
        """The traffic that is on each link before any is assigned: none, unless `Preloaded`."""
        return np.zeros(self.capacity.size)

    @abstractmethod
    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """s(v)."""

    @abstractmethod
    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """The integral of s from 0 to v: the link's term in Beckmann's objective."""

    @abstractmethod
    def slope(self, flow: FloatArray) -> FloatArray:
        """s′(v), finite at every flow."""

    @abstractmethod
    def curvature(self, flow: FloatArray) -> FloatArray:
        """s″(v), finite at every flow."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed. Each must be kept under its own name."""
        return rebuilt(self, changes)

    def externality(self, flow: FloatArray) -> FloatArray:
        """v·s′(v): the delay that one more traveller causes the others."""
        return flow * self.slope(flow)

    def check(self, links: Sequence[str]) -> None:
        """Raise `InputError` for parameters that make no sense, naming the links."""
        require_numbers(self.free_flow_time, "Free-flow time", links)

    def check_slope(self, links: Sequence[str]) -> None:
        """Raise `InputError` unless `slope` is that of `time`. A wrong one moves the optimum."""
        scale = np.where(np.isfinite(self.capacity) & (self.capacity > 0), self.capacity, 1.0)
        for ratio in _TRIAL_RATIOS:
            flow = ratio * scale
            step = _TRIAL_STEP * flow
            measured = (self.time(flow + step) - self.time(flow - step)) / (2 * step)
            slack = _SLOPE_ERROR * np.abs(measured) + _TIME_ROUND_OFF * self.time(flow) / step
            if (wrong := np.flatnonzero(np.abs(self.slope(flow) - measured) > slack)).size:
                raise InputError(
                    f"{type(self).__name__}.slope is not the derivative of its time, on links "
                    f"{listing(links[at] for at in wrong.tolist())}. Correct one of the two."
                )


class BPR(Delay):
    """The Bureau of Public Roads function, s(v) = T·(1 + b·(v/C)^power), with 0^0 = 1."""

    def __init__(
        self,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        b: ArrayLike = 0.15,
        power: ArrayLike = 4.0,
    ) -> None:
        super().__init__(free_flow_time, capacity)
        self.b: FloatArray = column(b, self.capacity.size, "b")
        self.power: FloatArray = column(power, self.capacity.size, "power")
        # s(v) = base + rise·(v/scale)^exponent. On a link of constant time this form leaves out
        # the capacity and the power, which may be zero there.
        with np.errstate(invalid="ignore", over="ignore"):
            self.congestible = (self.free_flow_time * self.b > 0) & (self.power > 0)
            self.base = self.free_flow_time * np.where(self.power == 0, 1 + self.b, 1.0)
            self.rise = np.where(self.congestible, self.free_flow_time * self.b, 0.0)
        self.scale: FloatArray = np.where(self.congestible, self.capacity, 1.0)
        self.exponent: FloatArray = np.where(self.congestible, self.power, 1.0)

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """T at zero flow, and T·(1 + b) at capacity."""
        return self.base[at] + self.rise[at] * (flow / self.scale[at]) ** self.exponent[at]

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """In closed form, as a power law's is."""
        power = self.exponent[at] + 1
        scale = self.scale[at]
        return self.base[at] * flow + self.rise[at] * scale / power * (flow / scale) ** power

    def slope(self, flow: FloatArray) -> FloatArray:
        """Zero on a link of constant time."""
        at_capacity: FloatArray = self.rise * self.exponent / self.scale
        return at_capacity * np.power(self._ratio(flow), self.exponent - 1)

    def curvature(self, flow: FloatArray) -> FloatArray:
        """Zero on a link of constant time, or of power 1."""
        return self.slope(flow) * (self.exponent - 1) / (self._ratio(flow) * self.scale)

    def _ratio(self, flow: FloatArray) -> FloatArray:
        # Under a fractional power the derivatives are infinite at zero flow.
        return np.maximum(flow / self.scale, _LEAST_RATIO)

    def check(self, links: Sequence[str]) -> None:
        """B and the power must not be negative, and a link that can congest needs a capacity."""
        super().check(links)
        require_numbers(self.b, "The BPR coefficient B", links)
        require_numbers(self.power, "The BPR power", links)
        lacking = self.congestible & ((self.capacity == 0) | np.isnan(self.capacity))
        if lacking.any():
            raise InputError(
                "Delay depends on capacity, which is zero or blank on links "
                f"{listing(links[i] for i in np.flatnonzero(lacking).tolist())}. "
                "Give them a capacity, or "
                "set zero_capacity (--zero-capacity) to 'close' or 'uncongested'."
            )
        require_numbers(np.where(np.isnan(self.capacity), 0, self.capacity), "Capacity", links)


class Conical(Delay):
    """Spiess's conical function, s(v) = T·(2 + √(α²x² + β²) − αx − β).

    Here x = 1 − v/C and β = (2α − 1)/(2α − 2). Time doubles at capacity and then grows linearly.
    """

    def __init__(
        self, free_flow_time: ArrayLike, capacity: ArrayLike, alpha: ArrayLike = 4.0
    ) -> None:
        super().__init__(free_flow_time, capacity)
        self.alpha: FloatArray = column(alpha, self.capacity.size, "alpha")
        with np.errstate(divide="ignore", invalid="ignore"):
            self.beta: FloatArray = (2 * self.alpha - 1) / (2 * self.alpha - 2)

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """T at zero flow, and 2·T at capacity."""
        spare = self._spare(flow, at)
        beta = self.beta[at]
        return self.free_flow_time[at] * (2 + math.sqrt(spare**2 + beta**2) - spare - beta)

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """In closed form, by the primitive of the root."""
        alpha = self.alpha[at]
        beta = self.beta[at]

        def primitive(spare: Any) -> Any:
            root = math.sqrt(spare**2 + beta**2)
            return (spare * root + beta**2 * math.log(spare + root) - spare**2) / 2

        area = (primitive(alpha) - primitive(self._spare(flow, at))) * self.capacity[at] / alpha
        return self.free_flow_time[at] * ((2 - beta) * flow + area)

    def slope(self, flow: FloatArray) -> FloatArray:
        """It never exceeds 2·α·T/C."""
        spare: FloatArray = self._spare(flow)
        steepness = self.free_flow_time * self.alpha / self.capacity
        return steepness * (1 - spare / np.hypot(spare, self.beta))

    def curvature(self, flow: FloatArray) -> FloatArray:
        """It peaks at capacity."""
        spare: FloatArray = self._spare(flow)
        bend = self.free_flow_time * (self.alpha * self.beta / self.capacity) ** 2
        return np.asarray(bend / np.hypot(spare, self.beta) ** 3)

    def _spare(self, flow: Any, at: Index = ALL) -> Any:
        return self.alpha[at] * (1 - flow / self.capacity[at])

    def check(self, links: Sequence[str]) -> None:
        """Capacity must be positive, and α above 1."""
        super().check(links)
        require_numbers(self.capacity, "Capacity", links, "positive")
        require_numbers(self.alpha - 1, "The conical α, less 1,", links, "positive")


class Akcelik(Delay):
    """Akçelik's function, s(v) = T + D/4·(z + √(z² + 8·J·(v/C)/(C·H))), with z = v/C − 1.

    Beyond capacity it is the mean wait in a queue that grows throughout the period.

    Args:
        duration: D, the length of the period, in the network's unit of time.
        j: J, the delay parameter: about 0.1 on a freeway, and 0.8 or more among signals.
        hours: H, the period in the unit of time that capacities are given for. It is 1 for an
            hour's period and capacities by the hour, or for capacities of the whole period.
    """

    def __init__(
        self,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        duration: ArrayLike = 60.0,
        j: ArrayLike = 0.1,
        hours: ArrayLike = 1.0,
    ) -> None:
        super().__init__(free_flow_time, capacity)
        self.duration: FloatArray = column(duration, self.capacity.size, "duration")
        self.j: FloatArray = column(j, self.capacity.size, "j")
        self.hours: FloatArray = column(hours, self.capacity.size, "hours")
        # With k = 4·J/(C·H) and u = z + k, the root is √(u² + bend), where bend = k·(2 − k).
        with np.errstate(divide="ignore", invalid="ignore"):
            self._k = 4 * self.j / (self.capacity * self.hours)
            self._bend = self._k * (2 - self._k)

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """T, plus the delay of random arrivals and of any overflow."""
        shifted = self._shifted(flow, at)
        root = math.sqrt(shifted**2 + self._bend[at])
        return self.free_flow_time[at] + self.duration[at] / 4 * (shifted - self._k[at] + root)

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """In closed form, by the primitive of u − k + √(u² + bend)."""
        bend = self._bend[at]

        def primitive(shifted: Any) -> Any:
            root = math.sqrt(shifted**2 + bend)
            curved = shifted * root + bend * math.log(shifted + root)
            return (shifted**2 + curved) / 2 - self._k[at] * shifted

        area = primitive(self._shifted(flow, at)) - primitive(self._k[at] - 1)
        return self.free_flow_time[at] * flow + self.duration[at] / 4 * self.capacity[at] * area

    def slope(self, flow: FloatArray) -> FloatArray:
        """It rises from nearly 0 to D/2C, mostly close to capacity."""
        shifted: FloatArray = self._shifted(flow)
        root = np.sqrt(shifted**2 + self._bend)
        return np.asarray(self.duration / (4 * self.capacity) * (1 + shifted / root))

    def curvature(self, flow: FloatArray) -> FloatArray:
        """It peaks just below capacity."""
        root = np.sqrt(self._shifted(flow) ** 2 + self._bend)
        return np.asarray(self.duration / (4 * self.capacity**2) * self._bend / root**3)

    def _shifted(self, flow: Any, at: Index = ALL) -> Any:
        return flow / self.capacity[at] - 1 + self._k[at]

    def check(self, links: Sequence[str]) -> None:
        """All parameters must be positive, and J below C·H/2, or the curve would not be convex."""
        super().check(links)
        require_numbers(self.capacity, "Capacity", links, "positive")
        require_numbers(self.duration, "Akçelik's duration", links, "positive")
        require_numbers(self.hours, "Akçelik's hours", links, "positive")
        require_numbers(self.j, "Akçelik's J", links, "positive")
        require_numbers(2 - self._k, "Akçelik's 2 − 4·J/(C·H)", links, "positive")


class Preloaded(Delay):
    """Another function, on links that already carry traffic which no toll moves, such as buses.

    Flows and totals leave the preload out, and so does the delay that a traveller causes others.
    """

    def __init__(self, delay: Delay, preload: ArrayLike) -> None:
        super().__init__(delay.free_flow_time, delay.capacity)
        self.delay = delay
        self._preload: FloatArray = column(preload, self.capacity.size, "preload")

    @property
    def preload(self) -> FloatArray:
        """In car equivalents."""
        return self._preload

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """s(preload + v)."""
        return self.delay.time(flow + self._preload[at], at, math)

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """From the preload on."""
        before = self.delay.integral(self._preload[at], at)
        return self.delay.integral(flow + self._preload[at], at, math) - before

    def slope(self, flow: FloatArray) -> FloatArray:
        """s′(preload + v)."""
        return self.delay.slope(flow + self._preload)

    def curvature(self, flow: FloatArray) -> FloatArray:
        """s″(preload + v)."""
        return self.delay.curvature(flow + self._preload)

    def replace(self, **changes: Any) -> Self:
        """A copy with another preload, or with parameters of the inner function changed."""
        preload = changes.pop("preload", self._preload)
        delay = changes.pop("delay", self.delay)
        return type(self)(delay.replace(**changes), preload)

    def check(self, links: Sequence[str]) -> None:
        """Those of the inner function, and a preload that is not negative."""
        self.delay.check(links)
        require_numbers(self._preload, "A preload", links)
