"""Design one scheme's tolls for a system optimum, and verify them."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best.conflicts import conflict
from toll_opt.design.first_best.pyomo_stages import run_stages
from toll_opt.design.first_best.result import TollDesign, without_noise
from toll_opt.design.first_best.schemes import DesignOptions, Scheme, find_scheme, scheme_model
from toll_opt.design.first_best.stages import Found, Stages
from toll_opt.design.first_best.verification import (
    COST_TOLERANCE,
    GAP_TOLERANCE,
    Verification,
    verify,
)
from toll_opt.errors import InfeasibleError, TimeLimitError
from toll_opt.models.toll_set import require_optimum, variables
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, read_only
from toll_opt.network.gap import excess_cost
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.backends.program import Program

# An interior-point solver never quite reaches zero.
_NONLINEAR_OPTIONS = {"tol": 1e-12, "constr_viol_tol": 1e-9, "acceptable_tol": 1e-9}


def design_tolls(
    optimum: Assignment,
    scheme: str | Scheme,
    *,
    hints: Sequence[TollDesign] = (),
    **options: Any,
) -> TollDesign:
    """A scheme's tolls for this system optimum, within the problem's limits.

    The options are those of `compare`. The search for booths starts from the best of `hints`. At
    the time limit, or on Ctrl-C, it gives the best tolls so far.

    Raises:
        InfeasibleError: naming the limits that conflict.
    """
    require_optimum(optimum)
    started, settings = time.perf_counter(), DesignOptions.of(options)
    scheme, links = find_scheme(scheme, optimum.problem), optimum.flow.size
    progress.report(f"Designing {scheme.name}")
    with progress.task():
        found = _find(optimum, scheme, settings, hints)
    multipliers = np.zeros(optimum.multipliers.size)
    multipliers[optimum.binds] = found.point[links:]
    if np.isfinite(found.big_m):
        found.notes.append(f"The bound holds among charges of at most {found.big_m:.4g}.")
    seconds, charge = time.perf_counter() - started, without_noise(found.point[:links], optimum)
    progress.report(f"Verifying {scheme.name}")
    verification = verify(optimum, charge, threads=settings.threads)
    if _admits_worse_equilibria(optimum, verification):
        charge, note = _shaved(optimum, charge, multipliers)
        verification = verify(optimum, charge, threads=settings.threads)
        found.notes.append(note)
    return TollDesign(
        scheme,
        optimum,
        charge=read_only(charge),
        multipliers=read_only(multipliers),
        objective=None if np.isnan(found.objective) else found.objective,
        bound=found.bound,
        status=found.status,
        big_m=found.big_m if np.isfinite(found.big_m) else None,
        ties_proven=found.ties_proven,
        seconds=seconds,
        verification=verification,
        notes=tuple(found.notes),
    )


def _admits_worse_equilibria(optimum: Assignment, verification: Verification) -> bool:
    delay = optimum.problem.network.delay
    has_constant_links = bool((delay.slope(optimum.flow + optimum.flow.max()) == 0).any())
    balanced = max(verification.relative_gap, verification.cold_gap) <= GAP_TOLERANCE
    return has_constant_links and balanced and verification.cold_error > COST_TOLERANCE


def _shaved(
    optimum: Assignment, charge: FloatArray, multipliers: FloatArray
) -> tuple[FloatArray, str]:
    """Tolls that just balance a fast road of constant time with a slow one leave travellers free to
    take either. Any smaller share of the same tolls settles it for the fast one.
    """
    side = optimum.problem.side_rows
    constraint_cost = multipliers @ side.links
    untolled = excess_cost(optimum, optimum.cost + constraint_cost, multipliers @ side.pairs)
    share = GAP_TOLERANCE / 2 / max(untolled / optimum.total_cost, 0.05)
    note = (
        f"The tolls were cut by a share of {share:.0e}, to settle ties on links of constant time."
    )
    return charge - share * (charge - constraint_cost) * (charge != 0), note


def _find(
    optimum: Assignment, scheme: Scheme, options: DesignOptions, hints: Sequence[TollDesign]
) -> Found:
    if scheme.objective is None:
        return _marginal_cost(optimum)
    deadline, model = options.deadline(scheme), scheme_model(optimum, scheme, options)
    arrays = Program(model, variables(model.pricing))
    try:
        if options.solvers.lp == HIGHS and not arrays.nonlinear and not arrays.integer.any():
            points = [_as_point(hint, optimum) for hint in hints]
            return Stages(arrays, scheme, options).run(deadline, points)
        tight = {**_NONLINEAR_OPTIONS, **options.solvers.nlp_options}
        if options.solvers.nlp == type(options.solvers)().nlp:
            options = replace(options, solvers=replace(options.solvers, nlp_options=tight))
        return run_stages(model, scheme, options, deadline)
    except InfeasibleError:
        raise conflict(optimum, scheme, options) from None
    except TimeLimitError:
        return _fallback(optimum, scheme, options)


def _as_point(hint: TollDesign, optimum: Assignment) -> FloatArray:
    multipliers = hint.multipliers if hint.optimum is optimum else optimum.multipliers
    return np.concatenate([hint.charge, multipliers[optimum.binds]])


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
    charge = without_noise(optimum.marginal_charge, optimum)
    values = {
        "revenue": optimum.flow @ charge,
        "largest": np.abs(charge).max(),
        "booths": problem.limits.booth_cost(problem.network) @ (charge != 0),
    }
    note = "Time ran out before any better tolls than the marginal-cost ones were found."
    bound = None if scheme.objective == "revenue" else 0.0
    return Found(found.point, float(values[str(scheme.objective)]), bound, "feasible", notes=[note])
