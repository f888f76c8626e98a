"""One set of booths for the peak and the off-peak: two toll sets in one model.

Run it with: python models/two_periods.py [CASE [OFF_PEAK_CASE]]
"""

import sys
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import toll_opt as to


def shared_booths(
    peak: to.Problem,
    off_peak: to.Problem,
    *,
    max_charge: float | None = None,
    lazy: bool = False,
    time_limit: float | None = None,
) -> tuple[Any, pd.DataFrame]:
    """The fewest booths at which each period, with tolls of its own, can be priced first-best.

    The two problems have the same links. Returns the solver's `Solution`, whose bound holds among
    charges up to `max_charge`, and the charges by link and period.
    """
    optima = {"peak": to.assign(peak, "so"), "off_peak": to.assign(off_peak, "so")}
    if max_charge is None:  # room for the marginal-cost tolls, which are always first-best
        max_charge = 2 * max(abs(optimum.marginal_charge).max() for optimum in optima.values())
    model = pyo.ConcreteModel()
    model.peak = to.models.toll_set(optima["peak"], lazy=lazy)
    model.off_peak = to.models.toll_set(optima["off_peak"], lazy=lazy)
    model.booths = to.models.booths(
        model.peak, model.off_peak, max_charge=max_charge, costs=peak.limits.booth_costs
    )
    model.objective = pyo.Objective(expr=model.booths.count)
    solution = to.solve(model, time_limit=time_limit)

    links = peak.network.links
    charges = {name: [model.component(name).charge[a].value for a in links] for name in optima}
    return solution, peak.network.link_table(charges)


def quieter(problem: to.Problem, share: float) -> to.Problem:
    """The same network with a fixed share of the untolled trips."""
    trips = share * to.assign(problem).trips
    return problem.replace(demand=to.FixedDemand(problem.demand.pairs, trips))


if __name__ == "__main__":
    peak = to.load(sys.argv[1] if len(sys.argv) > 1 else "nine-node")
    off_peak = to.load(sys.argv[2]) if len(sys.argv) > 2 else quieter(peak, 0.6)
    solution, charges = shared_booths(peak, off_peak, time_limit=30)

    print(f"{solution.objective:g} booths ({solution.status}; the bound is {solution.bound:g})")
    print(charges[charges[["peak", "off_peak"]].abs().max(axis=1) > 1e-9].round(3))
    for name, problem in ("peak", peak), ("off_peak", off_peak):
        print(name, "verified:", to.verify(to.assign(problem, "so"), charges[name]).verified)
