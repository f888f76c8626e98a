"""AequilibraE as a peer: its bi-conjugate Frank-Wolfe on one of our problems."""

import logging
import os
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import timed
from toll_opt.network import BPR, FixedDemand, Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.assignment import Principle

MISSING = "not installed: pip install aequilibrae"
_INSTANT = 1e-9  # AequilibraE refuses a free-flow time of zero


@dataclass(frozen=True)
class PeerRun:
    """`seconds` leaves out building the graph. The gap is AequilibraE's own figure."""

    seconds: float
    iterations: int
    relative_gap: float
    flow: FloatArray
    total_travel_time: float


def available() -> bool:
    return find_spec("aequilibrae") is not None


def solve(
    problem: Problem,
    principle: Principle = "ue",
    *,
    tolls: FloatArray | None = None,
    gap: float = 1e-6,
    threads: int = 1,
    max_iterations: int = 2_000,
) -> PeerRun:
    """Time an assignment to this relative gap. It needs BPR delay and fixed demand.

    It stops after `max_iterations` too, so look at the gap that comes back.

    AequilibraE has no system optimum, so `so` is the equilibrium under marginal costs, which are
    BPR functions too: b becomes b·(power + 1).
    """
    os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")
    from aequilibrae.paths import TrafficAssignment, TrafficClass

    logging.getLogger("aequilibrae").disabled = True
    network = problem.network
    closed = np.flatnonzero(~network.through)
    zones = np.unique(np.r_[problem.pair_origin, problem.pair_destination, closed])
    if closed.size not in (0, zones.size) or problem.constraints:
        raise ValueError("AequilibraE closes all zones or none, and has no side constraints.")
    layers = problem.layers
    if (layers.pce != 1).any() or layers.banned.any():
        raise ValueError("Only classes that differ in their value of time are passed on.")
    classes = []
    for layer in range(len(layers)):
        fixed_cost = problem.fixed_cost[layer]
        if tolls is not None:
            fixed_cost = fixed_cost + layers.time_per_money[layer] * tolls
        graph = _graph(problem, principle, zones, fixed_cost)
        classes.append(TrafficClass(f"class{layer}", graph, _matrix(problem, layer, zones)))
        if fixed_cost.any():
            classes[-1].set_fixed_cost("fixed_cost")
    assignment = TrafficAssignment()
    assignment.set_classes(classes)
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(threads)
    assignment.max_iter, assignment.rgap_target = max_iterations, gap
    seconds, _ = timed(lambda: assignment.execute(log_specification=False))
    links = np.arange(len(network.links)) + 1
    flow = assignment.results()["PCE_tot"].reindex(links).fillna(0.0).to_numpy()
    last = assignment.report().iloc[-1]
    total = float(flow @ network.delay.time(flow))
    return PeerRun(seconds, int(last["iteration"]), float(last["rgap"]), flow, total)


def _graph(problem: Problem, principle: Principle, zones: IntArray, fixed_cost: FloatArray) -> Any:
    from aequilibrae.paths import Graph

    network, delay = problem.network, problem.network.delay
    assert isinstance(delay, BPR)
    time = np.maximum(delay.base, _INSTANT)
    columns = {
        "link_id": np.arange(len(network.links)) + 1,
        "a_node": network.tail + 1,
        "b_node": network.head + 1,
        "direction": 1,
        "free_flow_time": time,
        "capacity": delay.scale,
        "b": delay.rise / time * (delay.exponent + 1 if principle == "so" else 1),
        "power": delay.exponent,
        "fixed_cost": fixed_cost,
    }
    graph = Graph()
    graph.network = pd.DataFrame(columns)
    graph.prepare_graph(zones + 1)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(not network.through.all())
    return graph


def _matrix(problem: Problem, layer: int, zones: IntArray) -> Any:
    from aequilibrae.matrix import AequilibraeMatrix

    demand = problem.layers.demands[layer]
    assert isinstance(demand, FixedDemand)
    pairs = problem.layers.pairs_of(layer)
    ends = problem.pair_origin[pairs], problem.pair_destination[pairs]
    trips = np.zeros((zones.size, zones.size))
    rows, columns = np.searchsorted(zones, ends)
    trips[rows, columns] = demand.trips
    name = f"trips{layer}"
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones.size, matrix_names=[name], memory_only=True)
    matrix.index[:] = zones + 1
    matrix.matrix[name][:] = trips
    matrix.computational_view([name])
    return matrix
