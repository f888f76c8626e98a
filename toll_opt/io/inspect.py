"""What a problem holds and what looks wrong in it, and a study file to start from."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from importlib.resources import files
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from toll_opt.errors import listing
from toll_opt.io.ledger import Entry, unused_message
from toll_opt.network import BPR, FixedDemand, GravityDemand, Preloaded, Problem, TravellerClass
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.demand import Demand, VariableDemand, pair_name
from toll_opt.network.paths import least_costs
from toll_opt.results import Result

_SLOWEST = 1000  # times the median link's free-flow time
_STEEPEST = 20  # a BPR power
_ROUNDING = 1e-9
_ENTRY_COLUMNS = ("file", "column", "status", "role", "unit", "remark")


@dataclass(frozen=True, eq=False)
class Inspection(Result):
    """What was read, and what looks wrong.

    Attributes:
        trips: their total; under elastic demand, at free-flow costs.
        findings: sentences on what deserves a look. None stops a problem from being read.
        entries: how each column, sheet and neighbouring file was read.
        classes: for each class, its vehicle trips and what sets it apart. Its value of time is in
            money for each unit of the network's time, and is the mean where it varies.
        periods, scenarios: the names of a study's. The other figures are those before any of them.
    """

    problem: Problem
    nodes: int
    links: int
    zones: int
    no_through_nodes: int
    nodes_with_coordinates: int
    delay: str
    demand: str
    od_pairs: int
    trips: float
    intrazonal_trips: float
    dropped_trips: float
    constraints: int
    findings: tuple[str, ...]
    entries: tuple[Entry, ...] = ()
    classes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    periods: tuple[str, ...] = ()
    scenarios: tuple[str, ...] = ()
    preview_rows: ClassVar[int] = 200

    def to_dict(self) -> dict[str, Any]:
        """The figures, with the files as `sources`, the entries as `columns`, and `notes`."""
        names = {"periods": self.periods, "scenarios": self.scenarios}
        others = ("problem", "findings", "entries", "classes", *names)
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in others}
        return {
            "case": self.problem.name,
            **figures,
            "toll_unit": "money" if self.classes else "time",
            **({"classes": self.classes} if self.classes else {}),
            **{kind: listing(own) for kind, own in names.items() if own},
            "sources": list(map(str, self.problem.sources)),
            "columns": self._columns().to_dict("records"),
            "notes": [*self.findings, *filter(None, [unused_message(self.entries)])],
        }

    def preview(self) -> list[pd.DataFrame]:
        """The classes, and how each column was read. The figures are in the headline."""
        return list(self.tables().values())[1:]

    def tables(self) -> dict[str, pd.DataFrame]:
        """A row for each figure (`summary`), class (`travellers`) and column read (`columns`)."""
        tables = {"summary": pd.Series(self.headline()).rename_axis("quantity").to_frame("value")}
        if self.classes:
            by_class = pd.DataFrame.from_dict(dict(self.classes), orient="index")
            tables["travellers"] = by_class.rename_axis("class")
        if self.entries:
            tables["columns"] = self._columns()
        return tables

    def _columns(self) -> pd.DataFrame:
        rows = [[getattr(entry, name) for name in _ENTRY_COLUMNS] for entry in self.entries]
        return pd.DataFrame(rows, columns=list(_ENTRY_COLUMNS))


def inspect_problem(problem: Problem, entries: Sequence[Entry] = ()) -> Inspection:
    """Describe a problem without solving it.

    `entries` say how its files were read, as collected by `columns_read`.
    """
    network = problem.network
    demand = problem.demand
    # A subsidy may make a cycle's cost negative at free flow, and then no route is the cheapest.
    free_flow = network.delay.time(np.zeros(len(network.links))) + problem.fixed_cost
    cost = pair_costs(problem, np.maximum(free_flow, 0.0))
    layers = problem.layers
    by_layer = [
        _total_trips(own, cost[layers.pairs_of(layer)]) for layer, own in enumerate(layers.demands)
    ]
    trips = np.bincount(layers.of_class, by_layer / layers.pce).tolist()
    models = [type(member.demand or demand).__name__ for member in problem.classes]
    roads = np.union1d(network.tail[~network.virtual], network.head[~network.virtual])
    return Inspection(
        problem=problem,
        nodes=roads.size,
        links=len(network.roads),
        zones=np.union1d(problem.pair_origin, problem.pair_destination).size,
        no_through_nodes=int((~network.through[roads]).sum()),
        nodes_with_coordinates=sum(node in network.coordinates for node in network.nodes),
        delay=type(network.delay).__name__,
        demand=", ".join(dict.fromkeys(models)) or type(demand).__name__,
        od_pairs=len(set(problem.stacked_demand.pairs)),
        trips=sum(trips),
        intrazonal_trips=problem.intrazonal_trips,
        dropped_trips=problem.dropped_trips,
        constraints=len(problem.constraints),
        findings=(*_link_findings(problem), *_demand_findings(problem, cost), *_overloads(problem)),
        entries=tuple(entries),
        classes={c.name: _figures(c, own) for c, own in zip(problem.classes, trips, strict=False)},
    )


def starter_study(case: str = "nine-node") -> str:
    """The text of a commented study file on this case, which is a built-in name or a path."""
    text = files("toll_opt.io").joinpath("starter.toml").read_text(encoding="utf-8")
    return text.replace('"nine-node"', json.dumps(case, ensure_ascii=False), 1)


def pair_costs(problem: Problem, link_cost: FloatArray) -> FloatArray:
    """The least cost of each layer's OD pairs in turn, given a row of link costs for each layer."""
    layers = problem.layers
    costs = []
    for layer, cost in enumerate(np.where(layers.banned, np.inf, link_cost)):
        pairs = layers.pairs_of(layer)
        ends = (problem.pair_origin[pairs], problem.pair_destination[pairs])
        costs.append(least_costs(problem.network, cost, *ends))
    return np.concatenate(costs)


