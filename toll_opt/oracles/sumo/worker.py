"""The script that runs one simulation, in a process of its own, for `process.simulation`.

libsumo holds one simulation a process and prints to its console, so each run gets a process. To
start quickly, this imports nothing of toll_opt. It talks in pickles on stdin and stdout.
"""

import gzip
import heapq
import math
import os
import pickle
import sys
import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote
from xml.etree import ElementTree

LINK_PARAMETER = "toll_opt.link"  # of an edge: its link's id, URL-quoted, where the two differ
# Of a vehicle type: its class's name, URL-quoted; its value of time, as a multiple of the mean;
# and the multiple of a toll that it pays.
CLASS_PARAMETER = "toll_opt.class"
VALUE_PARAMETER = "toll_opt.value_of_time"
TOLL_PARAMETER = "toll_opt.toll_factor"
BAD_INPUT = 2  # the exit status when SUMO refuses something
_KEEP = ["--keep-after-arrival", "10"]  # seconds
_SLOWEST = 0.1  # metres a second: gives an edge with a speed limit of 0 a finite time
_CLOCK_TOLERANCE = 1e-6  # seconds
_LEAST_COST = 1e-9  # of an edge, so that a subsidy never makes a loop worth driving
_STALL = 3600.0  # a run with no end is given up after this long without progress


@dataclass(slots=True)
class Trip:
    """One vehicle's accounts, and how far along its route they go."""

    departure: float
    value_of_time: float
    toll_factor: float
    traveller_class: str
    arrival: float = math.nan
    toll: float = 0.0  # in full, before its factor
    rerouted: bool = False
    destination: str | None = None  # if it ends before the last edge of its first route
    route: Sequence[str] = ()
    index: int = -1  # of the latest edge of the route that it has paid for
    entered: float | None = None  # when, if it was seen to enter that edge at its start

    def ahead(self) -> list[str]:
        """Its present edge, and those that it has yet to drive."""
        edges = list(self.route[max(self.index, 0) :])
        return edges[: edges.index(self.destination) + 1] if self.destination in edges else edges

    def row(self, name: str) -> dict[str, Any]:
        """Its accounts, as plain data. One that never entered had no route to keep."""
        return {
            "vehicle": name,
            "class": self.traveller_class,
            "departure": self.departure,
            "arrival": self.arrival,
            "value_of_time": self.value_of_time,
            "toll": self.toll_factor * self.toll,
            "kept_route": bool(self.route) and not self.rerouted,
        }


class Roads:
    """The edges, what they cost now, and the search for the cheapest route."""

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self.lanes: dict[str, list[str]] = defaultdict(list)
        for lane in sumo.lane.getIDList():
            if not lane.startswith(":"):  # not within a junction
                self.lanes[sumo.lane.getEdgeID(lane)].append(lane)
        self.length = {e: sumo.lane.getLength(lanes[0]) for e, lanes in self.lanes.items()}
        self.time = {
            edge: self.length[edge] / max(_SLOWEST, *map(sumo.lane.getMaxSpeed, lanes))
            for edge, lanes in self.lanes.items()
        }
        self.link = {e: unquote(sumo.edge.getParameter(e, LINK_PARAMETER)) or e for e in self.lanes}
        self.toll = dict.fromkeys(self.lanes, 0.0)
        self.onward: dict[str, dict[str, list[str]]] = {}

    def _connections(self, edge: str, vehicle_class: str) -> list[str]:
        lane = self._sumo.lane
        reached = {
            lane.getEdgeID(link[0])
            for start in self.lanes[edge]
            for link in lane.getLinks(start)
            if not any(
                vehicle_class in lane.getDisallowed(n) for n in (start, link[0], link[4]) if n
            )
        }
        return sorted(reached & self.lanes.keys())

    def cheapest(self, start: str, end: str, trip: Trip, vehicle_class: str) -> list[str]:
        """The route of least toll paid + value of time × time, by Dijkstra's method; or none."""
        if vehicle_class not in self.onward:
            self.onward[vehicle_class] = {
                edge: self._connections(edge, vehicle_class) for edge in self.lanes
            }
        onward = self.onward[vehicle_class]
        toll = self.toll
        time = self.time
        toll_factor = trip.toll_factor
        value_of_time = trip.value_of_time
        before = {start: ""}
        heap = [(0.0, start)]
        while heap and end not in before:
            cost, edge = heapq.heappop(heap)
            for following in onward[edge]:
                if following not in before:  # an edge costs the same from anywhere: first is best
                    before[following] = edge
                    price = toll_factor * toll[following] + value_of_time * time[following]
                    heapq.heappush(heap, (cost + max(price, _LEAST_COST), following))
        route = [end] if end in before else []
        while route and route[-1] != start:
            route.append(before[route[-1]])
        return route[::-1]


