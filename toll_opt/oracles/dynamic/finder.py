"""Find paths that are cheaper than those in use."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic import route_kernels
from toll_opt.oracles.dynamic.route_kernels import Graph, Prices, Walks
from toll_opt.oracles.dynamic.routes import Path
from toll_opt.oracles.dynamic.tariff import given_paths

_FAR = 1e30  # finite, so that it can be interpolated
_TIE_BREAK = 1e-6  # of a step


class Found(NamedTuple):
    """A path that beat the cost asked of it."""

    path: Path
    pair: int
    cost: float  # at the first departure at which it is the cheapest


class _Request(NamedTuple):
    pair: int
    prefix: Path = ()
    toll: float = 0.0


class PathFinder:
    """Searches for the OD pairs that were given no paths.

    Costs to go are found backwards in time for each destination, which stays right under tolls that
    vary, schedule delay and overtaking, where Dijkstra's method does not.
    """

    def __init__(self, problem: DynamicProblem) -> None:
        self.problem = problem
        network = problem.network
        exits = np.argsort(network.tail, kind="stable")
        first = np.searchsorted(network.tail[exits], np.arange(len(network.nodes) + 1))
        self._graph = Graph(network.tail, network.head, network.through, first, exits)
        self.given = given_paths(problem)
        self._links: dict[int, tuple[IntArray, IntArray]] = {}
        closed = set(self.given.values())
        self._pairs: dict[int, list[int]] = defaultdict(list)
        for pair, destination in enumerate(problem.pair_destination.tolist()):
            if pair not in closed:
                self._pairs[destination].append(pair)

    def cheaper(
        self,
        prices: Prices,
        leaving: FloatArray,
        to_beat: FloatArray,
        path_tolls: Mapping[Path, tuple[int, float]],
        *,
        every: bool = True,
    ) -> Iterator[Found]:
        """Paths that cost less than `to_beat[pair, k]` for one who departs at `leaving[k]`.

        Args:
            every: if false, only that of the departure which gains the most.
        """
        tolled: dict[int, dict[Path, float]] = defaultdict(dict)
        for path, (pair, toll) in path_tolls.items():
            tolled[pair][path] = toll
        for destination, pairs in self._pairs.items():
            requests = [r for pair in pairs for r in self._requests(pair, tolled.get(pair))]
            size = prices.time.size + len(requests) * leaving.size
            to_go = np.full((self._graph.through.size, prices.time.shape[1]), _FAR)
            to_go[destination] = self._arrival_cost(to_go.shape[1])
            route_kernels.costs_to_go.sized(size)(
                self._graph, prices, self._links_to(destination), to_go
            )
            walks = self._walks(requests, to_beat)
            search = route_kernels.cheapest_paths.sized(size)
            before = walks.to_beat.copy()
            search(self._graph, prices, (destination, to_go), leaving, walks)
            found = walks.found[:, :, 0] >= 0
            if not every:
                gain = np.subtract(before, walks.to_beat, out=np.zeros(before.shape), where=found)
                found &= np.arange(leaving.size) == gain.argmax(axis=1)[:, None]
            yield from _distinct(requests, walks, found)

    def quickest(self, prices: Prices, count: int) -> dict[Path, int]:
        """The given paths, and up to `count` of the cheapest for each other pair (Yen's way)."""
        known: dict[Path, tuple[int, float]] = {}
        unbeaten = np.full((len(self.problem.demand.pairs), 1), np.inf)
        for _ in range(count):
            found = self.cheaper(prices, np.zeros(1), unbeaten, known)
            best = {f.pair: f.path for f in sorted(found, key=lambda f: -f.cost)}
            known |= {path: (pair, np.inf) for pair, path in best.items()}
        return self.given | {path: pair for path, (pair, _) in known.items()}

    def _links_to(self, destination: int) -> tuple[IntArray, IntArray]:
        """The links that its trips may take, nearest it first, and the short ones among them."""
        if destination not in self._links:
            network = self.problem.network
            opened = network.through[network.head] | (network.head == destination)
            usable = np.flatnonzero(opened & (network.tail != destination))
            # Every link is given some length, so that a connector too comes after what it feeds.
            length = network.free_flow_time[usable] + _TIE_BREAK * self.problem.time_step
            ends = (network.head[usable], network.tail[usable])
            backwards = csr_array((length, ends), shape=(len(network.nodes),) * 2)
            distance = dijkstra(backwards, indices=destination)[network.head[usable]]
            usable = usable[np.argsort(distance, kind="stable")]
            short = usable[network.free_flow_time[usable] < self.problem.time_step]
            self._links[destination] = (usable, short)
        return self._links[destination]

    def _arrival_cost(self, steps: int) -> FloatArray:
        delay = self.problem.schedule_delay
        moments = (np.arange(steps) + 0.5) * self.problem.time_step
        return delay.cost(moments) if delay else np.zeros(steps)

    def _requests(self, pair: int, tolls: Mapping[Path, float] | None) -> Iterator[_Request]:
        """A search can't see a path's toll, so ask for each tolled path and each way off them."""
        if not tolls:
            yield _Request(pair)
            return
        graph = self._graph
        destination = self.problem.pair_destination[pair]
        yield from (_Request(pair, path, toll) for path, toll in tolls.items())
        stems = dict.fromkeys(path[:end] for path in tolls for end in range(len(path)))
        for stem in stems:
            nodes = [self.problem.pair_origin[pair], *graph.head[list(stem)]]
            exits = graph.exits[graph.first_exit[nodes[-1]] : graph.first_exit[nodes[-1] + 1]]
            for link in exits.tolist():
                head = graph.head[link]
                prefix = (*stem, link)
                usable = head not in nodes and (graph.through[head] or head == destination)
                if usable and prefix not in stems and prefix not in tolls:
                    yield _Request(pair, prefix)

    def _walks(self, requests: list[_Request], to_beat: FloatArray) -> Walks:
        pairs = [request.pair for request in requests]
        nodes = self._graph.through.size
        prefix = np.full((len(requests), max(len(r.prefix) for r in requests) + 1), -1)
        for row, request in zip(prefix, requests, strict=True):
            row[: len(request.prefix)] = request.prefix
        tolls = np.array([[request.toll] for request in requests])
        bar = np.where(np.isinf(tolls), -np.inf, to_beat[pairs] - np.nan_to_num(tolls))
        found = np.empty((*bar.shape, nodes), np.int64)
        return Walks(self.problem.pair_origin[pairs], prefix, bar, found, np.zeros(nodes, bool))


def _distinct(requests: list[_Request], walks: Walks, found: BoolArray) -> Iterator[Found]:
    rows, trips = np.nonzero(found)
    seen = set()
    for row, trip in zip(rows.tolist(), trips.tolist(), strict=True):
        links = walks.found[row, trip]
        if (path := tuple(links[: (links == -1).argmax()].tolist())) not in seen:
            seen.add(path)
            yield Found(path, requests[row].pair, walks.to_beat[row, trip] + requests[row].toll)
