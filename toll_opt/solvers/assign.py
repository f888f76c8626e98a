"""Solve an assignment, with the engine."""

from toll_opt.errors import unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.assignment import Principle
from toll_opt.network.graph import LinkValues
from toll_opt.solvers.engine.equilibrium import Effort, equilibrate


def assign(
    problem: Problem,
    principle: Principle = "ue",
    *,
    tolls: LinkValues | None = None,
    gap: float = 1e-12,
    time_limit: float | None = None,
    threads: int | None = None,
    warm_start: Assignment | None = None,
) -> Assignment:
    """The user equilibrium (`ue`) or the system optimum (`so`) under these tolls.

    Args:
        tolls: by link id, or one for each link; in the network's units of time.
        gap: the relative gap to reach. If time runs out first, or on Ctrl-C, the flows so far
            come back with `converged` false.
        threads: by default every core. The answer does not depend on it.
        warm_start: an earlier assignment of the same links and demand.

    Raises:
        InfeasibleError: if the side constraints can't carry the demand.
    """
    if principle not in ("ue", "so"):
        raise unknown("principle", principle, ["ue", "so"])
    vector = problem.network.link_vector(tolls)
    return equilibrate(problem, principle, vector, Effort(gap, time_limit, threads), warm_start)
