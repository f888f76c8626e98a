"""A tolled network and its trips, as the texts of TNTP or GMNS files."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import cast

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from toll_opt.errors import InputError, listing
from toll_opt.io.class_tables import LIST_MARK
from toll_opt.io.export_classes import class_table, use_names
from toll_opt.io.geometry import line_text
from toll_opt.io.nodes import zone_id
from toll_opt.io.reading import warn
from toll_opt.io.units import HOUR, MINUTE
from toll_opt.io.uses import CLOSED
from toll_opt.io.writing import csv_text
from toll_opt.network import BPR, FixedDemand, Network, TravellerClass
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.graph import default_link_ids

_LONGEST_STEM = 100
_A_LINE = 5  # entries, in a TNTP file of trips
_GMNS_VERSION = 0.96
_GMNS_TOP_SPEED = 200  # the most that link.schema.json allows


@dataclass(frozen=True)
class Tolled:
    """What both formats hold.

    Attributes:
        toll: all that a driver pays: in units of time, or with classes in money.
        classes: each with fixed trips of its own, of which `demand` is the sum.
        class_tolls: by class and link, what a vehicle pays on top of its multiple of `toll`.
    """

    name: str
    network: Network
    delay: BPR
    demand: FixedDemand
    toll: FloatArray
    closed: Sequence[str] = ()
    classes: Sequence[TravellerClass] = ()
    class_tolls: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def is_open(self) -> BoolArray:
        """Whether each link is not closed."""
        return ~np.isin(self.network.links, self.closed)

    @property
    def class_demands(self) -> dict[str, FixedDemand]:
        """Each class's trips, by the word that stands for it in the files."""
        demands = [cast(FixedDemand, member.demand) for member in self.classes]
        return dict(zip(use_names(self.classes), demands, strict=True))

    @property
    def zones(self) -> list[str]:
        """The nodes where trips start or end, in the network's order."""
        ends = {node for pair in self.demand.pairs for node in pair}
        return [node for node in self.network.nodes if node in ends]

    @property
    def capacity(self) -> FloatArray:
        """Other tools divide by the capacity even where time is constant, so it is never zero."""
        return np.where(self.delay.capacity > 0, self.delay.capacity, 1.0)


def tntp_files(tolled: Tolled) -> dict[str, str]:
    """The net, trips and node files; and `numbering.csv` if the nodes had to be renumbered."""
    network = tolled.network
    if network.delay.preload.any() or tolled.class_tolls.any():
        raise InputError("TNTP holds neither a preload nor tolls by class. Export GMNS instead.")
    if tolled.closed:
        warn(f"TNTP can't close a link, so links {listing(tolled.closed)} are left out.")
    stem = re.sub(r"[^\w-]+", "_", tolled.name)[:_LONGEST_STEM]
    number = _tntp_numbers(tolled)
    closed = max((number[node] for node in compress(network.nodes, ~network.through)), default=0)
    zones = max(closed, *(number[zone] for zone in tolled.zones))
    metadata = {
        "NUMBER OF ZONES": zones,
        "NUMBER OF NODES": max(number.values()),
        "FIRST THRU NODE": closed + 1,
        "NUMBER OF LINKS": int(tolled.is_open.sum()),
        "TOLL FACTOR": 1,
        "DISTANCE FACTOR": network.distance_weight,
    }
    files = {f"{stem}_net.tntp": _metadata(metadata) + _tntp_links(tolled, number)}
    demands = {f"{stem}_{use}_trips.tntp": own for use, own in tolled.class_demands.items()}
    for name, demand in (demands or {f"{stem}_trips.tntp": tolled.demand}).items():
        files[name] = _tntp_trips(demand, number, zones)
    if tolled.classes:
        files["classes.csv"] = csv_text(_tntp_classes(tolled, number, list(demands)))
    places = sorted((number[n], *xy) for n, xy in network.coordinates.items() if n in number)
    if places:
        rows = (f"{node}\t{x}\t{y}\t;\n" for node, x, y in places)
        files[f"{stem}_node.tntp"] = "node\tx\ty\t;\n" + "".join(rows)
    if any(node != str(new) for node, new in number.items()):
        warn("TNTP numbers its nodes from 1, zones first. numbering.csv gives each node's number.")
        table = pd.DataFrame({"node": list(number), "number": list(number.values())})
        files["numbering.csv"] = csv_text(table)
    return files


