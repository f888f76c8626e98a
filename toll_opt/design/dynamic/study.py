"""A study of the kind `dynamic`."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast, get_args

from toll_opt.design.dynamic.comparison import booths_name, by_booths, compare_tolls
from toll_opt.design.dynamic.first_best import Aim, FirstBest
from toll_opt.design.dynamic.ladder import Plan
from toll_opt.design.dynamic.ranking import PathRanking
from toll_opt.design.dynamic.reading import read_problem
from toll_opt.design.dynamic.result import DynamicTolls
from toll_opt.design.dynamic.settings import DynamicSettings, SchemeSettings, StartSettings
from toll_opt.design.dynamic.toll_files import read_policy
from toll_opt.design.studies import RunOptions
from toll_opt.design.tuning import Search
from toll_opt.errors import InputError
from toll_opt.io import Study, read_study
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic import (
    DensityFamily,
    DepartureChoice,
    Deterministic,
    DynamicEquilibrium,
    Logit,
    PathTolls,
    RuleFamily,
    TimeOfDayFamily,
)
from toll_opt.oracles.interface import Policy
from toll_opt.oracles.policies.fixed import LinkTolls


def load_dynamic(case: str | Path) -> DynamicEquilibrium:
    """The oracle of a dynamic study file or built-in case. Its `problem` has the data."""
    study = read_study(case)
    if study.kind != "dynamic":
        raise InputError(
            f"{study.path} is a study of the kind {study.kind}, not dynamic. To make a static "
            "problem dynamic, use Conversion().apply(load(case))."
        )
    return read_oracle(study, study.settings(DynamicSettings), RunOptions())


def run_study(study: Study, options: RunOptions) -> DynamicTolls:
    """A time limit holds for each scheme."""
    settings = study.settings(DynamicSettings)
    oracle = read_oracle(study, settings, options)
    plans: dict[str, Plan] = {}
    searches: dict[str, Search] = {}
    for name, scheme in settings.schemes.items():
        own = _plans(study, name, scheme, oracle.problem)
        if clash := own.keys() & plans.keys():
            raise InputError(f"{study.path}: two schemes are called '{min(clash)}'. Rename one.")
        plans |= own
        searches |= dict.fromkeys(own, (scheme.search or settings.search).search(options))
    return compare_tolls(
        oracle,
        plans,
        searches,
        objective=settings.objective,
        tradeoff=settings.tradeoff,
        bound=settings.bound,
        start=_start(study, settings, oracle.problem),
        descend=settings.descend,
        solvers=options.solvers,
    )


def read_oracle(study: Study, settings: DynamicSettings, options: RunOptions) -> DynamicEquilibrium:
    """The model that a dynamic study describes."""
    given = settings.model_dump(include={"dispersion", "alternatives", "gap"}, exclude_none=True)
    return DynamicEquilibrium(
        read_problem(study, settings, options),
        settings.loader,
        Logit(**given) if settings.choice == "logit" else Deterministic(**given),
        period=settings.period,
        max_loadings=settings.max_loadings,
        departure=DepartureChoice(settings.departure.dispersion) if settings.departure else None,
    )


def _start(study: Study, settings: DynamicSettings, problem: DynamicProblem) -> Policy | None:
    given = settings.start
    start = StartSettings(tolls=given) if isinstance(given, str) else given
    if start is None:
        return None
    return read_policy(study.resolve(start.tolls), problem.network, start.column)


def _plans(
    study: Study, name: str, scheme: SchemeSettings, problem: DynamicProblem
) -> dict[str, Plan]:
    """One plan, or one for each count of booths."""
    plan = _plan(study, scheme, problem)
    if not isinstance(scheme.booths, tuple):
        return {name: plan}
    assert isinstance(plan, LinkTolls | TimeOfDayFamily)
    limited = by_booths(plan, scheme.booths)
    return {f"{name}, {booths_name(count)}": each for count, each in limited.items()}


def _plan(study: Study, scheme: SchemeSettings, problem: DynamicProblem) -> Plan:
    if scheme.tolls in get_args(Aim):
        limits = {"links", "upper", "max_rate", "slack"} & scheme.model_fields_set
        return FirstBest(cast(Aim, scheme.tolls), scheme.times, **scheme.model_dump(include=limits))
    if scheme.tolls == "ranked-paths":
        return PathRanking(scheme.upper, scheme.increment, paths=scheme.paths, most=scheme.most)
    if scheme.tolls == "path":
        return PathTolls(scheme.paths or (), scheme.upper)
    links = problem.network.roads if scheme.links is None else scheme.links
    booths = scheme.booths if isinstance(scheme.booths, int) else None
    tolls = LinkTolls(links, scheme.lower, scheme.upper, shared=scheme.shared, booths=booths)
    if scheme.tolls == "uniform":
        return tolls
    if scheme.tolls == "density":
        return DensityFamily(tolls, scheme.slope)
    if scheme.tolls == "rule":
        file, _, name = scheme.rule.rpartition(":")
        return RuleFamily(tolls, _RuleInFile(study.resolve(file), name), scheme.parameters)
    return TimeOfDayFamily(tolls, scheme.times, scheme.tolls == "linear", scheme.max_rate)


@dataclass(frozen=True)
class _RuleInFile:
    """A function in the user's Python file. It pickles as its name, for workers to load."""

    path: Path
    name: str

    def __post_init__(self) -> None:
        if not self.path.is_file():
            raise InputError(f'There is no file {self.path}. Write rule = "FILE.py:FUNCTION".')
        if not callable(self._function):
            raise InputError(f"{self.path} has no function '{self.name}'. Correct the rule's name.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.name)

    def __call__(self, *arguments: Any, **parameters: float) -> Any:
        try:
            return self._function(*arguments, **parameters)
        except Exception as error:
            raise InputError(f"The rule {self.name} of {self.path} failed: {error!r}.") from error

    @cached_property
    def _function(self) -> Callable[..., Any]:
        try:
            function: Callable[..., Any] = runpy.run_path(str(self.path)).get(self.name)  # type: ignore[assignment]
        except Exception as error:
            raise InputError(f"{self.path} can't be run: {error!r}. Mend it.") from error
        return function
