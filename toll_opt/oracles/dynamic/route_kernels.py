"""Follow paths through time, and find the cheapest. Time is counted in steps.

Series have a value for the middle of each step. They are read linearly in between, and hold their
last value afterwards.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.solvers.jit import Kernel


class Prices(NamedTuple):
    """What a traveller meets on entering, by element (`time`) or link (`charge`) and step."""

    time: FloatArray
    charge: FloatArray
    value_of_step: float


class Graph(NamedTuple):
    tail: IntArray
    head: IntArray
    through: BoolArray
    first_exit: IntArray  # by node
    exits: IntArray


class Walks(NamedTuple):
    """Requests for a cheapest path from `origin` that begins with the links of `prefix`."""

    origin: IntArray
    prefix: IntArray  # a row a request, ended by −1
    to_beat: FloatArray  # by request and departure; lowered to the cost of any path found
    found: IntArray  # by request and departure: its links, ended by −1
    visited: BoolArray


def _read(series: FloatArray, row: int, moment: float) -> float:
    last = series.shape[1] - 1
    position = min(max(moment - 0.5, 0.0), last)
    step = int(position)
    before = series[row, step]
    return float(before + (position - step) * (series[row, min(step + 1, last)] - before))


@Kernel
def follow(
    first: IntArray, elements: IntArray, prices: Prices, clock: FloatArray, paid: FloatArray
) -> None:
    """Advance `clock` from departure to arrival, and add charges to `paid`: a row a path."""
    for path in range(clock.shape[0]):
        for element in elements[first[path] : first[path + 1]]:
            if element < prices.charge.shape[0] and prices.charge[element].any():
                for trip in range(clock.shape[1]):
                    paid[path, trip] += _read(prices.charge, element, clock[path, trip])
            for trip in range(clock.shape[1]):
                clock[path, trip] += _read(prices.time, element, clock[path, trip])


@Kernel
def costs_to_go(graph: Graph, prices: Prices, destination: int, to_go: FloatArray) -> None:
    """The least cost from each node and step, given the destination's row and a high rest.

    No link takes under a step, so one pass backwards in time is enough, once the last is settled.
    """
    last = to_go.shape[1] - 1
    for _ in range(to_go.shape[0]):
        if not _relax(graph, prices, destination, to_go, last):
            break
    for step in range(last - 1, -1, -1):
        _relax(graph, prices, destination, to_go, step)


def _relax(graph: Graph, prices: Prices, destination: int, to_go: FloatArray, step: int) -> bool:
    improved = False
    for link in range(graph.tail.size):
        tail = graph.tail[link]
        head = graph.head[link]
        if tail != destination and (graph.through[head] or head == destination):
            time = prices.time[link, step]
            cost = prices.value_of_step * time + _read(prices.charge, link, step + 0.5)
            cost += _read(to_go, head, step + 0.5 + time)
            if cost < to_go[tail, step]:
                to_go[tail, step] = cost
                improved = True
    return improved


@Kernel
def cheapest_paths(
    graph: Graph, prices: Prices, goal: tuple[int, FloatArray], leaving: FloatArray, walks: Walks
) -> None:
    """Answer each request at each departure. `goal` is the destination and its costs to go."""
    for request in range(walks.origin.size):
        for trip in range(leaving.size):
            cost = _walk(graph, prices, goal, walks, (request, trip), leaving[trip])
            if cost < walks.to_beat[request, trip]:
                walks.to_beat[request, trip] = cost
            else:
                walks.found[request, trip, 0] = -1


def _walk(
    graph: Graph,
    prices: Prices,
    goal: tuple[int, FloatArray],
    walks: Walks,
    which: tuple[int, int],
    clock: float,
) -> float:
    """Take the prefix, then always the best link to a node not yet visited. Returns the cost."""
    destination, to_go = goal
    request, trip = which
    path = walks.found[request, trip]
    node = walks.origin[request]
    cost = 0.0
    count = 0
    walks.visited[:] = False
    while node != destination:
        walks.visited[node] = True
        link = walks.prefix[request, count] if count < walks.prefix.shape[1] else -1
        if link < 0:
            link = _best_exit(graph, prices, goal, walks.visited, (node, count == 0), clock)
        if link < 0:
            return np.inf
        price, clock = _cross(prices, link, count == 0, clock)
        path[count] = link
        node = graph.head[link]
        cost = cost + price
        count = count + 1
    path[count] = -1
    return cost + _read(to_go, destination, clock)


def _best_exit(
    graph: Graph,
    prices: Prices,
    goal: tuple[int, FloatArray],
    visited: BoolArray,
    place: tuple[int, bool],
    clock: float,
) -> int:
    destination, to_go = goal
    node, at_origin = place
    best = -1
    least = np.inf
    for link in graph.exits[graph.first_exit[node] : graph.first_exit[node + 1]]:
        head = graph.head[link]
        if not visited[head] and (graph.through[head] or head == destination):
            price, later = _cross(prices, link, at_origin, clock)
            cost = price + _read(to_go, head, later)
            if cost < least:
                best = link
                least = cost
    return best


def _cross(prices: Prices, link: int, at_origin: bool, clock: float) -> tuple[float, float]:
    """The cost of a link, with the queue for it at an origin, and when it is left."""
    entry = clock + (_read(prices.time, prices.charge.shape[0] + link, clock) if at_origin else 0)
    later = entry + _read(prices.time, link, entry)
    return prices.value_of_step * (later - clock) + _read(prices.charge, link, entry), later
