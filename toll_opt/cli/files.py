"""Commands that solve nothing: they look at files, and write them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from toll_opt.cli.options import Case, OnePeriod, Output, TollFile
from toll_opt.errors import InputError

if TYPE_CHECKING:
    from toll_opt.io.export import ExportFormat
    from toll_opt.results import Result

_FIRST_PERIOD = OnePeriod()


def check(case: Case, output: Output) -> "Result":
    """Report what was read, how each column was read, and what looks wrong."""
    import pandas as pd

    from toll_opt.cli.listing import Listing
    from toll_opt.design.stress.study import study_scenarios
    from toll_opt.design.studies import RunOptions, read_settings
    from toll_opt.io import columns_read, inspect_problem

    if study := case.study():
        settings = sorted(read_settings(study).model_fields_set)
        if not study.has_network:
            table = pd.DataFrame({"setting": settings, "valid": True})
            return Listing("settings", table, {"case": study.name, "kind": study.kind})
    with columns_read() as entries:
        problem = case.load(output)
        own = len(entries)
        periods = case.periods()
        scenarios = study_scenarios(study, RunOptions(reading=case.reading))
    known = {entry.source for entry in entries[:own]}  # other trips are read with the case again
    entries[own:] = [entry for entry in entries[own:] if entry.source not in known]
    for changes in *periods, *scenarios:
        changes.apply(problem)  # which refuses one that doesn't fit the problem
    return replace(
        inspect_problem(problem, entries),
        periods=tuple(period.name for period in periods),
        scenarios=tuple(scenario.name for scenario in scenarios),
    )


def cases() -> "Result":
    """List the built-in cases."""
    import pandas as pd

    from toll_opt.cases import built_in_cases
    from toll_opt.cli.listing import Listing

    rows = [(name, study.kind, study.description) for name, study in built_in_cases().items()]
    return Listing("cases", pd.DataFrame(rows, columns=["name", "kind", "description"]))


def init(
    output: Output,
    file: Annotated[Path, Argument(help="The study to write.")] = Path("study.toml"),
    case: Annotated[str, Option(help="Its network: a built-in name or a folder.")] = "nine-node",
) -> "Result":
    """Write a commented study file to start from."""
    from toll_opt.io import starter_study
    from toll_opt.io.study import built_in_studies, locate
    from toll_opt.io.writing import write_files

    path = (output.out or Path()) / file
    if path.suffix.lower() != ".toml":
        path /= "study.toml"
    if path.exists():
        raise InputError(f"{path} exists already. Give another name, or remove it.")
    found = locate(case)
    if found not in built_in_studies().values():  # a study's paths start from its own folder
        relative = Path(os.path.relpath(found.resolve(), path.resolve().parent)).as_posix()
        case = f"./{relative}" if relative in built_in_studies() else relative
    return _written(write_files({path: starter_study(case)}, ()))


def export(
    case: Case,
    output: Output,
    toll_file: TollFile,
    format: Annotated[str, Option(metavar="geojson|tntp|gmns")] = "geojson",
    when: OnePeriod = _FIRST_PERIOD,
) -> "Result":
    """Write tolls as GeoJSON, or a tolled network as TNTP or GMNS, into --out DIR.

    Where demand varies, the trips written are those of the equilibrium under the tolls.
    """
    from toll_opt.io import export_tolls
    from toll_opt.solvers.engine.assign import assign

    if output.out is None:
        raise InputError("Say where the files go, with --out DIR.")
    problem = when.load(case, output)
    tolls, class_tolls = toll_file.read_by_class(problem)
    problem = problem.replace(sources=(*problem.sources, toll_file.tolls))
    is_layer = format == "geojson"
    trips = None
    if not (is_layer or problem.has_fixed_demand):
        trips = assign(problem.replace(constraints=()), tolls=tolls, class_tolls=class_tolls).trips
    path = output.out / "tolls.geojson" if is_layer else output.out
    kind = cast("ExportFormat", format)
    return _written(export_tolls(problem, tolls, path, kind, trips=trips, class_tolls=class_tolls))


def _written(paths: list[Path]) -> "Result":
    import pandas as pd

    from toll_opt.cli.listing import Listing

    return Listing("files", pd.DataFrame({"written": list(map(str, paths))}), written=True)
