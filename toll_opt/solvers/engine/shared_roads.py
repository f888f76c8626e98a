"""The equilibrium on a network with a paid copy, whose links share their roads' congestion.

While cycles are balanced, each road is one more element, on every cycle that changes its load, and
the links keep only their constant costs. For a search, the roads' costs are added to the links'.
"""

import time

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import layer_tolls
from toll_opt.network.paid_copy import PaidCopy
from toll_opt.network.warm_start import WarmStart
from toll_opt.solvers.engine.costs import TimeCosts
from toll_opt.solvers.engine.elements import Elements, fit_links, is_exact, new_elements
from toll_opt.solvers.engine.equilibrium import Effort, converge
from toll_opt.solvers.engine.pool import Pools, make_pools
from toll_opt.solvers.engine.state import State


class _SharedCosts(TimeCosts):
    """`roads` has an element for each road, whose cost is its time beyond that when empty."""

    def __init__(self, copy: PaidCopy, tolls: FloatArray) -> None:
        super().__init__(copy.problem, "ue", layer_tolls(copy.problem, tolls, None))
        self.load = copy.roads
        self.roads = new_elements(self.load.shape[0])
        self._original = copy.original.network
        self._empty_time = self._original.delay.time(np.zeros(self.roads.size))
        self.is_exact = is_exact(self._original)

    def renew(self, links: Elements, layer_flow: FloatArray) -> None:
        super().renew(links, layer_flow)
        flow = self.roads["flow"] = self.load @ links["flow"]
        links["offset"] += (self._original.delay.time(flow) - self._empty_time) @ self.load

    def move_to_roads(self, links: Elements) -> None:
        """After a search, take the roads' costs off the links again."""
        fit_links(links, self.network, "ue", self._common)
        fit_links(self.roads, self._original, "ue", -self._empty_time)

    def refit(self, links: Elements) -> bool:
        if not self.is_exact:
            fit_links(self.roads, self._original, "ue", -self._empty_time)
        return not self.is_exact


class _SharedState(State):
    """The roads' elements stand between the OD pairs and the side constraints."""

    def __init__(
        self, copy: PaidCopy, tolls: FloatArray, threads: int | None, earlier: Assignment | None
    ) -> None:
        costs = self._shared = _SharedCosts(copy, tolls)
        super().__init__(copy.problem, costs, threads, earlier)
        self.trips_by_trees = False  # a tree's links know nothing of their roads
        elements = np.concatenate([self.arcs, costs.roads, self.rows])
        ends = np.cumsum([self.links.size, self.pairs.size, costs.roads.size])
        self.links, self.pairs, costs.roads, self.rows = np.split(elements, ends)
        self.arcs = elements[: self.arcs.size]
        self.flows = self.flows._replace(elements=elements, first_constraint=int(ends[-1]))
        if self.pairs.size:
            self.trips = self.pairs["flow"]
        self._beyond_arcs = hstack([costs.load, csr_array((costs.roads.size, self.pairs.size))])
        if self.penalties:
            self.penalties = self._penalties(
                earlier.multipliers if earlier else np.zeros(self.rows.size)
            )
            self._beyond_arcs = vstack([self._beyond_arcs, self.penalties.matrix])

    def improve(self, gap: float, target: float) -> None:
        self._shared.move_to_roads(self.links)
        super().improve(gap, target)

    def _pools(self) -> Pools:
        return make_pools(self.cycles, self.problem, csr_array(self._beyond_arcs))


def equilibrate_with_pass(
    copy: PaidCopy, tolls: FloatArray, effort: Effort, warm_start: Assignment | None = None
) -> Assignment:
    """The user equilibrium of `copy.problem`. Read it through `copy.folded` or `copy.timed`."""
    started = time.perf_counter()
    state = _SharedState(copy, tolls, effort.threads, warm_start)
    gap = converge(state, effort, "UE")
    return Assignment(
        copy.problem,
        "ue",
        tolls=tolls.copy(),
        flow=state.links["flow"].copy(),
        trips=state.trips.copy(),
        origin_flow=state.origin_flow,
        multipliers=state.rows["cost"].copy(),
        relative_gap=gap,
        converged=gap <= effort.gap,
        seconds=time.perf_counter() - started,
        warm_start=WarmStart(state.forest.trees, state.cycles),
    )
