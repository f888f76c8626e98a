"""The problem that a study file describes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from toll_opt.errors import InputError, listing
from toll_opt.io import files
from toll_opt.io.links import DelayRule, Links, build_network
from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import ConstraintSection
from toll_opt.io.study_demand import pair_demand, zone_demand
from toll_opt.io.study_tables import Layer, resolve
from toll_opt.io.tabular import (
    ENDS,
    LINK_COLUMNS,
    NODE_COLUMNS,
    PAIR,
    PAIR_COLUMNS,
    table_links,
    table_trips,
    with_nodes,
)
from toll_opt.io.tolls import LINK_NAMES, named_links
from toll_opt.io.trips import Trips, assignable
from toll_opt.network import (
    FixedDemand,
    Network,
    Problem,
    SideConstraint,
    TollLimits,
    link_capacities,
)
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import Demand


def study_problem(layers: Sequence[Layer], reading: Reading, name: str) -> Problem:
    """Each table comes whole from the first of the studies that has it."""
    reading = _with_file_options(layers, reading)
    for layer in layers:
        reading.admit(layer.path)
    links = _links(layers, reading)
    rule = DelayRule(**_owner(layers, "delay").file.delay.model_dump())
    network = build_network(links, reading, rule)
    demand, intrazonal, dropped = _demand(layers, links, network, reading)
    layer = _owner(layers, "constraints")
    constraints = [
        *_flow_limits(_owner(layers, "flow_limits"), network, reading),
        *(_constraint(layer, row, links, network, reading) for row in layer.file.constraints),
    ]
    with naming(layers[0].path):
        return Problem(
            network,
            demand,
            constraints,
            limits=_toll_limits(_owner(layers, "toll_limits"), network),
            name=name,
            intrazonal_trips=intrazonal,
            dropped_trips=dropped,
            value_of_time=_owner(layers, "value_of_time").file.value_of_time,
            sources=tuple(reading.sources),
        )


def _owner(layers: Sequence[Layer], key: str) -> Layer:
    return next((layer for layer in layers if key in layer.file.model_fields_set), layers[0])


def _with_file_options(layers: Sequence[Layer], reading: Reading) -> Reading:
    """Fill in the options that the user left to the files."""
    for layer in layers:
        stated = {
            **layer.network.model_dump(include={"distance_weight", "toll_weight", "zero_capacity"}),
            **layer.file.demand.model_dump(include={"drop_unreachable", "matrix", "mapping"}),
            **layer.file.files.model_dump(),
        }
        unset = {key: value for key, value in stated.items() if getattr(reading, key) is None}
        reading = replace(reading, **unset)
    return reading


def _links(layers: Sequence[Layer], reading: Reading) -> Links:
    base = layers[-1]
    source = base.network.links
    if base.case:
        found = files.find_files(base.case, reading, need_demand=False)
        links = files.read_links(found.links, found.nodes, reading)
    elif isinstance(source, str):
        links = files.read_links(resolve(base.path, source), None, reading)
    else:
        grid = base.grid(source or [], "network.links", reading, (ENDS, LINK_COLUMNS))
        links = table_links(grid, reading)
    for layer in reversed(layers):
        nodes, closed = layer.network.nodes, layer.network.no_through
        if isinstance(nodes, str):
            links = files.add_nodes(links, resolve(layer.path, nodes), reading)
        elif nodes:
            table = layer.table(nodes, "network.nodes", reading, (["node"], NODE_COLUMNS))
            links = with_nodes(links, table)
        if strange := sorted(set(closed) - links.nodes):
            raise InputError(
                f"{layer.path}, network.no_through: no link touches {listing(strange)}. Correct it."
            )
        links = replace(links, no_through=[*links.no_through, *closed])
    return links


def _demand(
    layers: Sequence[Layer], links: Links, network: Network, reading: Reading
) -> tuple[Demand, float, float]:
    """The demand, the trips within zones, and the trips dropped."""
    layer = _owner(layers, "demand")
    section = layer.file.demand
    if section.model == "gravity" and section.table is None:
        for lower in layers[layers.index(layer) :]:
            if (source := lower.file.demand.zones) is not None:
                columns = (["zone"], ["productions", "attractions"])
                zones = lower.table(source, "demand.zones", reading, columns)
                return zone_demand(zones, section.dispersion or 0.0, links, network, reading), 0, 0
            if lower.file.demand.table is not None:
                break

    def reference_costs(observed: FixedDemand) -> FloatArray:
        if reading.reference_costs is None:
            raise InputError(
                f"{layer.path}: calibrating demand needs each OD pair's present cost. Add a cost "
                "column, or read the study with toll_opt.load, which computes it."
            )
        return reading.reference_costs(Problem(network, observed))

    by_potential = section.model in ("linear", "exponential") and section.elasticity is None
    trips = _trips(layers, reading, "potential" if by_potential else "trips")
    kept = assignable(trips, links, network, reading)
    return pair_demand(section, trips, kept, reference_costs), kept.intrazonal, kept.dropped


def _trips(layers: Sequence[Layer], reading: Reading, amount: str) -> Trips:
    for layer in layers:
        source = layer.file.demand.table
        if isinstance(source, str):
            return files.read_trips(resolve(layer.path, source), reading, amount)
        if source is not None:
            grid = layer.grid(source, "demand.table", reading, (PAIR, PAIR_COLUMNS))
            return table_trips(grid, amount)
    case = layers[-1].case
    if case is None:
        raise InputError(f'{layers[0].path} has no demand. Add table = "FILE" under [demand].')
    return files.read_trips(files.require_demand(files.find_files(case, reading)), reading, amount)


def _flow_limits(layer: Layer, network: Network, reading: Reading) -> Sequence[SideConstraint]:
    section = layer.file.flow_limits
    limits = {} if section.all is None else dict.fromkeys(network.roads, section.all)
    if section.table is not None:
        table = layer.table(section.table, "flow_limits.table", reading, (["limit"], LINK_NAMES))
        limits |= zip(named_links(table, network), table.numbers("limit").tolist(), strict=True)
    with naming(f"{layer.path}, flow_limits.links"):
        network.positions(section.links)
    return link_capacities(limits | section.links)


def _constraint(
    layer: Layer, section: ConstraintSection, links: Links, network: Network, reading: Reading
) -> SideConstraint:
    key = f"constraint '{section.name}'"
    weights = dict(Counter(section.links)) if isinstance(section.links, list) else section.links
    by_link = {link: float(weight) for link, weight in weights.items()}
    if isinstance(section.links, list) and len(by_link) < len(section.links):
        raise InputError(f"{layer.path}, {key}: a link is repeated. Give each once.")
    if section.table is not None:
        table = layer.table(section.table, key, reading, (["weight"], LINK_NAMES))
        column = table.numbers("weight", sign="any").tolist()
        by_link = dict(zip(named_links(table, network), column, strict=True)) | by_link
    by_pair = {}
    if section.pairs is not None:
        table = layer.table(section.pairs, key, reading, (PAIR, ["weight"]))
        pairs = zip(*(links.zone_nodes(links.zone_ids(table, end)) for end in PAIR), strict=True)
        by_pair = dict(zip(pairs, table.numbers("weight", 1.0, "any").tolist(), strict=True))
        if len(by_pair) < len(table):
            raise InputError(f"{table.source}: an OD pair is repeated. Give each once.")
    with naming(f"{layer.path}, {key}"):
        network.positions(by_link)
        return SideConstraint(section.name, section.limit, by_link, by_pair, section.sense)


def _toll_limits(layer: Layer, network: Network) -> TollLimits:
    limits = layer.file.toll_limits.model_dump()
    free = set(limits["untollable"])
    for side in ("lower", "upper"):
        if not isinstance(limits[side], dict):
            limits[side] = {link: limits[side] for link in network.roads if link not in free}
    return TollLimits(**limits)
