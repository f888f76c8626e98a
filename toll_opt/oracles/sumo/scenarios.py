"""Writing SUMO scenarios: a signalised grid, or any static problem."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError, InputWarning, listing
from toll_opt.network import FixedDemand, Problem
from toll_opt.network.arrays import FloatArray, column, require_numbers
from toll_opt.network.dynamic import Conversion
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.micro.geometry import Grid
from toll_opt.oracles.sumo.files import Element, write_files
from toll_opt.oracles.sumo.fleet import Fleet
from toll_opt.oracles.sumo.names import sumo_ids
from toll_opt.oracles.sumo.roads import SPEED, Edge, Junction, Roads
from toll_opt.oracles.sumo.worker import LINK_PARAMETER
from toll_opt.oracles.units import SECONDS
from toll_opt.solvers.engine.assign import assign

# Vehicles an hour: from an edge, to an edge, of a type. The type "" is SUMO's default car.
Rates = Mapping[tuple[str, str, str], float]

_HOUR = 3600  # seconds
_BLOCK = 200.0  # metres between the grid's intersections
_RUN_LENGTH = 3  # in durations of the demand, so that the roads have time to empty
_OPPOSITE = {"N": "S", "S": "N", "W": "E", "E": "W"}


class _Traffic(NamedTuple):
    """Mean rates for a duration in seconds, their multiple in each equal part of it, and types."""

    rates: Rates
    duration: float
    profile: Sequence[float]
    types: Sequence[Element] = ()


def write_grid(
    folder: str | Path,
    rows: int = 4,
    columns: int = 4,
    *,
    arrival_rate: float = 200.0,
    duration: float = 1800.0,
) -> Path:
    """Write a grid of fixed-time signals and 200 m one-lane roads. Returns its `.sumocfg`.

    Nodes and edges are named as in `MicroOracle`. Vehicles arrive at random at each road end,
    `arrival_rate` an hour for `duration` seconds, bound for any road end of the opposite side.
    """
    require_count(rows=rows, columns=columns)
    require_positive(arrival_rate=arrival_rate, duration=duration)
    grid = Grid(rows, columns, _BLOCK)
    cells = {f"r{r}c{c}": (c, r) for r, c in product(range(1, rows + 1), range(1, columns + 1))}
    for end in grid.exits:
        k = int(end[1:])
        cells[end] = {"N": (k, 0), "S": (k, rows + 1), "W": (0, k), "E": (columns + 1, k)}[end[0]]
    junctions = {
        name: Junction(_BLOCK * complex(c, -r), has_signal=name not in grid.exits)
        for name, (c, r) in cells.items()
    }
    edges = {}
    for link in grid.links:
        tail, head = link.split("-")
        edges[link] = Edge(tail, head, _BLOCK, lanes=1)
    rates: dict[tuple[str, str, str], float] = {}
    for origin, entry in grid.entries.items():
        exits = [link for end, link in grid.exits.items() if end[0] == _OPPOSITE[origin[0]]]
        for last in exits:
            rates[grid.links[entry], grid.links[last], ""] = arrival_rate / len(exits)
    return _write(Path(folder), junctions, edges, None, _Traffic(rates, duration, [1.0]))


def write_scenario(
    problem: Problem,
    folder: str | Path,
    *,
    trips: float | None = None,
    duration: float = 3600.0,
    profile: Sequence[float] = (1.0,),
    capacity_scale: float | None = None,
    time_unit: float = 60.0,
) -> Path:
    """Write a static problem as a SUMO scenario. Returns its `.sumocfg`.

    Each link becomes an edge, as long as its free-flow time at 50 km/h, with its capacity rounded
    to lanes. `SumoOracle` knows it by the link's id, even one that SUMO would refuse. Nodes where
    three or more roads end get fixed-time signals. Zone `z` gets the connectors `z.in` and `z.out`.
    Elastic demand is fixed at the trips of the untolled equilibrium. Classes become vehicle types,
    and keep their values of time, toll factors, bans and sizes. Nobody may use a closed link.

    `SumoOracle` reads tolls in seconds at the mean value of time, whatever the problem's units.

    Args:
        trips: how many are expected in all, at random over `duration` seconds. By default the
            problem's demand is taken to be hourly.
        profile: the relative demand in each of equal parts of the duration.
        capacity_scale: multiplies the hourly capacities. By default they scale as the demand does.
        time_unit: the seconds in the problem's unit of time.
    """
    require_positive(duration=duration, time_unit=time_unit, trips=1 if trips is None else trips)
    weights = column(profile, np.size(profile), "profile")
    require_numbers(weights, "profile", range(1, weights.size + 1))
    if not weights.any():
        raise InputError("profile has no demand. Give at least one positive number.")
    _refuse_preload(problem)
    fleet = Fleet(problem, _trips(problem))
    vehicles = sum(sum(demand.values()) for demand in fleet.demand.values())
    scale = 1.0 if trips is None else trips / vehicles * _HOUR / duration
    capacity_scale = scale if capacity_scale is None else capacity_scale
    require_positive(capacity_scale=capacity_scale)
    _warn_of_losses(problem)

    roads = Roads(problem.network, time_unit, capacity_scale)
    for link, barred in fleet.barred.items():
        roads.edges[link] = roads.edges[link]._replace(barred=barred)
    rates = _connect_zones(roads, fleet, scale)
    traffic = _Traffic(rates, duration, (weights / weights.mean()).tolist(), fleet.types)
    return _write(Path(folder), roads.junctions(), roads.edges, roads.turns(), traffic)


def write_converted(problem: Problem, folder: Path, conversion: Conversion) -> Path:
    """The scenario with the trips, capacities and times that this conversion would give."""
    minute = SECONDS["min"]
    vehicles = (_trips(problem) / problem.layers.pce[problem.pair_layer]).sum()
    periods = conversion.duration / conversion.flow_period
    return write_scenario(
        problem,
        folder,
        trips=float(vehicles * conversion.demand_scale * np.mean(conversion.profile) * periods),
        duration=conversion.duration * minute,
        profile=conversion.profile,
        capacity_scale=conversion.capacity_scale * _HOUR / (conversion.flow_period * minute),
        time_unit=conversion.minutes_per_time_unit * minute,
    )


def _refuse_preload(problem: Problem) -> None:
    preloaded = np.flatnonzero(problem.network.delay.preload).tolist()
    if preloaded:
        links = listing(problem.network.links[link] for link in preloaded)
        raise InputError(
            f"A SUMO scenario can't take a preload (on links {links}), since it has no routes. "
            "Remove it, or give that traffic as the trips of a class."
        )


def _trips(problem: Problem) -> FloatArray:
    """In car equivalents, by each OD pair of each layer in turn."""
    demand = problem.stacked_demand
    trips = demand.trips if isinstance(demand, FixedDemand) else assign(problem).trips
    if not trips.any():
        raise InputError("Nobody travels, even without tolls. Raise the demand.")
    return trips


def _warn_of_losses(problem: Problem) -> None:
    """Name what bears on the problem's flows and has no place in a scenario."""
    present = {
        "the demand's response to cost": not problem.has_fixed_demand,
        "the cost of distance and of existing tolls": problem.fixed_cost.any(),
        "side constraints": bool(problem.constraints),
    }
    if lost := [name for name, is_present in present.items() if is_present]:
        warnings.warn(f"A SUMO scenario leaves out {'; '.join(lost)}.", InputWarning, stacklevel=3)


