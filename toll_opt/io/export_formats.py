"""A tolled network and its trips, as the texts of TNTP or GMNS files."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from toll_opt.io.reading import warn
from toll_opt.io.tabular import zone_id
from toll_opt.io.writing import csv_text
from toll_opt.network import BPR, FixedDemand, Network
from toll_opt.network.arrays import FloatArray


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
        ends = {node for pair in self.demand.pairs for node in pair}
        return [node for node in self.network.nodes if node in ends]

    @property
    def capacity(self) -> FloatArray:
        """Other tools divide by the capacity even where time is constant, so it is never zero."""
        return np.where(self.delay.capacity > 0, self.delay.capacity, 1.0)


def tntp_files(tolled: Tolled) -> dict[str, str]:
    """The net, trips and node files; and `numbering.csv` if the nodes had to be renumbered."""
    network, stem = tolled.network, re.sub(r"[^\w-]+", "_", tolled.name)[:100]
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
    nodes, zones = tolled.network.nodes, set(tolled.zones)
    is_open = dict(zip(nodes, tolled.network.through.tolist(), strict=True))
    if all(re.fullmatch(r"[1-9][0-9]{0,8}", node) for node in nodes):
        nodes = tuple(sorted(nodes, key=int))
        if int(nodes[-1]) <= 2 * len(nodes) and list(nodes) == sorted(
            nodes, key=is_open.__getitem__
        ):
            return {node: int(node) for node in nodes}
    order = sorted(nodes, key=lambda node: (is_open[node], node not in zones))
    return {node: new for new, node in enumerate(order, 1)}


def _metadata(values: Mapping[str, float]) -> str:
    lines = (f"<{name}> {value}\n" for name, value in values.items())
    return "".join(lines) + "<END OF METADATA>\n\n"


def _tntp_links(tolled: Tolled, number: Mapping[str, int]) -> str:
    network, delay = tolled.network, tolled.delay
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
        lines += ["\t".join(entries[i : i + 5]) for i in range(0, len(entries), 5)] + [""]
    return "\n".join(lines)


def gmns_files(tolled: Tolled) -> dict[str, str]:
    """`node.csv`, `link.csv` and `demand.csv`. Every link is directed, and has one lane."""
    network, pairs = tolled.network, tolled.demand.pairs
    zone = {node: node for node in tolled.zones}
    if any(zone_id(node) != node for node in zone):  # node 0 can't be zone 0, which means none
        zone = {node: str(new) for new, node in enumerate(zone, 1)}
    x, y = np.array([network.coordinates.get(node, (np.nan,) * 2) for node in network.nodes]).T
    nodes = {
        "node_id": network.nodes,
        "zone_id": [zone.get(node, "") for node in network.nodes],
        "x_coord": x,
        "y_coord": y,
        "through": network.through.astype(int),
    }
    demand = {
        "o_zone_id": [zone[origin] for origin, _ in pairs],
        "d_zone_id": [zone[destination] for _, destination in pairs],
        "volume": tolled.demand.trips,
    }
    return {
        "node.csv": csv_text(pd.DataFrame(nodes)),
        "link.csv": csv_text(_gmns_links(tolled)),
        "demand.csv": csv_text(pd.DataFrame(demand)),
    }


def _gmns_links(tolled: Tolled) -> pd.DataFrame:
    network, delay = tolled.network, tolled.delay
    distance_cost = network.distance_weight * network.length
    if distance_cost.any():
        warn("GMNS has no distance weight, so the toll column includes the cost of distance.")
    time = np.where(delay.free_flow_time * network.length > 0, delay.free_flow_time, np.nan)
    ids = np.array(network.nodes, object)
    columns = {
        "link_id": network.links,
        "from_node_id": ids[network.tail],
        "to_node_id": ids[network.head],
        "directed": 1,
        "length": network.length,
        "lanes": 1,
        "capacity": tolled.capacity,
        "free_speed": 60 * network.length / time,
        "toll": tolled.toll + distance_cost,
        "VDF_fftt1": delay.free_flow_time,
        "VDF_cap1": tolled.capacity,
        "VDF_alpha1": delay.b,
        "VDF_beta1": delay.power,
    }
    return pd.DataFrame(columns)
