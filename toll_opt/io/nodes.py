"""Tables of nodes and of zones: where trips start and end, and where they may not pass."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from toll_opt.errors import listing
from toll_opt.io.links import Links
from toll_opt.io.missing import is_error, is_missing
from toll_opt.io.reading import warn
from toll_opt.io.table import Table, spelled_as
from toll_opt.network.arrays import BoolArray

NODE_COLUMNS = ("x", "y", "zone", "through", "node_type", "centroid", "modes")
ZONE_COLUMNS = ("nodes", "productions", "attractions")
_CENTROID = re.compile(r"((zone|taz|external)[ _-]?)?centroid([ _-]?node)?|zone|taz")
_MOST_STRAYS = 0.05  # of all centroids
_FEWEST_FOR_A_PATTERN = 2  # zones of several nodes


def with_nodes(links: Links, nodes: Table) -> Links:
    """Add a node table's coordinates, zones, centroids and bans on through traffic."""
    ids = spelled_as(nodes.ids("node", unique=True), links.nodes)
    if links.nodes and links.nodes.isdisjoint(ids):
        warn(f"{nodes.source} names no node that a link touches. Is it this network's?")
    nodes.note("modes", "the links say where cars may go", "harmless")
    centroid_role, is_centroid = _centroids(nodes)
    zones = _zones(nodes, ids, is_centroid)
    closed_centroids = _closed_centroids(nodes, ids, is_centroid, zones, links)
    listed_early = _before_first_through(nodes, ids, links.first_through_node)
    is_open = nodes.flags("through", ~(closed_centroids | listed_early))
    closed_by = "settings.csv" if listed_early.any() else links.closed_by
    if (closed_centroids & ~is_open).any():
        closed_by = nodes.header(centroid_role)
    return replace(
        links,
        coordinates={**links.coordinates, **_coordinates(nodes, ids)},
        zones=zones or links.zones,
        no_through=[*links.no_through, *compress(ids, ~is_open)],
        closed_by=closed_by,
        first_through_node="0",
    )


def with_zones(links: Links, zones: Table) -> Links:
    """Put zones at the nodes that a zone table lists, in one cell or in a row each."""
    for role in ("productions", "attractions"):
        zones.note(role, "only gravity demand uses it", "harmless")
    if not zones.filled("nodes"):
        if links.zones is None:
            zones.note("zone", "no table gives its nodes, so trips go by node id", "unused")
        else:
            zones.note("zone", "the node table gives its nodes", "harmless")
        return links
    errors = list(map(is_error, zones.text("nodes")))
    zones.refuse(errors, "nodes", "Fill it in, or remove the row.")
    members: defaultdict[str, list[str]] = defaultdict(list)
    for zone, cell in zip(zones.ids("zone"), zones.text("nodes"), strict=True):
        members[zone.removesuffix(".0")] += _listed_nodes(cell, links)
    listed = {zone: list(dict.fromkeys(nodes)) for zone, nodes in members.items() if nodes}
    if strange := sorted({node for nodes in listed.values() for node in nodes} - links.nodes):
        warn(f"{zones.source}: no link touches nodes {listing(strange)}.")
    # A zone that the node table gave a centroid keeps it, if the centroid is among its nodes.
    closed = set(links.no_through)
    for zone, nodes in (links.zones or {}).items():
        if zone not in listed or (closed.issuperset(nodes) and {*nodes} <= {*listed[zone]}):
            listed[zone] = list(nodes)
    zones.note("nodes", "where the zone's trips start and end")
    alone = [nodes[0] for nodes in listed.values() if len(nodes) == 1]
    if "centroid" in zones.header("nodes").lower() and not links.nodes <= {*alone}:
        header = zones.header("nodes")
        links = replace(links, no_through=[*links.no_through, *alone], closed_by=header)
    return replace(links, zones=listed)


def zone_id(cell: str) -> str | None:
    """The zone that a node's cell names, if any."""
    zone = cell.removesuffix(".0")  # as pandas writes whole numbers in a column with blanks
    return None if zone in ("0", "-1") or is_missing(zone) else zone


def _listed_nodes(cell: str, links: Links) -> list[str]:
    """The nodes in a cell such as `3`, `3;4;` or `[3, 4]`."""
    if cell in links.nodes:
        return [cell]
    parts = [part.strip(" '\"") for part in re.split(r"[;,|]", cell.strip("[](){}"))]
    names = [name for part in parts for name in ([part] if part in links.nodes else part.split())]
    return spelled_as([name for name in names if not is_missing(name)], links.nodes)


