"""What a comparison of pricing policies on a corridor found."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from toll_opt.design.managed_lane.calibration import ChoiceFit
from toll_opt.design.tuning import mean_interval
from toll_opt.network.corridor import Corridor
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.results import Result

ROLLING = "rolling-horizon"
WITH_RELIEF = ", with relief"  # ends the name of such runs
_SUMMARY = ["revenue", "throughput", "overloaded_steps", "queue_hours", "total_travel_time"]


@dataclass(frozen=True, eq=False)
class PolicyComparison(Result):
    """Policies run on the same random days.

    Attributes:
        policies: by name, as tuned.
        runs: a row for each policy and day. A name that ends in `, with relief` is of runs in
            which the managed lane's traffic leaves the general lane.
        first_day: each policy's outcome on the first of those days, with its detail.
    """

    corridor: Corridor
    policies: Mapping[str, Policy]
    runs: pd.DataFrame
    first_day: Mapping[str, Outcome]
    notes: tuple[str, ...] = ()
    calibration: ChoiceFit | None = None

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The means of a day, a row a policy."""
        return self.runs.groupby("policy", sort=False)[_SUMMARY].mean()

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each policy less the rolling horizon, day by day: the mean and its 95% interval."""
        rows = []
        for name in self.summary.index:
            reference = ROLLING + WITH_RELIEF if WITH_RELIEF in name else ROLLING
            if name != reference:
                change = self.runs.loc[name] - self.runs.loc[reference]
                rows += [(name, key, *mean_interval(change[key])) for key in _SUMMARY]
        columns = ["policy", "figure", "mean", "low", "high"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def to_dict(self) -> dict[str, Any]:
        """The rolling horizon's daily means, and under `policies` those of every policy."""
        means = self.runs.groupby("policy", sort=False).mean()
        return {
            **{name: float(self.summary[name][ROLLING]) for name in _SUMMARY},
            "days": len(self.runs.loc[ROLLING]),
            "policies": means.to_dict("index"),
            "calibration": self.calibration and self.calibration.to_dict()["estimates"],
            "notes": list(self.notes),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """`pairs` and `entrances` are of the first day; `density` and `speed`, of its first run."""
        tables = {"summary": self.summary, "runs": self.runs}
        if len(self.differences):
            tables["differences"] = self.differences
        for name in "pairs", "entrances":
            parts = {policy: outcome.detail[name] for policy, outcome in self.first_day.items()}
            keys = ["time", name.removesuffix("s")]
            tables[name] = pd.concat(
                {policy: part.set_index(keys) for policy, part in parts.items()}, names=["policy"]
            )
        tables |= {name: self.first_day[ROLLING].detail[name] for name in ("density", "speed")}
        return tables | (self.calibration.tables() if self.calibration else {})
