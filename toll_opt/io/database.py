"""The links and nodes in an SQLite database, such as an AequilibraE project's."""

import re
import sqlite3
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io.geometry import line_text
from toll_opt.io.reading import MAX_CELLS, require_size

# What SQLite, SpatiaLite and AequilibraE keep for themselves. AequilibraE's zones are outlines.
_HOUSEKEEPING = re.compile(
    r"(sqlite|idx|spatial|spatialite|geometry_columns|views_geometry|virts_geometry|sql|data|"
    r"vector|raster|wms|se|stored|topologies|networks|rl2map|iso)(_.*)?|knn2?|spatialindex|"
    r"elementarygeometries|about|attributes_documentation|link_types|modes|zones|matrices|results|"
    r"periods|migrations|scenarios|transit_graph_configs",
    re.IGNORECASE,
)
# A SpatiaLite point, little-endian: a header with its bounding box, the class, x and y.
_POINT = struct.Struct("<xB4x32xxidd")
_LITTLE_ENDIAN_POINT = (1, 1)
_LINE_HEADER = struct.Struct("<xB4x32xxii")  # then the class, and how many points follow
_LITTLE_ENDIAN_LINE = (1, 2)


def table_values(path: Path) -> dict[str, list[list[Any]]]:
    """The rows of each table that holds data, under its header. The file is never changed."""
    address = f"{path.resolve().as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            listed = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            names = [name for (name,) in listed.fetchall() if not _HOUSEKEEPING.fullmatch(name)]
            return {name: _rows(database, path, name) for name in names}
    except sqlite3.Error as error:
        raise InputError(f"{path} is not a sound database ({error}). Export it as CSV.") from None


def _rows(database: sqlite3.Connection, path: Path, name: str) -> list[list[Any]]:
    quoted = '"' + name.replace('"', '""') + '"'
    (count,) = database.execute(f"SELECT count(*) FROM {quoted}").fetchone()
    if not count:
        return []
    cursor = database.execute(f"SELECT * FROM {quoted}")
    header = [column[0] for column in cursor.description]
    require_size(path, count * len(header), MAX_CELLS, "cells")
    rows = [list(row) for row in cursor]
    if name == "nodes" and "geometry" in header and "x" not in header:
        at = header.index("geometry")
        rows = [[*row, *_point(row[at])] for row in rows]
        header += ["x", "y"]
    return [header, *([_blob_text(v) if isinstance(v, bytes) else v for v in row] for row in rows)]


def _blob_text(blob: bytes) -> str:
    """A SpatiaLite line as well-known text, and anything else as the word `binary`."""
    if len(blob) >= _LINE_HEADER.size:
        order, shape, count = _LINE_HEADER.unpack_from(blob)
        numbers = blob[_LINE_HEADER.size : -1]
        if (order, shape) == _LITTLE_ENDIAN_LINE and len(numbers) == count * struct.calcsize("<dd"):
            return line_text(np.frombuffer(numbers, "<f8").reshape(-1, 2))
    return "binary"


def _point(geometry: object) -> tuple[float | None, float | None]:
    if isinstance(geometry, bytes) and len(geometry) >= _POINT.size:
        order, shape, x, y = _POINT.unpack_from(geometry)
        if (order, shape) == _LITTLE_ENDIAN_POINT:
            return x, y
    return None, None
