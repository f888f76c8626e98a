"""Dynamic equilibrium as an oracle."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from toll_opt import progress
from toll_opt.errors import InputError, unknown
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.problem import require_dynamic
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.dynamic.choice import Deterministic, Logit, RouteChoice
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Start
from toll_opt.oracles.dynamic.loaders import LOADERS, LoaderName
from toll_opt.oracles.dynamic.outcome import outcome_of
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.policies.fixed import FixedTolls


class _State(NamedTuple):
    shape: tuple[object, ...]
    start: Start


@dataclass(frozen=True, eq=False)
class DynamicEquilibrium:
    """Route choice in equilibrium with a network loading. It uses no random numbers.

    An outcome's welfare is minus the value of all time, schedule delay and fixed link costs. Its
    detail has `paths` and `links`, with totals, and by time and link `inflow`, `density`,
    `travel_time`, `origin_queue` and `toll`.

    Attributes:
        period: those who depart within one such time split alike among paths. It is rounded to
            whole time steps, and is one step by default.
        max_loadings: after which the best point so far is returned.
    """

    problem: DynamicProblem
    loader: LoaderName = "cell-transmission"
    choice: RouteChoice = field(default_factory=Deterministic)
    _: KW_ONLY
    period: float | None = None
    max_loadings: int = 1000

    def __post_init__(self) -> None:
        require_dynamic(self.problem)
        if self.loader not in LOADERS:
            raise unknown("loader", self.loader, LOADERS)
        if not isinstance(self.choice, RouteChoice):
            raise InputError(
                f"choice is Deterministic() or Logit(dispersion), not {self.choice!r}."
            )
        if self.period is not None:
            require_positive(period=self.period)
        require_count(max_loadings=self.max_loadings)

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        require_signals(self, policy, READINGS | {"paths"})
        with progress.task():
            run = self._run(policy)
            problem = self.problem
            state = warm_start and warm_start.state
            network = (problem.network.tail.tobytes(), problem.network.head.tobytes())
            shape = (network, problem.demand.pairs, dict(problem.paths), run.leaving.size)
            warm = state.start if isinstance(state, _State) and state.shape == shape else None
            if isinstance(self.choice, Logit):
                point = run.solve(self._logit_start(run, warm), self.max_loadings, eager=False)
            else:
                point = run.solve(warm or run.cold_start(), self.max_loadings, eager=True)
        return outcome_of(run, point, _State(shape, Start(point.split.routes, point.split.share)))

    def _run(self, policy: Policy) -> Equilibrium:
        problem = self.problem
        steps = max(round((self.period or 0.0) / problem.time_step), 1)
        loader = LOADERS[self.loader](problem)
        return Equilibrium(loader, Tariff(problem, policy), self.choice, steps)

    def _logit_start(self, run: Equilibrium, warm: Start | None) -> Start:
        """Logit's answer depends on the set of paths, so a warm start gives only the shares."""
        given = len(set(run.finder.given.values())) == len(self.problem.demand.pairs)
        routes, share = run.cold_start() if given else self._untolled
        if progress.interrupted():
            vars(self).pop("_untolled", None)  # it may be unfinished
        if warm is None:
            return Start(routes, share)
        share = routes.carried(warm.share, warm.routes) + 1e-9 * share
        return Start(routes, share / routes.by_pair(np.add, share)[routes.pair])

    @cached_property
    def _untolled(self) -> Start:
        run = self._run(FixedTolls())
        split = run.solve(run.cold_start(), self.max_loadings, eager=True).split
        return Start(split.routes, split.share)
