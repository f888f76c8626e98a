"""What a hundredth of the gain buys: `keep = 0.99`, beside first-best tolls and the frontier."""

import time
from collections.abc import Iterator

import toll_opt as to
from benchmarks.harness import Options, Row

_KEEP = 0.99
_WORK = 30_000
_REGION_SECONDS = 200.0
_WITH_FRONTIER = ("SiouxFalls", "Anaheim")


def run(options: Options) -> Iterator[Row]:
    work = 200 if options.quick else _WORK
    for name in ["SiouxFalls"] if options.quick else [*_WITH_FRONTIER, "Chicago-Sketch"]:
        problem = to.load(options.networks / name)
        first_best = to.compare(problem, ["minsys", "mintb"], work_limit=work, stress=False).schemes
        yield _row(problem, work_limit=work) | {
            "first-best revenue": first_best["minsys"].revenue,
            "first-best booths": first_best["mintb"].booths,
            "the frontier's booths": _by_frontier(problem, work) if name in _WITH_FRONTIER else "",
        }
    if not options.quick:
        yield _row(options.load("Austin"), time_limit=_REGION_SECONDS)


def _row(
    problem: to.Problem, time_limit: float | None = None, work_limit: int | None = None
) -> Row:
    started = time.process_time()
    found = to.compare(
        problem, keep=_KEEP, time_limit=time_limit, work_limit=work_limit, stress=False
    )
    return {
        "network": problem.name,
        "revenue": found.schemes["minsys"].revenue,
        "booths": found.schemes["mintb"].booths,
        "verified": "yes" if found.summary["verified"].all() else "no",
        "processor seconds": time.process_time() - started,
    }


def _by_frontier(problem: to.Problem, work: int) -> int | str:
    points = to.frontier(problem, work_limit=work, stress=False).points
    return next((point.booths for point in points if point.share_of_gain >= _KEEP), "none")