def _figures(member: TravellerClass, trips: float) -> dict[str, float]:
    shares, values = member.groups()
    return {
        "trips": trips,
        "value_of_time": float(shares @ values),
        "levels": values.size,
        "pce": member.pce,
        "occupancy": member.occupancy,
        "toll_factor": member.toll_factor,
        "banned_links": len(member.banned),
    }


def _total_trips(demand: Demand, cost: FloatArray) -> float:
    if isinstance(demand, GravityDemand):
        return sum(demand.productions.values())
    if isinstance(demand, VariableDemand):
        return float(demand.trips_at(cost).sum())
    return float(demand.trips.sum()) if isinstance(demand, FixedDemand) else 0.0


def _link_findings(problem: Problem) -> Iterator[str]:
    network = problem.network
    delay = network.delay.delay if isinstance(network.delay, Preloaded) else network.delay
    road = ~network.virtual
    ends = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    counts = Counter(ends)
    entered = np.isin(network.tail, np.union1d(network.head, problem.pair_origin))
    left = np.isin(network.head, np.union1d(network.tail, problem.pair_destination))
    times = delay.free_flow_time[road & (delay.free_flow_time > 0)]
    usual = np.median(times) if times.size else np.inf
    checks: dict[str, BoolArray] = {
        "start and end at the same node": network.tail == network.head,
        "join the same nodes as another link": np.array([counts[pair] > 1 for pair in ends]),
        "come from or lead to a dead end that is no zone": ~(entered & left),
        f"take over {_SLOWEST:,} times the median free-flow time": delay.free_flow_time
        > _SLOWEST * usual,
    }
    if isinstance(delay, BPR):
        checks[f"have a BPR power over {_STEEPEST}"] = delay.congestible & (delay.power > _STEEPEST)
        if not delay.congestible.any():
            yield "No link's time depends on its flow, so there is no congestion to price."
    for fault, marked in checks.items():
        if names := [network.links[a] for a in np.flatnonzero(marked & road)]:
            yield f"These links {fault}: {listing(names)}."
    if problem.closed:
        yield f"These links are closed: {listing(problem.closed)}."
    if network.existing_toll.any() and network.toll_weight == 0:
        yield "Links have existing tolls, which count for nothing until toll_weight is set."
    graph = csr_array((np.ones(len(ends)), (network.tail, network.head)), (len(network.nodes),) * 2)
    if (parts := csgraph.connected_components(graph, connection="weak")[0]) > 1:
        yield f"The network is in {parts} separate parts."
    nodes = [network.nodes[n] for n in np.union1d(network.tail[road], network.head[road])]
    if network.coordinates and (lost := [n for n in nodes if n not in network.coordinates]):
        yield f"These nodes have no coordinates: {listing(lost)}."


def _demand_findings(problem: Problem, cost: FloatArray) -> Iterator[str]:
    demand = problem.stacked_demand
    if free := dict.fromkeys(pair_name(demand.pairs[k]) for k in np.flatnonzero(cost == 0)):
        yield f"These OD pairs have a route that costs nothing: {listing(free)}."
    if isinstance(demand, VariableDemand) and not demand.trips_at(cost).any():
        yield "Nobody travels even at free-flow costs. Check the units of the demand sensitivity."
    if problem.dropped_trips:
        yield f"{problem.dropped_trips:.10g} trips have no route, and are left out."


def _overloads(problem: Problem) -> Iterator[str]:
    """Zones whose fixed demand is more than the links that touch them can take."""
    network = problem.network
    demand = problem.stacked_demand
    if not isinstance(demand, FixedDemand):
        return
    limit = np.full(len(network.links), np.inf)
    for row in problem.constraints:
        if len(row.links) == 1 and not row.pairs and row.sense != ">=":
            ((link, weight),) = row.links.items()
            if weight > 0:
                at = network.link_index[link]
                limit[at] = min(limit[at], row.limit / weight)
    sides = (
        ("leave", problem.pair_origin, network.tail),
        ("enter", problem.pair_destination, network.head),
    )
    for verb, zone, end in sides:
        trips = np.bincount(zone, demand.trips, len(network.nodes))
        room = np.bincount(end, limit, len(network.nodes))
        over = np.flatnonzero(trips > room * (1 + _ROUNDING))
        if names := [f"{network.nodes[n]} ({trips[n]:g} against {room[n]:g})" for n in over]:
            yield f"More trips {verb} these zones than the flow limits allow: {listing(names)}."
