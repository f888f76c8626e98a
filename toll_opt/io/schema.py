"""The tables of a study file that describe a problem."""

from typing import Any, Literal, Self, TypeAlias, get_type_hints

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from toll_opt.io.section import Section
from toll_opt.io.units import unit_size
from toll_opt.network.limits import TollRules

# A file's path, or the rows themselves.
TableSource: TypeAlias = str | list[dict[str, Any]]


class NetworkSection(Section):
    """`[network]`: where the links, nodes and zones are, and how their costs are made up."""

    case: str | None = None
    links: TableSource | None = None
    nodes: TableSource | None = None
    zones: TableSource | None = None
    no_through: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    preload: dict[str, NonNegativeFloat] | str | None = None
    distance_weight: NonNegativeFloat | None = None
    toll_weight: NonNegativeFloat | None = None
    zero_capacity: Literal["close", "uncongested"] | None = None
    capacity_per: Literal["lane", "link"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.case is None) == (self.links is None):
            raise ValueError("Give either case (a built-in name, a folder or a study) or links.")
        return self


class ColumnsSection(Section):
    """`[columns]`: for each kind of table, the header that has each role."""

    links: dict[str, str] = Field(default_factory=dict)
    nodes: dict[str, str] = Field(default_factory=dict)
    zones: dict[str, str] = Field(default_factory=dict)
    demand: dict[str, str] = Field(default_factory=dict)
    classes: dict[str, str] = Field(default_factory=dict)
    flow_limits: dict[str, str] = Field(default_factory=dict)
    constraints: dict[str, str] = Field(default_factory=dict)


class UnitsSection(Section):
    """`[units]`: those of the links and the classes, where the files state none or a wrong one."""

    length: str | None = None
    speed: str | None = None
    time: str | None = None
    value_of_time: str | None = None

    @field_validator("length", "speed", "time", "value_of_time")
    @classmethod
    def _known_unit(cls, unit: str, info: ValidationInfo) -> str:
        unit_size(str(info.field_name), unit)
        return unit


class DefaultsSection(Section):
    """`[defaults]`: for links whose cell is blank, each in the unit of its column."""

    speed: NonNegativeFloat | None = None
    capacity: NonNegativeFloat | None = None
    lanes: NonNegativeFloat | None = None
    length: NonNegativeFloat | None = None


class FilesSection(Section):
    """`[files]`: how text files are written, and the columns, sheets and files to leave out."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    ignore: tuple[str, ...] | None = None


_DELAY_KEYS = {"bpr": ("b", "power"), "conical": ("alpha",), "akcelik": ("j", "duration", "hours")}


class DelaySection(Section):
    """`[delay]`: the function, and its parameters for links that have none of their own."""

    function: Literal["bpr", "conical", "akcelik"] = "bpr"
    b: NonNegativeFloat = 0.15
    power: NonNegativeFloat = 4.0
    alpha: float = Field(default=4.0, gt=1)
    j: PositiveFloat = 0.1
    duration: PositiveFloat | None = None
    hours: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        if self.model_fields_set - {"function", *_DELAY_KEYS[self.function]}:
            raise ValueError(
                "BPR delay takes b and power; conical delay takes alpha; "
                "Akçelik's takes j, duration and hours."
            )
        return self


_DEMAND_KEYS = {
    "fixed": set(),
    "linear": {"elasticity", "sensitivity"},
    "exponential": {"elasticity", "sensitivity"},
    "constant-elasticity": {"elasticity"},
    "gravity": {"zones", "dispersion"},
}


class DemandSection(Section):
    """`[demand]`: the trips, and how they respond to cost. Several files of trips are summed."""

    model: Literal["fixed", "linear", "exponential", "constant-elasticity", "gravity"] = "fixed"
    table: TableSource | list[str] | None = None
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


# The sets of keys, any one of which describes each distribution.
_DISTRIBUTION_KEYS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high")],
    "lognormal": [("mean", "sigma"), ("median", "sigma")],
    "table": [("values", "shares"), ("table",)],
}


class DistributionSection(Section):
    """A class's `value_of_time`, where it varies among the travellers."""

    distribution: Literal["uniform", "lognormal", "table"] = "table"
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    median: PositiveFloat | None = None
    sigma: float | None = Field(default=None, lt=10)
    levels: int | None = None
    values: tuple[float, ...] | None = None
    shares: tuple[float, ...] | None = None
    table: str | None = None

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        optional = {"distribution"} if self.distribution == "table" else {"distribution", "levels"}
        given = self.model_fields_set - optional
        if not any(given == set(keys) for keys in _DISTRIBUTION_KEYS[self.distribution]):
            raise ValueError(
                'Give distribution = "uniform" with low and high; "lognormal" with sigma, and mean '
                'or median; or "table" with values and shares, or with a file as table.'
            )
        return self