class Simulation:
    """Follows each vehicle from edge to edge, to time, charge and re-route it."""

    def __init__(self, sumo: Any, values_of_time: Sequence[float], reroute: bool) -> None:
        self._sumo = sumo
        self._values = values_of_time
        self._reroute = reroute
        self._arrival_edges = _arrival_edges(sumo)
        self.roads = Roads(sumo)
        self.trips: dict[str, Trip] = {}
        self.teleports: list[tuple[float, str, str]] = []
        self.on: dict[str, tuple[str, ...]] = dict.fromkeys(self.roads.lanes, ())
        self.left = dict.fromkeys(self.on, 0)
        self.time_spent = dict.fromkeys(self.on, 0.0)
        self.progress_at = sumo.simulation.getTime()
        for name in sumo.vehicle.getIDList():  # from a saved state
            self._depart(name)

    def step(self) -> None:
        """Advance SUMO by a step, and account for each vehicle that has reached another edge."""
        simulation = self._sumo.simulation
        vehicles = self._sumo.vehicle
        now = simulation.getTime()
        self._sumo.simulationStep()
        for name in simulation.getDepartedIDList():
            self._depart(name)
        for name in simulation.getStartingTeleportIDList():
            trip = self.trips[name]
            self.teleports.append((now, name, self.roads.link[trip.route[max(trip.index, 0)]]))
        for edge, before in self.on.items():
            present = self._sumo.edge.getLastStepVehicleIDs(edge)
            if present != before:
                self.on[edge] = present
                for name in set(present).difference(before):
                    self._enter(name, now)
        for name in simulation.getArrivedIDList():
            trip = self.trips[name]
            trip.arrival = self.progress_at = now
            self._charge_last_edges(name, trip)
        if not vehicles.getIDCount() and not simulation.getPendingVehicles():
            self.progress_at = now

    def add(self, name: str, departure: float) -> Trip:
        """A value of time is its type's, or else goes by name, to be the same under any policy."""
        kind = self._sumo.vehicle.getTypeID(name)
        drawn = self._values[zlib.crc32(name.encode()) % len(self._values)]
        trip = self.trips[name] = Trip(
            round(departure, 3),
            value_of_time=self._stated(kind, VALUE_PARAMETER, drawn),
            toll_factor=self._stated(kind, TOLL_PARAMETER, 1.0),
            traveller_class=unquote(self._sumo.vehicletype.getParameter(kind, CLASS_PARAMETER)),
        )
        return trip

    def _stated(self, kind: str, key: str, default: float) -> float:
        text = self._sumo.vehicletype.getParameter(kind, key)
        with suppress(ValueError):
            if 0 <= (number := float(unquote(text) or default)) < math.inf:
                return number
        raise self._sumo.TraCIException(
            f"The type '{kind}' has {key} '{text}'. It must be a number, zero or more."
        )

    def _depart(self, name: str) -> None:
        vehicles = self._sumo.vehicle
        trip = self.add(name, vehicles.getDeparture(name) - vehicles.getDepartDelay(name))
        trip.route = vehicles.getRoute(name)
        trip.index = vehicles.getRouteIndex(name) - 1
        trip.rerouted = self._reroute and not (
            vehicles.getStops(name) or vehicles.getVia(name) or vehicles.getLine(name)
        )
        flow = name.rpartition(".")[0]
        arrival_edge = self._arrival_edges.get(name, self._arrival_edges.get(flow))
        if arrival_edge == "random":  # SUMO doesn't tell which it drew
            trip.rerouted = False
        elif arrival_edge and int(arrival_edge) < len(trip.route):
            trip.destination = trip.route[int(arrival_edge)]

    def _charge(self, name: str, trip: Trip) -> None:
        """Take the tolls up to its present edge. Some are too short for it to be seen on them."""
        index = self._sumo.vehicle.getRouteIndex(name)
        trip.route = self._sumo.vehicle.getRoute(name)
        trip.toll += sum(self.roads.toll[edge] for edge in trip.route[trip.index + 1 : index + 1])
        trip.index = index

    def _charge_last_edges(self, name: str, trip: Trip) -> None:
        """A trip may end, or be removed, short of the last edge of its route."""
        try:
            self._charge(name, trip)
        except self._sumo.TraCIException:  # it was not kept, so take it to have gone all the way
            trip.toll += sum(self.roads.toll[edge] for edge in trip.ahead()[1:])

    def _enter(self, name: str, now: float) -> None:
        vehicles = self._sumo.vehicle
        trip = self.trips[name]
        if vehicles.getRouteIndex(name) == trip.index:  # back from a parking place
            return
        if trip.entered is not None:
            self.left[trip.route[trip.index]] += 1
            self.time_spent[trip.route[trip.index]] += now - trip.entered
        self._charge(name, trip)
        whole = vehicles.getDeparture(name) < now and not vehicles.getStops(name, 1)
        trip.entered = now if whole else None
        self.progress_at = now
        if trip.rerouted:
            self._choose_route(name, trip)

    def _choose_route(self, name: str, trip: Trip) -> None:
        vehicles = self._sumo.vehicle
        ahead = trip.ahead()  # SUMO drives a new route to its very end, whatever `arrivalEdge` was
        room = self.roads.length[ahead[0]] - vehicles.getLanePosition(name)
        if room < vehicles.getSpeed(name) ** 2 / (2 * vehicles.getDecel(name)):
            return  # too late to take another turn
        vehicle_class = vehicles.getVehicleClass(name)
        route = self.roads.cheapest(ahead[0], ahead[-1], trip, vehicle_class)
        if len(route) > 1 and route != ahead:
            try:
                vehicles.setRoute(name, route)
            except self._sumo.TraCIException:  # a road has been closed since the run began
                self.roads.onward.clear()
                vehicles.setRoute(name, ahead)
            trip.route = vehicles.getRoute(name)
            trip.index = vehicles.getRouteIndex(name)

    def counts(self) -> tuple[list[int], list[float], list[int]]:
        """By edge: how many have left so far, the sum of their times, and how many are on it."""
        present = [len(names) for names in self.on.values()]
        return list(self.left.values()), list(self.time_spent.values()), present


