"""Price express lanes, period by period."""

import time
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.express.holding import Lanes, hold_speed
from toll_opt.design.express.result import WHOLE_DAY, ExpressTolls, PeriodTolls
from toll_opt.design.own_rules import require_free_hand, require_plain
from toll_opt.errors import InputError, unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.express import ExpressLanes, Segments
from toll_opt.network.periods import Period, period_problems
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.network.scenarios import Scenario, with_sources
from toll_opt.solvers.engine.assign import assign

Aim: TypeAlias = Literal["speed", "revenue"]

GAP = 1e-10
_CAP_IN_TRIPS = 10  # the default cap, in mean costs of a trip without tolls


def express_lanes(
    problem: Problem,
    lanes: ExpressLanes,
    aim: Aim = "speed",
    *,
    periods: Sequence[Period] = (),
    scenarios: Sequence[Scenario] = (),
    gap: float = GAP,
    time_limit: float | None = None,
    seed: int = 0,
) -> ExpressTolls:
    """Tolls for each segment and period, checked by an equilibrium solved afresh under them.

    Args:
        aim: "speed" for the least tolls that hold the lanes' target, or "revenue" for the tolls of
            most revenue that were found. Those hold the target too, if there is one.
        periods: each has its own demand and its own tolls.
        scenarios: in each of these, show the lanes' speeds under the same tolls.
        time_limit: seconds for the search. Then, or on Ctrl-C, the best so far comes back.
        seed: of the search for revenue.
    """
    started = time.perf_counter()
    _check(problem, lanes, aim)
    require_time_limit(time_limit)
    require_count(0, seed=seed)
    problem = with_sources(lanes.applied_to(problem), [*periods, *scenarios])
    problems = period_problems(problem, periods) or {WHOLE_DAY: problem}
    require_plain(scenarios, periods, problems, "Express lanes")
    weights = {period.name: period.weight for period in periods}
    segments = {name: Segments(lanes, own.network) for name, own in problems.items()}
    priced: dict[str, PeriodTolls] = {}
    solves = 0
    with progress.task():
        deadline = progress.Deadline(time_limit)
        for name, own in problems.items():
            portion = deadline.portion(1 / (len(problems) - len(priced)))
            task = _bounded(assign(own, gap=gap), segments[name], gap)
            if aim == "revenue":
                from toll_opt.design.express.revenue import most_revenue  # it is slow to import

                found = most_revenue(task, portion, seed)
            else:
                found = hold_speed(task, portion)
            solves += found.solves
            priced[name] = PeriodTolls(
                segments[name],
                found.levels,
                task.cap,
                assign(own, tolls=segments[name].matrix @ found.levels, gap=gap),
                task.untolled,
                weights.get(name, 1.0),
                for_revenue=aim == "revenue",
            )
        judged = _in_scenarios(priced, scenarios, gap) if scenarios else None
    return ExpressTolls(problem, lanes, aim, priced, judged, solves, time.perf_counter() - started)


def _check(problem: Problem, lanes: ExpressLanes, aim: Aim) -> None:
    if not isinstance(lanes, ExpressLanes):
        raise InputError("Give the lanes as ExpressLanes([...], target_speed=45).")
    if aim not in get_args(Aim):
        raise unknown("aim", aim, get_args(Aim))
    if aim == "speed" and not lanes.has_target:
        raise InputError(
            "There is no speed to hold. Give target_speed or speed_share, or aim at revenue."
        )
    problem.network.positions(lanes.links)
    require_free_hand(problem, lanes.links, "Express lanes")


def _bounded(untolled: Assignment, segments: Segments, gap: float) -> Lanes:
    lanes = segments.lanes
    floor = np.full(len(segments.names), float(lanes.floor))
    cap = lanes.cap or _CAP_IN_TRIPS * untolled.trip_value / segments.matrix.sum(axis=0)
    return Lanes(untolled, segments, floor, np.maximum(floor, cap), gap)


def _in_scenarios(
    priced: Mapping[str, PeriodTolls], scenarios: Sequence[Scenario], gap: float
) -> pd.DataFrame:
    """A row for each scenario, period and segment."""
    tables = {}
    for done, scenario in enumerate(scenarios):
        progress.report("Solving the scenarios", done, len(scenarios))
        for name, period in priced.items():
            problem = scenario.apply(period.equilibrium.problem)
            with scenario.named_in_errors():
                segments = Segments(period.segments.lanes, problem.network)
                tolls = segments.matrix @ scenario.charged(period.levels)
                start = period.equilibrium if scenario.demand is None else None
                after = assign(problem, tolls=tolls, gap=gap, warm_start=start)
            columns = {
                segments.speed_name: segments.slowest(after.time),
                "flow": after.flow[segments.fullest(after.flow)],
                "revenue": segments.total(after.tolled_flow * tolls),
            }
            table = pd.DataFrame(columns, period.table.index)
            if segments.lanes.has_target:
                table["holds_speed"] = segments.load(after.flow) <= 1
            tables[scenario.name, name] = table
    return pd.concat(tables, names=["scenario", "period"])
