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
    """The scheme's best point. Points are all the parts' charges, and then their multipliers."""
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
    charges = [part.optimum.marginal_charge for part in parts]
    multipliers = [part.optimum.multipliers[part.optimum.binds] for part in parts]
    found = Found(np.concatenate(charges + multipliers), np.nan, None, "formula")
    if parts[0].optimum.problem.limits.restricts:
        found.notes.append("Marginal-cost tolls are a formula, and ignore the planner's limits.")
    return found


def _fallback(parts: Sequence[Part], scheme: Scheme, options: DesignOptions) -> Found:
    """Marginal-cost tolls are always first-best, so they stand in when nothing rules them out."""
    problem = parts[0].optimum.problem
    has_own_rows = scheme.zero_revenue or callable(scheme.objective)
    has_fixed_multipliers = not isinstance(options.multipliers, str)
    if problem.limits.restricts or has_own_rows or has_fixed_multipliers:
        raise TimeLimitError(f"Time ran out before any {scheme.name} tolls were found. Allow more.")
    charges = np.array([without_noise(p.optimum.marginal_charge, p.optimum) for p in parts])
    paying = np.array([part.weight * part.optimum.flow for part in parts])
    values = {
        "revenue": (paying * charges).sum(),
        "largest": np.abs(charges).max(),
        "booths": problem.limits.booth_cost(problem.network) @ charges.any(axis=0),
    }
    return Found(
        _marginal_cost(parts).point,
        objective=float(values[str(scheme.objective)]),
        bound=None if scheme.objective == "revenue" else 0.0,
        status="feasible",
        notes=["Time ran out before any better tolls than the marginal-cost ones were found."],
    )
