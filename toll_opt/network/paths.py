"""Reachability and shortest paths by SciPy, honouring nodes closed to through traffic."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csgraph, csr_array

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.constraints import Pair
from toll_opt.network.graph import Network

_ORIGINS_AT_ONCE = 128  # bounds the memory of the origin × node distance table


def has_route(network: Network, pairs: Sequence[Pair]) -> BoolArray:
    """Whether both ends of each OD pair are nodes, with a route between them."""
    positions = [network.node_index.get(node, -1) for pair in pairs for node in pair]
    ends = np.array(positions, np.int64).reshape(-1, 2)
    known = (ends >= 0).all(axis=1)
    graph, start = _search_graph(network, np.ones(len(network.links)))
    # Search among the strongly connected parts, which are far fewer than the nodes.
    count, part = csgraph.connected_components(graph, connection="strong")
    tails, heads = graph.nonzero()
    parts = csr_array((np.ones(tails.size), (part[tails], part[heads])), shape=(count, count))
    source = np.where(known, part[start[ends[:, 0]]], -1)
    routed = np.zeros(len(pairs), bool)
    for origin in np.unique(source[known]):
        reached = np.zeros(count, bool)
        reached[csgraph.breadth_first_order(parts, origin, return_predecessors=False)] = True
        own = np.flatnonzero(source == origin)
        routed[own] = reached[part[ends[own, 1]]]
    return routed


def reached_nodes(
    network: Network, origins: IntArray, allowed: BoolArray | bool = True
) -> Iterator[tuple[int, BoolArray]]:
    """Each origin, with the nodes that its trips can reach by the allowed links."""
    graph, start = _search_graph(network, np.where(allowed, np.ones(len(network.links)), np.inf))
    for origin in origins.tolist():
        reached = np.zeros(graph.shape[0], bool)
        reached[csgraph.breadth_first_order(graph, start[origin], return_predecessors=False)] = True
        reached[origin] = True
        yield origin, reached[: len(network.nodes)]


def least_costs(
    network: Network, cost: FloatArray, origin: IntArray, destination: IntArray
) -> FloatArray:
    """The cost of the cheapest route between each origin and destination, by node position.

    An infinite cost closes a link. Costs may be negative, but if a cycle's is, SciPy raises
    `NegativeCycleError`.
    """
    graph, start = _search_graph(network, cost)
    search = csgraph.johnson if cost.min() < 0 else csgraph.dijkstra
    sources, row = np.unique(origin, return_inverse=True)
    least = np.empty(origin.size)
    for first in range(0, sources.size, _ORIGINS_AT_ONCE):
        distance = search(graph, indices=start[sources[first : first + _ORIGINS_AT_ONCE]])
        batch = (first <= row) & (row < first + _ORIGINS_AT_ONCE)
        least[batch] = distance[row[batch] - first, destination[batch]]
    return least


def _search_graph(network: Network, cost: FloatArray) -> tuple[csr_array, IntArray]:
    """The graph, and the vertex where a trip from each node starts.

    The links that leave a closed node leave a copy of it, which no link enters.
    """
    count = len(network.nodes)
    start = np.arange(count)
    closed = np.flatnonzero(~network.through)
    start[closed] = count + np.arange(closed.size)
    size = count + closed.size
    tail = start[network.tail]
    # A sparse matrix would add up parallel links: keep the cheapest of each.
    by_cost = np.argsort(cost)
    kept = by_cost[np.unique((tail * size + network.head)[by_cost], return_index=True)[1]]
    kept = kept[np.isfinite(cost[kept])]
    ends = (tail[kept].astype(np.int32), network.head[kept].astype(np.int32))
    return csr_array((cost[kept], ends), shape=(size, size)), start
