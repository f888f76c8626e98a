"""A study of the kind `assign`, whose result under tolls says who wins and who loses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import pandas as pd

from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study, read_class_tolls
from toll_opt.network import Assignment, Problem
from toll_opt.network.incidence import Incidence, incidence
from toll_opt.solvers.engine.assign import assign


class AssignSettings(Section):
    """The `[assign]` table. `tolls` is a table of them by link, or a file."""

    principle: Literal["ue", "so"] = "ue"
    gap: float = 1e-12
    time_limit: float | None = None
    tolls: dict[str, float] | str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class TolledAssignment(Assignment):
    """An equilibrium under tolls, with its `incidence` beside the equilibrium without them."""

    incidence: Incidence = field(kw_only=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of the assignment, and who wins and loses."""
        return super().tables() | self.incidence.tables()

    def preview(self) -> list[pd.DataFrame]:
        """The flows, and what each class gains."""
        return [*super().preview(), self.incidence.by_class]

    def to_dict(self) -> dict[str, Any]:
        """The figures of the assignment, and of its `incidence`."""
        return super().to_dict() | {"incidence": self.incidence.to_dict()}


def run_study(study: Study, options: RunOptions) -> Assignment:
    """Solve the study's assignment, with the run's time limit over its own."""
    settings = study.settings(AssignSettings).model_dump() | options.given("time_limit")
    return run_settings(options.problem(study), study, settings)


def run_settings(problem: Problem, study: Study | None, settings: Mapping[str, Any]) -> Assignment:
    """Solve with these options of `assign`, where `tolls` may name a file of the study."""
    settings = dict(settings)
    if study is not None and isinstance(settings.get("tolls"), str):
        path = study.resolve(settings["tolls"])
        settings |= read_class_tolls(path, problem)._asdict()
        problem = problem.replace(sources=(*problem.sources, path))
    found = assign(problem, **settings)
    if found.principle != "ue" or not found.layer_toll.any() or not found.converged:
        return found
    effort = {name: settings[name] for name in ("gap", "time_limit", "threads") if name in settings}
    untolled = assign(problem, warm_start=found, **effort)
    if not untolled.converged:
        return found
    own = {each.name: getattr(found, each.name) for each in fields(found)}
    return TolledAssignment(**own, incidence=incidence(untolled, found))
