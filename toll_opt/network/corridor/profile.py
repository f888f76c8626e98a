"""Quantities that vary along the road and through the day."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray

# A number, a `Profile`, or any function of (milepost, time) that takes arrays.
Varying: TypeAlias = float | Callable[[FloatArray, FloatArray], Any]


class Profile:
    """Values at some times, at some mileposts, or at both with a row a time.

    It is linear between them, and level beyond them.
    """

    def __init__(
        self, values: ArrayLike, times: ArrayLike | None = None, mileposts: ArrayLike | None = None
    ) -> None:
        self.times = increasing([0.0] if times is None else times, "A profile's times")
        self.mileposts = increasing(
            [0.0] if mileposts is None else mileposts, "A profile's mileposts"
        )
        shape = self.times.size, self.mileposts.size
        try:
            table = np.array(values, float)
            self.values = table.reshape(shape) if 1 in shape else table
        except (TypeError, ValueError):
            self.values = np.empty(0)
        if self.values.shape != shape:
            raise InputError(
                f"A profile with {shape[0]} time(s) and {shape[1]} milepost(s) needs one number "
                "for each. If it has both, give a row of values for each time."
            )

    def __call__(self, milepost: FloatArray, time: FloatArray) -> FloatArray:
        """The values with a row a time and a column a milepost."""
        along = np.array([np.interp(np.ravel(milepost), self.mileposts, v) for v in self.values])
        return np.array([np.interp(np.ravel(time), self.times, v) for v in along.T]).T


def sample(
    quantity: Varying, name: str, mileposts: ArrayLike, times: ArrayLike, sign: int = 0
) -> FloatArray:
    """A row a time and a column a milepost. A `sign` of 1 or −1 refuses the other sign."""
    where = np.array(mileposts, float).reshape(1, -1)
    when = np.array(times, float).reshape(-1, 1)
    given = quantity(where, when) if callable(quantity) else quantity
    try:
        if not callable(quantity) and not isinstance(quantity, Real):
            raise TypeError
        values = np.array(np.broadcast_to(given, (when.size, where.size)), float, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"Give {name} as a number, a Profile, or a function of (milepost, time) on arrays."
        ) from None
    if (bad := ~np.isfinite(values) | (sign * np.nan_to_num(values) < 0)).any():
        row, column = np.argwhere(bad)[0]
        wanted = {0: "finite", 1: "zero or more", -1: "zero or less"}[sign]
        raise InputError(
            f"{name} is {values[row, column]:g} at milepost {where[0, column]:g} and time "
            f"{when[row, 0]:g}. It must be {wanted}."
        )
    return values


def increasing(values: ArrayLike, name: str) -> FloatArray:
    """A list of finite, strictly rising numbers as an array. Anything else is refused by name."""
    try:
        points = np.array(values, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    listed = points.ndim == 1 and points.size and np.isfinite(points).all()
    if not listed or (np.diff(points) <= 0).any():
        raise InputError(f"{name} must be a list of increasing numbers, not {values!r}.")
    return points
