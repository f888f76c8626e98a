"""Array types, and the checks that turn a user's numbers into read-only arrays."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from toll_opt.errors import InputError, listing, unknown

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]

# Formulas take an array of every entry with `at=ALL`, or one Pyomo expression with `at=index`.
Index: TypeAlias = int | slice
ALL = slice(None)
_T = TypeVar("_T")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, locked, so that a frozen object can hand it out without a copy."""
    array.flags.writeable = False
    return array


def column(values: ArrayLike, size: int, name: str, dtype: type = float) -> NDArray[Any]:
    """A read-only copy with `size` entries; a single value stands for all of them."""
    try:
        return read_only(np.array(np.broadcast_to(np.asarray(values, dtype=dtype), size)))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or {size} numbers.") from None


def require_numbers(
    values: FloatArray,
    name: str,
    labels: Sequence[object],
    sign: Literal["any", "nonnegative", "positive"] = "nonnegative",
) -> None:
    """Refuse entries that are not finite or have the wrong sign, naming them by `labels`."""
    good = np.isfinite(values)
    if sign != "any":
        good &= values > 0 if sign == "positive" else values >= 0
    if not good.all():
        wanted = "finite" if sign == "any" else f"finite and {sign}"
        bad = listing(f"{labels[i]} ({values[i]:g})" for i in np.flatnonzero(~good).tolist())
        raise InputError(f"{name} must be {wanted}. Correct it for: {bad}.")


def set_fields(instance: object, **fields: object) -> None:
    """Store normalised fields from a frozen dataclass's `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def rebuilt(instance: _T, changes: Mapping[str, Any]) -> _T:
    """A new instance, whose other arguments are the old one's attributes of the same names."""
    names = list(signature(type(instance)).parameters)
    if strange := [name for name in changes if name not in names]:
        raise unknown("argument", strange[0], names)
    kept = {name: getattr(instance, name) for name in names if name not in changes}
    return type(instance)(**kept, **changes)
