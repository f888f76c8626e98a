"""How an equilibrium responds to tolls, from the cycles that the engine balanced.

Flows f, on links and OD pairs, can move only round the balanced cycles C, and keep them balanced:
C·(H·df + dτ) = 0, where H holds the slopes of the costs. So df = −P·dτ with P = Cᵀ(C·H·Cᵀ)⁺·C.
P is symmetric, so one solve gives an objective's derivative in every toll: ∂J/∂τ − P·∂J/∂f.

With classes, each cycle belongs to one layer of travellers, and dτ is what that layer feels.
Layers that are balanced over the same links can trade routes, so C·H·Cᵀ is singular, and a toll
that they feel differently can't keep them all balanced. That is a kink. It arises only on links
without a toll, as a rule, and there the least-squares answer gives the layers' mean response.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csr_array

from toll_opt.errors import InputError
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.assignment import existing_toll_cost
from toll_opt.network.demand import VariableDemand
from toll_opt.solvers.engine.stiffness import stiffness_solver

_BALANCED = 1e-4  # the most that a balanced cycle's sides differ, as a share of a trip's cost
_FLATTEST = 1e-9  # the least slope, as a trip's cost for all trips: else a response has no limit
_FEWEST_TRIPS = 1e-9  # of the mean pair's, which keeps an inverse demand finite
_DIFFERENCE = 1e-5  # the relative step by which an inverse demand's slope is measured
_RANK = 1e-10  # a side constraint this near to the span of the others adds nothing to them


class Sensitivity:
    """Derivatives at a user equilibrium. At a kink they are those of one of the sides.

    They are of J = benefit × net benefit + revenue × revenue. Methods that start with `layer_`
    take what one vehicle of each layer pays on each link as the variables, layer after layer.
    """

    def __init__(self, equilibrium: Assignment) -> None:
        if equilibrium.principle != "ue" or equilibrium.warm_start is None:
            raise InputError("Derivatives need the engine's user equilibrium: assign(problem).")
        # The equilibrium itself is not kept: on a large network it is far bigger than all this.
        self._layers = equilibrium.problem.layers
        self._layer_flow = equilibrium.layer_flow
        self._layer_toll = equilibrium.layer_toll
        self._links = equilibrium.flow.size
        worth, demand_slope = _inverse_demand(equilibrium)
        pair_weight = self._layers.weight[equilibrium.problem.pair_layer[: worth.size]]
        self._pair_benefit = pair_weight * worth
        link_slope = equilibrium.problem.network.delay.slope(equilibrium.flow)
        flattest = _FLATTEST * equilibrium.trip_cost / (equilibrium.trips.sum() or 1.0)
        self._slope = np.concatenate([link_slope, demand_slope]) + flattest
        self._social_cost = _social_cost(equilibrium)
        self._social_slope = _social_slope(equilibrium, self._slope, pair_weight)

        found = equilibrium.warm_start.cycles
        cycles = found.matrix(self._slope.size)
        imbalance = self._by_layer(cycles, found.layer) @ _paid(equilibrium, worth)
        balanced = np.abs(imbalance) <= _BALANCED * equilibrium.trip_cost
        cycles = cycles[balanced]
        to_unit_curvature = (abs(cycles) @ self._slope) ** -0.5
        cycles.data = cycles.data * np.repeat(to_unit_curvature, np.diff(cycles.indptr))
        self._cycles = cycles
        self._layer = found.layer[balanced]
        self._own_cycles = self._by_layer(cycles, self._layer)
        # What a toll that a layer pays on a link adds round each of its cycles, in time.
        self._felt = self._own_cycles[:, : self._layer_toll.size]
        per_money = 1 / self._layers.value_of_time[self._layer]
        self._felt.data = self._felt.data * np.repeat(per_money, np.diff(self._felt.indptr))
        self._imbalance = imbalance[balanced] * to_unit_curvature
        self._solve = stiffness_solver(cycles, self._slope, equilibrium.flow.size)
        self._ruled_out = self._held_moves(equilibrium)

    def gradient(self, benefit: float = 1.0, revenue: float = 0.0) -> FloatArray:
        """The derivative of J in each link's toll, of which each layer pays its toll factor."""
        return np.asarray(self._layers.toll_factor @ self.layer_gradient(benefit, revenue))

    def curvature(self, directions: FloatArray, benefit: float, revenue: float) -> FloatArray:
        """Gauss-Newton's Hessian of −J, along these columns of link tolls."""
        by_layer = sparse.kron(self._layers.toll_factor[:, np.newaxis], directions, format="csr")
        return self.layer_curvature(csr_array(by_layer), benefit, revenue)

    def layer_gradient(
        self, benefit: float, revenue: float, handling: FloatArray | float = 0.0
    ) -> FloatArray:
        """The derivative of J, less `handling` for each vehicle, by layer and link."""
        layers = self._layers
        pce = layers.pce[:, np.newaxis]
        takings = (revenue * self._layer_toll - handling) / pce
        on_links = takings - benefit * self._social_cost
        on_pairs = benefit * self._pair_benefit
        by_cycle = self._own_cycles @ np.concatenate([on_links.ravel(), on_pairs])
        # At the exact equilibrium no imbalance is left, and on a flat cycle a little would mislead.
        by_cycle += benefit * layers.weight[self._layer] * self._imbalance
        through_flows = self._in_tolls(self._moves(by_cycle)).reshape(on_links.shape)
        return np.asarray(revenue * self._layer_flow / pce - through_flows)

    def layer_curvature(self, directions: csr_array, benefit: float, revenue: float) -> FloatArray:
        """Gauss-Newton's Hessian of −J along these columns, which have a row a layer and link."""
        pushes = (self._felt @ directions).toarray()
        moves = self._moves(pushes)
        response = self._cycles.T @ moves
        congestion = moves.T @ (self._cycles @ (self._social_slope[:, np.newaxis] * response))
        if not revenue:
            return np.asarray(benefit * congestion)
        turnover = self._layers.money_per_time * pushes.T @ moves
        return np.asarray(benefit * congestion + 2 * abs(revenue) * turnover)

    def layer_product(self, change: FloatArray, benefit: float, revenue: float) -> FloatArray:
        """That Hessian times one change of what each layer pays on each link."""
        pushes = self._felt @ change
        response = self._cycles.T @ self._moves(pushes)
        congestion = self._cycles @ (self._social_slope * response)
        turnover = self._layers.money_per_time * pushes
        return self._in_tolls(self._moves(benefit * congestion + 2 * abs(revenue) * turnover))

    def layer_probes(self, count: int, random: np.random.Generator) -> FloatArray:
        """Random columns R for which R·Rᵀ is, on average, the Hessian of minus the net benefit.

        A few of them estimate its whole diagonal, each for the price of one solve.
        """
        signs = random.choice([-1.0, 1.0], (self._slope.size, count))
        pushes = self._cycles @ (np.sqrt(self._social_slope / count)[:, np.newaxis] * signs)
        return self._in_tolls(self._moves(pushes))

    def _by_layer(self, cycles: csr_array, layer: IntArray) -> csr_array:
        """The same cycles with a column for each layer and link, and then for each OD pair."""
        links = self._links
        last = len(self._layers) - 1
        if last == 0:
            return cycles
        on_a_link = cycles.indices < links
        shift = np.where(on_a_link, np.repeat(layer, np.diff(cycles.indptr)), last) * links
        shape = (cycles.shape[0], cycles.shape[1] + last * links)
        return csr_array((cycles.data, cycles.indices + shift, cycles.indptr), shape)

    def _held_moves(self, equilibrium: Assignment) -> FloatArray:
        """The moves that binding side constraints rule out, for `_moves` to take away."""
        side = equilibrium.problem.side_rows
        held = (equilibrium.multipliers != 0) | (side.lower == side.upper)
        if not (held.any() and self._layer.size):
            return np.zeros((self._layer.size, 0))
        rows = sparse.hstack([side.links, side.pairs], format="csr")[held][:, : self._slope.size]
        normals = linalg.orth((self._cycles @ rows.T).toarray(), rcond=_RANK)
        if not normals.size:
            return np.asarray(normals)
        moves = self._solve(normals)
        stiffness, axes = linalg.eigh(normals.T @ moves)
        return np.asarray(moves @ axes / np.sqrt(stiffness))

    def _moves(self, pushes: FloatArray) -> FloatArray:
        """The flow round each cycle that balances these pushes on them, or each column of them."""
        if len(self._layers) > 1:
            # Keep the part of the pushes that some move can balance.
            response = self._cycles.T @ self._solve(pushes)
            pushes = self._cycles @ (self._slope * response.T).T
        moves = self._solve(pushes)
        if self._ruled_out.size:
            moves = moves - self._ruled_out @ (self._ruled_out.T @ pushes)
        return moves

    def _in_tolls(self, moves: FloatArray) -> FloatArray:
        """Each layer's part of these moves, by link, for each unit of money."""
        return np.asarray(self._felt.T @ moves)


