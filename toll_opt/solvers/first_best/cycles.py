"""The toll set's rows, generated as they are broken.

The optimum is an equilibrium exactly when no route segment that an origin uses costs more than
another between the same two nodes. Each such pair of segments is a cycle, and a row in the charges
alone. If the origin uses both, the row is an equation. Shortest-path trees find the broken rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from toll_opt.models.toll_set import Target
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.warm_start import Cycles
from toll_opt.solvers.engine.forest import Forest

NOISE = 2e-9  # of the mean cost of a trip: a smaller charge, or excess on a cycle, is round-off
FAR = 1e4  # times the mean cost of a trip: a charge that stands for an endless one
_UNUSED = 1e-11  # of an origin's trips: a smaller flow is round-off
_MOST_ROWS = 1000  # at once, on all but the largest networks
_MOST_PAIR_ROWS = 400  # at once: OD pairs are many, and most of their rows follow from the rest


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper, where x is the charges and then the binding multipliers."""

    matrix: sparse.csr_array
    lower: FloatArray
    upper: FloatArray


def stack(parts: Sequence[Rows]) -> Rows:
    matrices, lower, upper = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csr"), np.hstack(lower), np.hstack(upper))


class CycleRows:
    """Finds rows of the toll set that a point breaks."""

    def __init__(self, target: Target, threads: int | None = None) -> None:
        optimum, problem = target.optimum, target.optimum.problem
        side, links = problem.side_rows, len(problem.network.links)
        self._links, self._noise = links, NOISE * optimum.trip_cost
        row = np.searchsorted(problem.origins, problem.pair_origin)
        least = _UNUSED * np.bincount(row, optimum.trips)
        self._flow = np.where(optimum.origin_flow > least[:, None], optimum.origin_flow, 0.0)
        self._travelled = optimum.trips > least[row]
        # Marginal-cost pricing is first-best, and every row is made to hold it. That is all the
        # slack that the optimum's own error gets, and the set is never empty.
        self.marginal = np.r_[optimum.marginal_charge, optimum.multipliers[target.binding]]
        self._cost = optimum.cost + optimum.marginal_charge
        on_links, on_pairs = side.links[target.binding].T, side.pairs[target.binding].T
        if isinstance(problem.demand, VariableDemand):
            worth = problem.demand.inverse(optimum.trips) - optimum.multipliers @ side.pairs
            self._cost = np.r_[self._cost, -worth]
        else:
            on_pairs = on_pairs[:0]
        # How the cost of each link and OD pair moves with x: under the designed charges, and, if
        # the multipliers must stay optimal, under marginal-cost tolls with those multipliers.
        tops = [[sparse.eye_array(links), None]]
        if target.keep_optimal:
            tops.append([sparse.csr_array((links, links)), on_links])
        self._effects = [sparse.block_array([top, [None, on_pairs]], format="csr") for top in tops]
        assert optimum.warm_start is not None  # `toll_set` refuses any other optimum
        self._forests = [Forest(problem, threads, optimum.warm_start.trees) for _ in tops]

    def first(self) -> Rows:
        """The cycles among the routes in use, which every first-best toll must balance."""
        return self._rows(0, self.marginal, every=True)

    def broken(self, point: FloatArray) -> Rows:
        """The rows that the point breaks most; none if it is in the toll set."""
        point = point[: self.marginal.size]
        return stack([self._rows(family, point) for family in range(len(self._effects))])

    def _rows(self, family: int, point: FloatArray, every: bool = False) -> Rows:
        effect = self._effects[family]
        cost = self._cost + effect @ (point - self.marginal)
        on_links = cost[: self._links]
        on_links[(-self._noise < on_links) & (on_links < 0)] = 0.0  # spares a slower search
        cycles = self._forests[family].search(cost, self._flow, -np.inf if every else self._noise)
        matrix = cycles.matrix(cost.size)
        of_pair = cycles.element[cycles.start[1:] - 1] >= self._links
        residual, equal = matrix @ self._cost, self._all_used(cycles)
        lower = np.where(equal, residual, np.where(of_pair, np.minimum(residual, 0.0), -np.inf))
        upper = np.where(equal, residual, np.where(of_pair, np.inf, np.maximum(residual, 0.0)))
        value = matrix @ cost
        excess = np.maximum(lower - value, value - upper)
        wanted = equal if every else excess > self._noise
        pairs = np.flatnonzero(wanted & of_pair)
        wanted[pairs] = np.arange(pairs.size) % (1 + pairs.size // _MOST_PAIR_ROWS) == 0
        kept = np.flatnonzero(wanted)
        if not every:  # short rows keep the simplex basis sparse
            worst = np.argsort(-(excess / np.diff(cycles.start) ** 2)[kept], kind="stable")
            kept = kept[worst[: max(_MOST_ROWS, self._links // 3)]]
        rows = matrix[kept] @ effect
        shift = rows @ self.marginal - residual[kept]
        return Rows(rows, lower[kept] + shift, upper[kept] + shift)

    def _all_used(self, cycles: Cycles) -> BoolArray:
        """Whether the first origin to find each cycle has flow all the way round it."""
        owner = np.repeat(cycles.owner[cycles.owner_start[:-1]], np.diff(cycles.start))
        is_link = cycles.element < self._links
        used = np.empty(owner.size, bool)
        used[is_link] = self._flow[owner[is_link], cycles.element[is_link]] > 0
        used[~is_link] = self._travelled[cycles.element[~is_link] - self._links]
        return np.logical_and.reduceat(used, cycles.start[:-1])
