"""Links as read, whatever the format, and the network made from them."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.delays import DelayRule, LinkDelays, read_delays
from toll_opt.io.geometry import Course, link_geometry
from toll_opt.io.ledger import Entry
from toll_opt.io.missing import is_missing
from toll_opt.io.numbers import Typed
from toll_opt.io.reading import MAX_LINKS, Reading, naming, require_size, warn
from toll_opt.io.table import Sign, Table, spelled_as
from toll_opt.io.times import compare_lengths_with_map
from toll_opt.io.uses import Access, Uses
from toll_opt.network import Network, Preloaded
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.graph import default_link_ids


@dataclass(frozen=True)
class Links:
    """A table with a row for each link, and what its format and its other tables add.

    Attributes:
        table: gives `link`, `from` and `to`, and may give `length`, `toll` and delay parameters.
        capacity: by row, NaN where blank.
        zones: zone → its nodes, where zones are not simply nodes.
        closed_by: the column or file that closed centroids to through traffic.
        first_through_node: as in `gmns.Settings`, to be applied when the nodes are read.
        time_unit: that of `free_flow_time`, or empty if nothing shows it.
        hours: how long the demand lasts, where the files say so.
        class_tolls: for each class, the role of the column that may give its own tolls.
        courses: the roads' geometry, by their lines in the table.
    """

    table: Table
    free_flow_time: FloatArray
    capacity: FloatArray
    no_through: Sequence[str] = ()
    zones: Mapping[str, Sequence[str]] | None = None
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    distance_weight: float = 0.0
    toll_weight: float = 0.0
    closed_by: str | None = None
    first_through_node: str = "0"
    time_unit: str = ""
    hours: float = 1.0
    uses: Uses = field(default_factory=Uses)
    access: Access = field(default_factory=Access)
    class_tolls: Mapping[str, str] = field(default_factory=dict)
    courses: Mapping[int, Course] = field(default_factory=dict)

    @cached_property
    def nodes(self) -> frozenset[str]:
        """The nodes that some link touches."""
        return frozenset((*self.table.cells["from"], *self.table.cells["to"]))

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


def with_defaults(table: Table, reading: Reading) -> Table:
    """The table, with the user's default for a role wherever a link has no value of its own."""
    for role, value in (reading.defaults or {}).items():
        given = table.cells.get(role, [""] * len(table))
        cells = [Typed(float(value)) if is_missing(cell) else cell for cell in given]
        remark = f"{value:g} on {sum(map(is_missing, given))} links, in their column's unit"
        entry = Entry(table.source, f"default {role}", "used", role, remark=remark)
        reading.progress.entries.append(entry)
        entries = {role: [Entry(table.source, role)], **table.entries}  # to hold its unit
        table = replace(table, cells={**table.cells, role: cells}, entries=entries)
    return table


def without_closed(table: Table, time: FloatArray) -> tuple[Table, FloatArray]:
    """The links and their times, less those that an infinite time closes."""
    closed = np.isinf(time)
    if not closed.any():
        return table, time
    warn(f"{_naming_links(table, closed, 'the time is infinite')}. They are closed.")
    return table.take(np.flatnonzero(~closed)), time[~closed]


def build_network(links: Links, reading: Reading, rule: DelayRule) -> Network:
    """The network of these links, with a hub and connectors for each zone of several nodes."""
    table = links.table
    require_size(table.source, len(table), MAX_LINKS, "links")
    _warn_of_twins(links)
    delays = read_delays(
        table, links.free_flow_time, links.capacity, rule, links.time_unit, links.hours
    )
    is_shut = np.isin(table.cells["link"], links.access.closed)
    delays = delays.uncongested(is_shut & ~(delays.capacity > 0))
    delays, is_open = _apply_zero_capacity(table, delays, reading)
    ids, tails, heads = (list(compress(table.cells[c], is_open)) for c in ("link", "from", "to"))
    roads = len(ids)

    hubs = _hubs(links)
    for hub, nodes in hubs.items():
        tails += [hub] * len(nodes) + list(nodes)
        heads += list(nodes) + [hub] * len(nodes)
    ids += default_link_ids(tails[roads:], heads[roads:])
    connectors = len(ids) - roads

    distance_weight = _given(reading.distance_weight, links.distance_weight)
    toll_weight = _given(reading.toll_weight, links.toll_weight)
    length_role = "length" if "length" in table else "vdf_length"
    length = _weighted(table, length_role, "distance_weight", distance_weight, reading)
    toll = _weighted(table, "toll", "toll_weight", toll_weight, reading)
    delay = delays.function(is_open, connectors)
    table.note("preload", "traffic that is there already, in car equivalents")
    if (preload := table.numbers("preload", 0.0)[is_open]).any():
        delay = Preloaded(delay, np.pad(preload, (0, connectors)))
    geometry, coordinates = link_geometry(table, links.courses, links.coordinates)
    compare_lengths_with_map(table, coordinates)
    with naming(table.source):
        return Network(
            tails,
            heads,
            delay,
            links=ids,
            length=np.pad(length[is_open], (0, connectors)),
            existing_toll=np.pad(toll[is_open], (0, connectors)),
            distance_weight=distance_weight,
            toll_weight=toll_weight,
            no_through=[*links.no_through, *hubs],
            virtual=np.arange(len(ids)) >= roads,
            coordinates=coordinates,
            geometry={link: geometry[link] for link in ids[:roads] if link in geometry},
        )


