"""The static logit stochastic user equilibrium (SUE) as an oracle."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

from toll_opt import progress
from toll_opt.errors import InputError, listing
from toll_opt.network import ConstantElasticityDemand, Problem
from toll_opt.network.arrays import FloatArray, require_numbers, set_fields
from toll_opt.network.assignment import class_columns, existing_toll_cost
from toll_opt.network.demand import VariableDemand
from toll_opt.network.graph import LinkValues
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.logit_routes import Routes
from toll_opt.oracles.policies.fixed import fixed_tolls
from toll_opt.oracles.units import units_of
from toll_opt.solvers.engine.assign import assign

_ITERATIONS = 300
_SHORTEST_STEP = 1e-10
_LEAST_KEPT = 0.1  # of a link's flow, in one step
_ROUND_OFF = 1e-13  # of the objective's terms
_REFERENCE_GAP = 1e-10
_WORTH_REPORTING = 100_000  # arcs
_COST_STEP = 1e-6  # of the mean logsum, for the slope of demand

# A rough Newton step won't do: the response multiplies its error, and grows with the dispersion.
_STEP_TOLERANCE = 1e-5
_STEP_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class LogitEquilibrium:
    """Flows v = L(s(v) + toll), where L shares each pair's trips in proportion to exp(−θ·cost).

    A pair's cost, which elastic demand answers to, is the logsum S = −ln Σ exp(−θ·route cost)/θ.
    Welfare is user benefit − Σ trips·S + revenue. With classes, each adds the toll to its costs
    at its own value of time, and all have the same θ.

    Attributes:
        dispersion: θ, for each unit of the network's time. The larger, the nearer to Wardrop.
        gap: the Σ|v − L| / ΣL to reach.
        reference_cost: the link costs that decide which routes exist: those that lead ever
            farther from the origin. By default, the costs at the untolled Wardrop equilibrium.
    """

    problem: Problem
    dispersion: float
    _: KW_ONLY
    gap: float = 1e-10
    reference_cost: LinkValues | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        settings = np.array([self.dispersion, self.gap], float)
        require_numbers(settings, "A logit setting", ["dispersion", "gap"], "positive")
        if names := self.problem.side_rows.names:
            raise InputError(
                "LogitEquilibrium can't honour side constraints or a gravity model's trip ends: "
                f"{listing(names, 3)}. Remove them, or use StaticEquilibrium."
            )
        if self.reference_cost is not None:
            cost = self.problem.network.link_vector(self.reference_cost, "A reference cost")
            require_numbers(cost, "A reference cost", self.problem.network.links)
            set_fields(self, reference_cost=cost)

    @cached_property
    def routes(self) -> Routes:
        """The routes on offer, found at the first evaluation and kept for all later ones."""
        if self.reference_cost is not None:
            return Routes(self.problem, np.asarray(self.reference_cost))
        with progress.task():
            untolled = assign(self.problem, gap=_REFERENCE_GAP, threads=1)
            if progress.interrupted() and not untolled.converged:
                raise KeyboardInterrupt  # or the routes of half an equilibrium would be kept
        return Routes(self.problem, untolled.cost)

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """The outcome's `detail` has `flows` and `trips`, with each pair's logsum."""
        tolls = fixed_tolls(self, policy, self.problem.network.links)
        flow = warm_start.state if warm_start else None
        if not (isinstance(flow, np.ndarray) and flow.shape == tolls.shape):
            flow = _Loading(self, tolls, np.zeros(tolls.size)).loaded
        loading = _Loading(self, tolls, flow)
        for iteration in range(_ITERATIONS):
            if loading.gap <= self.gap or (better := loading.improved()) is None:
                break
            loading = better
            if loading.share.size > _WORTH_REPORTING:
                progress.report(f"Logit: iteration {iteration + 1}, gap {loading.gap:.1e}")
        return self._outcome(loading)

    def _outcome(self, loading: "_Loading") -> Outcome:
        problem = self.problem
        layers = problem.layers
        for layer, demand in enumerate(layers.demands):
            logsum = loading.logsum[layers.pairs_of(layer)]
            if isinstance(demand, ConstantElasticityDemand) and logsum.min() <= 0:
                raise InputError(
                    "A logsum cost is not positive, so demand of constant elasticity has no "
                    "bound. Raise the dispersion, or use another demand model."
                )
        layer_flow = self.routes.by_layer(loading.arc_flow)
        vehicles = layer_flow / layers.pce[:, np.newaxis]
        time = problem.network.delay.time(loading.loaded)
        trips = loading.trips / layers.pce[problem.pair_layer]
        by_link = {"flow": loading.loaded, "time": time, "toll": loading.tolls}
        return Outcome(
            total_travel_time=float(vehicles.sum(axis=0) @ time),
            welfare=_welfare(problem, loading, layer_flow),
            revenue=float(layers.toll_factor @ vehicles @ loading.tolls),
            throughput=float(trips.sum()),
            converged=loading.gap <= self.gap,
            gap=loading.gap,
            detail={
                "flows": problem.network.link_table(by_link | class_columns(problem, layer_flow)),
                "trips": _trip_table(problem, trips, loading.logsum),
            },
            state=loading.flow,
            units=units_of(problem),
        )


def _welfare(problem: Problem, loading: "_Loading", layer_flow: FloatArray) -> float:
    """Travellers' surplus with what they pay given back, counted as `Assignment` counts it."""
    network = problem.network
    layers = problem.layers
    tolls = loading.tolls + network.toll_weight * network.existing_toll
    felt = np.outer(layers.time_per_money, tolls)
    before_tolls = loading.surplus + (layer_flow * felt).sum(axis=1)
    return float(layers.weight @ before_tolls - loading.loaded @ existing_toll_cost(problem))


