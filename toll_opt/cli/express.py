"""The command that prices express lanes."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import Case, Output, Seed, given, names

if TYPE_CHECKING:
    from toll_opt.results import Result


def express_lanes(
    case: Case,
    output: Output,
    segments: Annotated[
        str | None, Option(metavar="LINKS", help="The lanes' links, each with its own toll.")
    ] = None,
    lane_capacity: Annotated[
        float | None, Option(help="Add a lane of this capacity beside each of those links.")
    ] = None,
    converted: Annotated[
        bool | None, Option("--converted", help="Take that capacity from the free link.")
    ] = None,
    target_speed: Annotated[float | None, Option(help="In units of length an hour.")] = None,
    speed_share: Annotated[
        float | None, Option(help="The target as a share of the speed when empty.")
    ] = None,
    hour: Annotated[float | None, Option(help="An hour in units of time; by default 60.")] = None,
    floor: Annotated[float | None, Option(help="The least toll.")] = None,
    cap: Annotated[float | None, Option(help="The most toll.")] = None,
    per_distance: Annotated[
        bool | None, Option("--per-distance", help="The floor and the cap are rates on length.")
    ] = None,
    exempt: Annotated[str | None, Option(metavar="A,B", help="Classes that ride free.")] = None,
    banned: Annotated[
        str | None, Option(metavar="A,B", help="Classes that may not use the lanes.")
    ] = None,
    aim: Annotated[str | None, Option(metavar="speed|revenue", help="By default, speed.")] = None,
    gap: Annotated[float | None, Option(help="The relative gap; by default 1e-10.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds in all.")] = None,
    seed: Seed = None,
) -> "Result":
    """Find the least tolls that hold express lanes' speed, or the tolls of most revenue.

    A study file can also give segments of several links, and periods.
    """
    from toll_opt.design.express.study import ExpressSettings, run_settings
    from toll_opt.design.studies import RunOptions

    flags = given(segments=names(segments), lane_capacity=lane_capacity, converted=converted)
    flags |= given(floor=floor, cap=cap, per_distance=per_distance, exempt=names(exempt))
    flags |= given(banned=names(banned), hour=hour, aim=aim, gap=gap)
    settings = case.settings("express-lanes", ExpressSettings, **flags)
    if target_speed is not None or speed_share is not None:
        settings |= {"target_speed": target_speed, "speed_share": speed_share}
    options = RunOptions(seed, time_limit, reading=case.reading)
    problem = case.load(output, "segments", "tolls")
    unchecked = ExpressSettings.model_construct(**settings)
    return run_settings(problem, case.study(), unchecked, options)