def _connect_zones(roads: Roads, fleet: Fleet, scale: float) -> Rates:
    """Add the connectors that the OD pairs need, and give their rates from one to another."""
    used = {
        (origin, destination, kind): scale * vehicles
        for kind, demand in fleet.demand.items()
        for (origin, destination), vehicles in demand.items()
        if vehicles > 0
    }
    load: dict[tuple[str, str], float] = defaultdict(float)
    for (origin, destination, kind), rate in used.items():
        load[origin, "in"] += rate * fleet.pce[kind]
        load[destination, "out"] += rate * fleet.pce[kind]
    connector = {(zone, way): roads.connect(zone, way, rate) for (zone, way), rate in load.items()}
    return {
        (connector[origin, "in"], connector[destination, "out"], kind): rate
        for (origin, destination, kind), rate in used.items()
    }


def _write(
    folder: Path,
    junctions: Mapping[str, Junction],
    edges: Mapping[str, Edge],
    turns: Mapping[str, Sequence[str]] | None,
    traffic: _Traffic,
) -> Path:
    """Write the files, with every name changed to an id that SUMO accepts."""
    node_id = sumo_ids(junctions)
    edge_id = sumo_ids(edges)
    nodes = [_node(node_id[name], junction) for name, junction in junctions.items()]
    roads = [_edge(edge_id[link], link, edge, node_id) for link, edge in edges.items()]
    if turns is not None:
        turns = {edge_id[link]: [edge_id[to] for to in onward] for link, onward in turns.items()}
    routes = [*traffic.types, *_flows(traffic, edge_id)]
    return write_files(folder, nodes, roads, routes, _RUN_LENGTH * traffic.duration, turns=turns)


def _node(name: str, junction: Junction) -> Element:
    place = {"x": f"{junction.place.real:.2f}", "y": f"{junction.place.imag:.2f}"}
    kind = "traffic_light" if junction.has_signal else "priority"
    return "node", {"id": name, **place, "type": kind}


def _edge(name: str, link: str, edge: Edge, node_id: Mapping[str, str]) -> Element:
    ends = {"from": node_id[edge.tail], "to": node_id[edge.head]}
    road = {"length": f"{edge.length:.2f}", "numLanes": edge.lanes, "speed": SPEED}
    renamed = {} if name == link else {LINK_PARAMETER: link}
    barred = {"disallow": " ".join(edge.barred)} if edge.barred else {}
    return "edge", {"id": name, **ends, **road, **barred, **renamed}


def _flows(traffic: _Traffic, edge_id: Mapping[str, str]) -> list[Element]:
    """Poisson flows, in the order of their start, as SUMO wants."""
    flows: list[Element] = []
    times = np.linspace(0, traffic.duration, len(traffic.profile) + 1).round(3).tolist()
    for weight, (begin, end) in zip(traffic.profile, pairwise(times), strict=True):
        start = {"begin": begin, "end": end, "departLane": "best", "departSpeed": "max"}
        for (first, last, kind), rate in traffic.rates.items() if weight else ():
            period = f"exp({weight * rate / _HOUR:.9g})"
            ends = {"from": edge_id[first], "to": edge_id[last]}
            typed = {"type": kind} if kind else {}
            flows.append(("flow", {"id": len(flows), **ends, "period": period, **start, **typed}))
    return flows
