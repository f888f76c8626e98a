"""The `[managed-lane]` table of a study file."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from toll_opt.design.managed_lane.comparison import BASELINES, SEARCH
from toll_opt.design.tuning import SearchSettings
from toll_opt.io import Section
from toll_opt.io.section import Count
from toll_opt.network.corridor import (
    GeneralLane,
    Greenshields,
    MeasuredSpeeds,
    Profile,
    SpeedDensity,
    TriangularSpeeds,
)
from toll_opt.network.corridor.line import Fallback


class ProfileSection(Section):
    """A `Profile`: values at some times, at some mileposts, or at both with a row a time."""

    values: list[float] | list[list[float]]
    times: list[float] | None = None
    mileposts: list[float] | None = None


# Once validated, a profile's table is a `Profile`.
_Varying: TypeAlias = (
    float | Annotated[ProfileSection, AfterValidator(lambda table: Profile(**dict(table)))]
)

_CURVES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "greenshields": (Greenshields, ("free_flow_speed", "jam_density")),
    "triangular": (TriangularSpeeds, ("free_flow_speed", "jam_density", "capacity")),
    "measured": (MeasuredSpeeds, ("densities", "speeds")),
}


class SpeedDensitySection(Section):
    """A function by name, with just the parameters that it takes."""

    function: Literal["greenshields", "triangular", "measured"] = "greenshields"
    free_flow_speed: PositiveFloat | None = None
    jam_density: PositiveFloat | None = None
    capacity: PositiveFloat | None = None
    densities: list[float] | None = None
    speeds: list[float] | None = None

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        keys = _CURVES[self.function][1]
        if self.model_fields_set - {"function"} != set(keys):
            raise ValueError(
                f"The {self.function} function takes {', '.join(keys)}. Give just those."
            )
        return self

    def curve(self) -> SpeedDensity:
        """The named function, made from its parameters."""
        kind, keys = _CURVES[self.function]
        curve: SpeedDensity = kind(*(getattr(self, key) for key in keys))
        return curve


class GeneralLaneSection(Section):
    """The fields of `GeneralLane`. Each that may vary is a number or a profile."""

    speed_density: SpeedDensitySection
    initial_density: _Varying = 0.0
    source: _Varying = 0.0
    reversion: _Varying = 0.0
    volatility: _Varying = 0.0
    inflow: _Varying | None = None
    outflow_limit: _Varying | None = None
    lanes: PositiveFloat = 3

    def lane(self) -> GeneralLane:
        """The general lane that this table describes."""
        rest = {name: value for name, value in self if name != "speed_density"}
        return GeneralLane(self.speed_density.curve(), **rest)


class ChoiceSection(Section):
    """Who has the choice, and either α, η and γ or a file of observations to fit them to."""

    potential: _Varying | None = None
    potential_by_pair: dict[str, _Varying] | None = None
    alpha: float | dict[str, float] | None = None
    eta: float | dict[str, float] | None = None
    gamma: float | dict[str, float] | None = None
    observations: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.potential is None) == (self.potential_by_pair is None):
            raise ValueError("Give either potential, for every pair, or potential_by_pair.")
        given = [value is not None for value in (self.alpha, self.eta, self.gamma)]
        if given != [self.observations is None] * 3:
            raise ValueError("Give either alpha, eta and gamma, or observations to fit them to.")
        return self


class CorridorSection(Section):
    """The fields of `Corridor`, apart from the choice and the general lane."""

    entrances: list[float] | dict[str, float]
    exits: list[float] | dict[str, float]
    free_flow_speed: PositiveFloat
    capacity: PositiveFloat | dict[str, PositiveFloat]
    max_price: PositiveFloat
    min_price: float = 0.0
    cell_length: PositiveFloat = 0.5
    steps: Count = 400


class PricingSection(Section):
    """The options of `RollingHorizon`. Without a `method`, the run's solvers decide it."""

    predictor: Literal["simulated", "current-speeds"] = "simulated"
    scenarios: Count = 100
    throughput_weight: float = Field(default=0.0, ge=0, le=1)
    fallback: Fallback = "top-price"
    method: Literal["newton", "ipopt"] | None = None


class BaselineSearch(SearchSettings):
    """A search with the defaults of `Baselines`."""

    budget: Count | None = SEARCH.budget
    replications: Count = SEARCH.replications


class BaselinesSection(Section):
    """Which simple policies to compare with, and how to tune them, as in `Baselines`."""

    names: tuple[str, ...] = BASELINES
    search: BaselineSearch = BaselineSearch()
    periods: Count = 12
    queue_penalty: float = Field(default=0.0, ge=0)


class ManagedLaneSettings(Section):
    """The whole table. `days` and `relief` are as in `compare_policies`."""

    corridor: CorridorSection
    general_lane: GeneralLaneSection
    choice: ChoiceSection
    pricing: PricingSection = PricingSection()
    baselines: BaselinesSection = BaselinesSection()
    days: Count = 3
    relief: bool = False
