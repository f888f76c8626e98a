"""Numbers and names as a reader wants them."""

import math
from typing import Any

import numpy as np
import pandas as pd

_BLANK = "–"
_SMALLEST = 1e-4  # a smaller number is written with an exponent
_LARGEST = 1e15
_SMALLEST_ALIGNED = 1e-3  # a column with nothing larger is written number by number
_ROUND_OFF = 1e-10  # of a column's largest number: a solver's noise, which is shown as 0
_DIGITS = 5  # of a number, or of the largest in a column
_FEW_DIGITS = 3  # of the smallest in a column, in as many decimals at most
_WHOLE = 1 - 1e-6  # a share from which on it counts as all


def words(key: object) -> str:
    """`total_travel_time` as `Total travel time`."""
    text = str(key).replace("_", " ").replace("od pairs", "OD pairs")
    return text[:1].upper() + text[1:]


def number(value: float, digits: int = _DIGITS) -> str:
    """A number to about so many digits, with its thousands grouped and all of them shown."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}".replace("inf", "∞").replace("nan", _BLANK)
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value:.1e}".replace("-", "−")
    text = f"{value:,.{_decimals(value, digits)}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if "." in text else text


def cell(value: Any) -> str:
    """One value of a table: a flag as yes or no, and a missing value as a dash."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value) is True:
        return _BLANK
    return number(float(value)) if isinstance(value, float | np.floating) else str(value)


def column(values: "pd.Series[Any]") -> list[str]:
    """A column's cells. Numbers of like size get the same decimals, so that they line up."""
    if not pd.api.types.is_float_dtype(values):
        return list(map(cell, values))
    numbers = values.to_numpy(float, na_value=np.nan)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if not sizes.size or not _SMALLEST_ALIGNED <= sizes.max() < _LARGEST:
        return list(map(cell, numbers))
    noise = _ROUND_OFF * sizes.max()
    numbers = np.where(np.abs(numbers) < noise, 0, numbers)
    sizes = sizes[sizes >= noise]
    for_smallest = min(_decimals(sizes.min(), _FEW_DIGITS), _FEW_DIGITS)
    wanted = max(_decimals(sizes.max(), _DIGITS), for_smallest)
    decimals = wanted if (sizes % 1).any() else 0
    return [
        f"{x:z,.{decimals}f}".replace("-", "−") if math.isfinite(x) and x else cell(x)
        for x in numbers
    ]


def _decimals(value: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0)


def percent(share: float) -> str:
    """A share, which is never rounded up to 100%."""
    text = "99.9%" if 0.999 < share < _WHOLE else f"{share:z.1%}"
    return text.replace(".0%", "%").replace("-", "−")


def count(amount: int, noun: str) -> str:
    """An amount with its noun, as in `1 booth` and `1,200 booths`."""
    return f"{amount:,} {noun}{'s' * (amount != 1)}"
