"""The course of each link on the map, as well-known text (WKT) gives it.

Geometry changes no figure, so a cell that can't be read costs only that link's curve.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from toll_opt.io.table import Table
from toll_opt.network.arrays import FloatArray

Places: TypeAlias = Mapping[str, tuple[float, float]]
GEOMETRY_ROLES = ("geometry", "geometry_id", "dir_flag")
_LINE = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?LINESTRING\s*[ZM]*\s*(\(.*\))", re.I | re.S)
_AGAINST = "-1"  # GMNS's dir_flag for points that run from the link's head to its tail


@dataclass(frozen=True)
class Course:
    """A road's points, a row each, and the node at which the table says that they start."""

    points: FloatArray
    start: str


def parse_line(text: str) -> FloatArray | None:
    """The x and y of a WKT line's points, or None if the text is no such line."""
    found = _LINE.fullmatch(text)
    if not found:
        return None
    points = re.sub(r"[()]", " ", found[1]).split(",")
    try:
        line = np.array([point.split()[:2] for point in points], float)
    except ValueError:
        return None
    return line if line.shape[1] == 2 and len(line) > 1 and np.isfinite(line).all() else None


def line_text(points: FloatArray) -> str:
    """Points as a WKT line."""
    return "LINESTRING (" + ", ".join(f"{x} {y}" for x, y in points.tolist()) + ")"


def split_courses(roads: Table, shared: Mapping[str, str]) -> tuple[Table, dict[int, Course]]:
    """The roads without their geometry, and the course of each that has one, by its line.

    `shared` has the texts of GMNS's `geometry.csv`, by the ids under which roads refer to them.
    """
    columns = [roads.cells.get(role, [""] * len(roads)) for role in (*GEOMETRY_ROLES, "from", "to")]
    courses = {}
    for line, text, key, flag, tail, head in zip(roads.lines, *columns, strict=True):
        points = parse_line(text or shared.get(key.removesuffix(".0"), ""))
        if points is not None:
            courses[line] = Course(points, head if flag.removesuffix(".0") == _AGAINST else tail)
    for role in GEOMETRY_ROLES:
        if courses:
            roads = roads.without(role, "the link's course, for maps", "used")
        else:
            roads = roads.without(role, "geometry", "harmless")
    return roads, courses


def link_geometry(
    links: Table, courses: Mapping[int, Course], places: Places
) -> tuple[dict[str, FloatArray], Places]:
    """Each link's points from its tail to its head, and the places of the nodes.

    Where nodes have places, those decide which end is which. If none has, the ends give them.
    """
    geometry = {}
    ends: dict[str, tuple[float, float]] = {}
    columns = [links.cells[role] for role in ("link", "from", "to")]
    for line, link, tail, head in zip(links.lines, *columns, strict=True):
        if line not in courses:
            continue
        points = courses[line].points
        is_forward = courses[line].start == tail
        if tail in places and head in places:
            nodes = np.array([places[tail], places[head]])
            is_forward = abs(points[[0, -1]] - nodes).sum() <= abs(points[[-1, 0]] - nodes).sum()
        geometry[link] = points if is_forward else points[::-1]
        for node, (x, y) in zip((tail, head), geometry[link][[0, -1]].tolist(), strict=True):
            ends.setdefault(node, (x, y))
    return geometry, places or ends
