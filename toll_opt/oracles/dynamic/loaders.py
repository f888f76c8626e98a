"""The two loaders, which turn path flows into link flows and times."""

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

import numpy as np

from toll_opt.errors import TooLargeError
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.flow_density import Branch
from toll_opt.oracles.dynamic import cell_kernels, whole_link_kernels
from toll_opt.oracles.dynamic.routes import Legs, Routes
from toll_opt.oracles.dynamic.traffic import Counts, Loading, Trips

LoaderName: TypeAlias = Literal["cell-transmission", "whole-link"]

_MOST_ENTRIES = 1e9  # of eight bytes each; only the steps that are run take up memory
_STRANDED = 1e-8  # the share of all trips that may still be on the road in an empty network


class Loader(ABC):
    """Loads one problem again and again, reusing its memory. So it serves one thread.

    Attributes:
        stretched: the links that are shorter than a step, and are lengthened.
        length, free_flow_time: by link, after that.
        lag: the steps before a flow tells in full on the time of those who enter with it.
    """

    lag: float
    stretched: BoolArray
    length: FloatArray

    def __init__(self, problem: DynamicProblem) -> None:
        self.problem = problem
        self._memory = np.zeros(0)
        self._departures = np.ascontiguousarray(problem.departures.T)
        self._trips = float(self._departures.sum())

    @property
    def free_flow_time(self) -> FloatArray:
        return self.length / self.problem.network.relation.free_speed

    def load(self, routes: Routes, share: FloatArray, period: IntArray) -> Loading:
        """Send `share[path, period[step]]` of each step's departures down each path."""
        queue = routes.elements[routes.first_element[:-1]]
        by_period = np.ascontiguousarray(share.T)
        trips = Trips(self._departures, period, by_period, routes.pair, queue, 1e-11 * self._trips)
        entries = self._entries(routes.legs)
        shape = (self.problem.steps, 2 * routes.link_count)
        counts = Counts(np.zeros(shape), np.zeros(shape))
        time = self._run(routes.legs, trips, entries, counts)
        steps = time.shape[1]
        inflow = counts.inflow[:steps]
        outflow = counts.outflow[:steps]
        left = float((inflow - outflow).sum())
        stranded = left if left > _STRANDED * self._trips else 0.0
        gridlock = bool(stranded and self._locked(outflow))
        step = self.problem.time_step
        return Loading(step, inflow, outflow, time * step, self.length, stranded, gridlock)

    @abstractmethod
    def _run(self, legs: Legs, trips: Trips, entries: FloatArray, counts: Counts) -> FloatArray:
        """Fill the counts. Returns the time in steps, by element and step run."""

    def _locked(self, outflow: FloatArray) -> bool:
        return False

    def _entries(self, legs: Legs) -> FloatArray:
        steps = self.problem.steps
        count = legs.next_leg.size
        if (size := steps * (count + 6 * self.length.size)) > _MOST_ENTRIES:
            raise TooLargeError(
                f"{steps} steps on {legs.start.size} paths could need {size * 8e-9:.0f} GB. "
                "Lengthen the time step, shorten the horizon or use fewer OD pairs."
            )
        if self._memory.size < steps * count:
            self._memory = np.zeros(steps * (count + count // 4))
        return self._memory[: steps * count].reshape(steps, count)


class CellTransmission(Loader):
    """Godunov's scheme for the kinematic wave model, with queues that take up space.

    Between cells, flow = min(sending upstream, receiving downstream). At a node, each link and
    origin queue is first in, first out, and a full link is shared among those that feed it in
    proportion to their capacities; what one doesn't use goes to the others.
    """

    lag = 0.5  # the middle entrant of a step has only half of that step's flow ahead

    def __init__(self, problem: DynamicProblem) -> None:
        super().__init__(problem)
        relation = problem.network.relation
        cells = problem.cells
        step = problem.time_step
        self.stretched = cells.stretched
        self.length = cells.length * cells.per_link

        def in_vehicles(branch: Branch) -> FloatArray:
            speed = branch.speed * step / cells.length
            bend = branch.bend * step / cells.length**2
            return np.column_stack([speed, bend, branch.reach * cells.length])

        self._roads = cell_kernels.Roads(
            cells.first,
            in_vehicles(relation.free),
            in_vehicles(relation.congested),
            room=relation.jam_density * cells.length,
            capacity=np.tile(relation.capacity * step, 2),
        )

    def _run(self, legs: Legs, trips: Trips, entries: FloatArray, counts: Counts) -> FloatArray:
        links = self.length.size
        turns = legs.turn_link.size
        roads = self._roads
        state = cell_kernels.State(
            cells=np.zeros(roads.first_cell[-1]),
            entries=entries,
            front=np.zeros(legs.next_leg.size),
            front_total=np.zeros(2 * links),
            batch=np.zeros(2 * links, np.int64),
            batch_left=np.ones(2 * links),
            sending=np.zeros(2 * links),
            supply=np.zeros(links),
            requested=np.zeros(links),
            full=np.zeros(links, np.int64),
            share=np.zeros(turns),
            allowed=np.zeros(turns),
            wanted=np.zeros(turns),
        )
        size = self.problem.steps * (state.cells.size + state.front.size)
        time = np.empty(
            (2 * links, cell_kernels.load.sized(size)(roads, legs, trips, state, counts))
        )
        cell_kernels.passage_times.sized(size)(counts, roads.capacity, self.problem.steps, time)
        least = np.append(self.free_flow_time / self.problem.time_step, np.zeros(links))
        return np.maximum(time, least[:, None])

    def _locked(self, outflow: FloatArray) -> bool:
        """Whether next to nothing has left any link for as long as the longest takes to cross."""
        recent = int(self.free_flow_time.max() / self.problem.time_step) + 2
        stopped = len(outflow) < self.problem.steps
        return stopped or bool((outflow[-recent:] < 1e-3 * self._roads.capacity).all())


class WholeLink(Loader):
    """A link's time follows Smulders' speed at its mean density when the step starts.

    There is no capacity and no spillback, and a later entrant may leave first.
    """

    lag = 1.0

    def __init__(self, problem: DynamicProblem) -> None:
        super().__init__(problem)
        relation = problem.network.relation
        step = problem.time_step
        self.stretched = problem.network.length < relation.free_speed * step * (1 - 1e-9)
        self.length = np.maximum(problem.network.length, relation.free_speed * step)
        self._speeds = whole_link_kernels.Speeds(
            free_speed=relation.free_speed * step / self.length,
            critical_speed=relation.capacity / relation.critical_density * step / self.length,
            min_speed=relation.min_speed * step / self.length,
            critical_density=relation.critical_density * self.length,
            jam_density=relation.jam_density * self.length,
        )

    def _run(self, legs: Legs, trips: Trips, entries: FloatArray, counts: Counts) -> FloatArray:
        time = np.zeros(counts.inflow.shape[::-1])
        state = whole_link_kernels.State(entries, np.zeros(self.length.size), time)
        run = whole_link_kernels.load.sized(state.entries.size)
        return time[:, : run(self._speeds, legs, trips, state, counts)]


LOADERS: dict[str, type[Loader]] = {"cell-transmission": CellTransmission, "whole-link": WholeLink}
