"""The flows of one solve, and the two steps that the main loop takes on them."""

import numpy as np

from toll_opt.errors import UnboundedError
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand
from toll_opt.network.warm_start import Cycles
from toll_opt.solvers.engine import shift_kernels
from toll_opt.solvers.engine.costs import Costs
from toll_opt.solvers.engine.demand_trees import DemandTrees
from toll_opt.solvers.engine.elements import fit_pairs, new_elements
from toll_opt.solvers.engine.penalties import Penalties
from toll_opt.solvers.engine.pool import Pools, make_pools
from toll_opt.solvers.engine.shift_kernels import Flows
from toll_opt.solvers.engine.starts import cold_start, start_from

_ROUND_OFF = 1e-13  # as a share of the subsidy that cancels a link's cost
_ENDLESS_FLOW = 100  # times all trips, on one link

_MANY_PAIRS = 1000  # beyond which a cycle for each OD pair is dearer than a tree for each origin

# A round is several sweeps over the cycles, between two looks at those that could not move.
_SWEEPS = 12
_SWEEPS_BEFORE_REFIT = 2  # where the curves only approximate the delay function
# While the routes are far from balanced the cycles are poor ones, and soon exhausted.
_MOST_ROUNDS = ((1e-2, 1), (1e-3, 2), (-np.inf, 40))  # above each gap
_LEAST_ROUNDS = 3  # that are affordable, however many the cycles
_ROUND_WORK_PER_ENTRY = 30  # in the unit of a search's work, origins × links
_SEARCH_OVERHEAD = 20_000  # in the same unit

# A cycle counts as balanced within these shares of a trip's cost.
_SHARE_OF_GAP = 1e-4
_SHARE_OF_TARGET = 1e-2
_LOOSEST = 1e-6


