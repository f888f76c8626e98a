"""Values of time that vary among the travellers of one class.

A distribution is solved as `levels` equal groups of travellers, from its quantiles. A toll costs
a traveller toll / value in time, so each group's value is its harmonic mean: that keeps what a toll
costs the class on average.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray, column, require_numbers, set_fields
from toll_opt.network.scalars import require_count, require_positive

SHARE_TOLERANCE = 1e-6  # by which shares may miss a sum of 1, as thirds typed to six places do
_MOST_LEVELS = 64
_LEAST_LEVELS = 4
_AFFORDABLE_ENTRIES = 40_000_000  # levels × origins × links


@dataclass(frozen=True)
class Distribution(ABC):
    """A continuous value of time. More `levels` give a smaller error, and take longer.

    By default there are 64, or on a large network as many as fit in about a gigabyte.
    """

    levels: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.levels is not None:
            require_count(levels=self.levels)

    def sized_for(self, entries: int) -> Self:
        """With its levels chosen, for a problem with so many origins × links."""
        if self.levels is not None:
            return self
        levels = _MOST_LEVELS
        while levels > _LEAST_LEVELS and levels * entries > _AFFORDABLE_ENTRIES:
            levels //= 2
        return replace(self, levels=levels)

    @abstractmethod
    def reciprocal_below(self, share: FloatArray) -> FloatArray:
        """∫ 1/value over this share of the travellers, from those whose time is worth least."""

    def groups(self) -> tuple[FloatArray, FloatArray]:
        """Each group's share of the class, and its value of time, in rising order."""
        edges = np.linspace(0.0, 1.0, (self.levels or _MOST_LEVELS) + 1)
        shares = np.diff(edges)
        return shares, shares / np.diff(self.reciprocal_below(edges))

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The same distribution with every value multiplied."""


@dataclass(frozen=True)
class Uniform(Distribution):
    """Every value of time from `low` to `high` is as common as any other."""

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(low=self.low, high=self.high)
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g}). Mend them.")

    def reciprocal_below(self, share: FloatArray) -> FloatArray:
        """ln(value / low) / (high − low)."""
        width = self.high - self.low
        return np.log1p(share * width / self.low) / width

    def scaled(self, factor: float) -> Self:
        """Both ends multiplied."""
        return replace(self, low=factor * self.low, high=factor * self.high)


@dataclass(frozen=True)
class Lognormal(Distribution):
    """Values of time with this `mean`, whose logarithm is normal with deviation `sigma`."""

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(mean=self.mean, sigma=self.sigma)

    def reciprocal_below(self, share: FloatArray) -> FloatArray:
        """1/value is lognormal too, so this is its partial mean."""
        mean_reciprocal = np.exp(self.sigma**2) / self.mean
        return np.asarray(mean_reciprocal * ndtr(ndtri(share) + self.sigma))

    def scaled(self, factor: float) -> Self:
        """The mean multiplied, at the same relative spread."""
        return replace(self, mean=factor * self.mean)


@dataclass(frozen=True)
class ValueTable:
    """A few values of time, each with its share of the class. It is solved exactly."""

    values: Sequence[float]
    shares: Sequence[float]

    def __post_init__(self) -> None:
        size = int(np.size(self.values))
        if size == 0 or np.size(self.shares) != size:
            raise InputError("A table of values of time needs one share for each value.")
        values = column(self.values, size, "values")
        shares = column(self.shares, size, "shares")
        rows = [f"row {row + 1}" for row in range(size)]
        require_numbers(values, "A value of time", rows, "positive")
        require_numbers(shares, "A share", rows, "positive")
        if abs(shares.sum() - 1) > SHARE_TOLERANCE:
            raise InputError(f"The table's shares sum to {shares.sum():.7g}. Make them sum to 1.")
        set_fields(self, values=tuple(values.tolist()), shares=tuple(shares.tolist()))

    def groups(self) -> tuple[FloatArray, FloatArray]:
        """Each row's share of the class, and its value of time, in rising order."""
        rising = np.argsort(self.values, kind="stable")
        shares = np.array(self.shares)[rising]
        return shares / shares.sum(), np.array(self.values)[rising]

    def scaled(self, factor: float) -> Self:
        """The same table with every value multiplied."""
        return replace(self, values=[factor * value for value in self.values])
