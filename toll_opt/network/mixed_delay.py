"""A network whose links do not all have the same delay function."""

from collections.abc import Sequence
from inspect import signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import unknown
from toll_opt.network.arrays import ALL, BoolArray, FloatArray, Index, column
from toll_opt.network.delay import Delay


class MixedDelay(Delay):
    """The `other` function on the marked links, and the `usual` one on the rest.

    Both functions cover every link, with the same free-flow times.
    """

    def __init__(self, usual: Delay, other: Delay, marked: ArrayLike) -> None:
        super().__init__(usual.free_flow_time, usual.capacity)
        self.usual = usual
        self.other = other
        self.marked: BoolArray = column(marked, self.capacity.size, "marked", bool)

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """s(v), by each link's own function."""
        if not isinstance(at, slice):
            return self._of_link(at).time(flow, at, math)
        return np.where(self.marked[at], self.other.time(flow, at), self.usual.time(flow, at))

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        """The integral of s from 0 to v, by each link's own function."""
        if not isinstance(at, slice):
            return self._of_link(at).integral(flow, at, math)
        marked = self.marked[at]
        return np.where(marked, self.other.integral(flow, at), self.usual.integral(flow, at))

    def slope(self, flow: FloatArray) -> FloatArray:
        """s′(v), by each link's own function."""
        return np.where(self.marked, self.other.slope(flow), self.usual.slope(flow))

    def curvature(self, flow: FloatArray) -> FloatArray:
        """s″(v), by each link's own function."""
        return np.where(self.marked, self.other.curvature(flow), self.usual.curvature(flow))

    def replace(self, **changes: Any) -> Self:
        """A copy in which each function takes those of the changes that are its parameters."""
        parts = {name: changes.pop(name, getattr(self, name)) for name in ("usual", "other")}
        marked = changes.pop("marked", self.marked)
        known = _parameters(self)
        if strange := [name for name in changes if name not in known]:
            raise unknown("argument", strange[0], sorted(known))
        usual, other = (
            part.replace(**{name: changes[name] for name in changes.keys() & _parameters(part)})
            for part in parts.values()
        )
        return type(self)(usual, other, marked)

    def check(self, links: Sequence[str]) -> None:
        """Raise `InputError` if either function's parameters make no sense."""
        self.usual.check(links)
        self.other.check(links)

    def _of_link(self, link: int) -> Delay:
        return self.other if self.marked[link] else self.usual


def _parameters(delay: Delay) -> set[str]:
    if isinstance(delay, MixedDelay):
        return _parameters(delay.usual) | _parameters(delay.other)
    return set(signature(type(delay)).parameters)
