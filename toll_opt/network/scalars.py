"""Checks of single numbers. Each is given by the name that the user knows it by."""

from math import inf
from numbers import Integral, Real

from toll_opt.errors import InputError


def require_positive(**numbers: object) -> None:
    """Refuse anything but a finite number above zero."""
    for name, number in numbers.items():
        if not isinstance(number, Real) or not 0 < float(number) < inf:
            raise InputError(f"{name} must be a positive number, not {number!r}.")


def require_count(least: int = 1, /, **counts: object) -> None:
    """Refuse fractions, booleans and whole numbers below `least`."""
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}.")


def require_time_limit(seconds: object) -> None:
    """`None` is no limit."""
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
        raise InputError(f"The time limit must be positive seconds, not {seconds!r}.")
