"""Demand as read, whatever the format, and the OD pairs of it that can be assigned."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, listing
from toll_opt.io.links import DelayRule, Links, build_network
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.io.table import Table
from toll_opt.network import FixedDemand, Network, Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.constraints import Pair
from toll_opt.network.paths import has_route


class Trips(NamedTuple):
    """A row an OD pair. The table has `origin` and `destination`, and says where a row stood."""

    table: Table
    amount: FloatArray


@dataclass(frozen=True)
class Assignable:
    """Distinct OD pairs with a route, by node id; `rows` has each pair's first row as read."""

    pairs: Sequence[Pair]
    amount: FloatArray
    rows: IntArray
    intrazonal: float
    dropped: float


def assignable(trips: Trips, links: Links, network: Network, reading: Reading) -> Assignable:
    """Leave out zeros and trips within a zone, sum repeated pairs, and look for routes."""
    table = trips.table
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
    dropped = float(amount[~routed].sum())
    if not routed.all():
        where, names = describe(rows[~routed])
        fact = f"{where}: OD pairs {names} have no route, or name an unknown zone"
        if not reading.drop_unreachable:
            raise InputError(
                f"{fact}. Mend the network, or set drop_unreachable (--drop-unreachable) "
                f"to leave out their {dropped:.10g} trips."
            )
        warn(f"{fact}. Their {dropped:.10g} trips are left out.")
        pairs = [pairs[k] for k in np.flatnonzero(routed)]
    if not pairs:
        raise InputError(f"{table.source}: there is no demand. Give trips between two zones.")
    intrazonal = float(trips.amount[within].sum())
    return Assignable(pairs, amount[routed], rows[routed], intrazonal, dropped)


def fixed_problem(links: Links, trips: Trips, reading: Reading, name: str) -> Problem:
    """The problem of these links under BPR delay and fixed demand."""
    network = build_network(links, reading, DelayRule())
    kept = assignable(trips, links, network, reading)
    with naming(trips.table.source):
        demand = FixedDemand(kept.pairs, kept.amount)
    return Problem(
        network,
        demand,
        name=name,
        intrazonal_trips=kept.intrazonal,
        dropped_trips=kept.dropped,
        sources=tuple(reading.sources),
    )
