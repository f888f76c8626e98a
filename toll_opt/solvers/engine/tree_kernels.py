"""Kernels that keep a shortest-path tree for each origin, and find the cycles it closes.

A cycle is a signed list of elements: +1 on a segment that the origin's flow uses, −1 on the tree's
segment between the same two nodes. Elements are links, then OD pairs: a pair is an arc from its
destination back to its origin, whose cost is minus the inverse demand.
"""

from typing import Any, NamedTuple

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.warm_start import Indices, Trees
from toll_opt.solvers.jit import Kernel

_SETTLINGS = 5  # the most in one search, for each node
_ENTRIES = 10_000  # of one origin's cycles, which even a small network has room for


class Graph(NamedTuple):
    """Links by tail and by head, and OD pairs by origin, as compressed lists."""

    tail: Indices
    head: Indices
    through: BoolArray
    out_start: Indices
    out_links: Indices
    in_start: Indices
    in_links: Indices
    origins: Indices
    pair_start: Indices
    pairs: Indices
    destination: Indices


class Scratch(NamedTuple):
    """One thread's working space, by node."""

    label: FloatArray
    heap: Indices
    heap_place: Indices
    stack: Indices
    mark: Indices
    walked: Indices


class Found(NamedTuple):
    """One thread's cycles, as the rows of a sparse matrix, and whose they are."""

    cycles: Indices  # one entry: how many
    start: Indices
    element: Indices
    sign: FloatArray
    owner: Indices


class Search(NamedTuple):
    """What to look for."""

    cost: FloatArray  # by element; it stops at the links if demand is fixed
    origin_flow: FloatArray
    any_negative: bool  # whether a link's cost is
    threshold: float  # keep only cycles that cost more than this


def _sift_up(scratch: Scratch, place: int, node: Any) -> None:
    heap, label = scratch.heap, scratch.label
    while place > 0 and label[heap[(place - 1) >> 1]] > label[node]:
        heap[place] = heap[(place - 1) >> 1]
        scratch.heap_place[heap[place]] = place
        place = (place - 1) >> 1
    heap[place] = node
    scratch.heap_place[node] = place


def _pop(scratch: Scratch, size: int) -> Any:
    """Take the nearest node from a heap that is left with `size` nodes."""
    heap, label = scratch.heap, scratch.label
    nearest, last, place = heap[0], heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += int(label[heap[child + 1]] < label[heap[child]])
        if label[heap[child]] >= label[last]:
            break
        heap[place] = heap[child]
        scratch.heap_place[heap[place]] = place
        place = child
    heap[place] = last
    scratch.heap_place[last] = place
    scratch.heap_place[nearest] = -1
    return nearest


def _label_tree(graph: Graph, cost: FloatArray, trees: Trees, row: int, scratch: Scratch) -> None:
    """Label the nodes by their cost along the tree as it stands, and put parents first."""
    entry, order, label = trees.entry[row], trees.order[row], scratch.label
    for i in range(order.size):
        scratch.heap[i] = order[i]
        label[i] = np.nan
    placed = 0
    for i in range(order.size):
        node, waiting = scratch.heap[i], 0
        while np.isnan(label[node]):
            scratch.stack[waiting] = node
            waiting += 1
            if entry[node] < 0:
                break
            node = graph.tail[entry[node]]
        for depth in range(waiting - 1, -1, -1):
            node = order[placed] = scratch.stack[depth]
            placed += 1
            if entry[node] >= 0:
                label[node] = label[graph.tail[entry[node]]] + cost[entry[node]]
            else:
                label[node] = 0.0 if node == graph.origins[row] else np.inf


def _is_open(graph: Graph, origin: Any, link: Any) -> Any:
    if graph.head[link] == origin and not graph.through[origin]:
        return False
    return graph.through[graph.tail[link]] or graph.tail[link] == origin


def _closes_loop(graph: Graph, entry: Indices, link: Any) -> Any:
    """Whether the link's head lies on the tree's path to its tail."""
    node = graph.tail[link]
    while node != graph.head[link] and entry[node] >= 0:
        node = graph.tail[entry[node]]
    return node == graph.head[link]


