"""The scenarios that a study's `[[scenarios]]` tables describe."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import DemandSection, StudyFile, TableSource
from toll_opt.io.section import Count, Section, Whole, validate
from toll_opt.io.study import Study
from toll_opt.io.study_problem import study_problem
from toll_opt.io.study_tables import Layer
from toll_opt.network import Problem
from toll_opt.network.scenarios import Scenario, random_scenarios, scenario_weights

_READ_APART = {"name", "demand", "draws"}


class ScenarioSection(Section):
    """One of `[[scenarios]]`. The keys are those of `Scenario`, which checks their values.

    `demand` is another trip table. `draws` makes so many random scenarios of this one.
    """

    name: str | None = None
    weight: float = 1.0
    demand: TableSource | list[str] | None = None
    demand_factor: float = 1.0
    demand_spread: float = 0.0
    draws: Count = 1
    seed: Whole = 0
    value_of_time_factor: float = 1.0
    value_of_time_spread: float = 0.0
    closed: tuple[str, ...] = ()
    capacities: dict[str, float] = Field(default_factory=dict)
    capacity_factor: float | dict[str, float] = 1.0
    toll_step: float | None = None
    dispersion: float | None = None

    @model_validator(mode="after")
    def _random_keys_need_a_spread(self) -> Self:
        if not self.demand_spread and (idle := {"draws", "seed"} & self.model_fields_set):
            raise ValueError(f"{min(idle)} has no use without demand_spread. Add that too.")
        return self


def read_scenarios(study: Study, options: Mapping[str, Any] | None = None) -> tuple[Scenario, ...]:
    """The study's scenarios, or those of the nearest study that it builds on; maybe none.

    The `options` are those of `load`, for reading other trip tables.
    """
    layers = study.layers()
    owner = next((layer for layer in layers if "scenarios" in layer.file.model_fields_set), None)
    if owner is None or not owner.file.scenarios:
        return ()
    sections = [
        validate(ScenarioSection, table, owner.path, owner.text, "scenarios", position)
        for position, table in enumerate(owner.file.scenarios)
    ]
    with naming(owner.path):
        scenarios = tuple(_scenarios(sections, owner, layers, options or {}))
        scenario_weights(scenarios)
    return scenarios


def _scenarios(
    sections: Sequence[ScenarioSection],
    owner: Layer,
    layers: Sequence[Layer],
    options: Mapping[str, Any],
) -> Iterator[Scenario]:
    for number, section in enumerate(sections, 1):
        name = f"scenario {number}" if section.name is None else section.name
        scenario = Scenario(name, **section.model_dump(exclude=_READ_APART))
        if section.demand is not None:
            with scenario.named_in_errors():
                other = _with_trips(section.demand, owner, layers, options)
            scenario = scenario.replace(demand=other.demand, sources=other.sources)
        if section.draws == 1:
            yield scenario
        else:
            spread = section.demand_spread
            yield from random_scenarios(section.draws, spread, seed=section.seed, like=scenario)


def _with_trips(
    table: TableSource | list[str],
    owner: Layer,
    layers: Sequence[Layer],
    options: Mapping[str, Any],
) -> Problem:
    """The study's problem, read with another trip table under the same demand model."""
    stated = next((layer for layer in layers if "demand" in layer.file.model_fields_set), owner)
    model = stated.file.demand.model_dump(exclude_unset=True, exclude={"table", "zones"})
    demand = DemandSection(table=table, **model)
    on_top = replace(owner, file=StudyFile(version=1, demand=demand), case=None)
    reading = Reading.of({**options, "demand_files": None})
    return study_problem([on_top, *layers], reading, "scenario")
