"""The demand that a study's `[demand]` table describes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.links import Links
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.io.schema import DemandSection
from toll_opt.io.table import Table
from toll_opt.io.trips import Assignable, Trips, assignable
from toll_opt.network import (
    ExponentialDemand,
    FixedDemand,
    GravityDemand,
    LinearDemand,
    Network,
    calibrate_demand,
)
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import Demand, pair_name
from toll_opt.network.paths import has_route


@dataclass(frozen=True)
class DemandRead:
    """A demand as read, with the trips that were left out of it.

    Attributes:
        present: the demand; or today's trips, if it is yet to be calibrated.
        calibrated: in that case, what gives the demand from each OD pair's present cost.
    """

    present: Demand
    intrazonal: float = 0.0
    dropped: float = 0.0
    calibrated: Callable[[FloatArray], Demand] | None = None


def amount_role(section: DemandSection) -> str:
    """The column of a trip table that this model of demand starts from."""
    by_potential = section.model in ("linear", "exponential") and section.elasticity is None
    return "potential" if by_potential else "trips"


def table_demand(
    section: DemandSection,
    trips: Trips,
    links: Links,
    network: Network,
    reading: Reading,
    barred: Sequence[str],
) -> DemandRead:
    """The demand of a trip table, for travellers who may not use the `barred` links."""
    kept = assignable(trips, links, network, reading, barred)
    waiting: list[FixedDemand] = []

    def at_cost(cost: FloatArray) -> Demand:
        return pair_demand(section, trips, kept, lambda _: cost)

    def any_cost(observed: FixedDemand) -> FloatArray:
        """Today's costs depend on every class's trips, so calibration must be done again."""
        waiting.append(observed)
        return np.ones(len(observed.pairs))

    demand = pair_demand(section, trips, kept, any_cost)
    if waiting:
        return DemandRead(waiting[0], kept.intrazonal, kept.dropped, at_cost)
    return DemandRead(demand, kept.intrazonal, kept.dropped)


def pair_demand(
    section: DemandSection,
    trips: Trips,
    kept: Assignable,
    reference_costs: Callable[[FixedDemand], FloatArray],
) -> Demand:
    """Demand from a table of OD pairs, whose own columns override the section's figures."""
    table = trips.table
    model = section.model
    table.note("cost", "only calibrated demand uses it", "harmless")
    with naming(table.source):
        observed = FixedDemand(kept.pairs, kept.amount)
    if model == "fixed":
        return observed
    if model == "gravity":
        return _gravity_of_matrix(kept, section.dispersion or 0.0)

    def parameter(name: str, default: float | None = None) -> FloatArray:
        """The column's value for each kept pair; rows that are left out may be blank."""
        blank = np.nan if default is None else default
        values = table.numbers(name, blank, "any" if name == "elasticity" else "nonnegative")
        if (bad := ~(np.abs(values[kept.rows]) > 0)).any():
            where = table.where(kept.rows[bad].tolist())
            raise InputError(f"{where}: {name} is blank or zero. Give a figure that is not.")
        return values[kept.rows]

    if section.elasticity is not None or ("elasticity" in table and section.sensitivity is None):
        table.require("trips")
        elasticity = parameter("elasticity", section.elasticity)
        table.note("cost", "the present cost, at which demand is calibrated", "used")
        cost = parameter("cost") if "cost" in table else reference_costs(observed)
        with naming(table.source), np.errstate(over="ignore"):  # what overflows is refused
            return calibrate_demand(observed, cost, elasticity, model)
    if model == "constant-elasticity" or (
        section.sensitivity is None and "sensitivity" not in table
    ):
        other = "" if model == "constant-elasticity" else " or a sensitivity"
        raise InputError(
            f"{table.source}: {model} demand needs an elasticity{other}. "
            "Give it under [demand], or as a column."
        )
    curve = LinearDemand if model == "linear" else ExponentialDemand
    return curve(kept.pairs, kept.amount, parameter("sensitivity", section.sensitivity))


def _gravity_of_matrix(kept: Assignable, dispersion: float) -> GravityDemand:
    """Trip ends are the matrix's sums, spread over the OD pairs that have trips in it."""
    productions: defaultdict[str, float] = defaultdict(float)
    attractions: defaultdict[str, float] = defaultdict(float)
    for (origin, destination), amount in zip(kept.pairs, kept.amount.tolist(), strict=True):
        productions[origin] += amount
        attractions[destination] += amount
    return GravityDemand(productions, attractions, dispersion, kept.pairs)


def zone_demand(
    zones: Table, dispersion: float, links: Links, network: Network, reading: Reading
) -> GravityDemand:
    """Gravity demand from a table of each zone's productions and attractions."""
    zones.note("nodes", "zones are placed under [network]", "harmless" if links.zones else None)
    nodes = links.zone_nodes(links.zone_ids(zones, "zone", unique=True))
    ends = [zones.numbers(side, 0.0) for side in ("productions", "attractions")]
    strange = np.array([node not in network.node_index for node in nodes], bool)
    zones.refuse(strange & (ends[0] + ends[1] > 0), "zone", "No link touches it: correct it.")
    productions, attractions = (dict(zip(nodes, side.tolist(), strict=True)) for side in ends)
    with naming(zones.source):
        demand = GravityDemand(productions, attractions, dispersion)
        routed = has_route(network, demand.pairs)
        if routed.all():
            return demand
        fact = f"OD pairs {listing(map(pair_name, compress(demand.pairs, ~routed)))} have no route"
        if not reading.drop_unreachable:
            raise InputError(
                f"{fact}. Mend the network, or set drop_unreachable (--drop-unreachable) "
                "to spread the trips over the other pairs."
            )
        warn(f"{zones.source}: {fact}. The trips are spread over the other pairs.")
        return GravityDemand(productions, attractions, dispersion, compress(demand.pairs, routed))
