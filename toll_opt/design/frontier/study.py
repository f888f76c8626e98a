"""A study of the kind `frontier`."""

from toll_opt.design.frontier.result import Frontier
from toll_opt.design.frontier.trace import frontier
from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study


class FrontierSettings(Section):
    """The `[frontier]` table."""

    booths: tuple[int, ...] | None = None
    tollable: tuple[str, ...] | None = None
    time_limit: float | None = None
    seed: int = 0


def run_study(study: Study, options: RunOptions) -> Frontier:
    settings = study.settings(FrontierSettings).model_dump()
    return frontier(options.problem(study), **settings | options.given("time_limit", "seed"))
