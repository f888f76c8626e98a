"""Links, nodes and demand in plain tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.grid import TITLE_ROWS, Grid
from toll_opt.io.links import Links
from toll_opt.io.reading import Reading, warn
from toll_opt.io.table import BLANKS, TOTALS, Table, spelled_as
from toll_opt.io.trips import Trips
from toll_opt.io.units import unit_ratio
from toll_opt.network.arrays import FloatArray

ENDS = ("from", "to")
LINK_COLUMNS = (
    *("link", "free_flow_time", "capacity", "b", "alpha", "power"),
    *("length", "speed", "toll", "directed", "lanes"),
)
NODE_COLUMNS = ("x", "y", "zone", "through")
PAIR = ("origin", "destination")
PAIR_COLUMNS = ("trips", "cost", "elasticity", "potential", "sensitivity")
_SANE_MINUTES = (0.01, 45)  # for the median link: a mix-up of metres and kilometres falls outside
_LONGEST_MINUTES = 600


def table_links(grid: Grid, reading: Reading) -> Links:
    table = grid.table(ENDS, LINK_COLUMNS)
    time = table.numbers("free_flow_time", np.nan)
    if np.isnan(time).any():
        time = travel_minutes(table, time, unit_ratio(grid, reading))
    table.require("capacity")
    if "lanes" in table:
        warn(f"{table.source}: lanes is ignored, and capacity is taken to be the whole link's.")
    alpha = table.numbers("alpha", np.nan)  # the conical α, and the usual other name of BPR's b
    capacity, power = table.numbers("capacity", np.nan), table.numbers("power", np.nan)
    return Links(table, time, capacity, table.numbers("b", alpha), power, alpha)


def travel_minutes(table: Table, given: FloatArray, hours: float) -> FloatArray:
    """Fill the blanks among free-flow times with length over speed, whose unit is these `hours`."""
    if "length" not in table or "speed" not in table:
        table.require("free_flow_time")
        table.refuse(np.isnan(given), "free_flow_time", "Fill in a number.")
    blank = np.isnan(given)
    length, speed = table.numbers("length", np.nan), table.numbers("speed", np.nan)
    table.refuse(blank & np.isnan(length), "length", "Give it, or a free-flow time.")
    table.refuse(blank & ~(speed > 0), "speed", "Give a positive speed, or a free-flow time.")
    with np.errstate(all="ignore"):
        minutes = np.where(blank, 60 * hours * length / speed, given)
    derived = minutes[blank & (minutes > 0)]
    if derived.size and not _SANE_MINUTES[0] <= np.median(derived) <= _SANE_MINUTES[1]:
        warn(
            f"{table.source}: by length and speed, the median link takes {np.median(derived):.3g} "
            "minutes. Check their units (for GMNS, in config.csv)."
        )
    elif slow := np.flatnonzero(blank & (minutes > _LONGEST_MINUTES)).tolist():
        warn(f"{table.where(slow)}: free flow takes over ten hours. Check length and speed.")
    return minutes


def with_nodes(links: Links, nodes: Table) -> Links:
    """Add a node table's coordinates, zones and bans on through traffic."""
    ids = spelled_as(nodes.ids("node", unique=True), links.nodes)
    if links.nodes and links.nodes.isdisjoint(ids):
        warn(f"{nodes.source} names no node that a link touches. Is it this network's?")
    x, y = (nodes.numbers(axis, np.nan, "any").tolist() for axis in "xy")
    placed = np.isfinite(x) & np.isfinite(y)
    coordinates = {ids[i]: (x[i], y[i]) for i in np.flatnonzero(placed).tolist()}
    zones = defaultdict(list)
    for node, cell in zip(ids, nodes.cells.get("zone", ()), strict=False):
        if zone := zone_id(cell):
            zones[zone].append(node)
    closed = [ids[i] for i in np.flatnonzero(~nodes.flags("through", True))]
    return replace(
        links,
        coordinates={**links.coordinates, **coordinates},
        zones=dict(zones) or links.zones,
        no_through=[*links.no_through, *closed],
    )


def zone_id(cell: str) -> str | None:
    """The zone that a node's cell names, if any."""
    zone = cell.removesuffix(".0")  # as pandas writes whole numbers in a column with blanks
    return None if zone == "0" or zone.lower() in BLANKS | {"nan"} else zone


def table_trips(grid: Grid, amount: str = "trips") -> Trips:
    """Demand as a list of OD pairs, or as a square matrix with origins down the side."""
    if grid.header_row(PAIR) is None and (top := _matrix_header(grid)) is not None:
        return matrix_trips(grid, top)
    table = grid.table(PAIR, PAIR_COLUMNS)
    return Trips(table, table.numbers(amount if amount in table else "trips"))


def _matrix_header(grid: Grid) -> int | None:
    """The first row whose cells, after the corner, are mostly the labels down the side."""
    for top, row in enumerate(grid.rows[:TITLE_ROWS]):
        across = {cell for cell in row[1:] if cell}
        down = {below[0] for below in grid.rows[top + 1 :]}
        if len(across) > 1 and len(across & down) >= len(across) / 2:
            return top
    return None


def matrix_trips(grid: Grid, top: int) -> Trips:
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
    return Trips(table, table.numbers("trips", 0.0))
