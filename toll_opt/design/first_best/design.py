"""One scheme's tolls for a system optimum."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.first_best.conflicts import conflict
from toll_opt.design.first_best.pyomo_stages import run_stages
from toll_opt.design.first_best.schemes import DesignOptions, Scheme, find_scheme, scheme_model
from toll_opt.design.first_best.stages import Found, Stages
from toll_opt.design.first_best.verification import Verification, verify
from toll_opt.errors import InfeasibleError, TimeLimitError
from toll_opt.models.toll_set import require_optimum, variables
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray, read_only
from toll_opt.results import Result
from toll_opt.solvers.cycles import NOISE
from toll_opt.solvers.highs import NAME as HIGHS
from toll_opt.solvers.program import Program

# An interior-point solver never quite reaches zero.
_NONLINEAR_OPTIONS = {"tol": 1e-12, "constr_viol_tol": 1e-9, "acceptable_tol": 1e-9}


@dataclass(frozen=True, eq=False, repr=False)
class TollDesign(Result):
    """First-best tolls, and what is proven of them.

    Attributes:
        charge: by link, the toll β plus the constraint cost γ. Revenue, booths and the largest
            toll all speak of it.
        multipliers: by side constraint, those that go with these tolls.
        objective, bound: the scheme's own objective, and a value that no tolls can beat.
        status: "optimal" if the bound proves it, "feasible" if not, "local" for a nonlinear
            objective, and "formula" for marginal-cost pricing.
        big_m: if the bound holds only among charges up to some size, that size.
        ties_proven: whether no other optimum has fewer booths or a smaller top charge.
        seconds: the time to design the tolls, without their verification.
    """

    scheme: Scheme
    optimum: Assignment
    charge: FloatArray
    multipliers: FloatArray
    objective: float | None
    bound: float | None
    status: str
    big_m: float | None
    ties_proven: bool
    seconds: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        figures = f"{self.booths} booths, revenue {self.revenue:.7g}, {self.status}"
        return f"TollDesign({self.scheme.name}: {figures})"

    @property
    def problem(self) -> Problem:
        return self.optimum.problem

    @property
    def constraint_cost(self) -> FloatArray:
        """γ by link."""
        return np.asarray(self.multipliers @ self.problem.side_rows.links)

    @property
    def toll(self) -> FloatArray:
        """β by link."""
        return _without_noise(self.charge - self.constraint_cost, self.optimum)

    @property
    def revenue(self) -> float:
        return float(self.optimum.flow @ self.charge)

    @property
    def booths(self) -> int:
        return int(np.count_nonzero(self.charge))

    @property
    def max_toll(self) -> float:
        return float(np.abs(self.charge).max())

    @cached_property
    def verification(self) -> Verification:
        """The independent check, made when first asked for."""
        return verify(self.optimum, self.charge)

    @property
    def verified(self) -> bool:
        return self.verification.verified

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {"charge": self.charge, "beta": self.toll, "gamma": self.constraint_cost}
        return {"tolls": self.problem.network.link_table({"flow": self.optimum.flow, **columns})}

    def to_dict(self) -> dict[str, Any]:
        plain = ("revenue", "booths", "max_toll", "status", "objective", "bound", "big_m")
        return {
            **{name: getattr(self, name) for name in (*plain, "ties_proven", "verified")},
            "toll_revenue": float(self.optimum.flow @ self.toll),
            "constraint_revenue": float(self.optimum.flow @ self.constraint_cost),
            "relative_gap": self.verification.relative_gap,
            "cost_error": self.verification.cost_error,
            "seconds": self.seconds,
            "notes": [*self.notes, *self.verification.notes],
        }


def design_tolls(
    optimum: Assignment,
    scheme: str | Scheme,
    options: DesignOptions | None = None,
    *,
    hints: Sequence[TollDesign] = (),
) -> TollDesign:
    """A scheme's tolls for this system optimum, within the problem's limits.

    The search for booths tries those of `hints` first. At the time limit, or on Ctrl-C, it gives
    the best tolls so far.

    Raises:
        InfeasibleError: naming the limits that conflict.
    """
    require_optimum(optimum)
    started, options = time.perf_counter(), options or DesignOptions()
    scheme, links = find_scheme(scheme, optimum.problem), optimum.flow.size
    progress.report(f"Designing {scheme.name}")
    with progress.task():
        found = _find(optimum, scheme, options, hints)
    multipliers = np.zeros(optimum.multipliers.size)
    multipliers[optimum.binds] = found.point[links:]
    if np.isfinite(found.big_m):
        found.notes.append(f"The bound holds among charges of at most {found.big_m:.4g}.")
    return TollDesign(
        scheme,
        optimum,
        charge=read_only(_without_noise(found.point[:links], optimum)),
        multipliers=read_only(multipliers),
        objective=None if np.isnan(found.objective) else found.objective,
        bound=found.bound,
        status=found.status,
        big_m=found.big_m if np.isfinite(found.big_m) else None,
        ties_proven=found.ties_proven,
        seconds=time.perf_counter() - started,
        notes=tuple(found.notes),
    )


def _find(
    optimum: Assignment, scheme: Scheme, options: DesignOptions, hints: Sequence[TollDesign]
) -> Found:
    if scheme.objective is None:
        return _marginal_cost(optimum)
    deadline, model = options.deadline(scheme), scheme_model(optimum, scheme, options)
    arrays = Program(model, variables(model.pricing))
    try:
        if options.solvers.lp == HIGHS and not arrays.nonlinear and not arrays.integer.any():
            return Stages(arrays, scheme, options).run(deadline, [h.charge != 0 for h in hints])
        tight = {**_NONLINEAR_OPTIONS, **options.solvers.nlp_options}
        if options.solvers.nlp == type(options.solvers)().nlp:
            options = replace(options, solvers=replace(options.solvers, nlp_options=tight))
        return run_stages(model, scheme, options, deadline)
    except InfeasibleError:
        raise conflict(optimum, scheme, options) from None
    except TimeLimitError:
        return _fallback(optimum, scheme, options)


def _marginal_cost(optimum: Assignment) -> Found:
    point = np.r_[optimum.marginal_charge, optimum.multipliers[optimum.binds]]
    found = Found(point, np.nan, None, "formula")
    if optimum.problem.limits.restricts:
        found.notes.append("Marginal-cost tolls are a formula, and ignore the planner's limits.")
    return found


def _fallback(optimum: Assignment, scheme: Scheme, options: DesignOptions) -> Found:
    """Marginal-cost tolls are always first-best, so they stand in when nothing rules them out."""
    problem, own = optimum.problem, callable(scheme.objective)
    fixed = not isinstance(options.multipliers, str)
    if problem.limits.restricts or scheme.zero_revenue or own or fixed:
        raise TimeLimitError(f"Time ran out before any {scheme.name} tolls were found. Allow more.")
    found = _marginal_cost(optimum)
    charge = _without_noise(optimum.marginal_charge, optimum)
    values = {
        "revenue": optimum.flow @ charge,
        "largest": np.abs(charge).max(),
        "booths": problem.limits.booth_cost(problem.network) @ (charge != 0),
    }
    note = "Time ran out before any better tolls than the marginal-cost ones were found."
    bound = None if scheme.objective == "revenue" else 0.0
    return Found(found.point, float(values[str(scheme.objective)]), bound, "feasible", notes=[note])


def _without_noise(charge: FloatArray, optimum: Assignment) -> FloatArray:
    return np.where(np.abs(charge) > NOISE * optimum.trip_cost, charge, 0.0)
