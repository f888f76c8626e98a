"""Dynamic equilibrium as an oracle."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.errors import InputError, unknown
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.problem import require_dynamic
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.dynamic.choice import DepartureChoice, Deterministic, Logit, RouteChoice
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point, Start
from toll_opt.oracles.dynamic.loaders import LOADERS, LoaderName
from toll_opt.oracles.dynamic.outcome import outcome_of
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.policies.fixed import FixedTolls

_TRACE = 1e-9  # of the cold start's shares, kept in a warm one so that no pair is left empty
_TIGHTER = 0.5  # the share of the gap asked for at which a recheck aims
_LONGER = 0.25  # the share of `max_loadings` for which it goes on with an equilibrium


class _State(NamedTuple):
    shape: tuple[object, ...]
    start: Start


@dataclass(frozen=True, eq=False)
class DynamicEquilibrium:
    """Travellers' choices in equilibrium with a network loading. No seed changes it.

    An outcome's welfare is minus the value of all time, schedule delay and fixed link costs, and
    of departing at other times than the demand's own. Its detail has `paths` and `links`, with
    totals, and by time and link `inflow`, `density`, `travel_time`, `origin_queue` and `toll`.
    It has `classes` and `departures` too, where there are classes or a choice of time.

    Attributes:
        period: those who depart within one such time split alike among paths. It is rounded to
            whole time steps, and is one step by default.
        max_loadings: after which the best point so far is returned.
        departure: lets travellers choose their period of departure too.
    """

    revision: ClassVar[int] = 2

    problem: DynamicProblem
    loader: LoaderName = "cell-transmission"
    choice: RouteChoice = field(default_factory=Deterministic)
    _: KW_ONLY
    period: float | None = None
    max_loadings: int = 1000
    departure: DepartureChoice | None = None

    def __post_init__(self) -> None:
        require_dynamic(self.problem, classes=True)
        if self.loader not in LOADERS:
            raise unknown("loader", self.loader, LOADERS)
        if not isinstance(self.choice, RouteChoice):
            raise InputError(
                f"choice is Deterministic() or Logit(dispersion), not {self.choice!r}."
            )
        if not isinstance(self.departure, DepartureChoice | None):
            raise InputError(f"departure is DepartureChoice(dispersion), not {self.departure!r}.")
        if self.period is not None:
            require_positive(period=self.period)
        require_count(max_loadings=self.max_loadings)

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """The equilibrium under the policy.

        Deterministic choice may have many equilibria. So that the answer doesn't hang on an
        arbitrary start, a warm start is ignored unless it is near enough to save time.
        """
        with progress.task():
            run = self.run(policy)
            start = self.start_from(warm_start)
            if start and isinstance(self.choice, Deterministic) and self.run(policy).is_far(start):
                start = None
            return self.outcome(run, self.solved(run, start))

    def recheck(self, policy: Policy, outcome: Outcome | None = None) -> Outcome:
        """Solve again, to half the gap: from the policy's outcome, or else from a random start.

        How far the figures then move shows how far they can be trusted. The random start is the
        same every time, and the result has converged if it is within the usual gap.
        """
        with progress.task():
            tighter = replace(self.choice, gap=_TIGHTER * self.choice.gap)
            run = self.run(policy, tighter)
            eager = isinstance(tighter, Deterministic)
            if start := self.start_from(outcome):
                point = run.solve(start, ceil(_LONGER * self.max_loadings), eager=eager)
            else:
                point = run.solve(run.scattered(self.opening(run)), self.max_loadings, eager=eager)
            run.choice = self.choice
            return self.outcome(run, point)

    def run(self, policy: Policy, choice: RouteChoice | None = None) -> Equilibrium:
        """The workings of one equilibrium, not yet begun, for methods that look inside it."""
        require_signals(self, policy, READINGS | {"paths"})
        loader = LOADERS[self.loader](self.problem)
        tariff = Tariff(self.problem, policy)
        choice = choice or self.choice
        return Equilibrium(loader, tariff, choice, self._steps_in_period, self.departure)

    def solved(self, run: Equilibrium, start: Start | None = None) -> Point:
        """The run's equilibrium, from these choices or afresh."""
        eager = isinstance(self.choice, Deterministic)
        return run.solve(self.opening(run, start), self.max_loadings, eager=eager)

    def opening(self, run: Equilibrium, start: Start | None = None) -> Start:
        """The choices with which a run begins, given these or none."""
        if isinstance(self.choice, Logit):
            return self._logit_start(run, start)
        return start or run.cold_start()

    def outcome(self, run: Equilibrium, point: Point) -> Outcome:
        """The figures and tables of a point, from which `evaluate` can also start."""
        return outcome_of(run, point, _State(self._shape, point.start))

    def start_from(self, outcome: Outcome | None) -> Start | None:
        """The choices of an outcome, if they are choices on this problem."""
        state = outcome and outcome.state
        return state.start if isinstance(state, _State) and state.shape == self._shape else None

    @property
    def _steps_in_period(self) -> int:
        return max(round((self.period or 0.0) / self.problem.time_step), 1)

    @property
    def _shape(self) -> tuple[object, ...]:
        problem = self.problem
        network = (problem.network.tail.tobytes(), problem.network.head.tobytes())
        periods = -(-problem.departures.shape[1] // self._steps_in_period)
        classes = [(g.banned.tobytes(), (g.share > 0).tobytes()) for g in problem.groups]
        # Chosen times are multiples of the demand's profile, and fit no other.
        profile = self.departure and problem.demand.rates.tobytes()
        return (network, problem.demand.pairs, dict(problem.paths), periods, classes, profile)

    def _logit_start(self, run: Equilibrium, warm: Start | None) -> Start:
        """Logit's answer depends on the set of paths, so a warm start gives only the shares."""
        given = len(set(run.finder.given.values())) == len(self.problem.demand.pairs)
        routes, share = run.cold_start() if given else self._untolled
        if progress.interrupted():
            vars(self).pop("_untolled", None)  # it may be unfinished
        if warm is None:
            return Start(routes, share)
        share = routes.carried(warm.share, warm.routes) + _TRACE * share
        scaling = warm.routes.by_pair(np.add, warm.share) / routes.by_pair(np.add, share)
        return Start(routes, share * scaling[routes.pair])

    @cached_property
    def _untolled(self) -> Start:
        run = self.run(FixedTolls())
        return run.solve(run.cold_start(), self.max_loadings, eager=True).start
