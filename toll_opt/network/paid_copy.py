"""A charge once a trip, as link tolls on a network with a copy for those who have paid.

A trip either stays on the roads themselves and pays their tolls, or buys a pass: it takes a link
from its origin into the copy, drives free of those tolls, and leaves the copy at its destination.
So it pays the lesser of the two. A road and its copy carry each other's congestion.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.sparse import csr_array

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.assignment import Assignment
from toll_opt.network.delay import BPR
from toll_opt.network.graph import Network
from toll_opt.network.limits import TollLimits
from toll_opt.network.problem import Problem

_PAID = "\0paid"  # ends the ids in the copy, and no id that a user could give


class PaidCopy:
    """The problem with its links, then their copies, then the links into and out of the copy.

    Args:
        pass_only: marks links that only those with a pass may use.

    Attributes:
        problem: the larger problem. Its links take their times on an empty road, always.
        roads: a row for each original link, which adds up its flow and its copy's.
        sells_pass: marks the links into the copy.
    """

    def __init__(self, original: Problem, pass_only: BoolArray) -> None:
        self.original = original
        network = original.network
        origins = np.unique(original.pair_origin)
        larger = _with_copy(network, origins, np.unique(original.pair_destination))
        count = len(network.links)
        both = np.arange(2 * count)
        shape = count, len(larger.links)
        self.roads = csr_array((np.ones(both.size), (both % count, both)), shape)
        self.sells_pass: BoolArray = np.zeros(len(larger.links), bool)
        self.sells_pass[both.size : both.size + origins.size] = True
        classes = [
            own.replace(banned=_and_copies(own.banned), existing_tolls=_twice(own.existing_tolls))
            for own in original.classes
        ]
        self.problem = original.replace(
            network=larger,
            constraints=[replace(row, links=_twice(row.links)) for row in original.constraints],
            classes=classes,
            closed=[*_and_copies(original.closed), *compress(network.links, pass_only)],
            limits=TollLimits(),
        )

    def tolls(self, without_pass: FloatArray, pass_price: float) -> FloatArray:
        """The larger problem's tolls, from those by original link and the price of a pass."""
        tolls = np.where(self.sells_pass, float(pass_price), 0.0)
        tolls[: without_pass.size] = without_pass
        return tolls

    def folded(self, solved: Assignment) -> Assignment:
        """An assignment of the larger problem on the original links, where no toll stands."""
        return replace(
            solved,
            problem=self.original,
            tolls=np.zeros(self.roads.shape[0]),
            flow=self.roads @ solved.flow,
            origin_flow=np.ascontiguousarray(solved.origin_flow @ self.roads.T),
            warm_start=None,
        )

    def timed(self, solved: Assignment) -> Assignment:
        """The same assignment, with each link and its copy at the time that their road then takes.

        Its totals, and what each group of travellers spends and pays, are then the true ones.
        """
        time = self.original.network.delay.time(self.roads @ solved.flow) @ self.roads
        network = self.problem.network.replace(delay=_constant(time))
        return replace(solved, problem=self.problem.replace(network=network))


def _constant(time: FloatArray) -> BPR:
    return BPR(time, capacity=1.0, b=0.0)


def _twice(by_link: Mapping[str, float]) -> dict[str, float]:
    return {**by_link, **{link + _PAID: value for link, value in by_link.items()}}


def _and_copies(links: Sequence[str]) -> list[str]:
    return [*links, *(link + _PAID for link in links)]


def _with_copy(network: Network, origins: IntArray, destinations: IntArray) -> Network:
    """The original links stand first, so the origins keep their positions among the nodes."""
    nodes = np.array(network.nodes, object)
    arrival = nodes + _PAID
    # A node that is closed to through traffic has one copy to arrive at, and another to leave.
    departure = np.where(network.through, arrival, arrival + " and leaving")
    gates = np.zeros(origins.size + destinations.size)

    def twice(values: FloatArray) -> FloatArray:
        return np.concatenate([values, values, gates])

    def named(ends: IntArray, what: str) -> Iterable[str]:
        return (f"{what} {node}{_PAID}" for node in nodes[ends])

    tail, head = network.tail, network.head
    empty_time = twice(network.delay.time(np.zeros(tail.size)))
    return Network(
        [*nodes[tail], *departure[tail], *nodes[origins], *arrival[destinations]],
        [*nodes[head], *arrival[head], *departure[origins], *nodes[destinations]],
        _constant(empty_time),
        links=[*_and_copies(network.links), *named(origins, "from"), *named(destinations, "to")],
        length=twice(network.length),
        existing_toll=twice(network.existing_toll),
        distance_weight=network.distance_weight,
        toll_weight=network.toll_weight,
        no_through=nodes[~network.through],
    )