def _grow_tree(graph: Graph, search: Search, trees: Trees, row: int, scratch: Scratch) -> None:
    """Make the tree shortest: Dijkstra's method, started from the nodes that can be improved.

    Under negative costs a node may be settled again, and a link that closes a loop is refused.
    That can take exponential time, so it is cut short, and left for the next search to go on with.
    """
    cost, entry, label, origin = search.cost, trees.entry[row], scratch.label, graph.origins[row]
    _label_tree(graph, cost, trees, row, scratch)
    size, first, last, links = 0, 0, graph.tail.size, graph.out_links
    for _ in range(_SETTLINGS * label.size + 1000):
        for i in range(first, last):
            link = links[i]
            head, reached = graph.head[link], label[graph.tail[link]] + cost[link]
            if reached < label[head] and _is_open(graph, origin, link):
                if search.any_negative and _closes_loop(graph, entry, link):
                    continue
                label[head], entry[head] = reached, link
                if scratch.heap_place[head] < 0:
                    scratch.heap_place[head] = size
                    size += 1
                _sift_up(scratch, scratch.heap_place[head], head)
        if size == 0:
            return
        size -= 1
        node = _pop(scratch, size)
        first, last = graph.out_start[node], graph.out_start[node + 1]
    for place in range(size):
        scratch.heap_place[scratch.heap[place]] = -1
    _label_tree(graph, cost, trees, row, scratch)


def _busiest_entry(graph: Graph, flow: FloatArray, node: Any, scratch: Scratch, stamp: int) -> Any:
    """The link with most flow into the node, of those from where this walk has not been."""
    busiest, most = -1, 0.0
    for i in range(graph.in_start[node], graph.in_start[node + 1]):
        link = graph.in_links[i]
        if flow[link] > most and scratch.walked[graph.tail[link]] != stamp:
            busiest, most = link, flow[link]
    return busiest


def _append(found: Found, end: Any, element: Any, sign: float) -> Any:
    found.element[end], found.sign[end] = element, sign
    return end + 1


def _keep(found: Found, search: Search, row: int, end: Any, either_way: bool) -> None:
    """Close the cycle being written, if it costs enough to matter."""
    count, excess = found.cycles[0], 0.0
    for i in range(found.start[count], end):
        excess += found.sign[i] * search.cost[found.element[i]]
    if (abs(excess) if either_way else excess) > search.threshold:
        found.start[count + 1], found.owner[count], found.cycles[0] = end, row, count + 1


def _trace_tree(
    graph: Graph, entry: Indices, node: Any, stop: Any, found: Found, end: Any, sign: float
) -> Any:
    """Write the tree's path from `stop` to `node`."""
    while node != stop:
        end = _append(found, end, entry[node], sign)
        node = graph.tail[entry[node]]
    return end


def _trace_flow(
    graph: Graph, flow: FloatArray, link: Any, scratch: Scratch, found: Found, stamp: int
) -> Any:
    """Write used links backwards from this one, depth first, up to a node marked with `stamp`.

    Gives the end of what was written and the node reached, which is −1 if there is no such node.
    """
    begin = end = found.start[found.cycles[0]]
    while True:
        if link >= 0:
            end = _append(found, end, link, 1.0)
        else:  # the flow only goes round in a loop from here
            end -= 1
        if end == begin:
            return end, -1
        node = graph.tail[found.element[end - 1]]
        if scratch.mark[node] == stamp:
            return end, node
        scratch.walked[node] = stamp
        link = _busiest_entry(graph, flow, node, scratch, stamp)


def _route_cycle(
    graph: Graph,
    search: Search,
    entry: Indices,
    row: int,
    link: int,
    scratch: Scratch,
    found: Found,
) -> None:
    """The cycle between the tree and a used link outside it."""
    node = graph.head[link]
    scratch.mark[node] = link
    while entry[node] >= 0:
        node = graph.tail[entry[node]]
        scratch.mark[node] = link
    end, fork = _trace_flow(graph, search.origin_flow[row], link, scratch, found, link)
    if fork < 0:  # round-off left a trace of flow that comes from nowhere
        search.origin_flow[row, link] = 0.0
        return
    end = _trace_tree(graph, entry, graph.head[link], fork, found, end, -1.0)
    _keep(found, search, row, end, False)


def _demand_cycle(
    graph: Graph,
    search: Search,
    entry: Indices,
    row: int,
    pair: Any,
    scratch: Scratch,
    found: Found,
) -> None:
    """The cycle of an OD pair with its busiest route, or with the tree's if none is used."""
    flow, origin, destination = search.origin_flow[row], graph.origins[row], graph.destination[pair]
    element = scratch.mark[origin] = scratch.walked[destination] = graph.tail.size + pair
    link = _busiest_entry(graph, flow, destination, scratch, element)
    end, fork = found.start[found.cycles[0]], -1
    if link >= 0:
        end, fork = _trace_flow(graph, flow, link, scratch, found, element)
    if fork < 0:
        end = _trace_tree(graph, entry, destination, origin, found, end, 1.0)
    _keep(found, search, row, _append(found, end, element, 1.0), True)


