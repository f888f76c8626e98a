"""Tolls that survive: robust designs, prices in steps, and what more scenarios cost."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row

_DESIGNS = {"SiouxFalls": (32, 60_000), "Anaheim": (41, 90_000)}  # booths, and work
_QUICK = {"SiouxFalls": (3, 500)}
_DESIGNED_FOR = (0.8, 0.9, 1.0, 1.1, 1.2)
_BETWEEN = (0.825, 0.85, 0.875, 0.925, 0.95, 0.975, 1.05, 1.15)
_STEPS_IN_A_TRIP = 20


def run(options: Options) -> Iterator[Row]:
    designs = _QUICK if options.quick else _DESIGNS
    for name, (booths, work) in designs.items():
        yield _robust(options.load(name), booths, work)
    name, (booths, work) = list(designs.items())[-1]
    yield _in_steps(options.load(name), booths, work / 2)
    yield _scaling(options.load(name))


def _demands(factors: Sequence[float]) -> list[to.Scenario]:
    return [to.Scenario(f"× {factor}", demand_factor=factor) for factor in factors]


def _robust(problem: to.Problem, booths: int, work: float) -> Row:
    started = time.process_time()
    robust = to.Robust(_demands(_DESIGNED_FOR))
    found = to.second_best(problem, to.TollRules(booths=booths), robust=robust, work_limit=work)
    return {
        "network": problem.name,
        "booths": found.booths,
        "processor seconds": time.process_time() - started,
        "share at the forecast": found.share_of_gain,
        "worst share": found.worst_share or np.nan,
        "worst between": to.stress(problem, found.tolls, _demands(_BETWEEN)).worst_share,
    }


def _in_steps(problem: to.Problem, booths: int, work: float) -> Row:
    started = time.process_time()
    step = to.assign(problem).trip_cost / _STEPS_IN_A_TRIP
    rules = to.TollRules(booths=booths, step=step)
    found = to.second_best(problem, rules, work_limit=work, stress=False)
    return {
        "network": problem.name,
        "step": step,
        "booths": found.booths,
        "processor seconds": time.process_time() - started,
        "share": found.share_of_gain,
    }


def _scaling(problem: to.Problem) -> Row:
    """A stress test of eight scenarios, beside the mean of each alone."""
    tolls = to.assign(problem, "so").marginal_charge
    scenarios = _demands(_BETWEEN)

    def seconds(some: Sequence[to.Scenario]) -> float:
        started = time.process_time()
        to.stress(problem, tolls, some)
        return time.process_time() - started

    alone = float(np.mean([seconds([scenario]) for scenario in scenarios]))
    return {"scenarios": len(scenarios), "time beside one": seconds(scenarios) / alone}
