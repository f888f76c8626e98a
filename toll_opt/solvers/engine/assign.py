"""Solve an assignment, by the engine or by its Pyomo definition."""

from typing import TYPE_CHECKING

from toll_opt.errors import unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.assignment import Principle
from toll_opt.network.graph import LinkValues
from toll_opt.solvers.engine.equilibrium import Effort, equilibrate

if TYPE_CHECKING:
    from toll_opt.solvers.backends.access import Solvers


def assign(
    problem: Problem,
    principle: Principle = "ue",
    *,
    tolls: LinkValues | None = None,
    gap: float = 1e-12,
    time_limit: float | None = None,
    threads: int | None = None,
    warm_start: Assignment | None = None,
    solvers: "Solvers | None" = None,
) -> Assignment:
    """The user equilibrium (`ue`) or the system optimum (`so`) under these tolls.

    Args:
        tolls: by link id, or one for each link; in the network's units of time.
        gap: the relative gap to reach. If time runs out first, or on Ctrl-C, the flows so far
            come back with `converged` false.
        threads: by default every core. The answer does not depend on it.
        warm_start: an earlier assignment of the same links and demand.
        solvers: solve the Pyomo model with these, in place of the engine. That is far slower, and
            is for cross-checks and for demand functions of your own.

    Raises:
        InfeasibleError: if the side constraints can't carry the demand.
    """
    if principle not in ("ue", "so"):
        raise unknown("principle", principle, ["ue", "so"])
    vector = problem.network.link_vector(tolls)
    effort = Effort(gap, time_limit, threads)
    if solvers is None:
        return equilibrate(problem, principle, vector, effort, warm_start)
    from toll_opt.solvers.engine.formulation import solve_formulation  # Pyomo is slow to import

    return solve_formulation(problem, principle, vector, effort, solvers)
