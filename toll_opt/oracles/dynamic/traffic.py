"""What goes into a loading, and what comes out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray, IntArray


class Trips(NamedTuple):
    """In a step, path p gets share[period[step], p] of departures[step, pair[p]]."""

    departures: FloatArray
    period: IntArray
    share: FloatArray
    pair: IntArray
    queue: IntArray  # each path's first element
    negligible: float  # a number of vehicles


class Counts(NamedTuple):
    """Vehicles that enter and leave: a row a step, a column an element."""

    inflow: FloatArray
    outflow: FloatArray


@dataclass(frozen=True, eq=False)
class Loading:
    """The traffic that some path flows make.

    Attributes:
        inflow, outflow: vehicles, with a row a step and a column an element: each link, then the
            queue of departures for each link.
        time: how long one who enters in the middle of a step stays, with a row an element.
        length: by link.
        stranded: vehicles that had not arrived at the end.
        gridlock: whether they had stopped for good.
    """

    time_step: float
    inflow: FloatArray
    outflow: FloatArray
    time: FloatArray
    length: FloatArray
    stranded: float
    gridlock: bool = False

    @property
    def steps(self) -> int:
        """Those that were run, which is fewer than the horizon's once the network is empty."""
        return len(self.inflow)

    @property
    def vehicles(self) -> FloatArray:
        """On each element at the start of each step."""
        change = self.inflow - self.outflow
        return np.maximum(np.cumsum(change, axis=0) - change, 0.0)

    @property
    def density(self) -> FloatArray:
        """The mean over each link at the start of each step. A link of no length has none."""
        return self.vehicles[:, : self.length.size] / np.where(self.length > 0, self.length, np.inf)

    @property
    def overtaking(self) -> int:
        """The steps, over all links, whose entrants leave before those of the step before."""
        links = self.length.size
        earlier = np.diff(self.time[:links]) < -self.time_step * (1 + 1e-6)
        used = self.inflow[:, :links].T > 0
        return int((earlier & used[:, 1:] & used[:, :-1]).sum())
