"""A study of the kind `express-lanes`."""

from dataclasses import fields

from toll_opt.design.express.pricing import GAP, Aim, express_lanes
from toll_opt.design.express.result import ExpressTolls
from toll_opt.design.own_rules import periods_and_scenarios
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError
from toll_opt.io import Section, Study
from toll_opt.network import Problem
from toll_opt.network.express import ExpressLanes, add_lanes, lane_beside

_RULES = {field.name for field in fields(ExpressLanes)} - {"segments"}


class ExpressSettings(Section):
    """The `[express-lanes]` table: the fields of `ExpressLanes`, and the arguments of the calls.

    With `lane_capacity`, `segments` names free links, beside which lanes are added.
    """

    segments: tuple[str, ...] | dict[str, tuple[str, ...]] = ()
    lane_capacity: float | None = None
    converted: bool = False
    target_speed: float | None = None
    speed_share: float | None = None
    hour: float = 60.0
    floor: float = 0.0
    cap: float | None = None
    per_distance: bool = False
    exempt: tuple[str, ...] = ()
    banned: tuple[str, ...] = ()
    aim: Aim = "speed"
    gap: float = GAP
    time_limit: float | None = None
    seed: int = 0


def run_study(study: Study, options: RunOptions) -> ExpressTolls:
    """Price the study's lanes in each of its periods."""
    return run_settings(options.problem(study), study, study.settings(ExpressSettings), options)


def run_settings(
    problem: Problem, study: Study | None, settings: ExpressSettings, options: RunOptions
) -> ExpressTolls:
    """Price the lanes that the settings describe, in the periods of the study if there is one."""
    rules = settings.model_dump(include=_RULES)
    lanes = ExpressLanes(settings.segments, **rules)
    if settings.lane_capacity is not None:
        capacity = settings.lane_capacity
        problem = add_lanes(problem, lanes.links, capacity, converted=settings.converted)
        added = {name: list(map(lane_beside, links)) for name, links in lanes.by_name.items()}
        lanes = ExpressLanes(added, **rules)
    elif settings.converted:
        raise InputError(
            "converted has no use without lane_capacity. Give the capacity to convert."
        )
    search = settings.model_dump(include={"gap", "time_limit", "seed"})
    search |= options.given("time_limit", "seed")
    search |= periods_and_scenarios(study, options, "Express lanes")
    return express_lanes(problem, lanes, settings.aim, **search)
