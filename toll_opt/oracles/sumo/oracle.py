"""SUMO as an oracle."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.errors import InputError
from toll_opt.network.arrays import set_fields
from toll_opt.network.scalars import require_positive
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.sensors import UNITS, Sensors
from toll_opt.oracles.sumo.process import require_sumo, simulation
from toll_opt.oracles.sumo.worker import VALUE_PARAMETER
from toll_opt.oracles.travellers import (
    Spread,
    require_spread,
    trip_table,
    trips_outcome,
    values_of_time,
)
from toll_opt.oracles.units import Units

# These override a configuration's own. Nothing may drop a vehicle, which would pass for a saving.
_OPTIONS = {
    "--random": "false",
    "--no-step-log": "true",
    "--max-depart-delay": "-1",
    "--time-to-teleport.remove": "false",
    "--ignore-route-errors": "false",
}
_REPORT_EVERY = 600  # simulated seconds
_VALUES = 65_521  # of time, drawn for each run; vehicles are hashed onto them


@dataclass(frozen=True)
class SumoOracle:
    """Runs a SUMO scenario under any link policy. A link is an edge, named by its id.

    On entering an edge a driver pays its toll, and takes the route of least toll + value of time
    × measured time. Times are in seconds, and so are tolls, at the mean value of time.

    Attributes:
        scenario: a `.sumocfg`, or a `.net.xml` with `routes`.
        routes: files of routes, trips or flows. They replace those of a configuration.
        end: when to stop. By default the configuration's end, or else when all have arrived.
        interval: the time between updates of measured times and tolls.
        reroute: False keeps the routes that SUMO would use, so that tolls only raise revenue.
        options: more of SUMO's command line, such as `["--time-to-teleport", "600"]`.
        values_of_time: "dagum" spreads them as incomes are spread. "equal" gives everyone the
            same, as the equilibrium models do. A vehicle whose type states one keeps that.
    """

    scenario: str | Path
    routes: str | Path | Sequence[str | Path] = ()
    _: KW_ONLY
    end: float | None = None
    interval: float = 6.0
    reroute: bool = True
    options: Sequence[str] = ()
    values_of_time: Spread = "dagum"

    def __post_init__(self) -> None:
        require_sumo()
        if isinstance(self.options, str):
            raise InputError(f"options must be a list of words. Write {self.options.split()}.")
        set_fields(
            self, scenario=Path(self.scenario).resolve(), options=tuple(map(str, self.options))
        )
        set_fields(self, routes=self._routes)
        for path in (Path(self.scenario), *self._routes):
            if not path.is_file():
                raise InputError(f"There is no file '{path}'. Correct the path.")
        if self._is_network and not self.routes:
            raise InputError(f"{self.scenario} is a network, with no traffic. Give routes too.")
        require_positive(interval=self.interval)
        require_spread(self.values_of_time)
        if self.end is not None:
            require_positive(end=self.end)

    @property
    def _routes(self) -> tuple[Path, ...]:
        paths = [self.routes] if isinstance(self.routes, str | Path) else self.routes
        return tuple(Path(path).resolve() for path in paths)

    @property
    def _is_network(self) -> bool:
        return str(self.scenario).lower().endswith((".net.xml", ".net.xml.gz"))

    @property
    def _named_files(self) -> list[Path]:
        """The inputs that a configuration names."""
        if self._is_network:
            return []
        try:
            settings = list(ElementTree.parse(self.scenario).iter())
        except (ElementTree.ParseError, OSError, ValueError):
            return []  # SUMO will say what is wrong
        return [
            Path(self.scenario).parent / name.strip()
            for setting in settings
            if setting.tag in ("net-file", "route-files", "additional-files")
            for name in setting.get("value", "").split(",")
        ]

    @property
    def has_classes(self) -> bool:
        """Whether any vehicle type in its uncompressed files states a value of time."""
        files = (path for path in (*self._routes, *self._named_files) if path.is_file())
        return any(VALUE_PARAMETER.encode() in path.read_bytes() for path in files)

    def __fingerprint__(self) -> tuple[object, ...]:
        """A configuration counts with the inputs that it names, so a journal notices an edit."""
        stated = dict(vars(self))
        if self.values_of_time == "dagum":  # as in the journals from before there was a choice
            del stated["values_of_time"]
        return (*stated.values(), self._named_files)

    @property
    def links(self) -> tuple[str, ...]:
        """The edges' ids, or a written problem's own. This has SUMO load the scenario."""
        with simulation(Path(self.scenario)) as worker:
            worker.send(self._job(0))
            return tuple(worker.receive()[1])

    @property
    def units(self) -> Units:
        """Seconds, for tolls too, whatever the unit of the problem that was written."""
        return UNITS

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Run SUMO. `detail` has `trips`, `links`, `times` and `teleports`."""
        require_signals(self, policy, READINGS)
        with simulation(Path(self.scenario)) as worker:
            worker.send(self._job(seed))
            _, links, free_flow_time, length = worker.receive()
            sensors = Sensors(policy, links, np.array(free_flow_time), np.array(length))
            while (message := worker.receive())[0] == "counts":
                _, time, *counts = message
                tolls = sensors.update(time, *counts)
                worker.send((tolls.tolist(), sensors.travel_time.tolist()))
                if time % _REPORT_EVERY < self.interval:
                    progress.report(f"SUMO: {time:.0f} s simulated")
        return self._outcome(sensors, message)

    def _job(self, seed: int) -> dict[str, Any]:
        options = {"--net-file" if self._is_network else "-c": str(self.scenario), **_OPTIONS}
        options["--seed"] = str(seed % 2**31)
        if self.routes:
            options["--route-files"] = ",".join(map(str, self._routes))
        if self.end is not None:
            options["--end"] = str(self.end)
        if self.reroute:  # SUMO's own re-routing knows nothing of tolls
            options["--device.rerouting.period"] = "0"
        values = values_of_time(_VALUES, np.random.default_rng(seed), self.values_of_time)
        return {
            "arguments": [*(word for pair in options.items() for word in pair), *self.options],
            "values_of_time": values.tolist(),
            "interval": float(self.interval),
            "reroute": self.reroute,
        }

    def _outcome(self, sensors: Sensors, message: tuple[Any, ...]) -> Outcome:
        _, end, stalled, rows, teleports, counts = message
        if not rows:
            raise InputError(
                f"No vehicle departs in {self.scenario}. Check its routes, begin and end."
            )
        accounts = pd.DataFrame(rows).sort_values(["departure", "vehicle"], ignore_index=True)
        columns = {key: accounts[key] for key in ("departure", "arrival", "value_of_time", "toll")}
        trips = trip_table(**columns, end=end).assign(vehicle=accounts["vehicle"])
        if accounts["class"].any():
            trips["class"] = accounts["class"]
        detail = sensors.tables(*counts)
        detail["teleports"] = pd.DataFrame(teleports, columns=["time", "vehicle", "link"])
        notes = []
        if teleports:
            notes.append(
                f"SUMO teleported vehicles {len(teleports)} times, out of jams or collisions, "
                "which understates delay."
            )
        if self.reroute and (kept := accounts["kept_route"].sum()):
            notes.append(
                f"{kept} vehicles have stops, via edges, a line or a random arrival edge, "
                "and kept their routes."
            )
        if stalled:
            notes.append(f"Nothing advanced for an hour, so the run stopped at {end:g} s. Set end.")
        return replace(trips_outcome(trips, detail, notes, UNITS), converged=not stalled)
