"""Steps of the first release's readers, kept for programs that call them. Nothing here does."""

from pathlib import Path

import numpy as np

from toll_opt.io import times
from toll_opt.io.files import CaseFiles
from toll_opt.io.gmns import Settings, configured_units
from toll_opt.io.grid import Grid
from toll_opt.io.link_tables import ENDS, table_links
from toll_opt.io.links import Links
from toll_opt.io.readers import read_network
from toll_opt.io.reading import Reading
from toll_opt.io.table import Table
from toll_opt.network.arrays import FloatArray


def read_links(path: Path, nodes: Path | None, reading: Reading) -> Links:
    """The links of one file, with the nodes of another."""
    return read_network(CaseFiles(path, nodes=nodes), reading)


def grid_links(grid: Grid, reading: Reading, config: Path | None = None) -> Links:
    """The links of any table, in the units of a GMNS `config.csv`."""
    return table_links(grid, reading, Settings(configured_units(config, reading) if config else {}))


def unit_ratio(grid: Grid, reading: Reading, config: Path | None = None) -> float:
    """A table's unit of length over its unit of speed, in hours."""
    table = grid.table(ENDS, ["length", "speed"])
    times.state_units(table, configured_units(config, reading) if config else {}, reading)
    return times.unit_ratio(table, "length", "speed")


def travel_minutes(table: Table, given: FloatArray, hours: float) -> FloatArray:
    """Fill the blanks among free-flow times with length over speed, whose unit is these `hours`."""
    blank = np.flatnonzero(np.isnan(given))
    rows = table.take(blank)
    minutes = given.copy()
    minutes[blank] = 60 * hours * rows.numbers("length") / rows.numbers("speed", sign="positive")
    return minutes
