"""A set of paths, and the arrays by which loaders move traffic along them.

A path is a chain of elements. With L links, element a < L is link a, and element L + a is the
queue of vehicles that wait at their origin to enter link a.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from toll_opt.network.arrays import FloatArray, IntArray

Path: TypeAlias = tuple[int, ...]


class Legs(NamedTuple):
    """A leg is an element with the rest of a path. Paths that end alike share their legs.

    Legs are grouped into turns, and turns by element. A turn leads to one link, or to −1 at the
    end of a trip. `first_x[i]` to `first_x[i + 1]` are the positions of the x that belong to i.
    """

    first_turn: IntArray  # by element
    first_leg: IntArray  # by turn
    turn_element: IntArray
    turn_link: IntArray
    first_feeder: IntArray  # by link
    feeders: IntArray  # the turns into each link
    next_leg: IntArray
    start: IntArray  # each path's first leg
    upstream_first: IntArray  # all legs, each before the one that follows it


class Chains(NamedTuple):
    """The paths' elements, and an order in which each path begins as the one before it does."""

    first: IntArray  # by path: where its elements begin
    elements: IntArray
    order: IntArray
    common: IntArray  # by place in that order: the elements that it has in common with the last


class Routes:
    """Paths in order of their OD pair. Every pair has at least one."""

    def __init__(self, pair_of: Mapping[Path, int], links: int) -> None:
        self.paths = sorted(pair_of, key=pair_of.__getitem__)
        self.index = {path: p for p, path in enumerate(self.paths)}
        self.pair: IntArray = np.array([pair_of[path] for path in self.paths], np.int64)
        self.first_path: IntArray = _starts(self.pair, int(self.pair[-1]) + 1)
        self.link_count = links
        self.first_element: IntArray = np.cumsum([0, *(len(path) + 1 for path in self.paths)])
        chains = ((links + path[0], *path) for path in self.paths)
        self.elements: IntArray = np.fromiter(chain.from_iterable(chains), np.int64)

    def __len__(self) -> int:
        return len(self.paths)

    def changed(self, kept: Iterable[int], added: Mapping[Path, int]) -> "Routes":
        """The paths at the positions `kept`, and some more."""
        pairs = self.pair.tolist()
        return Routes({**{self.paths[p]: pairs[p] for p in kept}, **added}, self.link_count)

    def carried(self, values: FloatArray, source: "Routes") -> FloatArray:
        """Rows of values for another set's paths, rearranged for these. New paths get zeros."""
        at = np.array([source.index.get(path, -1) for path in self.paths])
        return np.where(at[:, None] >= 0, values[at], 0.0)

    def by_pair(self, reduction: np.ufunc, values: FloatArray) -> FloatArray:
        """Reduce rows by path to rows by OD pair."""
        reduced: FloatArray = reduction.reduceat(values, self.first_path[:-1])
        return reduced

    def along(self, by_link: FloatArray) -> FloatArray:
        """The sum of a value over each path's links."""
        by_element = np.append(by_link, np.zeros(self.link_count))
        return np.add.reduceat(by_element[self.elements], self.first_element[:-1])

    @cached_property
    def chains(self) -> Chains:
        """For following all paths through time, with each common beginning followed once."""
        order = np.array(sorted(range(len(self)), key=self.paths.__getitem__))
        first = self.first_element[order]
        length = np.diff(self.first_element)[order]
        common = np.zeros(len(self), np.int64)
        alike = np.arange(1, len(self))
        while alike.size:
            alike = alike[common[alike] < np.minimum(length[alike], length[alike - 1])]
            depth = common[alike]
            same = self.elements[first[alike] + depth] == self.elements[first[alike - 1] + depth]
            alike = alike[same]
            common[alike] += 1
        return Chains(self.first_element, self.elements, order, common)

    @cached_property
    def legs(self) -> Legs:
        """For loading all paths, with each common ending loaded once."""
        number: dict[tuple[int, int], int] = {}
        starts = []
        for path in self.paths:
            leg = -1
            for element in (*reversed(path), self.link_count + path[0]):
                leg = number.setdefault((element, leg), len(number))
            starts.append(leg)
        element_of, following = np.array(list(number), np.int64).T
        next_link = np.where(following < 0, -1, element_of[following])
        order = np.lexsort((next_link, element_of))
        place = np.argsort(order)
        turn = (element_of * (self.link_count + 1) + next_link)[order]
        first_leg = np.flatnonzero(np.diff(turn, prepend=-2))
        turn_element = element_of[order][first_leg]
        turn_link = next_link[order][first_leg]
        feeders = np.argsort(turn_link, kind="stable")
        return Legs(
            first_turn=_starts(turn_element, 2 * self.link_count),
            first_leg=np.append(first_leg, order.size),
            turn_element=turn_element,
            turn_link=turn_link,
            first_feeder=_starts(turn_link[feeders], self.link_count),
            feeders=feeders,
            next_leg=np.where(following < 0, -1, place[following])[order],
            start=place[starts],
            upstream_first=place[::-1].copy(),
        )


def _starts(rising: IntArray, count: int) -> IntArray:
    return np.searchsorted(rising, np.arange(count + 1)).astype(np.int64)
