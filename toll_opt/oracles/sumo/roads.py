"""A static network as the junctions and edges of a SUMO network, under the problem's own ids."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray
from toll_opt.network.layout import node_places
from toll_opt.oracles.sumo.names import unused

SPEED = 13.89  # 50 km/h, in metres a second
_LANE_CAPACITY = 1800  # vehicles an hour
_CONNECTOR_LANE_CAPACITY = 400  # it has only a share of a signal's green
_MOST_LANES = 8
_SHORTEST = 30.0  # metres
_CONNECTOR = 100.0  # metres
_SIGNAL_ARMS = 3  # a node where at least this many roads end has a signal


class Junction(NamedTuple):
    """A place in metres, as x + iy, and whether it has a fixed-time signal."""

    place: complex
    has_signal: bool


class Edge(NamedTuple):
    """A one-way road between two junctions. Its length is in metres, whatever their places."""

    tail: str
    head: str
    length: float
    lanes: int
    barred: Sequence[str] = ()  # SUMO's classes of vehicle that may not use it


class Roads:
    """An edge for each link, and a connector for each end of a trip.

    A node that is closed to through traffic is split in two. Its links leave from the node itself,
    and arrive at a twin, from which only its connector leads on.

    Args:
        time_unit: the seconds in the network's unit of time.
        capacity_scale: multiplies the hourly capacities.
    """

    def __init__(self, network: Network, time_unit: float, capacity_scale: float) -> None:
        length = np.maximum(network.delay.free_flow_time * time_unit * SPEED, _SHORTEST)
        lanes = _lanes(network, capacity_scale)
        self._places = _places(network, float(np.median(length)))
        self._arrival = {
            node: node if through else self._twin(node)
            for node, through in zip(network.nodes, network.through, strict=True)
        }
        self._gates: dict[str, str] = {}
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        self._arms: Counter[str] = Counter()
        self.edges: dict[str, Edge] = {}
        for i, link in enumerate(network.links):
            tail = network.nodes[network.tail[i]]
            head = self._arrival[network.nodes[network.head[i]]]
            if head == tail:  # SUMO has no loops, and no trip needs one: it becomes a dead end
                head = self._twin(tail)
            self.edges[link] = Edge(tail, head, length[i], int(lanes[i]))
            self._neighbours[tail].append(head)
            self._neighbours[head].append(tail)
            self._arms[head] += not network.virtual[i]

    def _twin(self, node: str) -> str:
        return self._add_node(f"{node}.end", self._places[node] + _SHORTEST * 1j)

    def _add_node(self, name: str, place: complex) -> str:
        name = unused(name, self._places)
        self._places[name] = place
        return name

    def connect(self, zone: str, way: str, rate: float) -> str:
        """Add the connector "in" or "out" of a zone, wide enough for this many trips an hour."""
        if zone not in self._gates:
            neighbours = [self._places[node] for node in self._neighbours[zone]]
            place = _clear_of(self._places[zone], neighbours)
            self._gates[zone] = self._add_node(f"{zone}.zone", place)
        gate = self._gates[zone]
        tail, head = (gate, zone) if way == "in" else (self._arrival[zone], gate)
        lanes = min(math.ceil(rate / _CONNECTOR_LANE_CAPACITY), _MOST_LANES)
        name = unused(f"{zone}.{way}", self.edges)
        self.edges[name] = Edge(tail, head, _CONNECTOR, lanes)
        return name

    def junctions(self) -> dict[str, Junction]:
        """Every node, twin and gate."""
        return {
            name: Junction(place, self._arms[name] >= _SIGNAL_ARMS)
            for name, place in self._places.items()
        }

    def turns(self) -> dict[str, list[str]]:
        """The edges that may follow each edge: all but the way back, and none at a zone's gate."""
        gates = set(self._gates.values())
        leaving = defaultdict(list)
        for name, edge in self.edges.items():
            if edge.tail not in gates:
                leaving[edge.tail].append(name)
        return {
            name: [onward for onward in leaving[edge.head] if self.edges[onward].head != edge.tail]
            for name, edge in self.edges.items()
        }


def _lanes(network: Network, capacity_scale: float) -> FloatArray:
    """Capacity in whole lanes. A virtual link is as wide as the widest road that it joins."""
    capacity = network.delay.capacity * capacity_scale
    lanes: FloatArray = np.clip(np.round(capacity / _LANE_CAPACITY), 1, _MOST_LANES)
    widest = np.ones(len(network.nodes))
    for end in network.tail, network.head:
        np.maximum.at(widest, end[~network.virtual], lanes[~network.virtual])
    return np.where(network.virtual, np.maximum(widest[network.tail], widest[network.head]), lanes)


def _places(network: Network, typical_length: float) -> dict[str, complex]:
    """Coordinates in any unit, scaled to about metres. They set only the angles of junctions."""
    points = _drawing(network) @ np.array([1, 1j])
    drawn = np.abs(points[network.head] - points[network.tail])
    usual = np.median(drawn[drawn > 0]) if drawn.any() else 1.0
    points = (points - points.mean()) * typical_length / usual
    places = {}
    taken: set[tuple[int, int]] = set()
    for node, place in zip(network.nodes, points.tolist(), strict=True):
        while (metre := (round(place.real), round(place.imag))) in taken:
            place += _SHORTEST  # an edge between nodes at one place would have no direction
        taken.add(metre)
        places[node] = place
    return places


def _drawing(network: Network) -> FloatArray:
    """Each node's coordinates. If any are missing, the places that a map would give the nodes."""
    coordinates = network.coordinates
    given = np.array([coordinates.get(node, (np.nan, np.nan)) for node in network.nodes], float)
    return given if np.isfinite(given).all() else node_places(network)[0]


def _clear_of(place: complex, neighbours: list[complex]) -> complex:
    """A point near a node, in the widest angle between its roads."""
    angles = np.sort(np.angle(np.array(neighbours or [place + 1]) - place))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return complex(place + _CONNECTOR * np.exp(1j * (angles + gaps / 2)[gaps.argmax()]))
