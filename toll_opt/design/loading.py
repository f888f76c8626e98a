"""Loading, with the equilibrium costs that calibrated demand needs."""

from pathlib import Path
from typing import Any

from toll_opt import io
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.paths import least_costs


def load(case: str | Path, **options: Any) -> Problem:
    return io.load(case, **{"reference_costs": reference_costs, **options})


load.__doc__ = io.load.__doc__


def reference_costs(problem: Problem) -> FloatArray:
    """Each OD pair's cost at the untolled equilibrium."""
    from toll_opt.solvers.engine.assign import assign

    cost = assign(problem).cost
    return least_costs(problem.network, cost, problem.pair_origin, problem.pair_destination)
