"""What a second-best design must serve: its periods and scenarios, each solved without tolls."""

from collections.abc import Sequence

import numpy as np

from toll_opt import progress
from toll_opt.design.second_best.appraisal import Appraisal, Reference, baseline
from toll_opt.design.stress.trial import LEAST_GAIN
from toll_opt.errors import InputError, listing
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.periods import Period, period_problems, require_compatible
from toll_opt.network.pricing import Pricing
from toll_opt.network.scenarios import Robust, Scenario, scenario_weights, with_sources
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best.cases import Case, Cases
from toll_opt.solvers.second_best.landscape import Landscape, gaps_for, is_huge


class Setting:
    """The forecast, and the scenarios of a robust design. Making one solves them.

    Attributes:
        forecast: a reference for each period, or one for the problem itself.
        scenarios: those that were asked for, to design for or only to judge by.
        gap: that of every equilibrium that is reported.
    """

    def __init__(
        self,
        problem: Problem,
        periods: Sequence[Period] = (),
        robust: Robust | None = None,
        scenarios: Sequence[Scenario] | None = None,
    ) -> None:
        problems = period_problems(problem, periods)
        self.scenarios = _asked_for(robust, scenarios)
        require_compatible(periods, self.scenarios)
        self.problem = with_sources(problem, [*periods, *self.scenarios])
        self.periods = tuple(periods)
        self.robust = robust
        self.gap = gaps_for(problem).report
        self.notes: list[str] = []
        problems = problems or {"": self.problem}
        # Every scenario is checked before anything is solved.
        changed = [[each.apply(own) for own in problems.values()] for each in self.scenarios]
        weights = [period.weight for period in periods] or [1.0]
        self.forecast = tuple(
            _reference(name, weight, own, self.gap)
            for (name, own), weight in zip(problems.items(), weights, strict=True)
        )
        self._served = [self.forecast]
        self._likelihood = np.ones(1)
        if robust:
            self._serve(robust, changed)

    def _serve(self, robust: Robust, changed: Sequence[Sequence[Problem]]) -> None:
        """Solve the scenarios, and keep those that have a share of a gain to count."""
        self._served = []
        weights = []
        idle = []
        for scenario, problems in zip(robust.scenarios, changed, strict=True):
            if robust.objective == "mean" and not scenario.weight:
                continue
            progress.report(f"Solving scenario '{scenario.name}' without tolls")
            with scenario.named_in_errors():
                references = tuple(
                    self._like(forecast, problem, same_pairs=scenario.demand is None)
                    for forecast, problem in zip(self.forecast, problems, strict=True)
                )
            untolled, optimum = baseline(references)
            if optimum.net_benefit - untolled.net_benefit <= LEAST_GAIN * untolled.total_cost:
                idle.append(scenario.name)
                continue
            self._served.append(references)
            weights.append(scenario.weight if robust.objective == "mean" else 1.0)
        if not self._served:
            raise InputError(
                f"No scenario has a gain to share: under {listing(idle)} the untolled equilibrium "
                "is optimal already. Add one with more traffic."
            )
        if idle:
            self.notes.append(f"The design leaves out {listing(idle)}, with no gain to share.")
        self._likelihood = np.array(weights) / sum(weights)

    def _like(self, forecast: Reference, problem: Problem, same_pairs: bool) -> Reference:
        start = forecast if same_pairs else None
        return _reference(forecast.name, forecast.weight, problem, self.gap, start)

    @property
    def cases(self) -> int:
        """How many equilibria it takes to value one set of tolls."""
        return len(self._served) * len(self.forecast)

    @property
    def optima(self) -> list[Assignment]:
        """The forecast's, by period."""
        return [reference.optimum for reference in self.forecast]

    @property
    def optimum_is_global(self) -> bool:
        """Whether no tolls can beat the optimum. One that values classes' time is only local."""
        return not any(np.ptp(each.problem.layers.weight) for each in self.optima)

    @property
    def solve_seconds(self) -> float:
        """About how long it takes to solve every period once."""
        return sum(each.untolled.seconds + each.optimum.seconds for each in self.forecast) / 2

    def landscape(self, pricing: Pricing, deadline: Deadline) -> Landscape:
        """The value of any tolls, over all that they must serve."""
        members = []
        untolled = []
        for scenario, references in enumerate(self._served):
            for period, (_, weight, before, optimum) in enumerate(references):
                benefits = before.net_benefit, optimum.net_benefit
                members.append(Case(before.problem, scenario, period, weight, *benefits))
                untolled.append(before)
        objective = self.robust.objective if self.robust else "mean"
        cases = Cases(tuple(members), tuple(self._likelihood.tolist()), objective)
        return Landscape(self.problem, pricing, deadline, cases=cases, untolled=tuple(untolled))

    def appraise(
        self, pricing: Pricing, tolls: FloatArray, near: Sequence[Assignment] = ()
    ) -> Appraisal:
        """Solve the forecast afresh under tolls by period, class and link, as a landscape's are.

        Only a region, where a cold start takes too long, starts from the search's equilibria.
        """
        starts: Sequence[Assignment | None] = [None] * len(self.forecast)
        if is_huge(self.problem):
            starts = near if near and not self.robust else self.optima
        equilibria = [
            assign(
                reference.untolled.problem,
                tolls=None if pricing.by_class else own[0],
                class_tolls=own if pricing.by_class else None,
                gap=self.gap,
                warm_start=start,
            )
            for reference, own, start in zip(self.forecast, tolls, starts, strict=True)
        ]
        return Appraisal(self.problem, pricing, self.forecast, equilibria)


def _asked_for(robust: Robust | None, scenarios: Sequence[Scenario] | None) -> tuple[Scenario, ...]:
    if robust is not None and not isinstance(robust, Robust):
        raise InputError("Ask for a robust design with robust=Robust(scenarios, objective).")
    if scenarios:
        scenario_weights(scenarios)
    if robust and scenarios and tuple(scenarios) != robust.scenarios:
        raise InputError("A robust design is judged by its own scenarios. Give them only once.")
    return tuple(robust.scenarios if robust else scenarios or ())


def _reference(
    name: str, weight: float, problem: Problem, gap: float, like: Reference | None = None
) -> Reference:
    untolled = assign(problem, gap=gap, warm_start=like.untolled if like else None)
    start = like.optimum if like else untolled
    optimum = assign(problem, "so", gap=gap, warm_start=start, split=False)
    return Reference(name, weight, untolled, optimum)
