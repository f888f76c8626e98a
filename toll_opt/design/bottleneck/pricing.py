"""Solve the dynamic MPEC, and judge its tolls afresh."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.design.bottleneck.cells import Adjustments, CommuteOnCells, schedule, slot_tolls
from toll_opt.design.bottleneck.result import MPEC, NO_TOLL, POLISHED, CommuteTolls
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError, SolveError, TimeLimitError
from toll_opt.models.bottleneck import HIGHS_OPTIONS, bottleneck_mpec
from toll_opt.network.arrays import FloatArray
from toll_opt.network.bottleneck import Commute
from toll_opt.network.scalars import require_time_limit
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers, solve


def price_commute(
    commute: Commute,
    *,
    cells: CommuteOnCells | None = None,
    polish: Search | None = None,
    time_limit: float | None = None,
    solvers: Solvers | None = None,
) -> CommuteTolls:
    """The tolls by route and time that give the least total cost, with a bound.

    Args:
        cells: also evaluate them under cell transmission.
        polish: then adjust them there with this search.
        time_limit: seconds for the MPEC. The best tolls so far come back, as they do on Ctrl-C.
    """
    if not any(route.tollable for route in commute.routes):
        raise InputError("No route is tollable. Make one so, or call commute.equilibrium().")
    if cells is not None and cells.commute is not commute:
        raise InputError("cells was made for another commute. Give CommuteOnCells(commute).")
    require_time_limit(time_limit)
    cells = cells or (CommuteOnCells(commute) if polish else None)
    with progress.task():
        tolls, bound = _best_tolls(commute, Deadline(time_limit), solvers)
        peaks = {NO_TOLL: commute.equilibrium(), MPEC: commute.equilibrium(tolls)}
        result = CommuteTolls(peaks, bound)
        return result if cells is None else _on_cells(result, cells, polish)


def _best_tolls(
    commute: Commute, deadline: Deadline, solvers: Solvers | None
) -> tuple[FloatArray, float | None]:
    progress.report("Solving the dynamic MPEC")
    model = pyo.ConcreteModel()
    model.commute = block = bottleneck_mpec(commute)
    model.objective = pyo.Objective(expr=block.total_cost)
    least = np.clip(0.0, *commute.toll_bounds)
    tolls, bound = least, None

    def run() -> tuple[FloatArray, float | None]:
        solution = solve(model, solvers, time_limit=deadline.left, options=HIGHS_OPTIONS)
        return np.reshape([toll.value for toll in block.toll.values()], tolls.shape), solution.bound

    try:
        with suppress(TimeLimitError):
            tolls, bound = run()
            _ask_for_least_tolls(model, commute)
            with suppress(SolveError):  # the first tolls are as good
                tolls, _ = run()
    except KeyboardInterrupt:
        progress.interrupt()
    tolls = np.where(np.abs(tolls) < 1e-9 * np.abs(tolls).max(), 0.0, tolls)
    # A solver that was stopped early may have found only poor tolls.
    return min(least, tolls, key=lambda some: commute.equilibrium(some).total_cost), bound


def _ask_for_least_tolls(model: Any, commute: Commute) -> None:
    """Many tolls give the same traffic: any high one on an empty slot, say. Take the smallest."""
    block, trace = model.commute, 1e-7 * commute.slot_capacity.min()
    model.size = pyo.Var(list(block.toll))
    model.sizes = pyo.ConstraintList()
    for slot, toll in block.toll.items():
        model.sizes.add(model.size[slot] >= toll)
        model.sizes.add(model.size[slot] >= -toll)
        block.used[slot].fix(int(block.flow[slot].value > trace))
        block.full[slot].fix(int(block.queue[slot].value > 1e-7 * commute.step))
        block.queue[slot].setub(block.queue[slot].value)
        block.flow[slot].fix()
    model.objective.set_value(sum(model.size.values()))


def _on_cells(result: CommuteTolls, cells: CommuteOnCells, polish: Search | None) -> CommuteTolls:
    commute, peaks, outcomes = cells.commute, dict(result.peaks), {}
    for name, peak in peaks.items():
        if not progress.interrupted():
            progress.report(f"Cell transmission: {name}")
            outcomes[name] = cells.evaluate(schedule(commute, peak.tolls))
    if polish is not None and not progress.interrupted():
        tuning = tune(cells, Adjustments(commute, peaks[MPEC].tolls), polish, objective="welfare")
        peaks[POLISHED] = commute.equilibrium(slot_tolls(commute, tuning.policy))
        return replace(
            result, peaks=peaks, cells={**outcomes, POLISHED: tuning.outcome}, polish=tuning
        )
    return replace(result, cells=outcomes)
