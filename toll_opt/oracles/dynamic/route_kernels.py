"""Follow paths through time, and find the cheapest. Time is counted in steps.

Series have a value for the middle of each step. They are read linearly in between, and hold their
last value afterwards.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.oracles.dynamic.routes import Chains
from toll_opt.solvers.jit import Kernel

_NO_GAIN = 1e-6  # a relative fall in a cost to go that is not worth another pass


class Prices(NamedTuple):
    """What a traveller meets on entering, by element (`time`) or link (`charge`) and step."""

    time: FloatArray
    charge: FloatArray
    value_of_step: float


class Journeys(NamedTuple):
    """The moment reached and the charges paid so far, with a column a departure."""

    clock: FloatArray
    paid: FloatArray


class Graph(NamedTuple):
    """The network, with the links that leave each node."""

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


def _slope(series: FloatArray, row: int, moment: float) -> float:
    step = int(moment - 0.5)
    if moment < 0.5 or step >= series.shape[1] - 1:
        return 0.0
    return float(series[row, step + 1] - series[row, step])


def _undo_read(worth: FloatArray, row: int, moment: float, amount: float) -> None:
    last = worth.shape[1] - 1
    position = min(max(moment - 0.5, 0.0), last)
    step = int(position)
    worth[row, step] += (1 - (position - step)) * amount
    worth[row, min(step + 1, last)] += (position - step) * amount


@Kernel
def follow(
    chains: Chains, prices: Prices, charged: BoolArray, trail: Journeys, ends: Journeys
) -> None:
    """Find when each departure arrives, and what its links charge.

    Args:
        charged: by element, whether it ever charges.
        trail: a row for each element of the path in hand. The first is given: the departures.
        ends: the answer, a row a path.
    """
    for place in range(chains.order.size):
        path = chains.order[place]
        elements = chains.elements[chains.first[path] : chains.first[path + 1]]
        for depth in range(chains.common[place], elements.size):
            _enter(prices, charged, trail, elements[depth], depth)
        for trip in range(trail.clock.shape[1]):
            ends.clock[path, trip] = trail.clock[elements.size, trip]
            ends.paid[path, trip] = trail.paid[elements.size, trip]


def _enter(prices: Prices, charged: BoolArray, trail: Journeys, element: int, depth: int) -> None:
    clock = trail.clock[depth]
    for trip in range(clock.size):
        trail.clock[depth + 1, trip] = clock[trip] + _read(prices.time, element, clock[trip])
        trail.paid[depth + 1, trip] = trail.paid[depth, trip]
    if charged[element]:
        for trip in range(clock.size):
            trail.paid[depth + 1, trip] += _read(prices.charge, element, clock[trip])


@Kernel
def pull_back(
    chains: Chains,
    prices: Prices,
    charged: BoolArray,
    trails: tuple[Journeys, Journeys],
    ends: Journeys,
    worth: Prices,
) -> None:
    """Undo `follow`: from a total's derivatives in the `ends`, add those in the prices to `worth`.

    Args:
        trails: the trail, as for `follow`, and one of zeros for its derivatives.
    """
    trail, behind = trails
    for place in range(chains.order.size):
        path = chains.order[place]
        elements = chains.elements[chains.first[path] : chains.first[path + 1]]
        for depth in range(chains.common[place], elements.size):
            _enter(prices, charged, trail, elements[depth], depth)
        for trip in range(trail.clock.shape[1]):
            behind.clock[elements.size, trip] += ends.clock[path, trip]
            behind.paid[elements.size, trip] += ends.paid[path, trip]
        kept = chains.common[place + 1] if place + 1 < chains.order.size else 0
        for depth in range(elements.size - 1, kept - 1, -1):
            _undo_enter(prices, charged, trails, worth, elements[depth], depth)


def _undo_enter(
    prices: Prices,
    charged: BoolArray,
    trails: tuple[Journeys, Journeys],
    worth: Prices,
    element: int,
    depth: int,
) -> None:
    trail, behind = trails
    for trip in range(trail.clock.shape[1]):
        of_clock = behind.clock[depth + 1, trip]
        of_paid = behind.paid[depth + 1, trip]
        if of_clock == 0 and of_paid == 0:
            continue
        moment = trail.clock[depth, trip]
        _undo_read(worth.time, element, moment, of_clock)
        of_clock *= 1 + _slope(prices.time, element, moment)
        if element < worth.charge.shape[0]:
            _undo_read(worth.charge, element, moment, of_paid)
        if charged[element]:
            of_clock += of_paid * _slope(prices.charge, element, moment)
        behind.clock[depth, trip] += of_clock
        behind.paid[depth, trip] += of_paid
        behind.clock[depth + 1, trip] = 0.0
        behind.paid[depth + 1, trip] = 0.0


@Kernel
def costs_to_go(
    graph: Graph, prices: Prices, links: tuple[IntArray, IntArray], to_go: FloatArray
) -> None:
    """The least cost from each node and step, given the destination's row and a high rest.

    One pass backwards in time is enough, but for links that are left in the step of entry.

    Args:
        links: those that may be taken, and the short ones among them, nearest the end first.
    """
    usable, short = links
    last = to_go.shape[1] - 1
    for step in range(last, -1, -1):
        _relax(graph, prices, usable, to_go, step)
        for _ in range(to_go.shape[0]):
            if not _relax(graph, prices, usable if step == last else short, to_go, step):
                break


def _relax(graph: Graph, prices: Prices, links: IntArray, to_go: FloatArray, step: int) -> bool:
    improved = False
    for link in links:
        time = prices.time[link, step]
        cost = (
            prices.value_of_step * time + prices.charge[link, min(step, prices.charge.shape[1] - 1)]
        )
        cost += _read(to_go, graph.head[link], step + 0.5 + time)
        known = to_go[graph.tail[link], step]
        if cost < known:
            to_go[graph.tail[link], step] = cost
            improved = improved or known - cost > _NO_GAIN * abs(cost)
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
            if cost < least and (head == destination or _leads_on(graph, visited, head)):
                best = link
                least = cost
    return best


def _leads_on(graph: Graph, visited: BoolArray, node: int) -> bool:
    """A zone whose connectors take no time is as near the end as its one neighbour is."""
    for exit_ in range(graph.first_exit[node], graph.first_exit[node + 1]):
        if not visited[graph.head[graph.exits[exit_]]]:
            return True
    return False


def _cross(prices: Prices, link: int, at_origin: bool, clock: float) -> tuple[float, float]:
    """The cost of a link, with the queue for it at an origin, and when it is left."""
    entry = clock + (_read(prices.time, prices.charge.shape[0] + link, clock) if at_origin else 0)
    later = entry + _read(prices.time, link, entry)
    return prices.value_of_step * (later - clock) + _read(prices.charge, link, entry), later
