"""The best point met for each number of booths."""

from dataclasses import replace

from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point

_WORTH_A_BOOTH = 1e-9  # of the total cost: more booths must gain at least this
_MEMORY = 6e8  # bytes of flows by origin. Beyond this, the points used longest ago lose theirs.


class Archive:
    """On a large network it keeps few equilibria, and solves a point again when it is needed."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._best: dict[int, Point] = {}
        self._with_flows: list[int] = []  # booth counts, the latest used last
        size = sum(each.origin_flow.nbytes for each in landscape.origin.equilibria)
        self._room = max(1, int(_MEMORY / size))

    @property
    def points(self) -> list[Point]:
        """All of them, the fewest booths first."""
        return [self._best[booths] for booths in sorted(self._best)]

    def keep(self, point: Point) -> Point:
        """Note the point if it is the best of its size, and hand it back."""
        booths = self._landscape.booths(point.parameters)
        if booths not in self._best or point.rank < self._best[booths].rank:
            self._store(booths, point)
        return point

    def best(self, count: int) -> Point:
        """The best with at most so many booths, perhaps without equilibria; else the origin."""
        margin = _WORTH_A_BOOTH * self._landscape.scale
        best = self._landscape.origin
        for booths, point in sorted(self._best.items()):
            if booths <= count and (not point.feasible, point.value + margin) < best.rank:
                best = point
        return best

    def solved(self, count: int) -> Point:
        """The same point, with its equilibria."""
        point = self.best(count)
        if point is self._landscape.origin:
            return point
        booths = self._landscape.booths(point.parameters)
        if not point.equilibria:
            nearest = min(self._with_flows, key=lambda other: abs(other - booths))
            again = self._landscape.at(point.parameters, self._best[nearest])
            point = replace(point, equilibria=again.equilibria)
        self._store(booths, point)
        return point

    def revalued(self, landscape: Landscape) -> "Archive":
        """The same points on a landscape that weighs the same scenarios' values otherwise."""
        other = Archive(landscape)
        other._best = {booths: landscape.revalued(point) for booths, point in self._best.items()}
        other._with_flows = self._with_flows
        return other

    def _store(self, booths: int, point: Point) -> None:
        self._best[booths] = point
        self._with_flows = [*(other for other in self._with_flows if other != booths), booths]
        if len(self._with_flows) > self._room:
            oldest = self._with_flows.pop(0)
            self._best[oldest] = replace(self._best[oldest], equilibria=())
