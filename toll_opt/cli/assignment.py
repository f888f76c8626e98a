"""The command that solves an equilibrium or an optimum."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import (
    Case,
    OnePeriod,
    Output,
    Solving,
    Threads,
    TollFile,
    given,
)

if TYPE_CHECKING:
    from toll_opt.results import Result


def assign(
    case: Case,
    output: Output,
    toll_file: TollFile,
    solving: Solving,
    when: OnePeriod,
    principle: Annotated[str | None, Option(metavar="ue|so", help="By default, ue.")] = None,
    gap: Annotated[float | None, Option(help="The relative gap; by default 1e-12.")] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds.")] = None,
    threads: Threads = None,
) -> "Result":
    """Solve the user equilibrium or the system optimum.

    With --nlp-solver (toll_opt.ipopt is built in) or --solver-options, the Pyomo model is solved
    in place of the engine.
    """
    from toll_opt.design.assign_study import AssignSettings, run_settings

    flags = given(principle=principle and principle.lower(), gap=gap, time_limit=time_limit)
    settings = case.settings("assign", AssignSettings, **flags)
    problem = when.load(case, output, "flows")
    if toll_file.tolls or toll_file.column:
        settings |= toll_file.read_by_class(problem)._asdict()
    settings |= given(threads=threads, solvers=solving.solvers())
    return run_settings(problem, case.study(), settings)
