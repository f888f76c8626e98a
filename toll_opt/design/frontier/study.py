"""A study of the kind `frontier`."""

from toll_opt.design.frontier.result import Frontier
from toll_opt.design.frontier.trace import frontier
from toll_opt.design.second_best.study import DesignSettings
from toll_opt.design.studies import RunOptions
from toll_opt.io import Study
from toll_opt.network import Problem


class FrontierSettings(DesignSettings):
    """The `[frontier]` table. `booths` has the numbers of booths to design for."""

    booths: tuple[int, ...] | None = None


def run_study(study: Study, options: RunOptions) -> Frontier:
    """Trace the study's frontier, for its periods and scenarios if it has any."""
    settings = study.settings(FrontierSettings)
    return run_settings(options.problem(study), settings, options, study)


def run_settings(
    problem: Problem,
    settings: FrontierSettings,
    options: RunOptions,
    study: Study | None = None,
    objective: str | None = None,
) -> Frontier:
    """The frontier that the settings ask for, with the periods and scenarios of any study."""
    search = settings.search(options, study, objective)
    return frontier(problem, settings.booths, tollable=settings.rules("booths"), **search)