class State:
    """Flows by origin, and the elements (links, OD pairs, side constraints) that they load.

    Attributes:
        cycles: those of the last `measure`.
        trips_by_trees: whether trips are adjusted on trees. The OD pairs then have no cycles.
    """

    cycles: Cycles

    def __init__(
        self, problem: Problem, costs: Costs, threads: int | None, earlier: Assignment | None
    ) -> None:
        self.problem = problem
        self.costs = costs
        links = len(problem.network.links)
        pairs = 0 if problem.has_fixed_demand else problem.pair_row.size
        rows = len(problem.side_rows.names)
        elements = new_elements(links + pairs + rows)
        self.links, self.pairs, self.rows = np.split(elements, [links, links + pairs])
        self.arcs = elements[: links + pairs]
        fit_pairs(self.pairs, problem.layers, costs.weight)

        if earlier is None:
            start = cold_start(problem, costs, threads)
        else:
            start = start_from(earlier, problem, costs, threads)
        self.forest = start.forest
        self.origin_flow = start.origin_flow
        self.trips = start.trips
        if pairs:
            self.pairs["flow"] = start.trips
            self.trips = self.pairs["flow"]
        self.flows = Flows(elements, self.origin_flow, links + pairs, self._all_trips())
        self.total_cost = 1.0
        self.route_error = 1.0
        self.penalties = self._penalties(start.multipliers) if rows else None
        self.trips_by_trees = pairs > _MANY_PAIRS and not rows

    def _penalties(self, multipliers: FloatArray) -> Penalties:
        penalties = Penalties(self.problem, self.rows, multipliers / self.costs.unit)
        self.links["flow"] = self.origin_flow.sum(axis=0)
        empty_cost = self.problem.network.delay.time(np.zeros(self.links.size))
        empty_cost = empty_cost + self.problem.layers.share @ self.problem.fixed_cost
        total = self.links["flow"] @ empty_cost or self._all_trips()
        penalties.start(self.arcs["flow"], self._all_trips(), total)
        return penalties

    def _all_trips(self) -> float:
        return float(self.trips.sum()) or 1.0

    def _price(self) -> None:
        shift_kernels.price_all.sized(self.forest.size)(self.flows)

    def measure(self) -> float:
        """Renew the trees and the cycles, and give the relative gap."""
        # Summing afresh keeps round-off from building up between link flows and origin flows.
        layer_flow = self.problem.by_layer(self.origin_flow)
        flow = self.links["flow"] = layer_flow.sum(axis=0)
        self.costs.renew(self.links, layer_flow)
        if self.penalties:
            self.penalties.measure(self.arcs["flow"])
        self._price()

        cost = self.arcs["cost"].copy()
        if self.penalties:
            cost += self.rows["cost"] @ self.penalties.matrix
        link_cost, pair_cost = np.split(cost, [flow.size])
        # Round-off alone must not take a cost below zero, where the search is far slower.
        link_cost[(link_cost < 0) & (link_cost > _ROUND_OFF * self.costs.toll)] = 0.0
        self.cycles = self.forest.search(
            link_cost if self.trips_by_trees else cost,
            self.origin_flow,
            layer_cost=self.costs.layer_cost,
        )

        # Subsidies could cancel the total, so no link counts for less than its cost without them.
        paid = np.maximum(link_cost, self.links["cost"] - self.costs.toll)
        total = float(flow @ paid)
        if self.costs.layer_cost is not None:
            total += float(np.vdot(layer_flow, self.costs.layer_cost))
        self.total_cost = total or 1.0

        self.route_error = self.forest.excess + self.forest.loop_gain * self._all_trips()
        self.route_error += self._demand_error(pair_cost)
        broken = self.penalties.errors().sum() if self.penalties else 0.0
        return float(self.route_error + broken) / self.total_cost

    def _demand_error(self, pair_cost: FloatArray) -> float:
        """Σ max(trips made, trips wanted) × |least cost − inverse demand|."""
        demand = self.problem.stacked_demand
        if not isinstance(demand, VariableDemand):
            return 0.0
        excess = self.forest.least_cost + pair_cost
        weight = self.costs.weight[self.problem.pair_layer]
        wanted = demand.trips_at((excess - self.pairs["cost"]) / weight)
        at_stake = np.maximum(self.trips, np.minimum(wanted, self._all_trips()))
        return float(at_stake @ np.abs(excess * ~demand.is_fixed))

    def improve(self, gap: float, target: float) -> None:
        """Balance the cycles, for about as long as it took to find them."""
        pools = self._pools()
        trees = None
        if self.trips_by_trees:
            trees = DemandTrees(self.forest, self.flows, self.costs.layer_cost)
        if self.penalties:
            self.penalties.adapt(self.route_error)
        self._price()
        share = max(min(_SHARE_OF_GAP * gap, _LOOSEST), _SHARE_OF_TARGET * target)
        tolerance = share * self.total_cost / self._all_trips()
        for _ in range(self._rounds(pools)):
            if trees:
                trees.shift_trips()
                self._price()
            imbalance = self._balance(pools, tolerance)
            costs_changed = self.costs.refit(self.links)
            if self.penalties:
                self.penalties.update()
            elif imbalance == 0 and not costs_changed and not trees:
                break
            self._price()

    def _pools(self) -> Pools:
        side_rows = self.penalties.matrix if self.penalties else None
        return make_pools(self.cycles, self.problem, side_rows)

    def _rounds(self, pools: Pools) -> int:
        route_gap = self.route_error / self.total_cost
        useful = next(rounds for above, rounds in _MOST_ROUNDS if not route_gap <= above)
        round_work = _ROUND_WORK_PER_ENTRY * pools.cycles.element.size + 1
        if self.trips_by_trees:
            round_work += self.forest.trees.entry.size
        affordable = (self.forest.size + _SEARCH_OVERHEAD) // round_work
        return min(useful, max(_LEAST_ROUNDS, affordable))

    def _balance(self, pools: Pools, tolerance: float) -> float:
        """One round. Gives the imbalance that is left."""
        size = self.forest.size
        if pools.rivals.cycle.size:
            shift_kernels.trade.sized(size)(self.flows, pools.cycles, pools.rivals)
        sweeps = _SWEEPS if self.costs.is_exact else _SWEEPS_BEFORE_REFIT
        return shift_kernels.sweep.sized(size)(self.flows, pools.cycles, sweeps, tolerance)

    def explain_stall(self) -> None:
        """Raise if the gap stays open because there is no equilibrium."""
        is_endless = self.links["flow"].max() > _ENDLESS_FLOW * self._all_trips()
        if self.forest.loop_gain > 0 and is_endless:
            raise UnboundedError(
                "The subsidies pay travellers to drive in circles without end. Reduce them."
            )
        if self.penalties:
            self.penalties.refuse_if_infeasible()
