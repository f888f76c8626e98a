"""The last steps of a search: settle each count's best tolls, and put them on prices."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from toll_opt import progress
from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.descent import ROUGH, TIGHT, descend
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point
from toll_opt.solvers.second_best.prices import PriceSearch

_SHARE = 0.1
_SHARE_FOR_PRICES = 0.7
_STEPS = (8, 100)  # of descent: a few at every count first, in case time runs out
_SHARP = 0.002  # of the gain: the softness of the worst scenario, for the last descents
_DIVE_NOISE = 0.2  # of a step
_RELEASE_STEPS = 10  # of descent away from the prices, before another dive
_PATIENCE = 12  # rounds of dives without a gain


def polish_share(landscape: Landscape) -> float:
    """How much of a search's limits to keep for `polish`."""
    return _SHARE_FOR_PRICES if landscape.pricing.has_prices else _SHARE


def polish(
    landscape: Landscape, archive: Archive, counts: Sequence[int], random: np.random.Generator
) -> dict[int, Point]:
    """The final point for each count. At the deadline, or on Ctrl-C, it is the best so far."""
    if landscape.cases.takes_worst:
        landscape = landscape.sharpened(_SHARP)
        archive = archive.revalued(landscape)
    if landscape.pricing.has_prices:
        archive = _priced(landscape, archive, counts, random)
    else:
        with until_interrupted():
            _descend_tightly(landscape, archive, counts)
    return {count: archive.best(count) for count in counts}


@contextmanager
def until_interrupted() -> Iterator[None]:
    """Ctrl-C ends this block, and lets the rest of the task wind up."""
    try:
        yield
    except KeyboardInterrupt:
        progress.interrupt()


def _descend_tightly(landscape: Landscape, archive: Archive, counts: Sequence[int]) -> None:
    """Descend tightly from the best point of each count, on its own sites."""
    for steps in _STEPS:
        for count in counts:
            if landscape.deadline.passed:
                return
            archive.keep(_descended(landscape, archive.solved(count), steps, TIGHT))


def _descended(landscape: Landscape, point: Point, steps: int, tolerance: float) -> Point:
    chosen = landscape.on_sites(landscape.tolled(point.parameters))
    return descend(landscape, point, chosen, steps, tolerance)


def _priced(
    landscape: Landscape, unpriced: Archive, counts: Sequence[int], random: np.random.Generator
) -> Archive:
    """Round, for a first answer at every count. Then dive, then climb, and then do both in turn.

    Later dives start from the best prices, set free, or from the best tolls on as many or fewer
    booths, which leave the climb room to add its own.
    """
    search = PriceSearch(landscape, random)
    priced = search.archive
    for count in counts:
        search.round(unpriced.best(count))
    idle = 0
    turn = 0
    with until_interrupted():
        while idle < _PATIENCE and not landscape.deadline.passed:
            before = sum(priced.best(count).value for count in counts)
            for count in counts:
                progress.report(f"Prices: round {turn + 1}, at {count} booths")
                if landscape.deadline.passed:
                    break
                like = unpriced.best(count)
                if not turn:
                    search.dive(unpriced.solved(count))
                elif turn == 1:
                    search.climb(priced.solved(count), count, like)
                elif turn % 3:
                    start = _descended(landscape, priced.solved(count), _RELEASE_STEPS, ROUGH)
                    search.climb(search.dive(start, _DIVE_NOISE), count, like)
                else:
                    fewer = int(random.integers(count // 2, count + 1))
                    search.climb(search.dive(unpriced.solved(fewer), _DIVE_NOISE), count, like)
            gain = before - sum(priced.best(count).value for count in counts)
            idle = 0 if gain > ROUGH * landscape.scale else idle + 1
            turn += 1
    return priced
