"""How an equilibrium responds to tolls, from the cycles that the engine balanced.

Flows f, on links and OD pairs, can move only round the balanced cycles C, and keep them balanced:
C·(H·df + dτ) = 0, where H holds the slopes of the costs. So df = −P·dτ with P = Cᵀ(C·H·Cᵀ)⁺·C.
P is symmetric, so one solve gives an objective's derivative in every toll: ∂J/∂τ − P·∂J/∂f.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from toll_opt.errors import InputError
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand

_BALANCED = 1e-4  # of a trip's cost
_MOST_DENSE = 1200  # cycles; beyond this, conjugate gradients
_RIDGE = 1e-11  # many cycles are sums of others


class Sensitivity:
    """Derivatives at a user equilibrium. At a kink they are those of one of the sides."""

    def __init__(self, equilibrium: Assignment) -> None:
        if equilibrium.principle != "ue" or equilibrium.warm_start is None:
            raise InputError("Derivatives need the engine's user equilibrium: assign(problem).")
        self._equilibrium, problem = equilibrium, equilibrium.problem
        side, demand = problem.side_rows, problem.demand
        self._cost, self._slope = equilibrium.cost, problem.network.delay.slope(equilibrium.flow)
        rows = side.links
        if isinstance(demand, VariableDemand):
            trips = np.maximum(equilibrium.trips, 1e-9 * equilibrium.trips.mean() + 1e-300)
            fall = demand.inverse(trips * (1 - 1e-5)) - demand.inverse(trips * (1 + 1e-5))
            self._cost = np.r_[self._cost, -demand.inverse(equilibrium.trips)]
            self._slope = np.r_[self._slope, np.maximum(fall / (2e-5 * trips), 0.0)]
            rows = sparse.hstack([side.links, side.pairs], format="csr")
        paid = self._cost + self._widened(equilibrium.tolls)
        if side.names:
            paid += equilibrium.multipliers @ rows
        cycles = equilibrium.warm_start.cycles.matrix(paid.size)
        cycles = cycles[np.abs(cycles @ paid) <= _BALANCED * equilibrium.trip_cost]
        # Scaled to unit curvature. A cycle of constant cost would respond without limit.
        flattest = 1e-9 * equilibrium.trip_cost / (equilibrium.trips.sum() or 1.0)
        self._slope = self._slope + flattest
        scale = (abs(cycles) @ self._slope) ** -0.5
        cycles.data = cycles.data * np.repeat(scale, np.diff(cycles.indptr))
        self._cycles = cycles
        held = (equilibrium.multipliers != 0) | (side.lower == side.upper)
        self._blocked = np.zeros((scale.size, 0))  # moves that binding constraints rule out
        if held.any() and scale.size:
            self._blocked = linalg.orth((cycles @ rows[held].T).toarray(), rcond=1e-10)
        self._factor = self._factorise() if 0 < scale.size <= _MOST_DENSE else None

    def gradient(self, benefit: float = 1.0, revenue: float = 0.0) -> FloatArray:
        """The derivative of benefit × net benefit + revenue × revenue, in each link's toll."""
        equilibrium = self._equilibrium
        externality = equilibrium.problem.network.delay.externality(equilibrium.flow)
        on_links = revenue * equilibrium.tolls - benefit * externality
        by_flow = self._widened(on_links) - benefit * self._cost
        links = equilibrium.flow.size
        return revenue * equilibrium.flow - self._respond(by_flow)[:links]

    def curvature(self, directions: FloatArray, benefit: float, revenue: float) -> FloatArray:
        """Gauss-Newton's Hessian of minus the same sum, along these columns of link tolls."""
        flow, delay = self._equilibrium.flow, self._equilibrium.problem.network.delay
        social = self._slope + self._widened(delay.slope(flow) + flow * delay.curvature(flow))
        response = self._respond(self._widened(directions))
        congestion = response.T @ (np.maximum(social, 0.0)[:, None] * response)
        turnover = directions.T @ response[: flow.size]
        return np.asarray(benefit * congestion + 2 * abs(revenue) * turnover)

    def _widened(self, on_links: FloatArray) -> FloatArray:
        wide = np.zeros((self._cost.size, *on_links.shape[1:]))
        wide[: len(on_links)] = on_links
        return wide

    def _free(self, moves: FloatArray) -> FloatArray:
        return moves - self._blocked @ (self._blocked.T @ moves) if self._blocked.size else moves

    def _factorise(self) -> tuple[FloatArray, bool]:
        weighted = self._cycles.copy()
        weighted.data *= self._slope[weighted.indices]
        matrix = self._free(self._free((weighted @ self._cycles.T).toarray()).T)
        matrix += self._blocked @ self._blocked.T + _RIDGE * np.eye(len(matrix))
        factor: tuple[FloatArray, bool] = linalg.cho_factor(matrix, check_finite=False)
        return factor

    def _respond(self, push: FloatArray) -> FloatArray:
        """P·push, for a vector or for each column."""
        cycles = self._cycles
        if not cycles.shape[0]:
            return np.zeros_like(push)
        imbalance = self._free(cycles @ push)
        if self._factor is not None:
            moves = linalg.cho_solve(self._factor, imbalance, check_finite=False)
        else:

            def stiffness(move: FloatArray) -> FloatArray:
                return self._free(cycles @ (self._slope * (move @ cycles))) + _RIDGE * move

            operator = LinearOperator((len(imbalance),) * 2, stiffness, dtype=float)
            columns = imbalance.reshape(len(imbalance), -1).T
            solved = [cg(operator, column, rtol=1e-9, maxiter=2000)[0] for column in columns]
            moves = np.array(solved).T.reshape(imbalance.shape)
        return np.asarray(cycles.T @ moves)
