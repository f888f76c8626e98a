"""Writing SUMO scenarios: a signalised grid, or any static problem with coordinates."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network import FixedDemand, Network, Problem
from toll_opt.network.arrays import column, require_numbers
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.micro.geometry import Grid
from toll_opt.oracles.sumo.files import Element, write_files

Rates = Mapping[tuple[str, str], float]  # vehicles an hour, from edge to edge

_SPEED = 13.89  # 50 km/h, in metres a second
_LANE_CAPACITY = 1800  # vehicles an hour
_CONNECTOR_LANE_CAPACITY = 400  # it has only a share of a signal's green
_SHORTEST = 30.0  # metres
_CONNECTOR = 100.0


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
    grid = Grid(rows, columns, 200.0)
    places = {f"r{r}c{c}": (c, r) for r, c in product(range(1, rows + 1), range(1, columns + 1))}
    for end in grid.exits:
        k = int(end[1:])
        places[end] = {"N": (k, 0), "S": (k, rows + 1), "W": (0, k), "E": (columns + 1, k)}[end[0]]
    nodes = [_node(name, 200 * complex(c, -r), name[0] == "r") for name, (c, r) in places.items()]
    edges = [_edge(link, link.split("-"), 200.0, 1) for link in grid.links]
    rates: dict[tuple[str, str], float] = {}
    for origin, entry in grid.entries.items():
        side = {"N": "S", "S": "N", "W": "E", "E": "W"}[origin[0]]
        exits = [link for end, link in grid.exits.items() if end[0] == side]
        rates |= {(grid.links[entry], grid.links[e]): arrival_rate / len(exits) for e in exits}
    return write_files(Path(folder), nodes, edges, _flows(rates, duration, [1.0]), 3 * duration)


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

    Each link becomes an edge of the same id, as long as its free-flow time at 50 km/h, with its
    capacity rounded to lanes. Nodes where three or more links end get fixed-time signals.
    Zone `z` gets the connectors `z.in` and `z.out`.

    Args:
        trips: how many are expected in all, at random over `duration` seconds. By default the
            problem's demand is taken to be hourly.
        profile: the relative demand in each of equal parts of the duration.
        capacity_scale: multiplies the hourly capacities. By default they scale as the demand does.
        time_unit: the seconds in the problem's unit of time.
    """
    demand, network = problem.demand, problem.network
    if not isinstance(demand, FixedDemand):
        raise InputError("A SUMO scenario needs fixed demand. Give the problem a table of trips.")
    require_positive(duration=duration, time_unit=time_unit, trips=1 if trips is None else trips)
    scale = 1.0 if trips is None else trips / demand.trips.sum() * 3600 / duration
    capacity_scale = scale if capacity_scale is None else capacity_scale
    require_positive(capacity_scale=capacity_scale)
    weights = column(profile, np.size(profile), "profile")
    require_numbers(weights, "profile", range(1, weights.size + 1))
    if not weights.any():
        raise InputError("profile has no demand. Give at least one positive number.")
    rates = {
        (f"{origin}.in", f"{destination}.out"): scale * amount
        for (origin, destination), amount in zip(demand.pairs, demand.trips.tolist(), strict=True)
        if amount > 0
    }
    nodes, edges = _roads(network, rates, time_unit, capacity_scale)
    flows = _flows(rates, duration, (weights / weights.mean()).tolist())
    return write_files(Path(folder), nodes, edges, flows, 3 * duration)


def _roads(
    network: Network, rates: Rates, time_unit: float, capacity_scale: float
) -> tuple[list[Element], list[Element]]:
    """The nodes and edges, with the connectors that `rates` name."""
    length = np.maximum(network.delay.free_flow_time * time_unit * _SPEED, _SHORTEST)
    capacity = np.nan_to_num(network.delay.capacity * capacity_scale, posinf=8 * _LANE_CAPACITY)
    lanes = np.clip(np.round(capacity / _LANE_CAPACITY), 1, 8)
    places = _places(network, float(np.median(length)))

    # Links into a node that can't be passed through end at a twin, which only its connector leaves.
    ends = dict(zip(network.nodes, network.nodes, strict=True))
    for node in (node for node, i in network.node_index.items() if not network.through[i]):
        ends[node] = f"{node}.end"
        places[ends[node]] = places[node] + _SHORTEST * 1j
    tails = [network.nodes[i] for i in network.tail]
    heads = [ends[network.nodes[i]] for i in network.head]
    edges = list(map(_edge, network.links, zip(tails, heads, strict=True), length, lanes))

    load: dict[str, float] = {}
    for pair, rate in rates.items():
        load |= {connector: load.get(connector, 0.0) + rate for connector in pair}
    for connector, rate in load.items():
        zone, way = connector.rsplit(".", 1)
        neighbours = [
            a if b == zone else b for a, b in zip(tails, heads, strict=True) if zone in (a, b)
        ]
        gate = f"{zone}.zone"
        places[gate] = _clear_of(places[zone], [places[node] for node in neighbours])
        count = min(math.ceil(rate / _CONNECTOR_LANE_CAPACITY), 8)
        ways = {"in": (gate, zone), "out": (ends[zone], gate)}
        edges.append(_edge(connector, ways[way], _CONNECTOR, count))
    arms = Counter(heads)
    nodes = [_node(name, place, arms[name] >= 3) for name, place in places.items()]
    return nodes, edges


def _places(network: Network, typical_length: float) -> dict[str, complex]:
    """Coordinates in any unit, scaled to about metres. They set only the angles of junctions."""
    if lacking := [node for node in network.nodes if node not in network.coordinates]:
        raise InputError(
            f"A SUMO scenario needs coordinates, and nodes {listing(lacking)} have none. "
            "Add a table of nodes."
        )
    points = np.array([complex(*network.coordinates[node]) for node in network.nodes])
    drawn = np.abs(points[network.head] - points[network.tail])
    if not drawn.any():
        raise InputError("All nodes have the same coordinates. Give each its own.")
    points = (points - points.mean()) * typical_length / np.median(drawn[drawn > 0])
    return dict(zip(network.nodes, points.tolist(), strict=True))


def _clear_of(place: complex, neighbours: list[complex]) -> complex:
    """A point near a node, in the widest angle between its roads."""
    angles = np.sort(np.angle(np.array(neighbours or [place + 1]) - place))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return complex(place + _CONNECTOR * np.exp(1j * (angles + gaps / 2)[gaps.argmax()]))


def _node(name: str, place: complex, signal: bool) -> Element:
    kind = "traffic_light" if signal else "priority"
    return "node", {"id": name, "x": f"{place.real:.2f}", "y": f"{place.imag:.2f}", "type": kind}


def _edge(name: str, ends: Iterable[str], length: float, lanes: float) -> Element:
    tail, head = ends
    road = {"length": f"{length:.2f}", "numLanes": int(lanes), "speed": _SPEED}
    return "edge", {"id": name, "from": tail, "to": head, **road}


def _flows(rates: Rates, duration: float, profile: Sequence[float]) -> list[Element]:
    """Poisson flows, in the order of their start, as SUMO wants."""
    flows: list[Element] = []
    times = np.linspace(0, duration, len(profile) + 1).round(3).tolist()
    for weight, (begin, end) in zip(profile, pairwise(times), strict=True):
        start = {"begin": begin, "end": end, "departLane": "best", "departSpeed": "max"}
        for (a, b), rate in rates.items() if weight else ():
            period = f"exp({weight * rate / 3600:.9g})"
            flows.append(
                ("flow", {"id": len(flows), "from": a, "to": b, "period": period, **start})
            )
    return flows
