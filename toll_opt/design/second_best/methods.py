"""One call for every method of second-best design."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast, get_args

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.second_best.gradient import default_starts, multistart
from toll_opt.design.second_best.result import SecondBest
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InfeasibleError, InputError, SolveError, unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.limits import TollRules
from toll_opt.network.pricing import Parameters, Pricing
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.oracles.static import StaticEquilibrium
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.search.methods import Method
from toll_opt.solvers.second_best.descent import REVENUE_PENALTY
from toll_opt.solvers.second_best.global_search import solve_globally
from toll_opt.solvers.second_best.homotopy import solve_mpec
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.subsets import DEFAULT_SECONDS, SubsetSearch

METHODS = ("gradient", "mpec", "global", *get_args(Method))
_PROOF = 1e-5  # of the total cost


class _Found(NamedTuple):
    parameters: FloatArray
    bound: float = -np.inf
    history: pd.DataFrame | None = None


def second_best(
    problem: Problem,
    pricing: TollRules | Sequence[str] | None = None,
    method: str | Search = "gradient",
    *,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    solvers: Solvers | None = None,
) -> SecondBest:
    """The best tolls found on the tollable links: a list of them, or a `Pricing` with more to say.

    Args:
        method: "gradient" suits any size. "mpec" and "global" are for small networks, and "global"
            gives a bound. Any outer loop can be named too, or given as a `Search`.
        starts: for "gradient" and "mpec".
        time_limit: seconds for the search. Then, or on Ctrl-C, the best so far comes back.
    """
    started = time.perf_counter()
    pricing = Pricing.of(pricing, problem)
    pricing.refuse("This method", "step", "min_toll", "by_class")
    bounds, name = pricing.parameters(problem), getattr(method, "method", method)
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    require_time_limit(time_limit)
    require_count(0, seed=seed)
    if starts is not None:
        require_count(starts=starts)
    with progress.task():
        untolled, optimum = assign(problem), assign(problem, "so")
        deadline = progress.Deadline(time_limit)
        if name == "gradient":
            found = _by_gradient(Landscape(problem, pricing, deadline), optimum, starts, seed)
        elif name == "mpec":
            settings = {"starts": starts} if starts else {}
            found = _Found(
                solve_mpec(
                    problem, pricing, seed=seed, deadline=deadline, solvers=solvers, **settings
                )
            )
        elif name == "global":
            found = _Found(*solve_globally(problem, pricing, deadline=deadline, solvers=solvers))
        else:
            search = method if isinstance(method, Search) else Search(cast(Method, name), seed=seed)
            search = replace(search, time_limit=time_limit or search.time_limit)
            found, seed = _by_outer_loop(problem, pricing, search), search.seed
        fresh = _solve_afresh(problem, bounds, found.parameters)
    # No tolls beat the system optimum, whatever the method.
    bound = max(found.bound, pricing.value(optimum) if pricing.revenue_weight == 0 else -np.inf)
    bound = min(bound, pricing.value(fresh))
    proven = pricing.value(fresh) - bound <= _PROOF * untolled.total_cost
    return SecondBest(
        pricing,
        str(name),
        dict(zip(bounds.names, found.parameters.tolist(), strict=True)),
        fresh,
        untolled,
        optimum,
        bound=bound if np.isfinite(bound) else None,
        status="proven" if proven else "local",
        seconds=time.perf_counter() - started,
        seed=seed,
        notes=bounds.notes if (found.parameters >= bounds.upper).any() else (),
        history=found.history,
    )


def _solve_afresh(problem: Problem, bounds: Parameters, parameters: FloatArray) -> Assignment:
    fresh = assign(problem, tolls=bounds.matrix @ parameters)
    if fresh.relative_gap > 1e-8:
        raise SolveError(f"The final equilibrium stopped at a gap of {fresh.relative_gap:.1e}.")
    if bounds.revenue_miss(fresh.revenue) > 1e-6 * fresh.total_cost:
        raise InfeasibleError(
            f"No tolls were found with a revenue from {bounds.min_revenue:g} to "
            f"{bounds.max_revenue:g}; the nearest raise {fresh.revenue:g}. Widen the range, or "
            "make more links tollable."
        )
    return fresh


def _by_gradient(
    landscape: Landscape, optimum: Assignment, starts: int | None, seed: int
) -> _Found:
    most = landscape.pricing.booths
    if most is None or most >= landscape.bounds.booths.sum():
        best = multistart(landscape, optimum, starts or default_starts(landscape), seed)
    else:
        if np.isinf(landscape.deadline.left):
            landscape.deadline = progress.Deadline(DEFAULT_SECONDS)
        best = SubsetSearch(landscape, optimum, seed).run([most])[most]
    solves = pd.RangeIndex(1, len(landscape.values) + 1, name="evaluation")
    return _Found(best.parameters, history=pd.DataFrame({"value": landscape.values}, solves))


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
        weight, miss = self.pricing.revenue_weight, self.parameters.revenue_miss(outcome.revenue)
        return -(1 - weight) * outcome.welfare - weight * outcome.revenue + REVENUE_PENALTY * miss


def _by_outer_loop(problem: Problem, pricing: Pricing, search: Search) -> _Found:
    if pricing.booths is not None and pricing.booths < len(pricing.tollable):
        raise InputError("An outer loop can't choose booths. Use the gradient or global method.")
    family = _Family(problem, pricing, pricing.parameters(problem))
    tuning = tune(StaticEquilibrium(problem), family, search, objective=family)
    parameters = np.array(list(tuning.parameters.values()))
    return _Found(parameters, history=tuning.history)
