"""The equilibrium engine beside tap-b and AequilibraE."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from tempfile import TemporaryDirectory
from unittest.mock import patch

import toll_opt as to
from benchmarks import peer_aequilibrae, peer_tap_b
from benchmarks.harness import Options, Row, apart, timed


def run(options: Options) -> Iterator[Row]:
    names = ["Anaheim"] if options.quick else ["Winnipeg", "Chicago-Sketch"]
    problems = [options.load(name) for name in names]
    to.assign(problems[0])  # loads the compiled code
    for problem, principle, threads in product(problems, ("ue", "so"), (1, 2)):
        yield _beside_tap_b(options, problem, principle, threads)
    for problem, principle in product(problems, ("ue", "so")):
        yield _beside_aequilibrae(problem, principle, 1e-3 if options.quick else 1e-6)
    with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        first, later = (apart(_first_solve, options)[0] for _ in range(2))
    yield {"first solve of Sioux Falls, compiling, s": first, "in a later process, s": later}


def _beside_tap_b(options: Options, problem: to.Problem, principle: str, threads: int) -> Row:
    seconds, own = timed(partial(to.assign, problem, principle, gap=1e-10, threads=threads), 3)
    row: Row = {"network": problem.name, "principle": principle, "threads": threads}
    row["ours to 1e-10, s"] = seconds
    if options.tap_b is None:
        return row | {"tap-b, s": "give --tap-b"}
    other, total = peer_tap_b.solve(options.tap_b, problem, principle, 1e-10, threads)
    apart_by = abs(total / own.total_travel_time - 1)
    return row | {"tap-b, s": other, "ratio": other / seconds, "totals differ by": apart_by}


def _beside_aequilibrae(problem: to.Problem, principle: str, gap: float) -> Row:
    seconds, _ = timed(partial(to.assign, problem, principle, gap=gap, threads=2), 3)
    row: Row = {"network": problem.name, "principle": principle, f"ours to {gap:g}, s": seconds}
    if not peer_aequilibrae.available():
        return row | {"AequilibraE, s": peer_aequilibrae.MISSING}
    other = peer_aequilibrae.solve(problem, principle, gap=gap, threads=2)
    ratio = other.seconds / seconds
    return row | {"AequilibraE, s": other.seconds, "its gap": other.relative_gap, "ratio": ratio}


def _first_solve(options: Options) -> float:
    return to.assign(options.load("SiouxFalls")).seconds
