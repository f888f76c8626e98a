"""One run of the microsimulation: its random arrivals, its sensors and its accounts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.micro.geometry import STRAIGHT, swept_tiles
from toll_opt.oracles.micro.state import HORIZON, LINK, STEP, VEHICLE, Rules, Traffic
from toll_opt.oracles.micro.stepping import advance
from toll_opt.oracles.sensors import Sensors
from toll_opt.oracles.travellers import trip_table, trips_outcome, values_of_time

if TYPE_CHECKING:
    from toll_opt.oracles.micro.oracle import MicroOracle


class Run:
    """The traffic of one seed under one policy. Iterate `steps` to the end, then ask `outcome`."""

    def __init__(self, oracle: "MicroOracle", policy: Policy, seed: int) -> None:
        self._oracle, self._grid = oracle, oracle.grid
        self._now = 0
        grid = self._grid
        self._sensors = Sensors(policy, grid.links, grid.length / oracle.speed_limit, grid.length)
        links = np.zeros(len(grid.links), LINK)
        links["heading"], links["onward"] = grid.heading, grid.onward
        links["intersection"] = grid.intersection
        links["next_to_enter"] = links["last"] = -1
        vehicles = self._arrivals(links, np.random.default_rng(seed))
        self._traffic = Traffic(
            Rules(*(float(getattr(oracle, name)) for name in Rules._fields)),
            vehicles,
            links,
            moving=np.zeros(vehicles.size + 1, np.int64),
            booked=np.zeros((grid.intersections, HORIZON), np.uint64),
            swept=swept_tiles(),
            penalty=np.full((len(oracle.exits), links.size), np.inf),
        )
        for penalty, (main, *alternatives) in zip(self._traffic.penalty, oracle.exits, strict=True):
            penalty[[grid.exits[name] for name in alternatives]] = oracle.exit_penalty
            penalty[grid.exits[main]] = 0.0

    def _arrivals(self, links: NDArray[Any], random: np.random.Generator) -> NDArray[Any]:
        """Poisson arrivals at each entry, bound for any destination but the road they came by."""
        oracle, streams, count = self._oracle, [], 0
        for name, link in self._grid.entries.items():
            choices = [i for i, exits in enumerate(oracle.exits) if exits[0] != name]
            size = random.poisson(oracle.arrival_rate * oracle.duration / 3600) if choices else 0
            stream = np.zeros(size, VEHICLE)
            if size:
                stream["departure"] = np.sort(random.uniform(0, oracle.duration, size))
                stream["destination"] = random.choice(choices, size)
                stream["value_of_time"] = values_of_time(size, random)
                stream["next_to_enter"] = [*range(count + 1, count + size), -1]
                stream["arrival"], stream["road_turn"] = np.nan, STRAIGHT
                links["next_to_enter"][link] = count
            streams.append(stream)
            count += size
        self._origins = np.repeat(list(self._grid.entries), [stream.size for stream in streams])
        return np.concatenate(streams, dtype=VEHICLE)

    def steps(self, singly: bool = False) -> Iterator[float]:
        """Advance until all have left or time is up, yielding the time at each update or step."""
        oracle, traffic, links = self._oracle, self._traffic, self._traffic.links
        interval = round(oracle.interval / STEP)
        last = round((oracle.duration + oracle.clearance) / STEP)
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
        moving, vehicles = self._traffic.moving, self._traffic.vehicles
        numbers = moving[1 : moving[0] + 1].copy()
        at, before = self._now % HORIZON, (self._now - 1) % HORIZON
        link, speed = vehicles["link"][numbers], vehicles["speed"][numbers, at]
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
        vehicles, links = self._traffic.vehicles, self._traffic.links
        end = self._now * STEP
        columns = (vehicles[name] for name in ("departure", "arrival", "value_of_time", "toll"))
        departure, arrival, value_of_time, toll = columns
        trips = trip_table(departure, arrival, value_of_time, toll, end)
        exit_names = {link: name for name, link in self._grid.exits.items()}
        trips["origin"] = self._origins
        trips["destination"] = np.array([e[0] for e in self._oracle.exits])[vehicles["destination"]]
        trips["exit"] = pd.Series(vehicles["link"]).map(exit_names).where(trips["arrived"])
        return trips_outcome(trips, self._sensors.tables(links["left"], links["time_spent"]))
