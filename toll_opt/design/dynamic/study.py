"""A study of the kind `dynamic`."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from toll_opt.design.dynamic.comparison import compare_tolls
from toll_opt.design.dynamic.ranking import PathRanking
from toll_opt.design.dynamic.reading import read_problem
from toll_opt.design.dynamic.result import DynamicTolls
from toll_opt.design.dynamic.settings import DynamicSettings, SchemeSettings
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError
from toll_opt.io import Study, read_study
from toll_opt.oracles.dynamic import (
    DensityFamily,
    Deterministic,
    DynamicEquilibrium,
    Logit,
    PathTolls,
    RuleFamily,
    TimeOfDayFamily,
)
from toll_opt.oracles.interface import PolicyFamily
from toll_opt.oracles.policies.fixed import LinkTolls


def load_dynamic(case: str | Path) -> DynamicEquilibrium:
    """The oracle of a dynamic study file or built-in case. Its `problem` has the data."""
    study = read_study(case)
    if study.kind != "dynamic":
        raise InputError(
            f"{study.path} is a study of the kind {study.kind}, not dynamic. To make a static "
            "problem dynamic, use Conversion().apply(load(case))."
        )
    return _oracle(study, study.settings(DynamicSettings), RunOptions())


def run_study(study: Study, options: RunOptions) -> DynamicTolls:
    """A time limit holds for each search."""
    settings = study.settings(DynamicSettings)
    schemes = settings.schemes.items()
    return compare_tolls(
        _oracle(study, settings, options),
        {name: _family(study, scheme) for name, scheme in schemes},
        {name: (scheme.search or settings.search).search(options) for name, scheme in schemes},
        objective=settings.objective,
        tradeoff=settings.tradeoff,
        bound=settings.bound,
    )


def _oracle(study: Study, settings: DynamicSettings, options: RunOptions) -> DynamicEquilibrium:
    given = settings.model_dump(include={"dispersion", "alternatives", "gap"}, exclude_none=True)
    return DynamicEquilibrium(
        read_problem(study, settings, options),
        settings.loader,
        Logit(**given) if settings.choice == "logit" else Deterministic(**given),
        period=settings.period,
        max_loadings=settings.max_loadings,
    )


def _family(study: Study, scheme: SchemeSettings) -> PolicyFamily | PathRanking:
    if scheme.tolls == "ranked-paths":
        return PathRanking(scheme.upper, scheme.increment, paths=scheme.paths, most=scheme.most)
    if scheme.tolls == "path":
        return PathTolls(scheme.paths or (), scheme.upper)
    tolls = LinkTolls(scheme.links, scheme.lower, scheme.upper, shared=scheme.shared)
    if scheme.tolls == "uniform":
        return tolls
    if scheme.tolls == "density":
        return DensityFamily(tolls, scheme.slope)
    if scheme.tolls == "rule":
        file, _, name = scheme.rule.rpartition(":")
        return RuleFamily(tolls, _RuleInFile(study.resolve(file), name), scheme.parameters)
    return TimeOfDayFamily(tolls, scheme.times, interpolate=scheme.tolls == "linear")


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
