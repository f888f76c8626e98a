"""Divide an optimum's loads among the classes, so that one toll for all can support them.

The loads x̄ of least total time say nothing of who drives where. Under a toll for all, those who
value time most take the fast and dear routes. That split solves a linear program (Yang and Huang,
2004): minimise Σ value × cost × flow over the layers, with loads of at most x̄.

Any flows with those loads are optimal too, so they use only routes of least marginal cost. That
makes the program small: it has a variable for each link by which an origin can leave its
shortest-path tree at no marginal cost.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from toll_opt import progress
from toll_opt.errors import listing
from toll_opt.network import Assignment, Network
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.assignment import marginal_charge_supports
from toll_opt.network.gap import exempt_on_detours, marginal_cost
from toll_opt.network.warm_start import Indices, WarmStart
from toll_opt.solvers.backends.rows import Rows, least_in_turn, merged, stack
from toll_opt.solvers.engine.equilibrium import Effort
from toll_opt.solvers.engine.forest import Forest

_TIE = 1e-7  # of a trip's cost: a route this near the least marginal cost may carry flow
_ROUND_OFF = 1e-12  # of an origin's trips
_USABLE_GAP = 1e-8  # an optimum that is less exact has no toll set, and so needs no split

_BY_CLASS = "Tolls by class can, and second-best design finds the best toll for all."


class _Detours(NamedTuple):
    """The links by which origins can leave their trees. A detour's flow is that of its link.

    Attributes:
        row, link: each detour's row in the flows by origin, and its link.
        effect: a column a detour: what one unit on it adds to each of the `changed` flows.
        changed: the rows and links of those flows.
    """

    row: IntArray
    link: IntArray
    effect: sparse.csr_array
    changed: tuple[IntArray, IntArray]


def with_split(optimum: Assignment, effort: Effort) -> Assignment:
    """The same loads, split so that a toll for all supports them; or else a note on why not."""
    problem = optimum.problem
    if marginal_charge_supports(problem) or optimum.warm_start is None:
        return optimum
    if problem.counts_money:
        return _noted(
            optimum,
            "What the classes pay is not in proportion to their car equivalents, so no "
            f"marginal-cost toll for all supports this optimum. {_BY_CLASS}",
        )
    if not problem.has_fixed_demand:
        return _noted(
            optimum,
            "Where demand varies, the optimum in time needs every class to feel the same toll in "
            f"time, so no toll for all supports it. Choose the objective 'money'. {_BY_CLASS}",
        )
    if optimum.relative_gap > _USABLE_GAP:
        return _noted(optimum, "The flows by class are one of many splits of these loads.")

    started = time.perf_counter()
    progress.report("Dividing the optimum among the classes")
    split = _split(optimum, effort)
    if split is None:
        return _noted(optimum, "Time ran out before the loads were split among the classes.")
    split = replace(split, seconds=optimum.seconds + time.perf_counter() - started)
    if detoured := exempt_on_detours(split):
        return _noted(
            split,
            f"The optimum needs exempt travellers ({listing(detoured)}) to take a longer route, "
            f"which no toll for all can make them do. {_BY_CLASS}",
        )
    return replace(split, is_split=True)


def _split(optimum: Assignment, effort: Effort) -> Assignment | None:
    """Solve the program. `None` if time runs out."""
    problem = optimum.problem
    assert optimum.warm_start is not None
    cost = marginal_cost(optimum)
    no_cost = np.zeros(optimum.flow.size)
    forest = Forest(problem, effort.threads, optimum.warm_start.trees)
    origin_flow = optimum.origin_flow.copy()
    forest.search(no_cost, origin_flow, np.inf, cost)
    detours = _detours(optimum, forest.trees.entry, cost)

    before = origin_flow[detours.row, detours.link]
    on_trees = origin_flow[detours.changed] - detours.effect @ before
    nonnegative = Rows(detours.effect, -np.maximum(on_trees, 0.0), np.full(on_trees.size, np.inf))
    rows = stack([merged(nonnegative), merged(_load_rows(optimum, detours, before, cost))])
    after = least_in_turn(_goals(optimum, detours), rows, effort.time_limit)
    if after is None:
        return None

    flows = on_trees + detours.effect @ after
    trips = np.bincount(problem.pair_row, optimum.trips)[detours.changed[0]]
    origin_flow[detours.changed] = np.where(flows > _ROUND_OFF * trips, flows, 0.0)
    cycles = forest.search(no_cost, origin_flow, -np.inf, cost)
    return replace(
        optimum,
        flow=origin_flow.sum(axis=0),
        origin_flow=origin_flow,
        warm_start=WarmStart(forest.trees, cycles),
    )


def _detours(optimum: Assignment, entry: Indices, cost: FloatArray) -> _Detours:
    """Each detour takes the tree's path to its link's tail, in place of the one to its head."""
    problem = optimum.problem
    network = problem.network
    found = [_ties(optimum, row, entry[row], cost) for row in range(len(entry))]
    row = np.repeat(np.arange(len(entry)), [links.size for links in found])
    link = np.concatenate(found)

    detour = np.arange(link.size)
    joined = _tree_paths(network, entry, row, network.tail[link])
    left = _tree_paths(network, entry, row, network.head[link])
    own = sparse.csr_array((np.ones(link.size), (detour, link)), joined.shape)
    cycles = (own + joined - left).tocoo()  # the part that the two paths share cancels

    links = len(network.links)
    changed, position = np.unique(row[cycles.row] * links + cycles.col, return_inverse=True)
    effect = sparse.csr_array((cycles.data, (position, cycles.row)), (changed.size, link.size))
    return _Detours(row, link, effect, np.divmod(changed, links))


def _ties(optimum: Assignment, row: int, entry: Indices, cost: FloatArray) -> IntArray:
    """The loaded links outside one origin's tree that reach their heads as cheaply as it does."""
    problem = optimum.problem
    network = problem.network
    layer = problem.origin_layer[row]
    origin = problem.origins[row]
    label = _tree_costs(network, entry, cost[layer])
    is_reached = (entry >= 0) | (np.arange(entry.size) == origin)
    is_open = network.open_links(origin) & ~problem.layers.banned[layer] & is_reached[network.tail]
    extra = label[network.tail] + cost[layer] - label[network.head]
    is_tie = is_open & (optimum.flow > 0) & (extra <= _TIE * optimum.trip_cost)
    # Every zone with a free connector has a link straight back, which leads nowhere.
    ways_in = np.bincount(network.head[is_tie], minlength=entry.size)
    parent = np.where((entry >= 0) & (ways_in == 1), network.tail[entry], -1)
    is_tie &= parent[network.tail] != network.head
    is_tie |= optimum.origin_flow[row] > 0
    is_tie[entry[entry >= 0]] = False
    return np.flatnonzero(is_tie)


