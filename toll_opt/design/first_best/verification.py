"""Are these tolls first-best? Nothing here is shared with the programs that design them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import NegativeCycleError

from toll_opt.errors import InputError, UnboundedError
from toll_opt.models.toll_set import require_optimum
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.gap import excess_cost
from toll_opt.network.graph import LinkValues
from toll_opt.results import Result
from toll_opt.solvers.engine.assign import assign

GAP_TOLERANCE = 1e-8
COST_TOLERANCE = 1e-6
_CIRCLES = "The subsidies pay for driving in circles."
_INDIFFERENT = "These tolls leave travellers all but indifferent between routes."
_SLOW = "The equilibrium under these tolls was not reached in the time allowed."


@dataclass(frozen=True)
class Verification(Result):
    """Two checks, both as shares of the total cost. `verified` is that both pass.

    Attributes:
        relative_gap: what travellers at the optimum could save, under the tolls, by changing route
            or by travelling more or less.
        cost_error: how far the net benefit of the tolled equilibrium, solved afresh, falls short
            of the optimum's.
        cold_error: the same from a cold start. It differs only where a note says so.
        cold_gap: the relative gap that the solve from a cold start reached.
    """

    verified: bool
    relative_gap: float
    cost_error: float
    cold_error: float
    cold_gap: float
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.verified

    def to_dict(self) -> dict[str, Any]:
        figures = {"relative_gap": self.relative_gap, "cost_error": self.cost_error}
        figures |= {"cold_error": self.cold_error, "cold_gap": self.cold_gap}
        return {"verified": self.verified, **figures, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        checks = pd.Series(self.headline(), dtype=object).rename_axis("check")
        return {"checks": checks.to_frame("value")}

    def preview(self) -> list[pd.DataFrame]:
        return []


def verify(
    optimum: Assignment,
    charges: LinkValues,
    *,
    tolerance: float = GAP_TOLERANCE,
    threads: int | None = None,
) -> Verification:
    """Whether these charges, by link, make the system optimum an equilibrium.

    Limits on link flows are lifted: the charges must keep to them unaided. The gap may be up to
    `tolerance`, and the cost error up to that or 1e-6; tolls rounded for print need about 1e-3.
    """
    require_optimum(optimum)
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance must lie between 0 and 1, not {tolerance}.")
    problem, tolls = _unaided(optimum, optimum.problem.network.link_vector(charges))
    seconds = 10 + 20 * optimum.seconds
    solve = partial(assign, problem, tolls=tolls, gap=1e-11, time_limit=seconds, threads=threads)
    try:
        fresh = solve()
        gap = _gap(optimum, fresh)
    except (NegativeCycleError, UnboundedError):
        return Verification(False, np.inf, np.inf, np.inf, np.inf, (_CIRCLES,))
    balanced, allowed, notes = gap <= tolerance, max(tolerance, COST_TOLERANCE), []
    error = cold_error = _shortfall(optimum, fresh)
    if gap <= GAP_TOLERANCE and abs(error) > allowed and _is_inexact(optimum, fresh):
        notes.append(
            f"{_SLOW if fresh.seconds >= seconds else _INDIFFERENT} From a cold start, "
            f"flows with a gap of {fresh.relative_gap:.0e} were still worse by {error:.1e} of "
            "total cost, so the equilibrium was re-solved from the optimum's own flows."
        )
        error = _shortfall(optimum, solve(warm_start=optimum))
    if not balanced:
        notes.append(f"The optimum is no equilibrium under these tolls: its gap is {gap:.1e}.")
    if abs(error) > allowed:
        side = "worse" if error > 0 else "better, by breaking a limit,"
        notes.append(f"Solved afresh, the equilibrium is {side} by {abs(error):.1e} of total cost.")
        if gap <= GAP_TOLERANCE:
            notes.append("Links of constant time admit other equilibria beside the optimum.")
    verified = bool(balanced and abs(error) <= allowed)
    return Verification(verified, gap, error, cold_error, fresh.relative_gap, tuple(notes))


def _shortfall(optimum: Assignment, fresh: Assignment) -> float:
    return (optimum.net_benefit - fresh.net_benefit) / (optimum.total_cost or 1.0)


def _is_inexact(optimum: Assignment, fresh: Assignment) -> bool:
    """Whether the optimum is the better equilibrium of the two, so that `fresh` refutes nothing.

    Equilibria are the minima of Beckmann's function: a true rival would tie with the optimum.
    """
    network = optimum.problem.network
    area = network.delay.integral(fresh.flow) - network.delay.integral(optimum.flow)
    paid = (network.fixed_cost + fresh.tolls) * (fresh.flow - optimum.flow)
    above = (area + paid).sum() - (fresh.user_benefit - optimum.user_benefit)
    return bool(above > 1e-9 * abs(optimum.net_benefit - fresh.net_benefit))


def _unaided(optimum: Assignment, charges: FloatArray) -> tuple[Problem, FloatArray]:
    """The problem with only the limits on trips, which no link toll can stand in for."""
    problem = optimum.problem
    if not problem.constraints:
        return problem, charges
    kept = [] if problem.has_fixed_demand else [c for c in problem.constraints if c.pairs]
    own = np.isin(problem.side_rows.names, [constraint.name for constraint in kept])
    priced_anew = (own * optimum.multipliers) @ problem.side_rows.links
    return problem.replace(constraints=kept), charges - priced_anew


def _gap(optimum: Assignment, fresh: Assignment) -> float:
    """The optimum's gap under the tolls of `fresh`, and its prices for any limits on trips."""
    cost = optimum.cost + fresh.tolls + fresh.constraint_cost
    # Subsidies can bring whole loops to a cost of zero, and round-off to just below.
    cost[(cost < 0) & (cost > -GAP_TOLERANCE * optimum.trip_cost)] = 0.0
    price = fresh.multipliers @ fresh.problem.side_rows.pairs
    # Measured against the cost without tolls, which a subsidy can't cancel nor a toll inflate.
    return excess_cost(optimum, cost, price) / (optimum.total_cost or 1.0)
