"""Follow every path through a loading, and back again for the derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.oracles.dynamic import route_kernels
from toll_opt.oracles.dynamic.route_kernels import Journeys, Prices
from toll_opt.oracles.dynamic.routes import Routes


class Costs(NamedTuple):
    """Means over a period's departures: a row a path, a column a period.

    Attributes:
        paid: its tolls, before any class's factor.
        arrival: for each departure that was followed, in steps.
    """

    time: FloatArray
    delay: FloatArray
    paid: FloatArray
    arrival: FloatArray


def travel(routes: Routes, prices: Prices, leaving: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The steps that each path takes and what its links charge, for each moment of departure."""
    ends = Journeys(*np.empty((2, len(routes), leaving.size)))
    follow = route_kernels.follow.sized(ends.clock.size)
    follow(routes.chains, prices, _charged(prices), _trail(routes, leaving), ends)
    return np.subtract(ends.clock, leaving, out=ends.clock), ends.paid


def travel_back(
    routes: Routes, prices: Prices, leaving: FloatArray, worth: Journeys, toll_steps: int
) -> Prices:
    """From a total's derivatives in what `travel` gives, those in the times and the charges.

    Args:
        toll_steps: how many columns the charges' derivatives have. The last stands for all later.
    """
    links = prices.charge.shape[0]
    found = Prices(np.zeros(prices.time.shape), np.zeros((links, toll_steps)), 0.0)
    trails = (_trail(routes, leaving), _trail(routes, np.zeros(leaving.size)))
    pull_back = route_kernels.pull_back.sized(worth.clock.size)
    pull_back(routes.chains, prices, _charged(prices), trails, worth, found)
    return found


def _charged(prices: Prices) -> BoolArray:
    return np.append(prices.charge.any(axis=1), np.zeros(prices.charge.shape[0], bool))


def _trail(routes: Routes, leaving: FloatArray) -> Journeys:
    longest = int(np.diff(routes.first_element).max())
    trail = Journeys(*np.zeros((2, longest + 1, leaving.size)))
    trail.clock[0] = leaving
    return trail


def entries(
    routes: Routes, time: FloatArray, leaving: FloatArray
) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """For the first link of every path, then the second, and so on: who enters it when.

    Args:
        time: in steps, by element and step.

    Yields:
        The paths that are so long, their links, and the moment of entry for each departure.
    """
    length = np.diff(routes.first_element)
    clock = np.tile(leaving, (len(routes), 1))
    last = time.shape[1] - 1
    for depth in range(length.max()):
        paths = np.flatnonzero(length > depth)
        elements = routes.elements[routes.first_element[paths] + depth]
        if depth:  # the first element is the queue at the origin
            yield paths, elements, clock[paths]
        position = (clock[paths] - 0.5).clip(0, last)
        step = position.astype(int)
        early = time[elements[:, None], step]
        late = time[elements[:, None], np.minimum(step + 1, last)]
        clock[paths] += early + (position - step) * (late - early)