def _arrival_edges(sumo: Any) -> dict[str, str]:
    """The attribute `arrivalEdge` of each vehicle or flow, or "". libsumo can't give it."""
    options = "route-files", "additional-files", "load-state"
    names = ",".join(sumo.simulation.getOption(option) for option in options).split(",")
    found = {}
    for path in (Path(name.strip()) for name in names if name):
        opened: Any = gzip.open if path.suffix == ".gz" else open
        # SUMO reports a file that is missing or malformed, and says more than we could.
        with suppress(OSError, ElementTree.ParseError), opened(path, "rb") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag in ("vehicle", "trip", "flow"):  # a saved state has the last word
                    found[element.get("id", "")] = element.get("arrivalEdge", "")
                element.clear()
    return found


def _start(sumo: Any, arguments: list[str]) -> None:
    """Load the scenario, with vehicles kept a little after they arrive, to be asked where."""
    already_kept = any(word.startswith(_KEEP[0]) for word in arguments)
    sumo.start(["sumo", *arguments, *([] if already_kept else _KEEP)])
    option = sumo.simulation.getOption
    if option("save-state.times") or option("save-state.period") != "-1":
        sumo.load(arguments)  # SUMO would save the kept vehicles as if they were still driving


def run(sumo: Any, job: dict[str, Any], parent: BinaryIO) -> None:
    """Send "roads", then "counts" at each update, which tolls and times answer, and then "end"."""

    def send(*message: object) -> None:
        pickle.dump(message, parent)
        parent.flush()

    _start(sumo, job["arguments"])
    clock = sumo.simulation
    traffic = Simulation(sumo, job["values_of_time"], job["reroute"])
    roads = traffic.roads
    end = clock.getEndTime()
    update_at = clock.getTime()
    send("roads", *(list(column.values()) for column in (roads.link, roads.time, roads.length)))
    stalled = False
    while clock.getMinExpectedNumber() and not (0 <= end <= clock.getTime() or stalled):
        if clock.getTime() >= update_at - _CLOCK_TOLERANCE:
            send("counts", clock.getTime(), *traffic.counts())
            tolls, times = pickle.load(sys.stdin.buffer)
            roads.toll = dict(zip(roads.lanes, tolls, strict=True))
            roads.time = dict(zip(roads.lanes, times, strict=True))
            update_at += job["interval"]
        traffic.step()
        stalled = end < 0 and clock.getTime() - traffic.progress_at > _STALL
    now = clock.getTime()
    for name in clock.getPendingVehicles():
        traffic.add(name, now - sumo.vehicle.getDepartDelay(name))
    trips = [trip.row(name) for name, trip in traffic.trips.items()]
    sumo.close()
    send("end", now, stalled, trips, traffic.teleports, traffic.counts()[:2])


def main() -> None:
    """Run the job on standard input. Messages keep standard output, and SUMO gets stderr."""
    parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import libsumo

    try:
        run(libsumo, pickle.load(sys.stdin.buffer), parent)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
