"""Options that several commands share. A command takes a whole group as one argument."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from toll_opt.errors import InputError

if TYPE_CHECKING:
    from toll_opt.io import Section, Study
    from toll_opt.network import Problem
    from toll_opt.network.arrays import FloatArray
    from toll_opt.solvers.backends.access import Solvers

Links = Annotated[str | None, Option(metavar="LINKS", help="Link ids, such as 5-7,6-8.")]
Seed = Annotated[int | None, Option(min=0, help="Seeds whatever is random.")]
ValueOfTime = Annotated[float | None, Option(help="Money per unit of time, to show tolls in.")]
Threads = Annotated[int | None, Option(min=1, help="By default, every core.")]


def names(text: str | None) -> list[str] | None:
    """The items of a comma-separated list."""
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True)
class Output:
    json: Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")] = False
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the files here.")] = None


@dataclass(frozen=True)
class Case:
    case: Annotated[str, Argument(metavar="CASE", help="A built-in name, a folder or a study.")]
    distance_weight: Annotated[float | None, Option(help="Time per unit of length.")] = None
    toll_weight: Annotated[float | None, Option(help="Time per unit of existing toll.")] = None
    drop_unreachable: Annotated[
        bool | None, Option("--drop-unreachable", help="Leave out demand that has no route.")
    ] = None
    zero_capacity: Annotated[
        str | None, Option(metavar="close|uncongested", help="For links without a capacity.")
    ] = None
    encoding: Annotated[str | None, Option(help="Of text files that don't show it.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, where it is unclear.")] = None
    matrix: Annotated[str | None, Option(help="Which matrix of an OMX file.")] = None
    mapping: Annotated[str | None, Option(help="Which zone mapping of an OMX file.")] = None

    @property
    def reading(self) -> dict[str, Any]:
        return given(**{field.name: getattr(self, field.name) for field in fields(self)[1:]})

    def load(self, output: Output, *tables: str) -> "Problem":
        """Read the case, and refuse now an output folder that would fail after the work."""
        from toll_opt.design.loading import load
        from toll_opt.report import check_folder

        problem = load(self.case, **self.reading)
        if output.out:
            check_folder(output.out, problem.sources, tables)
        return problem

    def study(self) -> "Study | None":
        from toll_opt.io.study import locate, read_study

        return read_study(self.case) if locate(self.case).suffix.lower() == ".toml" else None

    def settings(self, kind: str, section: "type[Section]", **flags: Any) -> dict[str, Any]:
        """The flags, over the study's own settings if it is a study of this kind."""
        study = self.study()
        own = study.settings(section).model_dump() if study and study.kind == kind else {}
        return own | given(**flags)


@dataclass(frozen=True)
class TollFile:
    tolls: Annotated[
        Path | None, Option(metavar="FILE", help="A table of tolls by link, such as tolls.csv.")
    ] = None
    column: Annotated[
        str | None, Option("--column", "--scheme", help="Which column of it, if it has several.")
    ] = None

    def read(self, problem: "Problem") -> "FloatArray":
        from toll_opt.io import read_tolls

        if self.tolls is None:
            raise InputError("No tolls were given. Add --tolls FILE.")
        return read_tolls(self.tolls, problem.network, self.column)


@dataclass(frozen=True)
class Solving:
    lp_solver: Annotated[str | None, Option(help="A Pyomo solver in place of HiGHS.")] = None
    nlp_solver: Annotated[str | None, Option(help="A Pyomo solver in place of Ipopt.")] = None
    solver_options: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML profile of solver options.")
    ] = None

    def solvers(self) -> "Solvers | None":
        chosen = given(lp=self.lp_solver, nlp=self.nlp_solver)
        if not chosen and self.solver_options is None:
            return None
        from dataclasses import replace

        from toll_opt.solvers.backends.access import Solvers

        profile = Solvers.from_file(self.solver_options) if self.solver_options else Solvers()
        return replace(profile, **chosen)


@dataclass(frozen=True)
class Workers:
    workers: Annotated[int | None, Option(min=1, help="Processes for an outer loop.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask cluster for an outer loop.")
    ] = None
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Record evaluations here, and resume from it.")
    ] = None
