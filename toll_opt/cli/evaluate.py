"""The command that asks several oracles about the same tolls."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from toll_opt.cli.options import Case, OnePeriod, Seed, Workers, given, names
from toll_opt.errors import InputError

if TYPE_CHECKING:
    from toll_opt.results import Result


@dataclass(frozen=True)
class Policies:
    """What to evaluate."""

    tolls: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A table of tolls. Repeat for several.")
    ] = None
    column: Annotated[
        str | None, Option("--column", "--scheme", help="Which of its columns, as in mscp,minsys.")
    ] = None
    delta: Annotated[
        str | None, Option(metavar="BETA[,R]", help="Δ-tolling, with this β and smoothing.")
    ] = None

    def settings(self) -> dict[str, dict[str, Any]]:
        """Each policy's table, named for its column or its file."""
        files = self.tolls or []
        if self.column and not files:
            raise InputError("--column picks from a file of tolls. Add --tolls FILE.")
        are_distinct = len({file.stem for file in files}) == len(files)
        policies = {}
        for file in files:
            stem = file.stem if are_distinct else str(file)
            for column in names(self.column) or [""]:
                name = column if column and len(files) == 1 else f"{stem} {column}".strip()
                policies[name] = given(tolls=str(file.absolute()), column=column or None)
        if self.delta is not None:
            beta, *smoothing = self.delta.split(",", 1)
            policies["Δ-tolling"] = {"beta": beta, "smoothing": "".join(smoothing) or "average"}
        return policies


@dataclass(frozen=True)
class Unfolding:
    """How a static case unfolds in time. These are fields of `Conversion`."""

    duration: Annotated[float | None, Option(help="Minutes of departures; by default 60.")] = None
    profile: Annotated[
        str | None, Option(metavar="A,B,...", help="The demand's multiple in each equal part.")
    ] = None
    demand_scale: Annotated[float | None, Option(help="Multiplies the trips over time.")] = None
    minutes_per_time_unit: Annotated[
        float | None, Option(help="The network's unit of time; by default 1.")
    ] = None


def evaluate(
    case: Case,
    policies: Policies,
    unfolding: Unfolding,
    when: OnePeriod,
    where: Workers,
    oracles: Annotated[
        str | None,
        Option(metavar="NAMES", help="Of static, logit, day-to-day, dynamic, vehicles and sumo."),
    ] = None,
    seeds: Annotated[int | None, Option(min=1, help="Runs of a simulator; by default 10.")] = None,
    seed: Seed = None,
    report_in: Annotated[
        str | None,
        Option("--units", metavar="s|min|h|money", help="Of the tolls, and of the results."),
    ] = None,
    dispersion: Annotated[float | None, Option(help="The logit oracle's θ.")] = None,
    values_of_time: Annotated[
        str | None, Option(metavar="equal|dagum", help="In the simulators; by default equal.")
    ] = None,
    signals: Annotated[
        str | None, Option(metavar="none|webster", help="In the vehicle model; by default none.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds after which no run is begun.")
    ] = None,
) -> "Result":
    """Run given tolls on several oracles, and set the results side by side.

    By default the oracles are the static equilibrium, the dynamic equilibrium and the vehicle
    model. If CASE is a dynamic study, its model is the dynamic one.
    """
    from toll_opt.design.evaluation.study import run_case
    from toll_opt.design.studies import RunOptions

    chosen = names(oracles)
    tables = {
        "policies": policies.settings(),
        "conversion": given(**vars(unfolding) | {"profile": names(unfolding.profile)}),
        "logit": given(dispersion=dispersion),
        "vehicles": given(values_of_time=values_of_time, signals=signals),
        "sumo": given(values_of_time=values_of_time) if "sumo" in (chosen or ()) else {},
    }
    flags = given(oracles=chosen, seeds=seeds, units=report_in, period=when.period)
    flags |= {name: table for name, table in tables.items() if table}
    options = RunOptions(seed, time_limit, reading=case.reading, **vars(where))
    return run_case(case.case, flags, options)
