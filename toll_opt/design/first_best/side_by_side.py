"""The first-best schemes side by side: what `compare` gives."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from toll_opt.design.first_best.result import SECOND_BEST, TollDesign
from toll_opt.design.first_best.verification import WARM_ONLY
from toll_opt.design.stress.brief import WorstShares
from toll_opt.network import Assignment, Problem
from toll_opt.results import Result

_SUMMARY = [
    *("booths", "share_of_gain", "worst_share", "revenue", "max_toll"),
    *("status", "bound", "verified"),
]
# Columns that a summary has only if some scheme has a figure for them.
_OCCASIONAL = ["worst_share", "running_cost", "warm_check_only"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The untolled equilibrium, the system optimum, and tolls that turn one into the other.

    Attributes:
        schemes: each scheme's design, by name.
        failures: why a scheme that was asked for has no tolls, by name.
        worst: the stress test of the schemes, if one was run.
        remarks: notes on the comparison as a whole.
    """

    user_equilibrium: Assignment
    system_optimum: Assignment
    schemes: Mapping[str, TollDesign]
    failures: Mapping[str, str]
    _: KW_ONLY
    worst: WorstShares = field(default_factory=WorstShares)
    remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Comparison of {self.problem.name}\n{self.summary}"

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.system_optimum.problem

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. With a value of time, revenue and the largest toll also come in money."""
        return summary_table(self._figures(), self.problem)

    def _figures(self) -> dict[str, dict[str, Any]]:
        return {
            name: design.to_dict() | {"worst_share": self.worst.of(name)}
            for name, design in self.schemes.items()
        }

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link: `from`, `to`, the optimum's `flow`, and each scheme's charge.

        Tolls by class have a column `<scheme>_<class>` for each class.
        """
        columns = {"flow": self.system_optimum.flow}
        for name, design in self.schemes.items():
            columns |= design.columns(name)
        return self.problem.network.link_table(columns)

    def _by_link(self, figure: str, scale: float = 1.0) -> pd.DataFrame:
        columns = {name: scale * getattr(design, figure) for name, design in self.schemes.items()}
        return self.problem.network.link_table({"flow": self.system_optimum.flow, **columns})

    def incidence_tables(self) -> dict[str, pd.DataFrame]:
        """Who wins and who loses under each scheme: by class, by origin zone, and by both."""
        return stacked({name: d.incidence.tables() for name, d in self.schemes.items()}, "scheme")

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `tolls`, and who wins and loses. Then whichever of these apply.

        They are β and γ apart under side constraints, tolls in money, and the stress test.
        """
        tables = {"summary": self.summary, "tolls": self.tolls}
        if self.problem.constraints and not self.problem.limits.by_class:
            tables |= {"beta": self._by_link("toll"), "gamma": self._by_link("constraint_cost")}
        if self.problem.value_of_time is not None:
            tables["tolls_money"] = self._by_link("charge", self.problem.value_of_time)
        return tables | self.incidence_tables() | stress_tables(self.worst)

    def preview(self) -> list[pd.DataFrame]:
        """The summary, each class's gain for a trip, and on a small network the tolls."""
        tables = [readable(self.summary)]
        if self.problem.classes:
            gains = {k: d.incidence.by_class["net_gain_per_trip"] for k, d in self.schemes.items()}
            tables.append(pd.DataFrame(gains).T.rename_axis(index="net gain a trip", columns=None))
        if len(self.problem.network.links) <= self.preview_rows:
            tables.append(self.tolls.drop(columns=["from", "to"]))
        return tables

    def to_dict(self) -> dict[str, Any]:
        """Both assignments, each scheme's figures, and all their notes."""
        schemes = self._figures()
        failures = dict.fromkeys(self.failures.values())
        notes = [*self.remarks, *failures, *scheme_notes(schemes), *self.worst.notes]
        return {
            "case": self.problem.name,
            "user_equilibrium": self.user_equilibrium.to_dict(),
            "system_optimum": self.system_optimum.to_dict(),
            "schemes": schemes,
            "failures": dict(self.failures),
            "notes": notes,
        }

    def headline(self) -> dict[str, Any]:
        """What any first-best tolls gain."""
        before = self.user_equilibrium
        after = self.system_optimum
        return {
            "case": self.problem.name,
            "travel_time_without_tolls": before.total_travel_time,
            "travel_time_at_the_optimum": after.total_travel_time,
            "gain_in_net_benefit": after.net_benefit - before.net_benefit,
        }


def summary_table(schemes: Mapping[str, Mapping[str, Any]], problem: Problem) -> pd.DataFrame:
    """The main figures of each scheme, as a row."""
    parts = ["toll_revenue", "constraint_revenue"] if problem.constraints else []
    columns = list(dict.fromkeys([*_SUMMARY, *parts, *_OCCASIONAL]))
    table = pd.DataFrame(list(schemes.values()), pd.Index(list(schemes), name="scheme"), columns)
    blank = [name for name in _OCCASIONAL if table[name].isna().all()]
    if not table["warm_check_only"].any():
        blank.append("warm_check_only")
    if not (table["status"] == SECOND_BEST).any():
        blank.append("share_of_gain")
    table = table.astype({"bound": float, "worst_share": float}).drop(columns=blank)
    if (value := problem.value_of_time) is not None:
        table["revenue_money"] = value * table["revenue"]
        table["max_toll_money"] = value * table["max_toll"]
    return table


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary for a reader: tolls that passed only the warm check never show a plain yes."""
    table = summary.astype({"bound": object})  # each is in its own objective's units
    if "warm_check_only" in table:
        is_warm = table.pop("warm_check_only")
        table["verified"] = table["verified"].astype(object).mask(is_warm, WARM_ONLY)
    return table


def scheme_notes(schemes: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Each note once, after the names of the schemes that have it."""
    having: dict[str, list[str]] = {}
    for name, figures in schemes.items():
        for note in figures["notes"]:
            having.setdefault(note, []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in having.items()]


def stacked(parts: Mapping[str, Mapping[str, pd.DataFrame]], level: str) -> dict[str, pd.DataFrame]:
    """The parts' tables of the same name as one, with the part's name as a first index."""
    names = next(iter(parts.values()), {})
    return {
        name: pd.concat({part: tables[name] for part, tables in parts.items()}, names=[level])
        for name in names
    }


def stress_tables(worst: WorstShares) -> dict[str, pd.DataFrame]:
    """`scenarios`, if a stress test was run."""
    return {} if worst.stress is None else {"scenarios": worst.stress.scenarios}
