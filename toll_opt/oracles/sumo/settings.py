"""SUMO's table in a study file."""

import atexit
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import mkdtemp

from toll_opt.errors import InputError, listing
from toll_opt.io import Section, Study
from toll_opt.io.reading import naming
from toll_opt.oracles.sumo.oracle import SumoOracle
from toll_opt.oracles.sumo.scenarios import write_grid, write_scenario
from toll_opt.oracles.travellers import Spread

_GRID = {"rows", "columns", "arrival_rate", "duration"}
_NETWORK = {"trips", "duration", "profile", "capacity_scale", "time_unit"}
_FILES = {"scenario", "routes"}
_KEYS = {"the generated grid": _GRID, "the study's network": _NETWORK, "a scenario file": _FILES}


class SumoOptions(Section):
    """The arguments of `SumoOracle`, with paths as a study file has them."""

    scenario: str | None = None
    routes: str | tuple[str, ...] = ()
    end: float | None = None
    interval: float = SumoOracle.interval
    reroute: bool = True
    options: tuple[str, ...] = ()
    values_of_time: Spread = "dagum"

    def running(self, scenario: Path, routes: Sequence[Path] = ()) -> SumoOracle:
        """The oracle that runs these files with these options."""
        options = self.model_dump(include=SumoOptions.model_fields.keys() - _FILES)
        return SumoOracle(scenario, routes, **options)

    def on_own_files(self, study: Study) -> SumoOracle:
        """The oracle of the `scenario` and `routes` that the study names."""
        assert self.scenario is not None
        routes = [self.routes] if isinstance(self.routes, str) else self.routes
        return self.running(study.resolve(self.scenario), [study.resolve(path) for path in routes])


class SumoSettings(SumoOptions):
    """The user's `scenario`; else the study's network, if it has one; else a generated grid.

    The keys are the arguments of `SumoOracle`, and of `write_scenario` or `write_grid`.
    """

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
                return self.on_own_files(study)
            if problem is not None:
                return self.running(write_scenario(problem, scratch_folder(), **given))
            return self.running(write_grid(scratch_folder(), **given))


def scratch_folder() -> Path:
    """A folder that lasts as long as this process, since copies of the oracle read it."""
    folder = mkdtemp(prefix="toll-opt-sumo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
