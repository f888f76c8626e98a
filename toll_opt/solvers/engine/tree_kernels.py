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

_SCANS_PER_NODE = 5  # the most in one search, on average
_SPARE_SCANS = 1000  # more, so that no search of a small network is cut short
_ENTRIES = 10_000  # of one origin's cycles, which even a small network has room for
_FULL = -1.0  # in place of a cost, where the cycles did not fit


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
    layer: Indices  # of each origin
    pair_start: Indices
    pairs: Indices
    destination: Indices
    varies: BoolArray  # whether each pair's trips do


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

    link_cost: FloatArray  # by layer and link; infinite where it is banned
    pair_cost: FloatArray  # empty if demand is fixed
    origin_flow: FloatArray
    any_negative: bool  # whether a link's cost is
    threshold: float  # keep only cycles that cost more than this


class _Origin(NamedTuple):
    """One origin's part of a search."""

    row: int
    node: Any
    cost: FloatArray  # by link
    flow: FloatArray  # by link
    entry: Indices  # by node: its link in the tree
    order: Indices


def _sift_up(scratch: Scratch, place: int, node: Any) -> None:
    heap = scratch.heap
    label = scratch.label
    while place > 0 and label[heap[(place - 1) >> 1]] > label[node]:
        heap[place] = heap[(place - 1) >> 1]
        scratch.heap_place[heap[place]] = place
        place = (place - 1) >> 1
    heap[place] = node
    scratch.heap_place[node] = place


def _pop(scratch: Scratch, size: int) -> Any:
    """Take the nearest node from a heap that is left with `size` nodes."""
    heap = scratch.heap
    label = scratch.label
    nearest = heap[0]
    last = heap[size]
    place = 0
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


def _order_tree(graph: Graph, entry: Indices, order: Indices, scratch: Scratch) -> None:
    """Put each node after its parent. The order of the last search is nearly right already."""
    for i in range(order.size):
        scratch.heap[i] = order[i]
        scratch.mark[i] = 0
    placed = 0
    for i in range(order.size):
        node = scratch.heap[i]
        waiting = 0
        while scratch.mark[node] == 0:
            scratch.mark[node] = 1
            scratch.stack[waiting] = node
            waiting += 1
            if entry[node] < 0:
                break
            node = graph.tail[entry[node]]
        for depth in range(waiting - 1, -1, -1):
            order[placed] = scratch.stack[depth]
            placed += 1


def _label_tree(graph: Graph, origin: _Origin, scratch: Scratch) -> None:
    """Label the nodes by their cost along the tree as it stands."""
    _order_tree(graph, origin.entry, origin.order, scratch)
    label = scratch.label
    for node in origin.order:
        link = origin.entry[node]
        if link >= 0:
            label[node] = label[graph.tail[link]] + origin.cost[link]
        else:
            label[node] = 0.0 if node == origin.node else np.inf


def _is_open(graph: Graph, origin: Any, link: Any) -> Any:
    """Whether a trip from this node may take the link, given the zones closed to passing."""
    if graph.head[link] == origin and not graph.through[origin]:
        return False
    return graph.through[graph.tail[link]] or graph.tail[link] == origin


def _closes_loop(graph: Graph, entry: Indices, link: Any) -> Any:
    """Whether the link's head lies on the tree's path to its tail."""
    node = graph.tail[link]
    while node != graph.head[link] and entry[node] >= 0:
        node = graph.tail[entry[node]]
    return node == graph.head[link]


def _grow_tree(graph: Graph, origin: _Origin, any_negative: bool, scratch: Scratch) -> None:
    """Make the tree shortest: Dijkstra's method, started from the nodes that can be improved.

    Under negative costs a node may be scanned again, and a link that closes a loop is refused.
    That can take exponential time, so it is cut short, and left for the next search to go on with.
    """
    _label_tree(graph, origin, scratch)
    label = scratch.label
    size = 0
    first, last = 0, graph.tail.size  # the first scan is of every link
    for _ in range(_SCANS_PER_NODE * label.size + _SPARE_SCANS):
        for i in range(first, last):
            link = graph.out_links[i]
            head = graph.head[link]
            reached = label[graph.tail[link]] + origin.cost[link]
            if reached < label[head] and _is_open(graph, origin.node, link):
                if any_negative and _closes_loop(graph, origin.entry, link):
                    continue
                label[head] = reached
                origin.entry[head] = link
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
    _label_tree(graph, origin, scratch)


def _busiest_entry(graph: Graph, flow: FloatArray, node: Any, scratch: Scratch, stamp: int) -> Any:
    """The link with most flow into the node, of those from where this walk has not been."""
    busiest = -1
    most = 0.0
    for i in range(graph.in_start[node], graph.in_start[node + 1]):
        link = graph.in_links[i]
        if flow[link] > most and scratch.walked[graph.tail[link]] != stamp:
            busiest = link
            most = flow[link]
    return busiest


def _next_entry(found: Found) -> Any:
    """Where the next cycle starts."""
    return found.start[found.cycles[0]]


def _is_full(found: Found, scratch: Scratch) -> Any:
    longest = 2 * scratch.label.size + 1
    return found.cycles[0] == found.owner.size or _next_entry(found) + longest > found.element.size


def _append(found: Found, end: Any, element: Any, sign: float) -> Any:
    found.element[end] = element
    found.sign[end] = sign
    return end + 1


def _written_cost(found: Found, origin: _Origin, end: Any) -> float:
    """The cost of the links written so far for the next cycle."""
    cost = 0.0
    for i in range(_next_entry(found), end):
        cost += found.sign[i] * origin.cost[found.element[i]]
    return cost


