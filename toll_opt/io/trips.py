"""Demand as read, whatever the format, and the OD pairs of it that can be assigned."""

import re
from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, listing
from toll_opt.io.delays import DelayRule
from toll_opt.io.links import Links, build_network
from toll_opt.io.numbers import Typed
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.io.table import Table
from toll_opt.network import FixedDemand, Network, Problem
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.constraints import Pair
from toll_opt.network.paths import has_route, least_costs

_PERIODS = {"hour": r"(/|per |\bvp|\bpcp)h|hourly", "day": r"(/|per |\bvp)d|daily|24 ?h"}


class Trips(NamedTuple):
    """A row an OD pair. The table has `origin` and `destination`, and says where a row stood."""

    table: Table
    amount: FloatArray


def summed(parts: Sequence[Trips]) -> Trips:
    """The trips of several tables as one, with a row for each OD pair."""
    if len(parts) == 1:
        return parts[0]
    totals: defaultdict[tuple[str, str], float] = defaultdict(float)
    for table, amount in parts:
        pairs = zip(table.ids("origin"), table.ids("destination"), strict=True)
        for pair, trips in zip(pairs, amount.tolist(), strict=True):
            totals[pair] += trips
    cells: dict[str, Sequence[str]] = {
        "origin": [origin for origin, _ in totals],
        "destination": [destination for _, destination in totals],
        "trips": [Typed(trips) for trips in totals.values()],
    }
    source = "The sum of " + listing(part.table.source for part in parts)
    table = Table(source, cells, range(1, len(totals) + 1), "pair")
    return Trips(table, np.array(list(totals.values())))


@dataclass(frozen=True)
class Assignable:
    """Distinct OD pairs with a route, by node id; `rows` has each pair's first row as read."""

    pairs: Sequence[Pair]
    amount: FloatArray
    rows: IntArray
    intrazonal: float
    dropped: float


def assignable(
    trips: Trips, links: Links, network: Network, reading: Reading, barred: Sequence[str] = ()
) -> Assignable:
    """Leave out zeros and trips within a zone, sum repeated pairs, and look for routes.

    No route may use a `barred` link.
    """
    table = trips.table
    table.refuse_missing_ids("origin", "destination")
    _compare_periods(table, links.table)
    origins, destinations = (
        np.array(links.zone_ids(table, end), object) for end in ("origin", "destination")
    )
    within = origins == destinations
    rows = np.flatnonzero((trips.amount > 0) & ~within)

    def describe(bad: IntArray) -> tuple[str, str]:
        names = dict.fromkeys(f"{origins[row]}→{destinations[row]}" for row in bad)
        return table.where(bad.tolist()), listing(names)

    ends = pd.factorize(origins[rows])[0] * rows.size + pd.factorize(destinations[rows])[0]
    pair = pd.factorize(ends)[0]  # numbered in the order of first appearance
    if (again := np.bincount(pair)[pair] > 1).any():
        warn("{}: OD pairs {} come more than once, and are summed.".format(*describe(rows[again])))
    amount = np.bincount(pair, trips.amount[rows]).astype(float)
    rows = rows[np.unique(pair, return_index=True)[1]]
    starts, stops = (links.zone_nodes(zones[rows].tolist()) for zones in (origins, destinations))
    pairs = list(zip(starts, stops, strict=True))

    routed = has_route(network, pairs)
    is_connected = routed.all()
    if barred and routed.any():
        routed[routed] = _has_open_route(network, list(compress(pairs, routed)), barred)
    dropped = float(amount[~routed].sum())
    if not routed.all():
        where, names = describe(rows[~routed])
        cause = " without a banned or closed link" if is_connected else ", or name an unknown zone"
        fact = f"{where}: OD pairs {names} have no route{cause}"
        mend = "Lift a ban" if is_connected else "Mend the network"
        if not reading.drop_unreachable:
            stranded = [pairs[k] for k in np.flatnonzero(~routed)]
            zones = {*origins[rows[~routed]], *destinations[rows[~routed]]}
            hint = _zone_hint(links, zones) or _centroid_hint(links, network, stranded)
            raise InputError(
                f"{fact}.{'' if is_connected else hint} {mend}, or set "
                f"drop_unreachable (--drop-unreachable) to leave out their {dropped:.10g} trips."
            )
        warn(f"{fact}. Their {dropped:.10g} trips are left out.")
        pairs = [pairs[k] for k in np.flatnonzero(routed)]
    if not pairs:
        raise InputError(f"{table.source}: there is no demand. Give trips between two zones.")
    intrazonal = float(trips.amount[within].sum())
    return Assignable(pairs, amount[routed], rows[routed], intrazonal, dropped)


def _has_open_route(network: Network, pairs: Sequence[Pair], barred: Sequence[str]) -> BoolArray:
    cost = np.ones(len(network.links))
    cost[network.positions(barred)] = np.inf
    origins, destinations = (network.node_positions(ends) for ends in zip(*pairs, strict=True))
    return np.isfinite(least_costs(network, cost, origins, destinations))


def _zone_hint(links: Links, zones: Set[str]) -> str:
    if links.zones and (nodes := sorted(links.nodes & (zones - links.zones.keys()))):
        return (
            f" {listing(nodes)} are nodes, but no zones; if trips go by node, leave out the "
            "column of zones (--ignore zone_id)."
        )
    return ""


def _centroid_hint(links: Links, network: Network, stranded: Sequence[Pair]) -> str:
    if links.closed_by and has_route(network.replace(no_through=()), stranded).any():
        return (
            " Some have one through a centroid, which is closed to through traffic; to open "
            f"centroids, leave out what closes them (--ignore {links.closed_by})."
        )
    return ""


def _compare_periods(trips: Table, links: Table) -> None:
    """Warn if the headers say that trips are by the day and capacities by the hour, or so."""
    units = (trips.unit_of("trips"), links.unit_of("capacity"))
    periods = [_period(unit) for unit in units]
    if all(periods) and periods[0] != periods[1]:
        warn(
            f"{trips.source}: trips are in {units[0]}, but capacities in {units[1]}. "
            "Neither is converted: give both for the same period."
        )


def _period(unit: str) -> str | None:
    return next((name for name, marks in _PERIODS.items() if re.search(marks, unit.lower())), None)


def fixed_problem(links: Links, trips: Trips, reading: Reading, name: str) -> Problem:
    """The problem of these links under fixed demand, which ends the reading of a case."""
    network = build_network(links, reading, DelayRule())
    kept = assignable(trips, links, network, reading)
    with naming(trips.table.source):
        demand = FixedDemand(kept.pairs, kept.amount)
    trips.table.note("cost", "only elastic demand uses it", "harmless")
    reading.finish()
    return Problem(
        network,
        demand,
        name=name,
        intrazonal_trips=kept.intrazonal,
        dropped_trips=kept.dropped,
        sources=tuple(reading.sources),
    )