def _tntp_numbers(tolled: Tolled) -> dict[str, int]:
    """Closed nodes must come first. Ids are kept where they can be, unless gaps outnumber them."""
    nodes = tolled.network.nodes
    zones = set(tolled.zones)
    is_open = dict(zip(nodes, tolled.network.through.tolist(), strict=True))
    if all(re.fullmatch(r"[1-9][0-9]{0,8}", node) for node in nodes):
        nodes = tuple(sorted(nodes, key=int))
        has_few_gaps = int(nodes[-1]) <= 2 * len(nodes)
        if has_few_gaps and list(nodes) == sorted(nodes, key=is_open.__getitem__):
            return {node: int(node) for node in nodes}
    order = sorted(nodes, key=lambda node: (is_open[node], node not in zones))
    return {node: new for new, node in enumerate(order, 1)}


def _tntp_classes(tolled: Tolled, number: Mapping[str, int], files: list[str]) -> pd.DataFrame:
    """TNTP has no link ids, so bans go by those that the links get when they are read."""
    network = tolled.network
    tails, heads = (
        [str(number[network.nodes[node]]) for node in end[tolled.is_open]]
        for end in (network.tail, network.head)
    )
    kept = compress(network.links, tolled.is_open)
    new_id = dict(zip(kept, default_link_ids(tails, heads), strict=True))
    bans = [[new_id[link] for link in c.banned if link in new_id] for c in tolled.classes]
    columns = {
        "class": [member.name for member in tolled.classes],
        "demand_file": files,
        "banned": [LIST_MARK.join(links) for links in bans],
    }
    return class_table(tolled.classes, columns)


def _metadata(values: Mapping[str, float]) -> str:
    lines = (f"<{name}> {value}\n" for name, value in values.items())
    return "".join(lines) + "<END OF METADATA>\n\n"


def _tntp_links(tolled: Tolled, number: Mapping[str, int]) -> str:
    network = tolled.network
    delay = tolled.delay
    numbers = np.array([number[node] for node in network.nodes])
    columns = {
        "init_node": numbers[network.tail],
        "term_node": numbers[network.head],
        "capacity": tolled.capacity,
        "length": network.length,
        "free_flow_time": delay.free_flow_time,
        "b": delay.b,
        "power": delay.power,
        "speed": np.zeros_like(network.tail),
        "toll": tolled.toll,
        "link_type": np.ones_like(network.tail),
    }
    rows = [
        tuple(columns),
        *zip(*(column[tolled.is_open].tolist() for column in columns.values()), strict=True),
    ]
    return "~" + "".join("\t" + "\t".join(map(str, row)) + "\t;\n" for row in rows)


def _tntp_trips(demand: FixedDemand, number: Mapping[str, int], zones: int) -> str:
    by_origin = defaultdict(list)
    for (origin, destination), trips in zip(demand.pairs, demand.trips.tolist(), strict=True):
        by_origin[number[origin]].append((number[destination], trips))
    lines = [_metadata({"NUMBER OF ZONES": zones, "TOTAL OD FLOW": math.fsum(demand.trips)})]
    for start, row in sorted(by_origin.items()):
        entries = [f"{end} : {trips};" for end, trips in sorted(row)]
        lines.append(f"Origin {start}")
        lines += ["\t".join(entries[i : i + _A_LINE]) for i in range(0, len(entries), _A_LINE)]
        lines.append("")
    return "\n".join(lines)


def gmns_files(tolled: Tolled) -> dict[str, str]:
    """Files that meet the GMNS schemas, and `demand.csv`. Every link is directed, with one lane."""
    network = tolled.network
    zone = {node: node for node in tolled.zones}
    if any(zone_id(node) != node for node in zone):  # node 0 can't be zone 0, which means none
        zone = {node: str(new) for new, node in enumerate(zone, 1)}
    x, y = _every_place(network).T
    nodes = {
        "node_id": network.nodes,
        "zone_id": [zone.get(node, "") for node in network.nodes],
        "x_coord": x,
        "y_coord": y,
        "node_type": [
            "centroid" if node in zone and not is_open else ""
            for node, is_open in zip(network.nodes, network.through, strict=True)
        ],
        "through": network.through.astype(int),
    }
    config = {"dataset_name": tolled.name, "version_number": _GMNS_VERSION, "id_type": "string"}
    tables = {
        "node.csv": pd.DataFrame(nodes),
        "link.csv": _gmns_links(tolled),
        "zone.csv": pd.DataFrame({"zone_id": list(zone.values())}),
        "config.csv": pd.DataFrame([config]),
    }
    demands = {f"demand_{use}.csv": own for use, own in tolled.class_demands.items()}
    for name, demand in (demands or {"demand.csv": tolled.demand}).items():
        columns = {
            "o_zone_id": [zone[origin] for origin, _ in demand.pairs],
            "d_zone_id": [zone[destination] for _, destination in demand.pairs],
            "volume": demand.trips,
        }
        tables[name] = pd.DataFrame(columns)
    if tolled.classes:
        tables |= _gmns_classes(tolled.classes, list(demands))
    return {name: csv_text(table) for name, table in tables.items()}