def _close(found: Found, origin: _Origin, end: Any) -> None:
    count = found.cycles[0]
    found.start[count + 1] = end
    found.owner[count] = origin.row
    found.cycles[0] = count + 1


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
    begin = end = _next_entry(found)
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
    graph: Graph, search: Search, origin: _Origin, link: int, scratch: Scratch, found: Found
) -> None:
    """Write the cycle between the tree and a used link outside it."""
    node = graph.head[link]
    scratch.mark[node] = link
    while origin.entry[node] >= 0:
        node = graph.tail[origin.entry[node]]
        scratch.mark[node] = link
    end, fork = _trace_flow(graph, origin.flow, link, scratch, found, link)
    if fork < 0:  # round-off left a trace of flow that comes from nowhere
        origin.flow[link] = 0.0
        return
    end = _trace_tree(graph, origin.entry, graph.head[link], fork, found, end, -1.0)
    if _written_cost(found, origin, end) > search.threshold:
        _close(found, origin, end)


def _demand_cycle(
    graph: Graph, search: Search, origin: _Origin, pair: Any, scratch: Scratch, found: Found
) -> None:
    """Write the cycle of an OD pair with its busiest route, or with the tree's if none is used."""
    destination = graph.destination[pair]
    element = graph.tail.size + pair
    scratch.mark[origin.node] = scratch.walked[destination] = element
    link = _busiest_entry(graph, origin.flow, destination, scratch, element)
    end = _next_entry(found)
    fork = -1
    if link >= 0:
        end, fork = _trace_flow(graph, origin.flow, link, scratch, found, element)
    if fork < 0:
        end = _trace_tree(graph, origin.entry, destination, origin.node, found, end, 1.0)
    if abs(_written_cost(found, origin, end) + search.pair_cost[pair]) > search.threshold:
        _close(found, origin, _append(found, end, element, 1.0))


def _origin_cycles(
    graph: Graph, search: Search, origin: _Origin, scratch: Scratch, found: Found
) -> float:
    """Write one origin's cycles. Gives its excess cost, or `_FULL`."""
    label = scratch.label
    for node in range(label.size):
        scratch.mark[node] = scratch.walked[node] = -1
    # Negative costs make trees wind, and cycles so long that all of them would fill the memory.
    # Beyond this entry, only a cycle that is the worst so far is kept.
    allowance = _next_entry(found) + graph.tail.size // 2 + _ENTRIES
    excess = worst = 0.0
    for link in range(graph.tail.size):
        if (origin.flow[link] > 0) & (origin.entry[graph.head[link]] != link):
            if _is_full(found, scratch):
                return _FULL
            detour = label[graph.tail[link]] + origin.cost[link] - label[graph.head[link]]
            loss = origin.flow[link] * abs(detour)
            if not search.any_negative or _next_entry(found) < allowance or loss > worst:
                _route_cycle(graph, search, origin, link, scratch, found)
            excess += loss
            worst = max(worst, loss)
    if search.pair_cost.size:
        for pair in graph.pairs[graph.pair_start[origin.row] : graph.pair_start[origin.row + 1]]:
            if _is_full(found, scratch):
                return _FULL
            if graph.varies[pair]:
                _demand_cycle(graph, search, origin, pair, scratch, found)
    return excess


def _negative_loops(
    graph: Graph, search: Search, origin: _Origin, scratch: Scratch, found: Found
) -> float:
    """Write the loops that subsidies make worth driving. Gives the largest gain, or `_FULL`."""
    largest = 0.0
    for link in range(graph.tail.size):
        tail, head = graph.tail[link], graph.head[link]
        reached = scratch.label[tail] + origin.cost[link]
        if reached < scratch.label[head] and _is_open(graph, origin.node, link):
            if _is_full(found, scratch):
                return _FULL
            largest = max(largest, scratch.label[head] - reached)
            if _closes_loop(graph, origin.entry, link):  # or else the search was cut short
                end = _append(found, _next_entry(found), link, -1.0)
                end = _trace_tree(graph, origin.entry, tail, head, found, end, -1.0)
                if _written_cost(found, origin, end) > search.threshold:
                    _close(found, origin, end)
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
        cycles_before = found.cycles[0]
        origin = _Origin(
            row,
            graph.origins[row],
            search.link_cost[graph.layer[row]],
            search.origin_flow[row],
            trees.entry[row],
            trees.order[row],
        )
        _grow_tree(graph, origin, search.any_negative, scratch)
        for pair in graph.pairs[graph.pair_start[row] : graph.pair_start[row + 1]]:
            least_cost[pair] = scratch.label[graph.destination[pair]]
        excess[row] = _origin_cycles(graph, search, origin, scratch, found)
        if search.any_negative:
            loop_gain[row] = _negative_loops(graph, search, origin, scratch, found)
        if excess[row] == _FULL or loop_gain[row] == _FULL:
            found.cycles[0] = cycles_before
            return row
    return rows[1]


@Kernel
def load_trees(
    graph: Graph, origin_flow: FloatArray, trees: Trees, trips: FloatArray, scratch: Scratch
) -> None:
    """Add each OD pair's trips to its origin's flow, along the tree."""
    passing = scratch.label
    for row in range(graph.origins.size):
        entry = trees.entry[row]
        order = trees.order[row]
        _order_tree(graph, entry, order, scratch)
        for node in range(passing.size):
            passing[node] = 0.0
        for pair in graph.pairs[graph.pair_start[row] : graph.pair_start[row + 1]]:
            passing[graph.destination[pair]] = trips[pair]
        for i in range(order.size - 1, -1, -1):
            link = entry[order[i]]
            if link >= 0:
                origin_flow[row, link] += passing[order[i]]
                passing[graph.tail[link]] += passing[order[i]]
