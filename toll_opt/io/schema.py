"""The tables of a study file that describe a problem."""

from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from toll_opt.io.section import Section

# A file's path, or the rows themselves.
TableSource: TypeAlias = str | list[dict[str, Any]]


class NetworkSection(Section):
    case: str | None = None
    links: TableSource | None = None
    nodes: TableSource | None = None
    no_through: tuple[str, ...] = ()
    distance_weight: NonNegativeFloat | None = None
    toll_weight: NonNegativeFloat | None = None
    zero_capacity: Literal["close", "uncongested"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.links is None):
            raise ValueError("Give either case (a built-in name, a folder or a study) or links.")
        return self


class FilesSection(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class DelaySection(Section):
    function: Literal["bpr", "conical"] = "bpr"
    b: NonNegativeFloat = 0.15
    power: NonNegativeFloat = 4.0
    alpha: float = Field(default=4.0, gt=1)

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        foreign = {"alpha"} if self.function == "bpr" else {"b", "power"}
        if foreign & self.model_fields_set:
            raise ValueError("BPR delay takes b and power; conical delay takes alpha.")
        return self


_DEMAND_KEYS = {
    "fixed": set(),
    "linear": {"elasticity", "sensitivity"},
    "exponential": {"elasticity", "sensitivity"},
    "constant-elasticity": {"elasticity"},
    "gravity": {"zones", "dispersion"},
}


class DemandSection(Section):
    model: Literal["fixed", "linear", "exponential", "constant-elasticity", "gravity"] = "fixed"
    table: TableSource | None = None
    matrix: str | None = None
    mapping: str | None = None
    drop_unreachable: bool | None = None
    elasticity: float | None = None
    sensitivity: PositiveFloat | None = None
    zones: TableSource | None = None
    dispersion: PositiveFloat | None = None

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        for key in sorted(self.model_fields_set - _DEMAND_KEYS[self.model]):
            if models := [model for model, keys in _DEMAND_KEYS.items() if key in keys]:
                raise ValueError(
                    f"{key} has no use in {self.model} demand. "
                    f"Remove it, or set model to {' or '.join(models)}."
                )
        if self.elasticity is not None and self.sensitivity is not None:
            raise ValueError("Give elasticity or sensitivity, not both.")
        if self.model == "gravity" and self.dispersion is None:
            raise ValueError("Gravity demand needs a dispersion. Add it.")
        if self.zones is not None and self.table is not None:
            raise ValueError("Give zones, or a table of trips to sum by zone, not both.")
        return self


class FlowLimitsSection(Section):
    all: NonNegativeFloat | None = None
    table: TableSource | None = None
    links: dict[str, NonNegativeFloat] = Field(default_factory=dict)


class ConstraintSection(Section):
    name: str
    limit: float
    sense: Literal["<=", ">=", "=="] = "<="
    links: dict[str, float] | list[str] = Field(default_factory=dict)
    table: TableSource | None = None
    pairs: TableSource | None = None


class TollLimitsSection(Section):
    untollable: tuple[str, ...] = ()
    lower: float | dict[str, float] = Field(default_factory=dict)
    upper: float | dict[str, float] = Field(default_factory=dict)
    shared: tuple[tuple[str, ...], ...] = ()
    booth_costs: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    min_revenue: float | None = None
    max_revenue: float | None = None


class StudyFile(Section):
    """Everything but the table of the study's own kind."""

    version: Literal[1]
    kind: str = "compare"
    name: str | None = None
    description: str = ""
    value_of_time: PositiveFloat | None = None
    network: NetworkSection | None = None
    files: FilesSection = FilesSection()
    delay: DelaySection = DelaySection()
    demand: DemandSection = DemandSection()
    flow_limits: FlowLimitsSection = FlowLimitsSection()
    constraints: tuple[ConstraintSection, ...] = ()
    toll_limits: TollLimitsSection = TollLimitsSection()

    @field_validator("network", mode="before")
    @classmethod
    def _case_alone(cls, value: Any) -> Any:
        return {"case": value} if isinstance(value, str) else value
