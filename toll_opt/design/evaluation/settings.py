"""The `[evaluate]` table of a study file."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from toll_opt.design.evaluation.named import DynamicOptions, OracleOptions
from toll_opt.design.evaluation.opinions import SEEDS
from toll_opt.io import Section
from toll_opt.io.section import Count, Whole
from toll_opt.oracles.external import ExternalProgram
from toll_opt.oracles.units import Measure
from toll_opt.oracles.vehicles.settings import ConversionSettings

OracleName = Literal["static", "logit", "day-to-day", "dynamic", "vehicles", "sumo", "external"]


class PolicySettings(Section):
    """Fixed `tolls`, by link or in a file; a schedule of them at `times`; or Δ-tolling's `beta`."""

    tolls: str | dict[str, float] | dict[str, tuple[float, ...]] | None = None
    column: str | None = None
    times: tuple[float, ...] | None = None
    interpolate: bool = False
    beta: float | None = None
    smoothing: float | Literal["average"] = "average"
    max_toll: float | None = None
    links: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.beta is not None:
            own = {"beta", "smoothing", "max_toll", "links"}
        elif isinstance(self.tolls, str):
            own = {"tolls", "column"}
        elif self.tolls is None:
            raise ValueError("A policy needs tolls, or beta for Δ-tolling. Add one.")
        elif self.times is not None:
            own = {"tolls", "times", "interpolate"}
        elif any(isinstance(toll, tuple) for toll in self.tolls.values()):
            raise ValueError("A list of tolls for each link needs times. Add them.")
        else:
            own = {"tolls"}
        if idle := sorted(self.model_fields_set - own):
            raise ValueError(f"This kind of policy has no use for {' or '.join(idle)}. Remove it.")
        return self


class ExternalSettings(Section):
    """An `ExternalProgram` and its units. It knows the network's links, unless given `links`."""

    command: tuple[str, ...]
    links: tuple[str, ...] | None = None
    time_limit: PositiveFloat = ExternalProgram.time_limit
    time_of_day: bool = False
    time_unit: Literal["s", "min", "h"] | PositiveFloat | None = None
    tolls: Measure = "time"
    value_of_time: PositiveFloat | None = None


class EvaluateSettings(OracleOptions):
    """`tolls` is short for one policy. `dynamic` may name a dynamic study, whose model is used."""

    tolls: str | dict[str, float] | None = None
    policies: dict[str, PolicySettings] = Field(default_factory=dict)
    oracles: tuple[OracleName, ...] | None = None
    period: str | None = None
    seeds: Count = SEEDS
    seed: Whole = 0
    units: Literal["s", "min", "h", "money"] | None = None
    time_limit: PositiveFloat | None = None
    conversion: ConversionSettings = ConversionSettings()
    dynamic: DynamicOptions | str = DynamicOptions()  # type: ignore[assignment]
    external: ExternalSettings | None = None

    @model_validator(mode="after")
    def _nothing_idle(self) -> Self:
        if self.tolls is not None and self.policies:
            raise ValueError("Give tolls or policies, not both. Move the tolls into a policy.")
        if isinstance(self.dynamic, str) and "conversion" in self.model_fields_set:
            raise ValueError("A dynamic study has its own conversion. Change the demand there.")
        if isinstance(self.dynamic, str) and self.period is not None:
            raise ValueError("A dynamic study has no periods. Leave out the period.")
        if self.sumo.routes and not self.sumo.scenario:
            raise ValueError("SUMO's routes need a scenario. Add it, or remove them.")
        if "external" in (self.oracles or ()) and self.external is None:
            raise ValueError("The oracle external needs [evaluate.external], with its command.")
        return self
