"""Where Pyomo's interfaces to other solvers differ: their time limits, and how they end."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

from pyomo.solvers.plugins.solvers.direct_or_persistent_solver import DirectOrPersistentSolver

from toll_opt.errors import InputError, InputWarning
from toll_opt.solvers.backends.program import ENDINGS, Ending

# Each solver's own option for its limit in seconds, then any other spelling. Pyomo's keyword
# `timelimit` is not enough: some interfaces ignore it, and some only kill the solver's process.
_TIME_OPTIONS = {
    "baron": ("MaxTime",),
    "cbc": ("seconds", "sec"),
    "cplex": ("timelimit",),
    "glpk": ("tmlim",),
    "gurobi": ("TimeLimit",),
    "highs": ("time_limit",),
    "ipopt": ("max_cpu_time",),
}
_SHORTEST = 1e-3  # seconds: to some interfaces, a limit of 0 means none
_LONGEST = 1e6  # seconds, about 12 days: GLPK counts milliseconds in 32 bits
_GRACE = 5.0  # seconds in which a solver that has its own limit may write its answer

# What GLPK prints in cases that Pyomo reports as "other", or takes for one another.
_GLPK_ENDINGS: dict[str, Ending] = {
    r"TIME LIMIT EXCEEDED": "time",
    r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION|incorrect bounds": "infeasible",
    r"HAS NO DUAL FEASIBLE SOLUTION|HAS UNBOUNDED (PRIMAL )?SOLUTION": "infeasible or unbounded",
}


def family(name: str) -> str:
    """The solver behind one of Pyomo's names: "gurobi" for "appsi_gurobi" or "gurobi_direct"."""
    return name.removeprefix("appsi_").split("_")[0]


def keywords(name: str, solver: Any, options: Mapping[str, Any], seconds: float) -> dict[str, Any]:
    """Options and time limit as arguments of `solver.solve`. The shorter of two limits holds."""
    if seconds > _LONGEST:
        return {"options": dict(options)}
    seconds = max(seconds, _SHORTEST)
    spellings = _TIME_OPTIONS.get(family(name))
    if spellings is None:
        if isinstance(solver, DirectOrPersistentSolver):
            message = f"Pyomo passes no time limit to {name}. Set one among the solver's options."
            warnings.warn(message, InputWarning, stacklevel=2)
        return {"options": dict(options), "timelimit": seconds}
    others = dict(options)
    for key in options:
        if key.lower() in map(str.lower, spellings):
            seconds = min(seconds, _seconds(name, key, others.pop(key)))
    if family(name) == "glpk":  # it takes whole seconds, and Pyomo writes them into its option
        return {"options": others, "timelimit": max(math.ceil(seconds), 1)}
    return {"options": {**others, spellings[0]: seconds}, "timelimit": seconds + _GRACE}


def _seconds(name: str, key: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}'s option {key} can't be {value!r}. Give seconds.") from None


def ending(name: str, solver: Any, results: Any) -> Ending:
    """How the solver ended, in the terms that all solvers share."""
    condition = results.solver.termination_condition.name
    log = getattr(solver, "_log", None) or ""  # of a solver that runs as a program
    if family(name) == "cbc" and (refused := re.search(r"No match for (\S+)", log)):
        raise InputError(f"CBC has no option '{refused[1]}'. Run `cbc ?` for a list.")
    if family(name) == "glpk" and condition != "optimal":
        for pattern, meaning in _GLPK_ENDINGS.items():
            if re.search(pattern, log):
                return meaning
    if condition == "unbounded":  # most say so of a relaxation, without having found any point
        return "infeasible or unbounded"
    if condition in ("other", "intermediateNonInteger"):  # a limit that Pyomo has no name for
        return "stopped"
    return ENDINGS.get(condition, "failed")
