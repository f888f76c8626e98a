"""MINTB within a time limit, beside the textbook MILP on HiGHS with the same limit and big-M."""

from collections.abc import Iterator

import pyomo.environ as pyo

import toll_opt as to
from benchmarks.harness import Options, Row
from toll_opt.design.first_best.comparison import system_optimum

_SECONDS = {
    "SiouxFalls": 60,
    "Eastern-Massachusetts": 60,
    "Berlin-Friedrichshain": 60,
    "Anaheim": 60,
    "Winnipeg": 300,
}


def run(options: Options) -> Iterator[Row]:
    for name, seconds in ({"SiouxFalls": 1} if options.quick else _SECONDS).items():
        optimum = system_optimum(options.load(name))
        design = to.design_tolls(optimum, "mintb", time_limit=seconds, break_ties=False)
        yield {
            "network": name,
            "limit, s": seconds,
            "took, s": design.seconds,
            "booths": design.booths,
            "bound": f"{design.bound:g}",
            "status": design.status,
            "verified": str(design.verified),
            "textbook booths, bound": _textbook(optimum, seconds) if seconds <= 60 else "not run",
        }


def _textbook(optimum: to.Assignment, seconds: float) -> str:
    model = pyo.ConcreteModel()
    model.pricing = to.models.toll_set(optimum)
    model.booths = to.models.booths(model.pricing, max_charge=2 * optimum.marginal_charge.max())
    model.objective = pyo.Objective(expr=model.booths.count)
    try:
        solution = to.solve(model, time_limit=seconds)
    except to.SolveError:
        return "no answer"
    return f"{solution.objective:.0f}, {solution.bound or 0:.1f} in {solution.seconds:.0f} s"
