"""A study of the kind `compare`."""

from typing import Literal

from toll_opt.design.first_best.comparison import Comparison, compare
from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study


class CompareSettings(Section):
    """The `[compare]` table."""

    schemes: tuple[str, ...] | None = None
    time_limit: float | None = None
    break_ties: bool = True
    multipliers: Literal["optimal", "free"] | dict[str, float] = "optimal"


def run_study(study: Study, options: RunOptions) -> Comparison:
    settings = study.settings(CompareSettings).model_dump()
    return compare(options.problem(study), **settings | options.given("time_limit", "solvers"))
