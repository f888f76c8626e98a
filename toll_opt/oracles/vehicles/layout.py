"""Lay a dynamic problem out as the arrays that the kernels work on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from toll_opt.errors import InputError, TooLargeError
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.travellers import Spread, values_of_time
from toll_opt.oracles.vehicles import kernels
from toll_opt.oracles.vehicles.kernels import Traffic
from toll_opt.oracles.vehicles.signals import Green, seconds_per_unit

_MOST = 20_000_000  # vehicles or cells: a few gigabytes
_BELOW_ONE = 0.999  # keeps a cell's head start short of a whole vehicle
_SPEED_DIGITS = 9


def check_size(problem: DynamicProblem) -> None:
    """Refuse a problem with no whole vehicle, or with more than memory would hold."""
    trips = problem.demand.trips.sum()
    cells = problem.cells.first[-1]
    if round(trips) < 1:
        raise InputError(f"The demand is {trips:g} trips, less than one vehicle. Scale it up.")
    if max(trips, cells) > _MOST:
        raise TooLargeError(
            f"This takes {trips:.3g} vehicles and {cells:.3g} cells, and the most is {_MOST:,} of "
            "each. Check the units, scale the demand down, or lengthen the time step."
        )


def empty_roads(problem: DynamicProblem, signals: Mapping[str, Green], latest: int) -> Traffic:
    """The network with no vehicles yet. `latest` is how many vehicles make a measured time."""
    network = problem.network
    links = _links(problem, signals)
    cells = np.zeros(problem.cells.first[-1], kernels.CELL)
    cells["admits"] = 1.0
    # Staggered, so that the first vehicle isn't rounded the same way in every cell.
    stagger = np.arange(cells.size) * kernels.GOLDEN % 1 * _BELOW_ONE
    cells["ready"] = stagger * np.repeat(links["speed"], problem.cells.per_link)
    queues = np.zeros(2 * links.size, kernels.QUEUE)
    queues["weight"] = np.tile(links["capacity"], 2)
    nodes = np.zeros(len(network.nodes), kernels.NODE)
    nodes["through"] = network.through
    queue_node = np.concatenate([network.head, network.tail])
    node_queues, nodes["first_queue"], nodes["end_queue"] = _grouped(queue_node, nodes.size)
    node_exits, nodes["first_exit"], nodes["end_exit"] = _grouped(network.tail, nodes.size)
    counts = np.zeros(1, kernels.COUNTS)
    counts["time_step"] = problem.time_step
    return Traffic(
        cells,
        links,
        queues,
        nodes,
        vehicles=np.zeros(0, kernels.VEHICLE),
        counts=counts,
        node_queues=node_queues,
        node_exits=node_exits,
        latest=np.zeros((links.size, latest)),
        bounds=_time_to_destinations(problem, links["free_flow_time"]),
        heap_key=np.zeros(links.size + 1),
        heap_node=np.zeros(links.size + 1, np.int64),
    )


def draw_vehicles(problem: DynamicProblem, seed: int, spread: Spread = "dagum") -> NDArray[Any]:
    """Whole vehicles, by departure time.

    Each OD pair gets its demand to within one vehicle, and so does each of its periods, in which
    vehicles leave at random. Their number is the same for every seed.
    """
    random = np.random.default_rng(seed)
    demand = problem.demand
    lengths = np.diff(demand.times)
    so_far = np.cumsum(demand.rates * lengths)
    count = round(so_far[-1])
    marks = (np.arange(count) + random.random()) / count * so_far[-1]
    pair, period = np.divmod(np.searchsorted(so_far, marks, side="right"), lengths.size)
    vehicles = np.zeros(count, kernels.VEHICLE)
    vehicles["origin"] = problem.pair_origin[pair]
    vehicles["destination"] = problem.pair_destination[pair]
    vehicles["bounds"] = np.unique(problem.pair_destination, return_inverse=True)[1][pair]
    vehicles["departure"] = demand.times[period] + random.random(count) * lengths[period]
    vehicles["value_of_time"] = values_of_time(count, random, spread)
    vehicles["arrival"] = np.nan
    return vehicles[np.argsort(vehicles["departure"], kind="stable")]


def _links(problem: DynamicProblem, signals: Mapping[str, Green]) -> NDArray[Any]:
    network = problem.network
    step = problem.time_step
    length = problem.cells.length
    relation = network.relation
    links = np.zeros(len(network.links), kernels.LINK)
    free = relation.free
    congested = relation.congested
    links["head"] = network.head
    links["first"] = problem.cells.first[:-1]
    links["last"] = problem.cells.first[1:] - 1
    # A cell a step must come to exactly 1, or a vehicle would now and then miss its turn.
    links["speed"] = np.round(free.speed * step / length, _SPEED_DIGITS)
    links["bend"] = free.bend * step / length**2
    links["critical"] = free.reach * length
    links["wave"] = congested.speed * step / length
    links["wave_bend"] = congested.bend * step / length**2
    links["reach"] = congested.reach * length
    links["jam"] = relation.jam_density * length
    links["capacity"] = relation.capacity * step
    links["time"] = links["free_flow_time"] = problem.cells.per_link * length / free.speed
    links["fixed_cost"] = network.fixed_cost
    links["releases"] = 1.0
    links["cycle"] = links["green"] = 1.0
    at = network.positions(signals)
    seconds = seconds_per_unit(problem)
    links["cycle"][at] = [green.cycle / seconds for green in signals.values()]
    links["green_start"][at] = [green.start / seconds for green in signals.values()]
    links["green"][at] = [green.duration / seconds for green in signals.values()]
    return links


def _grouped(node: IntArray, nodes: int) -> tuple[IntArray, IntArray, IntArray]:
    """Items sorted by their node, and where each node's start and end."""
    count = np.bincount(node, minlength=nodes)
    return np.argsort(node, kind="stable"), np.cumsum(count) - count, np.cumsum(count)


def _time_to_destinations(problem: DynamicProblem, time: FloatArray) -> FloatArray:
    network = problem.network
    size = len(problem.network.nodes)
    # A sparse matrix would add up parallel links: keep the quickest of each.
    by_time = np.argsort(time)
    kept = by_time[np.unique((network.tail * size + network.head)[by_time], return_index=True)[1]]
    ends = (network.head[kept].astype(np.int32), network.tail[kept].astype(np.int32))
    backwards = csr_array((time[kept], ends), shape=(size, size))
    return np.asarray(csgraph.dijkstra(backwards, indices=np.unique(problem.pair_destination)))
