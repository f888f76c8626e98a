"""Commands that run a study file, or the papers' cases."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from toll_opt.cli.options import Case, Seed, Solving, Workers

if TYPE_CHECKING:
    from toll_opt.results import Result


def run(
    case: Case,
    solving: Solving,
    where: Workers,
    seed: Seed = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds, as the kind of study counts them.")
    ] = None,
) -> "Result":
    """Run a study file, or a built-in case, of any kind."""
    from toll_opt.design import studies

    more = {"solvers": solving.solvers(), "reading": case.reading, **vars(where)}
    return studies.run(case.case, studies.RunOptions(seed, time_limit, **more))


def reproduce(
    paper: Annotated[
        str | None,
        Argument(help="yildirim-hearn, stewart-ge, stankova-bliemer, sharon or yang-saigal-zhou."),
    ] = None,
    sioux_falls: Annotated[
        Path | None, Option(metavar="DIR", help="That network's folder, for the rows that need it.")
    ] = None,
) -> "Result":
    """Compute the papers' figures afresh, beside the published ones."""
    from toll_opt.design import reproduce as design

    return design.reproduce(paper, sioux_falls=sioux_falls)
