"""The engine's main loop.

It follows TAPAS (Bar-Gera, 2010) and iTAPAS (Xie and Xie, 2016). Flows are kept by origin. Each
iteration renews every origin's shortest-path tree, in parallel and at frozen costs, and collects
the cycles between used links and the trees. Origins share most cycles, so the distinct ones are
few, and are then balanced many times over for the price of one search. The order of the work does
not depend on the threads, so neither does the answer.

Classes add rows to the flows by origin, and a constant to each cycle: what its class alone pays.
"""

import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from toll_opt import progress
from toll_opt.errors import InputError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle, layer_tolls
from toll_opt.network.scalars import require_time_limit
from toll_opt.network.warm_start import WarmStart
from toll_opt.solvers.engine.costs import costs_for
from toll_opt.solvers.engine.starts import as_one_class, half_the_levels
from toll_opt.solvers.engine.state import State

# The gap must fall to `_HEADWAY` of its best within `_PATIENCE` iterations, or it has stalled.
_PATIENCE = 80
_HEADWAY = 2 / 3
_STALE_BEFORE_DOUBT = 4  # iterations without headway between two tests for infeasibility
_STALE_ON_TREES = 4  # iterations without headway, after which each OD pair gets a cycle
_WORTH_REPORTING = 100_000  # origins × links
_LEAST_SECONDS = 1e-9  # a time limit that has passed

_COARSE_GAP = 1e-6  # for half the levels of a value of time: well below the error of having few
_ROUGH_GAP = 1e-4  # for a quarter of them or fewer, which give only a start
_LARGE_LEVEL_ERROR = 1e-3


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

    def after(self, seconds: float) -> Self:
        """What is left for the next step, once these seconds are spent."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(self.time_limit - seconds, _LEAST_SECONDS))


def equilibrate(
    problem: Problem,
    principle: Principle,
    tolls: FloatArray,
    effort: Effort,
    warm_start: Assignment | None = None,
    class_tolls: FloatArray | None = None,
) -> Assignment:
    """Solve to the gap asked. At the time limit or on Ctrl-C, give the last flows measured."""
    started = time.perf_counter()
    if warm_start is not None and warm_start.warm_start is None:
        warm_start = None
    is_plain_optimum = principle == "so" and class_tolls is None and not tolls.any()
    if warm_start is None and is_plain_optimum and (plain := as_one_class(problem)):
        warm_start = equilibrate(plain, principle, tolls, effort)
        effort = effort.after(warm_start.seconds)
    coarse = None
    if warm_start is None and (fewer := half_the_levels(problem)):
        coarse_gap = _ROUGH_GAP if effort.gap >= _COARSE_GAP else _COARSE_GAP
        coarse_effort = replace(effort, gap=max(effort.gap, coarse_gap))
        coarse = equilibrate(fewer, principle, tolls, coarse_effort, None, class_tolls)
        effort = effort.after(coarse.seconds)

    costs = costs_for(problem, principle, layer_tolls(problem, tolls, class_tolls))
    state = State(problem, costs, effort.threads, warm_start or coarse)
    gap = converge(state, effort, principle.upper())
    flow = state.links["flow"].copy()
    level_error = float(np.abs(flow - coarse.flow).sum() / flow.sum()) if coarse else None
    return Assignment(
        problem,
        principle,
        tolls=tolls.copy(),
        flow=flow,
        trips=state.trips.copy(),
        origin_flow=state.origin_flow,
        multipliers=costs.unit * state.rows["cost"],
        relative_gap=gap,
        converged=gap <= effort.gap,
        seconds=time.perf_counter() - started,
        warm_start=WarmStart(state.forest.trees, state.cycles),
        class_tolls=class_tolls,
        level_error=level_error,
        notes=(*costs.notes, *_level_notes(level_error)),
    )


def converge(state: State, effort: Effort, label: str) -> float:
    """Search and balance in turn, until the gap closes or stalls, or time is up. Gives the gap."""
    gap = best = state.measure()
    deadline = progress.clock() + (effort.time_limit or np.inf)
    iteration = stale = 0
    try:
        while gap > effort.gap and stale < _PATIENCE and progress.clock() < deadline:
            state.improve(gap, effort.gap)
            if stale >= _STALE_ON_TREES:
                state.trips_by_trees = False
            gap = state.measure()
            iteration += 1
            stale += 1
            if gap < _HEADWAY * best:
                best = gap
                stale = 0
            if state.penalties and (stale + 1) % _STALE_BEFORE_DOUBT == 0:
                state.penalties.refuse_if_infeasible()
            if state.forest.size > _WORTH_REPORTING:
                progress.report(f"{label}: iteration {iteration}, gap {gap:.1e}")
    except KeyboardInterrupt:
        progress.interrupt()
        gap = state.measure()
    if state.trips_by_trees:  # toll sets and derivatives need the OD pairs' cycles
        state.trips_by_trees = False
        state.measure()
    if gap > effort.gap:
        state.explain_stall()
    return gap


def _level_notes(level_error: float | None) -> list[str]:
    if level_error is None or level_error <= _LARGE_LEVEL_ERROR:
        return []
    return [
        f"The flows differ by {level_error:.2%} from those with half as many levels of the value "
        "of time. Raise the distribution's `levels` for a smaller error."
    ]
