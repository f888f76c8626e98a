"""What a design keeps when the forecast is wrong: in its scenarios, and in fresh random ones."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from toll_opt import progress
from toll_opt.design.second_best.setting import Setting
from toll_opt.design.stress import Stress, WorstShares, worst_shares
from toll_opt.design.stress.brief import stress_solves
from toll_opt.design.stress.judge import Schedule
from toll_opt.design.tuning.intervals import mean_interval
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Scenario, fresh_sample


@dataclass(frozen=True)
class FreshSample:
    """The shares of the gain in random scenarios that the design has never seen.

    Attributes:
        low, high: the 95% confidence interval of `mean_share`.
        worst_share: the least. One more draw falls below it with a chance of 1 in `draws` + 1.
    """

    draws: int
    mean_share: float
    low: float
    high: float
    worst_share: float


@dataclass(frozen=True)
class Risk:
    """One design's shares over the scenarios. They are `None` where it was not judged."""

    worst_share: float | None = None
    mean_share: float | None = None
    fresh_sample: FreshSample | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return asdict(self)


@dataclass(frozen=True)
class Risks:
    """Each scheme's risk, the stress test that it comes from, and what to say of them."""

    by_scheme: Mapping[str, Risk] = field(default_factory=dict)
    stress: Stress | None = None
    notes: tuple[str, ...] = ()

    def of(self, scheme: str) -> Risk:
        """An empty one, if the scheme was not judged."""
        return self.by_scheme.get(scheme, Risk())


def judging_seconds(setting: Setting, schemes: int, wanted: bool | None) -> float:
    """About how long `judge` takes on so many schemes, if it runs a stress test."""
    if wanted is False:
        return 0.0
    scenarios = len(setting.scenarios or DEFAULT_SCENARIOS) + len(_fresh_draws(setting))
    return stress_solves(schemes, scenarios) * setting.solve_seconds


def judge(
    setting: Setting,
    schemes: Mapping[str, Schedule],
    *,
    solves: float,
    seconds: float,
    wanted: bool | None,
) -> Risks:
    """Stress the schemes, as `worst_shares` decides from the work and the seconds of the design."""
    untolled = {each.name: each.untolled for each in setting.forecast}
    optima = {each.name: each.optimum for each in setting.forecast}

    def shares_in(scenarios: tuple[Scenario, ...]) -> WorstShares:
        return worst_shares(
            schemes,
            untolled.get("", untolled),
            optima.get("", optima),
            solves=solves,
            seconds=seconds,
            scenarios=scenarios,
            wanted=True if setting.robust else wanted,
            periods=setting.periods,
            problem=setting.problem,
        )

    found = shares_in(setting.scenarios)
    if found.stress is None:
        return Risks(notes=found.notes)
    draws = () if progress.interrupted() else _fresh_draws(setting)
    fresh = shares_in(draws).stress if draws else None
    means = found.stress.summary["mean_share"]
    by_scheme = {
        name: Risk(
            found.of(name),
            None if math.isnan(means[name]) else float(means[name]),
            _sample(fresh.shares[name].dropna()) if fresh else None,
        )
        for name in schemes
    }
    return Risks(by_scheme, found.stress, found.notes)


def _fresh_draws(setting: Setting) -> tuple[Scenario, ...]:
    if setting.robust is None or not setting.robust.fresh_draws:
        return ()
    return fresh_sample(setting.robust.scenarios, setting.robust.fresh_draws)


def _sample(shares: "pd.Series[float]") -> FreshSample | None:
    if len(shares) < 2:
        return None
    return FreshSample(len(shares), *mean_interval(shares), float(shares.min()))
