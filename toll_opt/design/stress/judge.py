"""Judge tolls under scenarios."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.stress.figures import Charges
from toll_opt.design.stress.result import ScenarioOutcome, Stress
from toll_opt.design.stress.trial import Forecast, Trial, solve
from toll_opt.errors import InfeasibleError, InputError, SolveError, TimeLimitError, listing
from toll_opt.network import Assignment, Problem
from toll_opt.network.graph import LinkValues
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Scenario, scenario_weights
from toll_opt.solvers.engine.equilibrium import Effort
from toll_opt.solvers.search.executors import WorkerLost
from toll_opt.solvers.search.remote import open_runner

Tolls: TypeAlias = LinkValues | Assignment

GAP = 1e-8
_NOT_TOLLS = ["from", "to", "flow", "time"]  # columns of a table of links
DEFAULT_SET = (
    "No scenarios were given, so these are the default ones: the forecast; demand × 0.8, 0.9, 1.1 "
    "and 1.2; and values of time × 0.8 and 1.2. Give your own as [[scenarios]] in a study."
)


def stress(
    problem: Problem,
    tolls: Tolls | Mapping[str, Tolls] | pd.DataFrame,
    scenarios: Sequence[Scenario] | None = None,
    *,
    gap: float = GAP,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    user_equilibrium: Assignment | None = None,
    system_optimum: Assignment | None = None,
) -> Stress:
    """The share of each scenario's own first-best gain that these tolls capture.

    Args:
        tolls: by link id, one for each link, a row of them for each class, or an equilibrium
            under them. Several schemes, by name or as a table's columns, share each scenario's
            untolled equilibrium and optimum.
        scenarios: by default `DEFAULT_SCENARIOS`.
        gap: the relative gap of every solve.
        workers, scheduler: solve scenarios in this many processes, or on the Dask cluster at this
            address. The figures do not depend on either.
        time_limit: seconds after which no scenario is begun. A note names those left out.
        user_equilibrium, system_optimum: the problem's own, to start from if they are at hand.

    Raises:
        InputError: before any solve, for a scenario that makes no sense or cuts trips off.
        InfeasibleError: if side constraints can't carry the demand of a scenario that was given.
    """
    started = time.perf_counter()
    require_count(workers=workers)
    require_time_limit(time_limit)
    deadline = progress.Deadline(time_limit)
    schemes = _schemes(tolls)
    weighted = _checked(problem, DEFAULT_SCENARIOS if scenarios is None else scenarios)
    with progress.task():
        forecast = _forecast(problem, schemes, user_equilibrium, system_optimum, Effort(gap))
        alone = workers == 1 and scheduler is None
        trial = Trial(forecast, Effort(gap, threads=None if alone else 1))
        answers = _run(trial, weighted, workers, scheduler, deadline)
    remarks = [DEFAULT_SET] if scenarios is None else []
    outcomes: list[ScenarioOutcome] = []
    for answer in answers.values():
        if not isinstance(answer, InfeasibleError):
            outcomes += answer
        elif scenarios is None:
            remarks.append(f"{answer} The worst share leaves this scenario out.")
        else:
            raise answer
    if not outcomes:
        raise TimeLimitError("The run ended before any scenario was solved. Allow it more time.")
    if left := [scenario.name for scenario in weighted if scenario.name not in answers]:
        remarks.append(f"The run ended before these, which may be worse: {listing(left)}.")
    sources = dict.fromkeys([*problem.sources, *(path for s in weighted for path in s.sources)])
    if len(sources) > len(problem.sources):
        problem = problem.replace(sources=tuple(sources))
    return Stress(problem, tuple(outcomes), time.perf_counter() - started, tuple(remarks))


def _schemes(tolls: Tolls | Mapping[str, Tolls] | pd.DataFrame) -> Mapping[str, Tolls]:
    if isinstance(tolls, pd.DataFrame):
        columns = tolls.drop(columns=_NOT_TOLLS, errors="ignore")
        if columns.empty:
            raise InputError("The table has no column of tolls. Give one for each scheme.")
        return {str(name): column for name, column in columns.items()}
    if isinstance(tolls, Mapping) and not all(isinstance(toll, Real) for toll in tolls.values()):
        if strange := [name for name, toll in tolls.items() if isinstance(toll, Real | str)]:
            raise InputError(
                f"The tolls are unclear at {listing(strange)}. Give a number for each link, or "
                "a set of tolls for each scheme."
            )
        return {str(name): own for name, own in tolls.items()}
    return {"tolls": tolls}  # type: ignore[dict-item]


def _checked(problem: Problem, scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios with weights that sum to 1, once each is known to fit the problem."""
    weights = scenario_weights(scenarios).tolist()
    for scenario in scenarios:
        scenario.apply(problem)
    return [each.replace(weight=weight) for each, weight in zip(scenarios, weights, strict=True)]


def _charges(problem: Problem, tolls: Tolls) -> Charges:
    if isinstance(tolls, Assignment):
        if tolls.principle != "ue" or tolls.problem.network.links != problem.network.links:
            raise InputError("To stand for its tolls, an assignment must be an equilibrium here.")
        return Charges.of(tolls)
    if isinstance(tolls, np.ndarray) and tolls.ndim == 2:
        return Charges(class_tolls=tolls)
    return Charges(problem.network.link_vector(tolls))


def _forecast(
    problem: Problem,
    schemes: Mapping[str, Tolls],
    untolled: Assignment | None,
    optimum: Assignment | None,
    effort: Effort,
) -> Forecast:
    charges = {name: _charges(problem, tolls) for name, tolls in schemes.items()}
    untolled = solve(problem, "ue", Charges(), untolled, effort)
    optimum = solve(problem, "so", Charges(), optimum or untolled, effort)
    tolled = {}
    for name, tolls in schemes.items():
        # Tolls that are worth judging bring flows near to the optimum's.
        start = tolls if isinstance(tolls, Assignment) else optimum
        tolled[name] = solve(problem, "ue", charges[name], start, effort)
    return Forecast(untolled, optimum, tolled)


def _run(
    trial: Trial,
    scenarios: Sequence[Scenario],
    workers: int,
    scheduler: str | None,
    deadline: progress.Deadline,
) -> dict[str, list[ScenarioOutcome] | InfeasibleError]:
    """The answers in the scenarios' order, without those that time or Ctrl-C cut off."""
    answers = {}
    with closing(open_runner(trial, workers, scheduler)) as runner:
        try:
            for position, answer in runner.run(scenarios, deadline):
                if isinstance(answer, WorkerLost):
                    name = scenarios[position].name
                    raise SolveError(f"Scenario '{name}': {answer} Try fewer workers.")
                answers[position] = answer
                progress.report("Solving the scenarios", len(answers), len(scenarios))
        except KeyboardInterrupt:
            progress.interrupt()
    return {scenarios[position].name: answers[position] for position in sorted(answers)}
