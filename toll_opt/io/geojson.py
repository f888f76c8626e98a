"""An area from the polygons of a GeoJSON file (RFC 7946)."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from toll_opt.errors import InputError, listing
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.network import Network
from toll_opt.network.areas import Area

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def read_area(path: str | Path, network: Network, *, encoding: str | None = None) -> Area:
    """The nodes within any polygon of the file, which must be in the nodes' own coordinates."""
    text = Reading.of({"encoding": encoding}).text(Path(path))
    try:
        shapes = list(_shapes(json.loads(text)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Save the area as GeoJSON.") from None
    except (KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} is not GeoJSON: each object needs a type, and its coordinates or members."
        ) from None
    polygons = [rings for kind, rings in shapes if kind == "Polygon"]
    others = listing(dict.fromkeys(kind for kind, _ in shapes if kind != "Polygon"))
    if not polygons:
        found = f", only: {others}" if others else ""
        raise InputError(f"{path} has no polygon{found}. Draw the area as a polygon.")
    if others:
        warn(f"{path}: only its polygons make the area. These shapes are not used: {others}.")
    with naming(path):
        return Area.within(network, *polygons)


def _shapes(item: Any) -> Iterator[tuple[str, list[Any]]]:
    """The type and coordinates of each geometry, with a multipolygon's parts one by one."""
    kind = str(item["type"])
    if kind in _MEMBERS:
        for member in item[_MEMBERS[kind]]:
            yield from _shapes(member)
    elif kind == "Feature":
        if item["geometry"] is not None:
            yield from _shapes(item["geometry"])
    elif kind == "MultiPolygon":
        yield from (("Polygon", list(rings)) for rings in item["coordinates"])
    else:
        yield kind, list(item["coordinates"])
