"""Commands for tolls on few links."""

from typing import TYPE_CHECKING, Annotated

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


def second_best(
    case: Case,
    output: Output,
    solving: Solving,
    where: Workers,
    tollable: Links = None,
    method: Annotated[
        str | None,
        Option(help="gradient (default), mpec, global, pattern, grid, cma, evolution, surrogate."),
    ] = None,
    upper: Annotated[
        float | None, Option("--upper", "--max-toll", help="The largest toll.")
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

    flags = given(tollable=names(tollable), method=method, upper=upper, per_distance=per_distance)
    flags |= given(revenue_weight=revenue_weight, booths=booths, budget=budget)
    settings = case.settings("second-best", SecondBestSettings, **flags)
    if "tollable" not in settings:
        raise InputError("No link is tollable. Name some, as in --tollable 5-7,6-8.")
    if cordon:
        settings["shared"] = [settings["tollable"]]
    options = RunOptions(seed, time_limit, **vars(where), solvers=solving.solvers())
    problem = case.load(output, "summary", "tolls")
    if value_of_time is not None:
        problem = problem.replace(value_of_time=value_of_time)
    return run_settings(problem, SecondBestSettings.model_construct(**settings), options)


def frontier(
    case: Case,
    output: Output,
    booths: Annotated[
        str | None, Option(metavar="1,2,5", help="By default, from none up to MINTB's count.")
    ] = None,
    tollable: Links = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds in all; 60.")] = None,
    seed: Seed = None,
) -> "Result":
    """Show what each number of booths can buy."""
    from toll_opt.design import frontier as design
    from toll_opt.design.frontier.study import FrontierSettings

    try:
        counts = None if booths is None else [int(count) for count in names(booths) or ()]
    except ValueError:
        raise InputError(f"--booths takes whole numbers, such as 1,2,5, not {booths}.") from None
    flags = given(booths=counts, tollable=names(tollable), time_limit=time_limit, seed=seed)
    settings = case.settings("frontier", FrontierSettings, **flags)
    return design.frontier(case.load(output, "frontier", "tolls"), **settings)
