"""What the simulators of single vehicles share: values of time, and the accounts of trips."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from toll_opt.errors import unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.units import Units

# How values of time are spread about their mean, among travellers who belong to no class.
Spread: TypeAlias = Literal["dagum", "equal"]

# The shape of personal income in the United States, as used by Sharon et al. (2017).
_DAGUM_B = 2.7926
_DAGUM_C = 0.2977
_TAIL = 1e-12  # left out at each end, where a value would be 0 or infinite
_DAGUM_MEAN = (
    math.gamma(_DAGUM_C + 1 / _DAGUM_B) * math.gamma(1 - 1 / _DAGUM_B) / math.gamma(_DAGUM_C)
)


def require_spread(spread: str) -> None:
    """Refuse a spread of values of time that has no such name."""
    if spread not in get_args(Spread):
        raise unknown("spread of values of time", spread, get_args(Spread))


def values_of_time(count: int, random: np.random.Generator, spread: Spread = "dagum") -> FloatArray:
    """Positive draws from Dagum's F(x) = (1 + (x/a)^−b)^−c, with a set so that the mean is 1.

    A toll is thus in units of time at the mean value, and a route costs a traveller
    toll + value of time × travel time. With the spread "equal", every value is 1.
    """
    if spread == "equal":
        return np.ones(count)
    share = random.uniform(_TAIL, 1 - _TAIL, count)
    return np.asarray(np.expm1(-np.log(share) / _DAGUM_C) ** (-1 / _DAGUM_B) / _DAGUM_MEAN)


def trip_table(
    departure: ArrayLike, arrival: ArrayLike, value_of_time: ArrayLike, toll: ArrayLike, end: float
) -> pd.DataFrame:
    """A row a trip: `departure`, `value_of_time`, `travel_time`, `toll`, `arrived`.

    Args:
        departure: when each traveller was ready to leave, so that waiting to enter counts.
        arrival: NaN for a trip that is unfinished at the `end` of the run. It counts until then.
        toll: what each has paid in all.
    """
    left = np.asarray(departure, float)
    reached = np.asarray(arrival, float)
    arrived = ~np.isnan(reached)
    columns = {
        "departure": left,
        "value_of_time": np.asarray(value_of_time, float),
        "travel_time": np.where(arrived, reached, np.maximum(end, left)) - left,
        "toll": np.asarray(toll, float),
        "arrived": arrived,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(left.size, name="trip"))


def trips_outcome(
    trips: pd.DataFrame,
    detail: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] = (),
    units: Units | None = None,
) -> Outcome:
    """The outcome of a `trip_table`, which becomes `detail["trips"]`.

    Welfare is −Σ value of time × travel time, over all trips, finished or not.
    """
    time = trips["travel_time"].to_numpy()
    arrived = int(trips["arrived"].sum())
    if arrived < len(trips):
        unfinished = f"{len(trips) - arrived} of {len(trips)} trips were unfinished at the end"
        notes = (*notes, f"{unfinished}, and count with their time so far.")
    return Outcome(
        total_travel_time=float(time.sum()),
        welfare=-float((trips["value_of_time"].to_numpy() * time).sum()),
        revenue=float(trips["toll"].sum()),
        throughput=float(arrived),
        detail={"trips": trips, **(detail or {})},
        notes=tuple(notes),
        units=units or Units(),
    )
