"""Judge tolls under scenarios."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.stress.figures import Charges
from toll_opt.design.stress.result import ScenarioOutcome, Stress
from toll_opt.design.stress.trial import Forecast, Trial, solve
from toll_opt.errors import InfeasibleError, InputError, SolveError, TimeLimitError, listing
from toll_opt.network import Assignment, Problem
from toll_opt.network.graph import LinkValues
from toll_opt.network.periods import Period, period_problems, require_compatible
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Scenario, scenario_weights, with_sources
from toll_opt.solvers.engine.equilibrium import Effort
from toll_opt.solvers.search.executors import WorkerLost
from toll_opt.solvers.search.remote import open_runner

Tolls: TypeAlias = LinkValues | Assignment | Charges
Schedule: TypeAlias = Tolls | Mapping[str, Tolls]  # the same in every period, or by period
Solved: TypeAlias = Assignment | Mapping[str, Assignment]  # one, or by period

GAP = 1e-8
_NOT_TOLLS = ["from", "to", "flow", "time"]  # columns of a table of links
DEFAULT_SET = (
    "No scenarios were given, so these are the default ones: the forecast; demand × 0.8, 0.9, 1.1 "
    "and 1.2; and values of time × 0.8 and 1.2. Give your own as [[scenarios]] in a study."
)


def stress(
    problem: Problem,
    tolls: Schedule | Mapping[str, Schedule] | pd.DataFrame,
    scenarios: Sequence[Scenario] | None = None,
    *,
    periods: Sequence[Period] = (),
    gap: float = GAP,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    user_equilibrium: Solved | None = None,
    system_optimum: Solved | None = None,
) -> Stress:
    """The share of each scenario's own first-best gain that these tolls capture.

    Args:
        tolls: by link id, one for each link, a row of them for each class, or an equilibrium
            under them. Several schemes, by name or as a table's columns, share each scenario's
            untolled equilibrium and optimum.
        scenarios: by default `DEFAULT_SCENARIOS`.
        periods: with these, figures are totals over the periods, and a scheme may give its tolls
            by period name.
        gap: the relative gap of every solve.
        workers, scheduler: solve scenarios in this many processes, or on the Dask cluster at this
            address. The figures do not depend on either.
        time_limit: seconds after which no scenario is begun. A note names those left out.
        user_equilibrium, system_optimum: to start from, if they are at hand; by name for periods.

    Raises:
        InputError: before any solve, for a scenario that makes no sense or cuts trips off.
        InfeasibleError: if side constraints can't carry the demand of a scenario that was given.
    """
    started = time.perf_counter()
    require_count(workers=workers)
    require_time_limit(time_limit)
    deadline = progress.Deadline(time_limit)
    problems = period_problems(problem, periods) or {"": problem}
    schemes = _schemes(tolls, periods)
    weighted = _checked(problems, DEFAULT_SCENARIOS if scenarios is None else scenarios)
    require_compatible(periods, weighted)
    weights = {period.name: period.weight for period in periods}
    with progress.task():
        forecasts = [
            _forecast(
                own,
                {scheme: _in_period(given, name, periods) for scheme, given in schemes.items()},
                _in_period(user_equilibrium, name, periods),
                _in_period(system_optimum, name, periods),
                Effort(gap),
            )._replace(weight=weights.get(name, 1.0))
            for name, own in problems.items()
        ]
        alone = workers == 1 and scheduler is None
        trial = Trial(forecasts, Effort(gap, threads=None if alone else 1))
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
    problem = with_sources(problem, [*periods, *weighted])
    return Stress(problem, tuple(outcomes), time.perf_counter() - started, tuple(remarks))


def _schemes(tolls: Any, periods: Sequence[Period]) -> Mapping[str, Schedule]:
    if isinstance(tolls, pd.DataFrame):
        columns = tolls.drop(columns=_NOT_TOLLS, errors="ignore")
        if columns.empty:
            raise InputError("The table has no column of tolls. Give one for each scheme.")
        tolls = {str(name): column for name, column in columns.items()}
    if _is_by_period(tolls, periods):
        return {"tolls": tolls}
    if isinstance(tolls, Mapping) and not all(isinstance(toll, Real) for toll in tolls.values()):
        if strange := [name for name, toll in tolls.items() if isinstance(toll, Real | str)]:
            raise InputError(
                f"The tolls are unclear at {listing(strange)}. Give a number for each link, or "
                "a set of tolls for each scheme."
            )
        return {str(name): own for name, own in tolls.items()}
    return {"tolls": tolls}


def _is_by_period(given: object, periods: Sequence[Period]) -> bool:
    if not isinstance(given, Mapping) or all(isinstance(own, Real) for own in given.values()):
        return False
    missing = [period.name for period in periods if period.name not in given]
    if len(missing) == len(periods):
        return False
    if missing or len(given) > len(periods):
        names = listing(period.name for period in periods)
        raise InputError(f"There are tolls for {listing(given)}. Give them for each of: {names}.")
    return True


def _in_period(given: Any, name: str, periods: Sequence[Period]) -> Any:
    return given[name] if _is_by_period(given, periods) else given


def _checked(problems: Mapping[str, Problem], scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios with weights that sum to 1, once each is known to fit every period."""
    weights = scenario_weights(scenarios).tolist()
    for scenario, problem in product(scenarios, problems.values()):
        scenario.apply(problem)
    return [each.replace(weight=weight) for each, weight in zip(scenarios, weights, strict=True)]


def _charges(problem: Problem, tolls: Tolls) -> Charges:
    if isinstance(tolls, Charges):
        return tolls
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
