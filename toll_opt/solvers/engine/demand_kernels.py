"""Kernels that adjust all the trips of one origin at once, along a tree of its busiest links.

A region has far more OD pairs than distinct route cycles, and their routes overlap. On a tree, a
step for all of an origin's pairs costs one pass over the nodes, and not one over every route.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray
from toll_opt.network.warm_start import Indices, Trees
from toll_opt.solvers.engine.shift_kernels import MOST_TRIPS_LOST
from toll_opt.solvers.engine.tree_kernels import Graph
from toll_opt.solvers.jit import Kernel

_MOST_GROWTH = math.log(10.0)  # of a pair's trips in one step, as a logarithm
_LEAST_STEP = 1e-6  # of a pair's trips: a shorter secant would be mostly round-off

_NEW, _WAITING, _PLACED = 0, 1, 2


class Work(NamedTuple):
    """Working space, by node."""

    label: FloatArray  # the cost of reaching it
    wanted: FloatArray  # the change in the trips that end there
    passing: FloatArray  # the change in the trips that end there or beyond
    kept: FloatArray  # the share of that change which the flows have room for
    stack: Indices
    mark: Indices


class _Origin(NamedTuple):
    """One origin's tree and flows."""

    pairs: Indices
    entry: Indices
    order: Indices
    flow: FloatArray
    own_cost: FloatArray  # by link: what its layer alone pays


def _order(graph: Graph, entry: Indices, order: Indices, work: Work) -> bool:
    """Put each node after its parent. Gives false if the links close a loop."""
    for node in range(order.size):
        work.mark[node] = _NEW
    placed = 0
    for first in range(order.size):
        node = first
        waiting = 0
        while node >= 0 and work.mark[node] == _NEW:
            work.mark[node] = _WAITING
            work.stack[waiting] = node
            waiting += 1
            node = graph.tail[entry[node]] if entry[node] >= 0 else -1
        if node >= 0 and work.mark[node] == _WAITING:
            return False
        for depth in range(waiting - 1, -1, -1):
            order[placed] = work.stack[depth]
            work.mark[work.stack[depth]] = _PLACED
            placed += 1
    return True


@Kernel
def find_busiest(
    graph: Graph, origin_flow: FloatArray, shortest: Trees, busiest: Trees, work: Work
) -> None:
    """Enter each node by its link of most flow, or else as the shortest-path tree does."""
    for row in range(graph.origins.size):
        entry = busiest.entry[row]
        for node in range(entry.size):
            entry[node] = shortest.entry[row, node]
            work.label[node] = 0.0
        for link in range(graph.head.size):
            head = graph.head[link]
            if origin_flow[row, link] > work.label[head] and shortest.entry[row, head] >= 0:
                work.label[head] = origin_flow[row, link]
                entry[head] = link
        if not _order(graph, entry, busiest.order[row], work):
            for node in range(entry.size):
                entry[node] = shortest.entry[row, node]
            _order(graph, entry, busiest.order[row], work)


def _trips_step(pair: Any, cost: float) -> float:
    """The change in a pair's trips that this cost asks for. The pair's slope becomes the secant."""
    excess = cost + pair["cost"]
    if pair["power"] == 1.0:
        return float(max(-excess / pair["slope"], -pair["flow"]))
    if pair["power"] == 0.0:
        growth = -excess / pair["rise"]
    else:
        growth = math.log(-cost / pair["cost"]) / pair["power"] if cost > 0 else _MOST_GROWTH
    step = pair["flow"] * math.expm1(min(growth, _MOST_GROWTH))
    if abs(step) > _LEAST_STEP * pair["flow"]:
        pair["slope"] = abs(excess / step)
    return float(max(step, -MOST_TRIPS_LOST * pair["flow"]))


def _propose(graph: Graph, origin: _Origin, elements: NDArray[Any], work: Work) -> None:
    """Each OD pair's step, as if the links' costs stayed as they are."""
    for node in origin.order:
        link = origin.entry[node]
        work.label[node] = work.wanted[node] = work.passing[node] = 0.0
        if link >= 0:
            cost = elements[link]["cost"] + origin.own_cost[link]
            work.label[node] = work.label[graph.tail[link]] + cost
    for pair in origin.pairs:
        if graph.varies[pair]:
            node = graph.destination[pair]
            step = _trips_step(elements[graph.tail.size + pair], work.label[node])
            work.wanted[node] = work.passing[node] = step


def _fit_room(graph: Graph, origin: _Origin, work: Work) -> None:
    """Scale down the step of each branch that would take more flow off its link than it has."""
    for i in range(origin.order.size - 1, -1, -1):
        node = origin.order[i]
        link = origin.entry[node]
        work.kept[node] = 1.0
        if link >= 0:
            room = max(origin.flow[link], 0.0)
            if work.passing[node] < -room:
                work.kept[node] = -room / work.passing[node]
            work.passing[graph.tail[link]] += work.kept[node] * work.passing[node]


def _step_length(graph: Graph, origin: _Origin, elements: NDArray[Any], work: Work) -> float:
    """The share of the proposal that is best, now that the links' costs do change."""
    gain = curvature = 0.0
    for node in origin.order:
        link = origin.entry[node]
        if link >= 0:
            work.kept[node] *= work.kept[graph.tail[link]]
            work.passing[node] *= work.kept[node]
            curvature += elements[link]["slope"] * work.passing[node] * work.passing[node]
    for pair in origin.pairs:
        element = elements[graph.tail.size + pair]
        node = graph.destination[pair]
        work.wanted[node] *= work.kept[node]
        gain -= (work.label[node] + element["cost"]) * work.wanted[node]
        curvature += element["slope"] * work.wanted[node] * work.wanted[node]
    return gain / curvature if gain < curvature else 1.0


@Kernel
def shift_trips(
    graph: Graph,
    elements: NDArray[Any],
    origin_flow: FloatArray,
    layer_cost: FloatArray,
    busiest: Trees,
    work: Work,
) -> None:
    """Take one step for each origin in turn. Costs follow their slopes, and so need repricing."""
    for row in range(graph.origins.size):
        origin = _Origin(
            graph.pairs[graph.pair_start[row] : graph.pair_start[row + 1]],
            busiest.entry[row],
            busiest.order[row],
            origin_flow[row],
            layer_cost[graph.layer[row]],
        )
        _propose(graph, origin, elements, work)
        _fit_room(graph, origin, work)
        length = _step_length(graph, origin, elements, work)
        for node in range(origin.entry.size):
            link = origin.entry[node]
            if link >= 0 and work.passing[node] != 0:
                change = length * work.passing[node]
                origin.flow[link] = max(origin.flow[link] + change, 0.0)
                elements[link]["flow"] += change
                elements[link]["cost"] += change * elements[link]["slope"]
        for pair in origin.pairs:
            change = length * work.wanted[graph.destination[pair]]
            elements[graph.tail.size + pair]["flow"] += change
