"""Cells of a link table that hold more than a number, as those from OpenStreetMap do."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io.missing import is_missing
from toll_opt.io.numbers import Typed, parse_number
from toll_opt.io.reading import naming, warn
from toll_opt.io.table import Table
from toll_opt.io.units import is_unit, unit_size

_WITH_UNIT = re.compile(r"([\d.,]+) *([^\W\d_][^\d]*)")
_LIST = re.compile(r"\[(.+)\]|(.+[;|].+)")


def one_of_each_list(links: Table) -> Table:
    """Where a link joins ways that differ, as in `['2', '3']` lanes, the least of them holds."""
    for role in ("speed", "lanes"):
        cells = links.cells.get(role, ())
        least = {cell: item for cell in set(cells) if (item := _least_item(cell))}
        if least:
            rows = [row for row, cell in enumerate(cells) if cell in least]
            warn(f"{links.where(rows)}: {role} is a list, of which the least is taken.")
            links = replace(links, cells={**links.cells, role: [least.get(c, c) for c in cells]})
    return links


def _least_item(cell: str) -> str | None:
    """None unless the cell is a list of numbers in one unit."""
    listed = _LIST.fullmatch(cell)
    if not listed:
        return None
    items = [
        item.strip(" '\"") for item in re.split(r"[,;|]" if listed[1] else "[;|]", cell.strip("[]"))
    ]
    figures, units = zip(*map(_figure_and_unit, items), strict=True)
    numbers = np.array([parse_number(figure) for figure in figures], float)
    return None if np.isnan(numbers).any() or len(set(units)) > 1 else items[numbers.argmin()]


def units_out_of_cells(links: Table) -> Table:
    """Put every speed and length that has its own unit, as `25 mph` has, in its column's unit.

    A column that has no unit takes the commonest, provided that no number in it is bare.
    """
    for role in ("speed", "length"):
        cells = links.cells.get(role, ())
        counts = Counter(cell for cell in cells if not is_missing(cell))
        parts = {cell: _figure_and_unit(cell) for cell in counts}
        own = {cell: unit for cell, (_, unit) in parts.items() if is_unit(role, unit)}
        if not own:
            continue
        if not links.unit_of(role):
            # A default is in the column's unit, whichever that turns out to be.
            bare = [cell for cell in counts if cell not in own and not isinstance(cell, Typed)]
            if any(parse_number(cell) is not None for cell in bare):
                raise InputError(
                    f"{links.source}: some cells of '{links.header(role)}' have a unit, as "
                    f"'{min(own)}' has. State that of the others with --unit {role}=UNIT."
                )
            links.note_unit(role, own[max(own, key=counts.__getitem__)])
        with naming(f"{links.source}, column '{links.header(role)}'"):
            size = unit_size(role, links.unit_of(role))
        figures = replace(links, cells={role: [parts[c][0] if c in own else "" for c in cells]})
        values = replace(figures, entries={}).numbers(role, np.nan).tolist()
        converted = [
            Typed(value * (unit_size(role, own[cell]) / size)) if cell in own else cell
            for cell, value in zip(cells, values, strict=True)
        ]
        links = replace(links, cells={**links.cells, role: converted})
    return links


def _figure_and_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")
