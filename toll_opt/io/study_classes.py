"""The classes of traveller that a study, or a table of classes, describes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from toll_opt.errors import InputError, listing
from toll_opt.io.class_tables import ClassList, find_class_table, read_class_table
from toll_opt.io.ledger import Entry
from toll_opt.io.links import Links
from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import ClassSection, DistributionSection
from toll_opt.io.sheets import TABLES, read_grid
from toll_opt.io.study_tables import Layer, resolve, stating
from toll_opt.io.tolls import LINK_NAMES, named_links
from toll_opt.io.units import unit_size
from toll_opt.io.uses import Vehicle
from toll_opt.network import Lognormal, Network, TravellerClass, Uniform, ValueTable
from toll_opt.network.classes import ValueOfTime

# The keys of `[toll_limits]` that are in the unit of tolls.
_AMOUNTS = (
    *("lower", "upper", "min_revenue", "max_revenue", "step", "min_toll"),
    *("cost_per_booth", "cost_per_transaction"),
)


def stated_classes(
    layers: Sequence[Layer], links: Path | None, reading: Reading
) -> ClassList | None:
    """The classes that the user named, else the nearest study's, else those beside the links."""
    if reading.class_table:
        return read_class_table(Path(reading.class_table), reading)
    layer = stating(layers, "classes")
    if layer is None:
        table = links and find_class_table(links, reading)
        return read_class_table(table, reading, goes_with_links=True) if table else None
    stated = layer.file.classes
    if isinstance(stated, str):
        return read_class_table(resolve(layer.path, stated), reading)
    return ClassList(stated, layer.path) if stated else None


def with_tolls_in_money(links: Links, stated: ClassList, reading: Reading) -> Links:
    """With classes `toll_weight` turns existing tolls into money, so it must be known."""
    if reading.toll_weight is not None:
        return links
    if stated.goes_with_links and links.toll_weight in (0, 1):
        return replace(links, toll_weight=1.0)
    table = links.table
    roles = [role for role in table.cells if role == "toll" or role in links.class_tolls.values()]
    if tolled := [role for role in roles if (abs(table.idle_numbers(role, "any")) > 0).any()]:
        raise InputError(
            f"{table.source}: the unit of '{table.header(tolled[0])}' is unclear, and class "
            f"'{stated.sections[0].name}' pays tolls in money. Set toll_weight (--toll-weight) "
            "to the money in one unit of that column: 1 if it is the money of the values of "
            "time, 0.01 if it is cents, or 0 to leave those tolls out."
        )
    return replace(links, toll_weight=0.0)


def traveller_classes(
    stated: ClassList, links: Links, network: Network, reading: Reading
) -> list[TravellerClass]:
    """Each class, with all but its trips: for now it has its share, or else a share of 1."""
    scale = _value_scale(stated, links, reading)
    classes = []
    for section in stated.sections:
        with naming(f"{stated.path}, class '{section.name}'"):
            value_of_time = _value_of_time(section, scale, stated.path, reading)
            banned = _banned(section, stated.path, links, network, reading)
        vehicle = links.uses.vehicles.get((section.use or section.name).lower(), Vehicle())
        with naming(stated.path):
            member = TravellerClass(
                section.name,
                value_of_time,
                share=1.0 if section.share is None else section.share,
                pce=vehicle.pce if section.pce is None else section.pce,
                occupancy=vehicle.occupancy if section.occupancy is None else section.occupancy,
                toll_factor=section.toll_factor,
                banned=banned,
            )
        classes.append(_with_own_tolls(member, links, network))
    return classes


