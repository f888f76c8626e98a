"""The origins' shortest-path trees, and the distinct cycles that they close."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.warm_start import Cycles, Indices, Trees
from toll_opt.solvers.engine import tree_kernels
from toll_opt.solvers.engine.tree_kernels import Found, Graph, Scratch, Search

_WORK_PER_THREAD = 50_000  # origins × links; below this a thread costs more than it saves


class Forest:
    """A tree for each origin, kept between searches since costs seldom change much.

    After a search, `least_cost` has each OD pair's cheapest route, `excess` what all travellers
    could save by taking it, and `loop_gain` the most that one could earn by driving in a circle.
    """

    def __init__(
        self, problem: Problem, threads: int | None = None, trees: Trees | None = None
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"The number of threads must be at least 1, not {threads}.")
        self._graph, self._fingerprint = _prepare(problem)
        origins, nodes = problem.origins.size, len(problem.network.nodes)
        self.size = origins * len(problem.network.links)
        if trees is None:
            order = np.tile(np.arange(nodes, dtype=np.int32), (origins, 1))
            self.trees = Trees(np.full_like(order, -1), order)
        else:
            self.trees = Trees(trees.entry.copy(), trees.order.copy())
        threads = max(1, min(threads or os.cpu_count() or 1, self.size // _WORK_PER_THREAD))
        self._shares = list(pairwise(origins * i // threads for i in range(threads + 1)))
        self._scratch = [_scratch(nodes) for _ in self._shares]
        self._found = [_buffer(64 + 2 * nodes + self.size // 8) for _ in self._shares]
        self.least_cost = np.zeros(len(problem.demand.pairs))
        self.excess = self.loop_gain = 0.0

    def search(
        self, cost: FloatArray, origin_flow: FloatArray, threshold: float = -np.inf
    ) -> Cycles:
        """Renew the trees, and give the cycles that cost more than `threshold`.

        `cost` is by link; if it goes on with the OD pairs, their cycles are found too.
        """
        search = self._search(cost, origin_flow, threshold)
        excess, loop_gain = np.zeros((2, len(origin_flow)))
        find_cycles = tree_kernels.find_cycles.sized(self.size)

        def run(thread: int) -> Found:
            found, (row, last) = self._found[thread], self._shares[thread]
            found.cycles[0] = 0
            while True:
                results, scratch = (self.least_cost, excess, loop_gain), self._scratch[thread]
                row = find_cycles(
                    self._graph, search, self.trees, (row, last), scratch, found, results
                )
                if row == last:
                    return found
                found = self._found[thread] = _doubled(found)

        if len(self._shares) == 1:
            parts = [run(0)]
        else:
            with ThreadPoolExecutor(len(self._shares) - 1) as pool:
                others = pool.map(run, range(1, len(self._shares)))
                parts = [run(0), *others]
        self.excess, self.loop_gain = float(excess.sum()), float(loop_gain.max())
        return _distinct(parts, self._fingerprint)

    def load(self, cost: FloatArray, origin_flow: FloatArray, trips: FloatArray) -> None:
        """Add these trips to the origins' flows, all on the trees of the last search."""
        search = self._search(cost, origin_flow, 0.0)
        load_trees = tree_kernels.load_trees.sized(self.size)
        load_trees(self._graph, search, self.trees, np.array(trips), self._scratch[0])

    def _search(self, cost: FloatArray, origin_flow: FloatArray, threshold: float) -> Search:
        any_negative = bool(cost[: self._graph.tail.size].min() < 0)
        return Search(np.array(cost), origin_flow, any_negative, float(threshold))


@lru_cache(maxsize=4)
def _prepare(problem: Problem) -> tuple[Graph, IntArray]:
    """The kernels' graph, and a random integer for each element, whose sums tell cycles apart."""
    network, nodes = problem.network, len(problem.network.nodes)
    rows = np.searchsorted(problem.origins, problem.pair_origin)
    graph = Graph(
        network.tail.astype(np.int32),
        network.head.astype(np.int32),
        network.through.copy(),
        *_grouped(network.tail, nodes),
        *_grouped(network.head, nodes),
        problem.origins.astype(np.int32),
        *_grouped(rows, problem.origins.size),
        problem.pair_destination.astype(np.int32),
    )
    return graph, np.random.default_rng(0).integers(2**62, size=len(network.links) + rows.size)


def _grouped(keys: IntArray, count: int) -> tuple[Indices, Indices]:
    """Where each key's members start, and the members in order of key."""
    start = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(keys, minlength=count), out=start[1:])
    return start, np.argsort(keys, kind="stable").astype(np.int32)


def _scratch(nodes: int) -> Scratch:
    return Scratch(np.zeros(nodes), *np.full((5, nodes), -1, np.int32))


def _buffer(entries: int) -> Found:
    count, start, owner = (np.zeros(size, np.int32) for size in (1, entries + 1, entries))
    return Found(count, start, np.empty(entries, np.int32), np.empty(entries), owner)


def _doubled(found: Found) -> Found:
    larger = _buffer(2 * found.element.size)
    pairs: Iterator[tuple[Any, Any]] = zip(found, larger, strict=True)
    for old, new in pairs:
        new[: old.size] = old
    return larger


def _distinct(parts: list[Found], fingerprint: IntArray) -> Cycles:
    """Keep the first of each set of equal cycles, whichever way round they were written."""
    starts = [part.start[: part.cycles[0] + 1] for part in parts]
    length = np.concatenate([np.diff(start) for start in starts])
    owner = np.concatenate([part.owner[: part.cycles[0]] for part in parts])
    element = np.concatenate([p.element[: s[-1]] for p, s in zip(parts, starts, strict=True)])
    sign = np.concatenate([p.sign[: s[-1]] for p, s in zip(parts, starts, strict=True)])
    begin = np.cumsum(length) - length
    keys = np.abs(np.add.reduceat(fingerprint[element] * sign.astype(np.int64), begin))
    _, first, twin = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.zeros(keys.size, bool)
    kept[first] = True
    owner_start, members = _grouped((np.cumsum(kept) - 1)[first[twin]], first.size)
    start = np.zeros(first.size + 1, np.int32)
    np.cumsum(length[kept], out=start[1:])
    entries = np.repeat(kept, length)
    return Cycles(start, element[entries], sign[entries], owner_start, owner[members])
