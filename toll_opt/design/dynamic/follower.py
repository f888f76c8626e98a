"""An equilibrium that follows tolls as they move, a few loadings at a time."""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium
from toll_opt.oracles.dynamic.equilibrium import Point
from toll_opt.oracles.dynamic.sensitivity import EVENNESS, Goal, loss_at, toll_derivative
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.policies.fixed import FixedTolls

_SEARCH_SPACING = 12  # loadings between searches for paths
_BACKWARD_RUNS = 15  # for a derivative; fewer leave out much of the queues' response


class Follower:
    """Its points are rough: never quite converged, and with deterministic choice smoothed.

    They steer a descent. Only fresh equilibria are reported.

    Attributes:
        origin: the point of the outcome from which it was made.
    """

    def __init__(self, oracle: DynamicEquilibrium, goal: Goal, outcome: Outcome) -> None:
        self.goal = goal
        self.run = oracle.run(FixedTolls())
        self.origin = self.run.load(oracle.opening(self.run, oracle.start_from(outcome)))
        self.smooth_by(EVENNESS)

    def smooth_by(self, evenness: float) -> None:
        """Set the smoothing of deterministic choice, and forget the moves so far."""
        self._evenness = evenness
        self._movers = self.run.movers(evenness)

    def followed(self, policy: Policy, point: Point, loadings: int, *, jump: bool = False) -> Point:
        """Where travellers have got to from `point`, after so many moves under the policy.

        Args:
            jump: the point is not the latest, or the policy is far from the latest.
        """
        run = self.run
        if jump:
            self.smooth_by(self._evenness)
        run.tariff = Tariff(run.problem, policy)
        point = run.priced(point.start, point.loading)
        for move in range(loadings):
            if move % _SEARCH_SPACING == 0 and run.worth_searching(point):
                point = run.explored(point, self._movers)
            if point.gap <= run.choice.gap and not isinstance(run.choice, Deterministic):
                break
            point = run.moved(point, self._movers)
        return point

    def slope(self, point: Point) -> FloatArray:
        """The derivative of the loss in each link's toll in each step."""
        return toll_derivative(self.run, point, self.goal, _BACKWARD_RUNS, self._evenness)

    def loss(self, point: Point) -> float:
        """The goal, as something to minimise."""
        return loss_at(self.run, point, self.goal)

    def figures(self, point: Point) -> dict[str, float]:
        """Those that a history lists."""
        return {
            "total_travel_time": point.total_time,
            "welfare": -loss_at(self.run, point, "welfare"),
            "revenue": -loss_at(self.run, point, "revenue"),
            "gap": point.gap,
        }

    def congestion(self) -> float:
        """What the mean trip of `origin` costs above free flow, in money."""
        problem = self.run.problem
        excess = loss_at(self.run, self.origin, "welfare") - problem.free_flow_cost
        return float(excess / np.sum(self.origin.split.flow))