def _value_scale(stated: ClassList, links: Links, reading: Reading) -> float:
    """What turns a value of time as given into money for each unit of the network's time."""
    unit = (reading.units or {}).get("value_of_time") or stated.value_unit
    if not unit:
        return 1.0
    first = stated.sections[0].name
    with naming(f"{stated.path}, class '{first}'"):
        given_for = unit_size("value_of_time", unit)
        if not links.time_unit:
            raise InputError(
                f"the value of time is {unit}, but the unit of the links' times is unknown. "
                "State it: --unit time=min, or time under [units] in a study."
            )
        scale = unit_size("time", links.time_unit) / given_for
    remark = f"multiplied by {scale:.6g}, to give money per {links.time_unit}"
    entry = Entry(str(stated.path), "values of time", "used", "value_of_time", unit, remark)
    reading.progress.entries.append(entry)
    return scale


def _value_of_time(
    section: ClassSection, scale: float, path: Path, reading: Reading
) -> ValueOfTime:
    stated = section.value_of_time
    if isinstance(stated, DistributionSection):
        return _distribution(stated, path, reading).scaled(scale)
    return stated * scale


def _distribution(
    stated: DistributionSection, path: Path, reading: Reading
) -> Uniform | Lognormal | ValueTable:
    keys = stated.model_dump(exclude={"distribution"}, exclude_none=True)
    if stated.distribution == "uniform":
        return Uniform(**keys)
    if stated.distribution == "lognormal":
        if "median" in keys:
            keys["mean"] = keys.pop("median") * math.exp(keys["sigma"] ** 2 / 2)
        return Lognormal(**keys)
    if stated.table is None:
        return ValueTable(**keys)
    columns = ("value_of_time", "share")
    table = read_grid(resolve(path, stated.table), reading, columns).table(columns)
    values, shares = (table.numbers(role, sign="positive").tolist() for role in columns)
    return ValueTable(values, shares)


def _banned(
    section: ClassSection, path: Path, links: Links, network: Network, reading: Reading
) -> list[str]:
    """The links that the class is said to keep off, and those that don't admit its use."""
    stated = section.banned
    if isinstance(stated, str):
        if Path(stated.partition("#")[0]).suffix.lower() not in TABLES:
            raise InputError(f'give banned as a list of links, such as ["{stated}"], or a file.')
        grid = read_grid(resolve(path, stated), reading)
        keys = ["from", "to"] if grid.header_row(["from", "to"]) is not None else ["link"]
        stated = tuple(named_links(grid.table(keys, LINK_NAMES), network))
    network.positions(stated)
    by_use = [
        link for link in links.access.banned.get(section.name, ()) if link in network.link_index
    ]
    return list(dict.fromkeys([*stated, *by_use]))


def _with_own_tolls(member: TravellerClass, links: Links, network: Network) -> TravellerClass:
    """Where a column such as `toll_truck` has a figure, the class pays that in place of `toll`."""
    role = links.class_tolls.get(member.name)
    table = links.table
    if role is None or not table.filled(role):
        return member
    table.note(role, f"what class '{member.name}' pays, at toll_weight = {network.toll_weight:g}")
    if network.toll_weight == 0:
        table.idle_numbers(role, "any")
        return member
    own = dict(zip(table.cells["link"], table.numbers(role, math.nan, "any").tolist(), strict=True))
    common = (member.toll_factor * network.existing_toll).tolist()
    paid = {
        link: network.toll_weight * own[link]
        for link, toll in zip(network.links, common, strict=True)
        if not math.isnan(own.get(link, math.nan)) and own[link] != toll
    }
    return member.replace(existing_tolls=paid)


def refuse_limits_in_time(layers: Sequence[Layer], stated: ClassList) -> None:
    """Amounts that come from a study without classes are in time, and would now be money."""
    layer = stating(layers, "toll_limits")
    if layer is None or stated.goes_with_links or stating(layers[layers.index(layer) :], "classes"):
        return
    given = layer.file.model_dump(exclude_unset=True, include={"toll_limits"})["toll_limits"]
    if layer is not layers[0] and (amounts := [key for key in _AMOUNTS if given.get(key)]):
        raise InputError(
            f"{layer.path} gives {listing(amounts)} in time, but class '{stated.sections[0].name}' "
            f"pays tolls in money. Give [toll_limits] again, in money, in {layers[0].path}."
        )