def _trip_table(problem: Problem, trips: FloatArray, logsum: FloatArray) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_tuples(problem.stacked_demand.pairs, names=["from", "to"])
    table = pd.DataFrame({"trips": trips, "logsum": logsum}, pairs)
    if not problem.classes:
        return table
    layer = pd.Index(problem.layers.names, name="layer")[problem.pair_layer]
    return table.set_index(layer, append=True).reorder_levels(["layer", "from", "to"])


class _Loading:
    """What travellers would do at the costs of some link flows, and Newton's step from there.

    Attributes:
        surplus: by layer, the benefit of its trips less their logsum costs.
    """

    def __init__(self, oracle: LogitEquilibrium, tolls: FloatArray, flow: FloatArray) -> None:
        self.oracle = oracle
        self.tolls = tolls
        self.flow = flow
        problem = oracle.problem
        delay = problem.network.delay
        time = delay.time(flow)
        cost = time + problem.fixed_cost + np.outer(problem.layers.time_per_money, tolls)
        self.logsum, self.share = oracle.routes.choose(cost, oracle.dispersion)

        demand = problem.stacked_demand
        self.trips = demand.trips_at(self.logsum)
        benefit = demand.benefit(self.trips) if isinstance(demand, VariableDemand) else 0.0
        self.surplus = np.bincount(problem.pair_layer, benefit - self.trips * self.logsum)
        self.arc_flow = oracle.routes.spread(self.share, self.trips)
        self.loaded = oracle.routes.by_link(self.arc_flow)
        self.gap = float(np.abs(self.loaded - flow).sum() / (self.loaded.sum() or 1.0))
        # Sheffi and Powell's (1982) objective, whose gradient is s′(v)·(v − L).
        self.merit = float(self.surplus.sum() + flow @ time - delay.integral(flow).sum())

    def improved(self) -> "_Loading | None":
        """The longest part of Newton's step that helps, or None if round-off has won."""
        direction = self._direction()
        noise = _ROUND_OFF * (abs(self.merit) + abs(self.surplus.sum()))
        least_flow = _LEAST_KEPT * np.minimum(self.flow, self.loaded)
        step = 1.0
        while step > _SHORTEST_STEP:
            flow = np.maximum(self.flow + step * direction, least_flow)
            trial = _Loading(self.oracle, self.tolls, flow)
            change = trial.merit - self.merit
            if change < -noise or (change <= noise and trial.gap < self.gap):
                return trial
            step /= 2
        return None

    def _direction(self) -> FloatArray:
        """Solve (I + HD)·d = L − v, where H = −∂L/∂cost and D = diag s′.

        With R = √D it is symmetric, (I + RHR)·Rd = R(L − v), and suits conjugate gradients.
        """
        excess = self.loaded - self.flow
        root = np.sqrt(self.oracle.problem.network.delay.slope(self.flow))
        system = LinearOperator(
            (root.size, root.size), lambda y: y + root * self._deterred(root * y), dtype=float
        )
        scaled, _ = cg(system, root * excess, rtol=_STEP_TOLERANCE, maxiter=_STEP_ITERATIONS)
        return excess - self._deterred(root * scaled)

    def _deterred(self, rise: FloatArray) -> FloatArray:
        """H·rise: the flow that each link loses to a small rise in link costs."""
        routes = self.oracle.routes
        logsum, dearer = routes.respond(self.share, rise)
        diverted = self.oracle.dispersion * self.arc_flow * dearer
        return routes.by_link(routes.spread(self.share, self._sensitivity * logsum, diverted))

    @cached_property
    def _sensitivity(self) -> FloatArray:
        """−∂trips/∂cost. A difference is close enough: it only steers."""
        demand = self.oracle.problem.stacked_demand
        if not isinstance(demand, VariableDemand):
            return np.zeros(self.trips.size)
        step = _COST_STEP * (np.abs(self.logsum).mean() or 1.0)
        return (self.trips - demand.trips_at(self.logsum + step)) / step
