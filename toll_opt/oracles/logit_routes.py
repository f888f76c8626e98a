"""Logit route choice over each origin's efficient routes, without listing them (Dial, 1971).

An origin's nodes are ranked by their least reference cost from it, and its routes are all those
that only climb in rank. The origins' acyclic graphs are joined into one, of *vertices* (origin,
node) and *arcs* (origin, link), which is swept a level at a time for all origins at once.
With classes an origin stands once for each layer, without the links that are banned to it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from toll_opt.network import Network, Problem
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray


class _Level(NamedTuple):
    """The vertices whose longest route has some number of links, and the arcs that enter them."""

    arcs: slice
    vertices: IntArray
    first_arc: IntArray  # of each vertex, counted within the level


class Routes:
    """The routes of every OD pair. They are fixed once made, whatever is charged later."""

    def __init__(self, problem: Problem, reference_cost: FloatArray) -> None:
        network = problem.network
        nodes = len(network.nodes)
        allowed = ~problem.layers.banned
        links = [
            _efficient_links(network, reference_cost, origin, allowed[layer])
            for origin, layer in zip(problem.origins.tolist(), problem.origin_layer, strict=True)
        ]
        row = np.repeat(np.arange(len(links)), [own.size for own in links])
        link = np.concatenate(links)
        tail = nodes * row + network.tail[link]
        head = nodes * row + network.head[link]
        self._vertices = nodes * len(links)
        self._layers, self._links = allowed.shape
        self._destination = nodes * problem.pair_row + problem.pair_destination

        depth = _depths(tail, head, self._vertices)[head]
        order = np.lexsort((head, depth))
        self._link = link[order]
        self._layer_link = self._links * problem.origin_layer[row[order]] + self._link
        self._tail = tail[order]
        self._head = head[order]
        ends = np.searchsorted(depth[order], np.arange(depth.max() + 1), side="right").tolist()
        self._levels = [
            _Level(arcs, *np.unique(self._head[arcs], return_index=True))
            for arcs in map(slice, ends, ends[1:])
        ]

    def choose(self, cost: FloatArray, dispersion: float) -> tuple[FloatArray, FloatArray]:
        """Each pair's logsum cost, and each arc's share of the flow into its head.

        `cost` is by layer and link.
        """
        logsum = np.zeros(self._vertices)
        share = dispersion * cost.ravel()[self._layer_link]
        for arcs, vertices, first_arc in self._levels:
            arriving = logsum[self._tail[arcs]] + share[arcs]
            logsum[vertices] = -np.logaddexp.reduceat(-arriving, first_arc)
            share[arcs] = np.exp(logsum[self._head[arcs]] - arriving)
        return logsum[self._destination] / dispersion, share

    def spread(
        self, share: FloatArray, trips: FloatArray, added: FloatArray | None = None
    ) -> FloatArray:
        """Arc flows: each pair's trips, and any `added` to an arc, traced back to the origin."""
        through = np.zeros(self._vertices)
        through[self._destination] = trips
        flow = np.zeros(share.size) if added is None else added
        for arcs, _, _ in reversed(self._levels):
            flow[arcs] += through[self._head[arcs]] * share[arcs]
            np.add.at(through, self._tail[arcs], flow[arcs])
        return flow

    def respond(self, share: FloatArray, rise: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For a small rise in link costs: each pair's rise, and each arc's above its head's."""
        logsum = np.zeros(self._vertices)
        arriving = rise[self._link]
        for arcs, vertices, first_arc in self._levels:
            arriving[arcs] += logsum[self._tail[arcs]]
            logsum[vertices] = np.add.reduceat(share[arcs] * arriving[arcs], first_arc)
        return logsum[self._destination], arriving - logsum[self._head]

    def by_link(self, arc_flow: FloatArray) -> FloatArray:
        """The arcs' flows added up over all origins."""
        return np.bincount(self._link, arc_flow, self._links).astype(float)

    def by_layer(self, arc_flow: FloatArray) -> FloatArray:
        """The same, with a row for each layer."""
        flow = np.bincount(self._layer_link, arc_flow, self._layers * self._links)
        return flow.reshape(self._layers, self._links).astype(float)


def _efficient_links(
    network: Network, cost: FloatArray, origin: int, allowed: BoolArray
) -> IntArray:
    nodes = len(network.nodes)
    links = np.flatnonzero(network.open_links(origin) & allowed)
    tail = network.tail[links]
    head = network.head[links]
    # Built by rows, the matrix keeps parallel links apart and links of no cost.
    by_tail = np.argsort(tail, kind="stable")
    rows = np.searchsorted(tail[by_tail], np.arange(nodes + 1)).astype(np.int32)
    graph = csr_array((cost[links][by_tail], head[by_tail].astype(np.int32), rows), (nodes, nodes))
    distance, parent = csgraph.dijkstra(graph, indices=origin, return_predecessors=True)
    # Ties go by depth in the shortest-path tree, so a link of no cost can still be climbed.
    child = np.flatnonzero(parent >= 0)
    rank = np.argsort(np.lexsort((_depths(parent[child], child, nodes), distance)))
    efficient: IntArray = links[(rank[tail] < rank[head]) & np.isfinite(distance[tail])]
    return efficient


def _depths(tail: IntArray, head: IntArray, size: int) -> IntArray:
    """The most arcs on any way into each vertex of an acyclic graph."""
    depth = np.zeros(size, np.int64)
    level = 0
    while head.size:
        level += 1
        depth[head] = level
        onward = depth[tail] == level
        tail = tail[onward]
        head = head[onward]
    return depth
