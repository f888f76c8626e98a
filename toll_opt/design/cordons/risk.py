"""The stress test of an area's charges, some of which are no sums of link tolls."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from toll_opt import progress
from toll_opt.design.cordons.charges import LinkTolls
from toll_opt.design.cordons.result import AreaScheme
from toll_opt.design.second_best.setting import Setting
from toll_opt.design.stress import ScenarioOutcome, Stress
from toll_opt.design.stress.figures import Charges, Figures
from toll_opt.design.stress.judge import GAP
from toll_opt.design.stress.trial import Forecast, Trial, solve
from toll_opt.errors import InfeasibleError, listing
from toll_opt.network import Problem
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Scenario, scenario_weights
from toll_opt.solvers.engine.equilibrium import Effort

_DEFAULT_SET = (
    "The worst share is the least share of the first-best gain that a scheme keeps when demand is "
    "0.8 to 1.2 times the forecast, or values of time are."
)


def stress_schemes(setting: Setting, schemes: Mapping[str, AreaScheme]) -> Stress | None:
    """Each scheme's outcomes in the setting's scenarios, or the default ones, until any Ctrl-C."""
    started = time.perf_counter()
    scenarios = setting.scenarios or DEFAULT_SCENARIOS
    forecasts = [
        Forecast(untolled, optimum, {k: own.periods[name].solved for k, own in schemes.items()}, w)
        for name, w, untolled, optimum in setting.forecast
    ]
    trial = _AreaTrial(forecasts, Effort(max(GAP, setting.gap)), schemes)
    outcomes: list[ScenarioOutcome] = []
    remarks = [] if setting.scenarios else [_DEFAULT_SET]
    for done, weight in enumerate(scenario_weights(scenarios).tolist()):
        progress.report("Solving the scenarios", done, len(scenarios))
        answer = None if progress.interrupted() else trial(scenarios[done].replace(weight=weight))
        if answer is None or progress.interrupted():
            left = listing(scenario.name for scenario in scenarios[done:])
            remarks.append(f"The run ended before these, which may be worse: {left}.")
            break
        if isinstance(answer, InfeasibleError):
            remarks.append(f"{answer} The worst share leaves this scenario out.")
        else:
            outcomes += answer
    seconds = time.perf_counter() - started
    return Stress(setting.problem, tuple(outcomes), seconds, tuple(remarks)) if outcomes else None


@dataclass(frozen=True)
class _AreaTrial(Trial):
    """A trial in which each scheme's own charge solves its equilibrium."""

    schemes: Mapping[str, AreaScheme]

    def _solve(self, scenario: Scenario, forecast: Forecast, problem: Problem) -> Iterator[Figures]:
        same_pairs = scenario.demand is None
        for like in forecast.untolled, forecast.optimum:
            start = like if same_pairs else None
            yield Figures.of(solve(problem, like.principle, Charges(), start, self.effort))
        for name, solved in forecast.tolled.items():
            known = next(own for own in self.schemes[name].periods.values() if own.solved is solved)
            charge = known.charge
            if isinstance(charge, LinkTolls) and not charge.parameters:
                charge = LinkTolls(scenario.charged(charge.tolls))
            rounded = scenario.charged(np.array(list(known.levels.values())))
            levels = dict(zip(known.levels, rounded.tolist(), strict=True))
            after = charge.solve(problem, levels, self.effort, known if same_pairs else None)
            yield Figures.of(after.equilibrium)._replace(revenue=after.solved.revenue)
