"""Studies of kind `delta-tolling`."""

import warnings
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from toll_opt.design.delta_tolling.appraise import appraise, tune_delta
from toll_opt.design.delta_tolling.result import Appraisal
from toll_opt.design.studies import RunOptions
from toll_opt.design.tuning import SearchSettings
from toll_opt.errors import InputError, InputWarning, listing
from toll_opt.io import Section, Study
from toll_opt.io.reading import naming
from toll_opt.network import Problem, TollLimits
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.interface import Oracle
from toll_opt.oracles.micro.settings import MicroSettings
from toll_opt.oracles.policies.delta import DeltaFamily, DeltaTolling
from toll_opt.oracles.sumo.settings import SumoSettings
from toll_opt.oracles.vehicles.settings import VehicleSettings
from toll_opt.solvers.search.methods import Method

_UNITS = {
    "day-to-day": "the network's unit of time",
    "vehicles": "minutes",
    "micro": "seconds",
    "sumo": "seconds",
}


class DayToDaySettings(Section):
    """The options of `DayToDayOracle`."""

    days: PositiveInt = DayToDayOracle.days
    tolerance: float = Field(default=DayToDayOracle.tolerance, ge=0, lt=1)
    gap: PositiveFloat = DayToDayOracle.gap


class DeltaSearchSettings(SearchSettings):
    """A search with the defaults of `tune_delta`."""

    method: Method = "grid"
    replications: PositiveInt = 3


class DeltaSettings(Section):
    """Numbers for `beta` and `smoothing` are appraised on `seeds` seeds; ranges are searched."""

    model: Literal["day-to-day", "vehicles", "micro", "sumo"] = "day-to-day"
    beta: float | tuple[float, float] = 4.0
    smoothing: float | tuple[float, float] | Literal["average"] = "average"
    max_toll: float | None = None
    links: tuple[str, ...] | None = None
    seeds: PositiveInt = 10
    objective: Literal["welfare", "total_travel_time", "revenue", "throughput"] = "welfare"
    search: DeltaSearchSettings = DeltaSearchSettings()
    day_to_day: DayToDaySettings = Field(default=DayToDaySettings(), alias="day-to-day")
    vehicles: VehicleSettings = VehicleSettings()
    micro: MicroSettings = MicroSettings()
    sumo: SumoSettings = SumoSettings()

    @property
    def tunes(self) -> bool:
        """Whether β or R is a range, so that there is something to search."""
        return isinstance(self.beta, tuple) or isinstance(self.smoothing, tuple)

    @model_validator(mode="after")
    def _nothing_idle(self) -> Self:
        given = {name.replace("_", "-") for name in self.model_fields_set}
        if others := sorted(given & _UNITS.keys() - {self.model}):
            raise ValueError(
                f'The model is "{self.model}", so the table {others[0]} has no use. Remove it, '
                f'or set model = "{others[0]}".'
            )
        if self.tunes and "seeds" in given:
            raise ValueError(
                "A search takes its seeds from search.replications and search.holdout."
            )
        if not self.tunes and given & {"search", "objective"}:
            raise ValueError("There is nothing to search. Give beta or smoothing as [least, most].")
        return self


def run_study(study: Study, options: RunOptions) -> Appraisal:
    """Appraise the study's Δ-tolling against no toll, tuning it first if it has ranges."""
    settings = study.settings(DeltaSettings)
    problem = options.problem(study) if settings.model in ("day-to-day", "vehicles") else None
    oracle = _oracle(study, settings, problem)
    search = settings.search.search(options)
    beta = settings.beta
    smoothing = settings.smoothing
    most = settings.max_toll
    with naming(study.path):
        links = settings.links if problem is None else _tollable(problem, settings.links)
        if isinstance(beta, tuple) or isinstance(smoothing, tuple):
            family = DeltaFamily(beta, smoothing, max_toll=most, links=links)
            result = tune_delta(oracle, family, search, objective=settings.objective)
        else:
            policy = DeltaTolling(beta, smoothing, max_toll=most, links=links)
            seeds = range(search.seed, search.seed + settings.seeds)
            result = appraise(oracle, policy, seeds, search)
    units = f"Times, tolls and welfare are in {_UNITS[settings.model]}, at the mean value of time."
    return replace(result, notes=(*result.notes, units), problem=problem)


def _oracle(study: Study, settings: DeltaSettings, problem: Problem | None) -> Oracle:
    if settings.model == "sumo":
        return settings.sumo.oracle(study)
    if problem is None:
        if study.has_network:
            raise InputError(f"{study.path}: The micro model has its own grid. Remove network.")
        return settings.micro.oracle(study)
    with naming(study.path):
        if settings.model == "vehicles":
            return settings.vehicles.oracle(problem)
        return DayToDayOracle(problem, **settings.day_to_day.model_dump())


def _tollable(problem: Problem, links: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The links to toll, given the planner's limits."""
    network = problem.network
    limits = problem.limits
    if limits != TollLimits(untollable=limits.untollable):
        message = "Of the toll limits, Δ-tolling honours only untollable. Use max_toll for a cap."
        warnings.warn(message, InputWarning, stacklevel=2)
    free = {*limits.untollable, *set(network.links).difference(network.roads)}
    if links is None:
        return tuple(link for link in network.links if link not in free) if free else None
    if barred := [link for link in links if link in free]:
        raise InputError(f"These links are untollable: {listing(barred)}. Take them out of links.")
    return links
