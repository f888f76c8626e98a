"""The best tolls found for each number of booths."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import pandas as pd

from toll_opt.design.second_best.appraisal import Reference, baseline, baseline_dict, column_name
from toll_opt.design.second_best.risk import Risk
from toll_opt.design.stress import Stress
from toll_opt.design.stress.figures import Figures
from toll_opt.errors import listing
from toll_opt.network import Assignment, Incidence, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.scenarios import Robust
from toll_opt.results import Result

_LINKS_SHOWN = 10


@dataclass(frozen=True)
class FrontierPoint:
    """The figures of the forecast, solved afresh under tolls on at most `booths` links.

    Attributes:
        share_of_gain: of the net benefit that first-best tolls add.
        status: "proven" if no tolls on so few links do better, and else "local".
        tolls: by link, those that are not zero: the largest, if they differ by period or class.
        schedule: the tolls of each period and class that has its own.
        periods: each period's own figures. The point's are their weighted sums.
        running_cost, gain_after_costs: in the unit of the tolls.
        risk: the shares in other scenarios, if the tolls were judged in any.
        flows: by period name, which is empty without periods, and by link.
    """

    booths: int
    total_travel_time: float
    net_benefit: float
    revenue: float
    share_of_gain: float
    relative_gap: float
    status: str
    tolls: Mapping[str, float]
    _: KW_ONLY
    schedule: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    periods: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    running_cost: float = 0.0
    gain_after_costs: float = 0.0
    risk: Risk = field(default_factory=Risk)
    incidence: Incidence | None = field(default=None, repr=False, compare=False)
    flows: Mapping[str, FloatArray] = field(default_factory=dict, repr=False, compare=False)

    @property
    def worst_share(self) -> float | None:
        """The least share in any scenario; `None` if the tolls were judged in none."""
        return self.risk.worst_share

    def to_dict(self) -> dict[str, Any]:
        """The fields, with those of `risk` among them, ready for JSON."""
        figures = {each.name: getattr(self, each.name) for each in fields(self)}
        del figures["risk"], figures["flows"]
        figures["incidence"] = self.incidence.to_dict() if self.incidence else None
        return figures | self.risk.to_dict()


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """A point for each number of booths. With periods, the two assignments are the first one's.

    Attributes:
        first_best_booths: the fewest booths found that capture the whole gain, if any do.
        forecast: the problem before any period changes it.
        references: each period's equilibrium without tolls, and its optimum.
        has_costs: whether booths or transactions cost anything.
        stress: every point's outcome in every scenario, if the tolls were judged in any.
        repeatable: whether the same input and seed give the same tolls again.
    """

    user_equilibrium: Assignment
    system_optimum: Assignment
    points: tuple[FrontierPoint, ...]
    first_best_booths: int | None
    evaluations: int
    seconds: float
    seed: int
    notes: tuple[str, ...]
    _: KW_ONLY
    forecast: Problem | None = None
    references: Sequence[Reference] = ()
    robust: Robust | None = None
    has_costs: bool = False
    stress: Stress | None = None
    repeatable: bool = True
    preview_rows = 100

    def __repr__(self) -> str:
        return f"Frontier of {self.problem.name}\n{self.summary}"

    @property
    def problem(self) -> Problem:
        """The forecast."""
        return self.forecast or self.system_optimum.problem

    @property
    def _references(self) -> Sequence[Reference]:
        return self.references or [Reference("", 1.0, self.user_equilibrium, self.system_optimum)]

    @property
    def baseline(self) -> tuple[Figures, Figures]:
        """The totals without tolls, and at the optimum."""
        return baseline(self._references)

    @property
    def best_booths(self) -> int | None:
        """The count with the greatest gain after costs: 0 if none pays, `None` without costs."""
        if not self.has_costs:
            return None
        best = max(self.points, key=lambda point: point.gain_after_costs)
        must_toll = self.problem.limits.uses("lower", "min_revenue")
        return best.booths if best.gain_after_costs > 0 or must_toll else 0

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each number of booths, with the links that it tolls."""
        table = pd.DataFrame([point.to_dict() for point in self.points]).set_index("booths")
        shown = {
            "total_travel_time": True,
            "net_benefit": not self.problem.has_fixed_demand,
            "share_of_gain": True,
            "worst_share": self.stress is not None,
            "mean_share": self.robust is not None,
            "revenue": True,
            "running_cost": self.has_costs,
            "gain_after_costs": self.has_costs,
            "status": True,
        }
        table = table[[name for name, is_shown in shown.items() if is_shown]]
        return table.assign(links=[" ".join(point.tolls) for point in self.points])

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link, and a column of tolls for each count, and any period and class in it."""
        network = self.problem.network
        columns = {
            column_name(f"booths_{point.booths}", name): network.link_vector(tolls)
            for point in self.points
            for name, tolls in (point.schedule or {"": point.tolls}).items()
        }
        return network.link_table(columns)

    def _fresh_samples(self) -> dict[str, pd.DataFrame]:
        rows = {p.booths: vars(p.risk.fresh_sample) for p in self.points if p.risk.fresh_sample}
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("booths")
        return {"fresh_sample": table} if rows else {}

    def preview(self) -> list[pd.DataFrame]:
        """The summary, with only the first few links of each point, and any fresh sample."""
        links = [listing(point.tolls, _LINKS_SHOWN) for point in self.points]
        return [self.summary.assign(links=links), *self._fresh_samples().values()]

    def tables(self) -> dict[str, pd.DataFrame]:
        """`frontier`, `tolls`, who wins and who loses, and any periods and scenarios."""
        tables = {"frontier": self.summary, "tolls": self.tolls, **self._fresh_samples()}
        if periods := {
            point.booths: pd.DataFrame.from_dict(dict(point.periods), "index")
            for point in self.points
            if point.periods
        }:
            tables["periods"] = pd.concat(periods, names=["booths", "period"])
        if self.stress:
            tables["scenarios"] = self.stress.scenarios
        if known := {point.booths: point.incidence for point in self.points if point.incidence}:
            for stem in "by_class", "by_zone":
                by_count = {count: getattr(own, stem) for count, own in known.items()}
                tables[f"incidence_{stem}"] = pd.concat(by_count, names=["booths"])
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON."""
        return {
            "case": self.problem.name,
            "first_best_booths": self.first_best_booths,
            "best_booths": self.best_booths,
            "robust": self.robust.objective if self.robust else None,
            **baseline_dict(self._references),
            "points": [point.to_dict() for point in self.points],
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "seed": self.seed,
            "repeatable": self.repeatable,
            "notes": list(self.notes),
        }
