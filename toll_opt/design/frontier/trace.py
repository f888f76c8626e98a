"""Trace the frontier, from no toll up to the fewest booths that are first-best."""

import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best import design_tolls
from toll_opt.design.first_best.comparison import system_optimum
from toll_opt.design.frontier.result import Frontier, FrontierPoint
from toll_opt.design.second_best.result import share_of_gain
from toll_opt.errors import InfeasibleError, InputError, SolveError, listing
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.pricing import Pricing
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.subsets import DEFAULT_SECONDS, SubsetSearch

_EVERY_COUNT = 60  # beyond this many booths, the default counts grow by a fifth at a time
_MOST_SOURCES = 12
_NO_FIRST_BEST = "No first-best tolls were found on the tollable links, within the limits."


def frontier(
    problem: Problem,
    booths: Sequence[int] | None = None,
    *,
    tollable: Sequence[str] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Frontier:
    """The best links and tolls found for each number of booths, within the problem's limits.

    Args:
        booths: by default, from none up to MINTB's count.
        tollable: the links to choose from; by default all.
        time_limit: seconds in all; by default 60. A small case ends sooner, once it has stalled.
            Ctrl-C gives the best so far.
    """
    started, seconds = time.perf_counter(), DEFAULT_SECONDS if time_limit is None else time_limit
    _check(booths, seconds, seed)
    with progress.task():
        deadline, pricing = progress.Deadline(seconds), Pricing(_tollable(problem, tollable))
        untolled, optimum = assign(problem), system_optimum(problem)
        sources = _sparse_first_best(optimum, pricing, seconds, seed)
        first_best, notes = (sources[0], []) if sources else (None, [_NO_FIRST_BEST])
        if first_best is not None and first_best.any():  # the default bound must admit them
            reach = max(first_best.max(), pricing.parameters(problem).upper.max())
            pricing = replace(pricing, upper=float(reach))
        landscape = Landscape(problem, pricing, deadline)
        counts = sorted(set(map(int, booths))) if booths else _counts(landscape, first_best)
        # Leave time to solve each point afresh.
        reserve = min(1.5 * len(counts) * optimum.seconds, 0.3 * deadline.left)
        landscape.deadline = progress.Deadline(deadline.left - reserve)
        search = SubsetSearch(landscape, optimum, seed)
        found = search.run(counts, sources)
        if not search.swept:
            notes.append("The search ended before its first pass did. Allow more time.")
        forced = landscape.bounds.booths @ (landscape.origin.parameters != 0)
        tolls = {
            k: landscape.tolls(p.parameters)[0, 0]
            for k, p in found.items()
            if p.feasible and k >= forced
        }
        if not tolls:
            raise InfeasibleError("No tolls were found within the limits. Allow more booths.")
        if unmet := [count for count in counts if count not in tolls]:
            notes.append(f"No tolls within the limits were found for {listing(unmet)} booths.")
        points = _solve_afresh(tolls, untolled, optimum)
    fewest = None if first_best is None else int(np.count_nonzero(first_best))
    figures = len(landscape.values), time.perf_counter() - started, seed
    return Frontier(untolled, optimum, points, fewest, *figures, tuple(notes))


def _check(booths: Sequence[int] | None, seconds: float, seed: int) -> None:
    if booths is not None and not (
        booths and all(isinstance(k, Integral) and k >= 0 for k in booths)
    ):
        raise InputError("Give the numbers of booths as whole numbers from 0, such as 1, 2, 5.")
    require_time_limit(seconds)
    require_count(0, seed=seed)


def _tollable(problem: Problem, given: Sequence[str] | None) -> Sequence[str]:
    if given is not None:
        return given
    network, barred = problem.network, set(problem.limits.untollable)
    for _ in problem.limits.shared:  # a link that shares its toll with a free one is free
        barred = barred.union(*(g for g in problem.limits.shared if barred.intersection(g)))
    return [link for link in network.roads if link not in barred]


def _sparse_first_best(
    optimum: Assignment, pricing: Pricing, seconds: float, seed: int
) -> list[FloatArray]:
    """First-best tolls on few tollable links, the fewest first: MINTB's, and as time allows those
    of quick searches under random booth costs. They are β alone, since side constraints stay in
    force here, and price themselves.
    """
    problem, tollable = optimum.problem, set(pricing.tollable)
    barred = [link for link in problem.network.links if link not in tollable]
    random, deadline = np.random.default_rng(seed), progress.Deadline(0.25 * seconds)
    found: list[FloatArray] = []
    costs: dict[str, float] = {}
    limit = 0.15 * seconds
    while len(found) <= min(seconds / 30, _MOST_SOURCES) and not deadline.passed:
        limits = replace(problem.limits, untollable=barred, booth_costs=costs)
        within = replace(optimum, problem=problem.replace(limits=limits))
        try:
            found.append(design_tolls(within, "mintb", time_limit=limit, break_ties=False).toll)
        except SolveError:
            break
        drawn = random.uniform(1.0, 1.2, len(tollable)).tolist()
        costs, limit = dict(zip(pricing.tollable, drawn, strict=True)), min(0.02 * seconds, 4.0)
    return sorted(found, key=np.count_nonzero)


def _counts(landscape: Landscape, first_best: FloatArray | None) -> list[int]:
    tollable = min(int(landscape.bounds.booths.sum()), _EVERY_COUNT)
    most = tollable if first_best is None else int(np.count_nonzero(first_best))
    if most <= _EVERY_COUNT:
        return list(range(most + 1))
    steps = np.geomspace(10, most, 2 + int(np.log(most / 10) / np.log(1.2)))
    return sorted({*range(10), *np.round(steps).astype(int).tolist()})


def _solve_afresh(
    tolls: dict[int, FloatArray], untolled: Assignment, optimum: Assignment
) -> tuple[FrontierPoint, ...]:
    """Each point from a cold start. One that then falls behind fewer booths takes their tolls."""
    problem, points, best = optimum.problem, [], None
    for count, vector in tolls.items():
        if best is None or not np.array_equal(vector, best.tolls):
            fresh = assign(problem, tolls=vector)
            best = fresh if best is None or fresh.net_benefit > best.net_benefit else best
        first_best = optimum.net_benefit - best.net_benefit <= 1e-8 * optimum.total_cost
        point = FrontierPoint(
            booths=count,
            total_travel_time=best.total_travel_time,
            net_benefit=best.net_benefit,
            revenue=best.revenue,
            share_of_gain=share_of_gain(best, untolled, optimum),
            relative_gap=best.relative_gap,
            status="proven" if first_best or count == 0 else "local",
            tolls={
                problem.network.links[a]: float(best.tolls[a]) for a in np.flatnonzero(best.tolls)
            },
        )
        points.append(point)
    return tuple(points)
