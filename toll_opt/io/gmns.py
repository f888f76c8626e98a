"""Link tables in the General Modeling Network Specification (GMNS)."""

import re
from pathlib import Path

import numpy as np

from toll_opt.io.columns import plain
from toll_opt.io.grid import Grid
from toll_opt.io.links import Links
from toll_opt.io.reading import Reading, warn
from toll_opt.io.table import Table
from toll_opt.io.tabular import ENDS, LINK_COLUMNS, travel_minutes
from toll_opt.io.units import unit_ratio
from toll_opt.network.arrays import FloatArray

_COLUMNS = ("allowed_uses", "VDF_fftt1", "VDF_cap1", "VDF_alpha1", "VDF_beta1")
_NOT_DRIVEN = {"walk", "bike", "bus", "rail", "transit", "parking"}


def is_gmns(grid: Grid) -> bool:
    top = grid.header_row(ENDS)
    return top is not None and {"fromnodeid", "tonodeid"} <= set(map(plain, grid.rows[top]))


def gmns_links(grid: Grid, reading: Reading, config: Path | None = None) -> Links:
    """Times are in minutes. `capacity` is by lane, and the `VDF_` columns override the rest."""
    table = grid.table(ENDS, [*LINK_COLUMNS, *_COLUMNS])
    time = table.numbers("VDF_fftt1", table.numbers("free_flow_time", np.nan))
    if np.isnan(time).any():
        time = travel_minutes(table, time, unit_ratio(grid, reading, config))
    alpha = table.numbers("alpha", np.nan)
    power = table.numbers("VDF_beta1", table.numbers("power", np.nan))
    b = table.numbers("VDF_alpha1", table.numbers("b", alpha))
    _warn_of_other_modes(table)
    return Links(table, time, _capacity(table), b, power, alpha)


def _capacity(table: Table) -> FloatArray:
    if "VDF_cap1" not in table:
        table.require("capacity")
    whole, by_lane, lanes = (table.numbers(n, np.nan) for n in ("VDF_cap1", "capacity", "lanes"))
    if (unsure := np.isnan(whole) & (by_lane > 0) & np.isnan(lanes)).any():
        where = table.where(np.flatnonzero(unsure).tolist())
        warn(f"{where}: capacity is by lane, and lanes is not given. One lane is assumed.")
    with np.errstate(over="ignore"):
        return np.where(np.isnan(whole), by_lane * np.nan_to_num(lanes, nan=1.0), whole)


def _warn_of_other_modes(table: Table) -> None:
    uses = [set(re.findall(r"\w+", cell.lower())) for cell in table.cells.get("allowed_uses", ())]
    if rows := [row for row, modes in enumerate(uses) if modes and modes <= _NOT_DRIVEN]:
        warn(
            f"{table.where(rows)}: allowed_uses admits no cars, but every link is read as a road. "
            "Remove those that are not."
        )
