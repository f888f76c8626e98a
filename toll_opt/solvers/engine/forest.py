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
_WORK_PER_ENTRY = 8  # origins × links for each cycle entry that there is room for at first
_KEY_BITS = 62  # of the random integers whose sums tell cycles apart
_LAYER_STRIDE = 0x2545F4914F6CDD1D  # any large odd number keeps the layers' keys apart


class Forest:
    """A tree for each origin of each layer, kept between searches since costs seldom change much.

    After a search, `least_cost` has each OD pair's cheapest route, `excess` what all travellers
    could save by taking it, and `loop_gain` the most that one could earn by driving in a circle.
    """

    def __init__(
        self, problem: Problem, threads: int | None = None, trees: Trees | None = None
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"The number of threads must be at least 1, not {threads}.")
        self.graph, self._element_key = _prepare(problem)
        self._banned = problem.layers.banned
        origins = problem.origins.size
        nodes = len(problem.network.nodes)
        self.size = origins * len(problem.network.links)
        if trees is None:
            order = np.tile(np.arange(nodes, dtype=np.int32), (origins, 1))
            self.trees = Trees(np.full_like(order, -1), order)
        else:
            self.trees = Trees(trees.entry.copy(), trees.order.copy())
        threads = max(1, min(threads or os.cpu_count() or 1, self.size // _WORK_PER_THREAD))
        self._thread_rows = list(pairwise(origins * i // threads for i in range(threads + 1)))
        self._scratch = [_scratch(nodes) for _ in self._thread_rows]
        entries = 4 * nodes + self.size // _WORK_PER_ENTRY
        self._found = [_buffer(entries) for _ in self._thread_rows]
        self.least_cost = np.zeros(problem.pair_origin.size)
        self.excess = self.loop_gain = 0.0

    def search(
        self,
        cost: FloatArray,
        origin_flow: FloatArray,
        threshold: float = -np.inf,
        layer_cost: FloatArray | None = None,
    ) -> Cycles:
        """Renew the trees, and give the cycles that cost more than `threshold`.

        `cost` is by link; if it goes on with the OD pairs, their cycles are found too.
        `layer_cost`, by layer and link, is added to it. No tree takes a banned link.
        """
        search = self._search(cost, origin_flow, threshold, layer_cost)
        excess, loop_gain = np.zeros((2, len(origin_flow)))
        results = self.least_cost, excess, loop_gain
        find_cycles = tree_kernels.find_cycles.sized(self.size)

        def run(thread: int) -> Found:
            found = self._found[thread]
            found.cycles[0] = 0
            row, last = self._thread_rows[thread]
            scratch = self._scratch[thread]
            while True:
                row = find_cycles(
                    self.graph, search, self.trees, (row, last), scratch, found, results
                )
                if row == last:
                    return found
                found = self._found[thread] = _doubled(found)

        if len(self._thread_rows) == 1:
            parts = [run(0)]
        else:
            with ThreadPoolExecutor(len(self._thread_rows) - 1) as pool:
                others = pool.map(run, range(1, len(self._thread_rows)))
                parts = [run(0), *others]
        self.excess = float(excess.sum())
        self.loop_gain = float(loop_gain.max())
        return self._distinct(parts, layer_cost)

    def load(self, origin_flow: FloatArray, trips: FloatArray) -> None:
        """Add these trips to the origins' flows, all on the trees of the last search."""
        load_trees = tree_kernels.load_trees.sized(self.size)
        load_trees(self.graph, origin_flow, self.trees, np.array(trips), self._scratch[0])

    def _search(
        self,
        cost: FloatArray,
        origin_flow: FloatArray,
        threshold: float,
        layer_cost: FloatArray | None,
    ) -> Search:
        link_cost, pair_cost = np.split(cost, [self.graph.tail.size])
        if layer_cost is not None:
            link_cost = link_cost + layer_cost
        link_cost = np.where(self._banned, np.inf, link_cost)
        any_negative = bool(link_cost.min() < 0)
        return Search(link_cost, np.array(pair_cost), origin_flow, any_negative, float(threshold))

    def _distinct(self, parts: list[Found], layer_cost: FloatArray | None) -> Cycles:
        """Keep the first of each layer's equal cycles, whichever way round they were written."""
        starts = [part.start[: part.cycles[0] + 1] for part in parts]
        length = np.concatenate([np.diff(start) for start in starts])
        owner = np.concatenate([part.owner[: part.cycles[0]] for part in parts])
        element = np.concatenate([p.element[: s[-1]] for p, s in zip(parts, starts, strict=True)])
        sign = np.concatenate([p.sign[: s[-1]] for p, s in zip(parts, starts, strict=True)])
        layer = self.graph.layer[owner].astype(np.int64)
        begin = np.cumsum(length) - length
        key = np.add.reduceat(self._element_key[element] * sign.astype(np.int64), begin)
        identity = np.abs(key) + layer * _LAYER_STRIDE
        _, first, twin = np.unique(identity, return_index=True, return_inverse=True)
        kept = np.zeros(key.size, bool)
        kept[first] = True
        owner_start, members = grouped((np.cumsum(kept) - 1)[first[twin]], first.size)
        start = np.zeros(first.size + 1, np.int32)
        np.cumsum(length[kept], out=start[1:])
        entries = np.repeat(kept, length)
        element = element[entries]
        sign = sign[entries]
        constant = np.zeros(first.size)
        if layer_cost is not None:
            # One more column, of zeros, stands for all the OD pairs.
            padded = np.pad(layer_cost, ((0, 0), (0, 1)))
            column = np.minimum(element, layer_cost.shape[1])
            paid = padded[np.repeat(layer[kept], length[kept]), column]
            constant = np.add.reduceat(sign * paid, start[:-1])
        return Cycles(
            start, element, sign, owner_start, owner[members], layer[kept], constant, key[kept]
        )


@lru_cache(maxsize=8)
def _prepare(problem: Problem) -> tuple[Graph, IntArray]:
    """The kernels' graph, and a random integer for each element, whose sums tell cycles apart."""
    network = problem.network
    nodes = len(network.nodes)
    graph = Graph(
        network.tail.astype(np.int32),
        network.head.astype(np.int32),
        network.through.copy(),
        *grouped(network.tail, nodes),
        *grouped(network.head, nodes),
        problem.origins.astype(np.int32),
        problem.origin_layer.astype(np.int32),
        *grouped(problem.pair_row, problem.origins.size),
        problem.pair_destination.astype(np.int32),
        varies=~problem.stacked_demand.is_fixed,
    )
    elements = len(network.links) + (0 if problem.has_fixed_demand else problem.pair_row.size)
    return graph, np.random.default_rng(0).integers(2**_KEY_BITS, size=elements)


def grouped(keys: IntArray, count: int) -> tuple[Indices, Indices]:
    """Where each key's members start, and the members in order of key."""
    start = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(keys, minlength=count), out=start[1:])
    return start, np.argsort(keys, kind="stable").astype(np.int32)


def _scratch(nodes: int) -> Scratch:
    return Scratch(np.zeros(nodes), *np.full((len(Scratch._fields) - 1, nodes), -1, np.int32))


def _buffer(entries: int) -> Found:
    return Found(
        cycles=np.zeros(1, np.int32),
        start=np.zeros(entries + 1, np.int32),
        element=np.empty(entries, np.int32),
        sign=np.empty(entries),
        owner=np.zeros(entries, np.int32),
    )


def _doubled(found: Found) -> Found:
    larger = _buffer(2 * found.element.size)
    pairs: Iterator[tuple[Any, Any]] = zip(found, larger, strict=True)
    for old, new in pairs:
        new[: old.size] = old
    return larger
