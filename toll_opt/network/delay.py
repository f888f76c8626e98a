"""Delay functions: a link's travel time as a function of its own flow."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import ALL, FloatArray, Index, column, rebuilt, require_numbers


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
        return self.base[at] + self.rise[at] * (flow / self.scale[at]) ** self.exponent[at]

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        power, scale = self.exponent[at] + 1, self.scale[at]
        return self.base[at] * flow + self.rise[at] * scale / power * (flow / scale) ** power

    def slope(self, flow: FloatArray) -> FloatArray:
        at_capacity: FloatArray = self.rise * self.exponent / self.scale
        return at_capacity * np.power(self._ratio(flow), self.exponent - 1)

    def curvature(self, flow: FloatArray) -> FloatArray:
        return self.slope(flow) * (self.exponent - 1) / (self._ratio(flow) * self.scale)

    def _ratio(self, flow: FloatArray) -> FloatArray:
        # Under a fractional power the derivatives are infinite at zero flow.
        return np.maximum(flow / self.scale, 1e-30)

    def check(self, links: Sequence[str]) -> None:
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
        spare, beta = self._spare(flow, at), self.beta[at]
        return self.free_flow_time[at] * (2 + math.sqrt(spare**2 + beta**2) - spare - beta)

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        alpha, beta = self.alpha[at], self.beta[at]

        def primitive(spare: Any) -> Any:
            root = math.sqrt(spare**2 + beta**2)
            return (spare * root + beta**2 * math.log(spare + root) - spare**2) / 2

        area = (primitive(alpha) - primitive(self._spare(flow, at))) * self.capacity[at] / alpha
        return self.free_flow_time[at] * ((2 - beta) * flow + area)

    def slope(self, flow: FloatArray) -> FloatArray:
        spare: FloatArray = self._spare(flow)
        steepness = self.free_flow_time * self.alpha / self.capacity
        return steepness * (1 - spare / np.hypot(spare, self.beta))

    def curvature(self, flow: FloatArray) -> FloatArray:
        spare: FloatArray = self._spare(flow)
        bend = self.free_flow_time * (self.alpha * self.beta / self.capacity) ** 2
        return np.asarray(bend / np.hypot(spare, self.beta) ** 3)

    def _spare(self, flow: Any, at: Index = ALL) -> Any:
        return self.alpha[at] * (1 - flow / self.capacity[at])

    def check(self, links: Sequence[str]) -> None:
        super().check(links)
        require_numbers(self.capacity, "Capacity", links, "positive")
        require_numbers(self.alpha - 1, "The conical α, less 1,", links, "positive")
