"""A study of the kind `assign`."""

from typing import Literal

from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study, read_tolls
from toll_opt.network import Assignment
from toll_opt.solvers.engine.assign import assign


class AssignSettings(Section):
    """The `[assign]` table. `tolls` is a table of them by link, or a file."""

    principle: Literal["ue", "so"] = "ue"
    gap: float = 1e-12
    time_limit: float | None = None
    tolls: dict[str, float] | str | None = None


def run_study(study: Study, options: RunOptions) -> Assignment:
    settings, problem = study.settings(AssignSettings).model_dump(), options.problem(study)
    if isinstance(settings["tolls"], str):
        path = study.resolve(settings["tolls"])
        settings["tolls"] = read_tolls(path, problem.network)
        problem = problem.replace(sources=(*problem.sources, path))
    return assign(problem, **settings | options.given("time_limit"))
