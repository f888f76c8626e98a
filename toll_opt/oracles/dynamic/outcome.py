"""The figures and tables of an equilibrium."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from toll_opt.errors import listing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point, travel
from toll_opt.oracles.dynamic.route_kernels import Prices
from toll_opt.oracles.dynamic.tariff import path_names
from toll_opt.oracles.interface import Outcome


def outcome_of(run: Equilibrium, point: Point, state: object) -> Outcome:
    """Totals follow every step's departures along their paths, whatever the period of choice."""
    problem = run.problem
    loading = point.loading
    routes = point.split.routes
    step = problem.time_step
    leaving = np.arange(0.5, run.period.size, dtype=np.float64)
    flow = point.split.share[:, run.period] * problem.departures[routes.pair]
    steps, paid = travel(routes, Prices(loading.time / step, point.tolls, 0.0), leaving)
    delay = problem.schedule_delay.cost((leaving + steps) * step) if problem.schedule_delay else 0.0
    paths = pd.DataFrame(
        {
            "from": [problem.demand.pairs[k][0] for k in routes.pair.tolist()],
            "to": [problem.demand.pairs[k][1] for k in routes.pair.tolist()],
            "vehicles": flow.sum(axis=1),
            "travel_time": (flow * steps).sum(axis=1) * step,
            "schedule_delay": (flow * delay).sum(axis=1),
            "revenue": (flow * (paid + run.tariff.on_paths(routes)[:, None])).sum(axis=1),
        },
        index=pd.Index(path_names(problem, routes), name="path"),
    )
    time = float(paths["travel_time"].sum())
    fixed = loading.inflow[:, : routes.link_count].sum(axis=0) @ problem.network.fixed_cost
    return Outcome(
        total_travel_time=time,
        welfare=-float(problem.value_of_time * (time + fixed) + paths["schedule_delay"].sum()),
        revenue=float(paths["revenue"].sum()),
        throughput=float(problem.departures.sum() - loading.stranded),
        converged=point.gap <= run.choice.gap and not loading.stranded,
        gap=point.gap,
        detail={"paths": paths, **_link_tables(problem, point)},
        notes=tuple(_notes(run, point)),
        state=state,
    )


def _link_tables(problem: DynamicProblem, point: Point) -> dict[str, pd.DataFrame]:
    network = problem.network
    loading = point.loading
    links = len(network.links)
    inflow = loading.inflow[:, :links]
    time = loading.time[:links].T
    tolls = point.tolls.T[np.minimum(np.arange(loading.steps), point.tolls.shape[1] - 1)]
    clock = pd.Index(np.round(np.arange(loading.steps) * problem.time_step, 10), name="time")
    names = pd.Index(network.links, name="link")
    vehicles = inflow.sum(axis=0)

    def mean(values: FloatArray) -> FloatArray:
        total: FloatArray = (inflow * values).sum(axis=0)
        return total / np.where(vehicles > 0, vehicles, np.nan)

    series = {
        "inflow": inflow / problem.time_step,
        "density": loading.density,
        "travel_time": time,
        "origin_queue": loading.vehicles[:, links:],
        "toll": tolls,
    }
    columns = {"vehicles": vehicles, "mean_time": mean(time), "mean_toll": mean(tolls)}
    return {
        "links": network.link_table(columns),
        **{name: pd.DataFrame(values, clock, names) for name, values in series.items()},
    }


def _notes(run: Equilibrium, point: Point) -> Iterator[str]:
    problem = run.problem
    loading = point.loading
    links = np.array(problem.network.links, dtype=object)
    if point.gap > run.choice.gap:
        yield (
            f"The gap is {point.gap:.1e} after {run.loadings} loadings, not the "
            f"{run.choice.gap:g} asked for. Allow more loadings, or a wider gap."
        )
    if loading.stranded:
        left = f"{loading.stranded:.6g} vehicles have not arrived"
        reckoned = "Their times are reckoned as if the road cleared at the horizon, or sooner."
        if loading.gridlock:
            held = loading.vehicles[-1, : links.size] > 1e-3 * loading.stranded
            yield (
                f"Gridlock on links {listing(links[held])}: {left}. {reckoned} Lower the demand, "
                "or give these links more room."
            )
        else:
            yield f"At the horizon of {problem.horizon:g}, {left}. {reckoned} Lengthen the horizon."
    if run.loader.stretched.any():
        extra = (run.loader.free_flow_time - problem.network.free_flow_time).max()
        yield (
            f"Links shorter than a time step were lengthened, by up to {extra:.3g} "
            f"{problem.time_unit}: {listing(links[run.loader.stretched])}. A shorter step helps."
        )
    if count := loading.overtaking:
        yield (
            f"First in, first out is broken: in {count} steps, over all links, vehicles leave "
            "before those that entered a step earlier. Cell transmission never lets them."
        )
