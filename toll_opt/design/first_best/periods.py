"""The first-best schemes over periods, which have their own tolls and share the booths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.first_best.result import running_cost, share_kept
from toll_opt.design.first_best.side_by_side import (
    Comparison,
    readable,
    scheme_notes,
    stacked,
    stress_tables,
    summary_table,
)
from toll_opt.design.stress.brief import WorstShares
from toll_opt.network import Problem
from toll_opt.results import Result

_SUMMED = ("revenue", "toll_revenue", "constraint_revenue")
_WORST = ("max_toll", "relative_gap", "cost_error", "cold_error", "cold_gap", "warm_check_only")
_SHARED = ("status", "objective", "bound", "big_m", "ties_proven", "repeatable", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class PeriodComparison(Result):
    """Tolls that make each period's system optimum its equilibrium, on one set of booths.

    A link has a booth if any period charges on it. Totals are sums with the periods' weights.

    Attributes:
        problem: the one of which the periods are changes.
        periods: each period's own comparison, by name. A design's objective, bound and status
            there are those of all periods together.
        worst, remarks: as in `Comparison`.
    """

    problem: Problem
    periods: Mapping[str, Comparison]
    weights: Mapping[str, float]
    worst: WorstShares
    remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Comparison of {self.problem.name} over {', '.join(self.periods)}\n{self.summary}"

    @property
    def _first(self) -> Comparison:
        return next(iter(self.periods.values()))

    @property
    def failures(self) -> Mapping[str, str]:
        """Why a scheme that was asked for has no tolls, by name."""
        return self._first.failures

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme, over all periods."""
        return summary_table(self._figures(), self.problem)

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link: `from`, `to`, each `flow_<period>`, and each `<scheme>_<period>`."""
        periods = self.periods.items()
        columns = {f"flow_{period}": own.system_optimum.flow for period, own in periods}
        for scheme in self._first.schemes:
            for period, own in periods:
                columns |= own.schemes[scheme].columns(f"{scheme}_{period}")
        return self.problem.network.link_table(columns)

    def _total(self, by_period: list[float]) -> float:
        return float(np.dot(list(self.weights.values()), by_period))

    def _figures(self) -> dict[str, dict[str, Any]]:
        return {scheme: self._scheme_figures(scheme) for scheme in self._first.schemes}

    def _scheme_figures(self, scheme: str) -> dict[str, Any]:
        designs = [own.schemes[scheme] for own in self.periods.values()]
        each = [design.to_dict() for design in designs]
        sizes = np.max([design.sizes for design in designs], axis=0)
        transactions = self._total([design.transactions for design in designs])
        by_period = dict(zip(self.periods, each, strict=True))
        notes = [note for note in each[0]["notes"] if all(note in own["notes"] for own in each)]
        for period, own in by_period.items():
            notes += [f"In {period}: {note}" for note in own["notes"] if note not in notes]
        return {
            "booths": int(np.count_nonzero(sizes)),
            "share_of_gain": share_kept(
                [design.equilibrium for design in designs],
                [own.user_equilibrium for own in self.periods.values()],
                [own.system_optimum for own in self.periods.values()],
                list(self.weights.values()),
            ),
            "worst_share": self.worst.of(scheme),
            **{name: self._total([own[name] for own in each]) for name in _SUMMED},
            **{name: max(own[name] for own in each) for name in _WORST},
            **{name: each[0][name] for name in _SHARED},
            **running_cost(self.problem, sizes, transactions),
            "verified": all(design.verified for design in designs),
            "periods": by_period,
            "notes": notes,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary` and `tolls`; then for each period, its summary and who wins and loses."""
        by_period = {
            period: {"periods": own.summary.drop(columns=["status", "bound"])}
            | own.incidence_tables()
            for period, own in self.periods.items()
        }
        tables = {"summary": self.summary, "tolls": self.tolls}
        return tables | stacked(by_period, "period") | stress_tables(self.worst)

    def preview(self) -> list[pd.DataFrame]:
        """The summary, and each period's share of it."""
        by_period = self.tables()["periods"][["booths", "revenue", "max_toll"]]
        return [readable(self.summary), by_period]

    def _assignment(self, name: str) -> dict[str, Any]:
        each = {period: getattr(own, name).to_dict() for period, own in self.periods.items()}
        totals = ("total_travel_time", "net_benefit", "trips")
        return {
            **{total: self._total([own[total] for own in each.values()]) for total in totals},
            "relative_gap": max(own["relative_gap"] for own in each.values()),
            "periods": each,
        }

    def to_dict(self) -> dict[str, Any]:
        """The figures of a `Comparison` as totals, each with those of the `periods` within it."""
        schemes = self._figures()
        failures = dict.fromkeys(self.failures.values())
        notes = [*self.remarks, *failures, *scheme_notes(schemes), *self.worst.notes]
        return {
            "case": self.problem.name,
            "periods": dict(self.weights),
            "user_equilibrium": self._assignment("user_equilibrium"),
            "system_optimum": self._assignment("system_optimum"),
            "schemes": schemes,
            "failures": dict(self.failures),
            "notes": notes,
        }

    def headline(self) -> dict[str, Any]:
        """What any first-best tolls gain over all periods."""
        each = [own.headline() for own in self.periods.values()]
        totals = {k: self._total([own[k] for own in each]) for k in each[0] if k != "case"}
        return {"case": self.problem.name, "periods": ", ".join(self.periods), **totals}