class ClassSection(Section):
    """One of `[[classes]]`. `TravellerClass` checks the figures, and says what they mean."""

    name: str
    value_of_time: float | DistributionSection
    share: float | None = None
    table: TableSource | list[str] | None = None
    column: str | None = None
    matrix: str | None = None
    demand: DemandSection | None = None
    pce: float | None = None
    occupancy: float | None = None
    toll_factor: float = 1.0
    use: str | None = None
    banned: tuple[str, ...] | str = ()

    @property
    def own_trips(self) -> TableSource | list[str] | None:
        """The table that only this class's trips come from, if there is one."""
        return self.table or (self.demand and (self.demand.table or self.demand.zones)) or None

    @model_validator(mode="after")
    def _one_source_of_trips(self) -> Self:
        if self.share is not None and (self.own_trips or self.column or self.matrix):
            raise ValueError("Give it a share of the trips, or trips of its own, not both.")
        if self.table and self.demand and (self.demand.table or self.demand.zones):
            raise ValueError("Its trips are given twice. Keep table, or those under demand.")
        return self


class FlowLimitsSection(Section):
    """`[flow_limits]`: hard limits on flows. `links` overrides `table`, which overrides `all`."""

    all: NonNegativeFloat | None = None
    table: TableSource | None = None
    links: dict[str, NonNegativeFloat] = Field(default_factory=dict)


class ConstraintSection(Section):
    """One of `[[constraints]]`: a weighted sum of flows and trips, against a limit."""

    name: str
    limit: float
    sense: Literal["<=", ">=", "=="] = "<="
    links: dict[str, float] | list[str] = Field(default_factory=dict)
    table: TableSource | None = None
    pairs: TableSource | None = None


# `[toll_limits]` has the fields of `TollRules` for its keys, and leaves their defaults to it.
_TOLL_KEYS: dict[str, Any] = {key: (kind, None) for key, kind in get_type_hints(TollRules).items()}
TollLimitsSection = create_model("TollLimitsSection", __base__=Section, **_TOLL_KEYS)


class StudyFile(Section):
    """Everything but the table of the study's own kind."""

    version: Literal[1]
    kind: str = "compare"
    name: str | None = None
    description: str = ""
    value_of_time: PositiveFloat | None = None
    objective: Literal["time", "money"] | None = None
    network: NetworkSection | None = None
    files: FilesSection = FilesSection()
    columns: ColumnsSection = ColumnsSection()
    units: UnitsSection = UnitsSection()
    defaults: DefaultsSection = DefaultsSection()
    delay: DelaySection = DelaySection()
    demand: DemandSection = DemandSection()
    classes: tuple[ClassSection, ...] | str = ()
    flow_limits: FlowLimitsSection = FlowLimitsSection()
    constraints: tuple[ConstraintSection, ...] = ()
    toll_limits: TollLimitsSection = TollLimitsSection()  # type: ignore[valid-type]
    # Tables that a module of their own validates and reads, with `Study.section` or `.sections`.
    scenarios: tuple[dict[str, Any], ...] = ()
    periods: tuple[dict[str, Any], ...] = ()
    robust: dict[str, Any] = Field(default_factory=dict)

    @field_validator("network", mode="before")
    @classmethod
    def _case_alone(cls, value: Any) -> Any:
        return {"case": value} if isinstance(value, str) else value
