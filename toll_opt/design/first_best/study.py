"""A study of the kind `compare`."""

from collections.abc import Mapping
from typing import Any, Literal

from toll_opt.design.first_best.comparison import compare
from toll_opt.design.first_best.periods import PeriodComparison
from toll_opt.design.first_best.side_by_side import Comparison
from toll_opt.design.stress.study import study_periods, study_scenarios
from toll_opt.design.studies import RunOptions
from toll_opt.io import Section, Study
from toll_opt.io.reading import warn
from toll_opt.io.study_scenarios import read_robust
from toll_opt.network import Problem


class CompareSettings(Section):
    """The `[compare]` table."""

    schemes: tuple[str, ...] | None = None
    keep: float | None = None
    time_limit: float | None = None
    work_limit: float | None = None
    seed: int | None = None
    break_ties: bool = True
    multipliers: Literal["optimal", "free"] | dict[str, float] = "optimal"
    margin: float | None = None
    stress: bool | None = None


def run_study(study: Study, options: RunOptions) -> Comparison | PeriodComparison:
    """Compare the schemes that the study names, with the run's options over its own."""
    settings = study.settings(CompareSettings).model_dump()
    return run_settings(options.problem(study), study, settings, options)


def run_settings(
    problem: Problem, study: Study | None, settings: Mapping[str, Any], options: RunOptions
) -> Comparison | PeriodComparison:
    """Compare with these settings, over the periods and scenarios of the study if there is one."""
    scenarios = study_scenarios(study, options)
    if study is not None and read_robust(study, scenarios) is not None:
        warn(
            f"{study.path}: compare can't honour [robust], since first-best tolls are made for one "
            "forecast. They are only judged under the scenarios. second-best and frontier use it."
        )
    given = {**settings, **options.given("time_limit", "seed", "solvers")}
    given["periods"] = study_periods(study, options) or None
    result: Comparison | PeriodComparison = compare(problem, scenarios=scenarios, **given)
    return result
