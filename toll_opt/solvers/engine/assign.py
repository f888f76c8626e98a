"""Solve an assignment, by the engine or by its Pyomo definition."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.graph import LinkValues
from toll_opt.solvers.engine.equilibrium import Effort, equilibrate
from toll_opt.solvers.engine.split import with_split

if TYPE_CHECKING:
    from toll_opt.solvers.backends.access import Solvers


def assign(
    problem: Problem,
    principle: Principle = "ue",
    *,
    tolls: LinkValues | None = None,
    class_tolls: Mapping[str, LinkValues] | FloatArray | None = None,
    gap: float = 1e-12,
    time_limit: float | None = None,
    threads: int | None = None,
    warm_start: Assignment | None = None,
    solvers: "Solvers | None" = None,
    split: bool = True,
) -> Assignment:
    """The user equilibrium (`ue`) or the system optimum (`so`) under these tolls.

    Args:
        tolls: by link id, or one for each link. They are in the network's unit of time, or in
            money if the problem has classes.
        class_tolls: by class name, what each of its vehicles pays on top of `tolls`. Its toll
            factor does not apply to these.
        gap: the relative gap to reach. If time runs out first, or on Ctrl-C, the flows so far
            come back with `converged` false.
        threads: by default every core. The answer does not depend on it.
        warm_start: an earlier assignment of the same links and OD pairs. The number of trips, the
            classes, the delays and the closed links may differ.
        solvers: solve the Pyomo model with these, in place of the engine. That is far slower, and
            is for cross-checks and for demand functions of your own.
        split: whether to divide an optimum's loads among classes so that one toll for all can
            support them. Toll sets need that, but the loads don't depend on it.

    Raises:
        InfeasibleError: if the side constraints can't carry the demand.
    """
    if principle not in ("ue", "so"):
        raise unknown("principle", principle, ["ue", "so"])
    vector = problem.network.link_vector(tolls)
    by_class = None if class_tolls is None else class_rows(problem, class_tolls)
    effort = Effort(gap, time_limit, threads)
    if solvers is None:
        found = equilibrate(problem, principle, vector, effort, warm_start, by_class)
    else:
        # Pyomo is slow to import.
        from toll_opt.solvers.engine.formulation import solve_formulation

        found = solve_formulation(problem, principle, vector, effort, solvers, by_class)
    if principle == "so" and problem.classes and split:
        return with_split(found, effort.after(found.seconds))
    return found


def class_rows(problem: Problem, tolls: Mapping[str, LinkValues] | FloatArray) -> FloatArray:
    """A row of link tolls for each class."""
    names = [member.name for member in problem.classes]
    if not names:
        raise InputError("Tolls by class need a problem with classes. Add them, or give `tolls`.")
    if not isinstance(tolls, Mapping):
        if len(tolls) != len(names):
            raise InputError(f"Give class_tolls by class name, or as {len(names)} rows.")
        tolls = dict(zip(names, tolls, strict=True))
    if strange := [name for name in tolls if name not in names]:
        raise unknown("class", strange[0], names)
    return np.array([problem.network.link_vector(tolls.get(name)) for name in names])
