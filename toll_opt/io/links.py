"""Links as read, whatever the format, and the network made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.reading import MAX_LINKS, Reading, naming, require_size, warn
from toll_opt.io.table import TOTALS, Table, spelled_as
from toll_opt.network import BPR, Conical, Delay, Network
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.graph import default_link_ids


@dataclass(frozen=True)
class DelayRule:
    """The delay function, and its parameters for links that have none of their own."""

    function: Literal["bpr", "conical"] = "bpr"
    b: float = 0.15
    power: float = 4.0
    alpha: float = 4.0


@dataclass(frozen=True)
class Links:
    """A table of links, with what its format adds.

    Attributes:
        table: gives `from` and `to`, and may give `link`, `directed`, `length` and `toll`.
        capacity, b, power, alpha: by row, NaN where blank.
        zones: zone → its nodes, where zones are not simply nodes.
    """

    table: Table
    free_flow_time: FloatArray
    capacity: FloatArray
    b: FloatArray
    power: FloatArray
    alpha: FloatArray
    no_through: Sequence[str] = ()
    zones: Mapping[str, Sequence[str]] | None = None
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    distance_weight: float = 0.0
    toll_weight: float = 0.0

    @cached_property
    def nodes(self) -> frozenset[str]:
        return frozenset(self.table.ids("from") + self.table.ids("to"))

    def zone_ids(self, table: Table, name: str, unique: bool = False) -> list[str]:
        """A table's column of zones."""
        return spelled_as(table.ids(name, unique), self.zones or self.nodes)

    def zone_nodes(self, zones: Sequence[str]) -> Sequence[str]:
        """The node where each zone's trips start and end.

        A zone of several nodes has one of its own. An unknown zone gets a name that is no node's.
        """
        if self.zones is None:
            return zones
        single = {zone: nodes[0] for zone, nodes in self.zones.items() if len(nodes) == 1}
        return [single.get(zone) or f"zone {zone}" for zone in zones]


def build_network(links: Links, reading: Reading, rule: DelayRule) -> Network:
    table = links.table
    require_size(table.source, len(table), MAX_LINKS, "links")
    _check_ids(links)
    links = replace(
        links,
        b=np.nan_to_num(links.b, nan=rule.b),
        power=np.nan_to_num(links.power, nan=rule.power),
        alpha=np.nan_to_num(links.alpha, nan=rule.alpha),
    )
    rows, tails, heads, ids = _directed_links(table)
    lacking = _lacking_capacity(links, rule)
    if lacking.any():
        names = [link for link, row in zip(ids, rows, strict=True) if lacking[row]]
        _report_lacking(table.where(np.flatnonzero(lacking).tolist()), names, reading, rule)
        links = replace(links, b=np.where(lacking, 0.0, links.b))
    if reading.zero_capacity == "close":
        kept = np.flatnonzero(~lacking[rows])
        rows = rows[kept]
        tails, heads, ids = ([column[i] for i in kept] for column in (tails, heads, ids))

    hubs = {f"zone {z}": nodes for z, nodes in (links.zones or {}).items() if len(nodes) > 1}
    if clash := hubs.keys() & {*tails, *heads}:
        raise InputError(f"{table.source}: nodes {listing(clash)} are named as zones. Rename them.")
    if closed := sorted({node for nodes in hubs.values() for node in nodes} & {*links.no_through}):
        raise InputError(
            f"{table.source}: nodes {listing(closed)} share a zone with others, so its trips must "
            "pass through them. Open them to through traffic, or give each its own zone."
        )
    for hub, nodes in hubs.items():
        tails += [hub] * len(nodes) + list(nodes)
        heads += list(nodes) + [hub] * len(nodes)
    ids += default_link_ids(tails[rows.size :], heads[rows.size :])
    padding = (0, len(ids) - rows.size)
    length, toll = (np.pad(table.numbers(name, 0.0)[rows], padding) for name in ("length", "toll"))
    distance_weight, toll_weight = reading.distance_weight, reading.toll_weight
    with naming(table.source):
        return Network(
            tails,
            heads,
            _delay(links, rule, rows, padding),
            links=ids,
            length=length,
            existing_toll=toll,
            distance_weight=links.distance_weight if distance_weight is None else distance_weight,
            toll_weight=links.toll_weight if toll_weight is None else toll_weight,
            no_through=[*links.no_through, *hubs],
            virtual=np.arange(len(ids)) >= rows.size,
            coordinates=links.coordinates,
        )


def _check_ids(links: Links) -> None:
    """Catch what would pass for one more link or node."""
    table = links.table
    if "link" in table:
        totals = [cell.lower() in TOTALS for cell in table.cells["link"]]
        table.refuse(totals, "link", "A row of totals is no link: remove it.")
    if twins := sorted(node for node in links.nodes if f"{node}.0" in links.nodes):
        warn(
            f"{table.source}: nodes {listing(twins)} are also written with '.0', and each "
            "spelling is a node of its own. Write one node in one way."
        )


def _directed_links(table: Table) -> tuple[IntArray, list[str], list[str], list[str]]:
    """Each link's row, ends and id. An undirected row's reverse link follows it."""
    tails, heads = table.ids("from"), table.ids("to")
    rows = np.repeat(np.arange(len(table)), 2 - table.flags("directed", True))
    order = list(zip(rows.tolist(), (np.diff(rows, prepend=-1) == 0).tolist(), strict=True))
    starts = [heads[row] if back else tails[row] for row, back in order]
    ends = [tails[row] if back else heads[row] for row, back in order]
    if not any(table.cells.get("link", ())):
        return rows, starts, ends, list(default_link_ids(starts, ends))
    ids = table.ids("link", unique=True)
    return rows, starts, ends, [ids[row] + ":reverse" * back for row, back in order]


def _lacking_capacity(links: Links, rule: DelayRule) -> BoolArray:
    depends = links.free_flow_time > 0
    if rule.function == "bpr":
        depends &= (links.b > 0) & (links.power > 0)
    return depends & ~(links.capacity > 0)


def _report_lacking(where: str, links: Sequence[str], reading: Reading, rule: DelayRule) -> None:
    fact = f"{where}: capacity is zero or blank on links {listing(links)}"
    if reading.zero_capacity is None:
        raise InputError(
            f"{fact}, whose delay depends on it. Give them a capacity, or set zero_capacity "
            "(--zero-capacity) to 'close' or 'uncongested'."
        )
    if reading.zero_capacity == "uncongested" and rule.function == "conical":
        raise InputError(f"{fact}. Conical delay has no uncongested form: give them a capacity.")
    warn(f"{fact}. They are {'closed' if reading.zero_capacity == 'close' else 'uncongested'}.")


def _delay(links: Links, rule: DelayRule, rows: IntArray, padding: tuple[int, int]) -> Delay:
    """The delay of these rows, then of connectors that take no time."""
    time = np.pad(links.free_flow_time[rows], padding)
    capacity = np.pad(np.nan_to_num(links.capacity[rows]), padding)
    if rule.function == "bpr":
        b, power = np.pad(links.b[rows], padding), np.pad(links.power[rows], padding)
        return BPR(time, capacity, b, power)
    alpha = np.pad(links.alpha[rows], padding, constant_values=rule.alpha)
    return Conical(time, np.where(capacity > 0, capacity, 1.0), alpha)  # 1.0 only at zero time
