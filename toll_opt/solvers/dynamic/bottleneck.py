"""Solve the dynamic MPEC of a commute: first for the least total cost, then for the least tolls."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import SolveError, TimeLimitError
from toll_opt.models.bottleneck import HIGHS_OPTIONS, bottleneck_mpec
from toll_opt.network.arrays import FloatArray
from toll_opt.network.bottleneck import Commute
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers, solve

_ROUND_OFF = 1e-9  # a toll below this share of the highest is zero
_TRACE = 1e-7  # a flow or a wait below this share of a slot's capacity or length is none


def best_commute_tolls(
    commute: Commute, deadline: Deadline, solvers: Solvers | None
) -> tuple[FloatArray, float | None]:
    """The best tolls found, by route and step, and a total cost that no tolls go below."""
    progress.report("Solving the dynamic MPEC")
    model = pyo.ConcreteModel()
    model.commute = block = bottleneck_mpec(commute)
    model.objective = pyo.Objective(expr=block.total_cost)
    least = np.clip(0.0, *commute.toll_bounds)

    def run() -> tuple[FloatArray, float | None]:
        solution = solve(model, solvers, time_limit=deadline.left, options=HIGHS_OPTIONS)
        return np.reshape([toll.value for toll in block.toll.values()], least.shape), solution.bound

    tolls = least
    bound = None
    try:
        with suppress(TimeLimitError):
            tolls, bound = run()
            _ask_for_least_tolls(model, commute)
            with suppress(SolveError):  # the first tolls are as good
                tolls, _ = run()
    except KeyboardInterrupt:
        progress.interrupt()
    tolls = np.where(np.abs(tolls) < _ROUND_OFF * np.abs(tolls).max(), 0.0, tolls)
    # A solver that was stopped early may have found only poor tolls.
    return min(least, tolls, key=lambda some: commute.equilibrium(some).total_cost), bound


def _ask_for_least_tolls(model: Any, commute: Commute) -> None:
    """Many tolls give the same traffic: any high one on an empty slot, say. Take the smallest."""
    block = model.commute
    least_flow = _TRACE * commute.slot_capacity.min()
    model.size = pyo.Var(list(block.toll))
    model.sizes = pyo.ConstraintList()
    for slot, toll in block.toll.items():
        model.sizes.add(model.size[slot] >= toll)
        model.sizes.add(model.size[slot] >= -toll)
        block.used[slot].fix(int(block.flow[slot].value > least_flow))
        block.full[slot].fix(int(block.queue[slot].value > _TRACE * commute.step))
        block.queue[slot].setub(block.queue[slot].value)
        block.flow[slot].fix()
    model.objective.set_value(sum(model.size.values()))
