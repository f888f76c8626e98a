"""Dynamic tolls on the public networks: how far the model can be trusted, and what designs gain.

Times are processor seconds. Each part can be run alone, as in `anaheim(options)`.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from benchmarks.harness import Options, Row, apart
from toll_opt.design.dynamic import (
    DynamicTolls,
    FirstBest,
    compare_tolls,
    dynamic_gradient,
)
from toll_opt.design.evaluation import evaluate
from toll_opt.design.first_best import compare
from toll_opt.design.tuning import Search
from toll_opt.network.dynamic import Conversion
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium, Logit, TimeOfDayFamily
from toll_opt.oracles.policies import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.oracles.vehicles import VehicleOracle

T = TypeVar("T")

PEAK = Conversion(duration=60, profile=(0.6, 1.4, 1.4, 0.6))
PERIOD = 5.0  # minutes of departures that split alike
TIMES = (0, 15, 45)
UPPER = 15.0  # minutes


def run(options: Options) -> Iterator[Row]:
    parts = [starts, derivative, sioux_falls]
    if not options.quick:
        parts += [toll_sets, second_opinion, free_flow, halved_step, anaheim, chicago]
    for part in parts:
        yield from part(options)


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def _oracle(options: Options, name: str, **conversion: float) -> DynamicEquilibrium:
    problem = replace(PEAK, **conversion).apply(options.load(name))
    return DynamicEquilibrium(problem, period=PERIOD)


def _sioux_falls(options: Options) -> DynamicEquilibrium:
    duration = 10 if options.quick else 60
    oracle = _oracle(options, "SiouxFalls", demand_scale=0.45, time_step=1, duration=duration)
    replace(oracle, max_loadings=2).evaluate(FixedTolls())  # compiles
    return replace(oracle, choice=Deterministic(0.03)) if options.quick else oracle


def starts(options: Options) -> Iterator[Row]:
    """The untolled total from several starts. None is ignored, as a far warm start would be."""
    oracle = _sioux_falls(options)
    links = oracle.problem.network.links
    random_tolls = np.random.default_rng(0).uniform(0, 3, len(links))
    tolled = oracle.evaluate(FixedTolls(dict(zip(links, random_tolls, strict=True))))
    usual = oracle.run(FixedTolls())
    openings = {
        "free-flow paths": usual.cold_start(),
        "the equilibrium of random tolls": oracle.start_from(tolled),
        "three paths a pair": usual.cold_start(3),
        "random shares of random paths": usual.scattered(usual.cold_start()),
    }
    for name, start in openings.items():
        run = oracle.run(FixedTolls())
        seconds, point = _timed(lambda run=run, start=start: oracle.solved(run, start))
        yield {
            "Sioux Falls, from": name,
            "total": round(point.total_time),
            "gap": point.gap,
            "loadings": run.loadings,
            "seconds": seconds,
        }


def derivative(options: Options) -> Iterator[Row]:
    """The derivative in all tolls under logit, beside a central difference in one direction."""
    gap = 1e-3 if options.quick else 1e-8
    oracle = replace(_sioux_falls(options), choice=Logit(0.2, gap=gap))
    links = oracle.problem.network.links
    random = np.random.default_rng(0)
    table = random.uniform(0.5, 1.5, (len(links), len(TIMES)))
    change = 1e-4 * random.normal(size=table.shape)

    def policy(table: np.ndarray) -> TimeOfDayTolls:
        return TimeOfDayTolls(TIMES, dict(zip(links, table, strict=True)))

    outcome = oracle.evaluate(policy(table))
    equilibrium, _ = _timed(lambda: oracle.evaluate(policy(table)))
    run = oracle.run(policy(table))
    loading, _ = _timed(lambda: [run.load(oracle.start_from(outcome)) for _ in range(20)])
    up, down = (
        oracle.run(policy(table + sign * change))
        .solve(oracle.start_from(outcome), oracle.max_loadings, eager=False)
        .total_time
        for sign in (1, -1)
    )
    dynamic_gradient(oracle, policy(table), outcome=outcome, backward_runs=1)  # compiles
    for runs in 15, 60:
        seconds, found = _timed(
            lambda runs=runs: dynamic_gradient(
                oracle, policy(table), outcome=outcome, backward_runs=runs
            )
        )
        slope = np.add.reduceat(found.to_numpy(), TIMES).T
        yield {
            "backward runs, at most": runs,
            "over the finite difference": np.vdot(slope, change) / ((up - down) / 2),
            "seconds": seconds,
            "in equilibria": seconds / equilibrium,
            "in loadings": seconds / (loading / 20),
        }


def _stepped(oracle: DynamicEquilibrium, booths: int | None) -> TimeOfDayFamily:
    roads = oracle.problem.network.roads
    return TimeOfDayFamily(LinkTolls(roads, upper=UPPER, booths=booths), TIMES)


def _rows(title: str, result: DynamicTolls, seconds: float) -> Iterator[Row]:
    for name, row in result.summary.iloc[1:].iterrows():
        yield {
            title: str(name),
            **row[["saving_percent", "noise_percent", "booths", "revenue"]].to_dict(),
            "seconds in all": seconds,
        }


def sioux_falls(options: Options) -> Iterator[Row]:
    """Each scheme in a study of its own, whose time includes all its equilibria."""
    oracle = _sioux_falls(options)
    search = Search(budget=2) if options.quick else Search(time_limit=160)
    for booths in (5,) if options.quick else (5, 30, None):
        families = {f"{booths or 'any'} booths": _stepped(oracle, booths)}
        seconds, result = _timed(lambda families=families: compare_tolls(oracle, families, search))
        yield from _rows("Sioux Falls", result, seconds)


def toll_sets(options: Options) -> Iterator[Row]:
    """The local system optimum, and its tolls in steps of ten minutes."""
    aims = "marginal-cost", "minsys", "minmax", "mintb"
    plans = {aim: FirstBest(aim, range(0, 80, 10)) for aim in aims}
    seconds, result = _timed(lambda: compare_tolls(_sioux_falls(options), plans))
    yield from _rows("Sioux Falls", result, seconds)
    for name, scheme in result.schemes.items():
        yield {"scheme": name, "top toll": max(scheme.parameters.values())}


def second_opinion(options: Options) -> Iterator[Row]:
    """Static MINSYS in the equilibrium, and in the vehicle model with and without rich and poor."""
    oracle = _sioux_falls(options)
    minsys = compare(options.load("SiouxFalls"), ["minsys"]).tolls["minsys"]
    fine = oracle.problem.replace(time_step=0.25)
    oracles = {"equilibrium": oracle} | {
        f"vehicles, {spread}": VehicleOracle(fine, signals=None, values_of_time=spread)
        for spread in ("equal", "dagum")
    }
    summary = evaluate(oracle.problem, minsys, oracles, seeds=5).summary
    for name, row in summary.xs("tolls", level="policy").iterrows():
        yield {"static MINSYS in": name, **row.filter(like="_change").to_dict()}


def free_flow(options: Options) -> Iterator[Row]:
    """At 1% of the demand, a trip should take its free-flow time."""
    for name, unit in ("Berlin-Friedrichshain", 1 / 60), ("Anaheim", 1.0):
        oracle = _oracle(options, name, demand_scale=0.01, minutes_per_time_unit=unit)
        total = oracle.evaluate(FixedTolls()).total_travel_time
        problem = oracle.problem
        yield {
            "light demand": name,
            "step": problem.time_step,
            "above free flow, %": 100 * (total / problem.free_flow_cost - 1),
        }


def halved_step(options: Options) -> Iterator[Row]:
    """Anaheim's total at two steps."""
    for step in 0.5, 0.25:
        oracle = _oracle(options, "Anaheim", demand_scale=0.7, time_step=step)
        seconds, outcome = _timed(lambda oracle=oracle: oracle.evaluate(FixedTolls()))
        total = round(outcome.total_travel_time)
        yield {"Anaheim's step": step, "total": total, "gap": outcome.gap, "seconds": seconds}


def anaheim(options: Options) -> Iterator[Row]:
    """Thirty booths in about ten minutes, of which the untolled equilibria take a quarter."""
    oracle = _oracle(options, "Anaheim", demand_scale=0.7, time_step=0.5)
    families = {"30 booths": _stepped(oracle, 30)}
    seconds, result = _timed(lambda: compare_tolls(oracle, families, Search(time_limit=400)))
    yield from _rows("Anaheim", result, seconds)


def chicago(options: Options, loadings: int = 26) -> Iterator[Row]:
    """One peak on Chicago Sketch, in a process of its own for its memory's sake."""
    (seconds, figures), gigabytes = apart(_chicago, options, loadings)
    yield {"Chicago Sketch, loadings": loadings, **figures, "seconds": seconds, "GB": gigabytes}


def _chicago(options: Options, loadings: int) -> tuple[float, Row]:
    oracle = _oracle(options, "Chicago-Sketch", demand_scale=0.4, time_step=1)
    seconds, outcome = _timed(lambda: replace(oracle, max_loadings=loadings).evaluate(FixedTolls()))
    arrived = outcome.throughput / oracle.problem.departures.sum()
    return seconds, {"paths": len(outcome.detail["paths"]), "gap": outcome.gap, "arrived": arrived}
