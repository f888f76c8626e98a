"""A stress test of several scenarios on Chicago Sketch, beside a test of one, in processor time."""

import time
from collections.abc import Iterator, Sequence

import toll_opt as to
from benchmarks.harness import Options, Row
from toll_opt.network.arrays import FloatArray

_FACTORS = (0.8, 0.9, 1.1, 1.2)
_SPREAD = 0.2


def run(options: Options) -> Iterator[Row]:
    problem = to.load(options.networks / ("SiouxFalls" if options.quick else "Chicago-Sketch"))
    tolls = to.assign(problem, "so", gap=1e-6).marginal_charge
    sets = {
        "demand scaled": [to.Scenario(f"× {factor}", demand_factor=factor) for factor in _FACTORS],
        "demand at random": list(to.random_scenarios(len(_FACTORS), _SPREAD)),
    }
    for name, scenarios in sets.items():
        one = _seconds(problem, tolls, scenarios[-1:])
        every = _seconds(problem, tolls, scenarios)
        yield {"scenarios": name, "count": len(scenarios), "seconds": every, "× one": every / one}


def _seconds(problem: to.Problem, tolls: FloatArray, scenarios: Sequence[to.Scenario]) -> float:
    started = time.process_time()
    to.stress(problem, tolls, scenarios)
    return time.process_time() - started
