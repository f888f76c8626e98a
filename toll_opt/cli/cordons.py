"""The command that compares the ways to charge an area."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from toll_opt.cli.options import Case, Output, Seed, given, names

if TYPE_CHECKING:
    from toll_opt.results import Result


def cordons(
    case: Case,
    output: Output,
    nodes: Annotated[str | None, Option(metavar="A,B", help="The nodes in the area.")] = None,
    polygon: Annotated[
        Path | None, Option(metavar="FILE", help="The area as GeoJSON, in the nodes' coordinates.")
    ] = None,
    schemes: Annotated[
        str | None, Option(metavar="A,B", help="By default, cordon,area,distance.")
    ] = None,
    direction: Annotated[
        str | None, Option(metavar="in|out|both", help="The crossings to charge; by default in.")
    ] = None,
    cordon_charge: Annotated[float | None, Option(help="Fix the charge to cross.")] = None,
    area_charge: Annotated[float | None, Option(help="Fix the charge once a trip.")] = None,
    rate: Annotated[float | None, Option(help="Fix the rate on distance.")] = None,
    cap: Annotated[float | None, Option(help="Fix the most that a trip pays by distance.")] = None,
    booths: Annotated[
        int | None,
        Option(min=0, help="Free booths to compare; by default the cordon's count."),
    ] = None,
    stress: Annotated[
        bool | None, Option(help="Find each scheme's worst share; by default, if that is cheap.")
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds in all.")] = None,
    work_limit: Annotated[
        float | None, Option(help="For the free booths, in about milliseconds.")
    ] = None,
    seed: Seed = None,
) -> "Result":
    """Compare a cordon, an area charge and a distance rate with free booths and the first best."""
    from toll_opt.design.cordons.study import CordonSettings, read_settings, run_settings
    from toll_opt.design.studies import RunOptions

    study = case.study()
    settings = read_settings(study) if study and study.kind == "cordons" else CordonSettings()
    flags = given(schemes=names(schemes), direction=direction, booths=booths, stress=stress)
    flags |= given(work_limit=work_limit)
    flags |= given(cordon_charge=cordon_charge, area_charge=area_charge, rate=rate, cap=cap)
    if nodes is not None or polygon is not None:
        flags |= {"nodes": names(nodes), "polygon": polygon}
    problem = case.load(output, "summary", "tolls", "flows")
    options = RunOptions(seed, time_limit, reading=case.reading)
    return run_settings(problem, study, settings.model_copy(update=flags), options)