def _tree_costs(network: Network, entry: Indices, cost: FloatArray) -> FloatArray:
    """Each node's cost along a tree. Every step doubles the length of path that is summed."""
    label = np.where(entry >= 0, cost[entry], 0.0)
    ancestor = np.where(entry >= 0, network.tail[entry], np.arange(entry.size))
    while (entry[ancestor] >= 0).any():
        label += label[ancestor]
        ancestor = ancestor[ancestor]
    return label


def _tree_paths(
    network: Network, entry: Indices, row: IntArray, node: IntArray
) -> sparse.csr_array:
    """A row for each node, with a 1 on the links that lead to it in the tree of its `row`."""
    shape = (node.size, len(network.links))
    path = np.arange(node.size)
    paths = [path[:0]]
    links = [path[:0]]
    while path.size:
        link = entry[row[path], node].astype(np.intp)
        path = path[link >= 0]
        link = link[link >= 0]
        paths.append(path)
        links.append(link)
        node = network.tail[link]
    ends = np.concatenate(paths), np.concatenate(links)
    return sparse.csr_array((np.ones(ends[0].size), ends), shape)


def _load_rows(
    optimum: Assignment, detours: _Detours, before: FloatArray, cost: FloatArray
) -> Rows:
    """No load may rise. None can then fall, but on a link that costs nothing."""
    problem = optimum.problem
    links = detours.changed[1]
    shape = (optimum.flow.size, links.size)
    by_link = sparse.csr_array((np.ones(links.size), (links, np.arange(links.size))), shape)
    effect = by_link @ detours.effect
    load = effect @ before
    is_held = cost.any(axis=0) | (abs(problem.side_rows.links).sum(axis=0) > 0)
    is_free = problem.network.virtual & ~is_held  # no toll could hold it
    return Rows(effect, np.where(is_held, load, -np.inf), np.where(is_free, np.inf, load))


def _goals(optimum: Assignment, detours: _Detours) -> list[FloatArray]:
    """By detour, its cost to the exempt, who choose first; and its cost in money to the others."""
    layers = optimum.problem.layers
    row, link = detours.changed
    own_cost = optimum.layer_cost + optimum.toll_in_time
    in_time = detours.effect.T @ own_cost[optimum.problem.origin_layer[row], link]
    rate = layers.time_per_money[optimum.problem.origin_layer[detours.row]]
    in_money = np.divide(in_time, rate, out=np.zeros(rate.size), where=rate > 0)
    return [in_time * (rate == 0), in_money]


def _noted(optimum: Assignment, note: str) -> Assignment:
    return replace(optimum, notes=(*optimum.notes, note))
