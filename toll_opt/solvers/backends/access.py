"""Solve a Pyomo model, with the same outcomes and the same sign of duals from every solver."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, Self

import numpy as np
import pyomo.environ as pyo

from toll_opt import errors
from toll_opt.errors import InputError, SolveError, listing, unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.domains import has_levels, levels_as_integers, nearest_allowed
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.backends.highs import new_highs, run_highs
from toll_opt.solvers.backends.ipopt import NAME as IPOPT
from toll_opt.solvers.backends.ipopt import driver
from toll_opt.solvers.backends.ipopt.options import checked
from toll_opt.solvers.backends.named import named_solver, run_named
from toll_opt.solvers.backends.program import TOLERANCE, Answer, Program, seconds_left

__all__ = ["Solution", "Solvers", "solve"]

_STRICT_TOLERANCE = 1e-9  # on integers, in a second attempt after a big-M has leaked
_FAILURES = {
    "infeasible": (errors.InfeasibleError, "No point was found that meets the constraints."),
    "unbounded": (errors.UnboundedError, "The objective improves without end. Add a bound."),
    "time": (errors.TimeLimitError, "Time ran out before any answer was found. Allow more."),
}


@dataclass(frozen=True)
class Solvers:
    """The Pyomo solvers for (mixed-integer) linear models and for the rest, with their options."""

    lp: str = HIGHS
    nlp: str = IPOPT
    lp_options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    nlp_options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for role in "lp", "nlp":
            name = getattr(self, role)
            options = getattr(self, f"{role}_options")
            if not isinstance(name, str) or not isinstance(options, Mapping):
                raise InputError(f"Give {role} as a solver's name and {role}_options as a table.")
            object.__setattr__(self, f"{role}_options", dict(options))
            if name == IPOPT:
                checked(options)
            elif name != HIGHS:
                named_solver(name)
            elif options:
                new_highs(options)

    @classmethod
    def from_file(cls, path: str | Path) -> Self:
        """Read a TOML profile: `version = 1`, and any of this class's fields."""
        from toll_opt.io.reading import Reading, naming  # the readers are slow to import

        text = Reading().text(Path(path))
        try:
            profile = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"Can't read {path} as a TOML solver profile: {error}") from error
        keys = ["version", *(item.name for item in fields(cls))]
        with naming(path):
            if strange := [key for key in profile if key not in keys]:
                raise unknown("key", strange[0], keys)
            if profile.pop("version", None) != 1:
                raise InputError("Only format version 1 can be read. Begin with: version = 1")
            return cls(**profile)


@dataclass(frozen=True)
class Solution:
    """A proven optimum ("optimal"), a converged NLP ("local"), or the best found ("feasible").

    No answer is better than `bound`, which is None if nothing is proven.
    """

    status: Literal["optimal", "local", "feasible"]
    objective: float
    bound: float | None
    seconds: float


