"""How an objective changes with the toll on every link at every time."""

from typing import get_args

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, unknown
from toll_opt.network.scalars import require_count
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.dynamic.externality import require_cells
from toll_opt.oracles.dynamic.sensitivity import Goal, toll_derivative
from toll_opt.oracles.interface import Outcome, Policy


def dynamic_gradient(
    oracle: DynamicEquilibrium,
    policy: Policy,
    objective: Goal = "total_travel_time",
    *,
    outcome: Outcome | None = None,
    backward_runs: int = 60,
) -> pd.DataFrame:
    """The objective's derivative in the toll of each step (a row) on each link (a column).

    Travellers' response is counted. Sum the rows of a period for a toll that holds over it. Under
    logit it is exact; deterministic choice has kinks, and gets a smoothed derivative.

    Args:
        policy: fixed tolls or a schedule.
        outcome: the policy's equilibrium, if it is already solved.
        backward_runs: the most to make. Each costs about two loadings.
    """
    if objective not in get_args(Goal):
        raise unknown("objective", objective, get_args(Goal))
    require_count(backward_runs=backward_runs)
    run = oracle.run(policy)
    require_cells(run)
    run.tariff.by_step()  # refuses tolls that follow the traffic
    start = oracle.start_from(outcome)
    if outcome is not None and start is None:
        raise InputError("The outcome is not one of this oracle's. Leave it out.")
    point = run.load(start) if start else oracle.solved(run)
    derivative = toll_derivative(run, point, objective, backward_runs)
    problem = oracle.problem
    clock = pd.Index(np.round(np.arange(problem.steps) * problem.time_step, 10), name="time")
    sign = 1 if objective == "total_travel_time" else -1
    return pd.DataFrame(sign * derivative.T, clock, pd.Index(problem.network.links, name="link"))
