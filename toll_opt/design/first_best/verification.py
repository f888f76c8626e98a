"""Are these tolls first-best?

The first check uses SciPy's shortest paths, which the design does not. The second solves the
equilibrium again with the engine, which also found the optimum and the design's rows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import NegativeCycleError

from toll_opt.errors import InputError, UnboundedError
from toll_opt.models.toll_set import require_optimum
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.gap import excess_by_layer
from toll_opt.network.graph import LinkValues
from toll_opt.results import Result
from toll_opt.solvers.engine.assign import assign, class_rows

GAP_TOLERANCE = 1e-8
COST_TOLERANCE = 1e-6
WARM_ONLY = "warm check only"
_FRESH_GAP = 1e-11
_LEAST_SECONDS = 10.0  # for the fresh solve, and then so many times the optimum's own time
_TIMES_THE_OPTIMUM = 20.0
# On a region the fresh solve is looser at first, and has less time.
_REGION = 5_000_000  # origins × links
_REGION_GAP = 1e-8
_REGION_SECONDS = 120.0
_ROUND_OFF = 1e-9  # in Beckmann's function, as a share of the difference in net benefit
_CIRCLES = "The subsidies pay for driving in circles."
_INDIFFERENT = "These tolls leave travellers all but indifferent between routes."
_CONSTANT = "Links of constant time admit other equilibria beside the optimum."
_TRADED = "The optimum is one equilibrium among others, in which classes have traded routes."
_STALLED = "The equilibrium under these tolls did not converge."
_NEAR_GAP = 1e-5  # up to which a fresh solve has come near an equilibrium
_SLOW = "The equilibrium under these tolls was not reached in the time allowed."


@dataclass(frozen=True)
class Verification(Result):
    """Two checks, both as shares of the total cost. `verified` is that both pass.

    Attributes:
        relative_gap: what travellers at the optimum could save, under the tolls, by changing route
            or by travelling more or less. With classes it is the largest of the `class_gaps`.
        cost_error: how far the net benefit of the tolled equilibrium, solved afresh, falls short
            of the optimum's.
        cold_error: the same from a cold start. It differs only where a note says so.
        cold_gap: the relative gap that the solve from a cold start reached.
        warm_check_only: whether the second check passed only when it started from the optimum's
            own flows. Such tolls are fragile.
        class_gaps: by class, what it could save as a share of its own cost.
    """

    verified: bool
    relative_gap: float
    cost_error: float
    cold_error: float
    cold_gap: float
    notes: tuple[str, ...] = ()
    warm_check_only: bool = False
    class_gaps: Mapping[str, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.verified

    @property
    def verdict(self) -> bool | str:
        """`verified` for a reader: never a plain yes for tolls that passed only the warm check."""
        return WARM_ONLY if self.warm_check_only else self.verified

    def figures(self) -> dict[str, Any]:
        """Every field but the notes."""
        names = ("relative_gap", "cost_error", "cold_error", "cold_gap", "warm_check_only")
        figures = {"verified": self.verified, **{name: getattr(self, name) for name in names}}
        return figures | ({"class_gaps": dict(self.class_gaps)} if self.class_gaps else {})

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON."""
        return {**self.figures(), "notes": list(self.notes)}

    def headline(self) -> dict[str, Any]:
        """The verdict, and the figures that it rests on."""
        figures = self.figures() | {"verified": self.verdict}
        del figures["warm_check_only"]
        figures.pop("class_gaps", None)
        return figures | {f"gap of {name}": gap for name, gap in self.class_gaps.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """`checks`: the headline as a column."""
        checks = pd.Series(self.headline(), dtype=object).rename_axis("check")
        return {"checks": checks.to_frame("value")}

    def preview(self) -> list[pd.DataFrame]:
        """No table, since the headline says it all."""
        return []


class Charges(NamedTuple):
    """Charges by link for all, and a row of what each class's vehicles pay on top."""

    for_all: FloatArray
    by_class: FloatArray | None = None


def verify(
    optimum: Assignment,
    charges: LinkValues | None = None,
    *,
    class_tolls: Mapping[str, LinkValues] | FloatArray | None = None,
    tolerance: float = GAP_TOLERANCE,
    threads: int | None = None,
) -> Verification:
    """Whether these charges, by link, make the system optimum an equilibrium.

    Limits on link flows are lifted: the charges must keep to them unaided. The gap may be up to
    `tolerance`, and the cost error up to that or 1e-6; tolls rounded for print need about 1e-3.
    `class_tolls` are as in `assign`.
    """
    require_optimum(optimum)
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance must lie between 0 and 1, not {tolerance}.")
    problem = optimum.problem
    by_class = None if class_tolls is None else class_rows(problem, class_tolls)
    given = Charges(problem.network.link_vector(charges), by_class)
    return check(optimum, given, tolerance=tolerance, threads=threads)[0]


def check(
    optimum: Assignment,
    charges: Charges,
    *,
    tolerance: float = GAP_TOLERANCE,
    threads: int | None = None,
) -> tuple[Verification, Assignment | None]:
    """The work of `verify`. It also gives the equilibrium under the charges, if they have one."""
    problem, tolls = _unaided(optimum, charges.for_all)
    seconds = _LEAST_SECONDS + _TIMES_THE_OPTIMUM * optimum.seconds
    if is_region(problem):
        seconds = min(seconds, max(_REGION_SECONDS, optimum.seconds))
    allowed = max(tolerance, COST_TOLERANCE)
    solve = partial(
        assign,
        problem,
        tolls=tolls,
        class_tolls=charges.by_class,
        gap=_FRESH_GAP,
        time_limit=seconds,
        threads=threads,
    )
    try:
        fresh = _in_two_steps(solve, optimum, allowed, seconds) if is_region(problem) else solve()
        gaps = _gaps(optimum, fresh)
    except (NegativeCycleError, UnboundedError):
        return Verification(False, np.inf, np.inf, np.inf, np.inf, (_CIRCLES,)), None
    gap = float(gaps.max())
    class_gaps = {member.name: float(gaps[at]) for at, member in enumerate(problem.classes)}
    balanced = gap <= tolerance
    notes = []
    error = cold_error = _shortfall(optimum, fresh)
    if gap <= GAP_TOLERANCE and abs(error) > allowed and _is_inexact(optimum, fresh):
        notes.append(
            f"{_why_inexact(fresh, seconds)} From a cold start, "
            f"flows with a gap of {fresh.relative_gap:.0e} were still worse by {error:.1e} of "
            "total cost, so the equilibrium was re-solved from the optimum's own flows."
        )
        error = _shortfall(optimum, solve(warm_start=optimum))
    if not balanced:
        worst = max(class_gaps, key=class_gaps.__getitem__, default=None)
        whose = f"class '{worst}' has a" if worst else "it has a"
        notes.append(f"The optimum is no equilibrium under these tolls: {whose} gap of {gap:.1e}.")
    if abs(error) > allowed:
        side = "worse" if error > 0 else "better, by breaking a limit,"
        notes.append(f"Solved afresh, the equilibrium is {side} by {abs(error):.1e} of total cost.")
        if gap <= GAP_TOLERANCE:
            notes.append(_TRADED if charges.by_class is not None else _CONSTANT)
    verified = bool(balanced and abs(error) <= allowed)
    warm_only = verified and abs(cold_error) > allowed
    figures = gap, error, cold_error, fresh.relative_gap
    return Verification(verified, *figures, tuple(notes), warm_only, class_gaps), fresh


def is_region(problem: Problem) -> bool:
    """Whether it is so large that each equilibrium takes many seconds."""
    return problem.origins.size * len(problem.network.links) > _REGION


def _in_two_steps(
    solve: Callable[..., Assignment], optimum: Assignment, allowed: float, seconds: float
) -> Assignment:
    """Close the last digits of the gap only if the equilibrium is not yet at the optimum."""
    loose = solve(gap=_REGION_GAP)
    if abs(_shortfall(optimum, loose)) <= allowed or loose.seconds >= seconds:
        return loose
    tight = solve(warm_start=loose, time_limit=seconds - loose.seconds)
    return replace(tight, seconds=loose.seconds + tight.seconds)


def _why_inexact(fresh: Assignment, seconds: float) -> str:
    if fresh.seconds >= seconds:
        return _SLOW
    return _INDIFFERENT if fresh.relative_gap <= _NEAR_GAP else _STALLED


def _shortfall(optimum: Assignment, fresh: Assignment) -> float:
    return (optimum.net_benefit - fresh.net_benefit) / (optimum.total_cost or 1.0)


def _is_inexact(optimum: Assignment, fresh: Assignment) -> bool:
    """Whether the optimum is the better equilibrium of the two, so that `fresh` refutes nothing.

    Equilibria are the minima of Beckmann's function: a true rival would tie with the optimum.
    """
    problem = optimum.problem
    delay = problem.network.delay
    area = delay.integral(fresh.flow) - delay.integral(optimum.flow)
    paid = (problem.fixed_cost + fresh.toll_in_time) * (fresh.layer_flow - optimum.layer_flow)
    above = area.sum() + paid.sum()
    if isinstance(demand := problem.stacked_demand, VariableDemand):
        above -= (demand.benefit(fresh.trips) - demand.benefit(optimum.trips)).sum()
    in_time = float(optimum.flow @ optimum.cost) * abs(_shortfall(optimum, fresh))
    return bool(above > _ROUND_OFF * in_time)


def _unaided(optimum: Assignment, charges: FloatArray) -> tuple[Problem, FloatArray]:
    """The problem with only the limits on trips, which no link toll can stand in for."""
    problem = optimum.problem
    if not problem.constraints:
        return problem, charges
    kept = [] if problem.has_fixed_demand else [c for c in problem.constraints if c.pairs]
    own = np.isin(problem.side_rows.names, [constraint.name for constraint in kept])
    priced_anew = (
        problem.layers.money_per_benefit * (own * optimum.multipliers) @ problem.side_rows.links
    )
    return problem.replace(constraints=kept), charges - priced_anew


def _gaps(optimum: Assignment, fresh: Assignment) -> FloatArray:
    """By class, the optimum's gap under the tolls of `fresh`, and its prices for trips' limits."""
    cost = optimum.layer_cost + fresh.toll_in_time + fresh.constraint_cost
    # Subsidies can bring whole loops to a cost of zero, and round-off to just below.
    cost[(cost < 0) & (cost > -GAP_TOLERANCE * optimum.trip_cost)] = 0.0
    price = fresh.multipliers @ fresh.problem.side_rows.pairs
    of_class = optimum.problem.layers.of_class
    excess = np.bincount(of_class, excess_by_layer(optimum, cost, price))
    # Measured against the cost without tolls, which a subsidy can't cancel nor a toll inflate.
    spent = np.bincount(of_class, (optimum.layer_flow * optimum.layer_cost).sum(axis=1))
    return np.asarray(excess / np.where(spent > 0, spent, spent.sum() or 1.0))
