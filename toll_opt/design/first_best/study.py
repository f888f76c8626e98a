"""A study of the kind `compare`."""

from typing import Literal

from toll_opt.design.first_best.comparison import Comparison, compare
from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study


class CompareSettings(Section):
    """The `[compare]` table."""

    schemes: tuple[str, ...] | None = None
    time_limit: float | None = None
    work_limit: float | None = None
    seed: int | None = None
    break_ties: bool = True
    multipliers: Literal["optimal", "free"] | dict[str, float] = "optimal"


def run_study(study: Study, options: RunOptions) -> Comparison:
    """Compare the schemes that the study names, with the run's options over its own."""
    settings = study.settings(CompareSettings).model_dump()
    given = options.given("time_limit", "seed", "solvers")
    return compare(options.problem(study), **settings | given)
