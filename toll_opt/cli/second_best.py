"""Commands for tolls on few links."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from toll_opt.cli.options import (
    Case,
    Links,
    Output,
    Seed,
    Solving,
    ValueOfTime,
    Workers,
    given,
    names,
)
from toll_opt.errors import InputError

if TYPE_CHECKING:
    from toll_opt.results import Result


@dataclass(frozen=True)
class Designing:
    """What both commands take: rules for the tolls, the aim, and the limit in work."""

    upper: Annotated[float | None, Option("--upper", "--max-toll", help="The largest toll.")] = None
    step: Annotated[float | None, Option(help="Every toll is a multiple of this.")] = None
    min_toll: Annotated[float | None, Option(help="The least toll that is not zero.")] = None
    by_class: Annotated[
        bool | None, Option("--by-class", help="Each class has tolls of its own.")
    ] = None
    cost_per_booth: Annotated[
        float | None, Option(help="To run a booth, for the time that the trips cover.")
    ] = None
    cost_per_transaction: Annotated[
        float | None, Option(help="To charge one vehicle at one booth.")
    ] = None
    robust: Annotated[
        str | None,
        Option(metavar="worst|mean", help="Design for a study's scenarios, or the default ones."),
    ] = None
    stress: Annotated[
        bool | None,
        Option("--stress/--no-stress", help="Find the worst share; by default if it is cheap."),
    ] = None
    work_limit: Annotated[
        float | None, Option(help="In about milliseconds. Unlike seconds, it repeats exactly.")
    ] = None

    @property
    def flags(self) -> dict[str, Any]:
        """Those that were given, and that a study's own table has keys for."""
        return given(**vars(self) | {"robust": None})


def second_best(
    case: Case,
    output: Output,
    solving: Solving,
    where: Workers,
    designing: Designing,
    tollable: Links = None,
    method: Annotated[
        str | None,
        Option(help="gradient (default), mpec, global, pattern, grid, cma, evolution, surrogate."),
    ] = None,
    cordon: Annotated[bool, Option("--cordon", help="One toll, or rate, for all links.")] = False,
    per_distance: Annotated[
        bool | None, Option("--per-distance", help="Charge a rate on each link's length.")
    ] = None,
    revenue_weight: Annotated[
        float | None, Option(help="From 0, for net benefit alone, to 1, for revenue alone.")
    ] = None,
    booths: Annotated[int | None, Option(min=0, help="Toll at most this many links.")] = None,
    budget: Annotated[int | None, Option(min=1, help="Evaluations of an outer loop.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds.")] = None,
    value_of_time: ValueOfTime = None,
    seed: Seed = None,
) -> "Result":
    """Find the best tolls on the links that may be tolled.

    A study file can also set bounds by link, several cordons and a range for the revenue.
    """
    from toll_opt.design.second_best.study import SecondBestSettings, run_settings
    from toll_opt.design.studies import RunOptions

    flags = given(tollable=names(tollable), method=method, per_distance=per_distance)
    flags |= given(revenue_weight=revenue_weight, booths=booths, budget=budget)
    settings = case.settings("second-best", SecondBestSettings, **flags, **designing.flags)
    if cordon and not settings.get("tollable"):
        raise InputError("A cordon needs its links. Name them, as in --tollable 7-3,7-4.")
    if cordon:
        settings["shared"] = [settings["tollable"]]
    options = RunOptions(
        seed, time_limit, **vars(where), solvers=solving.solvers(), reading=case.reading
    )
    problem = case.load(output, "summary", "tolls")
    if value_of_time is not None:
        problem = problem.replace(value_of_time=value_of_time)
    chosen = SecondBestSettings.model_construct(**settings)
    return run_settings(problem, chosen, options, case.study(), designing.robust)


def frontier(
    case: Case,
    output: Output,
    designing: Designing,
    booths: Annotated[
        str | None, Option(metavar="1,2,5", help="By default, from none up to MINTB's count.")
    ] = None,
    tollable: Links = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds in all.")] = None,
    seed: Seed = None,
) -> "Result":
    """Show what each number of booths can buy."""
    from toll_opt.design.frontier.study import FrontierSettings, run_settings
    from toll_opt.design.studies import RunOptions

    try:
        counts = None if booths is None else [int(count) for count in names(booths) or ()]
    except ValueError:
        raise InputError(f"--booths takes whole numbers, such as 1,2,5, not {booths}.") from None
    flags = given(booths=counts, tollable=names(tollable), **designing.flags)
    settings = FrontierSettings.model_construct(
        **case.settings("frontier", FrontierSettings, **flags)
    )
    options = RunOptions(seed, time_limit, reading=case.reading)
    problem = case.load(output, "frontier", "tolls")
    return run_settings(problem, settings, options, case.study(), designing.robust)
