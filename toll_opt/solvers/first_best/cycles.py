"""The toll set's rows, generated as they are broken.

The optimum is an equilibrium exactly when no route segment that an origin uses costs more than
another between the same two nodes. Each such pair of segments is a cycle, and a row in the charges
alone. If the origin uses both, the row is an equation. Shortest-path trees find the broken rows.

Under variable demand an OD pair closes a cycle too: a route in use, and an arc back from the
destination whose cost is minus what the last trip is worth.

With classes, costs are money, and each layer has its own. They are split into what the cheapest
layer pays, which moves with the charges, and each layer's constant extra. Exempt layers have no
rows, since no charge sways them.
"""

import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from toll_opt.errors import SolveError
from toll_opt.models.toll_set import Target
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.warm_start import Cycles
from toll_opt.solvers.backends.rows import Rows, stack
from toll_opt.solvers.engine.forest import Forest
from toll_opt.solvers.first_best.budget import search_work

NOISE = 2e-9  # of the mean cost of a trip: a smaller charge, or excess on a cycle, is round-off
FAR = 1e4  # times the mean cost of a trip: a charge that stands for an endless one
_UNUSED = 1e-11  # of an origin's trips: a smaller flow is round-off
_MOST_ROWS = 1000  # at once, or one for every `_LINKS_PER_ROW` links if that is more
_LINKS_PER_ROW = 3
_MOST_PAIR_ROWS = 400  # at once: OD pairs are many, and most of their rows follow from the rest
_MOST_SEARCHES = 1000  # for one point, each going on from where the last was cut short


class _Condition(NamedTuple):
    """One set of prices under which the optimum must be an equilibrium.

    Attributes:
        effect: how the cost of each link, and then of each OD pair, moves with x.
        forest: the shortest-path trees under the prices last tried.
    """

    effect: sparse.csr_array
    forest: Forest


