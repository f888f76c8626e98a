"""Compare the rolling horizon with simpler policies, each tuned for the same objective."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.managed_lane.result import ROLLING, WITH_RELIEF, PolicyComparison
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError, unknown
from toll_opt.network.corridor import Corridor
from toll_opt.network.scalars import require_count
from toll_opt.oracles.corridor import CorridorOracle
from toll_opt.oracles.interface import FIGURES, Outcome, Policy, PolicyFamily
from toll_opt.oracles.policies.fixed import LinkTolls, TimeOfDayTolls
from toll_opt.oracles.policies.lane_baselines import (
    FeedbackRules,
    OccupancyFeedback,
    PriceSchedules,
)
from toll_opt.oracles.policies.rolling_horizon import RollingHorizon
from toll_opt.solvers.search.methods import with_own_journal

BASELINES = ("flat", "time-of-day", "occupancy-feedback")
SEARCH = Search("pattern", 150, replications=2)

# Where the search for a feedback rule starts: gentle, and nearly flat over a trip's length.
_FIRST_GAIN = 0.5  # in units of 1/η
_FIRST_TAPER = 0.25


@dataclass(frozen=True)
class Baselines:
    """Which simple policies to compare with, and how to tune them.

    Attributes:
        search: for each policy. Its replications are the days that they are tuned on.
        periods: of the time-of-day schedule, whose prices move in a straight line through each.
        queue_penalty: what a vehicle-hour of queue in the managed lane takes off the objective.
            At 0 the policies may break free flow whenever it pays them.
    """

    names: Sequence[str] = BASELINES
    search: Search = SEARCH
    periods: int = 12
    queue_penalty: float = 0.0

    def __post_init__(self) -> None:
        require_count(periods=self.periods)
        if isinstance(self.names, str):
            raise InputError(f"Give the baselines as a list, such as ['{self.names}'].")
        if strange := [name for name in self.names if name not in BASELINES]:
            raise unknown("baseline", strange[0], BASELINES)
        if not 0 <= self.queue_penalty < np.inf:
            raise InputError(f"queue_penalty must be zero or more, not {self.queue_penalty}.")


def compare_policies(
    rolling: RollingHorizon,
    baselines: Baselines | None = None,
    *,
    days: int = 3,
    relief: bool = False,
    others: Mapping[str, Policy] | None = None,
) -> PolicyComparison:
    """Tune the baselines, then run every policy on the same days, which the tuning did not see.

    Args:
        relief: also run each policy with the managed lane's traffic leaving the general lane.
        others: your own policies, by name. They are run as they are.
    """
    require_count(days=days)
    baselines = baselines or Baselines()
    corridor = rolling.corridor
    if taken := [name for name in others or () if name in (ROLLING, *baselines.names)]:
        raise InputError(f"The name '{taken[0]}' is taken. Give your policy another.")
    oracles = {"": CorridorOracle(corridor, rolling.predictor)}
    if relief:
        oracles[WITH_RELIEF] = CorridorOracle(corridor, rolling.predictor, relief=True)
    seeds = range(baselines.search.seeds.stop, baselines.search.seeds.stop + days)
    policies: dict[str, Policy] = {ROLLING: rolling}
    with progress.task():
        # This run comes first, so that a Ctrl-C from here on leaves something to show.
        outcomes = {(ROLLING, seeds[0]): oracles[""].evaluate(rolling, seed=seeds[0])}
        try:
            for name, policy in _tuned(oracles[""], rolling, baselines):
                policies[name] = policy
            policies |= others or {}
            for seed in seeds:
                outcomes |= _run_day(oracles, policies, seed, outcomes)
        except KeyboardInterrupt:
            progress.interrupt()
        stopped = progress.interrupted()
    runs = _runs(outcomes)
    first_day = {name: outcome for (name, seed), outcome in outcomes.items() if seed == seeds[0]}
    notes = _notes(runs, baselines, stopped)
    return PolicyComparison(corridor, policies, runs, first_day, notes)


def _run_day(
    oracles: Mapping[str, CorridorOracle],
    policies: Mapping[str, Policy],
    seed: int,
    done: Mapping[tuple[str, int], Outcome],
) -> dict[tuple[str, int], Outcome]:
    """Every policy's outcome, or none: only whole days can be compared."""
    if progress.interrupted():
        return {}
    outcomes = {}
    for suffix, oracle in oracles.items():
        for name, policy in policies.items():
            progress.report(f"Day {seed}: {name}{suffix}")
            key = name + suffix, seed
            outcomes[key] = done.get(key) or oracle.evaluate(policy, seed=seed)
    return outcomes


