"""A table with a row for each class of traveller, such as TAPLite's `mode_type.csv`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from toll_opt.errors import InputError, listing
from toll_opt.io.columns import plain
from toll_opt.io.files import folder_files, parse_name
from toll_opt.io.missing import is_missing
from toll_opt.io.numbers import parse_number
from toll_opt.io.reading import Reading, warn
from toll_opt.io.schema import ClassSection
from toll_opt.io.section import plain_fault
from toll_opt.io.sheets import TABLES, peek, read_grid, read_sheets, split_part
from toll_opt.io.study_tables import resolve
from toll_opt.io.table import Table

LIST_MARK = ";"  # between the items of a list in one cell
_REQUIRED = ("class", "value_of_time")
_FIGURES = ("share", "pce", "occupancy", "toll_factor")
_TEXTS = ("use", "table", "matrix", "column")
_SHAPE = ("low", "high", "mean", "sigma", "levels")  # of a distribution of values of time
_LISTS = ("values", "shares")
_RUN_CONTROL = "dedicated_shortest_path"
_OPTIONAL = (*_FIGURES, *_TEXTS, "banned", "distribution", *_SHAPE, *_LISTS, _RUN_CONTROL)


@dataclass(frozen=True)
class ClassList:
    """Classes as stated, in a study or a table.

    Attributes:
        path: the file that states them, from whose folder their paths start.
        value_unit: that of the values of time, if the file says.
        goes_with_links: whether the file came with the links, whose tolls are then in its money.
    """

    sections: tuple[ClassSection, ...]
    path: Path
    value_unit: str = ""
    goes_with_links: bool = False


def find_class_table(links: Path, reading: Reading) -> Path | None:
    """The table of classes among the files and sheets beside these links, if there is one."""
    file, sheet = split_part(links)
    sheets = [Path(f"{file}#{name}") for name in read_sheets(file, reading)] if sheet else []
    names = {"classes", "modetype", plain(parse_name(links).case) + "classes"}
    tables = [path for path in folder_files(file.parent) if path.suffix.lower() in TABLES]
    for path in (*sheets, *tables):
        name = split_part(path)[1]
        if plain(name or path.stem) in names and not reading.ignores(name or path.name):
            grid = peek(path, reading)
            # Roads have classes too, and so has a folder of results.
            if grid and grid.holding("classes").header_row(_REQUIRED) is not None:
                return path
    return None


def read_class_table(path: Path, reading: Reading, goes_with_links: bool = False) -> ClassList:
    """The classes of a table, less any whose file of trips the user said to ignore."""
    table = read_grid(path, reading, _REQUIRED, "classes").table(_REQUIRED, _OPTIONAL)
    table.note(_RUN_CONTROL, "it controls another tool's run", "harmless")
    is_taplite = plain(table.header("use")) in ("modetype", "agenttype")
    unit = table.unit_of("value_of_time") or ("per hour" if is_taplite else "")
    table.note_unit("value_of_time", (reading.units or {}).get("value_of_time") or unit)
    sections = []
    absent = []
    for row, keys in enumerate(_rows(table)):
        where = f"{table.where([row])}, class '{keys['name']}'"
        if trips := keys.get("table"):
            file = split_part(resolve(path, trips))[0]
            if reading.ignores(file.name):
                warn(f"{where}: {file.name} is ignored, so the class is left out.")
                continue
            if not file.exists() and not reading.demand_paths:
                absent.append(file.name)
        try:
            sections.append(ClassSection.model_validate(keys))
        except ValidationError as error:
            raise InputError(f"{where}: {plain_fault(error, keys)}") from None
    if absent:
        flags = " ".join(f"--ignore {name}" for name in absent)
        raise InputError(
            f"{table.source} names files of trips that are not there: {listing(absent)}. "
            f"Add them, or leave their classes out ({flags})."
        )
    if not sections:
        raise InputError(f"{table.source} leaves no class. Add a row for each.")
    return ClassList(tuple(sections), path, unit, goes_with_links)


def _rows(table: Table) -> list[dict[str, Any]]:
    """Each row, as the keys of a study's `[[classes]]`."""
    columns: dict[str, list[Any]] = {"name": table.ids("class", unique=True)}
    for role in ("value_of_time", *_FIGURES, *_SHAPE):
        numbers = table.numbers(role, np.nan, "any").tolist()
        columns[role] = [None if np.isnan(number) else number for number in numbers]
    for role in (*_TEXTS, "distribution", "banned", *_LISTS):
        columns[role] = [None if is_missing(cell) else cell for cell in table.text(role)]
    rows = [
        {key: column[row] for key, column in columns.items() if column[row] is not None}
        for row in range(len(table))
    ]
    for keys in rows:
        if "banned" in keys and Path(keys["banned"]).suffix.lower() not in TABLES:
            keys["banned"] = _items(keys["banned"])
        _gather_distribution(keys)
    return rows


def _gather_distribution(keys: dict[str, Any]) -> None:
    """A row's distribution takes the place of its single value, which serves other tools."""
    spread = {key: keys.pop(key) for key in ("distribution", *_SHAPE, *_LISTS) if key in keys}
    for key in spread.keys() & _LISTS:
        spread[key] = [parse_number(item) for item in _items(spread[key])]
    if spread:
        keys["value_of_time"] = spread


def _items(cell: str) -> list[str]:
    return [item.strip() for item in cell.split(LIST_MARK) if item.strip()]
