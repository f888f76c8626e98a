"""Links from a table, whichever tool wrote it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from toll_opt.errors import listing
from toll_opt.io.capacities import capacities
from toll_opt.io.cells import one_of_each_list, units_out_of_cells
from toll_opt.io.columns import has_headers, plain, split_side
from toll_opt.io.directions import BY_SIDE, DIRECTION_ROLES, directed_links
from toll_opt.io.geometry import GEOMETRY_ROLES, split_courses
from toll_opt.io.gmns import Settings
from toll_opt.io.grid import Grid
from toll_opt.io.links import Links, with_defaults, without_closed
from toll_opt.io.reading import Reading, warn
from toll_opt.io.table import Table
from toll_opt.io.times import (
    TIME_ROLES,
    free_flow_times,
    state_units,
    takes_too_long,
    time_unit,
)
from toll_opt.io.uses import USE_ROLES, ClassUses, open_links
from toll_opt.io.vocabulary import AEQUILIBRAE_LINKS, GMNS_LINKS, GMNS_SHAPEFILE_LINKS, SIDES

ENDS = ("from", "to")
LINK_COLUMNS = (
    "link",
    *BY_SIDE,
    *DIRECTION_ROLES,
    *USE_ROLES,
    *GEOMETRY_ROLES,
    *("vdf_fftt", "vdf_cap", "vdf_alpha", "vdf_beta", "vdf_length", "vdf_free_speed"),
    *("vdf_plf", "vdf_type", "conic_a", "conic_b"),
    *(f"{role}_{side}" for role in BY_SIDE for side in SIDES),
)
_ROAD_TYPE = re.compile(r"(link|facility|road)?type(name)?|highway")
_NO_ROADS = frozenset(
    {"footway", "sidewalk", "crosswalk", "pedestrian", "steps", "path", "cycleway", "bikeway"}
    | {"bridleway", "rail", "railway", "tram", "subway", "closed", "construction", "proposed"}
)
_OSM2GMNS = ("osm_way_id",)
_OSM2GMNS_1 = (*_OSM2GMNS, "directed", "facility_type", "notes")  # the layout since version 1.0
# A column that the user chose for a role displaces the columns that would override it.
_OVERRIDERS = {
    "free_flow_time": ("vdf_fftt",),
    "speed": (*TIME_ROLES, "vdf_free_speed", "vdf_length"),
    "length": ("vdf_length", "vdf_free_speed"),
    "capacity": ("vdf_cap",),
    "lane_capacity": ("vdf_cap", "capacity"),
    "b": ("vdf_alpha",),
    "alpha": ("vdf_alpha", "b"),
    "power": ("vdf_beta",),
    **dict.fromkeys(DIRECTION_ROLES, DIRECTION_ROLES),
}


def table_links(
    grid: Grid, reading: Reading, settings: Settings | None = None, classes: ClassUses | None = None
) -> Links:
    """The links of a plain, GMNS, osm2gmns, TAPLite, AequilibraE or TransCAD table."""
    settings = settings or Settings()
    header = grid.header(ENDS)
    is_gmns = is_gmns_table(grid)
    classes = classes or {}
    class_tolls = _class_toll_roles(header, classes)
    table = grid.table(ENDS, list(dict.fromkeys([*LINK_COLUMNS, *class_tolls.values()])))
    table, courses = split_courses(table, settings.geometry)
    table = directed_links(_as_chosen(table, grid))
    lettered = has_headers(header, AEQUILIBRAE_LINKS)
    table, access = open_links(table, lettered, settings.uses, classes)
    _doubt_other_ways(grid, table)
    if "free_flow_time" not in grid.chosen:
        table = _without_observed_time(table, is_gmns)
    table = with_defaults(table, reading)
    state_units(table, settings.units, reading)
    table = units_out_of_cells(one_of_each_list(table))
    if has_headers(header, _OSM2GMNS):
        _assume_metres(table)
    table, time = without_closed(table, free_flow_times(table))
    is_by_lane = is_gmns and plain(table.header("capacity")) != "linkcapacity"
    if has_headers(header, _OSM2GMNS_1) and _is_whole_link(table, reading):
        reading = replace(reading, capacity_per="link")
    capacity = capacities(table, "lane" if is_by_lane else "link", settings.hours, reading)
    return Links(
        table,
        time,
        capacity,
        first_through_node=settings.first_through_node,
        time_unit=time_unit(table) or ("min" if is_gmns else ""),
        hours=settings.hours,
        uses=settings.uses,
        access=access,
        class_tolls=class_tolls,
        courses=courses,
    )


def is_gmns_table(grid: Grid) -> bool:
    """Whether a table of links has GMNS's headers, so that its settings may lie beside it."""
    header = grid.header(ENDS)
    return has_headers(header, GMNS_LINKS) or has_headers(header, GMNS_SHAPEFILE_LINKS)