def _coordinates(nodes: Table, ids: Sequence[str]) -> dict[str, tuple[float, float]]:
    x, y = (nodes.idle_numbers(axis, "any").tolist() for axis in "xy")
    placed = np.isfinite(x) & np.isfinite(y)
    return {ids[i]: (x[i], y[i]) for i in np.flatnonzero(placed).tolist()}


def _centroids(nodes: Table) -> tuple[str, BoolArray]:
    """The role of the column that marks centroids, and which nodes are."""
    typed = np.array([bool(_CENTROID.fullmatch(code)) for code in nodes.codes("node_type")], bool)
    if typed.any():
        nodes.note("node_type", "trips start and end at centroids")
    else:
        nodes.note("node_type", "it marks no centroid", "harmless")
    nodes.note("centroid", "trips start and end at centroids")
    return "node_type" if typed.any() else "centroid", nodes.flags("centroid", typed)


def _zones(nodes: Table, ids: Sequence[str], is_centroid: BoolArray) -> dict[str, list[str]]:
    """Each zone's centroids, or all its nodes if it has none. Empty if no node names a zone."""
    cells = nodes.text("zone")
    if failed := [row for row, cell in enumerate(cells) if is_error(cell)]:
        warn(f"{nodes.where(failed)}: zone is a spreadsheet's error, so the node is in no zone.")
    members = defaultdict(list)
    centroids = defaultdict(list)
    for node, cell, marked in zip(ids, cells, is_centroid.tolist(), strict=True):
        zone = zone_id(cell)
        if zone:
            members[zone].append(node)
        if marked:
            centroids[zone or node].append(node)
    if not members:
        return {}
    if not centroids:
        _warn_of_unmarked_centroids(nodes, members)
    return {**members, **_by_own_ids(nodes, centroids)}


def _by_own_ids(nodes: Table, centroids: dict[str, list[str]]) -> dict[str, list[str]]:
    """Where centroids carry their zones' ids, one that lies in another zone still has its own."""
    every = [node for members in centroids.values() for node in members]
    strays = [node for zone, members in centroids.items() for node in members if node != zone]
    if not strays or len(strays) > _MOST_STRAYS * len(every):
        return centroids
    warn(
        f"{nodes.source}: centroids {listing(strays)} lie in zones of other ids, unlike the rest. "
        "Each is taken as the centroid of the zone with its own id."
    )
    return {**centroids, **{node: [node] for node in every}}


def _warn_of_unmarked_centroids(nodes: Table, zones: Mapping[str, Sequence[str]]) -> None:
    spread = sum(len(members) > 1 for members in zones.values())
    strays = sum(zone not in members for zone, members in zones.items())
    if spread >= _FEWEST_FOR_A_PATTERN and strays <= _MOST_STRAYS * len(zones):
        warn(
            f"{nodes.source}: trips start and end at any node of their zone. Yet the zones have "
            "nodes with their own ids. If those are centroids, mark them in node_type, or "
            f"leave the zones out (--ignore {nodes.header('zone')})."
        )


def _closed_centroids(
    nodes: Table,
    ids: Sequence[str],
    is_centroid: BoolArray,
    zones: Mapping[str, Sequence[str]],
    links: Links,
) -> BoolArray:
    """The centroids that carry no through traffic: all, where the network allows it."""
    centroids = set(compress(ids, is_centroid))
    if links.nodes <= centroids:  # as in Sioux Falls, where every junction is a zone
        return np.zeros(len(ids), bool)
    grouped = {node for members in zones.values() if len(members) > 1 for node in members}
    if passable := sorted(centroids & grouped):
        warn(
            f"{nodes.source}: centroids {listing(passable)} are in a zone with other centroids, "
            "and so stay open to through traffic. Give each zone one."
        )
    return is_centroid & np.isin(ids, list(grouped), invert=True)


def _before_first_through(nodes: Table, ids: Sequence[str], first: str) -> BoolArray:
    """The nodes that TAPLite's `first_through_node_id` closes, which go by their order."""
    count = 0
    if first == "-1":
        count = next((i for i, cell in enumerate(nodes.text("zone")) if not zone_id(cell)), 0)
    elif first != "0" and first in ids:
        count = ids.index(first)
    elif first != "0":
        warn(f"{nodes.source} has no node {first}, the first_through_node_id, so all are open.")
    return np.arange(len(ids)) < count
