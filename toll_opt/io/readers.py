"""The reader that each of a case's files needs."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from toll_opt.errors import InputError
from toll_opt.io import tntp
from toll_opt.io.files import CaseFiles
from toll_opt.io.gmns import Settings, read_settings
from toll_opt.io.grid import grid_of
from toll_opt.io.link_tables import ENDS, is_gmns_table, table_links
from toll_opt.io.links import Links
from toll_opt.io.nodes import NODE_COLUMNS, ZONE_COLUMNS, with_nodes, with_zones
from toll_opt.io.omx import read_omx
from toll_opt.io.reading import MAX_LINKS, Reading, require_size, warn
from toll_opt.io.sheets import BOOKS, peek, read_grid, split_part
from toll_opt.io.table import Table
from toll_opt.io.trip_tables import PAIR, Part, table_trips
from toll_opt.io.trips import Trips, summed
from toll_opt.io.uses import ClassUses

_SAMPLE_CHARACTERS = 5000
_AEQUILIBRAE_UNITS = {"length": "m", "speed": "km/h"}


def read_network(files: CaseFiles, reading: Reading, classes: ClassUses | None = None) -> Links:
    """A case's links, with its nodes and zones, and what they say of these classes."""
    links = _read_links(files.links, reading, classes or {})
    if files.nodes:
        links = add_nodes(links, files.nodes, reading)
    if files.zones and _places_zones(files.zones, links, reading):
        links = add_zones(links, files.zones, reading)
    return links


def add_nodes(links: Links, path: Path, reading: Reading) -> Links:
    """The links, with what a table, a TNTP file or a GeoJSON layer says of their nodes."""
    geojson = path.suffix.lower() in (".geojson", ".json")
    if not geojson and not _is_tntp(path, reading):
        grid = read_grid(path, reading, ["node"], "nodes")
        return with_nodes(links, grid.table(["node"], NODE_COLUMNS))
    try:
        return with_nodes(links, (_read_points if geojson else tntp.read_nodes)(path, reading))
    except InputError as error:  # these files are mostly for maps
        warn(f"{error} The file and its coordinates are not used.")
        return links


def add_zones(links: Links, path: Path, reading: Reading) -> Links:
    """The links, with their zones at the nodes that a table lists."""
    grid = read_grid(path, reading, ["zone"], "zones")
    return with_zones(links, grid.table(["zone"], ZONE_COLUMNS))


def read_trips(
    paths: Sequence[Path], reading: Reading, amount: str = "trips", part: Part | None = None
) -> Trips:
    """The sum of these trip tables. `amount` and `part` are as for `table_trips`."""
    return summed([read_trip_file(path, reading, amount, part) for path in dict.fromkeys(paths)])


def read_trip_file(
    path: Path, reading: Reading, amount: str = "trips", part: Part | None = None
) -> Trips:
    """The trips of one table, sheet, TNTP file or OMX matrix."""
    file, matrix = split_part(path)
    if file.suffix.lower() == ".omx":
        return read_omx(file, reading, matrix, part)
    if not _is_tntp(path, reading):
        return table_trips(read_grid(path, reading, PAIR, "demand"), amount, part)
    if part:
        part.refuse_whole(path)
    return tntp.read_trips(path, reading)


def _read_links(path: Path, reading: Reading, classes: ClassUses) -> Links:
    file = split_part(path)[0]
    if file.suffix.lower() not in BOOKS:
        require_size(path, reading.lines(path), MAX_LINKS, "lines")
    if _is_tntp(path, reading):
        return tntp.read_links(path, reading)
    grid = read_grid(path, reading, ENDS, "links")
    if is_gmns_table(grid):
        return table_links(grid, reading, read_settings(path, reading), classes)
    is_project = file.name.lower() == "project_database.sqlite"
    return table_links(grid, reading, Settings(_AEQUILIBRAE_UNITS if is_project else {}), classes)


def _places_zones(path: Path, links: Links, reading: Reading) -> bool:
    """Whether it is a table of zones whose nodes it, or the node table, gives.

    Any other stays unread, and so is named as unused unless gravity demand reads it.
    """
    grid = peek(path, reading)
    needed = ["zone"] if links.zones else ["zone", "nodes"]
    return grid is not None and grid.holding("zones").header_row(needed) is not None


def _is_tntp(path: Path, reading: Reading) -> bool:
    """`.txt` may be TNTP or a table, which has a header where TNTP has metadata or numbers."""
    if path.suffix.lower() not in (".txt", ".dat"):
        return path.suffix.lower() == ".tntp"
    start = reading.text(path)[:_SAMPLE_CHARACTERS]
    marked = re.search(r"(?im)^[ \t]*(<[a-z ]+>|~|origin\s+\d+\s*$)|\s;[ \t]*$", start)
    return bool(marked or re.fullmatch(r"[\d\s.;eE+-]*", start))


def _read_points(path: Path, reading: Reading) -> Table:
    """GeoJSON points as a table of nodes, with a column for each of their properties."""
    text = reading.text(path)
    try:
        points = []
        for feature in json.loads(text)["features"]:
            named = {key.lower(): value for key, value in (feature["properties"] or {}).items()}
            ids = [named.pop(key) for key in ("node_id", "node", "id") if key in named]
            if feature["geometry"] and feature["geometry"]["type"] == "Point":
                x, y, *_ = feature["geometry"]["coordinates"]
                points.append({**named, "node": ids[0] if ids else feature["id"], "x": x, "y": y})
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a GeoJSON collection of points with ids.") from None
    header = list(dict.fromkeys(["node", *(key for point in points for key in point)]))
    rows = [header, *([point.get(key) for key in header] for point in points)]
    grid = replace(grid_of(str(path), rows, reading, first=0), unit="point")
    return grid.holding("nodes").table(["node"], NODE_COLUMNS)
