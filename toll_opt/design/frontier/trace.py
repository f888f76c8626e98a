"""Trace the frontier, from no toll up to the fewest booths that are first-best."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from toll_opt import progress
from toll_opt.design.frontier.result import Frontier, FrontierPoint
from toll_opt.design.second_best.appraisal import Appraisal, baseline
from toll_opt.design.second_best.booths import (
    TOO_LARGE_FOR_MINTB,
    FirstBest,
    Limits,
    admitting,
    default_counts,
    sparse_first_best,
    suits_mintb,
)
from toll_opt.design.second_best.risk import Risks, judge, judging_seconds
from toll_opt.design.second_best.setting import Setting
from toll_opt.design.stress.judge import Schedule
from toll_opt.errors import InfeasibleError, InputError, listing
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.limits import TollRules, as_rules
from toll_opt.network.periods import Period
from toll_opt.network.pricing import Pricing
from toll_opt.network.scalars import require_count
from toll_opt.network.scenarios import Robust, Scenario
from toll_opt.solvers.first_best.budget import WORK_PER_SECOND, Budget
from toll_opt.solvers.second_best.landscape import Landscape, is_huge
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.subsets import SubsetSearch

_FINAL_SOLVE = 1.2  # a point's last solve, beside the mean of the first ones
_WARM_FINAL_SOLVE = 0.15  # the same on a region, where it starts from the search's flows
_MOST_RESERVED = 0.6  # of the time, for what follows the search
_MOST_FOR_STRESS = 0.35  # of a limit in seconds, unless the stress test was asked for
_AT_THE_OPTIMUM = 1e-8  # of the total cost
_NO_FIRST_BEST = "No first-best tolls were found on the tollable links, within the limits."
# Rules that MINTB was not given, so that its tolls may break them.
_BEYOND_MINTB = (
    *("upper", "shared", "min_revenue", "max_revenue", "per_distance", "lengths"),
    *("step", "min_toll"),
)


def frontier(
    problem: Problem,
    booths: Sequence[int] | None = None,
    *,
    tollable: TollRules | Sequence[str] | None = None,
    periods: Sequence[Period] = (),
    robust: Robust | None = None,
    scenarios: Sequence[Scenario] | None = None,
    stress: bool | None = None,
    time_limit: float | None = None,
    work_limit: float | None = None,
    seed: int = 0,
) -> Frontier:
    """The best links and tolls found for each number of booths, within the problem's limits.

    Every count has an answer early, which then improves. A small case ends before its limit, once
    it has stalled. Ctrl-C gives the best so far.

    Args:
        booths: by default, from none up to MINTB's count.
        tollable: the links to choose from, by default all; or `TollRules` with more to say.
        periods, robust, scenarios, stress: as for `second_best`.
        time_limit: seconds in all.
        work_limit: in units of about a millisecond, by default 45,000. It gives the same tolls on
            every run, which a limit in seconds does not.
    """
    started = time.perf_counter()
    limits = Limits(time_limit, work_limit)
    limits.check()
    require_count(0, seed=seed)
    rules = as_rules(tollable)
    pricing = Pricing.of(rules, problem)
    _check(booths, pricing, problem)
    with progress.task():
        clock = progress.Deadline(time_limit)
        setting = Setting(problem, periods, robust, scenarios)
        budget = limits.budget(problem, setting.cases)
        if time_limit is not None:
            budget = budget.part(math.inf, clock.left)
        first_best = sparse_first_best(setting, pricing, budget, seed)
        counts = sorted(set(map(int, booths or default_counts(problem, pricing, first_best))))
        search_budget, may_stress = _leaving_time(budget, time_limit, setting, len(counts), stress)
        landscape = setting.landscape(admitting(pricing, problem, first_best), search_budget)
        search = SubsetSearch(landscape, setting.optima, seed)
        found = _allowed(landscape, search.run(counts, first_best.tolls))
        points, schemes = _appraised(setting, landscape, found)
        risks = judge(setting, schemes, solves=0, seconds=0.0, wanted=may_stress or stress)
    fewest = _fewest(points, first_best, rules, pricing, setting)
    notes = [*_notes(setting, fewest, search.swept, counts, found), *_risk_notes(risks)]
    return Frontier(
        setting.forecast[0].untolled,
        setting.forecast[0].optimum,
        _with_risks(points, risks),
        fewest,
        evaluations=len(landscape.values),
        seconds=time.perf_counter() - started,
        seed=seed,
        notes=tuple(notes),
        forecast=setting.problem,
        references=setting.forecast,
        robust=robust,
        has_costs=pricing.has_costs,
        stress=risks.stress,
        repeatable=budget.repeatable and first_best.repeatable,
    )


def _check(booths: Sequence[int] | None, pricing: Pricing, problem: Problem) -> None:
    pricing.parameters(problem)
    if pricing.revenue_weight:
        raise InputError(
            "The frontier compares net benefit, so it can't take revenue_weight. Leave that out, "
            "or use second-best with a number of booths."
        )
    if booths is None:
        return
    if not (len(booths) and all(isinstance(count, Integral) and count >= 0 for count in booths)):
        raise InputError("Give the numbers of booths as whole numbers from 0, such as 1, 2, 5.")
    if pricing.booths is not None and max(booths) > pricing.booths:
        raise InputError(
            f"The toll rules allow {pricing.booths} booths, but {max(booths)} were asked for. "
            "Ask for fewer, or raise booths in the rules."
        )


def _leaving_time(
    budget: Budget, time_limit: float | None, setting: Setting, counts: int, stress: bool | None
) -> tuple[Budget, bool]:
    """The search's part of the budget, and whether a stress test fits beside it."""
    judging = judging_seconds(setting, counts, stress)
    if time_limit is None:
        return budget, stress is not False and judging <= budget.planned / WORK_PER_SECOND
    asked = stress is not False and bool(stress or setting.scenarios)
    fits = stress is not False and judging <= _MOST_FOR_STRESS * time_limit
    final = _WARM_FINAL_SOLVE if is_huge(setting.problem) else _FINAL_SOLVE
    reserve = final * counts * setting.solve_seconds + (judging if asked or fits else 0.0)
    return budget.part(math.inf, budget.left - min(reserve, _MOST_RESERVED * budget.left)), fits


