"""Other trips for a study's problem, such as those of a period or a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.reading import Reading
from toll_opt.io.schema import DemandSection, StudyFile, TableSource
from toll_opt.io.study_problem import study_problem
from toll_opt.io.study_tables import Layer, resolve, stating
from toll_opt.network.demand import Demand

# A table of trips, several files to sum, or a file for each of some classes.
TripSource: TypeAlias = TableSource | list[str] | dict[str, str]


class OtherTrips(NamedTuple):
    """The fields of a `Scenario` that other trips set."""

    demand: Demand | Mapping[str, Demand]
    sources: tuple[Path, ...]


def other_trips(
    stated: TripSource, owner: Layer, layers: Sequence[Layer], options: Mapping[str, Any]
) -> OtherTrips:
    """The trips that `owner` states, read as the study reads its own, under the same model.

    They are by class where classes have trips of their own. The `options` are those of `load`.
    """
    if isinstance(stated, dict):
        return _by_class(stated, owner, layers, options)
    usual = (stating(layers, "demand") or owner).file.demand
    model = usual.model_dump(exclude_unset=True, exclude={"table", "zones"})
    file = StudyFile(version=1, demand=DemandSection(table=stated, **model))
    reading = Reading.of({**options, "demand_files": None})
    problem = study_problem([replace(owner, file=file, case=None), *layers], reading, "scenario")
    own = {member.name: member.demand for member in problem.classes if member.demand}
    if own and len(own) == len(problem.classes):
        return OtherTrips(own, problem.sources)
    if parts := sorted(own.keys() & reading.progress.takes_part):
        raise InputError(
            f"classes {listing(parts)} take their own part of this table, and others take a share "
            "of it. Give every class a column, a matrix or rows of its own."
        )
    return OtherTrips(problem.demand, problem.sources)


def _by_class(
    files: Mapping[str, str], owner: Layer, layers: Sequence[Layer], options: Mapping[str, Any]
) -> OtherTrips:
    paths = {name: str(resolve(owner.path, file).absolute()) for name, file in files.items()}
    problem = study_problem(layers, replace(Reading.of(options), class_trips=paths), "scenario")
    demands = {member.name: member.demand for member in problem.classes}
    own = {}
    for name in files:
        if name not in demands:
            raise unknown("class", name, demands or ["(the problem has no classes)"])
        if (demand := demands[name]) is None:
            raise InputError(f"class '{name}' takes a share of the trips. Give one table for all.")
        own[name] = demand
    return OtherTrips(own, problem.sources)
