"""Options that several commands share. A command takes a whole group as one argument."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from toll_opt.errors import InputError, listing, unknown

if TYPE_CHECKING:
    from toll_opt.io import ClassTolls, Section, Study
    from toll_opt.network import Problem
    from toll_opt.network.arrays import FloatArray
    from toll_opt.network.periods import Period
    from toll_opt.solvers.backends.access import Solvers

Links = Annotated[str | None, Option(metavar="LINKS", help="Link ids, such as 5-7,6-8.")]
Seed = Annotated[int | None, Option(min=0, help="Seeds whatever is random.")]
ValueOfTime = Annotated[float | None, Option(help="Money per unit of time, to show tolls in.")]
Threads = Annotated[int | None, Option(min=1, help="By default, every core.")]


def names(text: str | None) -> list[str] | None:
    """The items of a comma-separated list."""
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def given(**options: Any) -> dict[str, Any]:
    """Those of the keywords that are set, so that the rest keep their defaults."""
    return {name: value for name, value in options.items() if value is not None}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"'{text}' is no number. Write it like 50 or 2.5, with no unit.") from None


def _assignments(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of a repeated flag, each written as NAME=VALUE."""
    parts = [text.partition("=") for text in texts or ()]
    for name, _, value in parts:
        if not value:
            raise InputError(f"{flag} {name} gives no value. Write it like {flag} {example}.")
    return {name.strip(): value.strip() for name, _, value in parts}


@dataclass(frozen=True)
class Output:
    """Where a command's answer goes."""

    json: Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")] = False
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the files here.")] = None


@dataclass(frozen=True)
class Case:
    """The case, and how to read its files."""

    case: Annotated[str, Argument(metavar="CASE", help="A built-in name, a folder or a study.")]
    distance_weight: Annotated[float | None, Option(help="Time per unit of length.")] = None
    toll_weight: Annotated[
        float | None, Option(help="Time, or with classes money, per unit of existing toll.")
    ] = None
    drop_unreachable: Annotated[
        bool | None, Option("--drop-unreachable", help="Leave out demand that has no route.")
    ] = None
    zero_capacity: Annotated[
        str | None, Option(metavar="close|uncongested", help="For links without a capacity.")
    ] = None
    capacity_per: Annotated[
        str | None, Option(metavar="lane|link", help="What a table's capacity is of.")
    ] = None
    demand_files: Annotated[
        list[Path] | None,
        Option("--demand", metavar="FILE", help="Trips instead of the case's own. Repeat to sum."),
    ] = None
    class_table: Annotated[
        Path | None, Option("--classes", metavar="FILE", help="A table of classes of traveller.")
    ] = None
    objective: Annotated[
        str | None, Option(metavar="time|money", help="With classes, what the optimum counts.")
    ] = None
    columns: Annotated[
        list[str] | None,
        Option("--map", metavar="TABLE.ROLE=HEADER", help="Such as links.capacity=CAP_AM."),
    ] = None
    units: Annotated[
        list[str] | None,
        Option("--unit", metavar="QUANTITY=UNIT", help="Such as length=ft, value_of_time=$/h."),
    ] = None
    defaults: Annotated[
        list[str] | None,
        Option("--default", metavar="ROLE=N", help="For links' blank cells: speed=50."),
    ] = None
    ignore: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column, sheet or file to leave out. * matches any text."),
    ] = None
    encoding: Annotated[str | None, Option(help="Of text files that don't show it.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, where it is unclear.")] = None
    matrix: Annotated[str | None, Option(help="Which matrix of an OMX file.")] = None
    mapping: Annotated[str | None, Option(help="Which zone mapping of an OMX file.")] = None

    @property
    def reading(self) -> dict[str, Any]:
        """The options of `load` that were given."""
        options = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        columns: dict[str, dict[str, str]] = {}
        for key, header in _assignments(self.columns, "--map", "links.capacity=CAP_AM").items():
            table, _, role = key.rpartition(".")
            columns.setdefault(table or "links", {})[role] = header
        options["columns"] = columns or None
        options["units"] = _assignments(self.units, "--unit", "length=ft") or None
        defaults = _assignments(self.defaults, "--default", "speed=50")
        options["defaults"] = {role: _number(text) for role, text in defaults.items()} or None
        return given(**options)

    def load(self, output: Output, *tables: str) -> "Problem":
        """Read the case, and refuse now an output folder that would fail after the work."""
        from toll_opt.design.loading import load
        from toll_opt.report import check_folder

        problem = load(self.case, **self.reading)
        if output.out:
            check_folder(output.out, problem.sources, tables)
        return problem

    def study(self) -> "Study | None":
        """The study that the case is, or None for a folder or a table."""
        from toll_opt.io.study import locate, read_study

        return read_study(self.case) if locate(self.case).suffix.lower() == ".toml" else None

    def periods(self) -> "tuple[Period, ...]":
        """The `[[periods]]` of the study that the case is, if it is one."""
        from toll_opt.design.stress.study import study_periods
        from toll_opt.design.studies import RunOptions

        study = self.study()
        return study_periods(study, RunOptions(reading=self.reading)) if study else ()

    def settings(self, kind: str, section: "type[Section]", **flags: Any) -> dict[str, Any]:
        """The flags, over the study's own settings if it is a study of this kind."""
        study = self.study()
        own = study.settings(section).model_dump() if study and study.kind == kind else {}
        return own | given(**flags)


