"""The oracles that can be asked for by name, all made from one problem.

So that they can be compared, they get the same travellers and the same junctions wherever a model
allows it. The simulators' own defaults, a wide spread of values of time and signals at every
junction, are therefore off unless asked for.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from pydantic import PositiveFloat

from toll_opt.errors import InputError, unknown
from toll_opt.io import Section
from toll_opt.io.section import Count
from toll_opt.network import Problem
from toll_opt.network.dynamic import Conversion, DynamicProblem
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium, Logit
from toll_opt.oracles.dynamic.loaders import LoaderName
from toll_opt.oracles.interface import Oracle
from toll_opt.oracles.logit import LogitEquilibrium
from toll_opt.oracles.static import StaticEquilibrium
from toll_opt.oracles.sumo.process import require_sumo
from toll_opt.oracles.sumo.scenarios import write_converted
from toll_opt.oracles.sumo.settings import SumoOptions, scratch_folder
from toll_opt.oracles.travellers import Spread
from toll_opt.oracles.units import SECONDS, seconds
from toll_opt.oracles.vehicles.settings import FINE_STEP, GreenSettings, VehicleOptions

_PERIOD = 5.0  # minutes within which those who depart split alike among paths
_CLEARANCE = 240.0  # minutes that SUMO's roads have in which to empty


class LogitOptions(Section):
    """θ, for each unit of the network's time."""

    dispersion: PositiveFloat | None = None


class DynamicOptions(Section):
    """The options of `DynamicEquilibrium`. A `dispersion` makes the choice of route a logit."""

    loader: LoaderName = "cell-transmission"
    period: PositiveFloat | None = None
    dispersion: PositiveFloat | None = None
    gap: PositiveFloat | None = None
    max_loadings: Count = DynamicEquilibrium.max_loadings


class LikeVehicles(VehicleOptions):
    """The vehicle model, by default with the equilibrium models' travellers and junctions."""

    signals: Literal["webster", "none"] | dict[str, GreenSettings] = "none"
    values_of_time: Spread = "equal"
    time_step: PositiveFloat | None = None


class LikeSumo(SumoOptions):
    """SUMO, by default with the equilibrium models' travellers."""

    values_of_time: Spread = "equal"


class OracleOptions(Section):
    """A table for each oracle that has options."""

    logit: LogitOptions = LogitOptions()
    dynamic: DynamicOptions = DynamicOptions()
    vehicles: LikeVehicles = LikeVehicles()
    sumo: LikeSumo = LikeSumo()


@dataclass(frozen=True, eq=False)
class NamedOracles:
    """Makes each oracle when it is asked for.

    Attributes:
        static, dynamic: the problem in either form. A dynamic one that is not given is converted.
        ready: oracles that a study describes in full, which stand in for those of the same name.
    """

    static: Problem | None
    dynamic: DynamicProblem | None
    conversion: Conversion
    options: OracleOptions = field(default_factory=OracleOptions)
    ready: Mapping[str, Oracle] = field(default_factory=dict)

    @property
    def described(self) -> list[str]:
        """The oracles that have been given options, and so are meant to be run."""
        given = self.options.model_fields_set
        return [*(name for name in OracleOptions.model_fields if name in given), *self.ready]

    def make(self, name: str) -> Oracle:
        """The oracle, or an `InputError` that says why this problem can't have it."""
        makers: dict[str, Callable[[], Oracle]] = {
            "static": lambda: StaticEquilibrium(self._static),
            "logit": self._logit,
            "day-to-day": lambda: DayToDayOracle(self._static),
            "dynamic": self._equilibrium,
            "vehicles": self._vehicles,
            "sumo": self._sumo,
        }
        if name in self.ready:
            return self.ready[name]
        if name not in makers:
            raise unknown("oracle", name, {**makers, **self.ready})
        try:
            return makers[name]()
        except InputError as error:
            raise InputError(f"The oracle '{name}' can't run this case. {error}") from None

    @cached_property
    def _static(self) -> Problem:
        if self.static is None:
            raise InputError("It needs a static network. Give one, or leave this oracle out.")
        # The dynamic models value each class's time at its own rate, so these must too.
        return self.static.replace(objective="money") if self.static.classes else self.static

    @cached_property
    def _dynamic(self) -> DynamicProblem:
        return self.dynamic or self.conversion.apply(self._static)

    def _logit(self) -> Oracle:
        if self.options.logit.dispersion is None:
            raise InputError(
                "It needs a dispersion: give --dispersion, [evaluate.logit] dispersion in a study, "
                "or LogitEquilibrium(problem, dispersion) in Python."
            )
        return LogitEquilibrium(self._static, self.options.logit.dispersion)

    def _equilibrium(self) -> Oracle:
        options = self.options.dynamic
        gap = options.model_dump(include={"gap"}, exclude_none=True)
        return DynamicEquilibrium(
            self._dynamic,
            options.loader,
            Logit(options.dispersion, **gap) if options.dispersion else Deterministic(**gap),
            period=options.period or (None if self.dynamic else _PERIOD),
            max_loadings=options.max_loadings,
        )

    def _vehicles(self) -> Oracle:
        problem = self._dynamic
        fine = FINE_STEP * SECONDS["min"] / seconds(problem.time_unit)
        step = self.options.vehicles.time_step or min(problem.time_step, fine)
        return self.options.vehicles.running(problem.replace(time_step=step))

    def _sumo(self) -> Oracle:
        require_sumo()
        scenario = write_converted(self._static, scratch_folder(), self.conversion)
        oracle = self.options.sumo.running(scenario)
        minutes = self.conversion.horizon or self.conversion.duration + _CLEARANCE
        return replace(oracle, end=oracle.end or minutes * SECONDS["min"])
