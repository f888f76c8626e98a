"""Commands for first-best tolls."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import (
    Case,
    Links,
    Output,
    Seed,
    Solving,
    Threads,
    TollFile,
    ValueOfTime,
    given,
    names,
)

if TYPE_CHECKING:
    from toll_opt.results import Result


def compare(
    case: Case,
    output: Output,
    solving: Solving,
    schemes: Annotated[
        str | None, Option(metavar="A,B", help="By default, all that apply.")
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds a scheme.")] = None,
    work_limit: Annotated[
        float | None,
        Option(metavar="UNITS", help="Work a scheme, for a run that repeats; 1000 is about 1 s."),
    ] = None,
    seed: Seed = None,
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
    flags |= given(work_limit=work_limit, seed=seed)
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
