"""SUMO's table in a study file."""

import atexit
import shutil
from pathlib import Path
from tempfile import mkdtemp

from toll_opt.errors import InputError, listing
from toll_opt.io import Section, Study
from toll_opt.io.reading import naming
from toll_opt.oracles.sumo.oracle import SumoOracle
from toll_opt.oracles.sumo.scenarios import write_grid, write_scenario

_GRID = {"rows", "columns", "arrival_rate", "duration"}
_NETWORK = {"trips", "duration", "profile", "capacity_scale", "time_unit"}
_FILES = {"scenario", "routes"}
_KEYS = {"the generated grid": _GRID, "the study's network": _NETWORK, "a scenario file": _FILES}


class SumoSettings(Section):
    """The user's `scenario`; else the study's network, if it has one; else a generated grid.

    The keys are the arguments of `SumoOracle`, and of `write_scenario` or `write_grid`.
    """

    scenario: str | None = None
    routes: str | tuple[str, ...] = ()
    end: float | None = None
    interval: float = SumoOracle.interval
    reroute: bool = True
    options: tuple[str, ...] = ()

    rows: int | None = None
    columns: int | None = None
    arrival_rate: float | None = None
    duration: float | None = None
    trips: float | None = None
    profile: tuple[float, ...] | None = None
    capacity_scale: float | None = None
    time_unit: float | None = None

    def oracle(self, study: Study) -> SumoOracle:
        """Generated files go into a temporary folder. A key that has no use is refused."""
        source = "the generated grid"
        if self.scenario is not None:
            source = "a scenario file"
        elif study.has_network:
            source = "the study's network"
        keys = _KEYS[source]
        given = self.model_dump(include=_GRID | _NETWORK | _FILES, exclude_defaults=True)
        problem = study.problem() if keys is _NETWORK else None
        with naming(study.path):
            if idle := sorted(given.keys() - keys):
                raise InputError(f"{listing(idle)} can't be used with {source}. Remove it.")
            if self.scenario is not None:
                scenario = study.resolve(self.scenario)
            elif problem is not None:
                scenario = write_scenario(problem, _scratch(), **given)
            else:
                scenario = write_grid(_scratch(), **given)
            routes = [self.routes] if isinstance(self.routes, str) else self.routes
            running = self.model_dump(include={"end", "interval", "reroute", "options"})
            return SumoOracle(scenario, [study.resolve(path) for path in routes], **running)


def _scratch() -> Path:
    """A folder that lasts as long as this process, since copies of the oracle read it."""
    folder = mkdtemp(prefix="toll-opt-sumo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
