"""The two loaders, which turn path flows into link flows and times."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from toll_opt.errors import TooLargeError
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.cell_flows import cell_flows
from toll_opt.oracles.dynamic import cell_kernels, whole_link_kernels
from toll_opt.oracles.dynamic.cell_kernels import Junctions, Tape
from toll_opt.oracles.dynamic.routes import Legs, Routes
from toll_opt.oracles.dynamic.traffic import Counts, Loading, Trips

LoaderName: TypeAlias = Literal["cell-transmission", "whole-link"]

_MOST_ENTRIES = 1e9  # of eight bytes each; only the steps that are run take up memory
_STRANDED = 1e-8  # the share of all trips that may still be on the road in an empty network
_AT_REST = 1e-11  # the share of all trips that may move in a step that ends the run
_TAIL = 1e-4  # of a step's capacity: the smeared end of a platoon, for which nobody waits
_LOCKED = 1e-3  # the share of its capacity that a locked link may still let out
_NO_LENGTH = 1e-9  # in steps at free speed: what a whole link of no length is given


class Loader(ABC):
    """Loads one problem again and again, reusing its memory. So it serves one thread.

    Attributes:
        lag: the steps before a flow tells in full on the time of those who enter with it.
        blocks: whether those who wait for one link hold up those bound for another.
        capacity: vehicles a step, by element.
    """

    lag: float
    blocks: bool

    def __init__(self, problem: DynamicProblem) -> None:
        self.problem = problem
        self.length = problem.network.length
        self.free_flow_time = problem.network.free_flow_time
        self.capacity = np.tile(problem.network.relation.capacity * problem.time_step, 2)
        self._memory = np.zeros(0)
        self._departures = np.ascontiguousarray(problem.departures.T)
        self._trips = float(self._departures.sum())
        self._latest: tuple[Legs, Junctions] | None = None

    def load(self, routes: Routes, share: FloatArray, period: IntArray) -> Loading:
        """Send `share[path, period[step]]` of each step's departures down each path."""
        counts = self._counts(routes.legs)
        time = self._run(routes.legs, self._sent(routes, share, period), counts)
        return self._loading(counts, time)

    @abstractmethod
    def _run(self, legs: Legs, trips: Trips, counts: Counts) -> FloatArray:
        """Fill the counts. Returns the time in steps, by element and step run."""

    def _locked(self, outflow: FloatArray) -> bool:
        return False

    def _sent(self, routes: Routes, share: FloatArray, period: IntArray) -> Trips:
        queue = routes.elements[routes.first_element[:-1]]
        by_period = np.ascontiguousarray(share.T)
        return Trips(
            self._departures, period, by_period, routes.pair, queue, _AT_REST * self._trips
        )

    def _loading(self, counts: Counts, time: FloatArray) -> Loading:
        inflow, outflow = (series[: time.shape[1]] for series in counts)
        left = float(inflow.sum() - outflow.sum())
        stranded = left if left > _STRANDED * self._trips else 0.0
        gridlock = bool(stranded and self._locked(outflow))
        step = self.problem.time_step
        return Loading(step, inflow, outflow, time * step, self.length, stranded, gridlock)

    def _counts(self, legs: Legs) -> Counts:
        steps = self.problem.steps
        if (size := steps * (legs.next_leg.size + 8 * self.length.size)) > _MOST_ENTRIES:
            raise TooLargeError(
                f"{steps} steps on {legs.start.size} paths could need {size * 8e-9:.0f} GB. "
                "Lengthen the time step, shorten the horizon or use fewer OD pairs."
            )
        shape = (steps, self.capacity.size)
        return Counts(np.zeros(shape), np.zeros(shape))

    def _entries(self, legs: Legs) -> FloatArray:
        steps = self.problem.steps
        count = legs.next_leg.size
        if self._memory.size < steps * count:
            self._memory = np.zeros(steps * (count + count // 4))
        return self._memory[: steps * count].reshape(steps, count)

    def _junctions(self, legs: Legs) -> Junctions:
        """A connector, which takes no time, joins a road as its equal, as an origin does."""
        if self._latest is None or self._latest[0] is not legs:
            links = self.length.size
            is_connector = np.append(self.free_flow_time == 0, np.zeros(links, bool))
            priority = self.capacity[legs.turn_element]
            as_equal = np.minimum(priority, self.capacity[legs.turn_link])
            priority = np.where(is_connector[legs.turn_element], as_equal, priority)
            is_short = np.append(
                self.free_flow_time < self.problem.time_step, np.zeros(links, bool)
            )
            turn = np.repeat(np.arange(legs.turn_link.size), np.diff(legs.first_leg))
            short = legs.upstream_first[is_short[legs.turn_element[turn[legs.upstream_first]]]]
            ends = legs.turn_element[turn[short]], legs.turn_link[turn[short]]
            self._latest = legs, Junctions(priority, short, *ends)
        return self._latest[1]


class Recording(NamedTuple):
    """A loading by cell transmission, with all that its adjoint reads."""

    loading: Loading
    junctions: Junctions
    trips: Trips
    entries: FloatArray
    stayed: FloatArray
    tape: Tape


class CellTransmission(Loader):
    """Godunov's scheme for the kinematic wave model, with queues that take up space.

    Between cells, flow = min(sending upstream, receiving downstream). At a node, each link and
    origin queue is first in, first out, and a full link is shared among those that feed it in
    proportion to their capacities; what one doesn't use goes to the others.

    Attributes:
        negligible, least_steps: by element, the vehicles for which nobody waits, and the time at
            free flow.
    """

    lag = 0.5  # the middle entrant of a step has only half of that step's flow ahead
    blocks = True

    def __init__(self, problem: DynamicProblem) -> None:
        super().__init__(problem)
        flows = cell_flows(problem.network, problem.time_step)
        self.roads = cell_kernels.Roads(
            problem.cells.first,
            np.column_stack(flows.free),
            np.column_stack(flows.congested),
            flows.room,
            self.capacity,
            flows.passing,
        )
        # A connector's capacity is often a huge number that stands for none.
        roads = self.capacity[: self.length.size][self.free_flow_time > 0]
        self.negligible = _TAIL * np.minimum(self.capacity, roads.max() if roads.size else np.inf)
        crossing = self.free_flow_time / problem.time_step
        self.least_steps = np.append(crossing, np.zeros(self.length.size))

    def record(self, routes: Routes, share: FloatArray, period: IntArray) -> Recording:
        """Load as `load` does, and keep each step. That takes up to three times the memory."""
        legs = routes.legs
        trips = self._sent(routes, share, period)
        counts = self._counts(legs)
        state = self._empty(legs, np.zeros((self.problem.steps, legs.next_leg.size)))
        tape = self._tape(legs, self.problem.steps)
        loading = self._loading(counts, self._advance(legs, trips, state, counts, tape))
        return Recording(loading, self._junctions(legs), trips, state.entries, state.stayed, tape)

    def _run(self, legs: Legs, trips: Trips, counts: Counts) -> FloatArray:
        state = self._empty(legs, self._entries(legs))
        return self._advance(legs, trips, state, counts, self._tape(legs, 0))

    def _advance(
        self, legs: Legs, trips: Trips, state: cell_kernels.State, counts: Counts, tape: Tape
    ) -> FloatArray:
        horizon = self.problem.steps
        size = horizon * (state.cells.size + state.front.size)
        run = cell_kernels.load.sized(size)
        steps = run(self.roads, self._junctions(legs), legs, trips, state, counts, tape)
        time = np.empty((self.capacity.size, steps))
        cell_kernels.passage_times.sized(size)(
            counts, self.capacity, self.negligible, horizon, time
        )
        return np.maximum(time, self.least_steps[:, None])

    def _empty(self, legs: Legs, entries: FloatArray) -> cell_kernels.State:
        links = self.length.size
        elements = self.capacity.size
        turns = legs.turn_link.size
        return cell_kernels.State(
            cells=np.zeros(self.roads.first_cell[-1]),
            entries=entries,
            stayed=np.zeros((self.problem.steps, elements)),
            front=np.zeros(legs.next_leg.size),
            front_total=np.zeros(elements),
            batch=np.zeros(elements, np.int64),
            batch_left=np.ones(elements),
            batch_part=np.zeros(elements),
            sending=np.zeros(elements),
            outflow=np.zeros(elements),
            spare=np.zeros(elements),
            supply=np.zeros(links),
            passing=np.zeros(links),
            requested=np.zeros(links),
            full=np.zeros(links, np.int64),
            share=np.zeros(turns),
            allowed=np.zeros(turns),
            wanted=np.zeros(turns),
        )

    def _tape(self, legs: Legs, steps: int) -> Tape:
        elements = self.capacity.size
        short_legs = self._junctions(legs).short_legs.size
        return Tape(
            cells=np.zeros((steps, self.roads.first_cell[-1])),
            batch=np.zeros((steps + 1, elements), np.int64),
            batch_left=np.ones((steps + 1, elements)),
            batch_part=np.zeros((steps, elements)),
            front=np.zeros((steps, legs.next_leg.size)),
            front_total=np.zeros((steps, elements)),
            share=np.zeros((steps, legs.turn_link.size)),
            outflow=np.zeros((steps, elements)),
            binding=np.zeros((steps, elements), np.int64),
            passing=np.zeros((steps, self.length.size)),
            passed=np.zeros((steps, short_legs)),
            limit=np.zeros((steps, short_legs), np.int8),
        )

    def _locked(self, outflow: FloatArray) -> bool:
        """Whether next to nothing has left any link for as long as the longest takes to cross."""
        recent = int(self.least_steps.max()) + 2
        stopped = len(outflow) < self.problem.steps
        return stopped or bool((outflow[-recent:] < _LOCKED / _TAIL * self.negligible).all())


class WholeLink(Loader):
    """A link's time follows Smulders' speed at its mean density when the step starts.

    There is no capacity and no spillback, and a later entrant may leave first.
    """

    lag = 1.0
    blocks = False

    def __init__(self, problem: DynamicProblem) -> None:
        super().__init__(problem)
        relation = problem.network.relation
        step = problem.time_step
        length = np.maximum(self.length, _NO_LENGTH * relation.free_speed * step)
        self._speeds = whole_link_kernels.Speeds(
            free_speed=relation.free_speed * step / length,
            critical_speed=relation.capacity / relation.critical_density * step / length,
            min_speed=relation.min_speed * step / length,
            critical_density=relation.critical_density * length,
            jam_density=relation.jam_density * length,
        )

    def _run(self, legs: Legs, trips: Trips, counts: Counts) -> FloatArray:
        time = np.zeros(counts.inflow.shape[::-1])
        state = whole_link_kernels.State(self._entries(legs), np.zeros(self.length.size), time)
        run = whole_link_kernels.load.sized(state.entries.size)
        return time[:, : run(self._speeds, self._junctions(legs), legs, trips, state, counts)]


LOADERS: dict[str, type[Loader]] = {"cell-transmission": CellTransmission, "whole-link": WholeLink}
