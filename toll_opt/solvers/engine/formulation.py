"""Solve the assignment's Pyomo block with a nonlinear solver: the cross-check on the engine."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt.errors import InfeasibleError
from toll_opt.models.assignment import assignment
from toll_opt.models.parts import origin_keys
from toll_opt.network import Assignment, Network, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.gap import relative_gap
from toll_opt.solvers.backends.access import Solvers, solve
from toll_opt.solvers.engine.costs import LOCAL_OPTIMUM
from toll_opt.solvers.engine.equilibrium import Effort

_TIGHT = {"tol": 1e-12, "compl_inf_tol": 1e-11, "acceptable_tol": 1e-9}


def solve_formulation(
    problem: Problem,
    principle: Principle,
    tolls: FloatArray,
    effort: Effort,
    solvers: Solvers,
    class_tolls: FloatArray | None = None,
) -> Assignment:
    """The block's solution as an assignment, whose gap is measured by shortest paths."""
    started = time.perf_counter()
    network = problem.network
    by_class = {}
    if class_tolls is not None:
        rows = zip(problem.classes, class_tolls, strict=True)
        by_class = {member.name: _by_link(network, row) for member, row in rows}
    model = pyo.ConcreteModel()
    traffic = assignment(problem, principle, tolls=_by_link(network, tolls), class_tolls=by_class)
    model.traffic = traffic
    model.objective = pyo.Objective(expr=traffic.objective)
    model.dual = pyo.Suffix()
    try:
        solve(model, solvers, time_limit=effort.time_limit, options=_TIGHT)
    except InfeasibleError as error:
        mend = "Loosen the side constraints, or lower the demand."
        raise InfeasibleError(f"The demand can't be carried. {mend} {error}") from None

    origin_flow = _origin_flow(traffic, problem)
    found = Assignment(
        problem,
        principle,
        tolls,
        flow=origin_flow.sum(axis=0),
        trips=np.array([variable.value for variable in traffic.trips.values()], float),
        origin_flow=origin_flow,
        multipliers=np.array([-model.dual.get(row, 0.0) for row in traffic.side.values()], float),
        relative_gap=np.nan,
        converged=False,
        seconds=time.perf_counter() - started,
        class_tolls=class_tolls,
        notes=(LOCAL_OPTIMUM,) if principle == "so" and problem.counts_money else (),
    )
    gap = relative_gap(found)
    return replace(found, relative_gap=gap, converged=gap <= effort.gap)


def _by_link(network: Network, tolls: FloatArray) -> dict[str, float]:
    return {network.links[at]: float(tolls[at]) for at in np.flatnonzero(tolls).tolist()}


def _origin_flow(traffic: Any, problem: Problem) -> FloatArray:
    row = {key: position for position, key in enumerate(origin_keys(problem))}
    origin_flow = np.zeros((len(row), len(problem.network.links)))
    for key, variable in traffic.origin_flow.items():
        origin_flow[row[key[:-1]], problem.network.link_index[key[-1]]] = variable.value
    return origin_flow