def _gmns_classes(classes: Sequence[TravellerClass], files: list[str]) -> dict[str, pd.DataFrame]:
    """The spec's own table of uses, and TAPLite's, which has values of time by the hour."""
    uses = use_names(classes)
    definitions = {
        "use": uses,
        "persons_per_vehicle": [member.occupancy for member in classes],
        "pce": [member.pce for member in classes],
    }
    modes: dict[str, Sequence[object]] = {
        "mode_type_id": range(1, len(uses) + 1),
        "mode_type": uses,
        "class": [member.name for member in classes],
        "demand_file": files,
    }
    return {
        "use_definition.csv": pd.DataFrame(definitions),
        "mode_type.csv": class_table(classes, modes, scale=HOUR / MINUTE),
    }


def _every_place(network: Network) -> FloatArray:
    """GMNS requires coordinates, so a node without them takes those of the nearest that has some.

    If none has, the nodes stand on a circle.
    """
    places = np.array([network.coordinates.get(n, (np.nan, np.nan)) for n in network.nodes], float)
    placed = np.isfinite(places).all(axis=1)
    if placed.all():
        return places
    lacking = listing(compress(network.nodes, ~placed))
    warn(f"GMNS requires coordinates, and nodes {lacking} have none. Theirs are placeholders.")
    if not placed.any():
        angle = np.linspace(0, 2 * np.pi, len(places), endpoint=False)
        return np.column_stack([np.cos(angle), np.sin(angle)])
    ends = (network.tail.astype(np.int32), network.head.astype(np.int32))
    graph = csr_array((np.ones(len(network.links)), ends), shape=(len(places),) * 2)
    known = np.flatnonzero(placed)
    nearest = csgraph.dijkstra(
        graph, directed=False, indices=known, return_predecessors=True, min_only=True
    )[2]
    return np.asarray(places[np.where(nearest >= 0, nearest, known[0])])


def _gmns_links(tolled: Tolled) -> pd.DataFrame:
    network = tolled.network
    delay = tolled.delay
    distance_cost = network.distance_weight * network.length
    if distance_cost.any() and tolled.classes:
        weight = network.distance_weight
        warn(f"GMNS has no distance weight. Read the export with --distance-weight {weight}.")
        distance_cost = np.zeros(len(network.links))
    elif distance_cost.any():
        warn("GMNS has no distance weight, so the toll column includes the cost of distance.")
    time = np.where(delay.free_flow_time * network.length > 0, delay.free_flow_time, np.nan)
    speed = MINUTE * network.length / time
    ids = np.array(network.nodes, object)
    columns = {
        "link_id": network.links,
        "from_node_id": ids[network.tail],
        "to_node_id": ids[network.head],
        "directed": 1,
        "length": network.length,
        "lanes": 1,
        "capacity": tolled.capacity,
        "free_speed": np.where(speed <= _GMNS_TOP_SPEED, speed, np.nan),  # VDF_fftt1 has the time
        "toll": tolled.toll + distance_cost,
        "VDF_fftt1": delay.free_flow_time,
        "VDF_cap1": tolled.capacity,
        "VDF_alpha1": delay.b,
        "VDF_beta1": delay.power,
    }
    if network.geometry:
        lines = map(network.geometry.get, network.links)
        columns["geometry"] = ["" if line is None else line_text(line) for line in lines]
    if network.delay.preload.any():
        columns["VDF_preload1"] = network.delay.preload
    if tolled.closed or any(member.banned for member in tolled.classes):
        columns["allowed_uses"] = _allowed_uses(tolled)
    uses = use_names(tolled.classes)
    for use, member, extra in zip(uses, tolled.classes, tolled.class_tolls, strict=True):
        if tolled.class_tolls.any() or any(other.toll_factor != 1 for other in tolled.classes):
            columns[f"toll_{use}"] = member.toll_factor * tolled.toll + extra
    return pd.DataFrame(columns)


def _allowed_uses(tolled: Tolled) -> list[str]:
    """Each link's list of uses, which is blank where it would have them all."""
    uses = use_names(tolled.classes)
    bans = [set(member.banned) for member in tolled.classes]
    cells = []
    for link, is_open in zip(tolled.network.links, tolled.is_open, strict=True):
        allowed = [use for use, banned in zip(uses, bans, strict=True) if link not in banned]
        if is_open and allowed == uses:
            cells.append("")
        else:
            cells.append(",".join(allowed) if is_open and allowed else CLOSED)
    return cells