def _given(option: float | None, in_file: float) -> float:
    return in_file if option is None else option


def _weighted(table: Table, role: str, option: str, weight: float, reading: Reading) -> FloatArray:
    """A column that enters the cost at a weight. At no weight it can't stop a run."""
    sign: Sign = "any" if role == "toll" else "nonnegative"
    is_asked = getattr(reading, option) is not None
    if role == "toll" or not table.is_used(role):
        table.note(role, f"it counts at {option} = {weight:g}")
    if weight == 0:
        return np.nan_to_num(table.idle_numbers(role, sign))
    values = table.numbers(role, np.nan, sign)
    if not table.filled(role) and table.spare and is_asked:
        warn(f"{table.source} gives no {role}, so {option} has no effect.")
    elif role != "toll" and table.filled(role) and np.isnan(values).any():
        warn(f"{_naming_links(table, np.isnan(values), 'length is blank')}. It is taken as 0.")
    return np.nan_to_num(values)


def _hubs(links: Links) -> dict[str, Sequence[str]]:
    """The hub of each zone of several nodes, with those nodes."""
    source = links.table.source
    hubs = {f"zone {z}": nodes for z, nodes in (links.zones or {}).items() if len(nodes) > 1}
    if clash := hubs.keys() & links.nodes:
        raise InputError(f"{source}: nodes {listing(clash)} are named as zones. Rename them.")
    if closed := sorted({node for nodes in hubs.values() for node in nodes} & {*links.no_through}):
        raise InputError(
            f"{source}: nodes {listing(closed)} are in a zone with others, so its trips must "
            "pass through them. Open them to through traffic, or give each its own zone."
        )
    return hubs


def _warn_of_twins(links: Links) -> None:
    """A slip in one cell, such as `North` for `north` or `7.0` for `7`, cuts a road in two."""
    spellings = defaultdict(list)
    for node in sorted(links.nodes.union(links.no_through)):
        words = unicodedata.normalize("NFKC", node).casefold().split()
        spellings[" ".join(words).removesuffix(".0").removesuffix(".")].append(node)
    if twins := [" and ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]:
        warn(
            f"{links.table.source}: nodes {listing(twins)} are spelled almost alike, and each "
            "spelling is a node of its own. Write one node in one way."
        )


def _naming_links(table: Table, marked: BoolArray, fact: str) -> str:
    where = table.where(np.flatnonzero(marked).tolist())
    return f"{where}: {fact} on links {listing(compress(table.cells['link'], marked))}"


def _apply_zero_capacity(
    table: Table, delays: LinkDelays, reading: Reading
) -> tuple[LinkDelays, BoolArray]:
    """The delays under the user's rule for links without a capacity, and which links stay open."""
    without = ~(delays.capacity > 0)
    lacking = without & delays.depends_on_capacity
    if reading.zero_capacity == "close":
        # A connector often has neither time nor capacity, and a blank closes nothing by itself.
        lacking |= (delays.capacity == 0) & (delays.free_flow_time > 0)
        if (spared := without & ~lacking).any():
            fact = _naming_links(table, spared, "capacity is zero or blank")
            warn(f"{fact}. They stay open, since their time doesn't depend on it.")
    everything = np.ones(len(table), bool)
    if not lacking.any():
        return delays, everything
    fact = _naming_links(table, lacking, "capacity is zero or blank")
    if reading.zero_capacity is None:
        raise InputError(
            f"{fact}, whose delay depends on it. Give them a capacity (for blanks, --default "
            "capacity=N), or set zero_capacity (--zero-capacity) to 'close' or 'uncongested'."
        )
    if reading.zero_capacity == "close":
        warn(f"{fact}. They are closed.")
        return delays, ~lacking
    warn(f"{fact}. They are uncongested.")
    return delays.uncongested(lacking), everything
