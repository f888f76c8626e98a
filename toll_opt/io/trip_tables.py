"""Demand in a table: a list of OD pairs, or a square matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.columns import find_header, plain
from toll_opt.io.delimited import TITLE_ROWS
from toll_opt.io.grid import Grid
from toll_opt.io.ledger import Entry
from toll_opt.io.reading import warn
from toll_opt.io.table import TOTALS, Table
from toll_opt.io.trips import Trips

PAIR = ("origin", "destination")
PAIR_COLUMNS = ("trips", "cost", "elasticity", "potential", "sensitivity")


class Part(NamedTuple):
    """Which trips of a file are one class's, where the file may hold those of several.

    Unless a `column` or a `matrix` is named, they are the column, the matrix or the rows that go
    by the class's `name`. If there are none and they are not `required`, all trips are its own.
    """

    name: str
    all_names: Sequence[str]
    column: str | None = None
    matrix: str | None = None
    required: bool = False

    def refuse_whole(self, source: object) -> None:
        """Raise `InputError` unless the class may take all the trips of this source."""
        if self.column or self.matrix:
            key = "column" if self.column else "matrix"
            raise InputError(f"{source} has no {key} to choose. Remove the key {key}.")
        if self.required:
            raise InputError(
                f"{source} has no column, matrix or rows for the class. Give it a share of the "
                "trips, or a table of its own."
            )


def table_trips(grid: Grid, amount: str = "trips", part: Part | None = None) -> Trips:
    """Demand as a list of OD pairs, or as a square matrix with origins down the side.

    `amount` is the role of the column to read, if the list has it, rather than `trips`.
    """
    is_list = grid.chosen or grid.header_row(PAIR) is not None
    if not is_list and (top := _matrix_header(grid)) is not None:
        if part:
            part.refuse_whole(grid.source)
        return matrix_trips(grid, top)
    table = _class_part(grid, part) if part else grid.table(PAIR, PAIR_COLUMNS)
    role = amount if amount in table else "trips"
    table.require(role)
    trips = table.numbers(role, np.nan)
    if blank := np.flatnonzero(np.isnan(trips)).tolist():
        warn(f"{table.where(blank)}: {role} is missing, so these OD pairs get no trips.")
    return Trips(table, np.nan_to_num(trips))


def _class_part(grid: Grid, part: Part) -> Table:
    column = part.column or part.name
    if part.column or find_header(grid.header(PAIR), column):
        return replace(grid, chosen={**grid.chosen, "trips": column}).table(PAIR, PAIR_COLUMNS)
    table = grid.table(PAIR, (*PAIR_COLUMNS, "class"))
    if not table.filled("class") or plain(table.header("class")) == "name":
        part.refuse_whole(grid.source)
        return table.without("class", "a label", "harmless")
    names = [name.casefold() for name in table.ids("class")]
    known = {name.casefold() for name in part.all_names}
    if known.isdisjoint(names):
        part.refuse_whole(grid.source)
        return table.without("class", "it names no class")
    mend = f"The classes are {listing(part.all_names)}: add one, or remove the rows."
    table.refuse([name not in known for name in names], "class", mend)
    return table.take(np.flatnonzero([name == part.name.casefold() for name in names]))


def _matrix_header(grid: Grid) -> int | None:
    """The first row whose cells, after the corner, are mostly the labels down the side."""
    for top, row in enumerate(grid.rows[:TITLE_ROWS]):
        across = {cell for cell in row[1:] if cell}
        down = {below[0] for below in grid.rows[top + 1 :]}
        if len(across) > 1 and len(across & down) >= len(across) / 2:
            return top
    return None


def matrix_trips(grid: Grid, top: int) -> Trips:
    """The trips of a square matrix whose header is this row. A missing cell has none."""
    header = grid.rows[top]
    width = max(i for i, cell in enumerate(header) if cell) + 1
    across = list(map(str, header[1:width]))
    body = grid.below(top, {"origin": 0} | {f"column {i + 1}": i for i in range(1, width)})
    down = body.ids("origin", unique=True)
    if sorted(down) != sorted(across):
        odd = sorted(set(down) ^ set(across)) or {z for z in across if across.count(z) > 1}
        raise InputError(
            f"{grid.where(top)}: the matrix must have each zone once across and once down, "
            f"unlike {listing(map(repr, odd))}. Remove any totals, and check that it is complete."
        )
    if totals := [zone for zone in down if zone.lower() in TOTALS]:
        raise InputError(f"{grid.where(top)}: '{totals[0]}' is no zone. Remove its row and column.")
    cells = {
        "origin": [zone for zone in down for _ in across],
        "destination": across * len(down),
        "trips": [cell for row in grid.rows[top + 1 :] for cell in row[1:width]],
    }
    table = replace(body, cells=cells, lines=[line for line in body.lines for _ in across])
    remark = f"a matrix of {len(down)} zones, with origins down the side"
    grid.reading.progress.entries.append(Entry(grid.source, "", "used", "trips", remark=remark))
    return Trips(table, table.numbers("trips", 0.0))
