"""The two lanes, a step at a time, with a record of each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from toll_opt.errors import listing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Corridor
from toll_opt.oracles.corridor import kernels
from toll_opt.oracles.corridor.prediction import Predictor, Traffic, Trips, driven, predict
from toll_opt.oracles.interface import Observation, UnsupportedPolicyError

_MEMORY = 1 / 6  # hours over which the signs average the traffic that changes lanes


@dataclass(frozen=True, kw_only=True)
class CorridorObservation(Observation):
    """The readings of a corridor, whose links are its entrance-exit pairs.

    `travel_time` is the general lane's posted time and `free_flow_time` the managed lane's.
    `flow` is the pair's demand in the last step, and `density` the managed lane's, with any
    queue, just past the pair's entrance.

    Attributes:
        general_density: by cell.
        hours_saved: as posted, after any queues in the managed lane.
        arriving: the flow that reaches the pair's entrance bound for its exit, with any queue.
    """

    general_density: FloatArray
    hours_saved: FloatArray
    arriving: FloatArray


def require_pairs(policy: object, corridor: Corridor, links: Sequence[str]) -> None:
    """Refuse to run a corridor's policy on links that are not that corridor's pairs."""
    if tuple(links) != corridor.pairs.names:
        raise UnsupportedPolicyError(
            f"This {type(policy).__name__} prices the pairs {listing(corridor.pairs.names)}, not "
            f"{listing(links)}. Run it on a CorridorOracle of its own corridor."
        )


class GeneralLaneRun:
    """One random day. `density`, `speed` and `posted` have a row a step."""

    def __init__(self, corridor: Corridor, predictor: Predictor, seed: int) -> None:
        self._corridor = corridor
        self._predictor = predictor
        pairs = corridor.pairs
        shape = (corridor.steps, corridor.cells)
        self._trips = Trips(pairs.start, pairs.end, np.zeros(len(pairs.names)))
        self._noise = np.random.default_rng([seed, 0]).standard_normal(shape, np.float32)
        self._advance = kernels.advance.sized(self._noise.size)
        self._now = corridor.initial_density.copy()
        self._exchange = np.zeros(corridor.cells)
        self.density = np.empty(shape)
        self.speed = np.empty(shape)
        self.posted = np.empty((corridor.steps, len(pairs.names)))

    def post(self, step: int) -> None:
        """Read the densities, and put the predicted times on the signs."""
        self.density[step] = self._now
        traffic = Traffic(step * self._corridor.step, self._now.copy(), self._exchange)
        self.posted[step] = predict(self._predictor, traffic, self._trips).mean(axis=0)

    def advance(self, step: int, exchange: FloatArray) -> None:
        """Move the traffic on a step, with `exchange` as the source that the managed lane adds."""
        forcing = self._noise[step], exchange
        self._advance(self._corridor.grid, step, self._now, forcing, self.speed[step])
        fading = min(self._corridor.step / _MEMORY, 1.0)
        self._exchange = self._exchange + fading * (exchange - self._exchange)

    def times_taken(self) -> FloatArray:
        """By step and pair, once the day is over."""
        return driven(self._corridor, self.speed, self._trips.start, self._trips.end)


class ManagedLaneRun:
    """Traffic moves a cell a step. What exceeds an entrance's capacity queues there.

    `price`, `demand` and `wait` are by step and pair; `load` and `queue`, by step and entrance.
    The load is the flow that seeks to pass, and the queue is in vehicles, after the step.
    """

    def __init__(self, corridor: Corridor) -> None:
        self._corridor = corridor
        pairs = corridor.pairs
        shape = (corridor.steps, len(pairs.names))
        cells = corridor.entrance_cells
        self.price = np.zeros(shape)
        self.demand = np.zeros(shape)
        self.wait = np.zeros(shape)
        self.load, self.queue = np.zeros((2, corridor.steps, cells.size))
        # The flow past each pair's entrance that is bound for its exit, after some empty steps.
        self._served = np.zeros((corridor.cells + corridor.steps, shape[1]))
        self._queued = self._arriving = np.zeros(shape[1])
        self._free_flow_time = corridor.free_flow_time
        self._delay_of_queue = pairs.passes / corridor.capacities[:, None]
        # Each pair is fed by the pair with the same exit and the entrance before. One of the
        # first entrance reads its own present step, which is still empty.
        self._feeder = np.arange(shape[1]) - np.bincount(pairs.entrance)[pairs.entrance]
        self._feeder[pairs.entrance == 0] = 0
        self._sent = corridor.cells - np.diff(cells, prepend=cells[0])[pairs.entrance]

    def observe(self, step: int, general: GeneralLaneRun) -> CorridorObservation:
        """What a policy sees at the start of a step. It also works out arrivals and waits."""
        corridor = self._corridor
        self._arriving = self._queued + self._served[step + self._sent, self._feeder]
        # At step 0, row −1 is still empty.
        self.wait[step] = self.queue[step - 1] @ self._delay_of_queue
        return CorridorObservation(
            time=step * corridor.step,
            free_flow_time=self._free_flow_time.copy(),
            travel_time=general.posted[step].copy(),
            flow=self.demand[step - 1].copy(),
            density=self.load[step - 1, corridor.pairs.entrance] / corridor.free_flow_speed,
            general_density=general.density[step].copy(),
            hours_saved=general.posted[step] - self._free_flow_time - self.wait[step],
            arriving=self._arriving.copy(),
        )

    def advance(self, step: int, price: FloatArray, posted: FloatArray) -> None:
        """Let drivers choose at these prices and posted times, and queue those who don't fit."""
        corridor = self._corridor
        choice = self._corridor.demand
        entrance = corridor.pairs.entrance
        capacity = corridor.capacities
        saved = posted - self._free_flow_time - self.wait[step]
        share = expit(choice.alpha * saved - choice.eta * price - choice.gamma)
        self.price[step] = price
        self.demand[step] = choice.potential[step] * share
        seeking = self._arriving + self.demand[step]
        load = np.bincount(entrance, seeking)
        passing = capacity / np.maximum(load, capacity)
        served = seeking * passing[entrance]
        self.load[step] = load
        self._served[corridor.cells + step] = served
        self._queued = seeking - served
        self.queue[step] = load * (1 - passing) * corridor.step

    def exchange(self, step: int) -> FloatArray:
        """The general lane's source by cell: less those who enter, plus those who come back."""
        corridor = self._corridor
        pairs = self._corridor.pairs
        cells = self._corridor.cells
        start = corridor.entrance_cells[pairs.entrance]
        end = np.floor(pairs.end / corridor.grid.cell_length + 0.5).astype(np.int64)
        # All who take an exit have passed the last entrance before it.
        last = np.setdiff1d(np.arange(end.size), self._feeder[pairs.entrance > 0])
        leaving = self._served[cells + step - (end - start)[last], last]
        flow = np.bincount(end[last], leaving, cells + 1)
        flow -= np.bincount(start, self.demand[step], cells + 1)
        return flow[:cells] / (corridor.general_lane.lanes * corridor.grid.cell_length)
