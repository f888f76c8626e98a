"""Static first-best tolls, as places from which to start a search on a costlier model."""

from contextlib import suppress

import numpy as np

from toll_opt.errors import SolveError
from toll_opt.network import BPR, FixedDemand, Network, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign

MARGINAL = "static marginal-cost tolls"
MINSYS = "static MINSYS"

# At capacity BPR adds only 15%, where a queue would grow without end. So the peak is raised.
_OVERLOAD = 1.5
_GAP = 1e-11
_MOST_FOR_MINSYS = 50_000  # origins × links: above this its program takes longer than it saves


def static_tolls(
    problem: Problem | DynamicProblem, deadline: Deadline | None = None
) -> dict[str, FloatArray]:
    """By link, in the problem's own money: marginal-cost tolls, and MINSYS if time allows."""
    from toll_opt.design.first_best import design_tolls  # Pyomo would slow every worker's start

    deadline = deadline or Deadline()
    static = peak_of(problem) if isinstance(problem, DynamicProblem) else problem
    money = problem.mean_value_of_time if isinstance(problem, DynamicProblem) else 1.0
    found = {}
    with suppress(SolveError):
        optimum = assign(static, "so", gap=_GAP, time_limit=deadline.limit)
        found[MARGINAL] = money * optimum.marginal_charge
        is_small = static.origins.size * len(static.network.links) <= _MOST_FOR_MINSYS
        if optimum.converged and is_small and not deadline.passed:
            minsys = design_tolls(optimum, "minsys", break_ties=False, time_limit=deadline.limit)
            found[MINSYS] = money * minsys.charge
    return found


def peak_of(problem: DynamicProblem) -> Problem:
    """A static likeness of the busiest time, in car equivalents and with one class."""
    roads = problem.network
    network = Network(
        [roads.nodes[at] for at in roads.tail],
        [roads.nodes[at] for at in roads.head],
        BPR(roads.free_flow_time, roads.relation.capacity),
        links=roads.links,
        no_through=[roads.nodes[at] for at in np.flatnonzero(~roads.through)],
        virtual=roads.virtual,
    )
    demand = problem.demand
    cars = sum(group.share * group.pce for group in problem.groups)
    rates = _OVERLOAD * cars * demand.rates.max(axis=1)
    return Problem(network, FixedDemand(demand.pairs, rates), closed=problem.closed)