def _is_full(found: Found, scratch: Scratch) -> Any:
    count = found.cycles[0]
    longest = 2 * scratch.label.size + 1
    return count == found.owner.size or found.start[count] + longest > found.element.size


def _origin_cycles(
    graph: Graph, search: Search, entry: Indices, row: int, scratch: Scratch, found: Found
) -> float:
    """Write one origin's cycles. Gives its excess cost, or −1 if they did not fit."""
    flow, label, excess = search.origin_flow[row], scratch.label, 0.0
    for node in range(label.size):
        scratch.mark[node] = scratch.walked[node] = -1
    # Negative costs make trees wind, and cycles so long that all of them would fill the memory.
    room, worst = found.start[found.cycles[0]] + graph.tail.size // 2 + _ENTRIES, 0.0
    for link in range(graph.tail.size):
        if (flow[link] > 0) & (entry[graph.head[link]] != link):
            if _is_full(found, scratch):
                return -1.0
            reduced = label[graph.tail[link]] + search.cost[link] - label[graph.head[link]]
            loss = flow[link] * abs(reduced)
            if not search.any_negative or found.start[found.cycles[0]] < room or loss > worst:
                _route_cycle(graph, search, entry, row, link, scratch, found)
            excess, worst = excess + loss, max(worst, loss)
    if search.cost.size > graph.tail.size:
        for i in range(graph.pair_start[row], graph.pair_start[row + 1]):
            if _is_full(found, scratch):
                return -1.0
            _demand_cycle(graph, search, entry, row, graph.pairs[i], scratch, found)
    return excess


def _negative_loops(
    graph: Graph, search: Search, entry: Indices, row: int, scratch: Scratch, found: Found
) -> float:
    """Write the loops that subsidies make worth driving. Gives the largest gain, or −1 if full."""
    largest = 0.0
    for link in range(graph.tail.size):
        tail, head = graph.tail[link], graph.head[link]
        reached = scratch.label[tail] + search.cost[link]
        if reached < scratch.label[head] and _is_open(graph, graph.origins[row], link):
            if _is_full(found, scratch):
                return -1.0
            largest = max(largest, scratch.label[head] - reached)
            if _closes_loop(graph, entry, link):  # or else the search was cut short
                end = _append(found, found.start[found.cycles[0]], link, -1.0)
                end = _trace_tree(graph, entry, tail, head, found, end, -1.0)
                _keep(found, search, row, end, False)
    return largest


@Kernel
def find_cycles(
    graph: Graph,
    search: Search,
    trees: Trees,
    rows: tuple[int, int],
    scratch: Scratch,
    found: Found,
    results: tuple[FloatArray, FloatArray, FloatArray],
) -> int:
    """Renew the trees of a range of origins, and write their cycles. Gives the first row not done.

    `results` gets each OD pair's least cost, and each origin's excess cost and best loop gain.
    """
    least_cost, excess, loop_gain = results
    for row in range(rows[0], rows[1]):
        before, entry = found.cycles[0], trees.entry[row]
        _grow_tree(graph, search, trees, row, scratch)
        for i in range(graph.pair_start[row], graph.pair_start[row + 1]):
            least_cost[graph.pairs[i]] = scratch.label[graph.destination[graph.pairs[i]]]
        excess[row] = _origin_cycles(graph, search, entry, row, scratch, found)
        if search.any_negative:
            loop_gain[row] = _negative_loops(graph, search, entry, row, scratch, found)
        if excess[row] < 0 or loop_gain[row] < 0:
            found.cycles[0] = before
            return row
    return rows[1]


@Kernel
def load_trees(
    graph: Graph, search: Search, trees: Trees, trips: FloatArray, scratch: Scratch
) -> None:
    """Add each OD pair's trips to its origin's flow, along the tree."""
    passing = scratch.label
    for row in range(graph.origins.size):
        entry, order = trees.entry[row], trees.order[row]
        _label_tree(graph, search.cost, trees, row, scratch)
        for node in range(passing.size):
            passing[node] = 0.0
        for i in range(graph.pair_start[row], graph.pair_start[row + 1]):
            passing[graph.destination[graph.pairs[i]]] = trips[graph.pairs[i]]
        for i in range(order.size - 1, -1, -1):
            if entry[order[i]] >= 0:
                search.origin_flow[row, entry[order[i]]] += passing[order[i]]
                passing[graph.tail[entry[order[i]]]] += passing[order[i]]
