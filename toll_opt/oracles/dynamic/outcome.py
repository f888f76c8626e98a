"""The figures and tables of an equilibrium."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from toll_opt.errors import listing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point
from toll_opt.oracles.dynamic.journeys import travel
from toll_opt.oracles.dynamic.route_kernels import Prices
from toll_opt.oracles.dynamic.tariff import path_names
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.units import units_of

_FIGURES = ("vehicles", "travel_time", "schedule_delay", "revenue")
_HELD = 1e-3  # the share of the stranded vehicles that a link must hold to be named


def outcome_of(run: Equilibrium, point: Point, state: object) -> Outcome:
    """Totals follow every step's departures along their paths, whatever the period of choice."""
    problem = run.problem
    routes = point.split.routes
    totals = _totals(run, point)
    ends = [problem.demand.pairs[k] for k in routes.pair.tolist()]
    paths = pd.DataFrame(ends, pd.Index(path_names(problem, routes), name="path"), ["from", "to"])
    paths[list(_FIGURES)] = totals.sum(axis=0)
    names = pd.Index([group.name for group in problem.groups], name="class")
    classes = pd.DataFrame(totals.sum(axis=1), names, _FIGURES)
    on_paths = [routes.along(group.fixed_cost) for group in problem.groups]
    fixed = (totals[..., _FIGURES.index("vehicles")] * on_paths).sum(axis=1)
    value_of_time = np.array([group.value_of_time for group in problem.groups])
    classes["cost"] = value_of_time * (classes["travel_time"] + fixed) + classes["schedule_delay"]
    detail = {"paths": paths, **_link_tables(problem, point)}
    if point.timing:
        vehicles = routes.by_pair(np.add, point.split.flow)
        reluctance = run.travellers.by_class(vehicles * point.timing.reluctance)
        classes["cost"] += reluctance.sum(axis=(0, 2))
        detail["departures"] = _departures(run, point)
    if problem.classes:
        classes["people"] = classes["vehicles"] * [group.occupancy for group in problem.groups]
        detail["classes"] = classes.groupby("class", sort=False).sum()
    return Outcome(
        total_travel_time=float(classes["travel_time"].sum()),
        welfare=-float(classes["cost"].sum()),
        revenue=float(classes["revenue"].sum()),
        throughput=float(problem.departures.sum() * _arrived(run, point)),
        converged=point.gap <= run.choice.gap and not point.loading.stranded,
        gap=point.gap,
        detail=detail,
        notes=tuple(_notes(run, point)),
        state=state,
        units=units_of(problem),
    )


def _totals(run: Equilibrium, point: Point) -> FloatArray:
    """By class, path and figure. A period is followed at a time, to spare memory."""
    problem = run.problem
    travellers = run.travellers
    routes, share = point.start
    step = problem.time_step
    prices = Prices(point.loading.time / step, point.tolls, 0.0)
    path_tolls = run.tariff.on_paths(routes)[:, None]
    totals = np.zeros((len(travellers.groups), len(routes), len(_FIGURES)))
    for period in range(travellers.periods):
        within = np.flatnonzero(travellers.period == period)
        leaving = within.astype(float) + 0.5
        steps, paid = travel(routes, prices, leaving)
        delay = problem.schedule_delay
        lateness = delay.cost((leaving + steps) * step) if delay else 0.0
        departures = problem.departures[:, within][routes.pair]
        figures = (1.0, steps * step, lateness, paid + path_tolls)
        if_all = np.column_stack([(departures * figure).sum(axis=1) for figure in figures])
        for k, group in enumerate(travellers.groups):
            taking = travellers.by_class(share)[:, k, period] * group.share[routes.pair]
            totals[k] += taking[:, None] * if_all * (1.0, 1.0, 1.0, group.toll_factor)
    return totals


def _departures(run: Equilibrium, point: Point) -> pd.DataFrame:
    """By the start of each period: who would depart if all times cost the same, and who does."""
    travellers = run.travellers
    starts = (np.cumsum(travellers.steps_in) - travellers.steps_in) * run.problem.time_step
    tables = {"wished": travellers.demand, "vehicles": point.split.flow}
    columns = {k: travellers.by_class(table).sum(axis=(0, 1)) for k, table in tables.items()}
    return pd.DataFrame(columns, pd.Index(np.round(starts, 10), name="time"))


def _arrived(run: Equilibrium, point: Point) -> float:
    """The share of the load that reached its destination."""
    departed = point.loading.inflow[:, run.loader.length.size :].sum()
    return float(1 - point.loading.stranded / departed)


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
        left = (
            f"{loading.stranded:.6g} vehicles have not arrived, and {_arrived(run, point):.1%} have"
        )
        reckoned = "Their times are reckoned as if the road cleared at the horizon, or sooner."
        if loading.gridlock:
            held = loading.vehicles[-1, : links.size] > _HELD * loading.stranded
            yield (
                f"Gridlock on links {listing(links[held])}: {left}. {reckoned} Lower the demand, "
                "or give these links more room."
            )
        else:
            yield f"At the horizon of {problem.horizon:g}, {left}. {reckoned} Lengthen the horizon."
    if count := loading.overtaking:
        yield (
            f"First in, first out is broken: in {count} steps, over all links, vehicles leave "
            "before those that entered a step earlier. Cell transmission never lets them."
        )