def _allowed(landscape: Landscape, found: Mapping[int, Point]) -> dict[int, Point]:
    forced = landscape.booths(landscape.origin.parameters)
    allowed = {count: point for count, point in found.items() if point.feasible and count >= forced}
    if not allowed:
        raise InfeasibleError("No tolls were found within the limits. Allow more booths.")
    return allowed


def _appraised(
    setting: Setting, landscape: Landscape, found: Mapping[int, Point]
) -> tuple[list[FrontierPoint], dict[str, Schedule]]:
    """Each point solved afresh, and its tolls by the name that a stress test gives them.

    One that then falls behind fewer booths takes their tolls.
    """
    points: list[FrontierPoint] = []
    schemes: dict[str, Schedule] = {}
    best = None
    latest = None
    for count, point in found.items():
        if latest is None or not np.array_equal(point.parameters, latest):
            progress.report("Solving the best tolls afresh", len(points), len(found))
            latest = point.parameters
            fresh = setting.appraise(landscape.pricing, landscape.tolls(latest), point.equilibria)
            if best is None or setting.robust or _without_booths(fresh) < _without_booths(best):
                best = fresh
        assert best is not None
        points.append(_point(count, best, setting))
        schemes[_scheme(count)] = best.charges
    return points, schemes


def _without_booths(appraisal: Appraisal) -> float:
    return -(appraisal.gain_after_costs + appraisal.booth_cost)


def _scheme(count: int | str) -> str:
    return f"booths_{count}"


def _point(count: int, appraisal: Appraisal, setting: Setting) -> FrontierPoint:
    links = setting.problem.network.links

    def by_link(tolls: FloatArray) -> dict[str, float]:
        return {links[at]: float(tolls[at]) for at in np.flatnonzero(tolls)}

    tolled = appraisal.tolled
    optimum = baseline(setting.forecast)[1]
    is_optimal = optimum.net_benefit - tolled.net_benefit <= _AT_THE_OPTIMUM * optimum.total_cost
    is_proof = is_optimal and setting.optimum_is_global and not setting.robust
    return FrontierPoint(
        booths=count,
        total_travel_time=tolled.total_travel_time,
        net_benefit=tolled.net_benefit,
        revenue=tolled.revenue,
        share_of_gain=appraisal.share_of_gain,
        relative_gap=tolled.relative_gap,
        status="proven" if is_proof or count == 0 else "local",
        tolls=by_link(appraisal.largest_tolls),
        schedule={name: by_link(tolls) for name, tolls in appraisal.schedule.items() if name},
        periods=appraisal.by_period(),
        running_cost=appraisal.running_cost,
        gain_after_costs=appraisal.gain_after_costs,
        incidence=appraisal.incidence,
        flows={own.name: tolled.flow for own, tolled in appraisal.periods},
    )


def _with_risks(points: Sequence[FrontierPoint], risks: Risks) -> tuple[FrontierPoint, ...]:
    return tuple(replace(point, risk=risks.of(_scheme(point.booths))) for point in points)


def _fewest(
    points: Sequence[FrontierPoint],
    first_best: FirstBest,
    rules: TollRules,
    pricing: Pricing,
    setting: Setting,
) -> int | None:
    """The fewest booths known to capture the whole gain at the forecast."""
    counts = [len(point.tolls) for point in points if point.booths and point.status == "proven"]
    is_free = not (
        rules.uses(*_BEYOND_MINTB) or pricing.has_prices or rules.lower or setting.robust
    )
    if first_best.booths is not None and is_free:
        counts.append(first_best.booths)
    return min(counts, default=None)


def _notes(
    setting: Setting,
    fewest: int | None,
    swept: bool,
    counts: Sequence[int],
    found: Mapping[int, Point],
) -> Iterator[str]:
    yield from setting.notes
    if fewest is None and not suits_mintb(setting.problem):
        yield TOO_LARGE_FOR_MINTB
    elif fewest is None and not (setting.robust or setting.periods):
        yield _NO_FIRST_BEST
    if not swept:
        yield "The search ended before its first pass did. Allow more time."
    if unmet := [count for count in counts if count not in found]:
        yield f"No tolls within the limits were found for {listing(unmet)} booths."


def _risk_notes(risks: Risks) -> Iterator[str]:
    """The stress test's notes, with one sentence for all the counts that can do harm."""
    harms = list(risks.stress.harms()) if risks.stress else []
    yield from (note for note in risks.notes if note not in harms)
    if risks.stress and harms:
        harmful = risks.stress.summary.query("worse_than_no_toll").index
        counts = listing(name.removeprefix(_scheme("")) for name in harmful)
        yield (
            f"In some scenario, the tolls on these numbers of booths are worse than no toll at "
            f"all: {counts}. The table of scenarios says where. A robust design guards against it."
        )
