"""The settings that lie beside a GMNS network: its units and uses, and TAPLite's `settings.csv`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io.ledger import Entry
from toll_opt.io.missing import is_missing
from toll_opt.io.reading import Reading
from toll_opt.io.sheets import peek, read_grid, read_sheets, split_part
from toll_opt.io.table import Table
from toll_opt.io.uses import Uses, Vehicle, Words, words_of

_UNITS = {"long_length": "length", "speed": "speed"}
_DESCRIPTIONS = (
    *("dataset_name", "short_length", "crs", "geometry_field_format", "currency"),
    *("version_number", "id_type"),
)
_PERIOD = ("demand_period_starting_hours", "demand_period_ending_hours")
_FIRST_THROUGH = "first_through_node_id"
_RUN_CONTROLS = (
    *("number_of_iterations", "number_of_processors", "route_output", "vehicle_output"),
    "log_file",
)
_SWITCHES = ("base_demand_mode", "odme_mode", "odme_vmt")  # of features that are not here


@dataclass(frozen=True)
class Settings:
    """What the files beside a link table say of it.

    Attributes:
        units: of `length` and `speed`, where stated.
        hours: how long the demand lasts. Capacities are hourly, and are multiplied by it.
        first_through_node: the nodes listed before it carry no through traffic. It is "-1" for
            the first node that is no zone, and "0" for none.
        geometry: the texts of `geometry.csv`, by their ids.
    """

    units: Mapping[str, str] = field(default_factory=dict)
    hours: float = 1.0
    first_through_node: str = "0"
    uses: Uses = field(default_factory=Uses)
    geometry: Mapping[str, str] = field(default_factory=dict)


def read_settings(links: Path, reading: Reading) -> Settings:
    """The settings beside this file or sheet of links."""
    config = _beside(links, "config", reading)
    units = configured_units(config, reading) if config else {}
    uses = Uses(_vehicles(links, reading), _use_groups(links, reading))
    geometry = _shared_geometry(links, reading)
    settings = _beside(links, "settings", reading)
    table = _run_settings(settings, reading) if settings else None
    if table is None:
        return Settings(units, uses=uses, geometry=geometry)
    start, end = (table.numbers(name) for name in _PERIOD)
    table.refuse(end <= start, _PERIOD[1], "It must be later than the start.")
    hours = float(end[0] - start[0])
    for name in _PERIOD:
        table.note(name, f"hourly capacities are multiplied by {hours:g}")
        table.note_unit(name, "h")
    table.note(_FIRST_THROUGH, "earlier nodes carry no through traffic")
    return Settings(units, hours, table.codes(_FIRST_THROUGH)[0] or "-1", uses, geometry)


def _beside(links: Path, stem: str, reading: Reading) -> Path | None:
    book, sheet = split_part(links)
    sheets = [Path(f"{book}#{name}") for name in read_sheets(book, reading)] if sheet else []
    found = [path for path in sheets if path.name.lower().endswith(f"#{stem}")]
    found += [path for path in book.parent.iterdir() if path.name.lower() == f"{stem}.csv"]
    return next((path for path in found if not reading.ignores(path.name)), None)


def configured_units(config: Path, reading: Reading) -> dict[str, str]:
    """The units of length and speed that a GMNS `config.csv` states."""
    grid = read_grid(config, reading)
    known = [name for name in (*_UNITS, *_DESCRIPTIONS) if grid.header_row([name]) is not None]
    if not known:
        reading.progress.entries.append(Entry(str(config), remark="it has no GMNS column"))
        return {}
    table = grid.table(known)
    if len(table) > 1:
        raise InputError(f"{config} has {len(table)} rows of units. Keep one.")
    for name in _DESCRIPTIONS:
        table.note(name, "a description", "harmless")
    stated = {quantity: "".join(table.text(name)) for name, quantity in _UNITS.items()}
    return {quantity: unit for quantity, unit in stated.items() if not is_missing(unit)}


def _vehicles(links: Path, reading: Reading) -> dict[str, Vehicle]:
    path = _beside(links, "use_definition", reading)
    if path is None:
        return {}
    table = read_grid(path, reading, ["use"]).table(["use"], Vehicle._fields)
    figures = (
        np.nan_to_num(table.idle_numbers(role), nan=1.0).tolist() for role in Vehicle._fields
    )
    for role in Vehicle._fields:
        if table.is_used(role):
            table.note(role, "for a class of that use which gives none of its own")
    return dict(zip(table.codes("use"), map(Vehicle, *figures), strict=True))


def _use_groups(links: Path, reading: Reading) -> dict[str, Words]:
    path = _beside(links, "use_group", reading)
    if path is None:
        return {}
    columns = ("use_group", "uses")
    table = read_grid(path, reading, columns).table(columns)
    return dict(zip(table.codes("use_group"), map(words_of, table.codes("uses")), strict=True))


def _shared_geometry(links: Path, reading: Reading) -> dict[str, str]:
    """It is only for maps, so a table that can't be read stops nothing."""
    path = _beside(links, "geometry", reading)
    if path is None:
        return {}
    columns = ("geometry_id", "geometry")
    try:
        table = read_grid(path, reading, columns).table(columns)
        keys, texts = map(table.text, columns)
    except InputError:
        return {}
    return {key.removesuffix(".0"): text for key, text in zip(keys, texts, strict=True)}


def _run_settings(path: Path, reading: Reading) -> Table | None:
    """TAPLite's one row of settings. Another tool's file of that name stays unread."""
    glimpse = peek(path, reading)
    if glimpse is None or glimpse.header_row(_PERIOD) is None:
        return None
    table = read_grid(path, reading).table(_PERIOD, [_FIRST_THROUGH, *_RUN_CONTROLS, *_SWITCHES])
    if len(table) != 1:
        raise InputError(f"{path} has {len(table)} rows of settings. Keep one.")
    for name in _RUN_CONTROLS:
        table.note(name, "it controls another tool's run", "harmless")
    for name in _SWITCHES:
        is_on = np.nan_to_num(table.idle_numbers(name)).any()
        table.note(name, "" if is_on else "switched off", "unused" if is_on else "harmless")
    return table