def _class_toll_roles(header: Sequence[str], classes: ClassUses) -> dict[str, str]:
    """A class's own tolls are in `toll_NAME`, or else in `toll_USE`."""
    return {
        name: f"toll_{use}" if use and not has_headers(header, [f"toll_{name}"]) else f"toll_{name}"
        for name, use in classes.items()
    }


def _doubt_other_ways(grid: Grid, links: Table) -> None:
    """A column of road types is harmless only if the links that remain are all roads."""
    header = grid.header(ENDS)
    kept = set(links.lines)
    rows = [row for row, line in zip(grid.rows, grid.lines, strict=True) if line in kept]
    for entry in grid.reading.progress.entries:
        is_type = entry.source == grid.source and _ROAD_TYPE.fullmatch(plain(entry.column))
        if is_type and entry.status == "harmless" and not grid.reading.ignores(entry.column):
            at = header.index(entry.column)
            if others := {row[at].lower() for row in rows if at < len(row)} & _NO_ROADS:
                entry.status = "unused"
                entry.remark = f"links of type {listing(sorted(others))} are read as roads"


def _as_chosen(table: Table, grid: Grid) -> Table:
    chosen = {split_side(role)[0] for role in grid.chosen}
    for role in sorted(chosen):
        for other in _OVERRIDERS.get(role, ()):
            if other not in chosen:
                for name in (other, *(f"{other}_{side}" for side in SIDES)):
                    table = table.without(name, f"{role} is mapped", "harmless")
        for name in (f"{role}_{side}" for side in SIDES):
            if role in grid.chosen and name not in grid.chosen:
                table = table.without(name, f"{role} is mapped", "harmless")
    return table


def _without_observed_time(table: Table, is_gmns: bool) -> Table:
    """A bare `travel_time` beside a free-flow speed may be a congested time. In GMNS it is."""
    is_bare = plain(table.header("free_flow_time")).startswith(("time", "traveltime"))
    has_speed = table.filled("length") and table.filled("speed")
    if not (is_bare and has_speed and plain(table.header("speed")).startswith("free")):
        return table
    if is_gmns:
        return table.without("free_flow_time", "the time comes from length and free_speed")
    if all(table.cells["free_flow_time"]):
        return table.without("speed", f"'{table.header('free_flow_time')}' gives the time")
    return table


def _assume_metres(table: Table) -> None:
    """osm2gmns writes metres and km/h, and no file that says so. Some users convert them."""
    is_needed = not any(map(table.filled, (*TIME_ROLES, "vdf_length")))
    is_stated = table.unit_of("length") or table.unit_of("speed")
    if is_needed and not is_stated and takes_too_long(table):
        table.note_unit("length", "m")
        table.note_unit("speed", "km/h")
        warn(
            f"{table.source} states no units, so those of osm2gmns are taken: metres and km/h. "
            "Confirm or correct them with --unit length=m --unit speed=km/h."
        )


def _is_whole_link(table: Table, reading: Reading) -> bool:
    """Since version 1.0, osm2gmns multiplies a lane's capacity by the lanes, unlike GMNS."""
    if reading.capacity_per or table.filled("vdf_cap") or not table.filled("capacity"):
        return False
    warn(
        f"{table.source} is laid out as osm2gmns writes it, so capacity is taken as the whole "
        "link's. Confirm or correct that with capacity_per (--capacity-per link, or lane)."
    )
    return True
