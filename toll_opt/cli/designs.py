"""Commands that solve a static problem."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import (
    Case,
    Output,
    Seed,
    Solving,
    Threads,
    TollFile,
    ValueOfTime,
    Workers,
    given,
    names,
)
from toll_opt.errors import InputError

if TYPE_CHECKING:
    from toll_opt.results import Result

Links = Annotated[str | None, Option(metavar="LINKS", help="Link ids, such as 5-7,6-8.")]


def compare(
    case: Case,
    output: Output,
    solving: Solving,
    schemes: Annotated[
        str | None, Option(metavar="A,B", help="By default, all that apply.")
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds a scheme.")] = None,
    break_ties: Annotated[
        bool | None, Option(help="Go on to fewer booths and a smaller top charge, by default.")
    ] = None,
    multipliers: Annotated[
        str | None, Option(metavar="optimal|free", help="How constraint costs may vary.")
    ] = None,
    untollable: Links = None,
    value_of_time: ValueOfTime = None,
    threads: Threads = None,
) -> "Result":
    """Compare first-best toll schemes.

    The schemes are mscp, minsys, minrev, minmax, mintb, mintb-minrev, robinhood and
    mintb-robinhood.
    """
    from dataclasses import replace

    from toll_opt.design import first_best
    from toll_opt.design.first_best.study import CompareSettings

    flags = given(schemes=names(schemes), time_limit=time_limit, multipliers=multipliers)
    settings = case.settings("compare", CompareSettings, break_ties=break_ties, **flags)
    problem = case.load(output, "summary", "tolls")
    if value_of_time is not None:
        problem = problem.replace(value_of_time=value_of_time)
    if free := names(untollable):
        free += problem.limits.untollable
        problem = problem.replace(limits=replace(problem.limits, untollable=free))
    return first_best.compare(
        problem, **settings, **given(solvers=solving.solvers(), threads=threads)
    )


def assign(
    case: Case,
    output: Output,
    toll_file: TollFile,
    solving: Solving,
    principle: Annotated[str | None, Option(metavar="ue|so", help="By default, ue.")] = None,
    gap: Annotated[float | None, Option(help="The relative gap; by default 1e-12.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds.")] = None,
    threads: Threads = None,
) -> "Result":
    """Solve the user equilibrium or the system optimum.

    With --nlp-solver (toll_opt.ipopt is built in) or --solver-options, the Pyomo model is solved
    in place of the engine.
    """
    from toll_opt.design.assign_study import AssignSettings
    from toll_opt.io import read_study, read_tolls
    from toll_opt.solvers.engine import assign as solver

    flags = given(principle=principle and principle.lower(), gap=gap, time_limit=time_limit)
    settings, problem = case.settings("assign", AssignSettings, **flags), case.load(output, "flows")
    if toll_file.tolls or toll_file.column:
        settings["tolls"] = toll_file.read(problem)
    elif isinstance(settings.get("tolls"), str):
        path = read_study(case.case).resolve(settings["tolls"])
        settings["tolls"] = read_tolls(path, problem.network)
    return solver.assign(problem, threads=threads, solvers=solving.solvers(), **settings)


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


def verify(
    case: Case,
    output: Output,
    toll_file: TollFile,
    tolerance: Annotated[float, Option(help="The gap to allow; rounded tolls need 1e-3.")] = 1e-8,
) -> "Result":
    """Say whether given tolls are first-best."""
    from toll_opt.design import first_best
    from toll_opt.design.first_best.comparison import system_optimum

    problem = case.load(output)
    tolls = toll_file.read(problem)
    return first_best.verify(system_optimum(problem), tolls, tolerance=tolerance)


def ranges(
    case: Case,
    output: Output,
    links: Links = None,
    subsidies: Annotated[bool, Option("--subsidies", help="Let tolls be negative.")] = False,
) -> "Result":
    """Show how far each link's first-best toll can move."""
    from toll_opt.cli.listing import Listing
    from toll_opt.design.first_best import toll_ranges
    from toll_opt.design.first_best.comparison import system_optimum

    problem = case.load(output, "ranges")
    table = toll_ranges(system_optimum(problem), names(links), subsidies=subsidies)
    return Listing("ranges", table, {"case": problem.name})
