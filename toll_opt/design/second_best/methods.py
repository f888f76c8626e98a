"""One call for every method of second-best design."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast, get_args

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.second_best.appraisal import Appraisal, baseline, column_name
from toll_opt.design.second_best.booths import Limits, admitting, default_counts, sparse_first_best
from toll_opt.design.second_best.gradient import default_starts, multistart
from toll_opt.design.second_best.result import SecondBest
from toll_opt.design.second_best.risk import judge
from toll_opt.design.second_best.setting import Setting
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InfeasibleError, InputError, SolveError, unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.limits import TollRules
from toll_opt.network.periods import Period
from toll_opt.network.pricing import SEARCH_ONLY, Parameters, Pricing, benefit_per_money
from toll_opt.network.scalars import require_count
from toll_opt.network.scenarios import Robust, Scenario
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.oracles.static import StaticEquilibrium
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.search.methods import Method
from toll_opt.solvers.second_best.descent import REVENUE_PENALTY
from toll_opt.solvers.second_best.global_search import solve_globally
from toll_opt.solvers.second_best.homotopy import solve_mpec
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.subsets import SubsetSearch

METHODS = ("gradient", "mpec", "global", *get_args(Method))
_PROOF = 1e-5  # of the total cost
_WORST_GAP = 1e-8  # that a final equilibrium may stall at, unless a looser one was asked for
_REVENUE_TOLERANCE = 1e-6  # of the total cost
_SEARCH_SOLVE = 0.3  # the work of a search's warm solve, in cold ones


class _Found(NamedTuple):
    """`parameters` has a row for each period and class that has tolls of its own."""

    bounds: Parameters
    parameters: FloatArray
    bound: float = -np.inf
    history: pd.DataFrame | None = None
    equilibria: Sequence[Assignment] = ()
    feasible: bool = True
    repeatable: bool = True


def second_best(
    problem: Problem,
    pricing: TollRules | Sequence[str] | None = None,
    method: str | Search = "gradient",
    *,
    periods: Sequence[Period] = (),
    robust: Robust | None = None,
    scenarios: Sequence[Scenario] | None = None,
    stress: bool | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    work_limit: float | None = None,
    solvers: Solvers | None = None,
) -> SecondBest:
    """The best tolls found on the tollable links: a list of them, or a `Pricing` with more to say.

    Args:
        method: "gradient" suits any size. "mpec" and "global" are for small networks, and "global"
            gives a bound. Any outer loop can be named too, or given as a `Search`.
        periods: parts of the day, each with tolls of its own, on the same booths.
        robust: design for all its scenarios, and not for the forecast alone.
        scenarios: judge the tolls by these, without designing for them.
        stress: whether to find the worst share. By default it is found where that is cheap.
        starts: for "gradient" and "mpec".
        time_limit: seconds for the search. Then, or on Ctrl-C, the best so far comes back.
        work_limit: for "gradient", in units of about a millisecond. It gives the same tolls on
            every run, which a limit in seconds does not.
    """
    started = time.perf_counter()
    pricing = Pricing.of(pricing, problem)
    name = str(getattr(method, "method", method))
    limits = Limits(time_limit, work_limit)
    _check(name, pricing, limits, {"periods": periods, "robust": robust})
    bounds = pricing.parameters(problem)
    require_count(0, seed=seed)
    if starts is not None:
        require_count(starts=starts)
    with progress.task():
        setting = Setting(problem, periods, robust, scenarios)
        deadline = progress.Deadline(time_limit)
        if name == "gradient":
            found = _by_gradient(setting, pricing, limits, starts, seed)
        elif name == "mpec":
            settings = {"starts": starts} if starts else {}
            point = solve_mpec(
                problem, pricing, seed=seed, deadline=deadline, solvers=solvers, **settings
            )
            found = _Found(bounds, point, repeatable=not deadline.passed)
        elif name == "global":
            point, bound = solve_globally(problem, pricing, deadline=deadline, solvers=solvers)
            found = _Found(bounds, point, bound, repeatable=not deadline.passed)
        else:
            search = method if isinstance(method, Search) else Search(cast(Method, name), seed=seed)
            search = replace(search, time_limit=time_limit or search.time_limit)
            seed = search.seed
            found = _by_outer_loop(problem, pricing, search)
        appraisal = _appraised(setting, pricing, found)
        risks = judge(
            setting,
            {"tolls": appraisal.charges},
            solves=0 if found.history is None else _SEARCH_SOLVE * len(found.history),
            seconds=time.perf_counter() - started if found.history is None else 0.0,
            wanted=stress,
        )
    bound = _bound(setting, appraisal, found.bound)
    proven = appraisal.value - bound <= _PROOF * baseline(setting.forecast)[0].total_cost
    at_default_bound = (found.parameters.reshape(-1, len(bounds.names)) >= found.bounds.upper).any()
    return SecondBest(
        pricing,
        name,
        _named(found, appraisal),
        appraisal.equilibria[0],
        setting.forecast[0].untolled,
        setting.forecast[0].optimum,
        bound=bound if np.isfinite(bound) else None,
        status="proven" if proven else "local",
        seconds=time.perf_counter() - started,
        seed=seed,
        notes=(*(found.bounds.notes if at_default_bound else ()), *setting.notes, *risks.notes),
        history=found.history,
        appraisal=appraisal,
        robust=robust,
        risk=risks.of("tolls"),
        stress=risks.stress,
        repeatable=found.repeatable,
    )


def _check(name: str, pricing: Pricing, limits: Limits, features: dict[str, object]) -> None:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    limits.check()
    if name == "gradient":
        return
    pricing.refuse(f"The method '{name}'", *SEARCH_ONLY)
    for feature, given in (features | {"work_limit": limits.work}).items():
        if given:
            raise InputError(
                f"The method '{name}' can't take {feature}. Leave that out, or use the gradient "
                "method."
            )


def _appraised(setting: Setting, pricing: Pricing, found: _Found) -> Appraisal:
    bounds = found.bounds
    by_level = bounds.matrix @ found.parameters.reshape(-1, len(bounds.names)).T
    tolls = by_level.T.reshape(len(setting.forecast), -1, len(by_level))
    appraisal = setting.appraise(pricing, tolls, found.equilibria)
    fresh = appraisal.tolled
    if fresh.relative_gap > max(_WORST_GAP, setting.gap):
        raise SolveError(f"The final equilibrium stopped at a gap of {fresh.relative_gap:.1e}.")
    missed = bounds.revenue_miss(fresh.revenue) > _REVENUE_TOLERANCE * fresh.total_cost
    if not found.feasible if setting.robust else missed:
        where = " in every scenario" if setting.robust else ""
        raise InfeasibleError(
            f"No tolls were found with a revenue from {bounds.min_revenue:g} to "
            f"{bounds.max_revenue:g}{where}; the nearest raise {fresh.revenue:g}. Widen the range, "
            "or make more links tollable."
        )
    return appraisal


def _bound(setting: Setting, appraisal: Appraisal, proven: float) -> float:
    """No tolls beat the system optimum, whatever the method. A robust design has another aim."""
    if setting.optimum_is_global and not setting.robust and not appraisal.pricing.revenue_weight:
        proven = max(proven, -baseline(setting.forecast)[1].net_benefit)
    return min(proven, appraisal.value)


def _named(found: _Found, appraisal: Appraisal) -> dict[str, float]:
    names = [
        column_name(site, level) for level in appraisal.schedule for site in found.bounds.names
    ]
    return dict(zip(names, found.parameters.tolist(), strict=True))


def _by_gradient(
    setting: Setting, pricing: Pricing, limits: Limits, starts: int | None, seed: int
) -> _Found:
    is_limited = pricing.booths is not None and pricing.booths < len(pricing.tollable)
    if is_limited or pricing.has_costs:
        return _by_choice_of_booths(setting, pricing, limits, seed)
    budget = Budget(*limits)
    if pricing.has_prices:  # unlike a descent, the search for prices has no end of its own
        budget = limits.budget(setting.problem, setting.cases)
    landscape = setting.landscape(pricing, budget)
    best = multistart(landscape, setting.optima, starts or default_starts(landscape), seed)
    return _found(landscape, best, budget.repeatable)


def _by_choice_of_booths(setting: Setting, pricing: Pricing, limits: Limits, seed: int) -> _Found:
    """With running costs, fewer booths than are allowed may be best, so every count is tried."""
    problem = setting.problem
    budget = limits.budget(problem, setting.cases)
    first_best = sparse_first_best(setting, pricing, budget, seed)
    landscape = setting.landscape(admitting(pricing, problem, first_best), budget)
    counts = default_counts(problem, pricing, first_best) if pricing.has_costs else []
    if pricing.booths is not None:
        counts = sorted({*counts, min(pricing.booths, len(pricing.tollable))})
    points = SubsetSearch(landscape, setting.optima, seed).run(counts, first_best.tolls)
    best = min(points.values(), key=landscape.rank_with_booths)
    return _found(landscape, best, budget.repeatable and first_best.repeatable)


def _found(landscape: Landscape, best: Point, repeatable: bool) -> _Found:
    solves = pd.RangeIndex(1, len(landscape.values) + 1, name="evaluation")
    return _Found(
        landscape.bounds,
        best.parameters,
        history=pd.DataFrame({"value": landscape.values}, solves),
        equilibria=best.equilibria,
        feasible=best.feasible,
        repeatable=repeatable,
    )


@dataclass(frozen=True, eq=False)
class _Family:
    """A pricing problem's parameters as a policy family, and its value as an objective."""

    problem: Problem
    pricing: Pricing
    parameters: Parameters = field(compare=False)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        ranges = zip(self.parameters.lower.tolist(), self.parameters.upper.tolist(), strict=True)
        return dict(zip(self.parameters.names, ranges, strict=True))

    def policy(self, parameters: FloatArray) -> FixedTolls:
        tolls = (self.parameters.matrix @ parameters).tolist()
        index = self.problem.network.link_index
        return FixedTolls({link: tolls[index[link]] for link in self.pricing.tollable})

    def __call__(self, outcome: Outcome) -> float:
        weight = self.pricing.revenue_weight
        penalty = REVENUE_PENALTY * self.parameters.revenue_miss(outcome.revenue)
        money = weight * outcome.revenue - penalty
        return -(1 - weight) * outcome.welfare - benefit_per_money(self.problem) * money


def _by_outer_loop(problem: Problem, pricing: Pricing, search: Search) -> _Found:
    if pricing.booths is not None and pricing.booths < len(pricing.tollable):
        raise InputError("An outer loop can't choose booths. Use the gradient or global method.")
    family = _Family(problem, pricing, pricing.parameters(problem))
    tuning = tune(StaticEquilibrium(problem), family, search, objective=family)
    parameters = np.array(list(tuning.parameters.values()))
    repeatable = search.time_limit is None and not progress.interrupted()
    return _Found(family.parameters, parameters, history=tuning.history, repeatable=repeatable)
