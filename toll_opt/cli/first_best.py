"""Commands for first-best tolls."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import (
    Case,
    Links,
    OnePeriod,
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
    keep: Annotated[
        float | None,
        Option(metavar="SHARE", help="Let minsys and mintb keep only this much of the gain: 0.99."),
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
    margin: Annotated[
        float | None, Option(metavar="SHARE", help="By which unused routes must be dearer.")
    ] = None,
    stress: Annotated[
        bool | None, Option(help="Find each scheme's worst share; by default, if that is quick.")
    ] = None,
    by_class: Annotated[
        bool, Option("--by-class", help="Give each class of traveller tolls of its own.")
    ] = False,
    untollable: Links = None,
    value_of_time: ValueOfTime = None,
    threads: Threads = None,
) -> "Result":
    """Compare first-best toll schemes.

    The schemes are mscp, minsys, minrev, minmax, mintb, mintb-minrev, robinhood,
    mintb-robinhood, fairest and refundable. A study's periods share the booths.
    """
    from dataclasses import replace

    from toll_opt.design.first_best.study import CompareSettings, run_settings
    from toll_opt.design.studies import RunOptions

    flags = given(schemes=names(schemes), time_limit=time_limit, multipliers=multipliers)
    flags |= given(work_limit=work_limit, seed=seed, margin=margin, stress=stress, threads=threads)
    settings = case.settings("compare", CompareSettings, break_ties=break_ties, keep=keep, **flags)
    problem = case.load(output, "summary", "tolls")
    if value_of_time is not None:
        problem = problem.replace(value_of_time=value_of_time)
    if free := names(untollable):
        free += problem.limits.untollable
        problem = problem.replace(limits=replace(problem.limits, untollable=free))
    if by_class:
        problem = problem.replace(limits=replace(problem.limits, by_class=True))
    options = RunOptions(solvers=solving.solvers(), reading=case.reading)
    return run_settings(problem, case.study(), settings, options)


def verify(
    case: Case,
    output: Output,
    toll_file: TollFile,
    when: OnePeriod,
    tolerance: Annotated[float, Option(help="The gap to allow; rounded tolls need 1e-3.")] = 1e-8,
) -> "Result":
    """Say whether given tolls are first-best."""
    from toll_opt.design import first_best
    from toll_opt.design.first_best.comparison import system_optimum

    problem = when.load(case, output)
    tolls, class_tolls = toll_file.read_by_class(problem)
    optimum = system_optimum(problem)
    return first_best.verify(optimum, tolls, class_tolls=class_tolls, tolerance=tolerance)


def ranges(
    case: Case,
    output: Output,
    when: OnePeriod,
    links: Links = None,
    subsidies: Annotated[bool, Option("--subsidies", help="Let tolls be negative.")] = False,
    traveller_class: Annotated[
        str | None, Option("--class", help="Whose tolls, if they are by class.")
    ] = None,
) -> "Result":
    """Show how far each link's first-best toll can move."""
    from toll_opt.cli.listing import Listing
    from toll_opt.design.first_best import toll_ranges
    from toll_opt.design.first_best.comparison import system_optimum

    problem = when.load(case, output, "ranges")
    table = toll_ranges(
        system_optimum(problem), names(links), subsidies=subsidies, traveller_class=traveller_class
    )
    return Listing("ranges", table, {"case": problem.name})