def solve(
    model: Any,
    solvers: Solvers | None = None,
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve with the solver that fits the model, and load the values, or raise a `SolveError`.

    A Suffix named `dual` gets d(objective)/d(right-hand side), unless there are integer variables.
    `options` are defaults for HiGHS or the built-in Ipopt, whichever fits; those in `solvers` win.
    """
    started = perf_counter()
    solvers = solvers or Solvers()
    deadline = started + (np.inf if time_limit is None else time_limit)
    if np.isnan(deadline):
        raise InputError("The time limit is NaN. Give a number of seconds.")
    program = Program(model)
    name, built_in, chosen = (
        (solvers.nlp, IPOPT, solvers.nlp_options)
        if program.nonlinear
        else (solvers.lp, HIGHS, solvers.lp_options)
    )
    settings = {**(options or {}), **chosen} if name == built_in else chosen
    answer = _run_with_levels(program, name, settings, deadline)
    if answer.values is None:
        kind, message = _FAILURES.get(answer.ending, (SolveError, "The solver found no answer."))
        raise kind(f"{message} {answer.message}")
    program.load(answer.values, None if program.integer.any() else answer.duals)
    return _solution(program, answer, perf_counter() - started)


def meets(objective: float, bound: float | None) -> bool:
    """Whether the bound proves that the objective is optimal."""
    return bound is not None and abs(objective - bound) <= TOLERANCE * (1 + abs(objective))


def _solution(program: Program, answer: Answer, seconds: float) -> Solution:
    """What may be claimed for an answer that has been loaded."""
    objective = 0.0 if program.objective is None else float(pyo.value(program.objective))
    converged = answer.ending == "converged"
    if program.nonlinear:
        return Solution("local" if converged else "feasible", objective, None, seconds)
    bound = objective if converged and not program.integer.any() else answer.bound
    return Solution("optimal" if meets(objective, bound) else "feasible", objective, bound, seconds)


def _run_with_levels(
    program: Program, name: str, options: Mapping[str, Any], deadline: float
) -> Answer:
    """Solve a program in which some variables may take only listed or evenly spaced values."""
    columns = [i for i in np.flatnonzero(program.integer) if has_levels(program.variables[i])]
    if not columns or name == IPOPT:  # Ipopt refuses them by name
        return _run(program, name, options, deadline)
    with levels_as_integers(program.model, [program.variables[i] for i in columns]):
        answer = _run(Program(program.model, program.variables), name, options, deadline)
    if answer.values is None:
        return answer
    values = answer.values[: len(program.variables)].copy()
    values[columns] = [nearest_allowed(program.variables[i], values[i]) for i in columns]
    return replace(answer, values=values)


def _run(program: Program, name: str, options: Mapping[str, Any], deadline: float) -> Answer:
    if name == IPOPT or not program.variables:
        return driver.run(program, options if name == IPOPT else {}, seconds_left(deadline))
    built_in = name == HIGHS and not program.nonlinear
    if built_in:
        program.require_algebra()
        run = partial(run_highs, program, options, deadline)
    else:
        run = partial(run_named, program, name, options, deadline)
    answer = run()
    if answer.ending == "infeasible or unbounded":
        return _tell_apart(run)
    if program.nonlinear:
        return answer
    if answer.values is None and answer.ending == "time":
        answer = replace(answer, values=_feasible_start(program))
    if answer.values is not None and program.integer.any():
        return _with_whole_numbers(program, answer, options if built_in else None, deadline)
    return answer


def _tell_apart(run: Callable[..., Answer]) -> Answer:
    """A model that is infeasible or unbounded is unbounded if any point is feasible."""
    answer = run(optimise=False)
    if answer.values is not None:
        return Answer("unbounded", "The constraints can be met, but there is no optimum.")
    if answer.ending == "infeasible or unbounded":
        return Answer("infeasible", answer.message)
    return answer


def _feasible_start(program: Program) -> FloatArray | None:
    """The variables' own values, if they are an answer."""
    start = program.current_values()
    if program.other_constraints() or not np.isfinite(start).all():
        return None
    return start if program.is_feasible(start, program.linear_rows(start)[1:]) else None


def _with_whole_numbers(
    program: Program, answer: Answer, highs_options: Mapping[str, Any] | None, deadline: float
) -> Answer:
    """Make the integers exact: x ≤ M·y lets x be large when y is only nearly 0."""
    values, broken = _rounded(program, answer)
    if not broken or (values is not None and meets(_cost(program, values), answer.bound)):
        return replace(answer, values=values)
    found = [] if values is None else [replace(answer, values=values)]
    if highs_options is not None:
        tighter = {**highs_options, "mip_feasibility_tolerance": _STRICT_TOLERANCE}
        strict = run_highs(program, tighter, deadline)
        if strict.values is not None and (values := _rounded(program, strict)[0]) is not None:
            found.insert(0, replace(strict, values=values))
    if found:
        return min(found, key=lambda other: program.sense * _cost(program, other.values))
    return Answer(
        "failed" if seconds_left(deadline) else "time",
        f"The solver's point breaks {listing(broken)} once its integers are rounded. "
        "A big-M is probably too large: use the smallest that is valid.",
    )


def _rounded(program: Program, answer: Answer) -> tuple[FloatArray | None, list[str]]:
    """A feasible point with the answer's integers rounded, and the rows that rounding broke."""
    values = np.array(answer.values)
    values[program.integer] = np.round(values[program.integer]) + 0.0
    broken = program.violated(program.linear_rows(values)[1:])
    if not broken:
        return values, broken
    if program.other_constraints():  # HiGHS would mend the rows at their expense
        return None, broken
    return run_highs(program, {}, np.inf, integers=values).values, broken


def _cost(program: Program, values: FloatArray | None) -> float:
    assert values is not None
    return float(program.linear_rows(values)[0])
