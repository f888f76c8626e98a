"""The `[dynamic]` table of a study file."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, create_model, model_validator

from toll_opt.design.dynamic.comparison import Goal
from toll_opt.design.dynamic.first_best import Aim
from toll_opt.design.tuning import SearchSettings
from toll_opt.io import Section
from toll_opt.io.section import Count, Whole
from toll_opt.network.dynamic.conversion import Conversion, Shape
from toll_opt.oracles.dynamic.loaders import LoaderName

# These belong to every dynamic problem, however its network is given.
SHARED = ("time_step", "horizon", "relation")
_CONVERTED: dict[str, Any] = {
    f.name: (f.type, f.default) for f in fields(Conversion) if f.name not in SHARED
}
ConversionSettings: Any = create_model("ConversionSettings", __base__=Section, **_CONVERTED)


class LinkRow(Section):
    """A link of the study's own network."""

    link: str | None = None
    tail: str = Field(alias="from")
    head: str = Field(alias="to")
    length: float
    free_speed: float
    capacity: float
    jam_density: float
    wave_speed: float | None = None
    critical_density: float | None = None
    critical_speed: float | None = None
    min_speed: float | None = None


class DemandRow(Section):
    """An OD pair's departures in a unit of time, from `start` to `end`."""

    origin: str
    destination: str
    start: float
    end: float
    rate: float


class Peak(Section):
    """Departures rise along a sine from 0 to `top` at time `at`, then fall to `base` at `end`."""

    origin: str
    destination: str
    top: PositiveFloat
    at: PositiveFloat
    base: NonNegativeFloat = 0.0
    end: PositiveFloat

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.at >= self.end:
            raise ValueError("A peak's top must come before its end. Lower at, or raise end.")
        return self


class DelaySettings(Section):
    """The fields of `ScheduleDelay`."""

    early: NonNegativeFloat
    late: NonNegativeFloat
    window: tuple[float, float]


class DepartureSettings(Section):
    """The fields of `DepartureChoice`."""

    dispersion: PositiveFloat


class StartSettings(Section):
    """A table of tolls, and which of its columns or schedules to use."""

    tolls: str
    column: str | None = None


# The keys that each kind of toll must have, and those that it may.
_ON_LINKS = {"lower", "shared"}
_BY_CLOCK = {"links", "booths", *_ON_LINKS}
_FIRST_BEST = {"links", "upper", "max_rate"}
_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "uniform": ({"upper"}, _BY_CLOCK),
    "stepped": ({"upper", "times"}, {"max_rate", *_BY_CLOCK}),
    "linear": ({"upper", "times"}, {"max_rate", *_BY_CLOCK}),
    "density": ({"upper", "links", "slope"}, _ON_LINKS),
    "rule": ({"upper", "links", "rule", "parameters"}, _ON_LINKS),
    "path": ({"upper", "paths"}, set()),
    "ranked-paths": ({"upper", "increment"}, {"paths", "most"}),
    "marginal-cost": ({"times"}, _FIRST_BEST),
    "minsys": ({"times"}, {"slack", *_FIRST_BEST}),
    "minmax": ({"times"}, {"slack", *_FIRST_BEST}),
    "mintb": ({"times"}, {"slack", *_FIRST_BEST}),
}


class SchemeSettings(Section):
    """Without `links`, any road may be tolled. A list of `booths` gives a frontier."""

    tolls: Literal["uniform", "stepped", "linear", "density", "rule", "path", "ranked-paths", Aim]
    upper: PositiveFloat = math.inf
    search: SearchSettings | None = None
    links: tuple[str, ...] | None = None
    booths: Count | Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    max_rate: PositiveFloat | None = None
    slack: PositiveFloat | None = None
    lower: float = 0.0
    shared: tuple[tuple[str, ...], ...] = ()
    times: tuple[float, ...] = ()
    slope: tuple[float, float] = (0.0, 0.0)
    rule: str = ""
    parameters: dict[str, tuple[float, float]] = Field(default_factory=dict)
    paths: tuple[str, ...] | None = None
    increment: PositiveFloat = 1.0
    most: Count = 12

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        needed, optional = _KEYS[self.tolls]
        given = self.model_fields_set - {"tolls", "search"}
        if missing := sorted(needed - given):
            raise ValueError(f"{self.tolls} tolls need {' and '.join(missing)}. Add it.")
        if idle := sorted(given - needed - optional):
            raise ValueError(f"{self.tolls} tolls have no use for {' or '.join(idle)}. Remove it.")
        return self


class DynamicSettings(Section):
    """The problem, then its equilibrium, then the design."""

    conversion: ConversionSettings | None = None
    links: str | tuple[LinkRow, ...] | None = None
    no_through: tuple[str, ...] = ()
    demand: str | tuple[DemandRow, ...] | None = None
    peaks: tuple[Peak, ...] = ()
    time_unit: str = "min"
    relation: Shape = Conversion.relation
    time_step: PositiveFloat | None = None
    horizon: PositiveFloat | None = None
    value_of_time: PositiveFloat | None = None
    schedule_delay: DelaySettings | None = None
    paths: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    loader: LoaderName = "cell-transmission"
    choice: Literal["deterministic", "logit"] = "deterministic"
    dispersion: PositiveFloat | None = None
    alternatives: Count | None = None
    gap: PositiveFloat | None = None
    period: PositiveFloat | None = None
    max_loadings: Count = 1000
    departure: DepartureSettings | None = None

    objective: Goal = "welfare"
    schemes: dict[str, SchemeSettings] = Field(default_factory=dict)
    search: SearchSettings = SearchSettings()
    tradeoff: Whole = 0
    bound: bool = False
    start: str | StartSettings | None = None
    descend: bool = True

    @model_validator(mode="after")
    def _suit_the_choice(self) -> Self:
        if self.choice == "logit" and self.dispersion is None:
            raise ValueError('choice = "logit" needs a dispersion. Add it.')
        if self.choice != "logit" and (self.dispersion or self.alternatives):
            raise ValueError('dispersion and alternatives are for choice = "logit". Set that.')
        return self
