"""A tolled network and its trips, as the texts of TNTP or GMNS files."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from toll_opt.errors import listing
from toll_opt.io.nodes import zone_id
from toll_opt.io.reading import warn
from toll_opt.io.units import MINUTE
from toll_opt.io.writing import csv_text
from toll_opt.network import BPR, FixedDemand, Network
from toll_opt.network.arrays import FloatArray

_LONGEST_STEM = 100
_A_LINE = 5  # entries, in a TNTP file of trips
_GMNS_VERSION = 0.96
_GMNS_TOP_SPEED = 200  # the most that link.schema.json allows


@dataclass(frozen=True)
class Tolled:
    """What both formats hold. `toll` is all that a driver pays, in units of time."""

    name: str
    network: Network
    delay: BPR
    demand: FixedDemand
    toll: FloatArray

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
    stem = re.sub(r"[^\w-]+", "_", tolled.name)[:_LONGEST_STEM]
    number = _tntp_numbers(tolled)
    closed = max((number[node] for node in compress(network.nodes, ~network.through)), default=0)
    zones = max(closed, *(number[zone] for zone in tolled.zones))
    metadata = {
        "NUMBER OF ZONES": zones,
        "NUMBER OF NODES": max(number.values()),
        "FIRST THRU NODE": closed + 1,
        "NUMBER OF LINKS": len(network.links),
        "TOLL FACTOR": 1,
        "DISTANCE FACTOR": network.distance_weight,
    }
    files = {
        f"{stem}_net.tntp": _metadata(metadata) + _tntp_links(tolled, number),
        f"{stem}_trips.tntp": _tntp_trips(tolled.demand, number, zones),
    }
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
    rows = [tuple(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    return "~" + "".join("\t" + "\t".join(map(str, row)) + "\t;\n" for row in rows)


def _tntp_trips(demand: FixedDemand, number: Mapping[str, int], zones: int) -> str:
    by_origin = defaultdict(list)
    for (origin, destination), trips in zip(demand.pairs, demand.trips.tolist(), strict=True):
        by_origin[number[origin]].append((number[destination], trips))
    lines = [_metadata({"NUMBER OF ZONES": zones, "TOTAL OD FLOW": math.fsum(demand.trips)})]
    for start, row in sorted(by_origin.items()):
        entries = [f"{end} : {trips};" for end, trips in sorted(row)]
        lines.append(f"Origin {start}")
        lines += ["\t".join(entries[i : i + _A_LINE]) for i in range(0, len(entries), _A_LINE)] + [
            ""
        ]
    return "\n".join(lines)


def gmns_files(tolled: Tolled) -> dict[str, str]:
    """Files that meet the GMNS schemas, and `demand.csv`. Every link is directed, with one lane."""
    network = tolled.network
    pairs = tolled.demand.pairs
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
    demand = {
        "o_zone_id": [zone[origin] for origin, _ in pairs],
        "d_zone_id": [zone[destination] for _, destination in pairs],
        "volume": tolled.demand.trips,
    }
    config = {"dataset_name": tolled.name, "version_number": _GMNS_VERSION, "id_type": "string"}
    return {
        "node.csv": csv_text(pd.DataFrame(nodes)),
        "link.csv": csv_text(_gmns_links(tolled)),
        "zone.csv": csv_text(pd.DataFrame({"zone_id": list(zone.values())})),
        "config.csv": csv_text(pd.DataFrame([config])),
        "demand.csv": csv_text(pd.DataFrame(demand)),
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
    return places[np.where(nearest >= 0, nearest, known[0])]


def _gmns_links(tolled: Tolled) -> pd.DataFrame:
    network = tolled.network
    delay = tolled.delay
    distance_cost = network.distance_weight * network.length
    if distance_cost.any():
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
    return pd.DataFrame(columns)
