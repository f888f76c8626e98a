"""The problem that a study file describes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from toll_opt.errors import InputError, listing
from toll_opt.io import files
from toll_opt.io.class_tables import ClassList
from toll_opt.io.delays import DelayRule
from toll_opt.io.link_tables import ENDS, LINK_COLUMNS, table_links
from toll_opt.io.links import Links, build_network
from toll_opt.io.neighbours import note_neighbours
from toll_opt.io.nodes import NODE_COLUMNS, ZONE_COLUMNS, with_nodes, with_zones
from toll_opt.io.readers import add_nodes, read_network
from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import ConstraintSection
from toll_opt.io.study_classes import refuse_limits_in_time, stated_classes, with_tolls_in_money
from toll_opt.io.study_tables import Layer, owner, resolve, stated_grid
from toll_opt.io.tolls import LINK_NAMES, named_links
from toll_opt.io.travellers import Travellers
from toll_opt.io.trip_tables import PAIR
from toll_opt.network import (
    Network,
    Preloaded,
    Problem,
    SideConstraint,
    TollLimits,
    link_capacities,
)
from toll_opt.network.limits import TollRules

_ZONE_TABLE = (["zone"], ZONE_COLUMNS)


def study_problem(layers: Sequence[Layer], reading: Reading, name: str) -> Problem:
    """Each table comes whole from the first of the studies that has it."""
    reading = _with_file_options(layers, reading)
    for layer in layers:
        if layer.text:
            reading.admit(layer.path)
    found = _case_files(layers[-1], reading)
    classes = stated_classes(layers, found.links if found else None, reading)
    links = _links(layers, found, classes, reading)
    if classes:
        links = with_tolls_in_money(links, classes, reading)
        refuse_limits_in_time(layers, classes)
    rule = DelayRule(**owner(layers, "delay").file.delay.model_dump(exclude_unset=True))
    network = _with_preloads(layers, build_network(links, reading, rule), reading)
    closed = _closed(layers, links, network)
    travellers = Travellers(layers, links, network, closed, reading)
    population = travellers.in_classes(classes) if classes else travellers.alike()
    layer = owner(layers, "constraints")
    constraints = [
        *_flow_limits(owner(layers, "flow_limits"), network, reading),
        *(_constraint(layer, row, links, network, reading) for row in layer.file.constraints),
    ]
    if found and not reading.class_trips:  # then the case has been read once already
        _note_neighbours(layers, found.links, reading)
    reading.finish()
    with naming(layers[0].path):
        return Problem(
            network,
            **population._asdict(),
            constraints=constraints,
            closed=closed,
            limits=_toll_limits(owner(layers, "toll_limits"), network),
            objective=reading.objective or owner(layers, "objective").file.objective,
            name=name,
            value_of_time=_value_of_time(layers, classes, reading),
            sources=tuple(reading.sources),
        )


def _value_of_time(
    layers: Sequence[Layer], classes: ClassList | None, reading: Reading
) -> float | None:
    """Classes displace the one value of a study below theirs. Beside them, `Problem` refuses it."""
    if reading.class_table:
        return None
    if classes and not classes.goes_with_links:
        layers = layers[: layers.index(owner(layers, "classes")) + 1]
    return owner(layers, "value_of_time").file.value_of_time


def _note_neighbours(layers: Sequence[Layer], links: Path, reading: Reading) -> None:
    case = layers[-1].case
    named = "\n".join(layer.text for layer in layers)
    own_trips = any(layer.file.demand.table or layer.file.demand.zones for layer in layers)
    note_neighbours(links, reading, bool(case and case.is_dir()), named, own_trips)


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
    return reading


def _case_files(base: Layer, reading: Reading) -> files.CaseFiles | None:
    """The files of the network, unless its links stand in the study itself."""
    if base.case:
        return files.find_files(base.case, reading, need_demand=False)
    source = base.network.links
    return files.CaseFiles(resolve(base.path, source)) if isinstance(source, str) else None


def _links(
    layers: Sequence[Layer],
    found: files.CaseFiles | None,
    classes: ClassList | None,
    reading: Reading,
) -> Links:
    """The links, with every study's nodes and zones."""
    uses = {section.name: section.use for section in classes.sections} if classes else {}
    if found:
        links = read_network(found, reading, uses)
    else:
        base = layers[-1]
        columns = (ENDS, [*LINK_COLUMNS, *(f"toll_{name}" for name in uses)])
        rows = base.network.links or []
        grid = stated_grid(base.path, rows, "network.links", reading, columns, "links")
        links = table_links(grid, reading, classes=uses)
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
    return links


def _with_preloads(layers: Sequence[Layer], network: Network, reading: Reading) -> Network:
    """A study's preload on a link replaces that of the table of links, or of a study below."""
    by_link: dict[str, float] = {}
    for layer in reversed(layers):
        stated = layer.network.preload or {}
        if isinstance(stated, str):
            table = layer.table(stated, "network.preload", reading, (["preload"], LINK_NAMES))
            amounts = table.numbers("preload", 0.0).tolist()
            stated = dict(zip(named_links(table, network), amounts, strict=True))
        with naming(f"{layer.path}, network.preload"):
            network.positions(stated)
        by_link |= stated
    if not by_link:
        return network
    delay = network.delay
    preload = delay.preload.copy()
    preload[network.positions(by_link)] = list(by_link.values())
    inner = delay.delay if isinstance(delay, Preloaded) else delay
    return network.replace(delay=Preloaded(inner, preload))


def _closed(layers: Sequence[Layer], links: Links, network: Network) -> list[str]:
    closed = [link for link in links.access.closed if link in network.link_index]
    for layer in layers:
        with naming(f"{layer.path}, network.closed"):
            network.positions(layer.network.closed)
        closed += layer.network.closed
    return list(dict.fromkeys(closed))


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
