"""What a method sees of a problem: a function on the unit cube, and a budget."""

from collections.abc import Callable, Sequence

import numpy as np

from toll_opt.network.arrays import FloatArray

Point = tuple[float, ...]

_PATIENCE = 200  # batches in a row with no new point, after which a method has nothing to add
_DIGITS = 12  # of a point that are kept, counted from the size of its range
_MOST_HALVINGS = 4  # of a sampled point's distance from the start


class Spent(Exception):
    """Ends a method: its budget or its time is used up."""


class Box:
    """A function to minimise within bounds, scaled to the unit cube of its free coordinates.

    Args:
        function: gives the values of a batch of points, and infinity where it fails.
        budget: how many distinct points may be tried. A point seen before is free.
    """

    def __init__(
        self,
        function: Callable[[Sequence[Point]], Sequence[float]],
        bounds: FloatArray,
        start: FloatArray,
        budget: int,
    ) -> None:
        self._function = function
        self.budget = budget
        self._lower, self._upper = bounds.T
        self.free = self._lower < self._upper
        self.size = int(self.free.sum())
        self._start = start
        self._width = (self._upper - self._lower)[self.free]
        self.start: FloatArray = (start - self._lower)[self.free] / self._width
        self.values: dict[Point, float] = {}
        self._idle = 0

    def point(self, unit: FloatArray) -> Point:
        """The point in the function's own units."""
        point = self._start.copy()
        scaled = (1 - unit) * self._lower[self.free] + unit * self._upper[self.free]
        # Rounding makes two ways to the same point meet, and keeps a grid's values round.
        digits = _DIGITS - np.floor(np.log10(self._width)).astype(int)
        rounded = [round(x, n) for x, n in zip(scaled.tolist(), digits.tolist(), strict=True)]
        point[self.free] = np.where(unit == self.start, self._start[self.free], rounded)
        return tuple((np.clip(point, self._lower, self._upper) + 0.0).tolist())

    def __call__(self, units: FloatArray) -> FloatArray:
        """The value at each row. Raises `Spent` once the budget can't cover them all."""
        points = [self.point(unit) for unit in units]
        new = [point for point in dict.fromkeys(points) if point not in self.values]
        self._idle = 0 if new else self._idle + 1
        if affordable := new[: self.budget - len(self.values)]:
            self.values.update(zip(affordable, self._function(affordable), strict=True))
        if len(self.values) >= self.budget or self._idle > _PATIENCE:
            raise Spent
        return np.array([self.values[point] for point in points])

    @property
    def sample_size(self) -> int:
        """The points of a usual first look: four for each coordinate, and four more."""
        return 4 * (self.size + 1)

    def sample(self, count: int, random: np.random.Generator) -> FloatArray:
        """Points for a first look: a Latin hypercube, with every other point drawn to the start.

        A range is often far wider than the part where anything happens: past some toll a link is
        empty, and the function is flat.
        """
        from scipy.stats import qmc

        points: FloatArray = qmc.LatinHypercube(self.size, rng=random).random(count)
        shrink = 2.0 ** -random.uniform(0, _MOST_HALVINGS, (count // 2, 1))
        points[1::2] = self.start + shrink * (points[1::2] - self.start)
        return points


def levelled(values: FloatArray) -> FloatArray:
    """The values with each failure made as bad as the worst success, for methods that fit them."""
    good = np.isfinite(values)
    return np.where(good, values, values[good].max() if good.any() else 0.0)
