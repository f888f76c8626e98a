"""Dynamic equilibrium on Sioux Falls: the gap, and a loading beside UXsim."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from benchmarks.harness import Options, Row, timed
from toll_opt.io import load
from toll_opt.network.dynamic import Conversion, DynamicProblem
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium
from toll_opt.oracles.dynamic.equilibrium import Start
from toll_opt.oracles.dynamic.loaders import CellTransmission
from toll_opt.oracles.dynamic.traffic import Loading
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies import FixedTolls

# Two hours that peak at 45% of the hourly matrix. Capacities are hard limits here, and the static
# equilibrium of the whole matrix loads links to 2.5 times theirs.
PEAK = Conversion(
    duration=120,
    profile=(0.5, 0.7, 0.9, 1.0, 1.0, 0.9, 0.7, 0.5),
    demand_scale=0.45,
    time_step=0.5,
    horizon=300,
)
PERIOD = 2.0  # minutes of departures that split alike

# UXsim's engine, vehicles a platoon (5 by default) and threads. Platoons of 30 make its step 48 s,
# which is coarser than ours.
UXSIM_MODES = (("C++", 5, 1), ("C++", 5, 2), ("C++", 30, 1), ("C++", 30, 2), ("Python", 30, 1))


def run(options: Options) -> Iterator[Row]:
    static = load(options.networks / "SiouxFalls")
    peak = replace(PEAK, duration=15) if options.quick else PEAK
    problem = peak.apply(static)
    choice = Deterministic(0.03 if options.quick else 1e-3)
    oracle = DynamicEquilibrium(problem, choice=choice, period=PERIOD, max_loadings=500)
    replace(oracle, max_loadings=2).evaluate(FixedTolls())  # compiles
    seconds, untolled = timed(partial(oracle.evaluate, FixedTolls()))
    yield _equilibrium("no toll", untolled, seconds)
    # UXsim's queues outlast ours at full demand, which slows it. At half, neither has any.
    light = replace(peak, demand_scale=peak.demand_scale / 2).apply(static)
    for loaded in (problem, light):
        yield from _beside_uxsim(loaded, untolled.state.start, options.quick)
    yield from _growth(problem, untolled.state.start, options.quick)


def _equilibrium(name: str, outcome: Outcome, seconds: float) -> Row:
    return {
        "Sioux Falls, 528 OD pairs": name,
        "trips": round(outcome.throughput),
        "paths": len(outcome.detail["paths"]),
        "mean trip, min": outcome.total_travel_time / outcome.throughput,
        "gap": outcome.gap,
        "seconds": seconds,
    }


def _loading(problem: DynamicProblem, start: Start, repeats: int) -> tuple[float, Loading]:
    period = ((np.arange(problem.departures.shape[1]) + 0.5) * problem.time_step / PERIOD).astype(
        int
    )
    work = partial(CellTransmission(problem).load, start.routes, start.share, period)
    return timed(work, repeats)


def _beside_uxsim(problem: DynamicProblem, start: Start, quick: bool) -> Iterator[Row]:
    ours, loading = _loading(problem, start, 1 if quick else 10)

    def row(name: str, trips: float, arrived: float, seconds: float) -> Row:
        counts = {"trips": round(trips), "arrived": round(arrived)}
        return {"one loading": name, **counts, "seconds": seconds, "over the first": seconds / ours}

    total = problem.departures.sum()
    yield row("toll_opt, 30 s steps", total, total - loading.stranded, ours)
    seconds, coarse = _loading(problem.replace(time_step=0.8), start, 1 if quick else 10)
    yield row("toll_opt, 48 s steps", total, total - coarse.stranded, seconds)
    if find_spec("uxsim") is None:
        yield {"missing": "UXsim: pip install uxsim"}
        return
    for engine, platoon, threads in UXSIM_MODES[2:3] if quick else UXSIM_MODES:
        options = {"cpp": engine == "C++", "deltan": platoon, "threads": threads}
        repeats = 1 if quick or engine == "Python" or platoon < 30 else 3
        until = loading.steps * problem.time_step * 60
        runs = [_uxsim(problem, start, until, options) for _ in range(repeats)]
        seconds, trips, arrived = min(runs)
        name = f"UXsim {version('uxsim')}, {engine}, platoons of {platoon}, threads: {threads}"
        yield row(name, trips, arrived, seconds)


def _uxsim(
    problem: DynamicProblem, start: Start, until: float, options: dict
) -> tuple[float, int, int]:
    """Only the stepping is timed, for as long as our loading runs: no set-up, log or analysis.

    Platoons keep to our paths. UXsim has whole lanes and its own nodes, so its queues differ.
    """
    import uxsim

    # A reaction time of 1.6 s and 150 veh/km give our lane: 1,800 veh/h, and waves at 15 km/h.
    quiet = {"print_mode": 0, "save_mode": 0, "vehicle_logging_timestep_interval": -1}
    world = uxsim.World(reaction_time=1.6, tmax=until + 600, random_seed=0, **quiet, **options)
    network, platoon = problem.network, options["deltan"]
    for node in network.nodes:
        world.addNode(node, 0, 0)
    for a, link in enumerate(network.links):
        capacity = network.relation.capacity[a] / 60
        world.addLink(
            link,
            network.nodes[network.tail[a]],
            network.nodes[network.head[a]],
            length=network.length[a] * 1000,
            free_flow_speed=network.relation.free_speed[a] * 1000 / 60,
            jam_density_per_lane=0.15,
            number_of_lanes=math.ceil(capacity / 0.5),
            merge_priority=capacity,
            capacity_in=capacity,
            capacity_out=capacity,
        )
    for pair, minute, links in _platoons(problem, start, platoon):
        world.addVehicle(*pair, minute * 60).enforce_route(links)
    world.finalize_scenario()
    seconds, _ = timed(partial(world.exec_simulation, until_t=until))
    states = [vehicle.state for vehicle in world.VEHICLES.values()]
    return seconds, platoon * len(states), platoon * states.count("end")


def _platoons(problem: DynamicProblem, start: Start, size: int) -> Iterator[tuple]:
    """Each platoon's OD pair, departure and links, drawn by the equilibrium's shares."""
    demand, routes, random = problem.demand, start.routes, np.random.default_rng(0)
    for k, (pair, rates) in enumerate(zip(demand.pairs, demand.rates, strict=True)):
        so_far = np.append(0, np.cumsum(rates * np.diff(demand.times)))
        own = np.arange(routes.first_path[k], routes.first_path[k + 1])
        for minute in np.interp(np.arange(size / 2, so_far[-1], size), so_far, demand.times):
            path = routes.paths[random.choice(own, p=start.share[own, int(minute / PERIOD)])]
            yield pair, minute, [problem.network.links[a] for a in path]


def _growth(problem: DynamicProblem, start: Start, quick: bool) -> Iterator[Row]:
    """Halving the step doubles both cells and steps. The paths' own work only doubles."""
    for halvings in range(2 if quick else 6):
        fine = problem.replace(time_step=problem.time_step / 2**halvings, horizon=180)
        seconds, loading = _loading(fine, start, 1 if quick else 3)
        cells, steps = int(fine.cells.first[-1]), loading.steps
        yield {
            "step, s": fine.time_step * 60,
            "cells": cells,
            "steps": steps,
            "seconds": seconds,
            "ns a cell and step": seconds / (cells * steps) * 1e9,
        }
