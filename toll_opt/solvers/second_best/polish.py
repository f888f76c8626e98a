"""The last steps of a search: settle the best tolls of each count."""

from collections.abc import Sequence

from toll_opt.solvers.second_best.archive import Archive
from toll_opt.solvers.second_best.descent import TIGHT, descend
from toll_opt.solvers.second_best.landscape import Landscape

_STEPS = (8, 100)  # of descent: a few at every count first, in case time runs out


def polish(landscape: Landscape, archive: Archive, counts: Sequence[int]) -> None:
    """Descend tightly from the best point of each count, on its own sites."""
    for steps in _STEPS:
        for count in counts:
            if landscape.deadline.passed:
                return
            point = archive.solved(count)
            chosen = landscape.on_sites(landscape.tolled(point.parameters))
            archive.keep(descend(landscape, point, chosen, steps, TIGHT))
