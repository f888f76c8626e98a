"""How an equilibrium's objective changes with each toll, once travellers have responded.

A change dc in costs moves the flows by df = −R·dc, and the costs answer by dc = A·df + B·dτ. So
with m, the objective's derivative in the flows, its derivative in the tolls τ is

    −Bᵀz,   where z = R·(m − Aᵀz).

Aᵀz and Bᵀz come from one backward run of the loading. With R = L·Lᵀ and z = L·y, GMRES solves
(I + LᵀAᵀL)·y = Lᵀm in some tens of such runs, however many tolls there are.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic.choice import Logit
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point
from toll_opt.oracles.dynamic.externality import Externality, Weights

Goal: TypeAlias = Literal["welfare", "total_travel_time", "revenue"]

EVENNESS = 0.05  # by which deterministic choice is smoothed: see `Mover`
_SOLVED = 1e-6  # the relative residual at which GMRES stops early


def weights_of(run: Equilibrium, goal: Goal) -> Weights:
    """What each part of a trip counts for in the goal, taken as something to minimise."""
    if goal == "revenue":
        return Weights(0.0, 0.0, -run.travellers.toll_factor)
    if goal == "total_travel_time":
        return Weights(1.0, 0.0, 0.0)
    return Weights(run.travellers.value_of_time, 1.0, 0.0)


def own_loss(run: Equilibrium, point: Point, goal: Goal) -> FloatArray:
    """By path and column: what a trip itself adds to the goal, taken as something to minimise."""
    costs = point.costs
    travellers = run.travellers
    routes = point.split.routes
    if goal == "revenue":
        paid: FloatArray = travellers.toll_factor * travellers.for_all(costs.paid)
        return -paid
    if goal == "total_travel_time":
        return travellers.for_all(costs.time)
    cost = run.untolled_cost(routes, costs.time, costs.delay)
    return cost + point.timing.reluctance[routes.pair] if point.timing else cost


def loss_at(run: Equilibrium, point: Point, goal: Goal) -> float:
    """The goal as something to minimise, by the periods' mean costs."""
    return float(np.vdot(point.split.flow, own_loss(run, point, goal)))


def toll_derivative(
    run: Equilibrium, point: Point, goal: Goal, rounds: int, evenness: float = EVENNESS
) -> FloatArray:
    """The derivative of `loss_at` in each link's toll in each step, for tolls set by the clock.

    Args:
        rounds: the most backward runs. With too few, the answer is a smoothed one.
    """
    externality = Externality(run, point)
    direct = externality.effect(point.split.flow, weights_of(run, goal))
    response = _Response(run, point, evenness)
    felt = Weights(run.travellers.value_of_time, 1.0, run.travellers.toll_factor)

    def with_feedback(moves: FloatArray) -> FloatArray:
        return moves + response.gather(externality.effect(response.spread(moves), felt).of_vehicle)

    wanted = response.gather(own_loss(run, point, goal) + direct.of_vehicle)
    system = LinearOperator((wanted.size, wanted.size), with_feedback, dtype=float)
    moves, _ = gmres(system, wanted, rtol=_SOLVED, restart=rounds, maxiter=1)
    return direct.of_toll - externality.effect(response.spread(moves), felt).of_toll


class _Response:
    """L and its transpose. A vector of moves has those among paths, then those among periods.

    Each kind of choice has R = diag(w) − w·wᵀ / Σw, over the options that travellers have. Under
    logit, w is dispersion × flow. Under evened deterministic choice it is alike on all used paths.
    """

    def __init__(self, run: Equilibrium, point: Point, evenness: float) -> None:
        split = point.split
        self._routes = split.routes
        self._share = split.share
        self._by_class = run.travellers.by_class
        if isinstance(run.choice, Logit):
            self._on_paths = run.choice.dispersion * split.flow
        else:
            self._on_paths = (split.share > 0) * split.demand / (evenness * split.scale)
        # Only an option with a rival can move, and most have none.
        rivals = self._routes.by_pair(np.add, (self._on_paths > 0).astype(float))
        self._movable = (self._on_paths > 0) & (rivals[self._routes.pair] > 1)
        self._root = np.sqrt(self._on_paths[self._movable])
        self._on_periods = None
        if run.departure:
            vehicles = split.demand[self._routes.first_path[:-1]]
            self._on_periods = run.departure.dispersion * vehicles

    def gather(self, cost: FloatArray) -> FloatArray:
        """Lᵀ: from a cost by path and column to a vector of moves."""
        above = cost - self._mean_of_paths(self._on_paths * cost)
        among_paths = self._root * above[self._movable]
        if self._on_periods is None:
            return among_paths
        cost = self._routes.by_pair(np.add, self._share * cost)
        above = cost - self._mean_of_periods(self._on_periods * cost)
        return np.append(among_paths, np.sqrt(self._on_periods) * above)

    def spread(self, moves: FloatArray) -> FloatArray:
        """L: from a vector of moves to vehicles by path and column, which sum to nothing."""
        vehicles = np.zeros(self._share.shape)
        vehicles[self._movable] = self._root * moves[: self._root.size]
        vehicles -= self._on_paths * self._mean_of_paths(vehicles)
        if self._on_periods is not None:
            shape = self._on_periods.shape
            shifted = np.sqrt(self._on_periods) * moves[self._root.size :].reshape(shape)
            shifted -= self._on_periods * self._mean_of_periods(shifted)
            vehicles += self._share * shifted[self._routes.pair]
        return vehicles

    def _mean_of_paths(self, weighted: FloatArray) -> FloatArray:
        total = self._routes.by_pair(np.add, self._on_paths)
        mean = self._routes.by_pair(np.add, weighted) / np.where(total > 0, total, 1.0)
        return mean[self._routes.pair]

    def _mean_of_periods(self, weighted: FloatArray) -> FloatArray:
        assert self._on_periods is not None
        by_class = self._by_class(self._on_periods)
        total = by_class.sum(axis=2)
        mean = self._by_class(weighted).sum(axis=2) / np.where(total > 0, total, 1.0)
        return np.repeat(mean, by_class.shape[2], axis=1)
