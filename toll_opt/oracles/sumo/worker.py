"""The script that runs one simulation, in a process of its own, for `process.simulation`.

libsumo holds one simulation a process and prints to its console, so each run gets a process. To
start quickly, this imports nothing of toll_opt. It talks in pickles on stdin and stdout.
"""

import heapq
import math
import os
import pickle
import sys
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

_LEAST_COST = 1e-9  # of an edge, so that a subsidy never makes a loop worth driving
_STALL = 3600.0  # a run with no end is given up after this long without progress


@dataclass(slots=True)
class Trip:
    departure: float
    value_of_time: float
    arrival: float = math.nan
    toll: float = 0.0
    rerouted: bool = False
    route: Sequence[str] = ()
    index: int = -1  # of the latest edge of the route that it has paid for
    entered: float | None = None  # when, if it was seen to enter that edge at its start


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
            edge: self.length[edge] / max(0.1, *map(sumo.lane.getMaxSpeed, lanes))
            for edge, lanes in self.lanes.items()
        }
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

    def cheapest(self, start: str, end: str, value_of_time: float, vehicle_class: str) -> list[str]:
        """The route of least toll + value of time × time, by Dijkstra's method; or none."""
        if vehicle_class not in self.onward:
            self.onward[vehicle_class] = {
                edge: self._connections(edge, vehicle_class) for edge in self.lanes
            }
        onward, toll, time = self.onward[vehicle_class], self.toll, self.time
        before, heap = {start: ""}, [(0.0, start)]
        while heap and end not in before:
            cost, edge = heapq.heappop(heap)
            for following in onward[edge]:
                if following not in before:  # an edge costs the same from anywhere: first is best
                    before[following] = edge
                    price = max(toll[following] + value_of_time * time[following], _LEAST_COST)
                    heapq.heappush(heap, (cost + price, following))
        route = [end] if end in before else []
        while route and route[-1] != start:
            route.append(before[route[-1]])
        return route[::-1]


class Simulation:
    """Follows each vehicle from edge to edge, to time, charge and re-route it."""

    def __init__(self, sumo: Any, values_of_time: Sequence[float], reroute: bool) -> None:
        self._sumo, self._values, self._reroute = sumo, values_of_time, reroute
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
        simulation, vehicles = self._sumo.simulation, self._sumo.vehicle
        now = simulation.getTime()
        self._sumo.simulationStep()
        for name in simulation.getDepartedIDList():
            self._depart(name)
        for name in simulation.getStartingTeleportIDList():
            trip = self.trips[name]
            self.teleports.append((now, name, trip.route[max(trip.index, 0)]))
        for edge, before in self.on.items():
            present = self._sumo.edge.getLastStepVehicleIDs(edge)
            if present != before:
                self.on[edge] = present
                for name in set(present).difference(before):
                    self._enter(name, now)
        for name in simulation.getArrivedIDList():
            trip = self.trips[name]
            trip.arrival = self.progress_at = now
            trip.toll += sum(self.roads.toll[edge] for edge in trip.route[trip.index + 1 :])
        if not vehicles.getIDCount() and not simulation.getPendingVehicles():
            self.progress_at = now

    def add(self, name: str, departure: float) -> Trip:
        """Values of time go by name, so that a driver keeps one under every policy."""
        value_of_time = self._values[zlib.crc32(name.encode()) % len(self._values)]
        trip = self.trips[name] = Trip(round(departure, 3), value_of_time)
        return trip

    def _depart(self, name: str) -> None:
        vehicles = self._sumo.vehicle
        trip = self.add(name, vehicles.getDeparture(name) - vehicles.getDepartDelay(name))
        trip.route, trip.index = vehicles.getRoute(name), vehicles.getRouteIndex(name) - 1
        trip.rerouted = self._reroute and not (
            vehicles.getStops(name) or vehicles.getVia(name) or vehicles.getLine(name)
        )

    def _enter(self, name: str, now: float) -> None:
        vehicles, trip = self._sumo.vehicle, self.trips[name]
        index = vehicles.getRouteIndex(name)
        if index == trip.index:  # back from a parking place
            return
        if trip.entered is not None:
            self.left[trip.route[trip.index]] += 1
            self.time_spent[trip.route[trip.index]] += now - trip.entered
        trip.route = vehicles.getRoute(name)
        # An edge may be too short for a vehicle ever to be seen on it.
        trip.toll += sum(self.roads.toll[edge] for edge in trip.route[trip.index + 1 : index + 1])
        whole = vehicles.getDeparture(name) < now and not vehicles.getStops(name, 1)
        trip.index, trip.entered, self.progress_at = index, now if whole else None, now
        if trip.rerouted:
            self._choose_route(name, trip)

    def _choose_route(self, name: str, trip: Trip) -> None:
        vehicles, ahead = self._sumo.vehicle, list(trip.route[trip.index :])
        room = self.roads.length[ahead[0]] - vehicles.getLanePosition(name)
        if room < vehicles.getSpeed(name) ** 2 / (2 * vehicles.getDecel(name)):
            return  # too late to take another turn
        vehicle_class = vehicles.getVehicleClass(name)
        route = self.roads.cheapest(ahead[0], ahead[-1], trip.value_of_time, vehicle_class)
        if len(route) > 1 and route != ahead:
            try:
                vehicles.setRoute(name, route)
            except self._sumo.TraCIException:  # a road has been closed since the run began
                self.roads.onward.clear()
                vehicles.setRoute(name, ahead)
            trip.route, trip.index = vehicles.getRoute(name), vehicles.getRouteIndex(name)

    def counts(self) -> tuple[list[int], list[float], list[int]]:
        present = [len(names) for names in self.on.values()]
        return list(self.left.values()), list(self.time_spent.values()), present


def run(sumo: Any, job: dict[str, Any], parent: BinaryIO) -> None:
    def send(*message: object) -> None:
        pickle.dump(message, parent)
        parent.flush()

    sumo.start(["sumo", *job["arguments"]])
    clock = sumo.simulation
    traffic = Simulation(sumo, job["values_of_time"], job["reroute"])
    roads, end, update_at = traffic.roads, clock.getEndTime(), clock.getTime()
    send("roads", list(roads.time), list(roads.time.values()), list(roads.length.values()))
    stalled = False
    while clock.getMinExpectedNumber() and not (0 <= end <= clock.getTime() or stalled):
        if clock.getTime() >= update_at - 1e-6:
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
    trips = [
        (name, t.departure, t.arrival, t.value_of_time, t.toll, t.rerouted or not t.route)
        for name, t in traffic.trips.items()
    ]
    sumo.close()
    send("end", now, stalled, trips, traffic.teleports, traffic.counts()[:2])


def main() -> None:
    parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import libsumo

    try:
        run(libsumo, pickle.load(sys.stdin.buffer), parent)
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
