"""Second-best tolls, beside no toll and the first best."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.second_best.appraisal import (
    Appraisal,
    baseline,
    baseline_dict,
    column_name,
    share_of_gain,
)
from toll_opt.design.second_best.risk import Risk
from toll_opt.design.stress import Stress
from toll_opt.design.stress.figures import Figures
from toll_opt.network import Assignment, Incidence, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.pricing import Pricing
from toll_opt.network.scenarios import Robust
from toll_opt.results import Result

__all__ = ["SecondBest", "share_of_gain"]


@dataclass(frozen=True, eq=False, repr=False)
class SecondBest(Result):
    """The figures are those of the forecast, solved afresh and tightly under the tolls.

    With periods they are totals, and the three assignments are those of the first period.

    Attributes:
        parameters: what was chosen: a toll by link or by group, or a rate by distance.
        bound: no allowed tolls bring `pricing.value` below it.
        status: "proven" if the bound is within 1e-5 of the total cost, and else "local".
        history: a row for each set of tolls tried, by the gradient method or an outer loop.
        appraisal: every period's equilibria, and the figures that follow from them.
        risk, stress: the shares in other scenarios, if the tolls were judged in any.
        repeatable: whether the same input and seed give the same tolls again.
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
    _: KW_ONLY
    appraisal: Appraisal
    robust: Robust | None = None
    risk: Risk = field(default_factory=Risk)
    stress: Stress | None = None
    repeatable: bool = True

    def __repr__(self) -> str:
        return f"SecondBest({self.problem.name}, {self.status})\n{self.summary}"

    @property
    def problem(self) -> Problem:
        """The forecast, before any period changes it."""
        return self.appraisal.problem

    @property
    def tolls(self) -> dict[str, float]:
        """The toll on each tollable link: its largest, if tolls differ by period or by class."""
        return self._on_tollable(self.appraisal.largest_tolls)

    @property
    def schedule(self) -> dict[str, dict[str, float]]:
        """The tolls of each period and class that has its own, named as in `morning_lorry`."""
        schedule = self.appraisal.schedule
        return {name: self._on_tollable(tolls) for name, tolls in schedule.items() if name}

    def _on_tollable(self, tolls: FloatArray) -> dict[str, float]:
        at = self.problem.network.positions(self.pricing.tollable)
        return dict(zip(self.pricing.tollable, tolls[at].tolist(), strict=True))

    @property
    def booths(self) -> int:
        """How many links have a toll."""
        return int(np.count_nonzero(self.appraisal.largest_tolls))

    @property
    def evaluations(self) -> int | None:
        """How many sets of tolls were tried, where the method counts them."""
        return None if self.history is None else len(self.history)

    @property
    def baseline(self) -> tuple[Figures, Figures]:
        """The totals without tolls, and at the optimum."""
        return baseline(self.appraisal.references)

    @property
    def total_travel_time(self) -> float:
        """Under the tolls."""
        return self.appraisal.tolled.total_travel_time

    @property
    def share_of_gain(self) -> float:
        """Of the net benefit that first-best tolls add at the forecast."""
        return self.appraisal.share_of_gain

    @property
    def worst_share(self) -> float | None:
        """The least share in any scenario; `None` if the tolls were judged in none."""
        return self.risk.worst_share

    @property
    def incidence(self) -> Incidence:
        """Who wins and who loses, beside no toll."""
        return self.appraisal.incidence

    @property
    def summary(self) -> pd.DataFrame:
        """A row each for no toll, these tolls and the first best, which has no one revenue."""
        untolled, optimum = self.baseline
        cases = untolled, self.appraisal.tolled, optimum
        columns = {
            "total_travel_time": [case.total_travel_time for case in cases],
            "net_benefit": [case.net_benefit for case in cases],
            "revenue": [0.0, self.appraisal.tolled.revenue, np.nan],
            "share_of_gain": [0.0, self.share_of_gain, 1.0],
        }
        if self.worst_share is not None:
            columns["worst_share"] = [0.0, self.worst_share, np.nan]
        if self.pricing.has_costs:
            columns["gain_after_costs"] = [0.0, self.appraisal.gain_after_costs, np.nan]
        rows = pd.Index(["no toll", "second best", "first best"], name="tolls")
        return pd.DataFrame(columns, rows)

    def _toll_table(self, factor: float = 1.0) -> pd.DataFrame:
        appraisal = self.appraisal
        columns = {column_name("flow", own.name): tolled.flow for own, tolled in appraisal.periods}
        for name, tolls in appraisal.schedule.items():
            columns[column_name("toll", name)] = factor * tolls
        return self.problem.network.link_table(columns)

    def _more_tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        if periods := self.appraisal.by_period():
            tables["periods"] = pd.DataFrame.from_dict(periods, "index").rename_axis("period")
        if sample := self.risk.fresh_sample:
            tables["fresh_sample"] = pd.DataFrame([vars(sample)]).set_index("draws")
        return tables

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `tolls`, who wins and who loses, and whatever else the design has."""
        tables = {"summary": self.summary, "tolls": self._toll_table()}
        if self.problem.value_of_time is not None:
            tables["tolls_money"] = self._toll_table(self.problem.value_of_time)
        tables |= self._more_tables()
        if self.stress:
            tables["scenarios"] = self.stress.scenarios.droplevel("scheme")
        tables |= self.incidence.tables()
        return tables if self.history is None else {**tables, "history": self.history}

    def headline(self) -> dict[str, Any]:
        """The case, the method, the status and the number of booths."""
        named = {"case": self.problem.name, "method": self.method, "status": self.status}
        return {**named, "booths": self.booths}

    def preview(self) -> list[pd.DataFrame]:
        """The summary, the tolls, and any periods and classes. Of many links, only those tolled."""
        shown = [
            a for a, toll in self.tolls.items() if toll or len(self.tolls) <= self.preview_rows
        ]
        tables = [self.summary, self._toll_table().loc[shown], *self._more_tables().values()]
        if self.problem.classes:
            gains = ["time_change", "tolls_paid", "net_gain", "net_gain_after_refund"]
            tables.append(self.incidence.by_class[gains])
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        appraisal = self.appraisal
        return {
            **self.headline(),
            "total_travel_time": self.total_travel_time,
            "net_benefit": appraisal.tolled.net_benefit,
            "revenue": appraisal.tolled.revenue,
            "share_of_gain": self.share_of_gain,
            **self.risk.to_dict(),
            "running_cost": appraisal.running_cost,
            "gain_after_costs": appraisal.gain_after_costs,
            "objective": appraisal.value,
            "bound": self.bound,
            "relative_gap": appraisal.tolled.relative_gap,
            "tolls": self.tolls,
            "schedule": self.schedule,
            "parameters": self.parameters,
            "periods": appraisal.by_period(),
            "robust": self.robust.objective if self.robust else None,
            "scenarios": self.stress.to_dict()["scenarios"] if self.stress else [],
            "incidence": self.incidence.to_dict(),
            **baseline_dict(appraisal.references),
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "seed": self.seed,
            "repeatable": self.repeatable,
            "notes": list(self.notes),
        }
