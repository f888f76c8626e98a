"""The command that judges tolls under scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import Case, Output, given, names

if TYPE_CHECKING:
    from toll_opt.results import Result


def stress(
    case: Case,
    output: Output,
    tolls: Annotated[
        Path | None, Option(metavar="FILE", help="A table of tolls by link, such as tolls.csv.")
    ] = None,
    scheme: Annotated[
        str | None,
        Option("--scheme", "--column", metavar="A,B", help="Which of its columns to judge."),
    ] = None,
    gap: Annotated[float | None, Option(help="The relative gap; by default 1e-8.")] = None,
    workers: Annotated[int | None, Option(min=1, help="Processes for the scenarios.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask cluster for the scenarios.")
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds in all.")] = None,
) -> "Result":
    """Show how much of the gain tolls keep when the forecast is wrong.

    The scenarios are a study's [[scenarios]]. Without any they are the forecast; demand times 0.8,
    0.9, 1.1 and 1.2; and values of time times 0.8 and 1.2.
    """
    from toll_opt.design.stress.study import StressSettings, read_settings, run_settings
    from toll_opt.design.studies import RunOptions

    study = case.study()
    settings = read_settings(study) if study and study.kind == "stress" else StressSettings()
    if tolls:  # the study's columns are those of its own file
        settings = settings.model_copy(update={"tolls": tolls, "schemes": ()})
    settings = settings.model_copy(update=given(schemes=names(scheme), gap=gap))
    options = RunOptions(None, time_limit, workers, scheduler, reading=case.reading)
    return run_settings(case.load(output, "summary", "scenarios"), study, settings, options)