@dataclass(frozen=True)
class _Loss:
    throughput_weight: float
    queue_penalty: float

    def __call__(self, outcome: Outcome) -> float:
        weight = self.throughput_weight
        queue = outcome.detail["totals"]["queue_hours"].iloc[0]
        score = (1 - weight) * outcome.revenue + weight * outcome.throughput
        return float(self.queue_penalty * queue - score)


def _tuned(
    oracle: CorridorOracle, rolling: RollingHorizon, baselines: Baselines
) -> Iterator[tuple[str, Policy]]:
    """Each search starts from what the rolling horizon charged on the days of tuning."""
    if not baselines.names:
        return
    search = replace(baselines.search, holdout=0)
    days = [oracle.evaluate(rolling, seed=seed).detail["pairs"] for seed in search.seeds]
    charged = pd.concat(days).replace({"price": {np.inf: oracle.corridor.max_price}})
    loss = _Loss(rolling.throughput_weight, baselines.queue_penalty)
    for name in dict.fromkeys(baselines.names):
        family, start = _family(name, oracle.corridor, charged, baselines.periods)
        own = with_own_journal(search, name)
        yield name, tune(oracle, family, own, objective=loss, start=start).policy
        if progress.interrupted():
            return


def _family(
    name: str, corridor: Corridor, charged: pd.DataFrame, periods: int
) -> tuple[PolicyFamily, Any]:
    """A baseline's family, and a good point in it."""
    bounds = corridor.min_price, corridor.max_price
    prices = charged.pivot_table("price", "time", "pair").clip(*bounds)[[*corridor.pairs.names]]
    if name == "flat":
        return LinkTolls(corridor.pairs.names, *bounds), prices.mean().clip(*bounds)
    if name == "occupancy-feedback":
        rules = FeedbackRules(corridor)
        unit = 1 / corridor.demand.eta.max()
        base_price = np.clip(prices.min().mean(), *rules.bounds["base_price"])
        start = {
            "target": OccupancyFeedback.target,
            "gain": _FIRST_GAIN * unit,
            "response": unit,
            "base_price": base_price,
            "taper": _FIRST_TAPER,
        }
        return rules, start
    # The schedule is the least-squares fit of straight pieces to the prices charged.
    times = np.unique(np.linspace(0, corridor.times[-1], min(periods + 1, corridor.steps)))
    shapes = np.array([np.interp(corridor.times, times, unit) for unit in np.eye(times.size)])
    fitted = np.linalg.lstsq(shapes.T, prices.to_numpy())[0].clip(*bounds)
    tolls = dict(zip(corridor.pairs.names, fitted.T.tolist(), strict=True))
    schedule = TimeOfDayTolls(times.tolist(), tolls, interpolate=True)
    return PriceSchedules(corridor, schedule), np.ones(times.size)


def _runs(outcomes: Mapping[tuple[str, int], Outcome]) -> pd.DataFrame:
    rows = [
        {name: getattr(outcome, name) for name in FIGURES}
        | outcome.detail["totals"].iloc[0].to_dict()
        for outcome in outcomes.values()
    ]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(outcomes, names=["policy", "day"]))


def _notes(runs: pd.DataFrame, baselines: Baselines, stopped: bool) -> tuple[str, ...]:
    own = runs.loc[ROLLING]
    notes = [f"Figures are means over {len(own)} random day(s), the same for every policy."]
    if baselines.names:
        notes.append(
            f"Each baseline is the best that a search found on {baselines.search.replications} "
            "other day(s), without relief; a better one may exist."
        )
    events = {
        "top_price_steps": "charged the top price",
        "closed_steps": "closed an entrance",
        "overloaded_steps": "could not hold free flow",
    }
    for figure, event in events.items():
        if steps := own[figure].mean():
            notes.append(f"The rolling horizon {event} in {steps:.3g} steps a day.")
    if stopped:
        notes.append("Ctrl-C ended the comparison early.")
    return tuple(notes)
