"""Express lanes' tolls by period and segment, and the speeds that they give."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.express.holding import TOLERANCE
from toll_opt.errors import listing
from toll_opt.network import Assignment, Incidence, Problem
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.express import ExpressLanes, Segments
from toll_opt.network.incidence import incidence
from toll_opt.results import Result

WHOLE_DAY = "all"  # the name of the one period of a problem that has none


@dataclass(frozen=True, eq=False)
class PeriodTolls:
    """One period's tolls, with an equilibrium solved afresh under them.

    Attributes:
        levels: each segment's toll, or its rate if the lanes are priced `per_distance`.
        cap: the highest level allowed, by segment.
        untolled: the equilibrium with the same lanes, free to all who may use them.
        weight: how often the period's demand occurs.
        for_revenue: whether the levels may be higher than the speed needs.
    """

    segments: Segments
    levels: FloatArray
    cap: FloatArray
    equilibrium: Assignment
    untolled: Assignment
    weight: float
    for_revenue: bool

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a segment. Speeds are its slowest link's, and flows its fullest link's."""
        segments = self.segments
        after = self.equilibrium
        layers = after.problem.layers
        fullest = segments.fullest(after.flow)
        columns: dict[str, Any] = {"toll": segments.total(after.tolls)}
        if segments.lanes.per_distance:
            columns["rate"] = self.levels
        columns["at"] = np.select([self._at_cap, self._at_floor], ["cap", "floor"], "between")
        columns[f"untolled_{segments.speed_name}"] = segments.slowest(self.untolled.time)
        columns[segments.speed_name] = segments.slowest(after.time)
        if segments.lanes.has_target:
            columns["holds_speed"] = ~self._too_slow
            columns["flow_limit"] = segments.flow_limit[fullest]
        columns["flow"] = after.flow[fullest]
        if not layers.toll_factor.all():
            columns["exempt_flow"] = after.layer_flow[layers.toll_factor == 0].sum(axis=0)[fullest]
        columns["revenue"] = segments.total(after.tolled_flow * after.tolls)
        return pd.DataFrame(columns, pd.Index(segments.names, name="segment"))

    @cached_property
    def incidence(self) -> Incidence:
        """Who wins and who loses, beside the same lanes without tolls."""
        return incidence(self.untolled, self.equilibrium)

    @property
    def _too_slow(self) -> BoolArray:
        return self.segments.load(self.equilibrium.flow) > 1

    @property
    def _at_cap(self) -> BoolArray:
        return self.levels >= self.cap

    @property
    def _at_floor(self) -> BoolArray:
        return self.levels <= self.segments.lanes.floor

    @property
    def too_slow_at_cap(self) -> list[str]:
        """The segments whose speed even the cap can't hold."""
        return list(self.table.index[self._too_slow & self._at_cap])

    @property
    def unsettled(self) -> list[str]:
        """The segments that are too slow below the cap, or dearer than their speed needs."""
        has_room = self.segments.load(self.equilibrium.flow) < 1 - TOLERANCE
        too_dear = has_room & ~self._at_floor & (not self.for_revenue)
        return list(self.table.index[(self._too_slow & ~self._at_cap) | too_dear])

    @property
    def verified(self) -> bool:
        """Whether the fresh equilibrium bears out the tolls on every segment."""
        return self.equilibrium.converged and not self.unsettled

    def to_dict(self) -> dict[str, Any]:
        """The figures of one occurrence of the period's demand."""
        after = self.equilibrium
        return {
            "weight": self.weight,
            "revenue": after.revenue,
            "total_travel_time": after.total_travel_time,
            "untolled_travel_time": self.untolled.total_travel_time,
            "gain": after.net_benefit - self.untolled.net_benefit,
            "relative_gap": after.relative_gap,
            "converged": after.converged,
            "incidence": self.incidence.to_dict(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class ExpressTolls(Result):
    """The tolls of each period. Without periods there is one, called `all`.

    Attributes:
        problem: with the lanes' exemptions and bans.
        aim: "speed" or "revenue".
        scenarios: the lanes under these same tolls in each scenario, if any were given.
        evaluations: the equilibria that the search solved.
    """

    problem: Problem
    lanes: ExpressLanes
    aim: str
    periods: Mapping[str, PeriodTolls]
    scenarios: pd.DataFrame | None
    evaluations: int
    seconds: float
    preview_rows = 100

    def __repr__(self) -> str:
        return f"Express lanes of {self.problem.name}\n{self.summary}"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each period and segment."""
        tables = {name: period.table for name, period in self.periods.items()}
        return pd.concat(tables, names=["period"])

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link, with its `toll`, or with a `toll_<period>` for each period."""
        columns = {
            "toll" if name == WHOLE_DAY else f"toll_{name}": period.equilibrium.tolls
            for name, period in self.periods.items()
        }
        return self.problem.network.link_table(columns)

    @property
    def revenue(self) -> float:
        """Of all periods together, by their weights."""
        return sum(period.weight * period.equilibrium.revenue for period in self.periods.values())

    @property
    def verified(self) -> bool:
        """Whether fresh equilibria bear out the tolls. A segment at its cap may be too slow."""
        return all(period.verified for period in self.periods.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """Where the cap can't hold the speed, and whatever limits the figures."""
        notes: list[str] = []
        for name, period in self.periods.items():
            notes += _period_notes(period, "" if name == WHOLE_DAY else f" in {name}")
        if self.lanes.cap is None and (self.summary["at"] == "cap").any():
            notes.append("No cap was given, so it is ten times the mean cost of a trip. Give one.")
        if self.scenarios is not None and self.lanes.has_target:
            slow = self.scenarios.query("not holds_speed").index.unique("scenario")
            if slow.size:
                notes.append(f"At these tolls some lanes are too slow under: {listing(slow)}.")
        return tuple(notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """`segments`, `tolls`, who wins and who loses in each period, and any `scenarios`."""
        tables = {"segments": self.summary, "tolls": self.tolls}
        by_period = {name: period.incidence.tables() for name, period in self.periods.items()}
        for stem in next(iter(by_period.values())):
            parts = {name: own[stem] for name, own in by_period.items()}
            tables[stem] = pd.concat(parts, names=["period"])
        return tables if self.scenarios is None else {**tables, "scenarios": self.scenarios}

    def to_dict(self) -> dict[str, Any]:
        """`segments` has the rows of `summary`, and `periods` each equilibrium's figures."""
        summary = self.summary
        figures = {
            "case": self.problem.name,
            "aim": self.aim,
            "revenue": self.revenue,
            "max_toll": float(summary["toll"].max()),
            "holds_speed": bool(summary["holds_speed"].all()) if self.lanes.has_target else None,
            "verified": self.verified,
            "status": "local" if self.aim == "revenue" else None,
            "segments": _records(summary),
            "periods": {name: period.to_dict() for name, period in self.periods.items()},
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }
        if self.scenarios is not None:
            figures["scenarios"] = _records(self.scenarios)
        return figures


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows for JSON, which has no infinity."""
    rows = table.reset_index().to_dict("records")
    return [{key: None if cell == np.inf else cell for key, cell in row.items()} for row in rows]


def _period_notes(period: PeriodTolls, when: str) -> Iterator[str]:
    if slow := period.too_slow_at_cap:
        table = period.table.loc[slow]
        crowded = list(table.index[table["flow_limit"] < table.get("exempt_flow", 0.0)])
        if others := [segment for segment in slow if segment not in crowded]:
            yield f"The cap can't hold the speed{when} on: {listing(others)}. Raise it."
        if crowded:
            yield (
                f"The cap can't hold the speed{when} on: {listing(crowded)}. Exempt traffic "
                "alone is above the flow limit there, so exempt fewer."
            )
    if unsettled := period.unsettled:
        yield (
            f"The search ended before the tolls had settled{when} on: {listing(unsettled)}. "
            "Allow more time, or a smaller gap."
        )
