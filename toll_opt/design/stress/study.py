"""A study of the kind `stress`."""

from collections.abc import Sequence
from pathlib import Path

from toll_opt.design.loading import reference_costs
from toll_opt.design.stress.figures import Charges
from toll_opt.design.stress.judge import GAP, Schedule, stress
from toll_opt.design.stress.result import Stress
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError
from toll_opt.io import Section, Study
from toll_opt.io.columns import plain
from toll_opt.io.reading import Reading
from toll_opt.io.section import Count
from toll_opt.io.sheets import read_grid
from toll_opt.io.study_scenarios import read_periods, read_scenarios
from toll_opt.io.tolls import read_class_tolls
from toll_opt.network import Problem
from toll_opt.network.periods import Period
from toll_opt.network.scenarios import Scenario


class StressSettings(Section):
    """The `[stress]` table. `tolls` is a file, whose columns `schemes` names, or tolls by link."""

    tolls: dict[str, float] | Path | None = None
    schemes: tuple[str, ...] = ()
    gap: float = GAP
    workers: Count = 1
    time_limit: float | None = None


def read_settings(study: Study) -> StressSettings:
    """The study's table, with the path of its tolls taken from the study's folder."""
    settings = study.settings(StressSettings)
    if not isinstance(settings.tolls, Path):
        return settings
    return settings.model_copy(update={"tolls": study.resolve(settings.tolls)})


def run_study(study: Study, options: RunOptions) -> Stress:
    """Judge the study's tolls under its scenarios."""
    settings = read_settings(study)
    return run_settings(options.problem(study), study, settings, options)


def run_settings(
    problem: Problem, study: Study | None, settings: StressSettings, options: RunOptions
) -> Stress:
    """Judge the tolls that the settings give, under the scenarios of the study if there is one."""
    scenarios = study_scenarios(study, options)
    periods = study_periods(study, options)
    schemes = _schemes(problem, settings.tolls, settings.schemes, periods)
    if isinstance(settings.tolls, Path):
        problem = problem.replace(sources=(*problem.sources, settings.tolls))
    effort = settings.model_dump(include={"gap", "workers", "time_limit"})
    effort |= options.given("workers", "scheduler", "time_limit")
    return stress(problem, schemes, scenarios or None, periods=periods, **effort)


def study_scenarios(study: Study | None, options: RunOptions) -> tuple[Scenario, ...]:
    """The study's `[[scenarios]]`, read with these options. Without a study there are none."""
    if study is None:
        return ()
    return read_scenarios(study, {"reference_costs": reference_costs, **options.reading})


def study_periods(study: Study | None, options: RunOptions) -> tuple[Period, ...]:
    """The study's `[[periods]]`, read with these options. Without a study there are none."""
    if study is None:
        return ()
    return read_periods(study, {"reference_costs": reference_costs, **options.reading})


def _schemes(
    problem: Problem,
    tolls: dict[str, float] | Path | None,
    columns: Sequence[str],
    periods: Sequence[Period],
) -> dict[str, Schedule]:
    if tolls is None:
        raise InputError('No tolls were given. Add --tolls FILE, or tolls = "FILE" under [stress].')
    if isinstance(tolls, dict):
        if columns:
            raise InputError("schemes names columns of a file of tolls. Give one, or remove it.")
        return {"tolls": tolls}
    if not columns:
        return {"tolls": _schedule(problem, tolls, None, periods)}
    return {column: _schedule(problem, tolls, column, periods) for column in columns}


def _schedule(
    problem: Problem, path: Path, column: str | None, periods: Sequence[Period]
) -> Schedule:
    """A scheme's tolls: by period if the file has columns such as `toll_morning` for it."""
    headers = {period.name: f"{column or 'toll'}_{period.name}" for period in periods}
    found = [plain(cell) for cell in read_grid(path, Reading()).header(())] if periods else []
    if not any(cell.startswith(plain(own)) for cell in found for own in headers.values()):
        return Charges(*read_class_tolls(path, problem, column))
    return {name: Charges(*read_class_tolls(path, problem, own)) for name, own in headers.items()}
