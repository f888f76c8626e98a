"""Demand in a table: a list of OD pairs, or a square matrix."""

from dataclasses import replace

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.delimited import TITLE_ROWS
from toll_opt.io.grid import Grid
from toll_opt.io.ledger import Entry
from toll_opt.io.reading import warn
from toll_opt.io.table import TOTALS
from toll_opt.io.trips import Trips

PAIR = ("origin", "destination")
PAIR_COLUMNS = ("trips", "cost", "elasticity", "potential", "sensitivity")


def table_trips(grid: Grid, amount: str = "trips") -> Trips:
    """Demand as a list of OD pairs, or as a square matrix with origins down the side.

    `amount` is the role of the column to read, if the list has it, rather than `trips`.
    """
    is_list = grid.chosen or grid.header_row(PAIR) is not None
    if not is_list and (top := _matrix_header(grid)) is not None:
        return matrix_trips(grid, top)
    table = grid.table(PAIR, PAIR_COLUMNS)
    role = amount if amount in table else "trips"
    table.require(role)
    trips = table.numbers(role, np.nan)
    if blank := np.flatnonzero(np.isnan(trips)).tolist():
        warn(f"{table.where(blank)}: {role} is missing, so these OD pairs get no trips.")
    return Trips(table, np.nan_to_num(trips))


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
