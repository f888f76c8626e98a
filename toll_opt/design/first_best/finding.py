"""Find a scheme's tolls, by the method that suits it. Verifying them comes after."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best.conflicts import conflict
from toll_opt.design.first_best.model import Part, scheme_model
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.pyomo_stages import run_stages
from toll_opt.design.first_best.result import without_noise
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.design.first_best.stages import Found, Stages
from toll_opt.errors import InfeasibleError, TimeLimitError
from toll_opt.models.payers import Payers
from toll_opt.models.toll_set import variables
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.backends.ipopt import NAME as IPOPT
from toll_opt.solvers.backends.program import Program

# An interior-point solver never quite reaches zero.
_NONLINEAR_OPTIONS = {"tol": 1e-12, "constr_viol_tol": 1e-9, "acceptable_tol": 1e-9}


def find(
    parts: Sequence[Part], scheme: Scheme, options: DesignOptions, hints: Sequence[FloatArray]
) -> Found:
    """The scheme's best point. A point is all the toll sets' charges, then their multipliers."""
    progress.report(f"Designing {scheme.name}")
    if scheme.objective is None:
        return _marginal_cost(parts)
    deadline = options.deadline(scheme)
    model = scheme_model(parts, scheme, options)
    arrays = Program(model, variables(*model.pricings))
    try:
        if options.solvers.lp == HIGHS and not arrays.nonlinear and not arrays.integer.any():
            return Stages(arrays, scheme, options).run(deadline, hints)
        return run_stages(model, scheme, _with_tight_ipopt(options), deadline)
    except InfeasibleError:
        raise conflict(parts, scheme, options) from None
    except TimeLimitError:
        return replace(_fallback(parts, scheme, options), repeatable=deadline.repeatable)


def _with_tight_ipopt(options: DesignOptions) -> DesignOptions:
    if options.solvers.nlp != IPOPT:
        return options
    tight = {**_NONLINEAR_OPTIONS, **options.solvers.nlp_options}
    return replace(options, solvers=replace(options.solvers, nlp_options=tight))


def _marginal_cost(parts: Sequence[Part]) -> Found:
    payers = [each for part in parts for each in part.payers]
    found = Found(_point(payers, [each.marginal for each in payers]), np.nan, None, "formula")
    if parts[0].optimum.problem.limits.restricts:
        found.notes.append("Marginal-cost tolls are a formula, and ignore the planner's limits.")
    if not all(each.marginal_is_first_best for each in payers):
        found.notes.append(
            "These are marginal-cost tolls at the mean value of time. Where values of time differ, "
            "they are seldom first-best."
        )
    return found


def _point(payers: Sequence[Payers], charges: Sequence[FloatArray]) -> FloatArray:
    multipliers = [each.optimum.multipliers[each.optimum.binds] for each in payers]
    return np.concatenate([*charges, *multipliers])


def _fallback(parts: Sequence[Part], scheme: Scheme, options: DesignOptions) -> Found:
    """Marginal-cost tolls stand in, when nothing rules them out."""
    problem = parts[0].optimum.problem
    has_own_rows = scheme.zero_revenue or scheme.objective not in ("revenue", "largest", "booths")
    has_fixed_multipliers = not isinstance(options.multipliers, str)
    payers = [each for part in parts for each in part.payers]
    are_first_best = all(each.marginal_is_first_best for each in payers)
    if problem.limits.restricts or has_own_rows or has_fixed_multipliers or not are_first_best:
        raise TimeLimitError(f"Time ran out before any {scheme.name} tolls were found. Allow more.")
    charges = np.array([without_noise(each.marginal, each.optimum) for each in payers])
    paying = np.array([part.weight * each.flow for part in parts for each in part.payers])
    values = {
        "revenue": (paying * charges).sum(),
        "largest": np.abs(charges).max(),
        "booths": problem.limits.booth_cost(problem.network) @ charges.any(axis=0),
    }
    return Found(
        _point(payers, list(charges)),
        objective=float(values[str(scheme.objective)]),
        bound=None if scheme.objective == "revenue" else 0.0,
        status="feasible",
        notes=["Time ran out before any better tolls than the marginal-cost ones were found."],
    )