def _paid(equilibrium: Assignment, worth: FloatArray) -> FloatArray:
    """What each layer pays on each link, in time, and then each OD pair's cost as an arc."""
    problem = equilibrium.problem
    tolls = equilibrium.layer_toll / problem.layers.value_of_time[:, np.newaxis]
    on_links = equilibrium.layer_cost + tolls
    on_pairs = -worth
    if equilibrium.multipliers.size:
        on_links = on_links + equilibrium.constraint_cost
    if equilibrium.multipliers.size and on_pairs.size:
        on_pairs = on_pairs + equilibrium.multipliers @ problem.side_rows.pairs
    return np.concatenate([on_links.ravel(), on_pairs])


def _social_cost(equilibrium: Assignment) -> FloatArray:
    """By layer and link, what one more car equivalent takes from the net benefit."""
    problem = equilibrium.problem
    own = equilibrium.time + problem.network.distance_weight * problem.network.length
    others = equilibrium.externality + existing_toll_cost(problem)
    return np.outer(problem.layers.weight, own) + others


def _social_slope(
    equilibrium: Assignment, slope: FloatArray, pair_weight: FloatArray
) -> FloatArray:
    """How fast that grows, for the mean traveller, on each link and then each OD pair."""
    flow = equilibrium.flow
    delay = equilibrium.problem.network.delay
    layers = equilibrium.problem.layers
    link_slope, demand_slope = np.split(slope, [flow.size])
    growth = np.maximum(link_slope + delay.slope(flow) + flow * delay.curvature(flow), 0.0)
    return np.concatenate([layers.share @ layers.weight * growth, pair_weight * demand_slope])


def _inverse_demand(equilibrium: Assignment) -> tuple[FloatArray, FloatArray]:
    """What each OD pair's last trip is worth, and how fast that falls; empty if demand is fixed."""
    demand = equilibrium.problem.stacked_demand
    if not isinstance(demand, VariableDemand):
        return np.zeros(0), np.zeros(0)
    trips = np.maximum(equilibrium.trips, _FEWEST_TRIPS * (equilibrium.trips.mean() or 1.0))
    step = _DIFFERENCE * trips
    fall = demand.inverse(trips - step) - demand.inverse(trips + step)
    return demand.inverse(equilibrium.trips), np.maximum(fall / (2 * step), 0.0)
