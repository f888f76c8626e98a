"""One run of the microsimulation: its random arrivals, its sensors and its accounts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.micro.geometry import STRAIGHT, swept_tiles
from toll_opt.oracles.micro.scenario import Scenario
from toll_opt.oracles.micro.state import HORIZON, LINK, STEP, VEHICLE, Rules, Traffic
from toll_opt.oracles.micro.stepping import advance
from toll_opt.oracles.sensors import UNITS, Sensors
from toll_opt.oracles.travellers import trip_table, trips_outcome, values_of_time


class Run:
    """The traffic of one seed under one policy. Iterate `steps` to the end, then ask `outcome`."""

    def __init__(self, oracle: Scenario, policy: Policy, seed: int) -> None:
        self._scenario = scenario = oracle
        self._grid = grid = scenario.grid
        self._now = 0
        self._sensors = Sensors(policy, grid.links, grid.length / scenario.speed_limit, grid.length)
        links = np.zeros(len(grid.links), LINK)
        links["heading"] = grid.heading
        links["onward"] = grid.onward
        links["intersection"] = grid.intersection
        links["next_to_enter"] = links["last"] = -1
        vehicles = self._arrivals(links, np.random.default_rng(seed))
        self._traffic = Traffic(
            Rules(*(float(getattr(scenario, name)) for name in Rules._fields)),
            vehicles,
            links,
            moving=np.zeros(vehicles.size + 1, np.int64),
            booked=np.zeros((grid.intersections, HORIZON), np.uint64),
            swept=swept_tiles(),
            penalty=self._exit_penalties(),
        )

    def _exit_penalties(self) -> FloatArray:
        """By destination and link: 0 for its own exit, and infinite for all but alternatives."""
        scenario = self._scenario
        penalties = np.full((len(scenario.exits), len(self._grid.links)), np.inf)
        for penalty, (main, *alternatives) in zip(penalties, scenario.exits, strict=True):
            penalty[[self._grid.exits[name] for name in alternatives]] = scenario.exit_penalty
            penalty[self._grid.exits[main]] = 0.0
        return penalties

    def _arrivals(self, links: NDArray[Any], random: np.random.Generator) -> NDArray[Any]:
        """Poisson arrivals at each entry, bound for any destination but the road they came by."""
        scenario = self._scenario
        expected = scenario.arrival_rate * scenario.duration / 3600
        streams = []
        count = 0
        for name, link in self._grid.entries.items():
            choices = [i for i, exits in enumerate(scenario.exits) if exits[0] != name]
            size = random.poisson(expected) if choices else 0
            stream = np.zeros(size, VEHICLE)
            if size:
                stream["departure"] = np.sort(random.uniform(0, scenario.duration, size))
                stream["destination"] = random.choice(choices, size)
                stream["value_of_time"] = values_of_time(size, random)
                stream["next_to_enter"] = [*range(count + 1, count + size), -1]
                stream["arrival"] = np.nan
                stream["road_turn"] = STRAIGHT
                links["next_to_enter"][link] = count
            streams.append(stream)
            count += size
        self._origins = np.repeat(list(self._grid.entries), [stream.size for stream in streams])
        return np.concatenate(streams, dtype=VEHICLE)

    def steps(self, singly: bool = False) -> Iterator[float]:
        """Advance until all have left or time is up, yielding the time at each update or step."""
        traffic = self._traffic
        links = traffic.links
        interval = round(self._scenario.interval / STEP)
        last = round((self._scenario.duration + self._scenario.clearance) / STEP)
        while self._now < last and (traffic.moving[0] or links["next_to_enter"].max() >= 0):
            if self._now % interval == 0:
                counts = links["left"], links["time_spent"], links["vehicles"]
                links["toll"] = self._sensors.update(self._now * STEP, *counts)
                links["travel_time"] = self._sensors.travel_time
            until = min(self._now + (1 if singly else interval), last)
            advance(traffic, self._now, until)
            self._now = until
            yield until * STEP

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """The state of every vehicle on the roads, as columns."""
        moving = self._traffic.moving
        vehicles = self._traffic.vehicles
        numbers = moving[1 : moving[0] + 1].copy()
        at = self._now % HORIZON
        before = (self._now - 1) % HORIZON
        link = vehicles["link"][numbers]
        speed = vehicles["speed"][numbers, at]
        along = vehicles["position"][numbers, at] - vehicles["link_start"][numbers]
        centre, heading = self._grid.poses(link, vehicles["link_turn"][numbers], along)
        return {
            "time": np.full(numbers.size, self._now * STEP),
            "trip": numbers,
            "link": link,
            "x": centre.real,
            "y": centre.imag,
            "heading": np.angle(heading),
            "speed": speed,
            "acceleration": (speed - vehicles["speed"][numbers, before]) / STEP,
        }

    def outcome(self) -> Outcome:
        """The accounts so far. Each trip also has its origin, its destination and its exit."""
        vehicles = self._traffic.vehicles
        links = self._traffic.links
        end = self._now * STEP
        columns = (vehicles[name] for name in ("departure", "arrival", "value_of_time", "toll"))
        departure, arrival, value_of_time, toll = columns
        trips = trip_table(departure, arrival, value_of_time, toll, end)
        exit_names = {link: name for name, link in self._grid.exits.items()}
        trips["origin"] = self._origins
        destinations = np.array([main for main, *_ in self._scenario.exits])
        trips["destination"] = destinations[vehicles["destination"]]
        trips["exit"] = pd.Series(vehicles["link"]).map(exit_names).where(trips["arrived"])
        detail = self._sensors.tables(links["left"], links["time_spent"])
        return trips_outcome(trips, detail, units=UNITS)
