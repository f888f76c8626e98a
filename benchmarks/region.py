"""Toll sets on Austin, from the file to verified tolls; and elastic demand on Chicago Sketch."""

import time
from collections.abc import Iterator
from functools import partial

import toll_opt as to
from benchmarks.harness import Options, Row, apart, timed
from toll_opt.design.loading import reference_costs

_ELASTICITY = 0.5


def run(options: Options) -> Iterator[Row]:
    """Print the tables of the section on a region."""
    yield from _elastic(options.load("SiouxFalls" if options.quick else "Chicago-Sketch"))
    rows, memory = apart(_schemes, options, "SiouxFalls" if options.quick else "Austin")
    yield from rows
    yield {"peak GB": memory}


def _elastic(problem: to.Problem) -> Iterator[Row]:
    cost = reference_costs(problem)
    pairs = problem.demand.pairs
    trips = problem.demand.trips
    demand = to.LinearDemand(pairs, (1 + _ELASTICITY) * trips, _ELASTICITY * trips / cost)
    for principle in "ue", "so":
        solve = partial(to.assign, principle=principle, gap=1e-10)
        fixed, _ = timed(partial(solve, problem), 3)
        elastic, _ = timed(partial(solve, problem.replace(demand=demand)), 3)
        yield {
            "principle": principle,
            "fixed, s": fixed,
            "elastic, s": elastic,
            "ratio": elastic / fixed,
        }


def _schemes(options: Options, name: str) -> list[Row]:
    to.assign(options.load("SiouxFalls"))  # loads the compiled code
    started = time.perf_counter()
    found = to.compare(options.load(name), ["minsys"], time_limit=300)
    whole = time.perf_counter() - started
    optimum = found.system_optimum
    designs = [found.schemes["minsys"]]
    designs += [to.design_tolls(optimum, scheme, time_limit=120) for scheme in ("minmax", "mintb")]
    rows: list[Row] = [
        {
            "network": name,
            "equilibrium, s": found.user_equilibrium.seconds,
            "optimum, s": optimum.seconds,
            "file to verified MINSYS, s": whole,
            "marginal-cost revenue": f"{optimum.flow @ optimum.marginal_charge:.0f}",
        }
    ]
    for design in designs:
        rows.append(
            {
                "scheme": design.scheme.name,
                "objective": f"{design.objective:.8g}",
                "bound": f"{design.bound or 0:.8g}",
                "status": design.status,
                "booths": design.booths,
                "verified": str(design.verification.verdict),
                "seconds": design.seconds,
                "times the optimum": design.seconds / optimum.seconds,
            }
        )
    return rows
