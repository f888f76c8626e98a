"""A study of the kind `tune`: fixed tolls on some links, against one of three oracles."""

from dataclasses import replace
from typing import Literal

from pydantic import PositiveFloat, model_validator

from toll_opt import progress
from toll_opt.design.studies import RunOptions
from toll_opt.design.tuning.loop import tune
from toll_opt.design.tuning.result import Tuning
from toll_opt.design.tuning.settings import SearchSettings
from toll_opt.design.tuning.static_start import static_policy
from toll_opt.design.tuning.verdict import BASELINE
from toll_opt.errors import InputError
from toll_opt.io import Section, Study, read_tolls
from toll_opt.network import Problem
from toll_opt.network.pricing import Pricing
from toll_opt.oracles.external import ExternalProgram
from toll_opt.oracles.interface import Oracle, Outcome
from toll_opt.oracles.logit import LogitEquilibrium
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls
from toll_opt.oracles.static import StaticEquilibrium, assignment_outcome
from toll_opt.solvers.engine.assign import assign

_TIGHT = 1e-10  # the loosest gap of the final figures
_RULES = {"tollable", "lower", "upper", "shared", "per_distance", "step", "min_toll"}


class ExternalSettings(Section):
    """The `[tune.external]` table: the program to run, and its seconds a run."""

    command: tuple[str, ...]
    time_limit: PositiveFloat = 600.0


class TuneSettings(Section):
    """The `[tune]` table."""

    oracle: Literal["static", "logit", "external"] = "static"
    tollable: tuple[str, ...]
    lower: float | dict[str, float] = 0.0
    upper: float | dict[str, float] | None = None
    shared: tuple[tuple[str, ...], ...] = ()
    per_distance: bool = False
    step: PositiveFloat | None = None
    min_toll: PositiveFloat | None = None
    objective: Literal["total_travel_time", "welfare", "revenue", "throughput"] | None = None
    start: dict[str, float] | str | None = None
    gap: PositiveFloat | None = None
    dispersion: PositiveFloat | None = None
    external: ExternalSettings | None = None
    search: SearchSettings = SearchSettings()

    @model_validator(mode="after")
    def _suit_the_oracle(self) -> "TuneSettings":
        for name, oracle in ("dispersion", "logit"), ("external", "external"):
            if self.oracle == oracle and getattr(self, name) is None:
                raise ValueError(f'oracle = "{oracle}" needs tune.{name}. Add it.')
            if self.oracle != oracle and getattr(self, name) is not None:
                raise ValueError(f'tune.{name} is for oracle = "{oracle}". Set that, or remove it.')
        if self.external and self.gap:
            raise ValueError("An external program is not told a gap. Remove it.")
        return self


def run_study(study: Study, options: RunOptions) -> Tuning:
    """Tune the study's tolls, and set them beside no toll and, if static, the first best."""
    settings = study.settings(TuneSettings)
    search = settings.search.search(options)
    problem = options.problem(study) if study.has_network or not settings.external else None
    family, notes = _family(settings, problem)
    oracle, judge = _oracles(settings, study, problem, family)
    # Under elastic demand the least travel time is had by pricing everyone off the road.
    elastic = problem is not None and not problem.has_fixed_demand
    tuning = tune(
        oracle,
        family,
        search,
        objective=settings.objective or ("welfare" if elastic else "total_travel_time"),
        start=_start(settings, study, oracle, problem),
        baseline=FixedTolls(),
        judge=judge,
    )
    references = {"no toll": tuning.references[BASELINE]} if tuning.references else {}
    if problem and settings.oracle == "static" and (best := _first_best(problem)):
        references["first best"] = best
    return replace(tuning, references=references, notes=(*tuning.notes, *notes))


def _start(
    settings: TuneSettings, study: Study, oracle: Oracle, problem: Problem | None
) -> dict[str, float] | FixedTolls | None:
    """Parameters by name, "static", or the name of a file of tolls."""
    if not isinstance(settings.start, str):
        return settings.start
    if problem is None:
        raise InputError("Without a network, give tune.start as values by parameter.")
    if settings.start == "static":
        return static_policy(oracle, problem)
    tolls = read_tolls(study.resolve(settings.start), problem.network).tolist()
    return FixedTolls(dict(zip(problem.network.links, tolls, strict=True)))


def _family(settings: TuneSettings, problem: Problem | None) -> tuple[LinkTolls, tuple[str, ...]]:
    """The tolls to tune, within the problem's own limits too, and notes on their bounds."""
    rules = Pricing(**settings.model_dump(include=_RULES))
    if problem is None:
        if settings.upper is None or settings.per_distance:
            raise InputError("Without a network, give tune.upper, and leave out per_distance.")
        return LinkTolls.of(rules), ()
    if problem.limits.min_revenue is not None or problem.limits.max_revenue is not None:
        raise InputError(
            'A tune study can\'t hold revenue to a range. Remove it, or set kind = "second-best".'
        )
    return LinkTolls.of(rules, problem), rules.parameters(problem).notes


def _oracles(
    settings: TuneSettings, study: Study, problem: Problem | None, family: LinkTolls
) -> tuple[Oracle, Oracle | None]:
    """The oracle of the search, and a tighter one for the final figures if it is loose."""
    if program := settings.external:
        limit = program.time_limit
        folder = study.path.parent
        return ExternalProgram(program.command, family.links, time_limit=limit, folder=folder), None
    assert problem is not None
    gap = settings.gap or _TIGHT
    oracle: StaticEquilibrium | LogitEquilibrium = StaticEquilibrium(problem, gap=gap)
    if settings.dispersion:
        oracle = LogitEquilibrium(problem, settings.dispersion, gap=gap)
    return oracle, replace(oracle, gap=_TIGHT) if gap > _TIGHT else None


def _first_best(problem: Problem) -> Outcome | None:
    """The system optimum. Many tolls reach it, so it has no one revenue."""
    if progress.interrupted():
        return None
    optimum = assign(problem, "so", gap=_TIGHT)
    outcome = replace(assignment_outcome(optimum), revenue=float("nan"), state=None)
    return outcome if optimum.converged else None
