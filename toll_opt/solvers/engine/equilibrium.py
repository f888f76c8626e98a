"""The engine's main loop.

It follows TAPAS (Bar-Gera, 2010) and iTAPAS (Xie and Xie, 2016). Flows are kept by origin. Each
iteration renews every origin's shortest-path tree, in parallel and at frozen costs, and collects
the cycles between used links and the trees. Origins share most cycles, so the distinct ones are
few, and are then balanced many times over for the price of one search. The order of the work does
not depend on the threads, so neither does the answer.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from toll_opt import progress
from toll_opt.errors import InputError, UnboundedError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.demand import VariableDemand
from toll_opt.network.scalars import require_time_limit
from toll_opt.network.warm_start import Cycles, WarmStart
from toll_opt.solvers.engine import shift_kernels
from toll_opt.solvers.engine.elements import first_trips, fit_links, fit_pairs, is_exact
from toll_opt.solvers.engine.forest import Forest
from toll_opt.solvers.engine.penalties import Penalties
from toll_opt.solvers.engine.shift_kernels import ELEMENT, Flows, Pool

_PATIENCE = 80  # iterations in which the gap must fall by a third, or it is taken to have stalled
_ROUND_OFF = 1e-13  # as a share of the subsidy that cancels a link's cost
_SWEEPS = 12  # between two looks at the cycles that could not move


@dataclass(frozen=True)
class Effort:
    """When to stop, and how many threads to use until then (by default, every core)."""

    gap: float = 1e-12
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.gap < np.inf:
            raise InputError(f"The relative gap must be positive, such as 1e-10; got {self.gap}.")
        require_time_limit(self.time_limit)


def equilibrate(
    problem: Problem,
    principle: Principle,
    tolls: FloatArray,
    effort: Effort,
    warm_start: Assignment | None = None,
) -> Assignment:
    """Solve to the gap asked. At the time limit or on Ctrl-C, give the last flows measured."""
    started = time.perf_counter()
    state = _State(problem, principle, tolls, effort.threads, warm_start)
    gap, cycles = state.measure()
    best, stale, iteration = gap, 0, 0
    deadline = progress.clock() + (effort.time_limit or np.inf)
    try:
        while gap > effort.gap and stale < _PATIENCE and progress.clock() < deadline:
            state.improve(cycles, gap, effort.gap)
            gap, cycles = state.measure()
            best, stale = (gap, 0) if gap < best * 2 / 3 else (best, stale + 1)
            iteration += 1
            if state.penalties and stale % 4 == 3:
                state.penalties.refuse_if_infeasible()
            if state.forest.size > 100_000:
                progress.report(f"{principle.upper()}: iteration {iteration}, gap {gap:.1e}")
    except KeyboardInterrupt:
        progress.interrupt()
        gap, cycles = state.measure()
    if gap > effort.gap:
        state.explain_stall()
    return Assignment(
        problem,
        principle,
        tolls=tolls.copy(),
        flow=state.links["flow"].copy(),
        trips=state.trips.copy(),
        origin_flow=state.origin_flow,
        multipliers=state.rows["cost"].copy(),
        relative_gap=gap,
        converged=gap <= effort.gap,
        seconds=time.perf_counter() - started,
        warm_start=WarmStart(state.forest.trees, cycles),
    )


class _State:
    """Flows by origin, and the elements whose costs follow from them."""

    def __init__(
        self,
        problem: Problem,
        principle: Principle,
        tolls: FloatArray,
        threads: int | None,
        warm_start: Assignment | None,
    ) -> None:
        self.problem, self.principle, self.tolls = problem, principle, tolls
        links, rows = len(problem.network.links), len(problem.side_rows.names)
        pairs = 0 if problem.has_fixed_demand else len(problem.demand.pairs)
        self.elements = np.zeros(links + pairs + rows, ELEMENT)
        self.links, self.pairs, self.rows = np.split(self.elements, [links, links + pairs])
        self.arcs = self.elements[: links + pairs]
        fit_pairs(self.pairs, problem.demand)
        fit_links(self.links, problem.network, principle, tolls)
        multipliers = np.zeros(rows)
        if warm_start is None or warm_start.warm_start is None:
            self.forest = Forest(problem, threads)
            self._load_empty_network()
        else:
            _require_same_trips(problem, warm_start.problem)
            self.forest = Forest(problem, threads, warm_start.warm_start.trees)
            self.origin_flow, self.trips = warm_start.origin_flow.copy(), warm_start.trips
            if warm_start.problem.side_rows.names == problem.side_rows.names:
                multipliers = warm_start.multipliers
        if pairs:
            self.pairs["flow"] = self.trips
            self.trips = self.pairs["flow"]
        self.flows = Flows(self.elements, self.origin_flow, links + pairs, self._all_trips())
        self.total_cost = self.route_error = 1.0
        self.penalties = Penalties(problem, self.rows, multipliers) if rows else None
        if self.penalties:
            self.links["flow"] = self.origin_flow.sum(axis=0)
            empty = self.links["flow"] @ problem.network.cost(np.zeros(links))
            self.penalties.start(self.arcs["flow"], self._all_trips(), empty or self._all_trips())

    def _load_empty_network(self) -> None:
        problem = self.problem
        self.origin_flow = np.zeros((problem.origins.size, self.links.size))
        cost = problem.network.cost(np.zeros(self.links.size)) + self.tolls
        self.forest.search(np.maximum(cost, 0.0), self.origin_flow)
        self.trips = first_trips(problem.demand, self.forest.least_cost)
        self.forest.load(cost, self.origin_flow, self.trips)

    def _all_trips(self) -> float:
        return float(self.trips.sum()) or 1.0

    def _price(self) -> None:
        if not is_exact(self.problem.network):
            fit_links(self.links, self.problem.network, self.principle, self.tolls)
        shift_kernels.price_all.sized(self.forest.size)(self.flows)

    def measure(self) -> tuple[float, Cycles]:
        """The relative gap, and the cycles on which it can be reduced."""
        # Summing afresh keeps round-off from building up between link flows and origin flows.
        flow = self.links["flow"] = self.origin_flow.sum(axis=0)
        if self.penalties:
            self.penalties.measure(self.arcs["flow"])
        self._price()
        cost = self.arcs["cost"].copy()
        if self.penalties:
            cost += self.rows["cost"] @ self.penalties.matrix
        # Round-off alone must not take a cost below zero, where the search is far slower.
        link_cost = cost[: flow.size]
        link_cost[(link_cost < 0) & (link_cost > _ROUND_OFF * self.tolls)] = 0.0
        cycles = self.forest.search(cost, self.origin_flow)
        # Subsidies could cancel the total, so no link counts for less than its cost without them.
        paid = np.maximum(link_cost, self.links["cost"] - self.tolls)
        self.total_cost = float(flow @ paid) or 1.0
        self.route_error = self.forest.excess + self.forest.loop_gain * self._all_trips()
        self.route_error += self._demand_error(cost[flow.size :])
        broken = self.penalties.errors().sum() if self.penalties else 0.0
        return float(self.route_error + broken) / self.total_cost, cycles

    def explain_stall(self) -> None:
        """Raise if the gap stays open because there is no equilibrium."""
        if self.forest.loop_gain > 0 and self.links["flow"].max() > 100 * self._all_trips():
            raise UnboundedError(
                "The subsidies pay travellers to drive in circles without end. Reduce them."
            )
        if self.penalties:
            self.penalties.refuse_if_infeasible()

    def _demand_error(self, pair_cost: FloatArray) -> float:
        """Σ max(trips made, trips wanted) × |least cost − inverse demand|."""
        demand = self.problem.demand
        if not isinstance(demand, VariableDemand):
            return 0.0
        excess = self.forest.least_cost + pair_cost
        wanted = demand.trips_at(excess - self.pairs["cost"])
        return float(np.maximum(self.trips, np.minimum(wanted, self._all_trips())) @ np.abs(excess))

    def improve(self, cycles: Cycles, gap: float, target: float) -> None:
        """Balance the cycles, for about as long as it took to find them."""
        pool = self._pool(cycles)
        if self.penalties:
            self.penalties.adapt(self.route_error)
            self._price()
        # While the routes are far from balanced the cycles are poor ones, and soon exhausted.
        route_gap = self.route_error / self.total_cost
        worth = 1 if route_gap > 1e-2 else 2 if route_gap > 1e-3 else 40
        rounds = min(worth, max(3, (self.forest.size + 20_000) // (30 * pool.element.size + 1)))
        tolerance = max(1e-4 * min(gap, 1e-2), 1e-2 * target) * self.total_cost / self._all_trips()
        exact = is_exact(self.problem.network)
        for _ in range(rounds):
            sweep = shift_kernels.sweep.sized(self.forest.size)
            imbalance = sweep(self.flows, pool, _SWEEPS if exact else 2, tolerance)
            if self.penalties:
                self.penalties.update()
            elif imbalance == 0 and exact:
                break
            self._price()

    def _pool(self, cycles: Cycles) -> Pool:
        start, element, weight = cycles.start, cycles.element, cycles.sign
        if self.penalties:
            matrix = cycles.matrix(self.arcs.size)
            wide = csr_array(hstack([matrix, matrix @ self.penalties.matrix.T], format="csr"))
            start, element = wide.indptr.astype(np.int32), wide.indices.astype(np.int32)
            weight = wide.data
        scratch = np.zeros(start.size - 1, np.int32), np.zeros(start.size - 1)
        return Pool(start, element, weight, cycles.owner_start, cycles.owner, *scratch)


def _require_same_trips(problem: Problem, earlier: Problem) -> None:
    network, before = problem.network, earlier.network
    same_links = network is before or all(
        np.array_equal(getattr(network, name), getattr(before, name))
        for name in ("nodes", "tail", "head", "through")
    )
    if problem.demand is not earlier.demand or not same_links:
        raise InputError(
            "A warm start must come from a problem with the same links and the same demand "
            "object. Leave it out to start afresh."
        )
