"""The frontier on large networks, within a limit in seconds, and beside the engine's own time."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import toll_opt as to
from benchmarks.classes import THREE
from benchmarks.harness import Options, Row, apart


class _Run(NamedTuple):
    network: str
    booths: tuple[int, ...]
    seconds: float
    classes: tuple[to.TravellerClass, ...] = ()


_RUNS = (
    _Run("Chicago-Sketch", (10, 50, 100), 60),
    _Run("Austin", (50, 100), 300),
    _Run("Austin", (50,), 600, THREE),
)


def run(options: Options) -> Iterator[Row]:
    for each in [_Run("Anaheim", (5,), 2)] if options.quick else _RUNS:
        row, peak = apart(_trace, options, each)
        yield row | {"peak GB": peak}


def _trace(options: Options, each: _Run) -> Row:
    problem = to.load(options.networks / each.network).replace(classes=each.classes)
    started = time.process_time()
    found = to.frontier(problem, each.booths, time_limit=each.seconds)
    return {
        "network": each.network,
        "classes": len(each.classes) or 1,
        "shares": ", ".join(f"{p.booths}: {p.share_of_gain:.3f}" for p in found.points),
        "seconds": found.seconds,
        "processor seconds": time.process_time() - started,
        "times the first equilibrium's": found.seconds / found.user_equilibrium.seconds,
        "sets of tolls tried": found.evaluations,
    }
