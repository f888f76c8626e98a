"""The gradient method beside differential evolution, by equilibria solved.

The tollable links are those with the largest marginal-cost tolls, and each toll may be up to twice
the largest of those. A method has reached a value once it is within 0.01% of the first-best gain.
"""

from collections.abc import Iterator

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row


def run(options: Options) -> Iterator[Row]:
    problem = options.load("SiouxFalls")
    pricing = _dearest_links(problem, 10)
    for seed in range(1 if options.quick else 3):
        search = to.Search("evolution", budget=100 if options.quick else 10_000, seed=seed)
        evolved = to.second_best(problem, pricing, search, stress=False)
        descended = to.second_best(problem, pricing, seed=seed, stress=False)
        gain = evolved.user_equilibrium.total_cost - evolved.system_optimum.total_cost
        target = evolved.total_travel_time + 1e-4 * gain
        theirs, ours = (
            _solves_to(found.history["value"], target) for found in (evolved, descended)
        )
        yield {
            "seed": seed,
            "evolution's total": f"{evolved.total_travel_time:.0f}",
            "its solves to reach it": theirs,
            "gradient's total": f"{descended.total_travel_time:.0f}",
            "its solves to reach evolution's": ours,
            "its solves in all": descended.evaluations,
            "ratio, with all its starts": theirs / (descended.evaluations or np.nan),
        }
    problem = options.load("Anaheim" if options.quick else "Winnipeg")
    found = to.second_best(
        problem, _dearest_links(problem, 50), time_limit=1 if options.quick else 120, stress=False
    )
    yield {
        "network": problem.name,
        "tollable links": 50,
        "seconds": found.seconds,
        "solves": found.evaluations,
        "share of the first-best gain": found.share_of_gain,
    }


def _dearest_links(problem: to.Problem, count: int) -> to.Pricing:
    tolls = to.assign(problem, "so").marginal_charge
    links = [problem.network.links[at] for at in np.argsort(-tolls)[:count]]
    return to.Pricing(links, upper=2 * tolls.max())


def _solves_to(values: np.ndarray, target: float) -> float:
    reached = np.flatnonzero(np.asarray(values) <= target)
    return int(reached[0]) + 1 if reached.size else float("inf")
