"""Turns a microsimulator's running counts into observations, and those into tolls."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from toll_opt.network.arrays import FloatArray, column, require_numbers
from toll_opt.oracles.interface import Observation, Policy
from toll_opt.oracles.units import Units

UNITS = Units("s", flow_period="h")  # of every simulator that these sensors serve

_HOUR = 3600  # seconds
_KILOMETRE = 1000  # metres


class Sensors:
    """A policy's view of one run: seconds, vehicles an hour, and vehicles a kilometre.

    A link's travel time is the mean over the vehicles that left it since the last update. If none
    did, the reading stands; but an empty link reads its free-flow time, or a link that was once
    slow would be shunned, and so never measured again.
    """

    def __init__(
        self, policy: Policy, links: Sequence[str], free_flow_time: FloatArray, length: FloatArray
    ) -> None:
        self._controller = policy.start(links)
        self._links = links
        self._length = length
        self._free_flow_time = self.travel_time = column(free_flow_time, len(links), "A time")
        self._time = 0.0
        self._left = self._time_spent = self._toll_sum = np.zeros(len(links))
        self._history: list[tuple[float, int, float, float]] = []

    def update(
        self, time: float, left: ArrayLike, time_spent: ArrayLike, vehicles: ArrayLike
    ) -> FloatArray:
        """The tolls from now on.

        Args:
            left, time_spent: how many have left each link so far, and the sum of their times.
            vehicles: how many are on it now.
        """
        left = np.array(left, float)
        time_spent = np.array(time_spent, float)
        present = np.asarray(vehicles)
        leavers = left - self._left
        unseen = np.where(present > 0, self.travel_time, self._free_flow_time)
        mean = (time_spent - self._time_spent) / np.maximum(leavers, 1)
        self.travel_time = np.where(leavers > 0, mean, unseen)
        observation = Observation(
            time,
            self._free_flow_time,
            self.travel_time.copy(),
            flow=leavers * (_HOUR / (time - self._time) if self._history else 0.0),
            density=_KILOMETRE * present / self._length,
        )
        tolls: FloatArray = column(self._controller(observation), left.size, "A policy's toll")
        require_numbers(tolls, "A policy's toll", self._links, "any")
        self._time = time
        self._left = left
        self._time_spent = time_spent
        self._toll_sum = self._toll_sum + tolls
        self._history.append((time, present.sum(), tolls.mean(), tolls.max()))
        return tolls

    def tables(self, left: ArrayLike, time_spent: ArrayLike) -> dict[str, pd.DataFrame]:
        """The run by link and by time, given the final counts."""
        counted = np.array(left, np.int64)
        links = {
            "vehicles": counted,
            "free_flow_time": self._free_flow_time,
            "mean_time": np.asarray(time_spent) / np.where(counted > 0, counted, np.nan),
            "mean_toll": self._toll_sum / max(len(self._history), 1),
        }
        times = pd.DataFrame(self._history, columns=["time", "vehicles", "mean_toll", "max_toll"])
        return {
            "links": pd.DataFrame(links, index=pd.Index(self._links, name="link")),
            "times": times.set_index("time"),
        }