@dataclass(frozen=True)
class OnePeriod:
    """The choice of a period, for a command that works on one at a time."""

    period: Annotated[
        str | None, Option(metavar="NAME", help="Which of a study's periods; by default the first.")
    ] = None

    def load(self, case: Case, output: Output, *tables: str) -> "Problem":
        """The case's problem in that period, as `Case.load` reads it."""
        from toll_opt.io.reading import warn

        problem = case.load(output, *tables)
        periods = {period.name: period for period in case.periods()}
        if not periods and self.period is None:
            return problem
        if not periods:
            raise InputError(f"{case.case} has no [[periods]]. Leave out --period.")
        name = next(iter(periods)) if self.period is None else self.period
        if name not in periods:
            raise unknown("period", name, periods)
        if self.period is None and len(periods) > 1:
            warn(f"This is period '{name}' alone. Choose among {listing(periods)} with --period.")
        return periods[name].apply(problem)


@dataclass(frozen=True)
class TollFile:
    """A table of tolls to apply."""

    tolls: Annotated[
        Path | None, Option(metavar="FILE", help="A table of tolls by link, such as tolls.csv.")
    ] = None
    column: Annotated[
        str | None, Option("--column", "--scheme", help="Which column of it, if it has several.")
    ] = None

    def read(self, problem: "Problem") -> "FloatArray":
        """A toll for each of the problem's links, for a command that takes one toll for all."""
        tolls, class_tolls = self.read_by_class(problem)
        if class_tolls is not None:
            raise InputError(
                f"{self.tolls} has tolls by class, and this command takes one toll for all. "
                "Give one column of tolls, or use `toll-opt assign`."
            )
        return tolls

    def read_by_class(self, problem: "Problem") -> "ClassTolls":
        """The tolls in the problem's unit, with each class's own where the table has them."""
        from toll_opt.io import read_class_tolls

        if self.tolls is None:
            raise InputError("No tolls were given. Add --tolls FILE.")
        return read_class_tolls(self.tolls, problem, self.column)


@dataclass(frozen=True)
class Solving:
    """Which solvers to use, and with what options."""

    lp_solver: Annotated[str | None, Option(help="A Pyomo solver in place of HiGHS.")] = None
    nlp_solver: Annotated[str | None, Option(help="A Pyomo solver in place of Ipopt.")] = None
    solver_options: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML profile of solver options.")
    ] = None

    def solvers(self) -> "Solvers | None":
        """The profile with the named solvers over it, or None if nothing was chosen."""
        chosen = given(lp=self.lp_solver, nlp=self.nlp_solver)
        if not chosen and self.solver_options is None:
            return None
        from dataclasses import replace

        from toll_opt.solvers.backends.access import Solvers

        profile = Solvers.from_file(self.solver_options) if self.solver_options else Solvers()
        return replace(profile, **chosen)


@dataclass(frozen=True)
class Workers:
    """Where an outer loop's evaluations run, and where they are recorded."""

    workers: Annotated[int | None, Option(min=1, help="Processes for an outer loop.")] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask cluster for an outer loop.")
    ] = None
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Record evaluations here, and resume from it.")
    ] = None
