"""Units of length and speed, which turn a link's length over its speed into a time."""

import re
from collections.abc import Mapping
from pathlib import Path

from toll_opt.errors import InputError, unknown
from toll_opt.io.columns import match_columns, plain
from toll_opt.io.grid import Grid, read_grid
from toll_opt.io.reading import Reading
from toll_opt.io.table import BLANKS

_METRES = {
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_METRES_AN_HOUR = {
    **dict.fromkeys(("mph", "mih", "milesperhour"), 1609.344),
    **dict.fromkeys(("kph", "kmh", "kmph", "kmhr", "kilometersperhour"), 1000.0),
    **dict.fromkeys(("ms", "mps"), 3600.0),
    **dict.fromkeys(("fts", "fps"), 0.3048 * 3600),
}


def unit_ratio(grid: Grid, reading: Reading, config: Path | None = None) -> float:
    """The unit of length over the unit of speed, in hours. Unstated units are taken to agree.

    Units come from headers such as `length (km)`, or else from a GMNS `config.csv`.
    """
    where, stated = _configured(config, reading) if config else ("", {})
    top = grid.header_row(["from", "to"]) or 0
    for name, (position, *_) in match_columns(grid.rows[top], ["length", "speed"]).items():
        if unit := re.search(r"[(\[](.+)[)\]]", grid.rows[top][position][:200]):
            where, stated[name] = grid.where(top), unit[1]
    return _ratio(where, stated)


def _configured(config: Path, reading: Reading) -> tuple[str, dict[str, str]]:
    grid = read_grid(config, reading)
    names = [name for name in ("long_length", "speed") if grid.header_row([name]) is not None]
    if not names:
        return "", {}
    table = grid.table(names)
    if len(table) > 1:
        raise InputError(f"{config} has {len(table)} rows of units. Keep one.")
    stated = {name.removeprefix("long_"): unit for name in names for unit in table.cells[name]}
    return table.where(range(len(table))), stated


def _ratio(where: str, stated: Mapping[str, str]) -> float:
    sizes = {}
    for name, units in (("length", _METRES), ("speed", _METRES_AN_HOUR)):
        unit = stated.get(name, "")
        if plain(unit) in units:
            sizes[name] = units[plain(unit)]
        elif unit.lower() not in BLANKS:
            raise InputError(f"{where}: {unknown(f'{name} unit', unit, units)}")
    if len(sizes) == 1 and next(iter(sizes.values())) not in (1609.344, 1000.0):
        raise InputError(f"{where}: give the units of both length and speed.")
    return sizes["length"] / sizes["speed"] if len(sizes) == 2 else 1.0
