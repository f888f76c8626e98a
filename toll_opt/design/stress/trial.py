"""Solve one scenario: its own equilibrium and optimum once, then each scheme's equilibrium."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from toll_opt.design.stress.figures import Charges, Figures
from toll_opt.design.stress.logit import logit_figures
from toll_opt.design.stress.result import ScenarioOutcome
from toll_opt.errors import InfeasibleError
from toll_opt.network import Assignment, Problem
from toll_opt.network.assignment import Principle
from toll_opt.network.scenarios import Scenario
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.engine.equilibrium import Effort

# A change of net benefit counts as none if it is within this share of the total cost, or within
# so many times the gap.
LEAST_GAIN = 1e-6
_ERROR_PER_GAP = 10


class Forecast(NamedTuple):
    """The solves of the problem or of one period, from which those of every scenario start."""

    untolled: Assignment
    optimum: Assignment
    tolled: Mapping[str, Assignment]
    weight: float = 1.0


@dataclass(frozen=True)
class Trial:
    """A task for a runner. No scenario starts from another, so their order changes no figure."""

    forecasts: Sequence[Forecast]
    effort: Effort

    def __call__(self, scenario: Scenario) -> list[ScenarioOutcome] | InfeasibleError:
        """An outcome for each scheme, or why the scenario's demand can't be carried."""
        problems = [scenario.apply(each.untolled.problem) for each in self.forecasts]
        try:
            with scenario.named_in_errors():
                by_period = [
                    list(self._solve(scenario, forecast, problem))
                    for forecast, problem in zip(self.forecasts, problems, strict=True)
                ]
        except InfeasibleError as infeasible:
            return infeasible
        weights = [forecast.weight for forecast in self.forecasts]
        untolled, optimum, *tolled = (
            Figures.total(same, weights) for same in zip(*by_period, strict=True)
        )
        error = max(LEAST_GAIN, _ERROR_PER_GAP * self.effort.gap) * untolled.total_cost
        return [
            _outcome(scenario, scheme, (untolled, optimum, figures), error)
            for scheme, figures in zip(self.forecasts[0].tolled, tolled, strict=True)
        ]

    def _solve(self, scenario: Scenario, forecast: Forecast, problem: Problem) -> Iterator[Figures]:
        """The untolled equilibrium, the optimum, then each scheme's equilibrium."""
        same_pairs = scenario.demand is None
        start = forecast.untolled if same_pairs else None
        untolled = solve(problem, "ue", Charges(), start, self.effort)
        if scenario.dispersion is not None:
            schemes = [Charges.of(like).under(scenario) for like in forecast.tolled.values()]
            yield from logit_figures(untolled, scenario.dispersion, schemes, self.effort.gap)
            return
        yield Figures.of(untolled)
        for like in forecast.optimum, *forecast.tolled.values():
            charges = Charges.of(like).under(scenario)
            start = like if same_pairs else untolled
            yield Figures.of(solve(problem, like.principle, charges, start, self.effort))


def solve(
    problem: Problem,
    principle: Principle,
    charges: Charges,
    start: Assignment | None,
    effort: Effort,
) -> Assignment:
    """One assignment, of which only the totals are wanted."""
    return assign(
        problem,
        principle,
        tolls=charges.tolls,
        class_tolls=charges.class_tolls,
        gap=effort.gap,
        threads=effort.threads,
        warm_start=start,
        split=False,
    )


def _outcome(
    scenario: Scenario, scheme: str, solves: tuple[Figures, Figures, Figures], error: float
) -> ScenarioOutcome:
    untolled, optimum, tolled = solves
    gain = tolled.net_benefit - untolled.net_benefit
    first_best_gain = optimum.net_benefit - untolled.net_benefit
    return ScenarioOutcome(
        name=scenario.name,
        scheme=scheme,
        weight=scenario.weight,
        total_travel_time=tolled.total_travel_time,
        untolled_travel_time=untolled.total_travel_time,
        optimal_travel_time=optimum.total_travel_time,
        revenue=tolled.revenue,
        gain=gain,
        first_best_gain=first_best_gain,
        share_of_gain=gain / first_best_gain if first_best_gain > error else math.nan,
        worse_than_no_toll=gain < -error,
        relative_gap=max(figures.relative_gap for figures in solves),
        converged=all(figures.converged for figures in solves),
    )
