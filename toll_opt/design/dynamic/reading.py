"""The dynamic problem that a study file describes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from toll_opt.design.dynamic.settings import SHARED, DynamicSettings, Peak
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError, listing
from toll_opt.io import Section, Study, read_table
from toll_opt.io.table import Table
from toll_opt.network import TollLimits
from toll_opt.network.arrays import FloatArray
from toll_opt.network.constraints import Pair
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    FlowDensity,
    Quadratic,
    ScheduleDelay,
    Smulders,
    Trapezoidal,
    Triangular,
)

_ROAD = ("free_speed", "capacity", "jam_density")
_RELATIONS: dict[str, tuple[Callable[..., FlowDensity], tuple[str, ...]]] = {
    "triangular": (Triangular, ()),
    "trapezoidal": (Trapezoidal, ("wave_speed",)),
    "quadratic": (Quadratic, ("critical_density",)),
    "smulders": (Smulders, ("critical_speed", "min_speed")),
}
_SHAPE_COLUMNS = [name for _, names in _RELATIONS.values() for name in names]
_OWN_NETWORK = {"links", "no_through", "demand", "peaks", "time_unit"}


class _Departures(NamedTuple):
    pair: Pair
    start: float
    end: float
    rate: float


def read_problem(study: Study, settings: DynamicSettings, options: RunOptions) -> DynamicProblem:
    """From the study's static network, or from the links and demand of `[dynamic]`."""
    read = _converted if study.has_network else _own
    if idle := sorted(study.given & {"periods", "robust", "scenarios"}):
        raise InputError(
            f"{study.path}: a dynamic study can't honour {listing(idle)}. Remove it. The demand's "
            "profile gives the times of day, and each scenario needs a study of its own."
        )
    problem = read(study, settings, options)
    delay = settings.schedule_delay
    return problem.replace(
        value_of_time=settings.value_of_time or problem.value_of_time,
        schedule_delay=ScheduleDelay(**delay.model_dump()) if delay else None,
        paths=settings.paths,
        name=study.name,
    )


def _converted(study: Study, settings: DynamicSettings, options: RunOptions) -> DynamicProblem:
    if clash := sorted(settings.model_fields_set & _OWN_NETWORK):
        raise InputError(
            f"{study.path} has a static network, so [dynamic] can't have {listing(clash)}. "
            "Remove one or the other."
        )
    static = options.problem(study)
    if static.limits != TollLimits():
        raise InputError(
            f"{study.path}: a dynamic study doesn't read [toll_limits]. Remove them, and give each "
            "scheme its links and bounds."
        )
    given = settings.model_dump(include=set(SHARED), exclude_none=True)
    given |= settings.conversion.model_dump() if settings.conversion else {}
    return Conversion(**given).apply(static)


def _own(study: Study, settings: DynamicSettings, options: RunOptions) -> DynamicProblem:
    if not (settings.links and settings.time_step and settings.horizon):
        raise InputError(
            f'{study.path} needs network = "NAME OR FOLDER", or else links, time_step and horizon '
            "in [dynamic]. Add them."
        )
    idle = study.given - {"version", "kind", "name", "description", "files"}
    if idle := idle | ({"dynamic.conversion"} if settings.conversion else set()):
        raise InputError(
            f"{study.path}: without a static network there is no use for {listing(sorted(idle))}. "
            "Remove it, or set it in [dynamic]."
        )
    formats = study.formats(options.reading)

    def table(key: str, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
        source = getattr(settings, key)
        if isinstance(source, str):
            return read_table(study.resolve(source), columns, optional, **formats)
        return _inline(f"{study.path}, dynamic.{key}", source)

    links = table("links", ["from", "to", "length", *_ROAD], ["link", *_SHAPE_COLUMNS])
    network = _network(links, settings)
    rows = [row for peak in settings.peaks for row in _peak(peak, settings.time_step)]
    if settings.demand:
        rows += _departures(table("demand", ["origin", "destination", "start", "end", "rate"]))
    if not rows:
        raise InputError(f"{study.path} has no departures. Add demand or peaks to [dynamic].")
    times = settings.model_dump(include={"time_step", "horizon", "time_unit"})
    return DynamicProblem(network, _demand(rows), **times)


def _inline(source: str, rows: Sequence[Section]) -> Table:
    dumped = [row.model_dump(by_alias=True, exclude_none=True) for row in rows]
    names = dict.fromkeys(name for row in dumped for name in row)
    cells = {name: [str(row.get(name, "")) for row in dumped] for name in names}
    return Table(source, cells, range(1, len(rows) + 1), unit="row", decimal=".")


def _network(links: Table, settings: DynamicSettings) -> DynamicNetwork:
    make, own = _RELATIONS[settings.relation]
    if idle := [name for name in _SHAPE_COLUMNS if name in links and name not in own]:
        raise InputError(
            f"{links.source} has {listing(idle)}, which a {settings.relation} relation doesn't "
            "use. Set dynamic.relation, or remove the column."
        )
    speed, capacity, jam = (links.numbers(name, sign="positive") for name in _ROAD)
    smooth = 2 * capacity / speed if settings.relation == "quadratic" else None
    shape = [links.numbers(name, smooth, "positive") for name in own]
    tails = links.ids("from")
    heads = links.ids("to")
    if strange := set(settings.no_through) - {*tails, *heads}:
        raise InputError(f"no_through names nodes that no link has: {listing(sorted(strange))}.")
    return DynamicNetwork(
        tails,
        heads,
        links.numbers("length"),
        make(speed, capacity, jam, *shape),
        links=links.ids("link", unique=True) if "link" in links else None,
        no_through=settings.no_through,
    )


def _departures(table: Table) -> list[_Departures]:
    start, end, rate = (table.numbers(name) for name in ("start", "end", "rate"))
    table.refuse(end <= start, "end", "It must be later than the start.")
    pairs = zip(table.ids("origin"), table.ids("destination"), strict=True)
    return [_Departures(*row) for row in zip(pairs, start, end, rate, strict=True)]


def _peak(peak: Peak, time_step: float) -> list[_Departures]:
    """Equation 3.1 of Stewart and Ge, read at the middle of each step."""

    def rate(time: FloatArray) -> FloatArray:
        falling = np.cos(np.pi / 2 * (time - peak.at) / (peak.end - peak.at)) ** 5
        rising = peak.top * np.sin(np.pi / 2 * time / peak.at)
        return np.where(time <= peak.at, rising, peak.base + (peak.top - peak.base) * falling)

    pair = (peak.origin, peak.destination)
    steps = DynamicDemand.sampled([pair], rate, peak.end, time_step)
    rows = zip(steps.times, steps.times[1:], steps.rates[0], strict=False)
    return [_Departures(pair, *row) for row in rows]


def _demand(rows: Sequence[_Departures]) -> DynamicDemand:
    """Rows that overlap add up."""
    times = np.unique([time for row in rows for time in (row.start, row.end)])
    rates = {row.pair: np.zeros(times.size - 1) for row in rows}
    for pair, start, end, rate in rows:
        rates[pair][np.searchsorted(times, start) : np.searchsorted(times, end)] += rate
    return DynamicDemand(rates, times, list(rates.values()))
