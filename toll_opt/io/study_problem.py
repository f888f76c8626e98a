"""The problem that a study file describes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from toll_opt.errors import InputError, listing
from toll_opt.io import files
from toll_opt.io.delays import DelayRule
from toll_opt.io.link_tables import ENDS, LINK_COLUMNS, table_links
from toll_opt.io.links import Links, build_network
from toll_opt.io.neighbours import note_neighbours
from toll_opt.io.nodes import NODE_COLUMNS, ZONE_COLUMNS, with_nodes, with_zones
from toll_opt.io.readers import add_nodes, read_network, read_trips
from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import ConstraintSection
from toll_opt.io.study_demand import pair_demand, zone_demand
from toll_opt.io.study_tables import Layer, resolve
from toll_opt.io.tolls import LINK_NAMES, named_links
from toll_opt.io.trip_tables import PAIR, PAIR_COLUMNS, table_trips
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
from toll_opt.network.limits import TollRules

_ZONE_TABLE = (["zone"], ZONE_COLUMNS)


def study_problem(layers: Sequence[Layer], reading: Reading, name: str) -> Problem:
    """Each table comes whole from the first of the studies that has it."""
    reading = _with_file_options(layers, reading)
    for layer in layers:
        reading.admit(layer.path)
    links, link_file = _links(layers, reading)
    rule = DelayRule(**_owner(layers, "delay").file.delay.model_dump(exclude_unset=True))
    network = build_network(links, reading, rule)
    demand, intrazonal, dropped = _demand(layers, links, network, reading)
    layer = _owner(layers, "constraints")
    constraints = [
        *_flow_limits(_owner(layers, "flow_limits"), network, reading),
        *(_constraint(layer, row, links, network, reading) for row in layer.file.constraints),
    ]
    if link_file:
        case = layers[-1].case
        named = "\n".join(layer.text for layer in layers)
        own_trips = any(layer.file.demand.table or layer.file.demand.zones for layer in layers)
        note_neighbours(link_file, reading, bool(case and case.is_dir()), named, own_trips)
    reading.finish()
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
            **layer.network.model_dump(
                include={"distance_weight", "toll_weight", "zero_capacity", "capacity_per"}
            ),
            **layer.file.demand.model_dump(include={"drop_unreachable", "matrix", "mapping"}),
            **layer.file.files.model_dump(exclude={"ignore"}),
        }
        unset = {key: value for key, value in stated.items() if getattr(reading, key) is None}
        columns = {
            kind: {**roles, **(reading.columns or {}).get(kind, {})}
            for kind, roles in layer.file.columns
        }
        reading = replace(
            reading,
            **unset,
            columns=columns,
            units={**layer.file.units.model_dump(exclude_none=True), **(reading.units or {})},
            defaults={
                **layer.file.defaults.model_dump(exclude_none=True),
                **(reading.defaults or {}),
            },
            ignore=[*reading.ignored, *(layer.file.files.ignore or ())],
        )
    return replace(reading, demand_files=reading.demand_paths or _demand_files(layers))


def _demand_files(layers: Sequence[Layer]) -> list[Path]:
    """The files of the first study that gives trips, unless it holds the rows itself."""
    for layer in layers:
        source = layer.file.demand.table
        if source is not None:
            names = [source] if isinstance(source, str) else source
            return [resolve(layer.path, name) for name in names if isinstance(name, str)]
    return []


def _links(layers: Sequence[Layer], reading: Reading) -> tuple[Links, Path | None]:
    """The links with every study's nodes and zones, and their file if they have one."""
    base = layers[-1]
    source = base.network.links
    found = None
    if base.case:
        found = files.find_files(base.case, reading, need_demand=False)
    elif isinstance(source, str):
        found = files.CaseFiles(resolve(base.path, source))
    if found:
        links = read_network(found, reading)
    else:
        rows = source if isinstance(source, list) else []
        grid = base.grid(rows, "network.links", reading, (ENDS, LINK_COLUMNS), "links")
        links = table_links(grid, reading)
    for layer in reversed(layers):
        nodes = layer.network.nodes
        if isinstance(nodes, str):
            links = add_nodes(links, resolve(layer.path, nodes), reading)
        elif nodes:
            table = layer.table(nodes, "network.nodes", reading, (["node"], NODE_COLUMNS), "nodes")
            links = with_nodes(links, table)
        if zones := layer.network.zones:
            table = layer.table(zones, "network.zones", reading, _ZONE_TABLE, "zones")
            links = with_zones(links, table)
        closed = layer.network.no_through
        if strange := sorted(set(closed) - links.nodes):
            raise InputError(
                f"{layer.path}, network.no_through: no link touches {listing(strange)}. Correct it."
            )
        links = replace(links, no_through=[*links.no_through, *closed])
    return links, found.links if found else None


def _demand(
    layers: Sequence[Layer], links: Links, network: Network, reading: Reading
) -> tuple[Demand, float, float]:
    """The demand, the trips within zones, and the trips dropped."""
    layer = _owner(layers, "demand")
    section = layer.file.demand
    if section.model == "gravity" and section.table is None:
        for lower in layers[layers.index(layer) :]:
            if (source := lower.file.demand.zones) is not None:
                zones = lower.table(source, "demand.zones", reading, _ZONE_TABLE, "zones")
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
    demand = pair_demand(section, trips, kept, reference_costs)
    return demand, kept.intrazonal, kept.dropped


def _trips(layers: Sequence[Layer], reading: Reading, amount: str) -> Trips:
    if reading.demand_paths:
        return read_trips(reading.demand_paths, reading, amount)
    for layer in layers:
        if (source := layer.file.demand.table) is not None:
            rows = [row for row in source if isinstance(row, dict)]
            grid = layer.grid(rows, "demand.table", reading, (PAIR, PAIR_COLUMNS), "demand")
            return table_trips(grid, amount)
    case = layers[-1].case
    if case is None:
        raise InputError(f'{layers[0].path} has no demand. Add table = "FILE" under [demand].')
    return read_trips([files.require_demand(files.find_files(case, reading))], reading, amount)


def _flow_limits(layer: Layer, network: Network, reading: Reading) -> Sequence[SideConstraint]:
    section = layer.file.flow_limits
    limits = {} if section.all is None else dict.fromkeys(network.roads, section.all)
    if section.table is not None:
        table = layer.table(
            section.table, "flow_limits.table", reading, (["limit"], LINK_NAMES), "flow_limits"
        )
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
        table = layer.table(section.table, key, reading, (["weight"], LINK_NAMES), "constraints")
        column = table.numbers("weight", sign="any").tolist()
        by_link = dict(zip(named_links(table, network), column, strict=True)) | by_link
    by_pair = {}
    if section.pairs is not None:
        table = layer.table(section.pairs, key, reading, (PAIR, ["weight"]), "constraints")
        pairs = zip(*(links.zone_nodes(links.zone_ids(table, end)) for end in PAIR), strict=True)
        by_pair = dict(zip(pairs, table.numbers("weight", 1.0, "any").tolist(), strict=True))
        if len(by_pair) < len(table):
            raise InputError(f"{table.source}: an OD pair is repeated. Give each once.")
    with naming(f"{layer.path}, {key}"):
        network.positions(by_link)
        return SideConstraint(section.name, section.limit, by_link, by_pair, section.sense)


def _toll_limits(layer: Layer, network: Network) -> TollLimits:
    stated = layer.file.model_dump(exclude_unset=True, include={"toll_limits"})
    return TollRules(**stated.get("toll_limits", {})).on(network)
