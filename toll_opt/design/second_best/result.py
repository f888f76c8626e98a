"""Second-best tolls, beside no toll and the first best."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.network import Assignment, Problem
from toll_opt.network.pricing import Pricing
from toll_opt.results import Result


def share_of_gain(tolled: Assignment, untolled: Assignment, optimum: Assignment) -> float:
    """How much of the first-best gain in net benefit is captured; 1 if there is none to be had."""
    gain = optimum.net_benefit - untolled.net_benefit
    if gain <= 1e-9 * untolled.total_cost:
        return 1.0
    return (tolled.net_benefit - untolled.net_benefit) / gain


@dataclass(frozen=True, eq=False, repr=False)
class SecondBest(Result):
    """The figures are those of `equilibrium`, solved afresh and tightly under the tolls.

    Attributes:
        parameters: what was chosen: a toll by link or by group, or a rate by distance.
        bound: no allowed tolls bring `pricing.value` below it.
        status: "proven" if the bound is within 1e-5 of the total cost, and else "local".
        history: a row for each equilibrium solved, by the gradient method or an outer loop.
    """

    pricing: Pricing
    method: str
    parameters: dict[str, float]
    equilibrium: Assignment
    user_equilibrium: Assignment
    system_optimum: Assignment
    bound: float | None
    status: str
    seconds: float
    seed: int
    notes: tuple[str, ...]
    history: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"SecondBest({self.problem.name}, {self.status})\n{self.summary}"

    @property
    def problem(self) -> Problem:
        return self.equilibrium.problem

    @property
    def tolls(self) -> dict[str, float]:
        """The toll on each tollable link."""
        at = self.problem.network.positions(self.pricing.tollable)
        return dict(zip(self.pricing.tollable, self.equilibrium.tolls[at].tolist(), strict=True))

    @property
    def evaluations(self) -> int | None:
        return None if self.history is None else len(self.history)

    @property
    def total_travel_time(self) -> float:
        return self.equilibrium.total_travel_time

    @property
    def share_of_gain(self) -> float:
        return share_of_gain(self.equilibrium, self.user_equilibrium, self.system_optimum)

    @property
    def summary(self) -> pd.DataFrame:
        """A row each for no toll, these tolls and the first best, which has no one revenue."""
        cases = self.user_equilibrium, self.equilibrium, self.system_optimum
        columns = {
            "total_travel_time": [case.total_travel_time for case in cases],
            "net_benefit": [case.net_benefit for case in cases],
            "revenue": [0.0, self.equilibrium.revenue, np.nan],
            "share_of_gain": [0.0, self.share_of_gain, 1.0],
        }
        return pd.DataFrame(
            columns, pd.Index(["no toll", "second best", "first best"], name="tolls")
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = {"flow": self.equilibrium.flow, "toll": self.equilibrium.tolls}
        tables = {"summary": self.summary, "tolls": self.problem.network.link_table(columns)}
        if (value := self.problem.value_of_time) is not None:
            tables["tolls_money"] = tables["tolls"].assign(toll=value * tables["tolls"]["toll"])
        return tables if self.history is None else {**tables, "history": self.history}

    def headline(self) -> dict[str, Any]:
        return {"case": self.problem.name, "method": self.method, "status": self.status}

    def preview(self) -> list[pd.DataFrame]:
        return [self.summary, self.tables()["tolls"].loc[list(self.tolls)]]

    def to_dict(self) -> dict[str, Any]:
        return {
            "case": self.problem.name,
            "method": self.method,
            "status": self.status,
            "total_travel_time": self.total_travel_time,
            "net_benefit": self.equilibrium.net_benefit,
            "revenue": self.equilibrium.revenue,
            "share_of_gain": self.share_of_gain,
            "objective": self.pricing.value(self.equilibrium),
            "bound": self.bound,
            "relative_gap": self.equilibrium.relative_gap,
            "tolls": self.tolls,
            "parameters": self.parameters,
            "user_equilibrium": self.user_equilibrium.to_dict(),
            "system_optimum": self.system_optimum.to_dict(),
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "seed": self.seed,
            "notes": list(self.notes),
        }
