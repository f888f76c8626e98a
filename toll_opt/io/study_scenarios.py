"""A study's `[[scenarios]]`, `[[periods]]` and `[robust]`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from toll_opt.io.reading import naming
from toll_opt.io.section import Count, Section, Whole, validate
from toll_opt.io.study import Study
from toll_opt.io.study_tables import Layer
from toll_opt.io.study_trips import TripSource, other_trips
from toll_opt.network.periods import Period
from toll_opt.network.scenarios import (
    DEFAULT_SCENARIOS,
    FRESH_DRAWS,
    Robust,
    Robustness,
    Scenario,
    random_scenarios,
    scenario_weights,
)

_READ_APART = {"name", "demand", "draws"}
_Keys = TypeVar("_Keys", bound="PeriodSection")
_Kind = TypeVar("_Kind", bound=Scenario)


class PeriodSection(Section):
    """One of `[[periods]]`. The keys are those of `Period`, but `demand` names files."""

    name: str | None = None
    weight: float = 1.0
    demand: TripSource | None = None
    demand_factor: float = 1.0
    value_of_time_factor: float = 1.0
    value_of_time_spread: float = 0.0
    closed: tuple[str, ...] = ()
    capacities: dict[str, float] = Field(default_factory=dict)
    capacity_factor: float | dict[str, float] = 1.0


class ScenarioSection(PeriodSection):
    """One of `[[scenarios]]`. The keys are those of `Scenario`, which checks their values.

    `draws` makes so many random scenarios of this one.
    """

    demand_spread: float = 0.0
    draws: Count = 1
    seed: Whole = 0
    toll_step: float | None = None
    dispersion: float | None = None

    @model_validator(mode="after")
    def _random_keys_need_a_spread(self) -> Self:
        if not self.demand_spread and (idle := {"draws", "seed"} & self.model_fields_set):
            raise ValueError(f"{min(idle)} has no use without demand_spread. Add that too.")
        return self


class RobustSection(Section):
    """`[robust]`: design for all the scenarios. The keys are those of `Robust`."""

    objective: Robustness = "worst"
    fresh_draws: Whole = FRESH_DRAWS


def read_scenarios(study: Study, options: Mapping[str, Any] | None = None) -> tuple[Scenario, ...]:
    """The study's scenarios, or those of the nearest study that it builds on; maybe none.

    The `options` are those of `load`, for reading other trip tables.
    """
    scenarios: list[Scenario] = []
    for section, like in _changes(study, "scenarios", ScenarioSection, Scenario, options):
        if section.draws == 1:
            scenarios.append(like)
        else:
            scenarios += random_scenarios(
                section.draws, section.demand_spread, seed=section.seed, like=like
            )
    if scenarios:
        with naming(study.path):
            scenario_weights(scenarios)
    return tuple(scenarios)


def read_periods(study: Study, options: Mapping[str, Any] | None = None) -> tuple[Period, ...]:
    """The study's periods, found and read as its scenarios are; maybe none."""
    return tuple(period for _, period in _changes(study, "periods", PeriodSection, Period, options))


def read_robust(study: Study, scenarios: Sequence[Scenario]) -> Robust | None:
    """The `[robust]` of the study or of one that it builds on, over these scenarios if any."""
    owner = _owner(study.layers(), "robust")
    if owner is None:
        return None
    section = validate(RobustSection, owner.file.robust, owner.path, owner.text, "robust")
    with naming(owner.path):
        return Robust(scenarios or DEFAULT_SCENARIOS, **section.model_dump())


def _owner(layers: Sequence[Layer], key: str) -> Layer | None:
    return next((layer for layer in layers if key in layer.file.model_fields_set), None)


def _changes(
    study: Study,
    key: str,
    keys: type[_Keys],
    kind: type[_Kind],
    options: Mapping[str, Any] | None,
) -> Iterator[tuple[_Keys, _Kind]]:
    """Each of the tables `[[key]]`, and the scenario or period that it describes."""
    layers = study.layers()
    owner = _owner(layers, key)
    if owner is None:
        return
    for position, table in enumerate(getattr(owner.file, key)):
        section = validate(keys, table, owner.path, owner.text, key, position)
        name = f"{kind.noun.lower()} {position + 1}" if section.name is None else section.name
        with naming(owner.path):
            changes = kind(name, **section.model_dump(exclude=_READ_APART))
            if section.demand is not None:
                with changes.named_in_errors():
                    other = other_trips(section.demand, owner, layers, options or {})
                changes = changes.replace(demand=other.demand, sources=other.sources)
        yield section, changes
