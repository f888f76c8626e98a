"""Time and memory on generated cities, from Winnipeg's size to ten times that."""

from collections.abc import Iterator

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row, apart
from toll_opt.design.first_best.comparison import system_optimum

_LINKS, _ZONES, _DESTINATIONS = 2836, 147, 30  # Winnipeg's, the last for each origin


def run(options: Options) -> Iterator[Row]:
    for size in (0.2,) if options.quick else (1, 2, 5, 10):
        row, memory = apart(_measure, size)
        yield {"size": size, **row, "peak GB": memory}


def city(size: float, seed: int = 0) -> to.Problem:
    """A grid in which every fourth road is an arterial. Trips thin out with distance, so that a
    larger city is about as congested as a smaller one.
    """
    random, side = np.random.default_rng(seed), round(np.sqrt(size * _LINKS / 4) + 0.5)
    node = np.arange(side * side).reshape(side, side)
    tails = np.r_[node[:, :-1].ravel(), node.T[:, :-1].ravel()]
    heads = np.r_[node[:, 1:].ravel(), node.T[:, 1:].ravel()]
    arterial = np.tile(np.repeat(np.arange(side) % 4 == 1, side - 1), 4)
    time = np.where(arterial, 0.6, 1.0) * random.uniform(0.8, 1.2, arterial.size)
    delay = to.BPR(time, np.where(arterial, 1800.0, 600.0))
    network = to.Network(np.r_[tails, heads], np.r_[heads, tails], delay)
    zones = random.choice(node.size, round(size * _ZONES), replace=False)
    pairs = []
    for origin in zones:
        blocks = abs(zones // side - origin // side) + abs(zones % side - origin % side)
        pull = np.exp(-blocks / 6) * (blocks > 0)
        count = min(_DESTINATIONS, zones.size - 1)
        pairs += [(origin, d) for d in random.choice(zones, count, False, pull / pull.sum())]
    return to.Problem(network, to.FixedDemand(pairs, random.uniform(5, 50, len(pairs))))


def _measure(size: float) -> Row:
    to.assign(city(0.2))  # loads the compiled code
    problem = city(size)
    equilibrium, optimum = to.assign(problem), system_optimum(problem)
    design = to.design_tolls(optimum, "minsys", break_ties=False, time_limit=600)
    return {
        "links": len(problem.network.links),
        "origins": problem.origins.size,
        "time over free flow": equilibrium.total_travel_time
        / float(equilibrium.flow @ problem.network.delay.free_flow_time),
        "UE, s": equilibrium.seconds,
        "SO, s": optimum.seconds,
        "MINSYS, s": design.seconds,
        "times the optimum": design.seconds / optimum.seconds,
        "status": design.status,
        "verified": str(design.verified),
    }
