"""Fixed-time signals, and their timing by Webster's formula."""

from dataclasses import dataclass

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network import BPR, FixedDemand, Network, Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.units import seconds
from toll_opt.solvers.engine.assign import assign

_LOST = 4.0  # seconds in each phase
_LEAST_GREEN = 6.0  # seconds
_LONGEST_CYCLE = 120.0  # seconds
_DESIGN_GAP = 1e-8  # of the equilibrium that the signals are timed for


@dataclass(frozen=True)
class Green:
    """Vehicles may leave a link for `duration` seconds of each `cycle`, from `start` on."""

    cycle: float
    start: float
    duration: float

    def __post_init__(self) -> None:
        if not (0 < self.duration <= self.cycle < np.inf and np.isfinite(self.start)):
            raise InputError(f"{self} can't be timed. Give 0 < duration ≤ cycle, all finite.")


def seconds_per_unit(problem: DynamicProblem) -> float:
    """Signals are timed in seconds, so the problem's unit must be "s", "min" or "h"."""
    return seconds(problem.time_unit)


def webster_signals(problem: DynamicProblem) -> dict[str, Green]:
    """A green for each link into a junction of three or more roads, with a phase to itself.

    Webster's cycle is (1.5·L + 5)/(1 − Σy) seconds, here at most 120, and greens go as y; any
    under 6 s is then lengthened. L is 4 s lost a phase. y is a link's flow over its capacity. The
    flows are the static equilibrium of the busiest period, with equal greens.
    """
    network = problem.network
    junctions = _junctions(network)
    if not junctions:
        return {}
    load = _design_flow(problem, junctions) / network.relation.capacity
    signals = {}
    for approaches in junctions:
        cycle, greens = _timing(load[approaches])
        starts = np.cumsum(greens + _LOST) - greens - _LOST
        for link, start, green in zip(approaches, starts.tolist(), greens.tolist(), strict=True):
            signals[network.links[link]] = Green(cycle, start, green)
    return signals


def _junctions(network: Network) -> list[IntArray]:
    """The approaches to each node where streams of traffic meet."""
    approaches: list[list[int]] = [[] for _ in network.nodes]
    neighbours: list[set[int]] = [set() for _ in network.nodes]
    for link in np.flatnonzero(~network.virtual).tolist():
        tail = network.tail[link]
        head = network.head[link]
        if network.through[tail] and network.through[head]:  # else it is a zone's connector
            approaches[head].append(link)
            neighbours[head].add(tail)
            neighbours[tail].add(head)
    return [
        np.array(links)
        for links, nodes in zip(approaches, neighbours, strict=True)
        if len(links) > 1 and len(nodes) > 2
    ]


def _design_flow(problem: DynamicProblem, junctions: list[IntArray]) -> FloatArray:
    network = problem.network
    demand = problem.demand
    # At full capacity nobody would need a second route, and those would get next to no green.
    capacity = network.relation.capacity.copy()
    for approaches in junctions:
        capacity[approaches] /= approaches.size
    nodes = np.array(network.nodes, dtype=object)
    static = Network(
        nodes[network.tail],
        nodes[network.head],
        BPR(network.free_flow_time, capacity),
        existing_toll=network.fixed_cost,
        toll_weight=1.0,
        no_through=nodes[~network.through],
    )
    peak = demand.rates[:, demand.rates.sum(axis=0).argmax()]
    return assign(Problem(static, FixedDemand(demand.pairs, peak)), gap=_DESIGN_GAP).flow


def _timing(load: FloatArray) -> tuple[float, FloatArray]:
    """The cycle, and each phase's green, by the formula in `webster_signals`."""
    lost = _LOST * load.size
    total = float(load.sum())
    cycle = min((1.5 * lost + 5) / (1 - total), _LONGEST_CYCLE) if total < 1 else _LONGEST_CYCLE
    shares = load / total if total else load
    greens = np.maximum((cycle - lost) * shares, _LEAST_GREEN)
    return float(greens.sum()) + lost, greens
