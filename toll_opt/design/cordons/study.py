"""A study of the kind `cordons`."""

from pathlib import Path

from toll_opt.design.cordons.comparison import cordons
from toll_opt.design.cordons.result import AreaComparison
from toll_opt.design.own_rules import periods_and_scenarios
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError
from toll_opt.io import Section, Study
from toll_opt.io.geojson import read_area
from toll_opt.network import Problem
from toll_opt.network.areas import Area, Direction


class CordonSettings(Section):
    """The `[cordons]` table: `nodes` or a GeoJSON `polygon`, and the arguments of `cordons`."""

    nodes: tuple[str, ...] | None = None
    polygon: Path | None = None
    schemes: tuple[str, ...] | None = None
    direction: Direction = "in"
    cordon_charge: float | None = None
    area_charge: float | None = None
    rate: float | None = None
    cap: float | None = None
    booths: int | None = None
    stress: bool | None = None
    time_limit: float | None = None
    work_limit: float | None = None
    seed: int = 0


def read_settings(study: Study) -> CordonSettings:
    """The study's table, with the path of its polygon taken from the study's folder."""
    settings = study.settings(CordonSettings)
    if settings.polygon is None:
        return settings
    return settings.model_copy(update={"polygon": study.resolve(settings.polygon)})


def run_study(study: Study, options: RunOptions) -> AreaComparison:
    """Compare the charges on the study's area."""
    settings = read_settings(study)
    return run_settings(options.problem(study), study, settings, options)


def run_settings(
    problem: Problem, study: Study | None, settings: CordonSettings, options: RunOptions
) -> AreaComparison:
    """Compare the charges on the area that the settings describe, in any periods of the study."""
    if (settings.nodes is None) == (settings.polygon is None):
        raise InputError("Give the area either as nodes (--nodes) or as a polygon (--polygon).")
    if settings.polygon is None:
        area = Area(settings.nodes or ())
    else:
        area = read_area(settings.polygon, problem.network)
        problem = problem.replace(sources=(*problem.sources, settings.polygon))
    arguments = settings.model_dump(exclude={"nodes", "polygon"})
    arguments |= options.given("time_limit", "seed")
    arguments |= periods_and_scenarios(study, options, "Area charges")
    return cordons(problem, area, **arguments)
