"""How little revenue buys how much of the saving."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.dynamic.result import Scheme
from toll_opt.design.tuning import Search, tune
from toll_opt.oracles.interface import Oracle, Outcome, PolicyFamily
from toll_opt.solvers.search.methods import with_own_journal


@dataclass(frozen=True)
class _CappedCost:
    """Total cost, with a penalty on revenue above a cap."""

    cap: float
    penalty: float

    def __call__(self, outcome: Outcome) -> float:
        return -outcome.welfare + self.penalty * max(outcome.revenue - self.cap, 0.0)


def revenue_tradeoff(
    oracle: Oracle, family: PolicyFamily, scheme: Scheme, search: Search, caps: int
) -> pd.DataFrame:
    """The tolls tried that no others beat in both revenue and total cost, by rising revenue.

    Beside the scheme's own search, there is one under each of `caps` limits on revenue, evenly
    spaced below the scheme's.
    """
    names = list(family.bounds)
    tried = _points(scheme.history, names)
    saving = tried["total_cost"].max() - tried["total_cost"].min()
    for k in range(1, caps + 1 if scheme.outcome.revenue > 0 else 0):
        if progress.interrupted():
            break
        cap = scheme.outcome.revenue * k / (caps + 1)
        start = _front(tried[tried["revenue"] <= max(cap, tried["revenue"].min())]).iloc[-1]
        # If the curve is convex, its slope at the cap is at most saving / cap.
        objective = _CappedCost(cap, 2 * saving / cap)
        own = with_own_journal(search, f"cap{k}")
        found = tune(oracle, family, own, objective=objective, start=start.iloc[2:].to_numpy())
        tried = pd.concat([tried, _points(found.history, names)])
    front = _front(tried)
    return front.set_axis(pd.RangeIndex(1, len(front) + 1, name="point"))


def _points(history: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """`revenue`, `total_cost` and the parameters, of the trials that charged nothing else."""
    good = history[history["status"] == "ok"]
    tolls = good.iloc[:, : list(good.columns).index("status")]
    tolls = tolls.rename(columns=lambda name: name.removesuffix(" (parameter)"))
    own = ~tolls.drop(columns=names, errors="ignore").any(axis=1)
    figures = pd.DataFrame({"revenue": good["revenue"], "total_cost": -good["welfare"]})
    parameters = tolls.reindex(columns=names, fill_value=0.0)
    parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in figures})
    return pd.concat([figures, parameters], axis=1)[own].astype(float)


def _front(points: pd.DataFrame) -> pd.DataFrame:
    ordered = points.sort_values(["revenue", "total_cost"])
    cost = ordered["total_cost"].to_numpy()
    front: pd.DataFrame = ordered[cost < np.minimum.accumulate(np.append(np.inf, cost))[:-1]]
    return front
