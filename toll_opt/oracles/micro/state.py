"""What the kernels of the microsimulation work on. Units are metres and seconds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.oracles.micro.scenario import STEP as STEP
from toll_opt.solvers.jit import compile_function

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels here call those of other files, and read their constants.
_SOURCES = tuple(sorted(Path(__file__).parent.glob("*.py")))

HORIZON = 64  # steps: how far ahead vehicles plan and tiles are booked

# Positions are odometer readings at the vehicle's centre. `position` and `speed` are rings by
# step, which hold the present and whatever future the vehicle is committed to.
VEHICLE = np.dtype(
    [
        ("departure", float),
        ("arrival", float),
        ("value_of_time", float),
        ("destination", np.int64),
        ("toll", float),
        ("next_to_enter", np.int64),  # the vehicle that arrives after it at the same entry
        # The link that it is on, and how it got there.
        ("link", np.int64),
        ("link_start", float),
        ("link_turn", np.int64),
        ("entered", float),
        # The road that it has a right to. That is the next link's once it holds a reservation.
        ("road", np.int64),
        ("road_start", float),
        ("road_turn", np.int64),
        ("leader", np.int64),
        ("leader_start", float),  # the leader's own reading at the start of that road
        # What it asks of the next intersection.
        ("turn", np.int64),
        ("chosen_at", np.int64),
        ("ask_at", np.int64),
        ("planned_until", np.int64),
        ("position", float, (HORIZON,)),
        ("speed", float, (HORIZON,)),
    ],
    align=True,
)

LINK = np.dtype(
    [
        ("heading", np.int64),
        ("intersection", np.int64),
        ("onward", np.int64, (3,)),
        ("toll", float),
        ("travel_time", float),
        ("next_to_enter", np.int64),
        ("last", np.int64),  # the latest vehicle to get a right to its road
        ("last_start", float),
        ("vehicles", np.int64),
        ("left", np.int64),  # so far, with the sum of their times
        ("time_spent", float),
        # Scratch for the search of routes.
        ("cost", float),
        ("first_turn", np.int64),
        ("queued", np.bool_),
        ("next_queued", np.int64),
    ],
    align=True,
)

# Records, and arrays of them, whose fields Numba reads as attributes.
Vehicle: TypeAlias = Any
Link: TypeAlias = Any
Records: TypeAlias = Any


class Rules(NamedTuple):
    """The numbers of the `Scenario` that drivers go by, under the same names."""

    road_length: float
    speed_limit: float
    turn_speed: float
    acceleration: float
    braking: float


class Traffic(NamedTuple):
    """One run.

    Attributes:
        moving: how many vehicles are on the roads, then which, in order of entry.
        booked: the tiles taken, by intersection and step (a ring).
        penalty: the time added for leaving by a link, by destination; infinite if not allowed.
    """

    rules: Rules
    vehicles: Records
    links: Records
    moving: IntArray
    booked: NDArray[np.uint64]
    swept: NDArray[np.uint64]
    penalty: FloatArray


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    compiled: _Function = compile_function(function, sources=_SOURCES)
    return compiled