class CycleRows:
    """Finds rows of the toll set that a point breaks.

    Attributes:
        marginal: the marginal-cost tolls. If they are first-best, every row is made to hold them.
            That is all the slack that the optimum's own error gets, and the set is never empty.
            A split among classes is exact, and gets none.
        work: that of one call of `broken`.
    """

    def __init__(self, target: Target, threads: int | None = None) -> None:
        optimum = target.optimum
        problem = optimum.problem
        self._problem = problem
        self._threads = threads
        self._links = len(problem.network.links)
        self._noise = NOISE * optimum.trip_value
        payers = target.payers
        self._pays = payers.pays
        self._holds_marginal = payers.marginal_is_first_best

        least_flow = _UNUSED * np.bincount(problem.pair_row, optimum.trips)
        least_flow[~self._pays[problem.origin_layer]] = np.inf
        self._flow = np.where(optimum.origin_flow > least_flow[:, None], optimum.origin_flow, 0.0)
        self._travelled = optimum.trips > least_flow[problem.pair_row]

        cheapest = payers.cost[self._pays].min(axis=0) if self._pays.any() else payers.cost[0]
        extra = np.maximum(payers.cost - cheapest, 0.0)
        self._extra = extra if extra.any() else None
        self.marginal = np.r_[payers.marginal, optimum.multipliers[target.binding]]
        self._cost_at_marginal = cheapest + payers.marginal
        if isinstance(demand := problem.stacked_demand, VariableDemand):
            pair_price = payers.price * optimum.multipliers @ problem.side_rows.pairs
            last_trip = payers.time_value[problem.pair_layer] * demand.inverse(optimum.trips)
            self._cost_at_marginal = np.r_[self._cost_at_marginal, pair_price - last_trip]

        assert optimum.warm_start is not None  # `toll_set` refuses any other optimum
        self._conditions = [
            _Condition(effect, Forest(problem, threads, optimum.warm_start.trees))
            for effect in _effects(target)
        ]
        self.work = len(self._conditions) * search_work(self._flow.size)

    def copy(self) -> Self:
        """One with trees of its own, so that neither's searches sway the other's."""
        other = copy.copy(self)
        other._conditions = [
            _Condition(effect, Forest(self._problem, self._threads, forest.trees))
            for effect, forest in self._conditions
        ]
        return other

    def first(self) -> Rows:
        """The cycles among the routes in use, which every first-best toll must balance."""
        effect, forest = self._conditions[0]
        cycles = forest.search(self._cost(effect, self.marginal), self._flow, -np.inf, self._extra)
        wanted = _distinct(self._thinned(self._all_used(cycles), cycles), cycles)
        return self._in_variables(self._in_costs(cycles), wanted, effect)

    def broken(self, point: FloatArray) -> Rows:
        """The rows that the point breaks most; none if it is in the toll set."""
        point = point[: self.marginal.size]
        return stack([self._broken(condition, point) for condition in self._conditions])

    def _broken(self, condition: _Condition, point: FloatArray) -> Rows:
        """Under subsidies a search may be cut short, and then to find no row proves nothing."""
        effect, forest = condition
        cost = self._cost(effect, point)
        has_negative_cost = cost[: self._links].min() < 0
        for _ in range(_MOST_SEARCHES):
            trees_before = forest.trees.entry.copy() if has_negative_cost else None
            cycles = forest.search(cost, self._flow, self._noise, self._extra)
            rows = self._worst(cycles, cost, effect)
            if rows.size or trees_before is None or forest.loop_gain <= self._noise:
                return rows
            if np.array_equal(forest.trees.entry, trees_before):
                return rows
        raise SolveError("The shortest paths under these subsidies were not found. Bound them.")

    def _cost(self, effect: sparse.csr_array, point: FloatArray) -> FloatArray:
        """The cost of each link, and then of each OD pair, at a point."""
        cost: FloatArray = self._cost_at_marginal + effect @ (point - self.marginal)
        on_links = cost[: self._links]
        on_links[(-self._noise < on_links) & (on_links < 0)] = 0.0  # spares a slower search
        return cost

    def _worst(self, cycles: Cycles, cost: FloatArray, effect: sparse.csr_array) -> Rows:
        """The rows of those cycles that these costs break by most."""
        rows = self._in_costs(cycles)
        value = rows.matrix @ cost
        excess = np.maximum(rows.lower - value, value - rows.upper)
        broken = self._thinned(excess > self._noise, cycles)
        merit = excess / np.diff(cycles.start) ** 2  # short rows keep the simplex basis sparse
        best_first = _distinct(broken[np.argsort(-merit[broken], kind="stable")], cycles)
        most = max(_MOST_ROWS, self._links // _LINKS_PER_ROW)
        return self._in_variables(rows, best_first[:most], effect)

    def _in_costs(self, cycles: Cycles) -> Rows:
        """Each cycle as a row in the costs of its links and OD pair.

        Its bound offsets its layer's extra, but for what `marginal` itself misses.
        """
        matrix = cycles.matrix(self._cost_at_marginal.size)
        missed = matrix @ self._cost_at_marginal if self._holds_marginal else -cycles.constant
        of_pair = self._is_of_pair(cycles)
        # A used segment costs no more than the tree's. A trip not made costs at least its worth.
        lower = np.where(of_pair, np.minimum(missed, -cycles.constant), -np.inf)
        upper = np.where(of_pair, np.inf, np.maximum(missed, -cycles.constant))
        equal = self._all_used(cycles)
        return Rows(matrix, np.where(equal, missed, lower), np.where(equal, missed, upper))

    def _in_variables(self, rows: Rows, chosen: IntArray, effect: sparse.csr_array) -> Rows:
        """Some rows in the costs, as rows in x."""
        in_costs = rows.matrix[chosen]
        matrix = in_costs @ effect
        shift = matrix @ self.marginal - in_costs @ self._cost_at_marginal
        return Rows(matrix, rows.lower[chosen] + shift, rows.upper[chosen] + shift)

    def _thinned(self, wanted: BoolArray, cycles: Cycles) -> IntArray:
        """The positions of the wanted cycles, with only an even sample of those of OD pairs."""
        wanted = wanted & self._pays[cycles.layer]
        of_pair = self._is_of_pair(cycles)
        pairs = np.flatnonzero(wanted & of_pair)
        sample = pairs[:: 1 + pairs.size // _MOST_PAIR_ROWS]
        return np.union1d(np.flatnonzero(wanted & ~of_pair), sample)

    def _is_of_pair(self, cycles: Cycles) -> BoolArray:
        return np.asarray(cycles.element[cycles.start[1:] - 1] >= self._links)

    def _all_used(self, cycles: Cycles) -> BoolArray:
        """Whether the first origin to find each cycle has flow all the way round it."""
        owner = np.repeat(cycles.owner[cycles.owner_start[:-1]], np.diff(cycles.start))
        is_link = cycles.element < self._links
        used = np.empty(owner.size, bool)
        used[is_link] = self._flow[owner[is_link], cycles.element[is_link]] > 0
        used[~is_link] = self._travelled[cycles.element[~is_link] - self._links]
        return np.logical_and.reduceat(used, cycles.start[:-1])


def _distinct(chosen: IntArray, cycles: Cycles) -> IntArray:
    """The first of any chosen cycles that several layers have on the same links."""
    first = np.unique(np.abs(cycles.key[chosen]), return_index=True)[1]
    return chosen[np.sort(first)]


def _effects(target: Target) -> list[sparse.csr_array]:
    """How the costs move with x, for each set of prices that must induce the optimum.

    The first is the designed charges. If the multipliers must stay optimal, the second is
    marginal-cost tolls beside those multipliers.
    """
    problem = target.optimum.problem
    links = len(problem.network.links)
    on_links = target.payers.price * problem.side_rows.links[target.binding].T
    on_pairs = target.payers.price * problem.side_rows.pairs[target.binding].T
    if problem.has_fixed_demand:
        on_pairs = on_pairs[:0]
    link_effects = [[sparse.eye_array(links), None]]
    if target.keep_optimal:
        link_effects.append([sparse.csr_array((links, links)), on_links])
    return [sparse.block_array([top, [None, on_pairs]], format="csr") for top in link_effects]
