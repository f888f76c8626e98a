"""Express lanes beside the 20 slowest freeway links of Chicago Sketch, against one equilibrium.

Times are processor seconds, so their ratios hold on a busy machine.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row
from toll_opt.design.express.pricing import GAP, Aim
from toll_opt.network.express import lane_beside

_T = TypeVar("_T")

_LANES = 20
_LANE_CAPACITY = 1800.0  # vehicles an hour
_TARGET = 45.0  # miles an hour
_FREEWAY_SPEED = 50.0  # when empty
_FREEWAY_TYPE = "2"  # in the network's file
_CLASSES = (  # dollars a minute
    to.TravellerClass("low", 0.15, share=0.45),
    to.TravellerClass("high", 0.5, share=0.45),
    to.TravellerClass("pools", 0.4, share=0.1, occupancy=2.5),
)


def run(options: Options) -> Iterator[Row]:
    problem = options.load("Chicago-Sketch")
    beside = _slowest_freeways(problem, options)[: 2 if options.quick else _LANES]
    wider = to.add_lanes(problem, beside, _LANE_CAPACITY)
    links = [lane_beside(link) for link in beside]
    lanes = to.ExpressLanes(links, target_speed=_TARGET)
    yield _lanes_row("one class", wider, lanes, "speed")
    if options.quick:
        return
    with_pools = to.ExpressLanes(links, target_speed=_TARGET, cap=10.0, exempt=["pools"])
    yield _lanes_row("three, one exempt", wider.replace(classes=_CLASSES), with_pools, "speed")
    yield _lanes_row("one class", wider, lanes, "revenue")


def _processor_time(work: Callable[[], _T]) -> tuple[float, _T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def _slowest_freeways(problem: to.Problem, options: Options) -> list[str]:
    """Those that are fast when empty, by their speed without tolls."""
    text = next((options.networks / "Chicago-Sketch").glob("*net.tntp")).read_text()
    rows = [line.split() for line in text.splitlines() if line.lstrip()[:1].isdigit()]
    network = problem.network
    links = network.positions(f"{row[0]}-{row[1]}" for row in rows if row[9] == _FREEWAY_TYPE)
    miles = 60 * network.length[links]
    is_fast = miles / network.delay.free_flow_time[links] >= _FREEWAY_SPEED
    speed = miles / to.assign(problem, gap=GAP).time[links]
    return [network.links[link] for link in links[is_fast][np.argsort(speed[is_fast])]]


def _lanes_row(classes: str, problem: to.Problem, lanes: to.ExpressLanes, aim: Aim) -> Row:
    one, _ = _processor_time(partial(to.assign, problem, gap=GAP))
    seconds, found = _processor_time(partial(to.express_lanes, problem, lanes, aim))
    table = found.summary
    return {
        "classes": classes,
        "aim": aim,
        "lanes tolled": int((table["toll"] > 0).sum()),
        "lanes at 45 mph or more": int(table["holds_speed"].sum()),
        "revenue": found.revenue,
        "verified": "yes" if found.verified else "no",
        "solves": found.evaluations,
        "seconds": seconds,
        "× one equilibrium": seconds / one,
    }
