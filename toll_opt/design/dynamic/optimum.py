"""A local system optimum of any size, from path marginal costs (Shen, Nie and Zhang, 2007).

The loading's adjoint gives what one more vehicle on each path and in each period costs everyone.
Travellers are moved to where that is least. It jumps wherever a link just fills, so moves follow
its running mean and shorten as they go.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.dynamic.descent import stages
from toll_opt.network.arrays import FloatArray
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium
from toll_opt.oracles.dynamic.choice_kernels import project
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point, Start
from toll_opt.oracles.dynamic.externality import Externality, require_cells
from toll_opt.oracles.dynamic.sensitivity import loss_at, own_loss, weights_of
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies.fixed import FixedTolls

MOVES = 400

_FIRST_STEP = 0.2  # the share moved off a path whose marginal cost is a trip's cost too high
_LAST_STEP = 0.02  # as a share of the first
_LARGEST_MOVE = 0.1  # of a share, or of the logarithm of a period's trips
_MOMENTUM = 0.5
_TOLL_MEMORY = 0.95  # of the running mean of the links' external costs
_SEARCH_SPACING = 10  # moves between searches for paths
_SHUT = -1e6  # a target that no projection lifts above zero


@dataclass(frozen=True, eq=False)
class DynamicOptimum:
    """The least total cost found when a planner picks everyone's path, and time if it is chosen.

    It is a local optimum, and no bound: other flows may cost less.

    Attributes:
        outcome: its figures and tables. They are those of no equilibrium, so it has no gap.
        external_cost: by time of entry and link, what one more car costs the others, in money.
    """

    oracle: DynamicEquilibrium = field(repr=False)
    outcome: Outcome
    external_cost: pd.DataFrame = field(repr=False)

    @property
    def total_cost(self) -> float:
        """In money: time, schedule delay and fixed costs."""
        return -self.outcome.welfare


def system_optimum(
    oracle: DynamicEquilibrium,
    start: Outcome | None = None,
    *,
    moves: int = MOVES,
    time_limit: float | None = None,
) -> DynamicOptimum:
    """Descend on the total cost, from an outcome of this oracle or from the free-flow paths.

    A move costs about four loadings. At the time limit, or on Ctrl-C, the best so far comes back.

    Raises:
        InputError: if the oracle's loader is not cell transmission.
    """
    require_count(moves=moves)
    require_time_limit(time_limit)
    run = oracle.run(FixedTolls(), Deterministic())
    require_cells(run)
    with progress.task():
        planner = _Planner(run)
        best = point = run.load(oracle.start_from(start) or run.cold_start())
        try:
            for move, done in enumerate(stages(moves, progress.Deadline(time_limit))):
                if move % _SEARCH_SPACING == 1:
                    point = planner.widened(point)
                point = planner.moved(point, _FIRST_STEP * _LAST_STEP**done)
                best = min(best, point, key=lambda each: loss_at(run, each, "welfare"))
        except KeyboardInterrupt:
            progress.interrupt()
        outcome = oracle.outcome(run, replace(best, gap=0.0))
    inflow = outcome.detail["inflow"]
    external = pd.DataFrame(planner.external_cost.T[: len(inflow)], inflow.index, inflow.columns)
    return DynamicOptimum(oracle, replace(outcome, gap=None), external)


class _Planner:
    """Moves travellers by their marginal costs, and keeps the running means of those."""

    def __init__(self, run: Equilibrium) -> None:
        self._run = run
        shape = len(run.problem.network.links), run.problem.steps
        self._cars = np.zeros(shape)
        self._effects = np.zeros(shape)
        self._external: FloatArray | None = None

    @property
    def external_cost(self) -> FloatArray:
        """By link and step of entry."""
        shape = self._cars.shape
        return np.divide(self._effects, self._cars, out=np.zeros(shape), where=self._cars > 0)

    def widened(self, point: Point) -> Point:
        """The same traffic, with the paths that are cheapest once external costs count."""
        routes = point.split.routes
        tolls = self.external_cost.clip(0.0)
        added = self._run.cheaper_paths(routes, point.loading, tolls, every=False)
        self._external = None
        return self._run.with_paths(point, added)

    def moved(self, point: Point, step: float) -> Point:
        """One move down the marginal costs."""
        run = self._run
        split = point.split
        routes = split.routes
        marginal = own_loss(run, point, "welfare") + self._external_by_path(point)
        mean = routes.by_pair(np.add, split.share * marginal)
        change = -step * (marginal - mean[routes.pair]) / split.scale
        target = split.share + change.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        if split.banned is not None:
            target[split.banned] = _SHUT
        no_memory = np.zeros(target.shape[1])
        project.sized(target.size)(
            routes.first_path, split.share, target, no_memory, np.zeros(len(target))
        )
        if point.timing and run.timer:
            trips = run.travellers.by_class(split.demand[routes.first_path[:-1]])
            level = run.travellers.by_class(mean)
            total = np.maximum(trips.sum(axis=2, keepdims=True), np.finfo(float).tiny)
            usual = (trips * level).sum(axis=2, keepdims=True) / total
            above = np.divide(level - usual, usual, out=np.zeros(level.shape), where=usual > 0)
            growth = (-step * above).clip(-_LARGEST_MOVE, _LARGEST_MOVE).reshape(mean.shape)
            target *= run.timer.balanced(point.timing.multiple * np.exp(growth))[routes.pair]
        return run.load(Start(routes, target))

    def _external_by_path(self, point: Point) -> FloatArray:
        externality = Externality(self._run, point)
        effect = externality.effect(point.split.flow, weights_of(self._run, "welfare"))
        for mean, latest in zip(
            (self._cars, self._effects), externality.by_link(effect), strict=True
        ):
            mean *= _TOLL_MEMORY
            mean[:, : latest.shape[1]] += latest
        before = effect.of_vehicle if self._external is None else self._external
        self._external = _MOMENTUM * before + (1 - _MOMENTUM) * effect.of_vehicle
        return self._external
