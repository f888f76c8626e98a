"""What Δ-tolling gains over no toll."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from toll_opt.design.tuning import Interval, Tuning, mean_interval
from toll_opt.design.tuning.runs import direction
from toll_opt.design.tuning.verdict import BASELINE
from toll_opt.network import Problem
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.results import Result, without_nan

FIGURES = ("welfare", "average_travel_time", "total_travel_time", "revenue", "throughput")


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal(Result):
    """A policy beside no toll, on common seeds. Intervals are 95%, from the paired differences.

    Attributes:
        untolled, tolled: the figures of each run, by seed.
        groups: `by_departure` and `by_value_of_time`, if the model has single trips. Their figures
            are means a trip. `welfare_gain` is the value of the time saved, and `net_gain` is
            that less the toll paid.
        outcome: the policy's run on the first seed, with its detailed tables.
        tuning: the search that chose the policy, on other seeds.
        problem: the static problem that a study made its model from.
    """

    policy: DeltaTolling
    untolled: pd.DataFrame
    tolled: pd.DataFrame
    groups: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    outcome: Outcome | None = None
    tuning: Tuning | None = None
    notes: tuple[str, ...] = ()
    problem: Problem | None = None

    def __repr__(self) -> str:
        return f"Appraisal({self.policy}, welfare {self.welfare_gain.mean:+.2f}%)"

    @property
    def welfare_gain(self) -> Interval:
        """The rise in welfare, in percent of its size with no toll."""
        return self.percent_change("welfare")

    def percent_change(self, figure: str) -> Interval:
        """A figure's change from no toll, in percent of its size with no toll."""
        size = abs(self.untolled[figure].mean()) or math.nan
        return mean_interval(100 * (self.tolled[figure] - self.untolled[figure]) / size)

    @property
    def summary(self) -> pd.DataFrame:
        """A row a figure: `no_toll`, `tolled`, the `change` with `low` and `high`, `percent`."""
        rows = [
            (
                self.untolled[name].mean(),
                self.tolled[name].mean(),
                *mean_interval(self.tolled[name] - self.untolled[name]),
                self.percent_change(name).mean,
            )
            for name in FIGURES
        ]
        columns = ["no_toll", "tolled", "change", "low", "high", "percent"]
        return pd.DataFrame(rows, pd.Index(FIGURES, name="figure"), columns)

    @property
    def tried(self) -> pd.DataFrame:
        """Each point of the search: `beta`, `smoothing`, and the objective's `value` and `gain`.

        The gain is over no toll on the search's own seeds, in percent. Both are NaN for a point
        that failed or did not converge. There are no rows if nothing was tuned.
        """
        if self.tuning is None:
            return pd.DataFrame(columns=["beta", "smoothing", "value", "gain"])
        history = self.tuning.history
        objective = self.tuning.objective
        value = history["value"].where(history["status"] == "ok")
        untolled = getattr(self.tuning.references.get(BASELINE), objective, math.nan)
        exponent = history.get("log10_smoothing")
        columns = {
            "beta": history.get("beta", self.policy.beta),
            "smoothing": self.policy.smoothing if exponent is None else 10.0**exponent,
            "value": value,
            "gain": 100 * direction(objective) * (untolled - value) / (abs(untolled) or math.nan),
        }
        return pd.DataFrame(columns)

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, the `groups`, `tried`, `runs`, and the first seed's detail."""
        runs = pd.concat({"no_toll": self.untolled, "tolled": self.tolled}, names=["policy"])
        tried = {"tried": self.tried} if self.tuning else {}
        tables = {"summary": self.summary, **self.groups, **tried, "runs": runs}
        detail = self.outcome.detail if self.outcome else {}
        return tables | {f"oracle_{k}" if k in tables else k: v for k, v in detail.items()}

    def to_dict(self) -> dict[str, Any]:
        """The policy, its gain in welfare, each figure's change, and the seeds."""
        gain = without_nan(self.welfare_gain._asdict())
        return {
            **asdict(self.policy),
            "welfare_gain_percent": gain["mean"],
            "welfare_gain_low": gain["low"],
            "welfare_gain_high": gain["high"],
            "figures": {name: without_nan(row) for name, row in self.summary.T.to_dict().items()},
            "seeds": self.tolled.index.tolist(),
            "search_seeds": list(self.tuning.search.seeds) if self.tuning else [],
            "points_tried": len(self.tried),
            "notes": list(self.notes),
        }
