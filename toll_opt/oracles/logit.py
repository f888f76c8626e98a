"""The static logit stochastic user equilibrium (SUE) as an oracle."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

from toll_opt import progress
from toll_opt.errors import InputError, listing
from toll_opt.network import ConstantElasticityDemand, FixedDemand, Problem
from toll_opt.network.arrays import FloatArray, require_numbers, set_fields
from toll_opt.network.demand import VariableDemand
from toll_opt.network.graph import LinkValues
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.logit_routes import Routes
from toll_opt.oracles.policies.fixed import fixed_tolls
from toll_opt.solvers.engine.assign import assign

_ITERATIONS = 300
_SHORTEST_STEP = 1e-10


@dataclass(frozen=True, eq=False)
class LogitEquilibrium:
    """Flows v = L(s(v) + toll), where L shares each pair's trips in proportion to exp(−θ·cost).

    A pair's cost, which elastic demand answers to, is the logsum S = −ln Σ exp(−θ·route cost)/θ.
    Welfare is user benefit − Σ trips·S + revenue.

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
        if self.reference_cost is not None:
            return Routes(self.problem, np.asarray(self.reference_cost))
        with progress.task():
            untolled = assign(self.problem, gap=1e-10, threads=1)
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
            if loading.share.size > 100_000:
                progress.report(f"Logit: iteration {iteration + 1}, gap {loading.gap:.1e}")
        return self._outcome(loading)

    def _outcome(self, loading: "_Loading") -> Outcome:
        network, demand, flow = self.problem.network, self.problem.demand, loading.loaded
        if isinstance(demand, ConstantElasticityDemand) and loading.logsum.min() <= 0:
            raise InputError(
                "A logsum cost is not positive, so demand of constant elasticity has no bound. "
                "Raise the dispersion, or use another demand model."
            )
        time, revenue = network.delay.time(flow), float(flow @ loading.tolls)
        pairs = pd.MultiIndex.from_tuples(demand.pairs, names=["from", "to"])
        return Outcome(
            total_travel_time=float(flow @ time),
            welfare=loading.surplus + revenue,
            revenue=revenue,
            throughput=float(loading.trips.sum()),
            converged=loading.gap <= self.gap,
            gap=loading.gap,
            detail={
                "flows": network.link_table({"flow": flow, "time": time, "toll": loading.tolls}),
                "trips": pd.DataFrame({"trips": loading.trips, "logsum": loading.logsum}, pairs),
            },
            state=loading.flow,
        )


class _Loading:
    """What travellers would do at the costs of some link flows, and Newton's step from there."""

    def __init__(self, oracle: LogitEquilibrium, tolls: FloatArray, flow: FloatArray) -> None:
        self.oracle, self.tolls, self.flow = oracle, tolls, flow
        network, demand, routes = oracle.problem.network, oracle.problem.demand, oracle.routes
        time = network.delay.time(flow)
        cost = time + network.fixed_cost + tolls
        self.logsum, self.share = routes.choose(cost, oracle.dispersion)
        if isinstance(demand, VariableDemand):
            self.trips = demand.trips_at(self.logsum)
            benefit = demand.benefit(self.trips).sum()
        else:
            assert isinstance(demand, FixedDemand)
            self.trips, benefit = demand.trips, 0.0
        self.surplus = float(benefit - self.trips @ self.logsum)
        self.arc_flow = routes.spread(self.share, self.trips)
        self.loaded = routes.by_link(self.arc_flow)
        self.gap = float(np.abs(self.loaded - flow).sum() / (self.loaded.sum() or 1.0))
        # Sheffi and Powell's (1982) objective, whose gradient is s′(v)·(v − L).
        self.merit = self.surplus + float(flow @ time - network.delay.integral(flow).sum())

    def improved(self) -> "_Loading | None":
        """The longest part of Newton's step that helps, or None if round-off has won."""
        direction, step = self._direction(), 1.0
        noise = 1e-13 * (abs(self.merit) + abs(self.surplus))
        while step > _SHORTEST_STEP:
            flow = np.maximum(
                self.flow + step * direction, 0.1 * np.minimum(self.flow, self.loaded)
            )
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
        # A rough solve won't do: H multiplies its error, and H grows with the dispersion.
        scaled, _ = cg(system, root * excess, rtol=1e-5, maxiter=1000)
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
        demand = self.oracle.problem.demand
        if not isinstance(demand, VariableDemand):
            return np.zeros(self.trips.size)
        step = 1e-6 * (np.abs(self.logsum).mean() or 1.0)
        return (self.trips - demand.trips_at(self.logsum + step)) / step
